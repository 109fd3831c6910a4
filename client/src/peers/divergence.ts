import type { JsonOp, LoroDoc } from "loro-crdt";
import { type Counts, canonicalJson, changesIn, countsOf, intersection, type Span, spansBeyond } from "../ops.js";

/** Where two documents begin to have different ops under the same IDs. */
export interface Divergence {
  /** For each peer ID that both have used in their own way, how many ops they share. */
  shared: Counts;
  /** The copy's first ops that differ, which tell it from other copies. */
  signature: string;
}

/** What has one ID: a character, an item of a list, or any other op. */
interface Atom {
  lamport: number;
  container: string;
  /** Undefined if it looks erased. An erasure changes an op's content and keeps its ID. */
  content: string | undefined;
  character?: string;
}

const ERASED_CHARACTER = "\uFFFD";
/** Two copies may go on with the same few letters by chance. Each keeps those, so that its word stays whole. */
const START_OF_A_WORD = /\s\S{0,3}$/u;

/** Compares the ops that both have, beyond those that are `known` to be the same. */
export function findDivergence(copy: LoroDoc, original: LoroDoc, known: Counts): Divergence | undefined {
  const divergence: Divergence = { shared: new Map(), signature: "" };
  for (const span of spansBeyond(intersection(countsOf(copy), countsOf(original)), known)) {
    const ours = atomsIn(copy, span);
    const theirs = atomsIn(original, span);
    const at = ours.findIndex((atom, index) => differ(atom, theirs[index]));
    if (at < 0) continue;
    divergence.shared.set(span.id.peer, span.id.counter + at - lettersBefore(ours, at));
    divergence.signature += JSON.stringify(ours[at]);
  }
  return divergence.shared.size > 0 ? divergence : undefined;
}

function differ(one: Atom, other: Atom | undefined): boolean {
  if (one.lamport !== other?.lamport || one.container !== other.container) return true;
  return one.content !== undefined && other.content !== undefined && one.content !== other.content;
}

/** How many of the characters before `at` belong to the word that goes on there, with the space before it. */
function lettersBefore(atoms: Atom[], at: number): number {
  if (!/\S/u.test(atoms[at]?.character ?? "")) return 0;
  const before = atoms.slice(Math.max(0, at - 4), at);
  const typed = before.slice(before.map(({ character }) => character).lastIndexOf(undefined) + 1);
  const [letters = ""] = START_OF_A_WORD.exec(typed.map(({ character }) => character).join("")) ?? [];
  return [...letters].length;
}

/** Loro joins and splits ops as it likes, so only their atoms can be compared. */
function atomsIn(doc: LoroDoc, span: Span): Atom[] {
  return changesIn(doc, [span]).flatMap(({ id, lamport, ops }) =>
    ops.flatMap((op) => {
      const first = lamport + op.counter - Number.parseInt(id, 10);
      return contentsOf(op).map((atom, offset) => ({ lamport: first + offset, container: op.container, ...atom }));
    }),
  );
}

function contentsOf({ content }: JsonOp): Pick<Atom, "content" | "character">[] {
  if ("text" in content) {
    return [...content.text].map((character, offset) => ({
      content: character === ERASED_CHARACTER ? undefined : `${content.pos + offset} ${character}`,
      character,
    }));
  }
  if ("len" in content) {
    // A negative length deletes backwards.
    const step = content.len < 0 ? -1 : 0;
    return Array.from({ length: Math.abs(content.len) }, (_, offset) => ({
      content: `delete ${content.pos + step * offset}`,
    }));
  }
  if ("pos" in content && Array.isArray(content.value))
    return content.value.map((value, offset) => ({ content: describe({ pos: content.pos + offset, value }) }));
  return [{ content: describe(content) }];
}

function describe(content: object): string | undefined {
  const { type, key, value, style_value } = content as Record<string, unknown>;
  const hasValue = "value" in content || "style_value" in content;
  const isBlank = type === "counter" ? value === 0 : hasValue && (value ?? style_value ?? null) === null;
  return isBlank || key === ERASED_CHARACTER ? undefined : canonicalJson(content);
}
