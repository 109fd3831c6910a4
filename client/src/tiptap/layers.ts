import { Plugin, PluginKey, type Transaction } from "@tiptap/pm/state";
import { type Decoration, DecorationSet } from "@tiptap/pm/view";
import { loroMapping } from "./binding.js";

/** Decorations that follow each edit until they are drawn anew. */
export class Layer {
  readonly key = new PluginKey<DecorationSet>("tiergateLayer");

  plugin(): Plugin {
    const { key } = this;
    return new Plugin({
      key,
      state: {
        init: () => DecorationSet.empty,
        apply: (tr, drawn) => tr.getMeta(key) ?? drawn.map(loroMapping(tr) ?? tr.mapping, tr.doc),
      },
      props: { decorations: (state) => key.getState(state) },
    });
  }

  draw(tr: Transaction, decorations: Decoration[]): void {
    tr.setMeta(this.key, DecorationSet.create(tr.doc, decorations));
  }
}
