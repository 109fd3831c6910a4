/** What a socket may send, as the answer to a join states it. */
export interface Limits {
  updatesPerSecond: number;
  bytesPerSecond: number;
  maxUpdateBytes: number;
  burstSeconds: number;
}

/** Those of the rate class `standard`, for a gateway that states none. */
export const STANDARD_LIMITS: Limits = {
  updatesPerSecond: 30,
  bytesPerSecond: 256 * 1024,
  maxUpdateBytes: 64 * 1024,
  burstSeconds: 5,
};

/** The network bunches frames up, so the client leaves some of the rate and of the burst unused. */
const SHARE_OF_RATE = 0.9;
const SHARE_OF_BURST = 0.5;

/** A room that has something to send. */
export interface Sender {
  hasWaiting(): boolean;
  /** Sends one batch, with as much as fits of what waits, and returns its size. Zero means that it sent nothing. */
  sendNext(maxBytes: number): number;
}

/** Keeps the rooms of one socket within its rate. They send at once while the burst lasts, and then in even turns. */
export class Pacer {
  limits = STANDARD_LIMITS;
  readonly #queue = new Set<Sender>();
  /** When each budget will be whole again. */
  #updatesPaidAt = 0;
  #bytesPaidAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** Gives `sender` turns until nothing of it waits. */
  request(sender: Sender): void {
    this.#queue.add(sender);
    if (this.#timer === undefined) this.#run();
  }

  /** Sends what waits in one room, or in all, without regard to the rate. */
  flush(only?: Sender): void {
    for (const sender of only ? [only] : this.#queue) {
      while (sender.hasWaiting()) this.#giveTurn(sender);
    }
  }

  /** For when the socket is gone. The next one has a budget of its own. */
  reset(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#queue.clear();
    this.#updatesPaidAt = 0;
    this.#bytesPaidAt = 0;
  }

  #run(): void {
    this.#timer = undefined;
    // A sender that is added again comes up again, after the others.
    for (const sender of this.#queue) {
      const burstMs = 1000 * this.limits.burstSeconds * SHARE_OF_BURST;
      const waitMs = Math.max(this.#updatesPaidAt, this.#bytesPaidAt) - burstMs - performance.now();
      if (waitMs > 0) {
        this.#timer = setTimeout(() => this.#run(), waitMs);
        return;
      }
      this.#queue.delete(sender);
      if (sender.hasWaiting()) this.#giveTurn(sender);
      if (sender.hasWaiting()) this.#queue.add(sender);
    }
  }

  #giveTurn(sender: Sender): void {
    const { updatesPerSecond, bytesPerSecond, maxUpdateBytes } = this.limits;
    const bytes = sender.sendNext(maxUpdateBytes);
    if (bytes === 0) return;
    const now = performance.now();
    this.#updatesPaidAt = Math.max(now, this.#updatesPaidAt) + 1000 / (updatesPerSecond * SHARE_OF_RATE);
    this.#bytesPaidAt = Math.max(now, this.#bytesPaidAt) + (1000 * bytes) / (bytesPerSecond * SHARE_OF_RATE);
  }
}
