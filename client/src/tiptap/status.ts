import type { Room } from "../room.js";
import type { ShapeKind } from "./shapes/shape.js";

/** Why the user cannot type. */
export type Lock = "loading" | "read-only" | "revoked" | "unsupported";

/** What an editor is doing, in `editor.storage.tiergate`. A transaction follows each change. */
export interface EditorStatus {
  /** Null if the user can type. */
  lock: Lock | null;
  isSuggesting: boolean;
  shape: ShapeKind;
  /** Why the editor's schema cannot hold the tier's rich text, if it cannot. */
  misfit: string | null;
  /** Where edits go: the tier, or the user's fork of it. */
  room: Room | null;
  /** The thread whose text holds the selection. */
  activeThread: string | null;
}
