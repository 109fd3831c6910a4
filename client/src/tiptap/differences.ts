import { type Change, ChangeSet, type TokenEncoder } from "@tiptap/pm/changeset";
import type { Node } from "@tiptap/pm/model";
import { Mapping, StepMap } from "@tiptap/pm/transform";

/** Tells apart what differs only in its marks or attributes. */
export const WITH_FORMATS: TokenEncoder<string> = {
  encodeCharacter: (character, marks) => (marks.length > 0 ? character + JSON.stringify(marks) : String(character)),
  encodeNodeStart: (node) => node.type.name + JSON.stringify(node.attrs),
  // A block that changes its type then differs at its start alone.
  encodeNodeEnd: () => "end",
  compareTokens: (one, other) => one === other,
};

/** The ranges in which two documents differ. Without an encoder, marks and attributes do not count. */
export function differences(before: Node, after: Node, encoder?: TokenEncoder<string>): readonly Change[] {
  const { from, toBefore, toAfter } = changedBlocks(before, after, (one, other) => one.eq(other));
  if (from === toBefore && from === toAfter) return [];
  const whole = new StepMap([from, toBefore - from, toAfter - from]);
  return ChangeSet.create(before, undefined, encoder).addSteps(after, [whole], null).changes;
}

/** Takes a position in one document to the same place in the other. */
export function mappingBetween(before: Node, after: Node): Mapping {
  const ranges = differences(before, after).flatMap(({ fromA, toA, fromB, toB }) => [fromA, toA - fromA, toB - fromB]);
  return new Mapping([new StepMap(ranges)]);
}

/** What is left of two documents without the top-level blocks that both start with and end with. */
export function changedBlocks(
  before: Node,
  after: Node,
  isSame: (one: Node, other: Node) => boolean,
): { from: number; toBefore: number; toAfter: number } {
  const shorter = Math.min(before.childCount, after.childCount);
  let head = 0;
  let from = 0;
  while (head < shorter && isSame(before.child(head), after.child(head))) from += before.child(head++).nodeSize;
  let tailSize = 0;
  for (let back = 1; head + back <= shorter; back++) {
    const block = before.child(before.childCount - back);
    if (!isSame(block, after.child(after.childCount - back))) break;
    tailSize += block.nodeSize;
  }
  return { from, toBefore: before.content.size - tailSize, toAfter: after.content.size - tailSize };
}
