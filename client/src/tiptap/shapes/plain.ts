import type { Node, Schema } from "@tiptap/pm/model";
import type { EditorState } from "@tiptap/pm/state";
import type { ContainerID, LoroDoc, LoroText } from "loro-crdt";
import type { Point, Shape } from "./shape.js";

/** One root text, with a paragraph for each line. */
export class PlainShape implements Shape {
  readonly kind = "plain";

  constructor(
    private readonly doc: LoroDoc,
    private readonly text: LoroText,
    private readonly schema: Schema,
  ) {}

  read(): Node {
    return documentOf(this.text.toString(), this.schema);
  }

  changed(): void {}

  write({ doc }: EditorState): void {
    const before = [...this.text.toString()];
    const after = [...doc.children.map((line) => line.textContent).join("\n")];
    const shorter = Math.min(before.length, after.length);
    let head = 0;
    while (head < shorter && before[head] === after[head]) head++;
    let tail = 0;
    while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
    const middle = (characters: string[]) => characters.slice(head, characters.length - tail).join("");
    this.text.splice(before.slice(0, head).join("").length, middle(before).length, middle(after));
    this.doc.commit();
  }

  pointAt(position: number): Point {
    // A line's end is one character in the text, and two tokens in the editor.
    let index = Math.max(position - 1, 0);
    const text = this.text.toString();
    for (let end = text.indexOf("\n"); end >= 0 && end < index; end = text.indexOf("\n", end + 1)) index--;
    return { container: this.text, index: Math.min(index, text.length) };
  }

  positionOf(container: ContainerID, index: number): number | undefined {
    if (container !== this.text.id) return undefined;
    const before = this.text.toString().slice(0, index);
    return before.length + before.split("\n").length;
  }
}

/** A document with a paragraph for each line. */
export function documentOf(text: string, schema: Schema): Node {
  const paragraph = schema.topNodeType.contentMatch.defaultType;
  const lines = text.split("\n").flatMap((line) => paragraph?.create(null, line ? schema.text(line) : null) ?? []);
  return schema.topNodeType.create(null, lines);
}

/** Whether a text can hold all of this document. */
export function isPlain(doc: Node): boolean {
  const isPlainText = (node: Node) => node.isText && node.marks.length === 0;
  return doc.children.every(
    (line) => line.type === doc.type.contentMatch.defaultType && line.children.every(isPlainText),
  );
}
