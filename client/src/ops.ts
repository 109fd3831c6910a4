import { decodeImportBlobMeta, type Frontiers, LoroDoc, type PeerID, VersionVector } from "loro-crdt";

/** For each peer, how many of its ops. */
export type Counts = Map<PeerID, number>;

export interface Span {
  id: { peer: PeerID; counter: number };
  len: number;
}

export function countsOf(doc: LoroDoc): Counts {
  return doc.oplogVersion().toJSON();
}

export function endOf(update: Uint8Array): VersionVector {
  return decodeImportBlobMeta(update, false).partialEndVersionVector;
}

/** The ops that are in either. */
export function union(a: Counts, b: Counts): Counts {
  const counts = new Map(a);
  for (const [peer, end] of b) counts.set(peer, Math.max(end, a.get(peer) ?? 0));
  return counts;
}

/** The ops that are in both. */
export function intersection(a: Counts, b: Counts): Counts {
  const counts = [...a].map(([peer, end]) => [peer, Math.min(end, b.get(peer) ?? 0)] as const);
  return new Map(counts.filter(([, end]) => end > 0));
}

/** The ops of `all` that `known` lacks. */
export function spansBeyond(all: Counts, known: Counts): Span[] {
  const spans = [...all].map(([peer, end]) => {
    const counter = known.get(peer) ?? 0;
    return { id: { peer, counter }, len: end - counter };
  });
  return spans.filter(({ len }) => len > 0);
}

export function exportSpans(doc: LoroDoc, spans: Span[]): Uint8Array {
  return doc.export({ mode: "updates-in-range", spans });
}

/** A new document with those of the ops that `known` counts. */
export function copyUpTo(doc: LoroDoc, known: Counts): LoroDoc {
  const copy = new LoroDoc();
  copy.import(exportSpans(doc, spansBeyond(intersection(countsOf(doc), known), new Map())));
  return copy;
}

/** What the ops beyond `known` inserted into texts, without what they deleted again. */
export function textBeyond(doc: LoroDoc, known: Counts): string {
  // A diff moves a document to and fro, and an editor may be bound to this one.
  const copy = doc.fork();
  const inserted = copy
    .diff(frontiersAt(copy, known), copy.oplogFrontiers(), false)
    .flatMap(([, diff]) => (diff.type === "text" ? diff.diff.flatMap((step) => step.insert ?? []) : []));
  copy.free();
  return inserted.join("\n");
}

/** Whether the ops that both have give the same content. An erasure changes an op's content and keeps its ID. */
export function haveSamePast(a: LoroDoc, b: LoroDoc): boolean {
  const shared = intersection(countsOf(a), countsOf(b));
  return contentAt(a, shared) === contentAt(b, shared);
}

function frontiersAt(doc: LoroDoc, known: Counts): Frontiers {
  return doc.vvToFrontiers(new VersionVector(intersection(countsOf(doc), known)));
}

/** As text, with marks, and with the keys of maps in order. */
function contentAt(doc: LoroDoc, known: Counts): string {
  const copy = doc.forkAt(frontiersAt(doc, known));
  const changes = copy.diff([], copy.oplogFrontiers(), true);
  copy.free();
  return JSON.stringify(Object.fromEntries(changes), (_, value) =>
    value?.constructor === Object ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value,
  );
}
