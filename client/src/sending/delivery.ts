import type { PeerID, VersionVector } from "loro-crdt";
import type { Answered, Notice } from "../connection.js";
import type { Refusal } from "../error.js";
import type { Ledger } from "../ledger.js";
import { type Counts, countsOf, endOf, spansBeyond } from "../ops.js";
import { Authors } from "../peers/authors.js";
import { Outbox } from "./outbox.js";
import type { Pacer } from "./pacer.js";

/** The gateway asks for a rejoin, which sends these edits again. */
const HEALS = ["rate-limit", "token-expired", "not-joined", "unavailable"];
/** It asks once, and then not again until it has stored an edit. */
const MAY_HEAL = ["too-large", "quota-exceeded", "missing-dependencies", "fragment-timeout"];

/** As many as the gateway takes in one `peers` frame. */
const MAX_CLAIMED_PEERS = 1000;

/** What a delivery needs of its room. */
export interface Route {
  ledger(): Ledger;
  /** False while the room is downloaded anew, or its document has ops that were given up. */
  maySend(): boolean;
  /** Returns whether the batch went out. */
  send(update: Uint8Array, answered: Answered): boolean;
  /** Tells the gateway that these peer IDs, which it does not know, are the caller's. */
  claim(peers: PeerID[]): void;
  rejoin(): void;
  /** `Authors.own` has grown. */
  learnedOwnPeers(): void;
  accepted(update: Uint8Array): void;
  /** The gateway has given the caller's own peer ID to someone else. Returns whether the edits will get another. */
  leavePeer(): boolean;
  refusedForGood(refusal: Refusal): void;
}

/** Gets one room's unsaved edits to the gateway, and tells a refusal that passes from one that is final. */
export class Delivery {
  readonly authors: Authors;
  /** The version in the last request to join. The gateway goes by it until it has accepted a batch. */
  announced: Counts = new Map();
  readonly #outbox: Outbox;
  #joins = 0;
  #retry: "none" | "stalled" | "wanted" | "sent" = "none";
  /** An intent holds the first of the unsaved edits, and all of them are on their way to take its place. */
  #isCompletingIntent = false;

