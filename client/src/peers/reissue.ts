import type { Frontiers, JsonChange, JsonOp, LoroDoc, PeerID } from "loro-crdt";
import { type Counts, canonicalJson, changesIn, copyUpTo, countsOf, reachable, spansBeyond } from "../ops.js";
import type { Divergence } from "./divergence.js";

/** Where the ops of one peer go: those from `start` on become the first ops of `peer`. */
interface Move {
  peer: PeerID;
  start: number;
  lamport: number;
}

/** The highest ID is reserved. */
const PEER_IDS = 2n ** 64n - 1n;
const CONTAINER_VALUE = /^🦜:cid:\d+@\d+:\w+$/u;

/**
 * A new document with the content of `doc`, in which the ops beyond `shared`, and all that rest on them, have new peer
 * IDs. The same ops always get the same IDs, so doing it twice doubles nothing. Undefined if the content would change.
 */
export function reissue(doc: LoroDoc, { shared, signature }: Divergence): LoroDoc | undefined {
  const kept: Counts = reachable(doc, new Map(), new Map([...countsOf(doc), ...shared]));
  const spans = spansBeyond(countsOf(doc), kept);
  const moves = new Map<PeerID, Move>();
  for (const { id } of spans) {
    const { lamport, counter } = doc.getChangeAt(id);
    const peer = peerNear(id.peer, `${id.counter} ${signature}`);
    moves.set(id.peer, { peer, start: id.counter, lamport: lamport + id.counter - counter });
  }
  const renamer = new Renamer(moves);
  const changes = changesIn(doc, spans).map((change) => renamer.change(change));
  changes.sort((one, other) => one.lamport - other.lamport);

  const reissued = copyUpTo(doc, kept);
  try {
    const updates = { schema_version: 1, start_version: {}, peers: null, changes };
    // Loro exports null as undefined, and then misses the field.
    reissued.importJsonUpdates(JSON.stringify(updates, (_, value) => value ?? null));
    const ends = spans.map(({ id, len }) => ({ peer: id.peer, counter: id.counter + len - 1 }));
    const movedEnds = ends.map((end) => renamer.opId(end));
    return valueAt(doc, ends) === valueAt(reissued, movedEnds) ? reissued : undefined;
  } catch {
    return undefined;
  }
}

/** The peer IDs that `reissue` has made. */
export function newPeers(reissued: LoroDoc, doc: LoroDoc): PeerID[] {
  const old = countsOf(doc);
  return [...countsOf(reissued).keys()].filter((peer) => !old.has(peer));
}

/** Peer IDs order concurrent edits. One that is close to the old one keeps its place among random ones. */
function peerNear(peer: PeerID, seed: string): PeerID {
  let hash = 0n;
  for (const character of seed) hash = (hash * 1_000_003n + BigInt(character.codePointAt(0) ?? 0)) % (2n ** 44n - 17n);
  return String((BigInt(peer) + 1n + hash) % PEER_IDS) as PeerID;
}

/** Without the IDs of a tree's nodes, which have changed. */
function valueAt(doc: LoroDoc, frontiers: Frontiers): string {
  const copy = doc.forkAt(frontiers);
  const value = copy.toJSON();
  copy.free();
  return canonicalJson(value, (object) => ("fractional_index" in object ? { ...object, id: 0, parent: 0 } : object));
}

/** Rewrites every ID in a change that is in Loro's JSON form. */
class Renamer {
  constructor(private readonly moves: Map<PeerID, Move>) {}

  opId({ peer, counter }: Frontiers[number]): Frontiers[number] {
    const move = this.moves.get(peer);
    return move && counter >= move.start ? { peer: move.peer, counter: counter - move.start } : { peer, counter };
  }

  change(change: JsonChange): JsonChange {
    const id = this.#id(change.id);
    const shift = Number.parseInt(change.id, 10) - Number.parseInt(id, 10);
    const ops = change.ops.flatMap((op) => this.#split(op)).map((op) => this.#op(op, shift));
    return { ...change, id, deps: change.deps.map((dep) => this.#id(dep)), ops };
  }

  /** A deletion names a run of IDs. If only some of those move, it becomes one deletion for each. */
  #split(op: JsonOp): JsonOp[] {
    const { content } = op;
    if (!("len" in content)) return [op];
    const [counter, peer] = content.start_id.split("@") as [string, PeerID];
    const first = Number(counter);
    const length = Math.abs(content.len);
    const start = this.moves.get(peer)?.start ?? 0;
    if (start <= first || start >= first + length) return [op];
    return Array.from({ length }, (_, offset) => {
      const pos = content.len < 0 ? content.pos - offset : content.pos;
      const target = content.len < 0 ? first + length - 1 - offset : first + offset;
      return {
        ...op,
        counter: op.counter + offset,
        content: { type: "delete", pos, len: 1, start_id: `${target}@${peer}` },
      };
    });
  }

  #op(op: JsonOp, shift: number): JsonOp {
    const content: Record<string, unknown> = { ...op.content };
    for (const field of ["start_id", "elem_id", "target", "parent"]) {
      const id = content[field];
      if (typeof id === "string") content[field] = this.#id(id);
    }
    if ("value" in content) {
      const { value } = content;
      content.value = Array.isArray(value) ? value.map((item) => this.#value(item)) : this.#value(value);
    }
    const container = op.container.startsWith("cid:root-") ? op.container : this.#id(op.container);
    return { container, counter: op.counter - shift, content: content as JsonOp["content"] };
  }

  #value(value: unknown): unknown {
    return typeof value === "string" && CONTAINER_VALUE.test(value) ? this.#id(value) : value;
  }

  /** An ID is `counter@peer`, except for an item of a movable list, which is `Llamport@peer`. */
  #id<Id extends string>(id: Id): Id {
    return id.replace(/(L?)(\d+)@(\d+)/, (whole, isLamport: string, number: string, peer: PeerID) => {
      const move = this.moves.get(peer);
      if (isLamport) return move && Number(number) >= move.lamport ? `L${number}@${move.peer}` : whole;
      const moved = this.opId({ peer, counter: Number(number) });
      return `${moved.counter}@${moved.peer}`;
    }) as Id;
  }
}
