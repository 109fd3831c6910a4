// The two kinds of client in the model, behind one interface.
import { LoroAdaptor } from "loro-adaptors/loro";
import { LoroDoc } from "loro-crdt";
import { LoroWebsocketClient } from "loro-websocket";
import { clientFor, Network, pause } from "./client.ts";
import type { Gateway } from "./gateway.ts";
import "./stock.ts";

export interface User {
  id: string;
  token: string;
}

/** One client's copy of one room. */
export interface Copy {
  readonly room: string;
  readonly doc: LoroDoc;
  /** Why the client has stopped following the room, or has given edits up. */
  readonly finalReasons: string[];
  /** The text of the edits that the client has given back to its application. */
  readonly handedBack: string[];
  readonly isJoined: boolean;
  /** Resolves once the client calls its edits saved. The stock client never says. */
  whenSaved?(): Promise<void>;
}

export interface Client {
  name: string;
  kind: "ours" | "stock";
  user: User;
  network: Network;
  copies: Copy[];
  close(): void;
}

/** Our client, with every tier of one document. */
export async function ourClient(t: any, gateway: Gateway, name: string, user: User, id: string): Promise<Client> {
  const network = await Network.to(t, gateway);
  const document = await clientFor(network, user.token).open(id);
  const copies = [...document.tiers.values()].map((tier) => {
    const copy = {
      room: tier.roomId,
      get doc() {
        return tier.doc;
      },
      get isJoined() {
        return document.status === "connected";
      },
      finalReasons: [],
      handedBack: [],
      whenSaved: () => tier.whenSaved(),
    };
    tier.on("revoked", ({ reason }) => copy.finalReasons.push(reason));
    tier.on("refused", ({ reason, text }) => {
      copy.finalReasons.push(reason);
      copy.handedBack.push(text);
    });
    return copy;
  });
  gateway.onEnd(() => document.close());
  return { name, kind: "ours", user, network, copies, close: () => document.close() };
}

/** The published client, with one socket for all of `rooms`. Each starts from its document. */
export async function stockClient(
  t: any,
  gateway: Gateway,
  name: string,
  user: User,
  rooms: Map<string, LoroDoc>,
): Promise<Client> {
  const network = await Network.to(t, gateway);
  const client = new LoroWebsocketClient({ url: `ws://${network.address}/sync`, reconnect: { initialDelayMs: 50 } });
  // It leaves the promise of a reconnect unhandled, and rejects it when it is destroyed.
  const connect = client.connect.bind(client);
  client.connect = (options) => connect(options).catch(() => {});
  gateway.onEnd(() => client.destroy());
  await client.waitConnected();
  // `ws` can hand it a join's answer and a request to rejoin in one tick. With a token at hand, it then loses the rejoin.
  const auth = () => pause(0).then(() => new TextEncoder().encode(user.token));
  const join = async ([roomId, doc]: [string, LoroDoc]): Promise<Copy> => {
    const copy = { room: roomId, doc, isJoined: false, finalReasons: [], handedBack: [] };
    const crdtAdaptor = new LoroAdaptor(doc, { onImportError: (error) => copy.finalReasons.push(error.message) });
    const onStatusChange = (status: string) => {
      copy.isJoined = status === "joined";
      if (status === "error") copy.finalReasons.push("the room was given up");
    };
    await (await client.join({ roomId, crdtAdaptor, auth, onStatusChange })).waitForReachingServerVersion();
    return copy;
  };
  const copies = await Promise.all([...rooms].map(join));
  return { name, kind: "stock", user, network, copies, close: () => client.destroy() };
}

export const emptyRooms = (rooms: string[]) => new Map(rooms.map((room) => [room, new LoroDoc()]));
