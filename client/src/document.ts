import { Sharing } from "./api/sharing.js";
import { Connection } from "./connection.js";
import { Emitter } from "./emitter.js";
import { ACCESS_ENDED, type Refusal, TiergateError, USER_CHANGED } from "./error.js";
import { isUnanswered, path } from "./http.js";
import { PATIENCE_MS } from "./room.js";
import type { Session } from "./session.js";
import type { Persistence } from "./storage/persistence.js";
import type { UserStore } from "./storage/user-store.js";
import { Tier } from "./tier.js";
import { TierWatch } from "./tier-watch.js";

export type { Tier };

/**
 * - `connecting`: there is a socket, or a first one is being opened, and a tier has yet to catch up.
 * - `connected`: every tier is joined and has caught up.
 * - `offline`: there is no socket, and the client keeps trying.
 * - `closed`: no tier is synced, after `close`, a logout or the end of access.
 */
export type ConnectionStatus = "connecting" | "connected" | "offline" | "closed";

export interface DocumentEvents {
  status: ConnectionStatus;
  /** `tiers` is a new map, with other tiers in it. */
  tiers: Map<string, Tier>;
}

/** A socket, and what lasts as long as it does. */
interface Link {
  connection: Connection;
  watch: TierWatch;
  /** Those that are not in `tiers` yet. */
  joining: Set<Tier>;
  stopListening(): void;
}

const CLOSED = { reason: "closed", message: "the document was closed while it was opening" };

/** A document, on a socket of its own. */
export class OpenDocument extends Emitter<DocumentEvents> {
  /** Least restricted first. A revoked tier has no `actions`, and stays here until the tiers are next listed. */
  tiers = new Map<string, Tier>();
  status: ConnectionStatus = "connecting";
  readonly sharing: Sharing;
  #link: Link | undefined;
  #storage: UserStore | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #refreshes = 0;

  /** @internal */
  constructor(
    private readonly session: Session,
    readonly id: string,
    private readonly persistence?: Persistence,
  ) {
    super();
    this.sharing = new Sharing(session, id);
  }

  /** Lists the tiers again: joins those that have become readable, and drops those that were revoked. */
  async refresh(): Promise<this> {
    this.#refreshes++;
    try {
      await this.#inTurn(() => this.#refresh());
      return this;
    } finally {
      this.#refreshes--;
      this.#review();
    }
  }

  /** Edits that are not saved yet are lost, unless `persistence` is on. Wait for `whenSaved` first. */
  close(): void {
    const link = this.#link;
    this.#link = undefined;
    for (const tier of [...this.tiers.values(), ...(link?.joining ?? [])]) tier.close();
    link?.stopListening();
    link?.watch.stop();
    link?.connection.destroy();
    this.#review();
  }

  /** @internal The tiers that the caller may read, with none of them joined. */
  listTiers(): Promise<string[]> {
    return this.#listTiers(() => this.#connect());
  }

  /** One at a time, or two would join the same tier. */
  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  async #refresh(): Promise<void> {
    // A socket with no room left may have been closed for good.
    if (!this.#hasLiveTier) this.close();
    const link = this.#connect();
    // An `eph:` document is stored nowhere, and its name can come to mean another.
    this.#storage = this.id.startsWith("eph:") ? undefined : await this.persistence?.current();
    const storage = this.#storage;
    const stored = this.tiers.size === 0 ? ((await storage?.tiersOf(this.id)) ?? []) : [];
    const listed = this.#listTiers(() => link);
    let names: string[];
    try {
      names = await (stored.length > 0 ? withinPatience(listed) : listed);
    } catch (error) {
      if (!isUnanswered(error)) await storage?.keepOnly(this.id, [], error as Refusal);
      if (!isUnanswered(error) || stored.length === 0) throw error;
      return this.#join(link, stored, 0);
    }
    await storage?.keepOnly(this.id, names, ACCESS_ENDED);
    await this.#join(link, names);
  }

