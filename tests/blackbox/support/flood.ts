// Edits one room so fast that a gateway on SQLite appends its commits to the journal.
import assert from "node:assert/strict";
import { LoroDoc } from "loro-crdt";
import { CrdtType, decode, encode, MessageType } from "loro-protocol";
import { eventually } from "./events.ts";
import type { Gateway } from "./gateway.ts";
import { metric } from "./nodes.ts";
import { Raw } from "./raw.ts";

const IN_FLIGHT = 48;
/** Once commits are appended, fewer edits keep it so. That leaves fewer rows to verify. */
const PAUSE_MS = 40;

/** Each edit sets one key of the map `edits`. */
export class Flood {
  /** The keys whose edits were acknowledged, in order. */
  readonly acked: string[] = [];
  private readonly own = new LoroDoc();
  private readonly inFlight = new Map<string, string>();
  private isRunning = true;
  private isPaced = false;
  private isClosed = false;

  private constructor(
    private readonly gateway: Gateway,
    private readonly raw: Raw,
    private readonly room: string,
    mayFail: boolean,
  ) {
    raw.socket.on("close", () => {
      this.isClosed = true;
    });
    raw.socket.removeAllListeners("message");
    raw.socket.on("message", (data: Buffer, isBinary: boolean) => {
      if (!isBinary) return assert.ok(mayFail, String(data));
      const frame = decode(new Uint8Array(data));
      if (frame.type !== MessageType.Ack || frame.status !== 0) return;
      this.acked.push(this.inFlight.get(frame.refId) ?? assert.fail("an ack for no edit"));
      this.inFlight.delete(frame.refId);
      if (this.isPaced) setTimeout(() => this.send(), Math.random() * 2 * PAUSE_MS);
      else this.send();
    });
  }

  /** Returns once commits are being appended. A refused edit fails the test, unless it `mayFail`. */
  static async start(gateway: Gateway, room: string, { mayFail = false } = {}) {
    const { token } = await gateway.holder("write", room.replace(/\/.*/, ""));
    const flood = new Flood(gateway, await Raw.joined(gateway, room, token), room, mayFail);
    for (let n = 0; n < IN_FLIGHT; n++) flood.send();
    gateway.onEnd(() => {
      flood.isRunning = false;
    });
    await flood.untilAppended();
    return flood;
  }

  /** Waits for a few more appends. */
  async untilAppended() {
    const appends = async () => (await metric(this.gateway, "tiergate_journal_appends_total")) || 0;
    const before = await appends();
    this.isPaced = false;
    await eventually(async () => this.isClosed || (await appends()) > before + 2);
    this.isPaced = true;
  }

  async stop() {
    this.isRunning = false;
    await eventually(() => this.isClosed || this.inFlight.size === 0);
  }

  /** Stops the gateway with `signal`, while edits are on their way. */
  async interrupt(signal: string) {
    const status = await this.gateway.stop(signal);
    this.isRunning = false;
    await this.raw.next("closed");
    return status;
  }

  private send() {
    if (!this.isRunning) return;
    const batchId = this.raw.batchId() as `0x${string}`;
    const key = `key-${this.own.peerIdStr}-${Number(batchId)}.`;
    const from = this.own.oplogVersion();
    this.own.getMap("edits").set(key, true);
    this.inFlight.set(batchId, key);
    const updates = [this.own.export({ mode: "update", from })];
    this.raw.socket.send(
      encode({ crdt: CrdtType.Loro, type: MessageType.DocUpdate, roomId: this.room, updates, batchId }),
    );
  }
}
