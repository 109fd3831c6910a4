import type { Refusal } from "../error.js";
import type { Refused } from "../ledger.js";
import { Database, resultOf } from "./database.js";
import { RoomStore } from "./room-store.js";

/** Stored edits that the gateway will never have. */
export interface RefusedInStorage extends Refused {
  document: string;
  /** Such as `doc:plan/public`. */
  room: string;
}

/** Where storage sends what the application should hear. */
export interface Reports {
  refused(edits: RefusedInStorage): void;
  failed(error: unknown): void;
}

export interface DocumentRecord {
  id: string;
  /** The readable ones, in order. */
  tiers: string[];
  /** When the gateway last said so. */
  checkedAt: number;
}

const LAYOUT = { documents: "id", rooms: "room", updates: ["room", "kind", "id"] };

/** All that one user has stored from one gateway. A failure is reported and never thrown, so editing goes on without it. */
export class UserStore {
  readonly #database: Database;
  readonly #reported = new Set<string>();
  #isLoggingOut = false;

  constructor(
    name: string,
    readonly reports: Reports,
  ) {
    this.#database = new Database(name, LAYOUT);
  }

  get isCleared(): boolean {
    return this.#database.isDeleted;
  }

  room(id: string): RoomStore {
    return new RoomStore(this, id);
  }

  async documents(): Promise<DocumentRecord[]> {
    return (await this.transact((transaction) => resultOf(transaction.objectStore("documents").getAll()))) ?? [];
  }

  /** Those of a document's tiers that have a copy. */
  async tiersOf(id: string): Promise<string[]> {
    const record: DocumentRecord | undefined = await this.transact((transaction) =>
      resultOf(transaction.objectStore("documents").get(id)),
    );
    const rooms = await this.#rooms();
    return record?.tiers.filter((tier) => rooms.includes(`${id}/${tier}`)) ?? [];
  }

  /** Notes which tiers of a document the caller may read, and discards the copies of all others. */
  async keepOnly(id: string, tiers: string[], cause: Refusal): Promise<void> {
    await this.#discard(cause, ([document, tier = ""]) => document === id && !tiers.includes(tier));
    await this.transact((transaction) => {
      const documents = transaction.objectStore("documents");
      if (tiers.length === 0) documents.delete(id);
      else documents.put({ id, tiers, checkedAt: Date.now() } satisfies DocumentRecord);
    });
  }

  /** Discards the copies of one tier and of its fork. */
  async discardTier(id: string, tier: string, cause: Refusal): Promise<void> {
    await this.#discard(cause, (parts) => parts[0] === id && parts[1] === tier);
    await this.transact(async (transaction) => {
      const documents = transaction.objectStore("documents");
      const record: DocumentRecord | undefined = await resultOf(documents.get(id));
      const tiers = record?.tiers.filter((name) => name !== tier) ?? [];
      if (tiers.length === 0) documents.delete(id);
      else documents.put({ ...record, tiers });
    });
  }

  /** Deletes everything, for every tab. */
  async clear(cause: Refusal): Promise<void> {
    if (this.isCleared) return;
    // Rooms that this logout has ended may still write, and find nothing to write to.
    this.#isLoggingOut = true;
    await this.#discard(cause, () => true);
    await this.#database.delete().catch((error) => this.reports.failed(error));
  }

  /** Resolves to undefined if it fails. Each kind of failure is reported once. */
  async transact<T>(work: (transaction: IDBTransaction) => T | Promise<T>): Promise<T | undefined> {
    try {
      return await this.#database.transact("readwrite", work);
    } catch (error) {
      if (!this.#reported.has(String(error)) && !this.#isLoggingOut) this.reports.failed(error);
      this.#reported.add(String(error));
      return undefined;
    }
  }

  async #discard(cause: Refusal, matches: (parts: string[]) => boolean): Promise<void> {
    const rooms = (await this.#rooms()).filter((room) => matches(room.split("/")));
    await Promise.all(rooms.map((room) => this.room(room).discard(cause)));
  }

  async #rooms(): Promise<string[]> {
    const keys = await this.transact((transaction) => resultOf(transaction.objectStore("rooms").getAllKeys()));
    return (keys ?? []).map(String);
  }
}
