import { LoroDoc, type PeerID } from "loro-crdt";
import type { Refusal } from "../error.js";
import type { Refused } from "../ledger.js";
import { type Counts, countsOf, spansBeyond, textBeyond } from "../ops.js";
import { keysUnder, resultOf } from "./database.js";
import type { UserStore } from "./user-store.js";

/** After this many updates from the gateway, they are merged into one snapshot. */
const COMPACT_AFTER = 500;

/** What the gateway last said of the caller in a room. */
export interface RoomRecord {
  room: string;
  author: string;
  actions: string[];
  /** The peer IDs under which the user has written, in any tab. */
  peers?: PeerID[];
}

/** A room as it was stored. */
export interface RoomCopy extends RoomRecord {
  doc: LoroDoc;
  /** The ops of `doc` that the gateway had. */
  saved: Counts;
}

interface UpdateRecord {
  room: string;
  kind: "saved" | "unsent";
  id: string;
  bytes: Uint8Array;
}

/**
 * One room's copy, as a set of Loro updates. A tab adds its own, and removes only those unsent ones that it has taken
 * into its document, so tabs do not overwrite one another.
 */
export class RoomStore {
  /** The IDs of the unsent updates that are in this tab's document. */
  readonly #taken = new Set<string>();
  #additions = 0;

  constructor(
    private readonly owner: UserStore,
    private readonly room: string,
  ) {}

  /** Undefined if there is no copy, or it cannot be read. */
  load(): Promise<RoomCopy | undefined> {
    return this.owner.transact(async (transaction) => {
      const record: RoomRecord | undefined = await resultOf(transaction.objectStore("rooms").get(this.room));
      const saved = await this.#read(transaction, "saved");
      if (!record || saved.length === 0) return undefined;
      const doc = merged(saved);
      const counts = countsOf(doc);
      doc.importBatch(this.#take(await this.#read(transaction, "unsent")));
      return { ...record, doc, saved: counts };
    });
  }

  /** The unsent updates that other tabs have added. The caller must import them. */
  async takeUnsent(): Promise<Uint8Array[]> {
    const records = await this.owner.transact((transaction) => this.#read(transaction, "unsent"));
    return this.#take((records ?? []).filter(({ id }) => !this.#taken.has(id)));
  }

  async hasUnsent(): Promise<boolean> {
    return Boolean((await this.owner.transact((transaction) => this.#read(transaction, "unsent")))?.length);
  }

  /** Adds `peers` to those that are stored, and resolves to all of them. */
  async describe(author: string, actions: string[], peers: PeerID[]): Promise<PeerID[]> {
    const stored = await this.owner.transact(async (transaction) => {
      const rooms = transaction.objectStore("rooms");
      const before: RoomRecord | undefined = await resultOf(rooms.get(this.room));
      const all = [...new Set([...(before?.peers ?? []), ...peers])];
      rooms.put({ room: this.room, author, actions, peers: all } satisfies RoomRecord);
      return all;
    });
    return stored ?? [];
  }

  addUnsent(bytes: Uint8Array): void {
    const record = this.#record("unsent", bytes);
    this.#taken.add(record.id);
    this.#write([], [record]);
  }

  addSaved(updates: Uint8Array[]): void {
    this.#write(
      [],
      updates.map((bytes) => this.#record("saved", bytes)),
    );
    this.#additions += updates.length;
    if (this.#additions >= COMPACT_AFTER) this.#compact();
  }

  /** For when the gateway has stored or refused all that this tab has. */
  dropUnsent(): void {
    this.#write(this.#release(), []);
  }

  /** Puts the gateway's snapshot in the place of all that came from it before, and `unsent` in the place of this tab's. */
  replace(snapshot: Uint8Array, unsent?: Uint8Array): void {
    const removed = [keysUnder(this.room, "saved"), ...this.#release()];
    const kept = unsent ? [this.#record("unsent", unsent)] : [];
    for (const { id } of kept) this.#taken.add(id);
    this.#write(removed, [this.#record("saved", snapshot), ...kept]);
    this.#additions = 0;
  }

  /** Deletes the copy, and first reports any unsent edits that this tab has not reported itself. */
  async discard({ reason, message, decisionId }: Refusal): Promise<void> {
    this.dropUnsent();
    const [saved = [], unsent = []] =
      (await this.owner.transact((transaction) => {
        const records = Promise.all([this.#read(transaction, "saved"), this.#read(transaction, "unsent")]);
        transaction.objectStore("rooms").delete(this.room);
        transaction.objectStore("updates").delete(keysUnder(this.room));
        return records;
      })) ?? [];
    if (unsent.length === 0) return;
    try {
      const doc = merged(saved);
      const counts = countsOf(doc);
      doc.importBatch(unsent.map(({ bytes }) => bytes));
      if (spansBeyond(countsOf(doc), counts).length > 0)
        this.report({ reason, message, decisionId, text: textBeyond(doc, counts), doc });
    } catch (error) {
      this.owner.reports.failed(error);
    }
  }

  /** Tells the application of edits that no listener on a room has heard of. */
  report(refused: Refused): void {
    this.owner.reports.refused({ ...refused, room: this.room, document: this.room.split("/")[0] ?? "" });
  }

  #compact(): void {
    this.#additions = 0;
    void this.owner.transact(async (transaction) => {
      const doc = merged(await this.#read(transaction, "saved"));
      const updates = transaction.objectStore("updates");
      updates.delete(keysUnder(this.room, "saved"));
      updates.put(this.#record("saved", doc.export({ mode: "snapshot" })));
      doc.free();
    });
  }

  #read(transaction: IDBTransaction, kind: UpdateRecord["kind"]): Promise<UpdateRecord[]> {
    return resultOf(transaction.objectStore("updates").getAll(keysUnder(this.room, kind)));
  }

  #write(removed: (IDBValidKey | IDBKeyRange)[], added: UpdateRecord[]): void {
    if (removed.length + added.length === 0) return;
    void this.owner.transact((transaction) => {
      const updates = transaction.objectStore("updates");
      for (const key of removed) updates.delete(key);
      for (const record of added) updates.put(record);
    });
  }

  #record(kind: UpdateRecord["kind"], bytes: Uint8Array): UpdateRecord {
    // IndexedDB would store the whole buffer that a view is part of.
    return { room: this.room, kind, id: crypto.getRandomValues(new Uint32Array(4)).join("-"), bytes: bytes.slice() };
  }

  #take(records: UpdateRecord[]): Uint8Array[] {
    for (const { id } of records) this.#taken.add(id);
    return records.map(({ bytes }) => bytes);
  }

  /** The keys of the updates that were taken. */
  #release(): IDBValidKey[] {
    const keys = [...this.#taken].map((id) => [this.room, "unsent", id]);
    this.#taken.clear();
    return keys;
  }
}

function merged(records: UpdateRecord[]): LoroDoc {
  const doc = new LoroDoc();
  doc.importBatch(records.map(({ bytes }) => bytes));
  return doc;
}
