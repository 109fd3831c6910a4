import { type ImportStatus, type JsonSchema, LoroDoc, type PeerID } from "loro-crdt";
import { TiergateError } from "../error.js";
import { type Counts, copyUpTo, countsOf, exportSpans, reachable, spansBeyond, startOf } from "../ops.js";
import { type Divergence, findDivergence } from "./divergence.js";
import { newPeers, reissue } from "./reissue.js";

export const PEER_REUSED = {
  reason: "peer-reused",
  message: "these ops reuse a peer ID under which the document has other ops, and they cannot be given a new one",
};

/** Ops on their way into a document. */
interface Incoming {
  /** For each peer that it has ops of, the counter of the first. */
  start: Counts;
  importInto(doc: LoroDoc): void;
}

/** Another copy of a document, which has gone its own way under a peer ID. */
interface Branch {
  copy: LoroDoc;
  divergence: Divergence;
}

/**
 * Loro takes two ops with one ID for the same op, and so splices the text of two copies that share a peer ID. This keeps
 * `doc` on its own random peer ID, and gives new ones to imported ops that collide with its ops. `made` is told
 * each new ID first.
 */
export function guardPeerIds(doc: LoroDoc, made: (peers: PeerID[]) => void): void {
  const guard = new ImportGuard(doc, made);
  const loro = LoroDoc.prototype;
  const checked = (update: Uint8Array) => guard.replacementFor(binary(update)) ?? update;
  doc.setPeerId = () => console.warn("Tiergate keeps a random peer ID for each LoroDoc, so setPeerId has no effect");
  doc.import = (update) => loro.import.call(doc, checked(update));
  for (const method of ["importBatch", "importUpdateBatch"] as const)
    doc[method] = (updates) => loro.importBatch.call(doc, updates.map(checked));
  doc.importBatchDetailed = (updates) => loro.importBatchDetailed.call(doc, updates.map(checked));
  doc.importJsonUpdates = (updates) => {
    const replacement = guard.replacementFor(json(updates));
    return replacement ? loro.import.call(doc, replacement) : loro.importJsonUpdates.call(doc, updates);
  };
}

/** Imports what is known not to collide. */
export function importUnchecked(doc: LoroDoc, updates: Uint8Array[]): ImportStatus {
  return LoroDoc.prototype.importBatch.call(doc, updates);
}

/** Whether `update` has other ops than `doc` under some IDs. */
export function collides(doc: LoroDoc, update: Uint8Array): boolean {
  return compare(doc, binary(update)) !== "agrees";
}

class ImportGuard {
  /** A copy may go on sending its commits one by one, and the later ones overlap with nothing. */
  readonly #branches = new Map<string, Branch>();

  constructor(
    private readonly doc: LoroDoc,
    private readonly made: (peers: PeerID[]) => void,
  ) {}

  /** The same edits under new peer IDs, if they need them. */
  replacementFor(incoming: Incoming): Uint8Array | undefined {
    const continued = [...this.#branches.values()].find((branch) => continues(incoming, branch));
    const branch = continued ?? compare(this.doc, incoming);
    if (branch === "agrees") return undefined;
    if (branch === "unreadable") throw new TiergateError(PEER_REUSED);
    if (continued) incoming.importInto(continued.copy);
    const reissued = branch.copy.exportPendingUpdates() ? undefined : reissue(branch.copy, branch.divergence);
    if (!reissued) throw new TiergateError(PEER_REUSED);
    this.#branches.set(branch.divergence.signature, branch);

    this.made(newPeers(reissued, branch.copy));
    const old = countsOf(branch.copy);
    const known = [...countsOf(this.doc)].filter(([peer]) => old.has(peer));
    const update = exportSpans(reissued, spansBeyond(countsOf(reissued), new Map(known)));
    // Two copies whose first own ops are alike get the same new ID, and then collide under that.
    return this.replacementFor(binary(update)) ?? update;
  }
}

function continues({ start }: Incoming, { copy, divergence }: Branch): boolean {
  const ends = countsOf(copy);
  return [...divergence.shared.keys()].some((peer) => start.get(peer) === ends.get(peer));
}

/** Rebuilds the copy that the ops come from. It is `unreadable` if they rest on other ops than their namesakes do. */
function compare(doc: LoroDoc, incoming: Incoming): Branch | "agrees" | "unreadable" {
  doc.commit();
  const held = countsOf(doc);
  const overlap = new Map([...incoming.start].filter(([peer, start]) => start < (held.get(peer) ?? 0)));
  if (overlap.size === 0) return "agrees";

  const copy = copyUpTo(doc, reachable(doc, new Map(), new Map([...held, ...overlap])));
  incoming.importInto(copy);
  const others = new Map([...held].filter(([peer]) => !overlap.has(peer)));
  for (let compared = overlap; ; ) {
    const divergence = findDivergence(copy, doc, new Map([...others, ...compared]));
    if (divergence) return { copy, divergence };
    // The rest may wait for other peers' ops, which in turn rest on those that have just proved the same.
    const reached = countsOf(copy);
    const next = spansBeyond(reachable(doc, reached, others), reached);
    if (next.length === 0) break;
    compared = new Map([...overlap].map(([peer]) => [peer, reached.get(peer) ?? 0]));
    copy.import(exportSpans(doc, next));
  }
  const pending = copy.exportPendingUpdates();
  copy.free();
  const isStuck = pending && [...startOf(pending)].some(([peer, start]) => start < (held.get(peer) ?? 0));
  return isStuck ? "unreadable" : "agrees";
}

function binary(update: Uint8Array): Incoming {
  const importInto = (doc: LoroDoc) => void doc.import(update);
  try {
    return { start: startOf(update), importInto };
  } catch {
    // Loro's own import says what is wrong with it.
    return { start: new Map(), importInto };
  }
}

function json(updates: string | JsonSchema): Incoming {
  const { peers, changes = [] }: Partial<JsonSchema> = typeof updates === "string" ? JSON.parse(updates) : updates;
  const start: Counts = new Map();
  for (const { id } of changes) {
    const [counter, name] = id.split("@") as [string, PeerID];
    const peer = peers?.[Number(name)] ?? name;
    start.set(peer, Math.min(Number(counter), start.get(peer) ?? Infinity));
  }
  return { start, importInto: (doc) => void doc.importJsonUpdates(updates) };
}
