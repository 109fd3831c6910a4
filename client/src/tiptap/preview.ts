import { createStyleTag, Extension } from "@tiptap/core";
import { Plugin } from "@tiptap/pm/state";
import { DecorationSet } from "@tiptap/pm/view";
import type { LoroDoc } from "loro-crdt";
import type { ContentChange } from "../content-change.js";
import { LoroContent } from "./content.js";
import { STYLES } from "./styles.js";
import { changeDecorations } from "./suggestions.js";

/** The options of `TiergatePreview`. */
export interface PreviewOptions {
  /** Such as a past version's snapshot. */
  doc: LoroDoc;
  /** What a comparison found between `doc` and a later version. */
  changes: ContentChange[];
}

/** Shows a LoroDoc that does not change, read-only, with later changes marked. */
export const TiergatePreview = Extension.create<PreviewOptions>({
  name: "tiergatePreview",

  addOptions: () => ({ doc: undefined as never, changes: [] }),

  onBeforeCreate() {
    const { editor } = this;
    editor.options.content = new LoroContent(this.options.doc, editor.schema).node.toJSON();
    editor.options.editable = false;
  },

  addProseMirrorPlugins() {
    const { editor, options } = this;
    if (editor.options.injectCSS) createStyleTag(STYLES, editor.options.injectNonce, "tiergate");
    const content = new LoroContent(options.doc, editor.schema);
    const marks = changeDecorations(options.changes, { author: "", title: "" }, content, (span) => span);
    const drawn = DecorationSet.create(content.node, marks);
    return [
      new Plugin({
        filterTransaction: (tr) => !tr.docChanged,
        props: { editable: () => false, decorations: () => drawn },
      }),
    ];
  },
});
