import { Cursor, type LoroDoc } from "loro-crdt";
import type { Thread } from "../comments.js";
import type { Tier } from "../document.js";
import { onStoredEdit } from "./edits.js";
import { LiveValue, onePer } from "./value.js";

const AFTER_EDIT_MS = 500;

/** A tier's threads. They are listed again when one changes, and when an edit has moved the text of one. */
export const liveThreads = onePer((tier: Tier) => {
  let isListening = false;
  const threads: LiveValue<Thread[]> = new LiveValue(
    async () => {
      if (tier.isClosed) return [];
      const comments = await tier.comments();
      // The room stays joined for as long as the tier does.
      if (!isListening) comments.on("change", () => threads.refreshWithin(0));
      isListening = true;
      return comments.list();
    },
    () => [
      tier.on("scope", () => threads.refresh()),
      onStoredEdit(tier, () => {
        if (threads.current.value?.some((thread) => mayHaveMoved(thread, tier.doc)))
          threads.refreshWithin(AFTER_EDIT_MS);
      }),
    ],
  );
  return threads;
});

/** Reads a cursor as the gateway gives it. */
export function decodeCursor(base64url: string): Cursor {
  const bytes = atob(base64url.replaceAll("-", "+").replaceAll("_", "/"));
  return Cursor.decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
}

function mayHaveMoved({ resolved, anchorLost, ranges }: Thread, doc: LoroDoc): boolean {
  const isGone = (cursor: Cursor) => {
    const found = doc.getCursorPos(cursor);
    return !found || found.update !== undefined || !doc.getPathToContainer(cursor.containerId());
  };
  return !resolved && (anchorLost || ranges.some(({ from, to }) => [from, to].map(decodeCursor).some(isGone)));
}
