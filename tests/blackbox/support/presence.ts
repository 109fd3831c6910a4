// A client in a presence room.
import assert from "node:assert/strict";
import { EphemeralStore } from "loro-crdt";
import { CrdtType, MessageType } from "loro-protocol";
import type { Gateway } from "./gateway.ts";
import { Raw } from "./raw.ts";

export const crdt = CrdtType.LoroEphemeralStore;

export async function visit(gateway: Gateway, roomId: string, token: string) {
  const raw = await Raw.connect(gateway);
  const join = async () => assert.equal((await raw.join(roomId, token, { crdt })).type, MessageType.JoinResponseOk);
  await join();
  const withStore = <T>(use: (store: EphemeralStore) => T) => {
    const store = new EphemeralStore(600_000);
    const result = use(store);
    store.destroy();
    return result;
  };
  return {
    raw,
    join,
    set(entries: Record<string, any>) {
      const update = withStore(
        (store) => Object.entries(entries).map(([key, value]) => store.set(key, value)) && store.encodeAll(),
      );
      const batchId = raw.batchId();
      raw.send({ type: MessageType.DocUpdate, crdt, roomId, updates: [update], batchId });
      return raw.answer(batchId);
    },
    async sees() {
      await raw.settle();
      const updates = raw.frames.all
        .filter((frame) => frame.type === MessageType.DocUpdate)
        .flatMap((frame) => frame.updates);
      return withStore((store) => updates.map((update) => store.apply(update)) && store.getAllStates());
    },
  };
}
