import type { PeerID } from "loro-crdt";
import type { Counts, Span } from "../ops.js";

/** Longer than another client's longest pause between two attempts to connect. */
const AUTHOR_PATIENCE_MS = 20_000;

/**
 * Says whose ops a room holds. A gateway that was restored from a backup has forgotten the newer peer IDs, and would
 * give each to whoever sends it first. So the client leaves other people's lost ops to them, while they may still come.
 */
export class Authors {
  /** The peer IDs under which this user writes. */
  readonly own = new Set<PeerID>();
  /** Other people's peer IDs, which the gateway has forgotten. */
  readonly #awaited = new Set<PeerID>();
  /** Those whose authors did not come in time. */
  readonly #overdue = new Set<PeerID>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `timedOut` is called when the wait is over without the ops. Nothing is awaited then. */
  constructor(private readonly timedOut: () => void) {}

  /** While it waits, only the user's own ops are sent. */
  get isWaiting(): boolean {
    return this.#awaited.size > 0;
  }

  maySend(peer: PeerID): boolean {
    return !this.isWaiting || this.own.has(peer);
  }

  /** The gateway once had these ops. If it still has earlier ones of a peer, it knows the owner, and does the waiting. */
  noteLost(spans: Span[]): void {
    for (const { peer, counter } of spans.map(({ id }) => id)) {
      if (counter === 0 && !this.own.has(peer) && !this.#overdue.has(peer)) this.#awaited.add(peer);
    }
  }

  /** Notes which ops the gateway has now, of those that the document `holds`. Call it only while joined. */
  review(holds: Counts, stored: Counts): void {
    for (const peer of this.#awaited) {
      if (this.own.has(peer) || (stored.get(peer) ?? 0) >= (holds.get(peer) ?? 0)) this.#awaited.delete(peer);
    }
    if (!this.isWaiting) this.stopClock();
    else this.#timer ??= setTimeout(() => this.#timeOut(), AUTHOR_PATIENCE_MS);
  }

  /** The next `review` starts it from zero. */
  stopClock(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  stopWaiting(): void {
    this.stopClock();
    this.#awaited.clear();
  }

  #timeOut(): void {
    for (const peer of this.#awaited) this.#overdue.add(peer);
    this.stopWaiting();
    this.timedOut();
  }
}
