import type { Ledger } from "../ledger.js";
import { type Counts, endOf, exportSpans, spansBeyond, startOf, union } from "../ops.js";
import type { Authors } from "../peers/authors.js";
import type { Pacer, Sender } from "./pacer.js";

/** What an outbox needs of its room. */
export interface Source {
  ledger(): Ledger;
  authors: Authors;
  /** Returns whether the batch went out. */
  send(update: Uint8Array): boolean;
  /** Only the first batch after a join may be larger than one update. */
  rejoinForLargeBatch(): void;
}

/** One room's edits, from their commit until it is the room's turn to send. Commits that wait are merged. */
export class Outbox implements Sender {
  /** The ops that have gone out since the last `clear`. */
  #sent: Counts = new Map();
  #commits: Uint8Array[] = [];
  /** Whether there may be unsaved ops that are neither sent nor in `#commits`. */
  #hasBacklog = false;
  #hasSentSinceJoin = false;
  #unanswered = 0;
  /** A large batch is next. A rejoin would lose the answers that are due, so it waits for them. */
  #needsJoin = false;
  /** The gateway takes nothing more until it asks for a rejoin. */
  isPaused = false;

  constructor(
    private readonly pacer: Pacer,
    private readonly source: Source,
  ) {}

  /** Adds a commit that rests only on ops which were sent or added before. */
  addCommit(update: Uint8Array): void {
    if (!this.#hasBacklog) this.#commits.push(update);
    this.pacer.request(this);
  }

  /** Sends all unsaved ops that were not sent yet. */
  addBacklog(): void {
    this.#hasBacklog = true;
    this.#commits = [];
    this.pacer.request(this);
  }

  /** Drops what waits, and forgets what was sent. */
  clear(): void {
    this.#sent = new Map();
    this.#commits = [];
    this.#hasBacklog = false;
    this.#needsJoin = false;
    this.isPaused = false;
  }

  noteJoined(): void {
    this.clear();
    this.#hasSentSinceJoin = false;
    this.#unanswered = 0;
  }

  /** A batch that was sent since the last join has its answer. */
  noteAnswered(): void {
    this.#unanswered--;
    this.#rejoinIfDue();
  }

  hasWaiting(): boolean {
    return !this.isPaused && !this.#needsJoin && (this.#hasBacklog || this.#commits.length > 0);
  }

  sendNext(maxBytes: number): number {
    const ledger = this.source.ledger();
    const update = this.#hasBacklog
      ? ledger.exportBacklog(this.#sent, this.source.authors)
      : this.#mergeCommits(maxBytes);
    if (!update) {
      this.#hasBacklog = false;
    } else if (update.length > maxBytes && this.#hasSentSinceJoin) {
      this.#needsJoin = true;
      this.#rejoinIfDue();
    } else if (this.source.send(update)) {
      this.#hasSentSinceJoin = true;
      this.#unanswered++;
      this.#sent = union(this.#sent, endOf(update).toJSON());
      this.#hasBacklog &&= ledger.hasUnsavedBeyond(this.#sent);
      return update.length;
    } else {
      this.clear();
    }
    return 0;
  }

  #rejoinIfDue(): void {
    if (this.#needsJoin && this.#unanswered === 0 && !this.isPaused) this.source.rejoinForLargeBatch();
  }

  #mergeCommits(maxBytes: number): Uint8Array | undefined {
    let bytes = 0;
    const tooMany = this.#commits.findIndex((commit) => {
      bytes += commit.length;
      return bytes > maxBytes;
    });
    const commits = this.#commits.splice(0, tooMany < 0 ? Infinity : Math.max(1, tooMany));
    if (commits.length < 2) return commits[0];
    const end = commits.reduce<Counts>((counts, commit) => union(counts, endOf(commit).toJSON()), new Map());
    // Each peer starts where its first commit does.
    const start = new Map(commits.reverse().flatMap((commit) => [...startOf(commit)]));
    return exportSpans(this.source.ledger().doc, spansBeyond(end, start));
  }
}
