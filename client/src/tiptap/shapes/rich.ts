import { Fragment, Mark, type Node, type NodeType, type Schema } from "@tiptap/pm/model";
import type { EditorState } from "@tiptap/pm/state";
import { type ContainerID, type LoroDoc, type LoroEventBatch, LoroList, LoroMap, LoroText } from "loro-crdt";
import {
  ATTRIBUTES_KEY,
  CHILDREN_KEY,
  type LoroDocType,
  type LoroNodeMapping,
  NODE_NAME_KEY,
  ROOT_DOC_KEY,
  updateLoroToPmState,
} from "loro-prosemirror";
import type { Point, Shape } from "./shape.js";

/** The origin of commits that undo passes over. */
export const SETUP_ORIGIN = "sys:init";

/**
 * Writes with loro-prosemirror. It reads by itself, because that library's reader creates missing containers, and leaves
 * out a node that does not fit the schema, which the next keystroke then deletes.
 */
export class RichShape implements Shape {
  readonly kind = "rich";
  readonly #nodes: LoroNodeMapping = new Map();

  constructor(
    private readonly doc: LoroDoc,
    private readonly schema: Schema,
  ) {
    const styles = Object.values(schema.marks).map(({ name, spec }) => {
      return [name, { expand: spec.inclusive === false ? "none" : "after" }] as const;
    });
    doc.configTextStyle(Object.fromEntries(styles));
  }

  read(): Node {
    const root = this.#root();
    return root ? this.#readNode(root, this.schema.topNodeType) : filled(this.schema.topNodeType, {}, []);
  }

  changed({ events }: LoroEventBatch): void {
    for (const { target } of events) {
      for (let stale = this.doc.getContainerById(target); stale; stale = stale.parent()) this.#nodes.delete(stale.id);
    }
  }

  write(state: EditorState): void {
    if (!childrenOf(this.#root())) this.#createRoot();
    updateLoroToPmState(this.doc as LoroDocType, this.#nodes, state);
    this.#giveEmptyBlockAText(state);
  }

  pointAt(position: number, side: -1 | 1): Point | undefined {
    const children = childrenOf(this.#root());
    return children && this.#pointIn(children, position, side);
  }

  positionOf(container: ContainerID, index: number): number | undefined {
    const [root, ...steps] = this.doc.getPathToContainer(container) ?? [];
    if (root !== ROOT_DOC_KEY) return undefined;
    let current: unknown = this.#root();
    // The root has no opening token.
    let position = -1;
    for (const step of steps) {
      if (current instanceof LoroList && typeof step === "number") {
        position += this.#sizeBefore(current, step);
        current = current.get(step);
      } else if (current instanceof LoroMap && step === CHILDREN_KEY) {
        position += 1;
        current = childrenOf(current);
      } else {
        break;
      }
    }
    if (current instanceof LoroText) return position + Math.min(index, current.length);
    return current instanceof LoroList ? position + this.#sizeBefore(current, index) : Math.max(position, 0);
  }

  #root(): LoroMap | undefined {
    const root = this.doc.getByPath(ROOT_DOC_KEY);
    return root instanceof LoroMap ? root : undefined;
  }

  /** Mergeable containers are the same for everyone, so two users who start an empty tier at once both keep their text. */
  #createRoot(): void {
    const root = this.doc.getMap(ROOT_DOC_KEY);
    root.set(NODE_NAME_KEY, this.schema.topNodeType.name);
    if (!root.get(ATTRIBUTES_KEY)) root.ensureMergeableMap(ATTRIBUTES_KEY);
    root.ensureMergeableList(CHILDREN_KEY);
    this.doc.commit({ origin: SETUP_ORIGIN });
  }

  /** Otherwise two users who type there each add a text, and each then copies the other's into their own. */
  #giveEmptyBlockAText({ selection: { $head } }: EditorState): void {
    if (!$head.parent.isTextblock || $head.parent.childCount > 0) return;
    const container = this.pointAt($head.pos, -1)?.container;
    if (!(container instanceof LoroList) || container.length > 0) return;
    container.insertContainer(0, new LoroText());
    this.doc.commit();
  }

  #readNode(map: LoroMap, knownType?: NodeType): Node {
    const known = this.#nodes.get(map.id);
    if (known && !Array.isArray(known)) return known;
    const name = String(map.get(NODE_NAME_KEY));
    const type = knownType ?? this.schema.nodes[name];
    if (!type) throw new Error(`the editor has no node "${name}"`);
    const children = (childrenOf(map)?.toArray() ?? []).flatMap((child) => {
      if (child instanceof LoroText) return this.#readText(child, type);
      if (child instanceof LoroMap) return this.#readNode(child);
      throw new Error(`a "${type.name}" holds something that is neither a node nor a text`);
    });
    const attributes = map.get(ATTRIBUTES_KEY);
    const node = filled(type, attributes instanceof LoroMap ? attributes.toJSON() : {}, children);
    this.#nodes.set(map.id, node);
    return node;
  }

  #readText(text: LoroText, parent: NodeType): Node[] {
    const nodes = text.toDelta().flatMap(({ insert, attributes = {} }) => {
      let marks = Mark.none;
      for (const [name, value] of Object.entries(attributes)) {
        if (value === null) continue;
        const type = this.schema.marks[name];
        if (!type) throw new Error(`the editor has no mark "${name}"`);
        // Concurrent edits can bring together marks that exclude each other.
        if (parent.allowsMarkType(type)) marks = type.create(typeof value === "object" ? value : {}).addToSet(marks);
      }
      return insert ? [this.schema.text(insert, marks)] : [];
    });
    this.#nodes.set(text.id, nodes);
    return nodes;
  }

  #pointIn(list: LoroList, offset: number, side: -1 | 1): Point {
    const children = list.getShallowValue() as ContainerID[];
    let start = 0;
    for (const [index, id] of children.entries()) {
      const end = start + this.#sizeOf(id);
      if (id.endsWith(":Text")) {
        const endsHere = offset === end && (side < 0 || index === children.length - 1);
        if (offset < end || endsHere) return { container: list.get(index) as LoroText, index: offset - start };
      } else if (offset < end) {
        const inner = offset > start && childrenOf(list.get(index) as LoroMap);
        return inner ? this.#pointIn(inner, offset - start - 1, side) : { container: list, index };
      }
      start = end;
    }
    return { container: list, index: children.length };
  }

  #sizeBefore(list: LoroList, index: number): number {
    const earlier = list.getShallowValue().slice(0, index) as ContainerID[];
    return earlier.reduce((size, id) => size + this.#sizeOf(id), 0);
  }

  #sizeOf(id: ContainerID): number {
    return [this.#nodes.get(id) ?? []].flat().reduce((size, node) => size + node.nodeSize, 0);
  }
}

function childrenOf(map: LoroMap | undefined): LoroList | undefined {
  const children = map?.get(CHILDREN_KEY);
  return children instanceof LoroList ? children : undefined;
}

/** Concurrent deletions can leave a node without a child that it needs, such as a list with no item. */
function filled(type: NodeType, attributes: Record<string, unknown>, children: Node[]): Node {
  const node = type.createAndFill(attributes, Fragment.fromArray(children));
  if (!node) throw new Error(`the editor's "${type.name}" cannot hold what is in it`);
  return node;
}
