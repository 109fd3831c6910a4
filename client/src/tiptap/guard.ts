import { splitBlock } from "@tiptap/pm/commands";
import { Plugin } from "@tiptap/pm/state";
import type { EditorView } from "@tiptap/pm/view";
import { loroMapping } from "./binding.js";
import { documentOf, isPlain } from "./shapes/plain.js";

/** What the guard asks before each edit. */
export interface Guarded {
  view(): EditorView | undefined;
  isLocked(): boolean;
  isPlain(): boolean;
}

/** Lets through only the edits that the user may make, and that the tier's shape can hold. */
export function guardPlugin(editor: Guarded): Plugin {
  let followsAnEdit = false;
  return new Plugin({
    filterTransaction(tr, state) {
      const isAppended = state !== editor.view()?.state;
      const isFromLoro = loroMapping(tr) !== undefined;
      if (!isAppended) followsAnEdit = tr.docChanged && !isFromLoro;
      if (!tr.docChanged || isFromLoro) return true;
      // A plugin that tidies up after a click or another's edit would do so in every open editor at once.
      return followsAnEdit && !editor.isLocked() && (!editor.isPlain() || isPlain(tr.doc));
    },
    props: {
      editable: () => !editor.isLocked(),
      // In a plain text these come before input rules and paste rules, whose formats would be refused with the text.
      handleTextInput(view, from, to, text) {
        if (!editor.isPlain() || view.composing) return false;
        view.dispatch(view.state.tr.setStoredMarks([]).insertText(text, from, to).scrollIntoView());
        return true;
      },
      handleKeyDown: (view, { key }) => editor.isPlain() && key === "Enter" && splitBlock(view.state, view.dispatch),
      handlePaste(view, { clipboardData }) {
        if (!editor.isPlain()) return false;
        const lines = documentOf(clipboardData?.getData("text/plain").replace(/\r\n?/g, "\n") ?? "", view.state.schema);
        view.dispatch(view.state.tr.replaceSelection(lines.slice(1, lines.content.size - 1, true)).scrollIntoView());
        return true;
      },
    },
  });
}
