import type { ChangeInContext, ContentChange } from "../../src/index.js";

/** A diff in words, with one line for each change. */
export function ChangeList({ diff }: { diff: ChangeInContext[] }) {
  return (
    <ul className="changes">
      {diff.map((change, order) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a change has no ID, and its row has no state
        <li key={order}>
          {describe(change)}
          {change.textBefore && <span className="context"> after “{change.textBefore.trim()}”</span>}
        </li>
      ))}
    </ul>
  );
}

/** For a change that a diff cannot show whole. */
export function OtherChanges({ containers }: { containers: unknown }) {
  return (
    <details>
      <summary>It also changes data outside the text</summary>
      <pre>{JSON.stringify(containers, null, 2)}</pre>
    </details>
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
