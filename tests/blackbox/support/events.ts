// Lets a test wait for something to happen, without sleeping.

const PATIENCE_MS = 60_000;

export class Events<T> {
  readonly all: T[] = [];
  private taken = new Set<number>();
  private firstUntaken = 0;
  private watchers = new Set<() => void>();

  push(event: T) {
    this.all.push(event);
    for (const watcher of this.watchers) watcher();
  }

  /** Resolves once `holds` does; it is asked again after each event. */
  until(holds: () => unknown, what = String(holds)): Promise<void> {
    if (holds()) return Promise.resolve();
    const timedOut = new Error(`never happened: ${what}`);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(timedOut), PATIENCE_MS);
      const watcher = () => {
        if (!holds()) return;
        clearTimeout(timer);
        this.watchers.delete(watcher);
        resolve();
      };
      this.watchers.add(watcher);
    });
  }

  /** The first matching event that no earlier call has returned. */
  async next(matches: (event: T) => unknown): Promise<T> {
    let at = this.firstUntaken;
    await this.until(() => {
      while (at < this.all.length && (this.taken.has(at) || !matches(this.all[at]))) at++;
      return at < this.all.length && this.taken.add(at);
    }, String(matches));
    while (this.taken.has(this.firstUntaken)) this.firstUntaken++;
    return this.all[at];
  }
}

/** A seeded source of whole numbers below `bound`. */
export function seeded(seed: number) {
  let state = seed;
  return (bound: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

/** For what the gateway does by its clock and announces to nobody. */
export async function eventually(holds: () => unknown) {
  for (const end = Date.now() + PATIENCE_MS; !(await holds()); ) {
    if (Date.now() > end) throw new Error(`never happened: ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
}
