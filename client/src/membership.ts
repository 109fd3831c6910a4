import type { CrdtType, JoinResponseOk } from "loro-protocol";
import type { CrdtDocAdaptor } from "loro-websocket";
import type { Answered, Connection, Listener, Notice } from "./connection.js";
import { Emitter } from "./emitter.js";
import type { Refusal } from "./error.js";
import { type Pacer, STANDARD_LIMITS } from "./sending/pacer.js";

/** A join that is refused with one of these can succeed later. */
const PASSING = ["token-expired", "rate-limit", "unavailable", "banned"];
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 15_000;

export interface MembershipEvents {
  /** What the caller may do here has changed. */
  scope: { actions: string[] };
  /** The caller may no longer read it. Nothing more comes. */
  revoked: Refusal;
}

/** Stays in one room. The stock client gives a room up at its first refused join, even one for an old token. */
export abstract class Membership<Events> extends Emitter<Events & MembershipEvents> {
  /** Such as `read`, `comment` and `write`. Empty until it is joined, and once it is revoked. */
  actions: string[] = [];
  /** The caller, by the name that its comments and suggestions have. */
  author = "";
  isClosed = false;
  /** @internal Why access has ended, if it has. */
  revokedBecause: Refusal | undefined;
  protected isJoined = false;
  protected readonly pacer: Pacer;
  #token = "";
  #attempt = 0;
  #pauseMs = FIRST_PAUSE_MS;
  #retry: ReturnType<typeof setTimeout> | undefined;

  protected constructor(
    protected readonly connection: Connection,
    private readonly crdt: CrdtType,
    readonly roomId: string,
  ) {
    super();
    this.pacer = connection.pacerFor(crdt);
  }

  protected abstract version(): Uint8Array;
  protected abstract joined(response: JoinResponseOk): void;
  protected abstract receive(updates: Uint8Array[]): void;
  protected abstract noticed(notice: Notice): void;
  /** The room was left, or its socket was lost. */
  protected left(): void {}
  /** Just before `revoked` is emitted. */
  protected ended(_refusal: Refusal): void {}

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.#leave();
    this.connection.listeners.delete(this.crdt + this.roomId);
  }

  /** @internal Closes it because access has ended. */
  revoke({ reason, message, decisionId }: Refusal): void {
    if (this.isClosed) return;
    this.revokedBecause = { reason, message, decisionId };
    this.close();
    this.#setActions([]);
    this.ended({ reason, message, decisionId });
    (this as Membership<unknown>).emit("revoked", { reason, message, decisionId });
  }

  /** Returns whether the batch went out. */
  protected send(update: Uint8Array, answered: Answered): boolean {
    return this.isJoined && this.connection.sendBatch(this.crdt, this.roomId, update, answered);
  }

  /** Joins anew, after a pause that grows until a join succeeds. */
  protected rejoin(atLeastMs = 0): void {
    this.#leave();
    if (!this.isClosed) this.#retry = setTimeout(() => this.join(), Math.max(this.#pauseMs, atLeastMs));
    this.#pauseMs = Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
  }

  /** The stock client would queue a join while there is no socket, and send it with a stale token and version. */
  protected join(): void {
    const listener: Listener = {
      interrupted: (notice) => this.#interrupted(notice),
      noticed: (notice) => this.noticed(notice),
    };
    this.connection.listeners.set(this.crdt + this.roomId, listener);
    let hasAsked = false;
    this.#stopWatching = this.connection.onStatusChange((status) => {
      if (status === "connected" && !hasAsked) {
        hasAsked = true;
        this.#ask();
      } else if (status === "disconnected" && hasAsked) {
        hasAsked = false;
        this.#forget();
      }
    });
  }

  #ask(): void {
    const { connection, roomId } = this;
    const attempt = this.#attempt;
    // The stock client may hand over the first updates before the answer that they came after.
    const early: Uint8Array[] = [];
    const crdtAdaptor: CrdtDocAdaptor = {
      crdtType: this.crdt,
      setCtx: () => {},
      getVersion: () => this.version(),
      handleJoinOk: async (response) => {
        if (attempt !== this.#attempt) return;
        this.#pauseMs = FIRST_PAUSE_MS;
        const {
          actions = ["read"],
          author = "",
          limits,
        } = JSON.parse(new TextDecoder().decode(response.extra) || "{}");
        this.pacer.limits = { ...STANDARD_LIMITS, ...limits };
        this.connection.knowsPeerClaims = limits !== undefined;
        this.isJoined = true;
        this.author = author;
        this.#setActions(actions);
        this.joined(response);
        if (early.length > 0 && attempt === this.#attempt) this.receive(early.splice(0));
      },
      applyUpdate: (updates) => (this.isJoined ? this.receive(updates) : void early.push(...updates)),
      waitForReachingServerVersion: async () => {},
      cmpVersion: () => undefined,
      destroy: () => {},
    };
    const auth = async () => {
      const token = await connection.session.token().catch(() => undefined);
      // Without a token the join would be anonymous, and its refusal would look like the end of access.
      if (token === undefined && attempt === this.#attempt) this.rejoin();
      // An attempt that was given up must neither join nor fail, since a failure would clean up its successor.
      // On a socket that is closing, the stock client would queue the join, and send it beside the next socket's.
      if (token === undefined || attempt !== this.#attempt || !connection.isOpen) return new Promise<never>(() => {});
      this.#token = token;
      return new TextEncoder().encode(token);
    };
    // A refusal comes to `interrupted`.
    connection.join({ roomId, crdtAdaptor, auth }).catch(() => {});
  }

  #stopWatching = (): void => {};

  #leave(): void {
    clearTimeout(this.#retry);
    this.#stopWatching();
    if (this.connection.getStatus() === "connected") this.connection.sendLeave(this.crdt, this.roomId);
    this.#forget();
  }

  #forget(): void {
    this.#attempt++;
    this.isJoined = false;
    this.connection.cleanupRoom(this.roomId, this.crdt);
    this.left();
  }

  #interrupted(notice: Notice): void {
    const { type, reason = "revoked", actions, retryAfter } = notice;
    if (type === "scope-changed") this.#setActions(actions ?? []);
    if (reason === "token-expired" && !this.connection.session.doubt(this.#token)) this.#revoke(notice);
    else if (type === "error" && PASSING.includes(reason)) this.rejoin(1000 * (retryAfter ?? 0));
    else if (type === "error" && reason === "rolled-back") this.noticed({ type: "reload", reason });
    else if (type === "error" || type === "revoked") this.#revoke(notice);
    // Otherwise the stock client rejoins by itself, unless that request found it between two joins.
    else if (!this.isJoined) this.rejoin();
  }

  #revoke({ reason = "revoked", message = "access to this room has ended", decisionId }: Notice): void {
    this.revoke({ reason, message, decisionId });
  }

  #setActions(actions: string[]): void {
    if (String(actions) === String(this.actions)) return;
    this.actions = actions;
    (this as Membership<unknown>).emit("scope", { actions });
  }
}
