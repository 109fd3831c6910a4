import { decodeImportBlobMeta, LoroDoc, type PeerID, VersionVector } from "loro-crdt";
import { CrdtType, type JoinResponseOk } from "loro-protocol";
import type { Connection, Notice } from "./connection.js";
import { type Refusal, TiergateError } from "./error.js";
import { Membership } from "./membership.js";

/** The gateway asks for a rejoin, which sends these edits again. */
const HEALS = ["rate-limit", "token-expired", "not-joined", "unavailable"];
/** It asks once. */
const MAY_HEAL = ["too-large", "quota-exceeded", "missing-dependencies", "fragment-timeout"];

const CLOSED = { reason: "closed", message: "the room was left with unsaved edits" };

/** Edits that the gateway will never store. */
export interface Refused extends Refusal {
  /** What they inserted into texts, with a line's end between two places. */
  text: string;
  /** The document as it was with them. It is no longer synced. */
  doc: LoroDoc;
}

export interface RoomEvents {
  /** Whether every local edit has been acknowledged, and so is stored. */
  saved: boolean;
  refused: Refused;
  /** `doc` is a new LoroDoc. Bind the editor to it. */
  reset: { doc: LoroDoc; reason: string };
  /** The IDs of the blocks that do not fit the document's schema. */
  quarantine: string[];
}

/** One LoroDoc that is kept in step with the gateway. */
export class Room extends Membership<RoomEvents> {
  doc = new LoroDoc();
  isSaved = true;
  quarantined: string[] = [];
  /** For each peer, how many of its ops the gateway has. Any other op is unsaved, whoever made it. */
  #stored = new Map<PeerID, number>();
  readonly #waiters = new Set<(refusal?: Refusal) => void>();
  #retry: "none" | "wanted" | "sent" = "none";
  #stopSending = (): void => {};
  #isReceiving = false;
  /** While `doc` is to be replaced by this, once it has caught up. */
  #fresh: { doc: LoroDoc; reason: string } | undefined;
  #goal: VersionVector | undefined;
  #opening: { resolve(): void; reject(error: Error): void } | undefined;

  /** @internal */
  constructor(connection: Connection, roomId: string) {
    super(connection, CrdtType.Loro, roomId);
    this.#use(this.doc);
  }

  /** @internal Resolves once `doc` has all that the gateway had. */
  open(): Promise<this> {
    return new Promise((resolve, reject) => {
      this.#opening = { resolve: () => resolve(this), reject };
      this.join();
    });
  }

