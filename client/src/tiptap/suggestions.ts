import { simplifyChanges } from "@tiptap/pm/changeset";
import { DOMSerializer, type Node, type ResolvedPos, type Schema } from "@tiptap/pm/model";
import { Selection } from "@tiptap/pm/state";
import { Decoration, type EditorView } from "@tiptap/pm/view";
import { type ContainerID, LoroText } from "loro-crdt";
import type { ContentChange } from "../content-change.js";
import type { Span } from "./comments.js";
import type { LoroContent } from "./content.js";
import { differences, WITH_FORMATS } from "./differences.js";

/** Whose suggestion a mark belongs to. */
export interface Source {
  author: string;
  /** The author as people read it. */
  title: string;
}

type Kind = "insertion" | "deletion" | "format";

/** A text, or a run of one with the same marks. */
type Words = string | NonNullable<ContentChange["spans"]>[number];

const ELEMENTS = { insertion: "ins", deletion: "del", format: "span" };
const BLOCK_BREAK = "¶";

/** Marks changes in the text from before them. What they insert is drawn, but is not in the document. */
export function changeDecorations(
  changes: ContentChange[],
  source: Source,
  tier: LoroContent,
  toEditor: (span: Span) => Span,
): Decoration[] {
  return changes.flatMap((change, order) => {
    const place = spanOf(change.before, tier);
    if (!place) return [];
    const $place = tier.node.resolve(place.from);
    const block = $place.parent.isTextblock ? { from: $place.start(), to: $place.end() } : place;
    const mark = (kind: Kind, span: Span) => [marked(kind, toEditor(span), source)];
    const draw = (kind: Kind, at: number, ...words: Words[]) => {
      return [drawn(kind, toEditor({ from: at, to: at }).to, words, source, order + 1)];
    };
    switch (change.type) {
      case "textInserted":
        return draw("insertion", place.from, ...(change.spans ?? [change.text ?? ""]));
      case "textDeleted":
        return mark("deletion", place);
      case "markAdded":
      case "markRemoved":
        return mark("format", place);
      case "blockInserted":
        return draw(
          "insertion",
          place.to,
          `${BLOCK_BREAK} `,
          ...(change.spans ?? [`${change.text || change.to?.kind}`]),
        );
      case "blockDeleted":
        return change.text ? mark("deletion", block) : draw("deletion", place.from, change.from?.kind ?? BLOCK_BREAK);
      case "blockSplit":
        return draw("insertion", place.from, BLOCK_BREAK);
      case "blockJoined":
        return draw("deletion", place.from, BLOCK_BREAK);
      default:
        return mark("format", block);
    }
  });
}

/** Marks the user's own suggestion in their fork. What it deletes is drawn, but is not in the document. */
export function ownDecorations(tier: Node, fork: Node, source: Source): Decoration[] {
  return simplifyChanges(differences(tier, fork, WITH_FORMATS), fork).flatMap(({ fromA, toA, fromB, toB }) => {
    const deleted = tier.textBetween(fromA, toA, BLOCK_BREAK, "▫");
    const inserted = fork.textBetween(fromB, toB, BLOCK_BREAK, "▫");
    const retyped = retypedBlocks(tier.resolve(toA), fork.resolve(toB), fromB).map((span) =>
      marked("format", span, source),
    );
    if (deleted === inserted) return [...retyped, marked("format", { from: fromB, to: toB }, source)];
    // Deleted text stands before what replaces it, and otherwise after the caret.
    const at = Selection.near(fork.resolve(fromB)).from;
    const deletion = deleted ? [drawn("deletion", at, [deleted], source, inserted ? -1 : 1)] : [];
    return [...retyped, ...deletion, marked("insertion", { from: fromB, to: toB }, source)];
  });
}

/** The rest of each block that opens within a change, and has another type or attributes than it had. */
function retypedBlocks($endBefore: ResolvedPos, $endAfter: ResolvedPos, start: number): Span[] {
  const spans: Span[] = [];
  for (let depth = $endAfter.depth; depth > 0 && $endAfter.before(depth) >= start; depth--) {
    const isSame = depth <= $endBefore.depth && $endAfter.node(depth).sameMarkup($endBefore.node(depth));
    if (!isSame) spans.push({ from: $endAfter.pos, to: $endAfter.end(depth) });
  }
  return spans;
}

function spanOf({ block, container, start, end }: ContentChange["before"], tier: LoroContent): Span | undefined {
  const id = (container ?? block) as ContainerID | null;
  const text = container === null ? undefined : tier.doc.getContainerById(container as ContainerID);
  const positionOf = (codePoints: number) => {
    const index = text instanceof LoroText ? (text.convertPos(codePoints, "unicode", "utf16") ?? text.length) : 0;
    const position = id?.startsWith("cid:") ? tier.shape.positionOf(id, index) : 0;
    return position === undefined ? undefined : Selection.near(tier.node.resolve(position)).from;
  };
  const from = positionOf(start);
  const to = positionOf(end);
  return from === undefined || to === undefined ? undefined : { from, to };
}

function attributesOf(kind: Kind, { author, title }: Source): Record<string, string> {
  return { class: `tiergate-${kind}`, "data-author": author, title };
}

function marked(kind: Kind, { from, to }: Span, source: Source): Decoration {
  return Decoration.inline(from, to, { nodeName: ELEMENTS[kind], ...attributesOf(kind, source) });
}

function drawn(kind: Kind, position: number, words: Words[], source: Source, side: number): Decoration {
  const draw = ({ state }: EditorView) => {
    const element = document.createElement(ELEMENTS[kind]);
    for (const [name, value] of Object.entries(attributesOf(kind, source))) element.setAttribute(name, value);
    element.append(...words.map((each) => formatted(each, state.schema)));
    return element;
  };
  return Decoration.widget(position, draw, { key: JSON.stringify([kind, source, words]), side, marks: [] });
}

/** The words as the editor would show them. A suggester chose the marks, so the schema may not take them. */
function formatted(words: Words, schema: Schema): string | globalThis.Node {
  if (typeof words === "string") return words;
  try {
    const marks = Object.entries(words.marks).map(([name, attributes]) => schema.mark(name, attributes));
    return DOMSerializer.fromSchema(schema).serializeNode(schema.text(words.text, marks));
  } catch {
    return words.text;
  }
}
