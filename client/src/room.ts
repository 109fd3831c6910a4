import { type ImportStatus, LoroDoc, VersionVector } from "loro-crdt";
import { CrdtType, type JoinResponseOk } from "loro-protocol";
import type { Connection, Notice } from "./connection.js";
import { type Refusal, TiergateError, USER_CHANGED } from "./error.js";
import { Ledger, type Refused } from "./ledger.js";
import { Membership } from "./membership.js";
import { type Counts, countsOf, endOf, haveSamePast, intersection, spansBeyond } from "./ops.js";
import { type Divergence, findDivergence } from "./peers/divergence.js";
import { collides, guardPeerIds, importUnchecked, PEER_REUSED } from "./peers/guard.js";
import { newPeers, reissue } from "./peers/reissue.js";
import { RefusalLoop } from "./refusal-loop.js";
import { Delivery } from "./sending/delivery.js";
import type { RoomCopy, RoomStore } from "./storage/room-store.js";

/** How long to wait for the gateway before a stored copy is shown. */
export const PATIENCE_MS = 3000;

/** A stored room of up to this many ops is checked after each loss of the socket, and a larger one only when opened. */
const SMALL_ROOM_OPS = 100_000;

/** These hold for every edit, until the scope changes. */
const LACKS_THE_MODE = ["subdoc-readonly", "mode-comment", "mode-suggest"];

const TRIMMED = { reason: "missing-dependencies", message: "the room lacks the history that this snapshot leaves out" };
const PEER_TAKEN = { reason: "foreign-peer", message: "the peer ID of these edits is now someone else's" };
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

function newCheck(saved: Counts): Download {
  return { doc: new LoroDoc(), purpose: "check", saved };
}

