// Tiptap's real schemas and loro-prosemirror's own reading and writing, with no browser.
import assert from "node:assert/strict";
import { getSchema } from "@tiptap/core";
import Image from "@tiptap/extension-image";
import { TaskItem, TaskList } from "@tiptap/extension-list";
import { TableKit } from "@tiptap/extension-table";
import { EditorState } from "@tiptap/pm/state";
import StarterKit from "@tiptap/starter-kit";
import { createNodeFromLoroObj, updateLoroToPmState } from "loro-prosemirror";

export const starterKit = getSchema([StarterKit]);
export const gfm = getSchema([
  StarterKit,
  TableKit,
  TaskList,
  TaskItem.configure({ nested: true }),
  Image.configure({ inline: true }),
]);

export const text = (text: string, ...marks) => ({
  type: "text",
  text,
  marks: marks.map((mark) => (typeof mark === "string" ? { type: mark } : mark)),
});
export const node = (type: string, attrs, ...content) => ({
  type,
  attrs,
  content: content.map((child) => (typeof child === "string" ? text(child) : child)),
});
export const paragraph = (...content) => node("paragraph", {}, ...content);

function bind(doc, schema) {
  doc.configTextStyle(Object.fromEntries(Object.keys(schema.marks).map((name) => [name, { expand: "after" }])));
  const mapping = new Map();
  const root = doc.getMap("doc");
  const shown = root.size === 0 ? schema.topNodeType.createAndFill() : createNodeFromLoroObj(schema, root, mapping);
  return { mapping, state: EditorState.create({ doc: shown }) };
}

/** Makes one transaction in an editor that is bound to `doc`. */
export function edit(doc, change, schema = gfm) {
  const { mapping, state } = bind(doc, schema);
  updateLoroToPmState(doc, mapping, state.apply(change(state.tr)));
}

/** Replaces all that the editor shows by `blocks`, which are Tiptap's JSON. */
export function setBlocks(doc, blocks, schema = gfm) {
  const nodes = blocks.map((block) => schema.nodeFromJSON(block));
  edit(doc, (tr) => tr.replaceWith(0, tr.doc.content.size, nodes), schema);
}

/** The editor's position of the first character of `words`. */
export function positionOf(shown, words: string): number {
  let found: number | undefined;
  shown.descendants((child, at) => {
    if (found === undefined && child.text?.includes(words)) found = at + child.text.indexOf(words);
  });
  assert.notEqual(found, undefined, `the editor does not show ${words}`);
  return found;
}

/** What an editor shows of `doc`. It must be valid, and opening it must write nothing. */
export function accepted(doc, schema = gfm) {
  const copy = doc.fork();
  const before = copy.oplogVersion();
  const { state } = bind(copy, schema);
  state.doc.check();
  // With no mapping, the binding compares every node with what is stored.
  updateLoroToPmState(copy, new Map(), state);
  assert.deepEqual(copy.toJSON(), doc.toJSON(), "the editor changed the document");
  // The binding deletes each null attribute although it is absent, in its own documents too.
  const ops = copy.exportJsonUpdates(before).changes.flatMap((change) => change.ops);
  const written = ops.filter((op) => !(op.container.endsWith(":Map") && op.content.type === "delete"));
  assert.deepEqual(written, [], "the editor wrote to the document");
  return state.doc;
}
