import { TiergateError } from "../error.js";

/** How long to wait before asking a gateway again that did not answer. */
export const RETRY_MS = 3000;

/** The latest answer, and the error if the latest attempt failed. */
export interface Loaded<T> {
  value?: T;
  error?: Error;
}

/** An answer of the gateway that is fetched again when it may have changed, for as long as anyone listens. */
export class LiveValue<T> {
  current: Loaded<T> = {};
  readonly #listeners = new Set<() => void>();
  #stopWatching: (() => void)[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #running: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;

  /** `watch` arranges for refreshes, and returns the functions that end them. */
  constructor(
    private readonly load: () => Promise<T>,
    private readonly watch: (live: LiveValue<T>) => (() => void)[] = () => [],
  ) {}

  readonly subscribe = (listener: () => void): (() => void) => {
    if (this.#listeners.size === 0) {
      this.#stopWatching = this.watch(this);
      this.refreshWithin(0);
    }
    this.#listeners.add(listener);
    return () => {
      if (!this.#listeners.delete(listener) || this.#listeners.size > 0) return;
      for (const stop of this.#stopWatching) stop();
      clearTimeout(this.#timer);
      this.#timer = undefined;
    };
  };

  /** Resolves once a fetch that began after this call has ended. Never rejects. */
  readonly refresh = (): Promise<void> => {
    this.#queued ??= this.#running.then(() => {
      this.#queued = undefined;
      this.#running = this.#fetch();
      return this.#running;
    });
    return this.#queued;
  };

  /** Many calls in that time make one fetch. */
  refreshWithin(delayMs: number): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      if (this.#listeners.size > 0) this.refresh();
    }, delayMs);
  }

  async #fetch(): Promise<void> {
    try {
      this.current = { value: await this.load() };
    } catch (error) {
      const status = error instanceof TiergateError ? (error.status ?? 500) : 500;
      const isPassing = status === 429 || status >= 500;
      // What may no longer be read is no longer shown.
      this.current = { value: isPassing ? this.current.value : undefined, error: error as Error };
      if (isPassing) setTimeout(() => this.#listeners.size > 0 && this.refresh(), RETRY_MS);
    }
    for (const listener of [...this.#listeners]) listener();
  }
}

/** Makes one value for each owner, so that hooks and editors share their calls. */
export function onePer<Owner extends object, T>(make: (owner: Owner) => T): (owner: Owner) => T {
  const made = new WeakMap<Owner, T>();
  return (owner) => {
    if (!made.has(owner)) made.set(owner, make(owner));
    return made.get(owner) as T;
  };
}
