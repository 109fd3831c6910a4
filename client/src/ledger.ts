import type { ContainerID, JsonOp, LoroDoc, VersionVector } from "loro-crdt";
import type { Refusal } from "./error.js";
import { type Counts, copyUpTo, countsOf, exportSpans, type Span, spansBeyond, textBeyond, union } from "./ops.js";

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
  #left: Counts = new Map();
  /** The containers and keys that the ops which were left have written. */
  readonly #leftPlaces = new Set<string>();

  constructor(private readonly doc: LoroDoc) {
    this.stored = countsOf(doc);
  }

  get hasUnsaved(): boolean {
    return this.#unsavedSpans().length > 0;
  }

  noteStored(version: VersionVector): void {
    for (const [peer, end] of version.toJSON()) this.stored.set(peer, Math.max(end, this.stored.get(peer) ?? 0));
  }

  exportUnsaved(): Uint8Array | undefined {
    const spans = this.#unsavedSpans();
    return spans.length > 0 ? exportSpans(this.doc, spans) : undefined;
  }

  /** Whether there are unsaved ops that a batch with these last ops does not reach. */
  hasUnsavedBeyond(ends: VersionVector[]): boolean {
    const reached = ends.reduce((counts, end) => union(counts, end.toJSON()), this.#settled);
    return spansBeyond(countsOf(this.doc), reached).length > 0;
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
    const changes = spans.flatMap(({ id, len }) => this.doc.exportJsonInIdSpan({ ...id, length: len }));
    return changes.flatMap(({ ops }) => ops);
  }
}

function placeOf({ container, content }: JsonOp): string {
  return "key" in content ? `${container} ${content.key}` : container;
}
