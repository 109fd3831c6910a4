import { type CommandProps, createStyleTag, type Editor, Extension } from "@tiptap/core";
import { Plugin, TextSelection } from "@tiptap/pm/state";
import type { EditorView } from "@tiptap/pm/view";
import { displayName } from "../live/people.js";
import { Collaboration, type TiergateOptions } from "./collaboration.js";
import { guardPlugin } from "./guard.js";
import { Marks } from "./marks.js";
import type { EditorStatus } from "./status.js";
import { STYLES } from "./styles.js";

declare module "@tiptap/core" {
  interface Commands<ReturnType> {
    tiergate: {
      /** Undoes the user's own last edit, and nobody else's. */
      undo: () => ReturnType;
      redo: () => ReturnType;
      /** Sends edits to the user's fork, where they wait for a writer, or to the tier again. */
      setSuggesting: (isSuggesting: boolean) => ReturnType;
      /** Starts a thread. `onSent` gets a promise of its ID. Without `onSent`, a refusal goes to `onError`. */
      commentOnSelection: (body: string, onSent?: (thread: Promise<string>) => void) => ReturnType;
      /** Moves the caret to a thread's text, and scrolls there. */
      goToThread: (thread: string) => ReturnType;
    };
  }
  interface Storage {
    tiergate: EditorStatus;
  }
}

const mounted = new WeakMap<Editor, { collaboration: Collaboration; marks: Marks }>();

/** Binds a Tiptap editor to a tier, with cursors, comments, suggestions and locking. */
export const TiergateExtension = Extension.create<TiergateOptions, EditorStatus>({
  name: "tiergate",
  // Before the input rules and key bindings of other extensions.
  priority: 1100,

  addOptions: () => ({
    tier: undefined as never,
    suggesting: false,
    cursors: true,
    comments: true,
    suggestions: true,
    label: displayName,
    onError: console.error,
  }),

  addStorage: () => ({
    lock: "loading",
    isSuggesting: false,
    shape: "rich",
    misfit: null,
    room: null,
    activeThread: null,
  }),

  onBeforeCreate() {
    if (!this.options.tier) throw new Error("TiergateExtension needs a tier: TiergateExtension.configure({ tier })");
    if (this.editor.extensionManager.extensions.some(({ name }) => name === "undoRedo")) {
      throw new Error("TiergateExtension has its own undo: use StarterKit.configure({ undoRedo: false })");
    }
    this.storage.isSuggesting = this.options.suggesting;
  },

  addCommands() {
    const { options } = this;
    const step = (direction: "undo" | "redo") => () => {
      return ({ editor, tr, dispatch }: CommandProps) => {
        const collaboration = mounted.get(editor)?.collaboration;
        const history = collaboration?.lock === null ? collaboration.binding?.history : undefined;
        if (!history || !(direction === "undo" ? history.canUndo() : history.canRedo())) return false;
        if (!dispatch) return true;
        // The binding dispatches the change, so this transaction is out of date.
        tr.setMeta("preventDispatch", true);
        return history[direction]();
      };
    };
    return {
      undo: step("undo"),
      redo: step("redo"),
      setSuggesting:
        (isSuggesting) =>
        ({ editor, dispatch }) => {
          if (isSuggesting && !options.tier.actions.includes("suggest")) return false;
          if (!dispatch || isSuggesting === this.storage.isSuggesting) return true;
          const collaboration = mounted.get(editor)?.collaboration;
          if (collaboration) queueMicrotask(() => editor.isDestroyed || collaboration.setSuggesting(isSuggesting));
          else this.storage.isSuggesting = isSuggesting;
          return true;
        },
      commentOnSelection:
        (body, onSent = (thread) => void thread.catch(options.onError)) =>
        ({ editor, state, dispatch }) => {
          const collaboration = mounted.get(editor)?.collaboration;
          if (!collaboration || !options.tier.actions.includes("comment")) return false;
          if (dispatch) onSent(collaboration.comment(body, state.selection));
          return true;
        },
      goToThread:
        (thread) =>
        ({ editor, tr, dispatch }) => {
          const [first] = mounted.get(editor)?.marks.spansOf(editor.view, thread) ?? [];
          if (!first) return false;
          if (!dispatch) return true;
          tr.setSelection(TextSelection.near(tr.doc.resolve(first.from)));
          editor.view.dom.querySelector(`[data-thread="${CSS.escape(thread)}"]`)?.scrollIntoView({ block: "nearest" });
          return true;
        },
    };
  },

  addKeyboardShortcuts() {
    // True even with nothing to undo, or the browser's own undo would run.
    const undo = () => this.editor.commands.undo() || true;
    const redo = () => this.editor.commands.redo() || true;
    return { "Mod-z": undo, "Shift-Mod-z": redo, "Mod-y": redo };
  },

  addProseMirrorPlugins() {
    const { editor, options, storage } = this;
    const marks = new Marks();
    const isLocked = () => mounted.get(editor)?.collaboration.lock !== null;
    const wasEditable = editor.options.editable;
    let wasLocked = true;
    let attached: EditorView | undefined;
    let running: Collaboration | undefined;

    // ProseMirror replaces its plugins' views whenever a plugin is added, so only the state after that counts.
    const startOrStop = () => {
      if (attached && !running) {
        if (editor.options.injectCSS) createStyleTag(STYLES, editor.options.injectNonce, "tiergate");
        running = new Collaboration(attached, options, storage, marks);
        mounted.set(editor, { collaboration: running, marks });
        running.setSuggesting(storage.isSuggesting);
      } else if (!attached && running) {
        running.stop();
        if (mounted.get(editor)?.collaboration === running) mounted.delete(editor);
        running = undefined;
      }
    };
    const lifecycle = new Plugin({
      view(view) {
        attached = view;
        queueMicrotask(startOrStop);
        return {
          update(_, before) {
            running?.viewUpdated(view.state.doc !== before.doc);
            // `useEditor` copies a lock into the editor's options, where it would stay.
            if (wasEditable && storage.lock === null && wasLocked && !editor.options.editable) {
              queueMicrotask(() => editor.setEditable(true, false));
            }
            wasLocked = storage.lock !== null;
          },
          destroy() {
            attached = undefined;
            queueMicrotask(startOrStop);
          },
        };
      },
    });
    const guard = guardPlugin({ view: () => attached, isLocked, isPlain: () => storage.shape === "plain" });
    return [guard, lifecycle, ...Object.values(marks.layers).map((layer) => layer.plugin())];
  },
});
