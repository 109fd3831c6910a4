import { LoroDoc, VersionVector } from "loro-crdt";
import { CrdtType, type JoinResponseOk } from "loro-protocol";
import type { Connection, Notice } from "./connection.js";
import { type Refusal, TiergateError, USER_CHANGED } from "./error.js";
import { Ledger, type Refused } from "./ledger.js";
import { Membership } from "./membership.js";
import { type Counts, countsOf, endOf, haveSamePast, intersection, spansBeyond } from "./ops.js";
import { RefusalLoop } from "./refusal-loop.js";
import type { RoomCopy, RoomStore } from "./storage/room-store.js";

/** How long to wait for the gateway before a stored copy is shown. */
export const PATIENCE_MS = 3000;

/** A stored room of up to this many ops is checked after each loss of the socket, and a larger one only when opened. */
const SMALL_ROOM_OPS = 100_000;

/** The gateway asks for a rejoin, which sends these edits again. */
const HEALS = ["rate-limit", "token-expired", "not-joined", "unavailable"];
/** It asks once, and then not again until it has stored an edit. */
const MAY_HEAL = ["too-large", "quota-exceeded", "missing-dependencies", "fragment-timeout"];
/** These hold for every edit, until the scope changes. */
const LACKS_THE_MODE = ["subdoc-readonly", "mode-comment", "mode-suggest"];

const CLOSED = { reason: "closed", message: "the room was left with unsaved edits" };
const NOT_OPENED = { reason: "closed", message: "the room was left before it had arrived" };

export type { Refused };

export interface RoomEvents {
  /** Whether every local edit has been acknowledged, and so is stored, or has been reported as refused. */
  saved: boolean;
  refused: Refused;
  /** `doc` is a new LoroDoc. Bind the editor to it. */
  reset: { doc: LoroDoc; reason: string };
  /** The IDs of the blocks that do not fit the document's schema. */
  quarantine: string[];
}

/** The room from its start, as it arrives from the gateway. */
type Download = { doc: LoroDoc } & (
  | { purpose: "reload"; reason: string }
  /** The gateway tells no client of an erasure that it missed, so a stored copy is held against the real thing. */
  | { purpose: "check"; saved: Counts }
);

/** One LoroDoc that is kept in step with the gateway. */
export class Room extends Membership<RoomEvents> {
  doc = new LoroDoc();
  isSaved = true;
  quarantined: string[] = [];
  /** @internal Whether it is joined, and has had all that the gateway had then. */
  isCaughtUp = false;
  #ledger = new Ledger(this.doc);
  readonly #waiters = new Set<(refusal?: Refusal) => void>();
  #retry: "none" | "stalled" | "wanted" | "sent" = "none";
  #stopSending = (): void => {};
  #isReceiving = false;
  #download: Download | undefined;
  #goal: VersionVector | undefined;
  #opening: { resolve(): void; reject(error: Error): void } | undefined;
  readonly #loop = new RefusalLoop(() => this.#dropLeftOps());
  /** The gateway's last refusal, if it would give the same to any edit. */
  #standing: Refusal | undefined;
  /** An intent holds the first of the unsaved edits, and all of them are on their way to take its place. */
  #isCompletingIntent = false;
  #judging: ReturnType<typeof setTimeout> | undefined;
  #storage: RoomStore | undefined;
  /** Whose copy is in storage, once there is one. */
  #storedFor: string | undefined;