  constructor(
    private readonly pacer: Pacer,
    private readonly route: Route,
  ) {
    this.authors = new Authors(() => this.sendImported());
    this.#outbox = new Outbox(pacer, {
      ledger: () => route.ledger(),
      authors: this.authors,
      send: (update) => this.#send(update),
      rejoinForLargeBatch: () => {
        this.#retry = "wanted";
        route.rejoin();
      },
    });
  }

  sendCommit(update: Uint8Array): void {
    if (this.authors.isWaiting) this.#outbox.addBacklog();
    else this.#outbox.addCommit(update);
  }

  /** Sends all unsaved ops, even those that have been sent before. */
  sendUnsaved(): void {
    this.#outbox.clear();
    this.#claimNewPeers();
    this.#outbox.addBacklog();
  }

  /** Imported ops may be someone else's. The gateway waits for their author only if a join has announced them. */
  sendImported(): void {
    const { stored, unsavedPeers } = this.route.ledger();
    const isAnnounced = (peer: PeerID) => (this.announced.get(peer) ?? 0) > (stored.get(peer) ?? 0);
    if (this.authors.isWaiting || unsavedPeers.every((peer) => this.authors.own.has(peer) || isAnnounced(peer))) {
      this.#claimNewPeers();
      this.#outbox.addBacklog();
    } else {
      this.route.rejoin();
    }
  }

  /** Sends what waits for its turn, because the room is about to be left. */
  flush(): void {
    this.pacer.flush(this.#outbox);
  }

  noteOwn(peers: PeerID[]): void {
    const { own } = this.authors;
    const before = own.size;
    for (const peer of peers) own.add(peer);
    if (own.size > before) this.route.learnedOwnPeers();
  }

  /** The gateway has more ops, which may be some that were awaited. */
  noteStored(): void {
    if (!this.authors.isWaiting) return;
    const { doc, stored } = this.route.ledger();
    this.authors.review(countsOf(doc), stored);
    if (this.authors.isWaiting) this.#outbox.addBacklog();
    else this.sendImported();
  }

  noteJoined(): void {
    this.#joins++;
    this.#outbox.noteJoined();
    if (this.#retry === "wanted") this.#retry = "sent";
  }

  noteLeft(): void {
    this.#outbox.clear();
    this.authors.stopClock();
  }

  /** The unsaved edits will not be sent. */
  abandon(): void {
    this.#isCompletingIntent = false;
    this.#outbox.clear();
    this.authors.stopWaiting();
  }

  /** The room starts again from what the gateway has. */
  startOver(): void {
    this.abandon();
    this.#retry = "none";
  }

  /** Their authors' other copies may hold these ops too, and the gateway cannot tell who wrote them. */
  #claimNewPeers(): void {
    const { stored, unsavedPeers } = this.route.ledger();
    const peers = unsavedPeers.filter((peer) => this.authors.own.has(peer) && !stored.has(peer));
    for (let at = 0; at < peers.length; at += MAX_CLAIMED_PEERS)
      this.route.claim(peers.slice(at, at + MAX_CLAIMED_PEERS));
  }

  #send(update: Uint8Array): boolean {
    const join = this.#joins;
    const answered: Answered = (refusal) => {
      const isCurrent = join === this.#joins;
      if (!refusal) this.#accepted(update);
      // A later join has sent these ops again, and has its own answer.
      else if (isCurrent || !mayPass(refusal)) this.#refused(endOf(update), refusal);
      if (isCurrent) this.#outbox.noteAnswered();
    };
    return this.route.maySend() && this.route.send(update, answered);
  }

  #accepted(update: Uint8Array): void {
    this.#retry = "none";
    this.#isCompletingIntent = false;
    this.announced = new Map();
    // Had someone else sent them first, they would have come from the gateway before this answer.
    const spans = spansBeyond(endOf(update).toJSON(), this.route.ledger().stored);
    this.noteOwn(spans.map(({ id }) => id.peer));
    this.route.accepted(update);
  }

  #refused(end: VersionVector, refusal: Refusal & Notice): void {
    const { reason } = refusal;
    const ledger = this.route.ledger();
    if (!ledger.holds(end) || !this.route.maySend()) return;
    if (reason === "foreign-peer" && this.#canRejoinPastForeignPeer(end.toJSON(), refusal)) {
      this.route.rejoin();
    } else if (refusal.waiting || reason === "rate-limit") {
      this.#outbox.isPaused = true;
    } else if (HEALS.includes(reason)) {
      return;
    } else if (refusal.intent && ledger.hasBacklogBeyond(end.toJSON(), this.authors)) {
      this.#isCompletingIntent = true;
      this.sendUnsaved();
    } else if ((this.#isCompletingIntent || this.#outbox.isPaused) && reason === "missing-dependencies") {
      return;
    } else if (MAY_HEAL.includes(reason) && this.#retry !== "sent") {
      // The gateway does not ask for a batch that can never fit, but the next one may be smaller.
      if (this.#retry === "stalled" || (this.#retry === "none" && reason === "too-large")) this.route.rejoin();
      this.#retry = "wanted";
    } else {
      this.#retry = this.#retry === "none" ? "none" : "stalled";
      this.route.refusedForGood(refusal);
    }
  }

  #canRejoinPastForeignPeer(end: Counts, { waiting }: Notice): boolean {
    const others = new Map([...end].filter(([peer]) => !this.authors.own.has(peer)));
    if (others.size === 0) return this.route.leavePeer();
    return !waiting && spansBeyond(others, this.announced).length > 0;
  }
}

function mayPass({ reason, waiting }: Refusal & Notice): boolean {
  return waiting === true || HEALS.includes(reason) || MAY_HEAL.includes(reason);
}
