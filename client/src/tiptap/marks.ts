import type { Transaction } from "@tiptap/pm/state";
import { DecorationSet, type EditorView } from "@tiptap/pm/view";
import type { Tier } from "../document.js";
import { liveSuggestions } from "../live/suggestions.js";
import { liveThreads } from "../live/threads.js";
import { commentDecorations, type Span } from "./comments.js";
import type { LoroContent } from "./content.js";
import type { Cursors, Labeller } from "./cursors.js";
import { mappingBetween } from "./differences.js";
import { Layer } from "./layers.js";
import { changeDecorations, ownDecorations } from "./suggestions.js";

/** What is drawn over the text. */
export type LayerName = "cursors" | "comments" | "waiting" | "own";

/** The state that the layers are drawn from. */
export interface Scene {
  tier: Tier;
  /** The tier's content, and what the editor shows. They differ while the user suggests. */
  base: LoroContent;
  shown: LoroContent;
  cursors: Cursors | undefined;
  activeThread: string | null;
  label: Labeller;
}

/** One editor's cursors, comments and suggestions. */
export class Marks {
  readonly layers: Record<LayerName, Layer> = {
    cursors: new Layer(),
    comments: new Layer(),
    waiting: new Layer(),
    own: new Layer(),
  };

  draw(view: EditorView, tr: Transaction, names: Iterable<LayerName>, scene: Scene): void {
    const { tier, base, shown, cursors, activeThread, label } = scene;
    const toEditor = moverBetween(base, shown);
    const decorations = {
      cursors: () => cursors?.decorations(shown) ?? [],
      comments: () => {
        const threads = liveThreads(tier).current.value ?? [];
        return commentDecorations({ threads, activeThread, tier: base, toEditor, drawn: this.#comments(view) });
      },
      waiting: () =>
        (liveSuggestions(tier).current.value?.waiting ?? []).flatMap((suggestion) => {
          const { author, authorName } = suggestion;
          if (author === tier.author && base !== shown) return [];
          return changeDecorations(suggestion.diff, { author, title: label(author, authorName) }, base, toEditor);
        }),
      own: () => (base === shown ? [] : ownDecorations(base.node, shown.node, { author: tier.author, title: "" })),
    };
    for (const name of names) this.layers[name].draw(tr, decorations[name]());
  }

  /** Where a thread is marked, in reading order. */
  spansOf(view: EditorView, thread: string): Span[] {
    const found = this.#comments(view).find(undefined, undefined, (spec) => spec.thread === thread);
    return found.sort((one, other) => one.from - other.from);
  }

  /** Of several threads at the selection's start, the one that starts last. */
  threadAtSelection(view: EditorView): string | null {
    const { from } = view.state.selection;
    const found = this.#comments(view).find(from, from);
    return found.sort((one, other) => other.from - one.from)[0]?.spec.thread ?? null;
  }

  #comments(view: EditorView): DecorationSet {
    return this.layers.comments.key.getState(view.state) ?? DecorationSet.empty;
  }
}

/** Takes a range in one content to the same text in the other. */
export function moverBetween(source: LoroContent, target: LoroContent): (span: Span) => Span {
  if (source === target) return (span) => span;
  const mapping = mappingBetween(source.node, target.node);
  return ({ from, to }) => ({ from: mapping.map(from, 1), to: mapping.map(to, -1) });
}
