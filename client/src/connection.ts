import { CrdtType, type HexString, MessageType, tryDecode } from "loro-protocol";
import { LoroWebsocketClient } from "loro-websocket";
import type { Refusal } from "./error.js";
import { framesOf } from "./sending/frames.js";
import { Pacer } from "./sending/pacer.js";
import type { Session } from "./session.js";

/** A text frame of the gateway. */
export interface Notice extends Partial<Refusal> {
  type: string;
  room?: string | null;
  document?: string;
  tiers?: string[];
  actions?: string[];
  nodes?: string[];
  subject?: string;
  keys?: string[];
  name?: string;
  /** The refusal is not final. The gateway waits for other people's ops, and then asks for a rejoin. */
  waiting?: boolean;
}

/** Hears the answer to a batch. `refusal` is there unless the batch was stored. */
export type Answered = (refusal?: Refusal & Notice) => void;

/** What one room wants to hear, beyond what the stock client tells its adaptor. */
export interface Listener {
  /** A RoomError or a JoinError, with the text frame that explains it. */
  interrupted(notice: Notice): void;
  noticed(notice: Notice): void;
}

/** These say which room they are about but not its type, which the binary frame after them has. */
const PRECEDE_A_FRAME = ["error", "scope-changed", "revoked"];
const NOT_STORED = { type: "error", reason: "unavailable", message: "the edit was not stored" };
const AUTH_FAILED = 4001;
const GOING_AWAY = 1001;
/** A socket that has brought a frame this recently is alive, even if a pong is late. */
const ALIVE_MS = 30_000;

/** The stock client, which also paces what is sent, and passes on acks and text frames. */
export class Connection extends LoroWebsocketClient {
  readonly listeners = new Map<string, Listener>();
  /** Hears the text frames that are about a document, and not about a room that is joined. */
  onDocumentNotice = (_notice: Notice): void => {};
  /** From the loss of a socket, or a failure to open one, until one is open. */
  isOffline = false;
  /** A gateway that states no limits is too old for the frame `peers`, and would call it malformed. */
  knowsPeerClaims = false;
  readonly #explanations = new Map<string, Notice>();
  /** The gateway has one budget for a socket's edits, and one for its presence. */
  readonly #editPacer = new Pacer();
  readonly #presencePacer = new Pacer();
  readonly #unanswered = new Map<HexString, { roomKey: string; answered: Answered }>();
  readonly #stopFollowingPurpose: () => void;

