// A client that sends exactly the frames a test asks for, and keeps every byte it receives.

import assert from "node:assert/strict";
import { once } from "node:events";
import { LoroDoc } from "loro-crdt";
import { CrdtType, decode, encode, MessageType } from "loro-protocol";
import { WebSocket } from "ws";
import { Events } from "./events.ts";
import type { Gateway } from "./gateway.ts";

/** Appends to the text of `doc`, and returns the update that says so. */
export function append(doc: LoroDoc, text: string) {
  const from = doc.oplogVersion();
  doc.getText("text").insert(doc.getText("text").length, text);
  doc.commit();
  return doc.export({ mode: "update", from });
}

export class Raw {
  readonly frames = new Events<any>();
  readonly bytes: Buffer[] = [];
  private docs = new Map<string, LoroDoc>();
  private batches = 0;

  private constructor(readonly socket: WebSocket) {
    socket.on("error", () => {});
    socket.on("close", (code, reason) => this.frames.push({ type: "closed", code, reason: String(reason) }));
    socket.on("message", (data: Buffer, isBinary) => {
      this.bytes.push(data);
      const text = isBinary ? "" : String(data);
      const frame = isBinary ? decode(new Uint8Array(data)) : text === "pong" ? { type: text } : JSON.parse(text);
      if (frame.type === MessageType.DocUpdate && frame.crdt === CrdtType.Loro)
        this.doc(frame.roomId).importBatch(frame.updates);
      this.frames.push(frame);
    });
  }

  static async connect(gateway: Gateway, { path = "/sync", protocols = [] as string[], headers = {}, ca = "" } = {}) {
    const url = `${ca ? "wss" : "ws"}://${gateway.address}${path}`;
    const raw = new Raw(new WebSocket(url, protocols, { headers, ca }));
    gateway.onEnd(() => raw.socket.terminate());
    await once(raw.socket, "open");
    return raw;
  }

  static async joined(gateway: Gateway, room: string, token: string) {
    const raw = await Raw.connect(gateway);
    const answer = await raw.join(room, token);
    assert.equal(answer.type, MessageType.JoinResponseOk, answer.message);
    await raw.settle();
    return raw;
  }

  doc(room: string) {
    if (!this.docs.has(room)) this.docs.set(room, new LoroDoc());
    return this.docs.get(room) as LoroDoc;
  }

  text(room: string) {
    return this.doc(room).getText("text").toString();
  }

  send(message: object) {
    this.socket.send(encode({ crdt: CrdtType.Loro, ...message } as any));
  }

  join(roomId: string, token = "", fields = {}) {
    const version = this.doc(roomId).oplogVersion().encode();
    this.send({ type: MessageType.JoinRequest, roomId, auth: new TextEncoder().encode(token), version, ...fields });
    const answers = [MessageType.JoinResponseOk, MessageType.JoinError];
    return this.frames.next((frame) => frame.roomId === roomId && answers.includes(frame.type));
  }

  batchId() {
    return `0x${(++this.batches).toString(16).padStart(16, "0")}`;
  }

  /** The Ack's status, with the fields of the `error` frame if one came. */
  async answer(batchId: string) {
    const { status } = await this.frames.next((frame) => frame.refId === batchId);
    return { status, ...(status === 0 ? {} : await this.frames.next((frame) => frame.frameId === batchId)) };
  }

  update(roomId: string, ...updates: Uint8Array[]) {
    const batchId = this.batchId();
    this.send({ type: MessageType.DocUpdate, roomId, updates, batchId });
    return this.answer(batchId);
  }

  /** Sends what `change` does to the room's document. */
  edit(room: string, change: (doc: LoroDoc) => unknown) {
    const [doc, from] = [this.doc(room), this.doc(room).oplogVersion()];
    change(doc);
    doc.commit();
    return this.update(room, doc.export({ mode: "update", from }));
  }

  type(room: string, text: string) {
    return this.update(room, append(this.doc(room), text));
  }

  next(type: string | number) {
    return this.frames.next((frame) => frame.type === type);
  }

  count(type: string | number) {
    return this.frames.all.filter((frame) => frame.type === type).length;
  }

  /** Returns once everything that the gateway had queued for this socket has arrived. */
  async settle() {
    this.socket.send("ping");
    await this.frames.until(() => this.count("closed") || this.count("pong") > this.pongs);
    this.pongs++;
  }
  private pongs = 0;
}
