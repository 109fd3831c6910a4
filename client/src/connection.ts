import { type CrdtType, type HexString, MessageType, tryDecode } from "loro-protocol";
import { LoroWebsocketClient } from "loro-websocket";
import type { Refusal } from "./error.js";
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
}

/** What one room wants to hear, beyond what the stock client tells its adaptor. */
export interface Listener {
  /** `refusal` is there unless the updates were stored. */
  acked(updates: Uint8Array[], refusal?: Refusal): void;
  /** A RoomError or a JoinError, with the text frame that explains it. */
  interrupted(notice: Notice): void;
  noticed(notice: Notice): void;
}

/** These say which room they are about but not its type, which the binary frame after them has. */
const PRECEDE_A_FRAME = ["error", "scope-changed", "revoked"];
const AUTH_FAILED = 4001;
const GOING_AWAY = 1001;

/** The stock client, which also passes on acks and text frames. */
export class Connection extends LoroWebsocketClient {
  readonly listeners = new Map<string, Listener>();
  /** Hears the text frames that are about a document, and not about a room that is joined. */
  onDocumentNotice = (_notice: Notice): void => {};
  /** From the loss of a socket, or a failure to open one, until one is open. */
  isOffline = false;
  readonly #explanations = new Map<string, Notice>();
  #answered: Uint8Array[] = [];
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
    this.#stopFollowingPurpose = session.on("purpose", () => this.#sendPurpose());
    this.onStatusChange((status) => {
      if (status === "connecting") return;
      this.isOffline = status === "disconnected";
      setTimeout(changed);
      if (status !== "connected") return;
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

  /** It calls this for each Ack, just before our own listener hears the same frame. */
  override consumeSentBatch(refId: HexString): { roomKey: string; updates: Uint8Array[] } | undefined {
    const sent = super.consumeSentBatch(refId);
    this.#answered = sent?.updates ?? [];
    return sent;
  }

  #sendPurpose(): void {
    if (this.getStatus() === "connected")
      this.socket.send(JSON.stringify({ type: "purpose", purpose: this.session.purpose ?? null }));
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
    if (
      frame?.type !== MessageType.Ack &&
      frame?.type !== MessageType.RoomError &&
      frame?.type !== MessageType.JoinError
    )
      return;
    const [listener, notice, updates] = [
      this.#listener(frame.crdt, frame.roomId),
      this.#explanations.get(frame.roomId),
      this.#answered,
    ];
    this.#explanations.delete(frame.roomId);
    this.#answered = [];
    if (frame.type !== MessageType.Ack) listener?.interrupted(notice ?? { type: "rejoin" });
    else
      listener?.acked(
        updates,
        frame.status === 0 ? undefined : { reason: "unavailable", message: "the edit was not stored", ...notice },
      );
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
  socket.close = (code, reason) => {
    if (code !== GOING_AWAY) return close(code, reason);
    // The ping is waiting behind a large edit.
    if (reason === "ping_timeout" && socket.bufferedAmount > 0) return;
    if (socket.terminate) return socket.terminate();
    close(1000, reason);
    socket.dispatchEvent(new Event("close"));
  };
}
