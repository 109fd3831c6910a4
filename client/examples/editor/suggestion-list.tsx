import type { Suggestion, SuggestionOutcome, Tier } from "../../src/index.js";
import { displayName, useSuggestions, useTier } from "../../src/react/index.js";
import { ChangeList, OtherChanges } from "./change-list.js";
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
      <ChangeList diff={diff} />
      {stranded.length > 0 && <small>Part of it is aimed at text that has been deleted.</small>}
      {diffIncomplete && <OtherChanges containers={changes} />}
    </>
  );
}