  /** Resolves once every edit so far is stored, and rejects if one is refused. */
  whenSaved(): Promise<void> {
    this.doc.commit();
    return new Promise((resolve, reject) => {
      if (this.#unsavedSpans().length === 0) return resolve();
      if (this.isClosed) return reject(new TiergateError(CLOSED));
      this.#waiters.add((refusal) => (refusal ? reject(new TiergateError(refusal)) : resolve()));
    });
  }

  override close(): void {
    super.close();
    // A revocation closes it too, and then says why.
    queueMicrotask(() => this.#settle(CLOSED));
  }

  protected version(): Uint8Array {
    return (this.#fresh?.doc ?? this.doc).oplogVersion().encode();
  }

  protected joined({ version }: JoinResponseOk): void {
    this.#goal = version.length > 0 ? VersionVector.decode(version) : new VersionVector(null);
    if (this.#retry === "wanted") this.#retry = "sent";
    // A gateway that was restored from a backup has fewer than it acknowledged.
    if (!this.#fresh) this.#stored.clear();
    this.#noteStored(this.#goal);
    this.#sendUnsaved();
    this.receive([]);
  }

  protected receive(updates: Uint8Array[]): void {
    const doc = this.#fresh?.doc ?? this.doc;
    if (!this.#fresh) for (const update of updates) this.#noteStored(endOf(update));
    this.#isReceiving = true;
    try {
      if (updates.length > 0) doc.importBatch(updates);
    } finally {
      this.#isReceiving = false;
    }
    if (!this.#goal || (doc.oplogVersion().compare(this.#goal) ?? -1) < 0) return;
    const fresh = this.#fresh;
    [this.#goal, this.#fresh] = [undefined, undefined];
    if (fresh)
      this.#replace(fresh.doc, {
        reason: fresh.reason,
        message: "the document was reloaded before these edits were stored",
      });
    this.#opening?.resolve();
  }

  protected override acked(updates: Uint8Array[], refusal?: Refusal): void {
    const versions = updates.map(endOf);
    const areOwn = versions.some((version) => (this.doc.oplogVersion().compare(version) ?? -1) >= 0);
    if (!refusal) {
      this.#retry = "none";
      // A batch from before a reset got through after all, and the gateway does not echo it.
      if (!areOwn) this.receive(updates);
      for (const version of versions) this.#noteStored(version);
    } else if (!areOwn || this.#fresh || HEALS.includes(refusal.reason)) {
      return;
    } else if (MAY_HEAL.includes(refusal.reason) && this.#retry !== "sent") {
      // The gateway does not ask for a batch that can never fit, but the next one may be smaller.
      if (refusal.reason === "too-large" && this.#retry === "none") this.rejoin();
      this.#retry = "wanted";
    } else {
      this.#replace(this.#withoutUnsaved(), refusal);
    }
  }

  protected noticed({ type, reason = type, nodes }: Notice): void {
    if (type === "integrity-quarantine") {
      this.quarantined = nodes ?? [];
      this.emit("quarantine", this.quarantined);
    } else if (type === "reload" || type === "suggestion-rejected") {
      this.#fresh = { doc: new LoroDoc(), reason };
      this.#goal = undefined;
      this.rejoin();
    }
  }

  protected override ended(refusal: Refusal): void {
    this.#opening?.reject(new TiergateError(refusal));
    this.#handOver(refusal);
  }

  #use(doc: LoroDoc): void {
    this.#stopSending();
    [this.doc, this.#stored, this.#retry] = [doc, doc.oplogVersion().toJSON(), "none"];
    const stopLocal = doc.subscribeLocalUpdates((update) => {
      if (!this.#fresh) this.send(update);
      this.#setSaved(false);
    });
    const stopImports = doc.subscribe(({ by }) => {
      if (by === "import" && !this.#isReceiving) this.#sendUnsaved();
    });
    this.#stopSending = () => {
      stopLocal();
      stopImports();
    };
  }

  /** Later ops depend on refused ones, and undo does not remove them. Only a new document with a new peer ID can go on. */
  #replace(doc: LoroDoc, cause: Refusal): void {
    const refused = this.#unsaved(cause);
    this.#use(doc);
    this.emit("reset", { doc, reason: cause.reason });
    if (refused) this.#refuse(refused);
    this.#setSaved(this.#unsavedSpans().length === 0);
  }

  #handOver(cause: Refusal): void {
    const refused = this.#unsaved(cause);
    if (refused) this.#refuse(refused);
  }

  #refuse(refused: Refused): void {
    this.#settle(refused);
    this.emit("refused", refused);
  }

  #settle(refusal?: Refusal): void {
    for (const waiter of this.#waiters) waiter(refusal);
    this.#waiters.clear();
  }

  #unsaved({ reason, message, decisionId }: Refusal): Refused | undefined {
    this.#stopSending();
    this.doc.commit();
    const { doc } = this;
    if (this.#unsavedSpans().length === 0) return undefined;
    // The difference that they make, so that what was typed and deleted again is left out.
    const base = this.#withoutUnsaved().oplogFrontiers();
    const inserted = doc
      .diff(base, doc.oplogFrontiers(), false)
      .flatMap(([, diff]) => (diff.type === "text" ? diff.diff.flatMap((step) => step.insert ?? []) : []));
    return { reason, message, decisionId, text: inserted.join("\n"), doc };
  }

  /** What came from others never rests on ops that the gateway lacks, so this is its state. */
  #withoutUnsaved(): LoroDoc {
    const doc = new LoroDoc();
    const spans = [...this.doc.oplogVersion().toJSON()].map(([peer, end]) =>
      span(peer, 0, Math.min(end, this.#stored.get(peer) ?? 0)),
    );
    doc.import(this.doc.export({ mode: "updates-in-range", spans: spans.filter(({ len }) => len > 0) }));
    return doc;
  }

  #sendUnsaved(): void {
    const spans = this.#unsavedSpans();
    if (this.#fresh || spans.length === 0) return;
    this.send(this.doc.export({ mode: "updates-in-range", spans }));
    this.#setSaved(false);
  }

  #unsavedSpans(): ReturnType<typeof span>[] {
    const all = [...this.doc.oplogVersion().toJSON()].map(([peer, end]) =>
      span(peer, this.#stored.get(peer) ?? 0, end),
    );
    return all.filter(({ len }) => len > 0);
  }

  #noteStored(version: VersionVector): void {
    for (const [peer, end] of version.toJSON()) this.#stored.set(peer, Math.max(end, this.#stored.get(peer) ?? 0));
    if (!this.isSaved) this.#setSaved(this.#unsavedSpans().length === 0);
  }

  #setSaved(isSaved: boolean): void {
    if (isSaved) this.#settle();
    if (isSaved === this.isSaved) return;
    this.isSaved = isSaved;
    this.emit("saved", isSaved);
  }
}

function span(peer: PeerID, counter: number, end: number): { id: { peer: PeerID; counter: number }; len: number } {
  return { id: { peer, counter }, len: end - counter };
}

function endOf(update: Uint8Array): VersionVector {
  return decodeImportBlobMeta(update, false).partialEndVersionVector;
}
