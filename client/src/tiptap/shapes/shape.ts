import type { Node } from "@tiptap/pm/model";
import type { EditorState } from "@tiptap/pm/state";
import type { ContainerID, LoroEventBatch, LoroList, LoroText } from "loro-crdt";

/** `rich` is loro-prosemirror's maps and lists, and `plain` one root text. Anything else is shown as read-only text. */
export type ShapeKind = "rich" | "plain" | "other";

/** A place in a LoroDoc: so many UTF-16 units into a text, or so many children into a list. */
export interface Point {
  container: LoroText | LoroList;
  index: number;
}

/** How one LoroDoc's content appears as a ProseMirror document. */
export interface Shape {
  readonly kind: ShapeKind;
  /** Never changes the LoroDoc. Throws if the editor's schema cannot hold the content. */
  read(): Node;
  /** Is told of each change that did not come from `write`. */
  changed(batch: LoroEventBatch): void;
  /** Makes the LoroDoc hold the state's document, and commits. */
  write(state: EditorState): void;
  /** Where two texts meet, `side` chooses the one before (-1) or after (1). */
  pointAt(position: number, side: -1 | 1): Point | undefined;
  /** For a node's map, the position before the node. Undefined if the container is not in the content. */
  positionOf(container: ContainerID, index: number): number | undefined;
}
