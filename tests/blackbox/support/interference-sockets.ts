// Sends every kind of WebSocket frame, and keeps what comes back in a transcript.

import assert from "node:assert/strict";
import { EphemeralStore, LoroDoc } from "loro-crdt";
import { CrdtType, MessageType, RoomErrorCode } from "loro-protocol";
import type { Caller, Client } from "./interference-client.ts";
import type { View } from "./interference-tenant.ts";
import { Raw } from "./raw.ts";

const PRESENCE = CrdtType.LoroEphemeralStore;

/** After a refusal, the gateway suggests a rejoin by its clock. Any other cause of a rejoin has its own text frame. */
function isCompared(frame: any) {
  const suggestsRejoin = frame.type === MessageType.RoomError && frame.code === RoomErrorCode.RejoinSuggested;
  return frame.type !== "pong" && !suggestsRejoin;
}

export class RecordedSocket {
  private recorded = 0;

  private constructor(
    private client: Client,
    private name: string,
    readonly raw: Raw,
  ) {}

  /** Opens `/sync`, and sends the token in a text frame. */
  static async open(client: Client, caller: Caller, what: string) {
    const raw = await Raw.connect(client.gateway);
    raw.socket.send(JSON.stringify({ type: "auth", token: caller.token }));
    await raw.next("auth_ok");
    return new RecordedSocket(client, `${caller.name}: socket on ${what}`, raw);
  }

  /** Opens `/ws/{docId}`, and sends the token in a header. */
  static async openForDocument(client: Client, { caller, name, things }: View) {
    const headers = { authorization: `Bearer ${caller.token}` };
    const raw = await Raw.connect(client.gateway, { path: `/ws/${things.document}`, headers });
    return new RecordedSocket(client, `${caller.name}: document socket on ${name}`, raw);
  }

  /** Records the frames that have arrived since the last time. */
  async record(what: string) {
    await this.raw.settle();
    const frames = this.raw.frames.all.slice(this.recorded);
    this.recorded += frames.length;
    const shown = frames.filter(isCompared).map((frame) => this.decode(frame));
    this.client.transcript.record(`${this.name}, ${what}`, shown);
    await this.client.beforeCall();
  }

  async close() {
    this.raw.socket.close();
    await this.raw.next("closed");
  }

  /** The bytes of updates and versions hold random peer IDs, so this shows what they mean. */
  private decode({ updates, version, extra, ...frame }: any) {
    if (extra) frame.extra = new TextDecoder().decode(extra);
    if (version) frame.hasHistory = version.length > 1;
    if (updates && frame.crdt === PRESENCE) frame.presence = readPresence(updates);
    if (updates && frame.crdt === CrdtType.Loro) {
      const doc = this.raw.doc(frame.roomId);
      frame.ops = doc.opCount();
      frame.roots = Object.keys(doc.getShallowValue()).sort();
      frame.text = this.raw.text(frame.roomId);
    }
    return frame;
  }
}

function readPresence(updates: Uint8Array[]) {
  const store = new EphemeralStore(600_000);
  for (const update of updates) store.apply(update);
  const states = Object.entries(store.getAllStates()).sort();
  store.destroy();
  return states;
}

export function presenceUpdate(key: string) {
  const store = new EphemeralStore(600_000);
  store.set(key, { line: 1 });
  const update = store.encodeAll();
  store.destroy();
  return update;
}

function contentUpdate() {
  const doc = new LoroDoc();
  doc.getMap("notes").set("seen", true);
  return doc.export({ mode: "update" });
}

/** For each kind of binary frame, a way to send one. The order is one in which each can succeed. */
function frameSenders(raw: Raw, crdt: CrdtType, roomId: string) {
  const send = (type: number, fields = {}) => raw.send({ type, crdt, roomId, ...fields });
  const newUpdate = () => (crdt === PRESENCE ? presenceUpdate("cursor") : contentUpdate());
  const fragment = newUpdate();
  const fragmentedBatch = raw.batchId();
  return {
    JoinRequest: () => raw.join(roomId, "", { crdt }),
    DocUpdate: () => {
      const batchId = raw.batchId();
      send(MessageType.DocUpdate, { batchId, updates: [newUpdate()] });
      return raw.answer(batchId);
    },
    DocUpdateFragmentHeader: () => {
      const sizes = { fragmentCount: 1, totalSizeBytes: fragment.length };
      send(MessageType.DocUpdateFragmentHeader, { batchId: fragmentedBatch, ...sizes });
    },
    DocUpdateFragment: () => {
      send(MessageType.DocUpdateFragment, { batchId: fragmentedBatch, index: 0, fragment });
      return raw.answer(fragmentedBatch);
    },
    Ack: () => send(MessageType.Ack, { refId: raw.batchId(), status: 0 }),
    JoinResponseOk: () => send(MessageType.JoinResponseOk, { permission: "write", version: new Uint8Array() }),
    JoinError: () => send(MessageType.JoinError, { code: 0, message: "an error" }),
    RoomError: () => send(MessageType.RoomError, { code: RoomErrorCode.Unknown, message: "an error" }),
    Leave: () => send(MessageType.Leave),
  };
}

async function sendEveryFrame(socket: RecordedSocket, crdt: CrdtType, room: string, what: string) {
  const senders = frameSenders(socket.raw, crdt, room);
  assert.deepEqual(Object.keys(senders).sort(), Object.keys(MessageType).sort());
  for (const send of Object.values(senders)) {
    await send();
    await socket.raw.settle();
  }
  await socket.record(`every frame to ${what}`);
}

/** The rooms of the tier's content, its comments and a suggestion. */
export async function useRooms(client: Client, view: View) {
  const room = `${view.things.document}/${view.things.tier}`;
  const socket = await RecordedSocket.open(client, view.caller, view.name);
  await sendEveryFrame(socket, CrdtType.Loro, room, "the content");
  await sendEveryFrame(socket, CrdtType.Loro, `${room}/comments`, "the comments");
  await sendEveryFrame(socket, CrdtType.Loro, `${room}/suggestions/${view.things.author}`, "a suggestion");
  socket.raw.socket.send("pong");
  socket.raw.socket.send("not a frame");
  await socket.record("text frames");
  await socket.close();
}

/** The gateway writes the audit rows of presence by its clock, so read the log before this and not after. */
export async function usePresence(client: Client, view: View) {
  const socket = await RecordedSocket.openForDocument(client, view);
  await sendEveryFrame(socket, PRESENCE, `${view.things.document}/${view.things.tier}`, "presence");
  await socket.close();
}
