import { Decoration, type DecorationSet } from "@tiptap/pm/view";
import { LoroText } from "loro-crdt";
import type { TextRange, Thread } from "../comments.js";
import { decodeCursor } from "../live/threads.js";
import type { LoroContent } from "./content.js";

/** A range of positions in an editor's document. */
export interface Span {
  from: number;
  to: number;
}

/** The pieces of Loro text between two positions, in reading order. */
export function textsBetween({ node, shape }: LoroContent, { from, to }: Span): TextRange[] {
  const pieces: TextRange[] = [];
  node.nodesBetween(from, to, (child, position) => {
    const start = Math.max(from, position);
    const end = Math.min(to, position + child.nodeSize);
    if (!child.isText || start >= end) return;
    const first = shape.pointAt(start, 1);
    const last = shape.pointAt(end, -1);
    if (!(first?.container instanceof LoroText && last?.container instanceof LoroText)) return;
    if (first.container.id === last.container.id) {
      pieces.push({ text: first.container, start: first.index, end: last.index });
    } else {
      pieces.push({ text: first.container, start: first.index, end: first.container.length });
      pieces.push({ text: last.container, start: 0, end: last.index });
    }
  });
  return pieces;
}

/** What `commentDecorations` draws from. */
export interface CommentMarks {
  threads: Thread[];
  activeThread: string | null;
  /** The tier, which the threads' ranges are in. */
  tier: LoroContent;
  /** Takes a range in the tier to the editor, which may show a fork. */
  toEditor(span: Span): Span;
  /** What is drawn now. */
  drawn: DecorationSet;
}

/** A thread whose text has moved keeps the marks that followed the edit, until the gateway has placed it again. */
export function commentDecorations({ threads, activeThread, tier, toEditor, drawn }: CommentMarks): Decoration[] {
  return threads.flatMap(({ id, resolved, ranges }) => {
    if (resolved) return [];
    const placed = ranges.flatMap((range) => {
      const from = tier.locate(decodeCursor(range.from), "before");
      const to = tier.locate(decodeCursor(range.to), "after");
      return from?.isExact && to?.isExact ? [toEditor({ from: from.position, to: to.position })] : [];
    });
    const spans =
      placed.length === ranges.length ? placed : drawn.find(undefined, undefined, (spec) => spec.thread === id);
    const className = id === activeThread ? "tiergate-comment tiergate-active" : "tiergate-comment";
    // An element of its own, so that overlapping threads each keep their attributes.
    const attributes = { nodeName: "span", class: className, "data-thread": id };
    return spans.map(({ from, to }) => Decoration.inline(from, to, attributes, { thread: id }));
  });
}
