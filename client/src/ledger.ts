import type { ContainerID, JsonOp, LoroDoc, PeerID, VersionVector } from "loro-crdt";
import type { Refusal } from "./error.js";
import {
  type Counts,
  changesIn,
  copyUpTo,
  countsOf,
  endOf,
  exportSpans,
  intersection,
  reachable,
  type Span,
  spansBeyond,
  textBeyond,
  union,
} from "./ops.js";
import type { Authors } from "./peers/authors.js";

/** Every gateway takes this many new peer IDs in one batch. */
const MAX_NEW_PEERS = 1000;

/** Edits that the gateway will never store, unless they have an `intent` and the user confirms it. */
export interface Refused extends Refusal {
  /** What they inserted into texts, with a line's end between two places. */
  text: string;
  /** The document as it was with them. It is no longer synced. */
  doc: LoroDoc;
}

/** Sorts one document's ops into those that the gateway has, those that were given up, and the unsaved rest. */
export class Ledger {
  /** The ops that the gateway has, whoever made them. */
  stored: Counts;
  /** Why ops were given up and yet left in the document. No op that follows them can be sent. */
  leftBecause: Refusal | undefined;
  /** Under whose name the document was first joined. */
  writer: string | undefined;
  #left: Counts = new Map();
  /** What `stored` was before the gateway last went back to a backup. */
  #storedBefore: Counts = new Map();
  /** The containers and keys that the ops which were left have written. */
  readonly #leftPlaces = new Set<string>();

  constructor(readonly doc: LoroDoc) {
    this.stored = countsOf(doc);
  }

  get hasUnsaved(): boolean {
    return this.#unsavedSpans().length > 0;
  }

  /** The ops that the gateway has or once had. */
  get everStored(): Counts {
    return union(this.#storedBefore, this.stored);
  }

  /** The ops of the document that the gateway once had, and has lost. */
  get lost(): Span[] {
    return spansBeyond(intersection(this.#storedBefore, countsOf(this.doc)), this.stored);
  }

  get unsavedPeers(): PeerID[] {
    return this.#unsavedSpans().map(({ id }) => id.peer);
  }

  /** Takes the gateway's word for what it has. After a restore from a backup, that is less than it acknowledged. */
  noteVersion(version: Counts): void {
    this.#storedBefore = this.everStored;
    this.stored = version;
  }

  /** Whether the gateway's `ops` have the IDs of any ops that were imported into the document and never stored. */
  overlapsImports(ops: Counts): boolean {
    const held = this.doc.oplogVersion();
    return [...ops].some(([peer, end]) => {
      const stored = Math.max(this.stored.get(peer) ?? 0, this.#storedBefore.get(peer) ?? 0);
      return peer !== this.doc.peerIdStr && Math.min(end, held.get(peer) ?? 0) > stored;
    });
  }

  holds(version: VersionVector): boolean {
    return (this.doc.oplogVersion().compare(version) ?? -1) >= 0;
  }

  noteStored(version: VersionVector): void {
    for (const [peer, end] of version.toJSON()) this.stored.set(peer, Math.max(end, this.stored.get(peer) ?? 0));
  }

  exportUnsaved(): Uint8Array | undefined {
    const spans = this.#unsavedSpans();
    return spans.length > 0 ? exportSpans(this.doc, spans) : undefined;
  }

  /** The next batch of unsaved ops that were not `sent`, as far as their `authors` allow it. */
  exportBacklog(sent: Counts, authors: Authors): Uint8Array | undefined {
    const known = union(this.#settled, sent);
    const wanted = new Map([...countsOf(this.doc)].filter(([peer]) => authors.maySend(peer)));
    let spans = spansBeyond(wanted, known);
    if (authors.isWaiting || spans.length > MAX_NEW_PEERS)
      spans = spansBeyond(reachable(this.doc, known, wanted, MAX_NEW_PEERS), known);
    return spans.length > 0 ? exportSpans(this.doc, spans) : undefined;
  }

  hasUnsavedBeyond(sent: Counts): boolean {
    return spansBeyond(countsOf(this.doc), union(this.#settled, sent)).length > 0;
  }

  /** Whether the first batch of all unsaved ops would reach further than one with these last ops. */
  hasBacklogBeyond(end: Counts, authors: Authors): boolean {
    const backlog = this.exportBacklog(new Map(), authors);
    return backlog !== undefined && spansBeyond(endOf(backlog).toJSON(), end).length > 0;
  }

  /** The unsaved edits, if there are any, as refused for this cause. */
  asRefused({ reason, message, decisionId, intent }: Refusal): Refused | undefined {
    this.doc.commit();
    if (!this.hasUnsaved) return undefined;
    const text = textBeyond(this.doc, this.#settled);
    return { reason, message, decisionId, ...(intent && { intent }), text, doc: this.doc };
  }

  /** What came from others never rests on ops that the gateway lacks, so this is its state. */
  storedDoc(): LoroDoc {
    return copyUpTo(this.doc, this.stored);
  }

  /** Gives up the unsaved ops, and leaves them in the document. */
  leaveUnsaved(cause: Refusal): void {
    for (const op of this.#opsIn(this.#unsavedSpans())) {
      // Two edits of one text both show.
      if (!op.container.endsWith(":Text")) this.#leftPlaces.add(placeOf(op));
    }
    this.#left = countsOf(this.doc);
    // Later ops are given up for this cause too, and no intent holds those.
    this.leftBecause = { ...cause, intent: undefined };
  }

  /** Whether the ops that were left may hide or double what has arrived since `before`, such as by winning a map's key. */
  hidesOpsSince(before: Counts): boolean {
    const arrived = this.#opsIn(spansBeyond(this.stored, before));
    const isShown = (id: ContainerID) => this.doc.getPathToContainer(id) !== undefined;
    const containers = new Set(arrived.map(({ container }) => container));
    return arrived.some((op) => this.#leftPlaces.has(placeOf(op))) || ![...containers].every(isShown);
  }

  get #settled(): Counts {
    return this.leftBecause ? union(this.stored, this.#left) : this.stored;
  }

  #unsavedSpans(): Span[] {
    return spansBeyond(countsOf(this.doc), this.#settled);
  }

  #opsIn(spans: Span[]): JsonOp[] {
    return changesIn(this.doc, spans).flatMap(({ ops }) => ops);
  }
}

function placeOf({ container, content }: JsonOp): string {
  return "key" in content ? `${container} ${content.key}` : container;
}
