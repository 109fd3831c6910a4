import type { Node } from "@tiptap/pm/model";
import { type Selection, TextSelection, type Transaction } from "@tiptap/pm/state";
import type { Mapping } from "@tiptap/pm/transform";
import type { EditorView } from "@tiptap/pm/view";
import { type Cursor, type LoroDoc, type LoroEventBatch, UndoManager } from "loro-crdt";
import { LoroContent } from "./content.js";
import { changedBlocks, mappingBetween } from "./differences.js";
import { SETUP_ORIGIN } from "./shapes/rich.js";

const FROM_LORO = "tiergate:from-loro";
const UNDO_MERGE_MS = 500;

/** For a transaction that shows what the LoroDoc holds, where each position went. Undefined for any other. */
export function loroMapping(transaction: Transaction): Mapping | undefined {
  return transaction.getMeta(FROM_LORO);
}

/** Takes in a selection that the browser has moved but not yet announced, which a dispatch would otherwise put back. */
export function takeInSelection(view: EditorView): void {
  (view as { domObserver?: { flush(): void } }).domObserver?.flush();
}

/**
 * Keeps one view and one LoroDoc the same. It stands in for loro-prosemirror's plugins, which write when they start, and
 * put the selection back only in a timer after each remote edit, so that a keystroke in between lands elsewhere.
 */
export class Binding {
  readonly content: LoroContent;
  readonly history: UndoManager;
  /** The user's selection, in terms that outlast others' edits. */
  cursors: { anchor?: Cursor; head?: Cursor } = {};
  readonly #unsubscribe: () => void;
  /** What `cursors` were taken from. */
  #selection: Selection | undefined;
  #isBusy = false;

  /** `onShown` is called after each change that came from the LoroDoc. */
  constructor(
    private readonly view: EditorView,
    doc: LoroDoc,
    private readonly onShown: () => void,
  ) {
    this.content = new LoroContent(doc, view.state.schema);
    this.history = new UndoManager(doc, { mergeInterval: UNDO_MERGE_MS, excludeOriginPrefixes: [SETUP_ORIGIN] });
    this.#unsubscribe = doc.subscribe((batch) => this.#changed(batch));
    this.#show(false);
  }

  /** Call this after each update of the view. */
  viewUpdated(): void {
    if (this.#isBusy) return;
    const { state } = this.view;
    if (state.doc !== this.content.node) this.#busily(() => this.content.write(state));
    if (state.selection !== this.#selection) this.#noteSelection();
  }

  destroy(): void {
    this.#unsubscribe();
    this.history.free();
  }

  #changed(batch: LoroEventBatch): void {
    if (this.#isBusy || this.view.isDestroyed) return;
    this.content.changed(batch);
    this.#show(batch.origin === "undo");
    this.onShown();
  }

  #show(isUndo: boolean): void {
    this.#busily(() => {
      takeInSelection(this.view);
      const { tr, doc: before, selection } = this.view.state;
      const after = this.content.node;
      // Whole blocks, because loro-prosemirror knows an unchanged node by its identity.
      const { from, toBefore, toAfter } = changedBlocks(before, after, (one, other) => one === other);
      if (from < toBefore || from < toAfter) tr.replaceWith(from, toBefore, after.content.cut(from, toAfter));
      const mapping = mappingBetween(before, tr.doc);
      tr.setSelection((isUndo && atEndOfChange(before, tr.doc)) || this.#moved(selection, mapping, tr.doc));
      if (isUndo) tr.scrollIntoView();
      else if (this.view.state.storedMarks) tr.setStoredMarks(this.view.state.storedMarks);
      this.content.node = tr.doc;
      this.view.dispatch(tr.setMeta(FROM_LORO, mapping).setMeta("addToHistory", false));
    });
    this.viewUpdated();
  }

  #moved(selection: Selection, mapping: Mapping, doc: Node): Selection {
    if (!(selection instanceof TextSelection)) return selection.map(doc, mapping);
    const follow = (position: number, cursor: Cursor | undefined) => {
      const found = cursor && selection === this.#selection ? this.content.locate(cursor) : undefined;
      return doc.resolve(found?.isExact ? found.position : mapping.map(position, -1));
    };
    return TextSelection.between(
      follow(selection.anchor, this.cursors.anchor),
      follow(selection.head, this.cursors.head),
    );
  }

  #noteSelection(): void {
    const { selection } = this.view.state;
    this.#selection = selection;
    const head = this.content.cursorAt(selection.head);
    this.cursors = { anchor: selection.empty ? head : this.content.cursorAt(selection.anchor), head };
  }

  /** Loro and ProseMirror both call back at once, and neither must hear its own change again. */
  #busily(work: () => void): void {
    this.#isBusy = true;
    try {
      work();
    } finally {
      this.#isBusy = false;
    }
  }
}

function atEndOfChange(before: Node, after: Node): Selection | undefined {
  const start = before.content.findDiffStart(after.content);
  const end = before.content.findDiffEnd(after.content);
  if (start === null || end === null) return undefined;
  // The two scans overlap where text repeats.
  const overlap = Math.max(0, start - Math.min(end.a, end.b));
  return TextSelection.near(after.resolve(end.b + overlap), -1);
}
