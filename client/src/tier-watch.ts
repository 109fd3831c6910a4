import type { Connection, Notice } from "./connection.js";

/** A watch that is refused with one of these can succeed later. */
const PASSING = ["rate-limit", "unavailable", "banned"];
const RENEWABLE = ["token-expired", "claims-stale"];
const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 15_000;

/** Hears from the gateway which tiers of a document the caller may read: at each connect, and when one is added. */
export class TierWatch {
  /** The gateway has refused it for good, or is too old to know of watches. */
  isOver = false;
  readonly #waiters = new Set<{ resolve(tiers: string[]): void; reject(error: Error): void }>();
  #token = "";
  #pauseMs = FIRST_PAUSE_MS;
  #retry: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly document: string,
    private readonly heard: (tiers: string[] | undefined) => void,
  ) {
    connection.onDocumentNotice = (notice) => this.#noticed(notice);
    connection.onStatusChange((status) => {
      if (status === "connected") void this.#send();
      if (status === "disconnected") this.#fail();
    });
  }

  /** Asks now. It rejects if the socket is lost first. */
  ask(): Promise<string[]> {
    if (this.isOver) return Promise.resolve([]);
    return new Promise((resolve, reject) => {
      this.#waiters.add({ resolve, reject });
      if (this.connection.getStatus() === "disconnected") this.#fail();
      else void this.#send();
    });
  }

  stop(): void {
    this.isOver = true;
    clearTimeout(this.#retry);
  }

  async #send(): Promise<void> {
    const { connection, document } = this;
    clearTimeout(this.#retry);
    if (this.isOver || connection.getStatus() !== "connected") return;
    try {
      this.#token = await connection.session.token();
    } catch {
      return this.#sendLater();
    }
    if (!this.isOver && connection.getStatus() === "connected")
      connection.socket.send(JSON.stringify({ type: "watch", document, token: this.#token || undefined }));
  }

  #sendLater(atLeastMs = 0): void {
    clearTimeout(this.#retry);
    if (!this.isOver) this.#retry = setTimeout(() => this.#send(), Math.max(this.#pauseMs, atLeastMs));
    this.#pauseMs = Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
  }

  #noticed({ type, tiers = [], reason = "", retryAfter }: Notice): void {
    // The answer has the tiers in their order, which the announcement of one does not.
    if (type === "tier-readable") void this.#send();
    else if (type === "tiers") this.#answer(tiers);
    else if (type !== "error" && type !== "revoked") return;
    else if (PASSING.includes(reason) || (RENEWABLE.includes(reason) && this.connection.session.doubt(this.#token)))
      this.#sendLater(1000 * (retryAfter ?? 0));
    else this.#answer(undefined);
  }

  #answer(tiers: string[] | undefined): void {
    this.#pauseMs = FIRST_PAUSE_MS;
    if (!tiers) this.stop();
    for (const { resolve } of this.#waiters) resolve(tiers ?? []);
    this.#waiters.clear();
    this.heard(tiers);
  }

  #fail(): void {
    for (const { reject } of this.#waiters) reject(new Error(`the socket to ${this.connection.session.url} is closed`));
    this.#waiters.clear();
  }
}