/** One LoroDoc that is kept in step with the gateway. */
export class Room extends Membership<RoomEvents> {
  doc = new LoroDoc();
  isSaved = true;
  quarantined: string[] = [];
  /** @internal Whether it is joined, and has had all that the gateway had then. */
  isCaughtUp = false;
  #ledger = new Ledger(this.doc);
  readonly #waiters = new Set<(refusal?: Refusal) => void>();
  readonly #delivery = new Delivery(this.pacer, {
    ledger: () => this.#ledger,
    maySend: () => this.#maySend,
    send: (update, answered) => this.send(update, answered),
    claim: (peers) => this.connection.claimPeers(this.roomId, peers),
    rejoin: () => this.rejoin(),
    learnedOwnPeers: () => this.#describe(),
    accepted: (update) => this.#accepted(update),
    leavePeer: () => {
      // A fork's peer ID ends with its suggestion. So does one that was rolled back, which the next join shows.
      this.#isPeerTaken = !this.#isFork && this.#ledger.writer === this.author;
      return this.#isPeerTaken;
    },
    refusedForGood: (refusal) => {
      this.#standing = LACKS_THE_MODE.includes(refusal.reason) ? refusal : undefined;
      this.#giveUp(this.#ledger.asRefused(refusal));
    },
  });
  /** Someone who passed this user's ops on has become the owner of their peer ID. */
  #isPeerTaken = false;
  #stopSending = (): void => {};
  #isReceiving = false;
  #download: Download | undefined;
  #goal: VersionVector | undefined;
  #opening: { resolve(): void; reject(error: Error): void } | undefined;
  readonly #loop = new RefusalLoop(() => this.#dropLeftOps());
  /** The gateway's last refusal, if it would give the same to any edit. */
  #standing: Refusal | undefined;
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
    this.#delivery.flush();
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
    const version = (this.#download?.doc ?? this.doc).oplogVersion();
    this.#delivery.announced = version.toJSON();
    return version.encode();
  }

  protected joined({ version }: JoinResponseOk): void {
    if (this.#storage && this.#storedFor !== undefined && this.#storedFor !== this.author) {
      this.#startOverForAnotherUser();
      return;
    }
    const goal = version.length > 0 ? VersionVector.decode(version) : new VersionVector(null);
    this.#ledger.writer ??= this.author;
    this.#delivery.noteJoined();
    const mayCollide = this.#download?.purpose !== "reload" && this.#ledger.overlapsImports(goal.toJSON());
    if (!this.#download) {
      this.#ledger.noteVersion(mayCollide ? intersection(this.#ledger.everStored, goal.toJSON()) : goal.toJSON());
      this.#delivery.authors.noteLost(this.#ledger.lost);
      if (mayCollide) {
        this.#checkImports();
        return;
      }
      if (this.#isPeerTaken) this.#leaveTakenPeer();
    }
    this.#goal = goal;
    this.#sendUnsaved();
    if (!mayCollide) this.#noteStored(goal);
    this.receive([]);
  }

  protected receive(updates: Uint8Array[]): void {
    if (this.#download) this.#download.doc.importBatch(updates);
    else if (updates.length > 0) this.#import(updates);
    const arrived = this.#download?.doc ?? this.doc;
    if (this.#goal && (arrived.oplogVersion().compare(this.#goal) ?? -1) >= 0) this.#caughtUp();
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
    this.#delivery.noteLeft();
    const isWorthChecking = this.#storage && this.#storedFor !== undefined && this.doc.opCount() <= SMALL_ROOM_OPS;
    if (this.connection.isOffline && isWorthChecking && !this.#ledger.leftBecause)
      this.#download ??= newCheck(intersection(this.#ledger.everStored, countsOf(this.doc)));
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

  get #isFork(): boolean {
    return this.roomId.includes("/suggestions/");
  }

  get #maySend(): boolean {
    return this.isJoined && !this.#download && !this.#ledger.leftBecause;
  }

  #use(doc: LoroDoc): void {
    this.#stopSending();
    this.doc = doc;
    this.#ledger = new Ledger(doc);
    if (this.isJoined) this.#ledger.writer = this.author;
    guardPeerIds(doc, (peers) => this.#delivery.noteOwn(peers));
    const stopLocal = doc.subscribeLocalUpdates((update) => {
      this.#edited(update, () => this.#delivery.sendCommit(update));
      this.#delivery.noteOwn([doc.peerIdStr]);
    });
    const stopImports = doc.subscribe(({ by }) => {
      if (by === "import" && !this.#isReceiving) this.#imported();
    });
    this.#stopSending = () => {
      stopLocal();
      stopImports();
    };
  }

  /** The application has imported ops. */
  #imported(): void {
    if (this.doc.isShallow()) {
      this.#judging ??= setTimeout(() => this.#judge());
      this.#setSaved(false);
      return;
    }
    const update = this.#ledger.exportUnsaved();
    if (update) this.#edited(update, () => this.#delivery.sendImported());
  }

  #edited(update: Uint8Array, send: () => void): void {
    // The editor's answer to someone else's edit is not worth a report.
    if (this.#ledger.leftBecause && this.#isReceiving && this.isSaved) return;
    if (this.#isReceiving) this.#loop.noteReceived();
    if (this.isSaved) this.#loop.noteFirstUnsavedEdit();
    if (!this.#ledger.leftBecause) this.#storage?.addUnsent(update);
    if (this.#ledger.leftBecause || this.#judging || (this.#standing && this.#loop.isPrompted)) {
      // Later, as an answer of the gateway would be, so that `whenSaved` hears of it.
      this.#judging ??= setTimeout(() => this.#judge());
    } else if (this.#maySend) {
      send();
    }
    this.#setSaved(false);
  }

  #accepted(update: Uint8Array): void {
    const end = endOf(update);
    // A batch from before a reset got through after all, and the gateway does not echo it.
    if (!this.#ledger.holds(end)) this.receive([update]);
    else this.#storage?.addSaved([update]);
    this.#noteStored(end);
  }

  /** Refuses edits without asking the gateway, if its answer is known. */
  #judge(): void {
    const certain = this.#ledger.leftBecause ?? (this.doc.isShallow() ? TRIMMED : undefined);
    const cause = certain ?? this.#standing;
    const refused = cause && this.#ledger.asRefused(cause);
    this.#judging = undefined;
    if (refused && (certain || this.#loop.isRepeat(refused.text))) this.#giveUp(refused);
    else this.#sendUnsaved();
  }

  /** Later ops depend on refused ones, and undo does not remove them. Only a new document with a new peer ID can go on. */
  #giveUp(refused: Refused | undefined): void {
    if (!refused) return;
    this.#delivery.abandon();
    this.#storage?.dropUnsent();
    if (this.#storage && this.#ledger.lost.length > 0) this.#keep(this.#ledger.storedDoc());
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
    this.#isPeerTaken = false;
    this.#loop.noteReset();
    this.#loop.noteFirstUnsavedEdit();
    this.emit("reset", { doc, reason });
    if (refused) this.#announce(refused);
    this.#setSaved(!this.#ledger.hasUnsaved);
  }

  /** Moves the unsaved edits to new peer IDs. */
  #leaveTakenPeer(): void {
    this.#isPeerTaken = false;
    this.doc.commit();
    const { stored, unsavedPeers } = this.#ledger;
    if (unsavedPeers.length === 0) return;
    const shared = new Map(unsavedPeers.map((peer) => [peer, stored.get(peer) ?? 0]));
    if (!this.#reissue({ shared, signature: String(Math.random()) })) {
      this.#giveUp(this.#ledger.asRefused(PEER_TAKEN));
      return;
    }
    this.#ledger.stored = stored;
    const unsent = this.#ledger.exportUnsaved();
    this.#storage?.dropUnsent();
    if (unsent) this.#storage?.addUnsent(unsent);
    this.emit("reset", { doc: this.doc, reason: PEER_TAKEN.reason });
  }

  /** Goes on with a document in which the ops beyond the shared ones have new peer IDs. Returns whether it could. */
  #reissue(divergence: Divergence): boolean {
    const doc = reissue(this.doc, divergence);
    if (!doc) return false;
    this.#delivery.noteOwn(newPeers(doc, this.doc));
    this.#use(doc);
    return true;
  }

  /** The gateway has ops with the IDs of imported ones. Only a download shows whether they are the same ops. */
  #checkImports(): void {
    this.#download = newCheck(intersection(this.#ledger.stored, countsOf(this.doc)));
    this.rejoin();
  }

  #scopeChanged(): void {
    this.#standing = undefined;
    if (this.isClosed) return;
    this.#describe();
    this.#dropLeftOps();
  }

  #import(updates: Uint8Array[]): void {
    if (this.doc.isShallow() && !this.#ledger.leftBecause) {
      // The document is about to be given up, and its successor will ask for these.
      this.rejoin();
      return;
    }
    const mayCollide = (update: Uint8Array) => this.#ledger.overlapsImports(endOf(update).toJSON());
    if (!this.isSaved && updates.some((update) => mayCollide(update) && collides(this.doc, update))) {
      this.#checkImports();
      return;
    }
    if (this.#storedFor !== undefined) this.#storage?.addSaved(updates);
    for (const update of updates) this.#noteStored(endOf(update));
    const ledger = this.#ledger;
    const cause = ledger.leftBecause;
    const before = cause && countsOf(this.doc);
    const { success } = this.#importQuietly(updates);
    // Ops that the application imported earlier may have waited for these.
    if ([...success].some(([peer, { end }]) => end > (ledger.stored.get(peer) ?? 0))) this.#imported();
    if (!before || ledger !== this.#ledger) return;
    this.#loop.noteReceived();
    if (this.isSaved) ledger.leaveUnsaved(cause);
    if (ledger.hidesOpsSince(before)) this.#loop.resetToCatchUp();
  }

  /** For imports that are not to be sent back. */
  #importQuietly(updates: Uint8Array[]): ImportStatus {
    this.#isReceiving = true;
    try {
      return importUnchecked(this.doc, updates);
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
    if (download?.purpose === "check") this.#reconcile(download.doc, download.saved);
    else if (download) this.#reload(download.doc, download.reason);
    else if (this.#storedFor === undefined) this.#keep(this.doc);
    this.isCaughtUp = this.isJoined;
    this.#opening?.resolve();
    this.connection.changed();
    void this.#takeFromOtherTabs();
  }

  /** The gateway lacks ops that it once had. With no download, it is asked whether it has removed them or lost them. */
  #afterLosingOps(doc: LoroDoc, saved: Counts): Download | undefined {
    if (this.#isFork) return { doc, purpose: "reload", reason: "suggestion-rejected" };
    // The name of a private document may now be another's, which must not get the old one's content.
    if (this.roomId.startsWith("app:") && intersection(saved, countsOf(doc)).size === 0)
      return { doc, purpose: "reload", reason: "rolled-back" };
    return undefined;
  }

  #reload(doc: LoroDoc, reason: string): void {
    const refused = this.#ledger.asRefused({
      reason,
      message: "the document was reloaded before these edits were stored",
    });
    this.#delivery.startOver();
    this.#keep(doc);
    this.#reset(doc, reason, refused);
  }

  #restore({ doc, saved, author, actions, peers = [] }: RoomCopy): void {
    this.#use(doc);
    this.#delivery.noteOwn(peers);
    this.#ledger.writer = author;
    this.#ledger.stored = new Map(saved);
    this.#download = newCheck(saved);
    this.#storedFor = author;
    this.author = author;
    this.actions = actions;
    this.isSaved = !this.#ledger.hasUnsaved;
  }

  /** Goes on from a stored copy with what the gateway has now, and keeps the unsent edits. */
  #reconcile(current: LoroDoc, saved: Counts): void {
    this.doc.commit();
    const divergence = findDivergence(this.doc, current, saved);
    if (divergence && !this.#reissue(divergence)) {
      this.#reload(current, PEER_REUSED.reason);
      return;
    }
    const mayStay = !this.#opening && !divergence && haveSamePast(this.doc, current);
    this.#ledger.stored = countsOf(current);
    this.#importQuietly([current.export({ mode: "update", from: this.doc.oplogVersion() })]);
    const unsent = this.#ledger.exportUnsaved();
    this.#keep(current, unsent);
    if (!mayStay) {
      this.#use(current);
      if (unsent) this.#importQuietly([unsent]);
    }
    this.#delivery.sendImported();
    if (!mayStay) this.emit("reset", { doc: current, reason: divergence ? PEER_REUSED.reason : "redacted" });
    this.#setSaved(!this.#ledger.hasUnsaved);
  }

  /** Stores `doc`, all of whose ops the gateway has, as the room's copy. */
  #keep(doc: LoroDoc, unsent?: Uint8Array): void {
    this.#storedFor = this.author;
    this.#describe();
    this.#storage?.replace(doc.export({ mode: "snapshot" }), unsent);
  }

  /** Tells storage who the caller is here, and learns the peer IDs of their other tabs. */
  #describe(): void {
    if (this.isClosed || this.#storedFor !== this.author) return;
    const { own } = this.#delivery.authors;
    void this.#storage?.describe(this.author, this.actions, [...own]).then((peers) => {
      for (const peer of peers) own.add(peer);
    });
  }

  /** A tab that was closed while offline cannot send its edits itself. */
  async #takeFromOtherTabs(): Promise<void> {
    this.#describe();
    const updates = this.#ledger.leftBecause ? [] : ((await this.#storage?.takeUnsent()) ?? []);
    if (updates.length === 0 || this.isClosed) return;
    this.#importQuietly(updates);
    if (!this.#ledger.hasUnsaved) return this.#storage?.dropUnsent();
    this.#setSaved(false);
    if (this.#maySend) this.#delivery.sendImported();
  }

  /** The token is now someone else's. The copy and its edits stay in storage, and nothing of them is sent or reported. */
  #startOverForAnotherUser(): void {
    this.#storage = undefined;
    this.#delivery.authors.own.clear();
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
    if (!this.#maySend || !this.#ledger.hasUnsaved) return;
    this.#delivery.sendUnsaved();
    this.#setSaved(false);
  }

  #noteStored(version: VersionVector): void {
    this.#ledger.noteStored(version);
    if (this.#maySend) this.#delivery.noteStored();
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