  /** `changed` is called when the socket's state changes, or that of a room on it. */
  constructor(
    readonly session: Session,
    readonly changed: () => void,
  ) {
    if (typeof WebSocket === "undefined")
      throw new TypeError('there is no global WebSocket; in Node.js 20, set it to the class from the package "ws"');
    // No close code is final: proxies send them too. The reason `auth_failed` still is.
    super({
      url: `${session.url.replace(/^http/, "ws")}/sync`,
      reconnect: { initialDelayMs: 200, fatalCloseCodes: [] },
    });
    this.#stopFollowingPurpose = session.on("purpose", () => {
      // Edits that wait were made for the earlier purpose.
      this.#editPacer.flush();
      this.#sendPurpose();
    });
    this.onStatusChange((status) => {
      if (status === "connecting") return;
      this.isOffline = status === "disconnected";
      setTimeout(changed);
      if (status !== "connected") return this.#dropWaiting();
      if (session.purpose !== undefined) this.#sendPurpose();
      this.socket.addEventListener("message", ({ data }) =>
        typeof data === "string" ? this.#receiveText(data) : this.#receive(data),
      );
      this.socket.addEventListener("close", ({ code }) => {
        const notice = { type: "revoked", reason: "auth-failed" };
        if (code !== AUTH_FAILED) return;
        for (const listener of [...this.listeners.values()]) listener.interrupted(notice);
        this.onDocumentNotice(notice);
      });
    });
  }

  /** The stock client leaves this promise unhandled when it reconnects, and rejects it when it is closed. */
  override connect(options?: { resetBackoff?: boolean }): Promise<void> {
    const previous: WebSocket | undefined = this.socket;
    const connected = super.connect(options);
    if (this.socket !== previous) dropAtOnce(this.socket);
    connected.catch(() => {});
    return connected;
  }

  override destroy(): void {
    this.#stopFollowingPurpose();
    super.destroy();
  }

  pacerFor(crdt: CrdtType): Pacer {
    return crdt === CrdtType.Loro ? this.#editPacer : this.#presencePacer;
  }

  /** Returns whether there was a socket to send it on. No answer comes once the room is left. */
  sendBatch(crdt: CrdtType, roomId: string, update: Uint8Array, answered: Answered): boolean {
    if (!this.isOpen) return false;
    const { id, frames } = framesOf(crdt, roomId, update);
    this.#unanswered.set(id, { roomKey: crdt + roomId, answered });
    for (const frame of frames) this.socket.send(frame as Uint8Array<ArrayBuffer>);
    return true;
  }

  claimPeers(room: string, peers: string[]): void {
    if (this.knowsPeerClaims) this.#sendText({ type: "peers", room, peers });
  }

  override cleanupRoom(roomId: string, crdt: CrdtType): void {
    super.cleanupRoom(roomId, crdt);
    for (const [id, { roomKey }] of this.#unanswered) if (roomKey === crdt + roomId) this.#unanswered.delete(id);
  }

  /** The stock client asks this for each Ack, and warns of a batch that it does not know. */
  override consumeSentBatch(): { roomKey: string; updates: Uint8Array[] } {
    return { roomKey: "", updates: [] };
  }

  get isOpen(): boolean {
    return this.getStatus() === "connected" && this.socket.readyState === WebSocket.OPEN;
  }

  #dropWaiting(): void {
    this.#editPacer.reset();
    this.#presencePacer.reset();
  }

  #sendText(frame: object): void {
    if (this.isOpen) this.socket.send(JSON.stringify(frame));
  }

  #sendPurpose(): void {
    this.#sendText({ type: "purpose", purpose: this.session.purpose ?? null });
  }

  #receiveText(text: string): void {
    if (!text.startsWith("{")) return;
    const notice: Notice = JSON.parse(text);
    if (!notice.room || notice.type === "tier-readable") {
      // A gateway that knows no `watch` calls it malformed.
      if (notice.document || notice.reason === "malformed-frame") this.onDocumentNotice(notice);
      return;
    }
    if (PRECEDE_A_FRAME.includes(notice.type) || notice.type === "suggestion-rejected" || notice.type === "reload")
      this.#explanations.set(notice.room, notice);
    if (!PRECEDE_A_FRAME.includes(notice.type))
      this.#listener((notice.type.startsWith("presence") ? "%EPH" : "%LOR") as CrdtType, notice.room)?.noticed(notice);
  }

  #receive(data: ArrayBuffer): void {
    const frame = tryDecode(new Uint8Array(data));
    if (frame?.type === MessageType.DocUpdateFragmentHeader) {
      this.#waitForAllFragments();
    } else if (frame?.type === MessageType.Ack) {
      const notice = this.#takeExplanation(frame.roomId);
      const batch = this.#unanswered.get(frame.refId);
      this.#unanswered.delete(frame.refId);
      batch?.answered(frame.status === 0 ? undefined : { ...NOT_STORED, ...notice });
    } else if (frame?.type === MessageType.RoomError || frame?.type === MessageType.JoinError) {
      const notice = this.#takeExplanation(frame.roomId);
      this.#listener(frame.crdt, frame.roomId)?.interrupted(notice ?? { type: "rejoin" });
    }
  }

  #takeExplanation(room: string): Notice | undefined {
    const notice = this.#explanations.get(room);
    this.#explanations.delete(room);
    return notice;
  }

  /** The stock client drops a batch 10 s after its header, however steadily it arrives. Pings find a dead socket. */
  #waitForAllFragments(): void {
    const batches: Map<string, { timeoutId: ReturnType<typeof setTimeout> }> = Reflect.get(this, "fragmentBatches");
    for (const { timeoutId } of batches.values()) clearTimeout(timeoutId);
  }

  #listener(crdt: CrdtType, room: string): Listener | undefined {
    return this.listeners.get(crdt + room);
  }
}

/**
 * The stock client gives a socket up with the code 1001, when the network goes or pings get no answer. Browsers throw
 * on that code, so it would keep the socket and never report it as open again. Nor would a dead peer answer a close.
 */
function dropAtOnce(socket: WebSocket & { terminate?(): void }): void {
  const close = socket.close.bind(socket);
  let heardAt = -Infinity;
  socket.addEventListener("message", () => {
    heardAt = performance.now();
  });
  socket.close = (code, reason) => {
    if (code !== GOING_AWAY) return close(code, reason);
    // The ping or its answer is waiting behind a large edit.
    if (reason === "ping_timeout" && (socket.bufferedAmount > 0 || performance.now() - heardAt < ALIVE_MS)) return;
    if (socket.terminate) return socket.terminate();
    close(1000, reason);
    socket.dispatchEvent(new Event("close"));
  };
}
