import type { Node, Schema } from "@tiptap/pm/model";
import type { EditorState } from "@tiptap/pm/state";
import { type Cursor, type LoroDoc, type LoroEventBatch, LoroMap, LoroText, LoroTree } from "loro-crdt";
import { CHILDREN_KEY, ROOT_DOC_KEY } from "loro-prosemirror";
import { OtherShape } from "./shapes/other.js";
import { PlainShape } from "./shapes/plain.js";
import { RichShape } from "./shapes/rich.js";
import type { Shape } from "./shapes/shape.js";

/** A LoroDoc as a ProseMirror document, in whichever shape it has now. */
export class LoroContent {
  shape: Shape;
  node: Node;
  /** Why the editor's schema cannot hold this rich text, if it cannot. */
  misfit: string | undefined;
  readonly #rich: RichShape;

  constructor(
    readonly doc: LoroDoc,
    private readonly schema: Schema,
  ) {
    this.#rich = new RichShape(doc, schema);
    this.shape = this.#rich;
    this.node = this.#read();
  }

  /** Takes in a change that did not come from `write`. */
  changed(batch: LoroEventBatch): void {
    this.#rich.changed(batch);
    this.node = this.#read();
  }

  write(state: EditorState): void {
    this.shape.write(state);
    this.node = state.doc;
  }

  /** It holds on to the character before it, so that two people who type at one place do not mix their letters. */
  cursorAt(position: number): Cursor | undefined {
    const point = this.shape.pointAt(position, -1);
    if (!point) return undefined;
    const { container, index } = point;
    if (!(container instanceof LoroText) || index === 0) return container.getCursor(index, -1);
    return container.getCursor(index - 1, 1) ?? container.getCursor(index - 2, 1);
  }

  /**
   * The position at one edge of the cursor's character, or undefined if this document lacks its place. `isExact` is false
   * if the character has been deleted.
   */
  locate(
    cursor: Cursor,
    edge = cursor.side() === 1 ? "after" : "before",
  ): { position: number; isExact: boolean } | undefined {
    const found = this.doc.getCursorPos(cursor);
    if (!found) return undefined;
    const container = this.doc.getContainerById(cursor.containerId());
    const isExact = !found.update && cursor.pos() !== undefined;
    const isAfterCharacter = isExact && edge === "after" && container instanceof LoroText;
    const index = found.offset + (isAfterCharacter ? container.charAt(found.offset).length : 0);
    const position = this.shape.positionOf(cursor.containerId(), index);
    return position === undefined ? undefined : { position: Math.min(position, this.node.content.size), isExact };
  }

  #read(): Node {
    this.misfit = undefined;
    this.shape = this.#detectShape();
    try {
      return this.shape.read();
    } catch (error) {
      this.misfit = error instanceof Error ? error.message : String(error);
      this.shape = new OtherShape(this.doc, this.schema);
      return this.shape.read();
    }
  }

  #detectShape(): Shape {
    const { doc } = this;
    const root = doc.getByPath(ROOT_DOC_KEY);
    if (doc.opCount() === 0 || (root instanceof LoroMap && root.get(CHILDREN_KEY))) return this.#rich;
    const roots = Object.values(doc.getShallowValue()).map((id) => doc.getContainerById(id));
    const used = roots.filter((container) => !isEmpty(container));
    // A plain text stays one when its last character is deleted.
    const [only, ...others] = used.length > 0 ? used : roots.filter((container) => container instanceof LoroText);
    if (!only) return this.#rich;
    if (only instanceof LoroText && others.length === 0) return new PlainShape(doc, only, this.schema);
    return new OtherShape(doc, this.schema);
  }
}

function isEmpty(container: unknown): boolean {
  if (container instanceof LoroMap) return container.size === 0;
  if (container instanceof LoroTree) return container.roots().length === 0;
  return (container as { length?: number }).length === 0;
}
