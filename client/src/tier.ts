import { Content } from "./api/content.js";
import { History } from "./api/history.js";
import { Comments } from "./comments.js";
import type { Connection } from "./connection.js";
import type { Refusal } from "./error.js";
import { path } from "./http.js";
import { Presence } from "./presence.js";
import { Room } from "./room.js";
import type { UserStore } from "./storage/user-store.js";
import { Suggestions } from "./suggestions.js";

/** One tier's content. Its other rooms are joined when they are first asked for. */
export class Tier extends Room {
  readonly suggestions: Suggestions;
  readonly content: Content;
  readonly history: History;
  readonly #base: string;
  readonly #storage: UserStore | undefined;
  readonly #others = new Set<Room>();
  #presence: Presence | undefined;
  #comments: Promise<Comments> | undefined;
  #fork: Promise<Room> | undefined;

  /** @internal */
  constructor(
    connection: Connection,
    documentId: string,
    readonly name: string,
    storage?: UserStore,
  ) {
    super(connection, `${documentId}/${name}`, storage?.room(`${documentId}/${name}`));
    this.#storage = storage;
    this.#base = path`/documents/${documentId}/tiers/${name}`;
    this.suggestions = new Suggestions(connection.session, `${this.#base}/suggestions`);
    this.content = new Content(connection.session, this.#base);
    this.history = new History(connection.session, this.#base);
  }

  presence(): Presence {
    this.#presence ??= new Presence(this.connection, this.roomId);
    return this.#presence;
  }

  comments(): Promise<Comments> {
    this.#comments ??= this.#join(new Room(this.connection, `${this.roomId}/comments`)).then(
      (room) => new Comments(this.connection.session, `${this.#base}/comments`, this, room),
    );
    return this.#comments;
  }

  /** The caller's own copy of the tier, whose edits wait for a writer to accept them. */
  fork(): Promise<Room> {
    const join = () => this.#join(new Room(this.connection, this.#forkId, this.#storage?.room(this.#forkId)));
    this.#fork = this.#fork?.then((room) => (room.isClosed ? join() : room), join) ?? join();
    return this.#fork;
  }

  /** @internal Also opens the fork if it has stored edits to send. */
  override async open(patienceMs?: number): Promise<this> {
    await super.open(patienceMs);
    // If the fork is refused, its edits are reported as such.
    if (await this.#storage?.room(this.#forkId).hasUnsent()) this.fork().catch(() => {});
    return this;
  }

  /** @internal */
  override revoke(cause: Refusal): void {
    for (const room of this.#others) room.revoke(cause);
    super.revoke(cause);
  }

  override close(): void {
    super.close();
    for (const room of [...this.#others, this.#presence]) room?.close();
  }

  get #forkId(): string {
    return `${this.roomId}/suggestions/${this.author}`;
  }

  #join(room: Room): Promise<Room> {
    this.#others.add(room);
    if (this.isClosed) room.close();
    return room.open();
  }
}
