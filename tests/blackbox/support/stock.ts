// The published loro-websocket client, unmodified.

import { LoroAdaptor } from "loro-adaptors/loro";
import { LoroWebsocketClient } from "loro-websocket";
import { WebSocket } from "ws";
import { Events } from "./events.ts";
import type { Gateway } from "./gateway.ts";

/** Like a browser's, it throws nothing when it is closed while it connects, as a client that reconnects may be. */
class QuietWebSocket extends WebSocket {
  constructor(url: string, protocols?: string[]) {
    super(url, protocols);
    this.on("error", () => {});
  }
}

Object.assign(globalThis, { WebSocket: QuietWebSocket });

/** Bytes are given to the client as they are, and the others through a function. */
export type Token = string | (() => string) | Uint8Array;

export async function stock(gateway: Gateway, roomId: string, token: Token, make = LoroAdaptor) {
  const events = new Events<any>();
  const crdtAdaptor = new make(undefined, { onUpdateError: (_, status) => events.push({ refused: status }) });
  const doc = crdtAdaptor.getDoc();
  const text = doc.getText("text");
  const client = new LoroWebsocketClient({ url: `ws://${gateway.address}/sync`, reconnect: { initialDelayMs: 20 } });
  // It leaves the promise of a reconnect unhandled, and rejects it when it is destroyed.
  const connect = client.connect.bind(client);
  client.connect = (options) => connect(options).catch(() => {});
  gateway.onEnd(() => client.destroy());
  await client.waitConnected();
  const auth =
    token instanceof Uint8Array ? token : () => new TextEncoder().encode(typeof token === "string" ? token : token());
  const room = await client.join({ roomId, crdtAdaptor, auth, onStatusChange: (status) => events.push({ status }) });
  await room.waitForReachingServerVersion();

  return {
    client,
    doc,
    events,
    adaptor: crdtAdaptor,
    type(more: string) {
      text.insert(text.length, more);
      doc.commit();
    },
    text: () => text.toString(),
    async reaches(expected: string) {
      const unsubscribe = doc.subscribe(() => events.push({}));
      const isThere = () => text.length === expected.length && text.toString() === expected;
      // A long trace may take any time, so long as it keeps coming.
      while (!isThere()) {
        const seen = events.all.length;
        await events.until(() => isThere() || events.all.length > seen + 10_000, "the expected text");
      }
      unsubscribe();
    },
  };
}
