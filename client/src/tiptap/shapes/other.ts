import type { Node, Schema } from "@tiptap/pm/model";
import { type LoroDoc, LoroList, LoroMap, LoroMovableList, LoroText, LoroTree, type LoroTreeNode } from "loro-crdt";
import { documentOf } from "./plain.js";
import type { Shape } from "./shape.js";

/** Content that this editor would damage, such as a tree of blocks. Its texts are shown, and nothing is written. */
export class OtherShape implements Shape {
  readonly kind = "other";

  constructor(
    private readonly doc: LoroDoc,
    private readonly schema: Schema,
  ) {}

  read(): Node {
    const texts = Object.values(this.doc.getShallowValue()).flatMap((id) => textsIn(this.doc.getContainerById(id)));
    return documentOf(texts.join("\n") || JSON.stringify(this.doc.toJSON(), null, 2), this.schema);
  }

  changed(): void {}

  write(): void {}

  pointAt(): undefined {
    return undefined;
  }

  positionOf(): undefined {
    return undefined;
  }
}

function textsIn(value: unknown): string[] {
  if (value instanceof LoroText) return [value.toString()];
  if (value instanceof LoroMap) return value.values().flatMap(textsIn);
  if (value instanceof LoroList || value instanceof LoroMovableList) return value.toArray().flatMap(textsIn);
  return value instanceof LoroTree ? value.roots().flatMap(textsInBlock) : [];
}

function textsInBlock(block: LoroTreeNode): string[] {
  return [...textsIn(block.data), ...(block.children() ?? []).flatMap(textsInBlock)];
}
