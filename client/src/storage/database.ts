/** The object stores of a database, each with the path of its key. */
export type Layout = Record<string, string | string[]>;

/** One IndexedDB database. It opens at its first use, and stays closed once any tab has deleted it. */
export class Database {
  isDeleted = false;
  #opened: Promise<IDBDatabase> | undefined;

  constructor(
    private readonly name: string,
    private readonly layout: Layout,
  ) {}

  /**
   * Runs `work` in one transaction, and resolves once that is on disk. Transactions run in the order of these calls.
   * `work` may wait for its own requests, and for nothing else.
   */
  async transact<T>(mode: IDBTransactionMode, work: (transaction: IDBTransaction) => T | Promise<T>): Promise<T> {
    const database = await this.#open();
    if (this.isDeleted) throw new Error("the stored documents were cleared by a logout");
    const transaction = database.transaction(Object.keys(this.layout), mode);
    const done = new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error ?? new Error("the browser gave up a write to IndexedDB"));
    });
    // If `work` fails, that is the error to give.
    done.catch(() => {});
    try {
      const outcome = work(transaction);
      // Left to itself, a transaction waits for the page to hear every answer, and a reload would cancel it.
      if (!(outcome instanceof Promise)) transaction.commit();
      return (await Promise.all([outcome, done]))[0];
    } catch (error) {
      abort(transaction);
      throw error;
    }
  }

  async delete(): Promise<void> {
    // A tab that is frozen can delay the deletion, but not this.
    await this.transact("readwrite", (transaction) => {
      for (const store of Object.keys(this.layout)) transaction.objectStore(store).clear();
    });
    const request = indexedDB.deleteDatabase(this.name);
    this.isDeleted = true;
    await Promise.race([resultOf(request), new Promise((resolve) => request.addEventListener("blocked", resolve))]);
  }

  #open(): Promise<IDBDatabase> {
    this.#opened ??= new Promise<IDBDatabase>((resolve) => {
      const request = indexedDB.open(this.name, 1);
      request.onupgradeneeded = () => {
        for (const [store, keyPath] of Object.entries(this.layout))
          request.result.createObjectStore(store, { keyPath });
      };
      resolve(resultOf(request));
    }).then((database) => {
      const close = () => {
        this.isDeleted = true;
        database.close();
      };
      database.onversionchange = close;
      database.onclose = close;
      return database;
    });
    return this.#opened;
  }
}

/** So that a removal does not stand without the addition that was to follow it. */
function abort(transaction: IDBTransaction): void {
  try {
    transaction.abort();
  } catch {
    // It has ended already.
  }
}

export function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/** Every key that is a list and begins with these parts. */
export function keysUnder(...parts: string[]): IDBKeyRange {
  return IDBKeyRange.bound(parts, [...parts, []]);
}
