import type { Room } from "../room.js";

/** Calls `listener` when the gateway's content has changed: on another's edit, and once the user's own are saved. */
export function onStoredEdit(room: Room, listener: () => void): () => void {
  const watch = () => room.doc.subscribe(({ by }) => by === "import" && listener());
  let unsubscribe = watch();
  const stops = [
    room.on("saved", (isSaved) => isSaved && listener()),
    room.on("reset", () => {
      unsubscribe();
      unsubscribe = watch();
      listener();
    }),
    () => unsubscribe(),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}
