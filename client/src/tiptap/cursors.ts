import { Selection } from "@tiptap/pm/state";
import { Decoration } from "@tiptap/pm/view";
import { Cursor } from "loro-crdt";
import { authorColor, holdKey, ownKey } from "../live/people.js";
import type { Presence } from "../presence.js";
import type { Binding } from "./binding.js";
import type { LoroContent } from "./content.js";

/** The gateway takes 60 updates a second from a socket. */
const SEND_EVERY_MS = 60;

/** What to call an author. `name` is the gateway's, and absent if the user may not see it. */
export type Labeller = (author: string, name: string | null | undefined) => string;

/** Sends the user's selection, and draws everyone else's. An entry is loro-prosemirror's `{anchor, focus}`. */
export class Cursors {
  readonly #key: string;
  readonly #release: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #latest: Binding["cursors"] = {};

  constructor(
    private readonly presence: Presence,
    private readonly label: Labeller,
    /** The user's selection in the tier. Others cannot find a place in the user's fork. */
    private readonly inTier: () => Binding["cursors"],
  ) {
    this.#key = ownKey(presence, "cursor");
    this.#release = holdKey(presence, this.#key);
  }

  /** Sends the selection soon, if `cursors` are new. */
  send(cursors: Binding["cursors"]): void {
    if (cursors === this.#latest) return;
    this.#latest = cursors;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      const { anchor, head } = this.inTier();
      if (!anchor || !head || this.presence.isClosed) return;
      this.presence.store.set(this.#key, { anchor: anchor.encode(), focus: head.encode() });
    }, SEND_EVERY_MS);
  }

  decorations(content: LoroContent): Decoration[] {
    if (this.presence.isClosed) return [];
    return Object.entries(this.presence.store.getAllStates()).flatMap(([key, value]) => {
      const author = this.presence.authorOf(key);
      const range = key === this.#key ? undefined : rangeOf(value, content);
      if (!author || !range) return [];
      const name = this.label(author, this.presence.nameOf(key));
      const color = `--tiergate-author: ${authorColor(author)}`;
      const { anchor, head } = range;
      return [
        Decoration.widget(head, () => caret(name, color), { key: `${key} ${name}`, side: 1, ignoreSelection: true }),
        Decoration.inline(Math.min(anchor, head), Math.max(anchor, head), {
          class: "tiergate-selection",
          style: color,
        }),
      ];
    });
  }

  destroy(): void {
    clearTimeout(this.#timer);
    this.#release();
  }
}

/** Another client chose the value, so it can be anything. */
function rangeOf(value: unknown, content: LoroContent): { anchor: number; head: number } | undefined {
  const positionOf = (bytes: unknown) => {
    const found = bytes instanceof Uint8Array ? content.locate(Cursor.decode(bytes)) : undefined;
    return found && Selection.near(content.node.resolve(found.position)).from;
  };
  try {
    const entry = value as { anchor?: unknown; focus?: unknown };
    const head = positionOf(entry.focus);
    return head === undefined ? undefined : { anchor: positionOf(entry.anchor) ?? head, head };
  } catch {
    return undefined;
  }
}

/** The style sheet shows the name, so that it is never part of the page's text or of a copy. */
function caret(name: string, style: string): HTMLElement {
  const element = document.createElement("span");
  element.className = "tiergate-cursor";
  element.style.cssText = style;
  element.dataset.name = name;
  return element;
}
