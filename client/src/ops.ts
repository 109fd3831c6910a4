import {
  type Change,
  decodeImportBlobMeta,
  type Frontiers,
  type JsonChange,
  LoroDoc,
  LoroText,
  type PeerID,
  VersionVector,
} from "loro-crdt";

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

/** For each peer that the update has ops of, the counter of the first. */
export function startOf(update: Uint8Array): Counts {
  const { partialStartVersionVector, partialEndVersionVector } = decodeImportBlobMeta(update, false);
  const starts = partialStartVersionVector.toJSON();
  return new Map([...partialEndVersionVector.toJSON().keys()].map((peer) => [peer, starts.get(peer) ?? 0]));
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

export function changesIn(doc: LoroDoc, spans: Span[]): JsonChange[] {
  return spans.flatMap(({ id, len }) => doc.exportJsonInIdSpan({ ...id, length: len }));
}

/** `known`, with those ops of `wanted` that rest on nothing else, and that are under the first `maxPeers` new peer IDs. */
export function reachable(doc: LoroDoc, known: Counts, wanted: Counts, maxPeers = Infinity): Counts {
  const changes = spansBeyond(wanted, known).flatMap(({ id, len }) => changeHeads(doc, id, id.counter + len));
  const reached = new Map(known);
  const has = ({ peer, counter }: Span["id"]) => counter < (reached.get(peer) ?? 0);
  // A change has a higher Lamport time than all that it rests on.
  for (const { peer, counter, end, deps } of changes.sort((one, other) => one.lamport - other.lamport)) {
    const hasRoom = reached.has(peer) || reached.size - known.size < maxPeers;
    if (hasRoom && counter <= (reached.get(peer) ?? 0) && deps.every(has)) reached.set(peer, end);
  }
  return reached;
}

/** One peer's changes from `id` up to `end`, without their ops. */
function changeHeads(doc: LoroDoc, id: Span["id"], end: number): (Change & { end: number })[] {
  const changes = [];
  for (let { counter } = id; counter < end; ) {
    const change = doc.getChangeAt({ peer: id.peer, counter });
    counter = Math.min(end, change.counter + change.length);
    changes.push({ ...change, end: counter });
  }
  return changes;
}

/** A new document with those of the ops that `known` counts. */
export function copyUpTo(doc: LoroDoc, known: Counts): LoroDoc {
  const copy = new LoroDoc();
  copy.import(exportSpans(doc, spansBeyond(intersection(countsOf(doc), known), new Map())));
  return copy;
}

/** What the ops beyond `known` inserted into texts, without what they deleted again. */
export function textBeyond(doc: LoroDoc, known: Counts): string {
  // Trimmed history has no earlier state to compare with.
  if (doc.isShallow()) return textsIn(doc).join("\n");
  // A diff moves a document to and fro, and an editor may be bound to this one.
  const copy = doc.fork();
  const inserted = copy
    .diff(frontiersAt(copy, known), copy.oplogFrontiers(), false)
    .flatMap(([, diff]) => (diff.type === "text" ? diff.diff.flatMap((step) => step.insert ?? []) : []));
  copy.free();
  return inserted.join("\n");
}

function textsIn(doc: LoroDoc): string[] {
  const texts: string[] = [];
  doc.toJsonWithReplacer((_, value) => {
    if (value instanceof LoroText) texts.push(value.toString());
    return value;
  });
  return texts;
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
  return canonicalJson(Object.fromEntries(changes));
}

/** As text that does not depend on the order of keys. `adjust` is given each object first. */
export function canonicalJson(value: unknown, adjust = (object: object) => object): string {
  return JSON.stringify(value, (_, part) => {
    if (typeof part === "bigint") return String(part);
    return part?.constructor === Object ? Object.entries(adjust(part)).sort(([a], [b]) => (a < b ? -1 : 1)) : part;
  });
}