  /** @internal */
  constructor(connection: Connection, roomId: string, storage?: RoomStore) {
    super(connection, CrdtType.Loro, roomId);
    this.#storage = storage;
    this.#use(this.doc);
    this.on("scope", () => this.#scopeChanged());
  }

  /** @internal Resolves once `doc` has all that the gateway had, or has a stored copy and the gateway is out of reach. */
  async open(patienceMs = PATIENCE_MS): Promise<this> {
    const copy = this.#storage && (await this.#storage.load());
    if (this.isClosed) throw new TiergateError(NOT_OPENED);
    if (copy) this.#restore(copy);
    const opened = new Promise<void>((resolve, reject) => {
      this.#opening = { resolve, reject };
    });
    this.join();
    const showCopy = () => copy && this.#opening?.resolve();
    const timer = setTimeout(showCopy, patienceMs);
    const stopWatching = this.connection.onStatusChange(() => this.connection.isOffline && showCopy());
    await opened.finally(() => {
      this.#opening = undefined;
      clearTimeout(timer);
      stopWatching();
    });
    return this;
  }

  /** Resolves once every edit so far is stored, and rejects if one is refused. */
  whenSaved(): Promise<void> {
    this.doc.commit();
    return new Promise((resolve, reject) => {
      if (!this.#ledger.hasUnsaved) return resolve();
      if (this.isClosed) return reject(new TiergateError(CLOSED));
      this.#waiters.add((refusal) => (refusal ? reject(new TiergateError(refusal)) : resolve()));
    });
  }

  override close(): void {
    // What is typed but not committed goes to storage too.
    if (this.#storage && !this.isClosed) this.doc.commit();
    super.close();
    this.#loop.stop();
    clearTimeout(this.#judging);
    // A revocation closes it too, and then says why.
    queueMicrotask(() => {
      this.#storage = undefined;
      this.#settle(CLOSED);
      this.#opening?.reject(new TiergateError(NOT_OPENED));
    });
  }

  protected version(): Uint8Array {
    return (this.#download?.doc ?? this.doc).oplogVersion().encode();
  }

  protected joined({ version }: JoinResponseOk): void {
    if (this.#storage && this.#storedFor !== undefined && this.#storedFor !== this.author) {
      this.#startOverForAnotherUser();
      return;
    }
    this.#goal = version.length > 0 ? VersionVector.decode(version) : new VersionVector(null);
    if (this.#retry === "wanted") this.#retry = "sent";
    // A gateway that was restored from a backup has fewer than it acknowledged.
    if (!this.#download) this.#ledger.stored.clear();
    this.#noteStored(this.#goal);
    this.#sendUnsaved();
    this.receive([]);
  }

  protected receive(updates: Uint8Array[]): void {
    if (this.#download) this.#download.doc.importBatch(updates);
    else if (updates.length > 0) this.#import(updates);
    const arrived = this.#download?.doc ?? this.doc;
    if (this.#goal && (arrived.oplogVersion().compare(this.#goal) ?? -1) >= 0) this.#caughtUp();
  }

  protected override acked(updates: Uint8Array[], refusal?: Refusal): void {
    const versions = updates.map(endOf);
    const areOwn = versions.some((version) => (this.doc.oplogVersion().compare(version) ?? -1) >= 0);
    if (!refusal) {
      this.#retry = "none";
      this.#isCompletingIntent = false;
      // A batch from before a reset got through after all, and the gateway does not echo it.
      if (!areOwn) this.receive(updates);
      else this.#storage?.addSaved(updates);
      for (const version of versions) this.#noteStored(version);
    } else if (!areOwn || this.#download || this.#ledger.leftBecause || HEALS.includes(refusal.reason)) {
      return;
    } else if (refusal.intent && this.#ledger.hasUnsavedBeyond(versions)) {
      this.#isCompletingIntent = true;
      this.#sendUnsaved();
    } else if (this.#isCompletingIntent && refusal.reason === "missing-dependencies") {
      return;
    } else if (MAY_HEAL.includes(refusal.reason) && this.#retry !== "sent") {
      // The gateway does not ask for a batch that can never fit, but the next one may be smaller.
      if (this.#retry === "stalled" || (this.#retry === "none" && refusal.reason === "too-large")) this.rejoin();
      this.#retry = "wanted";
    } else {
      this.#retry = this.#retry === "none" ? "none" : "stalled";
      this.#standing = LACKS_THE_MODE.includes(refusal.reason) ? refusal : undefined;
      this.#giveUp(this.#ledger.asRefused(refusal));
    }
  }

  protected noticed({ type, reason = type, nodes }: Notice): void {
    if (type === "integrity-quarantine") {
      this.quarantined = nodes ?? [];
      this.emit("quarantine", this.quarantined);
    } else if (type === "reload" || type === "suggestion-rejected") {
      this.#download = { doc: new LoroDoc(), purpose: "reload", reason };
      void this.#takeFromOtherTabs();
      this.rejoin();
    }
  }

  protected override left(): void {
    this.#goal = undefined;
    this.isCaughtUp = false;
    const isWorthChecking = this.#storage && this.#storedFor !== undefined && this.doc.opCount() <= SMALL_ROOM_OPS;
    if (this.connection.isOffline && isWorthChecking && !this.#ledger.leftBecause)
      this.#download ??= { doc: new LoroDoc(), purpose: "check", saved: new Map(this.#ledger.stored) };
    // Later, since a close that revokes it is no loss of the network.
    setTimeout(this.connection.changed);
  }

  protected override ended(refusal: Refusal): void {
    this.#opening?.reject(new TiergateError(refusal));
    const refused = this.#ledger.asRefused(refusal);
    this.#stopSending();
    // The edits wait in storage for their own user.
    if (this.#storage && refusal.reason === USER_CHANGED.reason) return;
    if (refused) this.#report(refused);
    void this.#storage?.discard(refusal);
  }

  #use(doc: LoroDoc): void {
    this.#stopSending();
    this.doc = doc;
    this.#ledger = new Ledger(doc);
    const stopLocal = doc.subscribeLocalUpdates((update) => this.#edited(update));
    const stopImports = doc.subscribe(({ by }) => {
      const update = by === "import" && !this.#isReceiving ? this.#ledger.exportUnsaved() : undefined;
      if (update) this.#edited(update);
    });
    this.#stopSending = () => {
      stopLocal();
      stopImports();
    };
  }

  #edited(update: Uint8Array): void {
    // The editor's answer to someone else's edit is not worth a report.
    if (this.#ledger.leftBecause && this.#isReceiving && this.isSaved) return;
    if (this.#isReceiving) this.#loop.noteReceived();
    if (this.isSaved) this.#loop.noteFirstUnsavedEdit();
    if (!this.#ledger.leftBecause) this.#storage?.addUnsent(update);
    if (this.#ledger.leftBecause || this.#judging || (this.#standing && this.#loop.isPrompted)) {
      // Later, as an answer of the gateway would be, so that `whenSaved` hears of it.
      this.#judging ??= setTimeout(() => this.#judge());
    } else if (!this.#download) {
      this.send(update);
    }
    this.#setSaved(false);
  }

  /** Refuses edits without asking the gateway, if its answer is known. */
  #judge(): void {
    const cause = this.#ledger.leftBecause ?? this.#standing;
    const refused = cause && this.#ledger.asRefused(cause);
    this.#judging = undefined;
    if (refused && (this.#ledger.leftBecause || this.#loop.isRepeat(refused.text))) this.#giveUp(refused);
    else this.#sendUnsaved();
  }

  /** Later ops depend on refused ones, and undo does not remove them. Only a new document with a new peer ID can go on. */
  #giveUp(refused: Refused | undefined): void {
    if (!refused) return;
    this.#isCompletingIntent = false;
    this.#storage?.dropUnsent();
    if (this.#loop.shouldReset(refused.text, refused.intent !== undefined)) {
      this.#reset(this.#ledger.storedDoc(), refused.reason, refused);
      return;
    }
    this.#ledger.leaveUnsaved(refused);
    this.#report({ ...refused, doc: this.doc.fork() });
    this.#setSaved(!this.#ledger.hasUnsaved);
  }

  #dropLeftOps(): void {
    const cause = this.#ledger.leftBecause;
    if (!cause || this.isClosed) return;
    this.#reset(this.#ledger.storedDoc(), cause.reason, this.#ledger.asRefused(cause));
  }

  #reset(doc: LoroDoc, reason: string, refused: Refused | undefined): void {
    // Those who wait for what the editor writes next must not hear of this refusal.
    if (refused) this.#settle(refused);
    this.#use(doc);
    this.#loop.noteReset();
    this.#loop.noteFirstUnsavedEdit();
    this.emit("reset", { doc, reason });
    if (refused) this.#announce(refused);
    this.#setSaved(!this.#ledger.hasUnsaved);
  }

  #scopeChanged(): void {
    this.#standing = undefined;
    if (this.isClosed) return;
    if (this.#storedFor === this.author) this.#storage?.describe(this.author, this.actions);
    this.#dropLeftOps();
  }

  #import(updates: Uint8Array[]): void {
    if (this.#storedFor !== undefined) this.#storage?.addSaved(updates);
    for (const update of updates) this.#noteStored(endOf(update));
    const ledger = this.#ledger;
    const cause = ledger.leftBecause;
    const before = cause && countsOf(this.doc);
    this.#quietly(() => this.doc.importBatch(updates));
    if (!before || ledger !== this.#ledger) return;
    this.#loop.noteReceived();
    if (this.isSaved) ledger.leaveUnsaved(cause);
    if (ledger.hidesOpsSince(before)) this.#loop.resetToCatchUp();
  }

  /** For imports that are not to be sent back. */
  #quietly(work: () => void): void {
    this.#isReceiving = true;
    try {
      work();
    } finally {
      this.#isReceiving = false;
    }
  }

  #caughtUp(): void {
    const download = this.#download;
    this.#goal = undefined;
    this.#download = undefined;
    if (download?.purpose === "check" && spansBeyond(download.saved, countsOf(download.doc)).length > 0) {
      this.#download = this.#afterLosingOps(download.doc, download.saved);
      this.rejoin();
      return;
    }
    if (download?.purpose === "check") this.#reconcile(download.doc);
    else if (download) this.#reload(download.doc, download.reason);
    else if (this.#storedFor === undefined) this.#keep(this.doc);
    this.isCaughtUp = true;
    this.#opening?.resolve();
    this.connection.changed();
    void this.#takeFromOtherTabs();
  }

  /** The gateway lacks ops that it once had. With no download, it is asked whether it has removed them or lost them. */
  #afterLosingOps(doc: LoroDoc, saved: Counts): Download | undefined {
    if (this.roomId.includes("/suggestions/")) return { doc, purpose: "reload", reason: "suggestion-rejected" };
    // It may be another document under the same name, which must not get the old one's content.
    if (intersection(saved, countsOf(doc)).size === 0) return { doc, purpose: "reload", reason: "rolled-back" };
    return undefined;
  }

  #reload(doc: LoroDoc, reason: string): void {
    const refused = this.#ledger.asRefused({
      reason,
      message: "the document was reloaded before these edits were stored",
    });
    this.#retry = "none";
    this.#keep(doc);
    this.#reset(doc, reason, refused);
  }

  #restore({ doc, saved, author, actions }: RoomCopy): void {
    this.#use(doc);
    this.#ledger.stored = new Map(saved);
    this.#download = { doc: new LoroDoc(), purpose: "check", saved };
    this.#storedFor = author;
    this.author = author;
    this.actions = actions;
    this.isSaved = !this.#ledger.hasUnsaved;
  }

  /** Goes on from a stored copy with what the gateway has now, and keeps the unsent edits. */
  #reconcile(current: LoroDoc): void {
    this.doc.commit();
    const mayStay = !this.#opening && haveSamePast(this.doc, current);
    this.#ledger.stored = countsOf(current);
    this.#quietly(() => this.doc.import(current.export({ mode: "update", from: this.doc.oplogVersion() })));
    const unsent = this.#ledger.exportUnsaved();
    this.#keep(current, unsent);
    if (!mayStay) {
      this.#use(current);
      if (unsent) this.#quietly(() => current.import(unsent));
    }
    this.#sendUnsaved();
    if (!mayStay) this.emit("reset", { doc: current, reason: "redacted" });
    this.#setSaved(!this.#ledger.hasUnsaved);
  }

  /** Stores `doc`, all of whose ops the gateway has, as the room's copy. */
  #keep(doc: LoroDoc, unsent?: Uint8Array): void {
    this.#storedFor = this.author;
    this.#storage?.describe(this.author, this.actions);
    this.#storage?.replace(doc.export({ mode: "snapshot" }), unsent);
  }

  /** A tab that was closed while offline cannot send its edits itself. */
  async #takeFromOtherTabs(): Promise<void> {
    const updates = this.#ledger.leftBecause ? [] : ((await this.#storage?.takeUnsent()) ?? []);
    if (updates.length === 0 || this.isClosed) return;
    this.#quietly(() => this.doc.importBatch(updates));
    if (!this.#ledger.hasUnsaved) return this.#storage?.dropUnsent();
    this.#setSaved(false);
    this.#sendUnsaved();
  }

  /** The token is now someone else's. The copy and its edits stay in storage, and nothing of them is sent or reported. */
  #startOverForAnotherUser(): void {
    this.#storage = undefined;
    this.#settle(USER_CHANGED);
    this.#ledger.stored = countsOf(this.doc);
    this.noticed({ type: "reload", reason: USER_CHANGED.reason });
  }

  #report(refused: Refused): void {
    this.#settle(refused);
    this.#announce(refused);
  }

  #announce(refused: Refused): void {
    if (refused.intent) this.connection.session.noteIntent(refused.intent);
    if (this.hasListeners("refused")) this.emit("refused", refused);
    else this.#storage?.report(refused);
  }

  #settle(refusal?: Refusal): void {
    for (const waiter of this.#waiters) waiter(refusal);
    this.#waiters.clear();
  }

  #sendUnsaved(): void {
    const update = this.#download || this.#ledger.leftBecause ? undefined : this.#ledger.exportUnsaved();
    if (!update) return;
    this.send(update);
    this.#setSaved(false);
  }

  #noteStored(version: VersionVector): void {
    this.#ledger.noteStored(version);
    if (!this.isSaved) this.#setSaved(!this.#ledger.hasUnsaved);
  }

  #setSaved(isSaved: boolean): void {
    if (isSaved) this.#settle();
    if (isSaved === this.isSaved) return;
    this.isSaved = isSaved;
    // While a download runs, the copy may lack what the gateway has just said that it has.
    if (isSaved && !this.#download) this.#storage?.dropUnsent();
    this.emit("saved", isSaved);
  }
}