  async #listTiers(link: () => Link): Promise<string[]> {
    try {
      return (await this.session.request<{ tiers: string[] }>("GET", path`/documents/${this.id}`)).tiers;
    } catch (error) {
      // That route is decided on the first tier, and the caller may have only later ones.
      if (!(error instanceof TiergateError) || ![403, 404].includes(error.status ?? 0)) throw error;
      const tiers = await link().watch.ask();
      if (tiers.length === 0) throw error;
      return tiers;
    }
  }

  async #join(link: Link, names: string[], patienceMs?: number): Promise<void> {
    if (this.#link !== link) throw new TiergateError(CLOSED);
    const outcomes = await Promise.allSettled(
      names.map((name) => this.#liveTier(name) ?? this.#open(link, name, patienceMs)),
    );
    if (this.#link !== link) throw new TiergateError(outcomes.find(isRejected)?.reason ?? CLOSED);
    link.joining.clear();
    const joined = outcomes.flatMap((outcome) => (isRejected(outcome) ? [] : [outcome.value]));
    // One that is not listed is about to be revoked, which reports its unsaved edits.
    const unlisted = [...this.tiers.values()].filter((tier) => !tier.isClosed && !names.includes(tier.name));
    const tiers = [...joined, ...unlisted];
    const before = [...this.tiers.values()];
    if (tiers.length !== before.length || tiers.some((tier, at) => tier !== before[at])) {
      this.tiers = new Map(tiers.map((tier) => [tier.name, tier]));
      this.emit("tiers", this.tiers);
    }
    const failure = outcomes.find(isRejected);
    if (failure) throw failure.reason;
  }

  #open(link: Link, name: string, patienceMs?: number): Promise<Tier> {
    const tier = new Tier(link.connection, this.id, name, this.#storage);
    link.joining.add(tier);
    tier.on("revoked", (cause) => {
      if (cause.reason !== USER_CHANGED.reason) void this.#storage?.discardTier(this.id, name, cause);
      this.#review();
    });
    return tier.open(patienceMs);
  }

  /** The gateway has listed the tiers, or has ended the watch. */
  #heard(link: Link, names: string[] | undefined): void {
    const joinNew = async () => {
      // A tier that the application has closed stays closed.
      const isNew = (name: string) => !this.tiers.get(name)?.actions.length;
      if (this.#link !== link || !names?.some(isNew)) return;
      await this.#storage?.keepOnly(this.id, union(names, this.#liveNames), ACCESS_ENDED);
      await this.#join(link, names);
    };
    // If a tier is gone again before it is joined, there is nothing to tell.
    void this.#inTurn(joinNew)
      .catch(() => {})
      .then(() => this.#review());
  }

  #connect(): Link {
    if (this.#link) return this.#link;
    const connection = new Connection(this.session, () => this.#review());
    const watch = new TierWatch(connection, this.id, (names) => this.#heard(link, names));
    const stopListening = this.session.onEnd((cause) => {
      for (const tier of [...this.tiers.values(), ...link.joining]) tier.revoke(cause);
      this.close();
    });
    const link: Link = { connection, watch, joining: new Set(), stopListening };
    this.#link = link;
    this.#review();
    return link;
  }

  /** Works out the status, and lets go of a socket that can bring nothing more. */
  #review(): void {
    const link = this.#link;
    if (link?.watch.isOver && !this.#hasLiveTier && this.#refreshes === 0 && link.joining.size === 0) {
      this.close();
      return;
    }
    const status = this.#currentStatus();
    if (status === this.status) return;
    this.status = status;
    this.emit("status", status);
  }

  #currentStatus(): ConnectionStatus {
    if (!this.#link) return "closed";
    const live = [...this.tiers.values()].filter((tier) => !tier.isClosed);
    if (live.length === 0) return this.tiers.size === 0 && this.#refreshes > 0 ? "connecting" : "closed";
    if (this.#link.connection.isOffline) return "offline";
    return live.every((tier) => tier.isCaughtUp) ? "connected" : "connecting";
  }

  #liveTier(name: string): Tier | undefined {
    const tier = this.tiers.get(name);
    return tier?.isClosed ? undefined : tier;
  }

  get #liveNames(): string[] {
    return [...this.tiers.keys()].filter((name) => this.#liveTier(name));
  }

  get #hasLiveTier(): boolean {
    return this.#liveNames.length > 0;
  }
}

function isRejected(outcome: PromiseSettledResult<unknown>): outcome is PromiseRejectedResult {
  return outcome.status === "rejected";
}

function union(a: string[], b: string[]): string[] {
  return [...new Set([...a, ...b])];
}

/** Rejects if the gateway takes so long that a stored copy serves better. */
function withinPatience<T>(answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("the gateway has not answered")), PATIENCE_MS);
    answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
