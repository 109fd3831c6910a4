import { Comments } from "./comments.js";
import { Connection } from "./connection.js";
import { path } from "./http.js";
import { Presence } from "./presence.js";
import { Room } from "./room.js";
import type { Session } from "./session.js";
import { Suggestions } from "./suggestions.js";

/** One tier's content. Its other rooms are joined when they are first asked for. */
export class Tier extends Room {
  readonly suggestions: Suggestions;
  readonly #base: string;
  readonly #others = new Set<{ close(): void }>();
  #presence: Presence | undefined;
  #comments: Promise<Comments> | undefined;
  #fork: Promise<Room> | undefined;

  /** @internal */
  constructor(
    connection: Connection,
    documentId: string,
    readonly name: string,
  ) {
    super(connection, `${documentId}/${name}`);
    this.#base = path`/documents/${documentId}/tiers/${name}`;
    this.suggestions = new Suggestions(connection.session, `${this.#base}/suggestions`);
  }

  presence(): Presence {
    this.#presence ??= new Presence(this.connection, this.roomId);
    return this.#presence;
  }

  comments(): Promise<Comments> {
    this.#comments ??= this.#join("comments").then(
      (room) => new Comments(this.connection.session, `${this.#base}/comments`, this, room),
    );
    return this.#comments;
  }

  /** The caller's own copy of the tier, whose edits wait for a writer to accept them. */
  fork(): Promise<Room> {
    const join = () => this.#join(`suggestions/${this.author}`);
    this.#fork = this.#fork?.then((room) => (room.isClosed ? join() : room), join) ?? join();
    return this.#fork;
  }

  override close(): void {
    super.close();
    for (const room of [...this.#others, this.#presence]) room?.close();
  }

  #join(part: string): Promise<Room> {
    const room = new Room(this.connection, `${this.roomId}/${part}`);
    this.#others.add(room);
    return room.open();
  }
}

/** A document, on a socket of its own. */
export class OpenDocument {
  /** Those that the caller could read when it was last refreshed, least restricted first. */
  tiers = new Map<string, Tier>();
  #connection: Connection | undefined;
  #refreshed: Promise<this> = Promise.resolve(this);

  /** @internal */
  constructor(
    private readonly session: Session,
    readonly id: string,
  ) {}

  /** Joins the tiers that have become readable, and drops those that were revoked. */
  refresh(): Promise<this> {
    // One at a time, or two would join the same tier.
    this.#refreshed = this.#refreshed.catch(() => this).then(() => this.#refresh());
    return this.#refreshed;
  }

  async #refresh(): Promise<this> {
    const { tiers } = await this.session.request<{ tiers: string[] }>("GET", path`/documents/${this.id}`);
    const isLive = (tier?: Tier): tier is Tier => (tier?.actions.length ?? 0) > 0;
    // A socket with no room left has been closed for good.
    if (![...this.tiers.values()].some(isLive)) this.close();
    this.#connection ??= new Connection(this.session);
    const connection = this.#connection;
    const open = (name: string) => {
      const known = this.tiers.get(name);
      return isLive(known) ? known : new Tier(connection, this.id, name).open();
    };
    this.tiers = new Map((await Promise.all(tiers.map(open))).map((tier) => [tier.name, tier]));
    return this;
  }

  /** Edits that are not saved yet are lost; wait for `whenSaved` first. */
  close(): void {
    for (const tier of this.tiers.values()) tier.close();
    this.#connection?.destroy();
    this.#connection = undefined;
  }
}
