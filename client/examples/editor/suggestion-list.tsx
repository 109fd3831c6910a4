import type { ContentChange, Suggestion, SuggestionOutcome, Tier } from "../../src/index.js";
import { displayName, useSuggestions, useTier } from "../../src/react/index.js";
import { Byline } from "./ui/avatar.js";
import { useAttempt } from "./ui/problems.js";
import { Time } from "./ui/time.js";

/** The suggestions that wait, and what became of the user's last one. */
export function SuggestionList({ tier }: { tier: Tier }) {
  const { suggestions = [], outcomes: [outcome] = [], accept, reject } = useSuggestions(tier);
  const { actions } = useTier(tier);
  const attempt = useAttempt();
  if (suggestions.length === 0 && !outcome) return null;
  return (
    <section aria-label="Suggestions">
      <h2>Suggestions</h2>
      {suggestions.map((suggestion) => (
        <article key={suggestion.author} className="card">
          <Byline author={suggestion.author} name={suggestion.authorName} />
          <Changes suggestion={suggestion} />
          <footer>
            {actions.includes("write") && (
              <button type="button" className="primary" onClick={() => attempt(() => accept(suggestion))}>
                Accept
              </button>
            )}
            <button type="button" onClick={() => attempt(() => reject(suggestion))}>
              {suggestion.author === tier.author ? "Withdraw" : "Reject"}
            </button>
          </footer>
        </article>
      ))}
      {outcome && (
        <p className={`outcome ${outcome.outcome}`}>
          {outcomeInWords(outcome, tier.author)} <Time value={outcome.at} />
        </p>
      )}
    </section>
  );
}

function outcomeInWords({ outcome, by, byName }: SuggestionOutcome, user: string): string {
  if (by === user) return `You ${outcome === "accepted" ? "accepted" : "withdrew"} your last suggestion.`;
  return `${displayName(by, byName)} ${outcome} your last suggestion.`;
}

function Changes({ suggestion: { diff, diffIncomplete, changes, stranded } }: { suggestion: Suggestion }) {
  return (
    <>
      <ul className="changes">
        {diff.map((change, order) => (
          // biome-ignore lint/suspicious/noArrayIndexKey: a change has no ID, and its row has no state
          <li key={order}>{describe(change)}</li>
        ))}
      </ul>
      {stranded.length > 0 && <small>Part of it is aimed at text that has been deleted.</small>}
      {diffIncomplete && (
        <details>
          <summary>It also changes data outside the text</summary>
          <pre>{JSON.stringify(changes, null, 2)}</pre>
        </details>
      )}
    </>
  );
}

function describe({ type, text, spans = [], mark, from, to }: ContentChange) {
  const format = mark && formatOf(mark.name, mark.attributes);
  const formats = new Set(spans.flatMap(({ marks }) => Object.entries(marks).map((entry) => formatOf(...entry))));
  switch (type) {
    case "textInserted":
    case "blockInserted":
      return (
        <>
          Add <ins>{text || kindOf(to)}</ins>
          {formats.size > 0 && ` (${[...formats].join(", ")})`}
        </>
      );
    case "textDeleted":
    case "blockDeleted":
      return (
        <>
          Delete <del>{text || kindOf(from)}</del>
        </>
      );
    case "markAdded":
      return `Format “${text}” as ${format}`;
    case "markRemoved":
      return `Remove ${format} from “${text}”`;
    case "blockSplit":
      return "Split a block";
    case "blockJoined":
      return "Join two blocks";
    case "blockRegrouped":
      return `Move a ${kindOf(to)}`;
    default:
      return kindOf(from) === kindOf(to)
        ? `Change a ${kindOf(to)}: ${newAttributes(from, to)}`
        : `Change ${kindOf(from)} to ${kindOf(to)}`;
  }
}

/** Such as "bold" or "link to https://example.org". */
function formatOf(name: string, { href }: Record<string, unknown>): string {
  return typeof href === "string" ? `link to ${href}` : name;
}

/** Such as "level 3". */
function newAttributes(from: ContentChange["from"], to: ContentChange["to"]): string {
  const attributesOf = (block: typeof to) =>
    [...(block?.within ?? []), block].flatMap((node) =>
      Object.entries(node?.attributes ?? {}).map(([name, value]) => `${name} ${JSON.stringify(value)}`),
    );
  const old = attributesOf(from);
  return (
    attributesOf(to)
      .filter((attribute) => !old.includes(attribute))
      .join(", ") || "its settings"
  );
}

/** Such as "heading" or "paragraph in bullet list". */
function kindOf(block: ContentChange["to"]): string {
  const kinds = [block?.kind ?? "text", ...(block?.within.slice(0, 1) ?? []).map(({ kind }) => kind)];
  return kinds.join(" in ").replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
}
