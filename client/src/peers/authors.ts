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
  /** The peer IDs whose ops are left to their authors. Ops that rest on those wait too. */
  readonly awaited = new Set<PeerID>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `timedOut` is called when the wait is over without the ops. Nothing is awaited then. */
  constructor(private readonly timedOut: () => void) {}

  /** The gateway once had these ops. If it still has earlier ones of a peer, it knows the owner, and does the waiting. */
  noteLost(spans: Span[]): void {
    for (const { id } of spans) if (id.counter === 0 && !this.own.has(id.peer)) this.awaited.add(id.peer);
  }

  /** Notes which ops the gateway has now, of those that the document `holds`. Call it only while joined. */
  review(holds: Counts, stored: Counts): void {
    for (const peer of this.awaited) {
      if (this.own.has(peer) || (stored.get(peer) ?? 0) >= (holds.get(peer) ?? 0)) this.awaited.delete(peer);
    }
    if (this.awaited.size === 0) this.stopClock();
    else this.#timer ??= setTimeout(() => this.#timeOut(), AUTHOR_PATIENCE_MS);
  }

  /** The next `review` starts it from zero. */
  stopClock(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  stopWaiting(): void {
    this.stopClock();
    this.awaited.clear();
  }

  #timeOut(): void {
    this.stopWaiting();
    this.timedOut();
  }
}
