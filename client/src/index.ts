import { Documents } from "./api/documents.js";
import { Intents } from "./api/intents.js";
import { Runs } from "./api/runs.js";
import { Tools } from "./api/tools.js";
import type { Delegator } from "./delegate.js";
import { OpenDocument } from "./document.js";
import { LOGGED_OUT, type Refusal } from "./error.js";
import { Session, type SessionOptions, type User } from "./session.js";
import { Persistence } from "./storage/persistence.js";
import type { Reports } from "./storage/user-store.js";

export type * from "./api/content.js";
export type * from "./api/documents.js";
export type * from "./api/history.js";
export type * from "./api/intents.js";
export type * from "./api/runs.js";
export type * from "./api/sharing.js";
export type * from "./api/tools.js";
export type { Comment, CommentRange, Comments, Reply, TextRange, Thread } from "./comments.js";
export type { ContentBlock, ContentChange, ContentPlace } from "./content-change.js";
export type { ConnectionStatus, OpenDocument, Tier } from "./document.js";
export { type Refusal, TiergateError } from "./error.js";
export type { Page, Paging } from "./pages.js";
export type { Presence } from "./presence.js";
export type { Refused, Room } from "./room.js";
export type { Login, SessionOptions, User } from "./session.js";
export type { RefusedInStorage } from "./storage/user-store.js";
export type { Suggestion, SuggestionOutcome, Suggestions, TextEdit } from "./suggestions.js";

/** A client of one gateway, for a browser or a backend. */
export class Tiergate extends Session {
  readonly documents = new Documents(this);
  readonly tools = new Tools(this);
  readonly intents = new Intents(this);
  readonly runs = new Runs(this);
  readonly #persistence: Persistence | undefined;
  #cleared: Promise<void> | undefined;

  constructor(options: SessionOptions) {
    super(options);
    if (options.persistence === undefined) return;
    if (options.persistence !== "indexeddb") throw new RangeError('`persistence` must be "indexeddb", or be left out');
    const reports: Reports = {
      refused: (edits) => this.emit("refused", edits),
      failed: (error) =>
        this.hasListeners("persistence-error")
          ? this.emit("persistence-error", error)
          : console.warn("Tiergate cannot keep documents in IndexedDB", error),
    };
    this.#persistence = new Persistence(this, reports, options.persistenceUser);
  }

  /** Resolves once every tier that the caller may read has arrived, or has been read from storage while offline. */
  async open(documentId: string): Promise<OpenDocument> {
    await this.#cleared;
    const document = new OpenDocument(this, documentId, this.#persistence);
    await document.refresh().catch((error) => {
      document.close();
      throw error;
    });
    void this.#persistence?.checkOthers((id) => this.#readableTiers(id));
    return document;
  }

  /** Also deletes what `persistence` has stored, even for the holder of a `token`, who has no session to end. */
  override async logout(): Promise<void> {
    if (!this.user && this.#persistence) {
      this.endDocuments(LOGGED_OUT);
      this.#cleared = this.#persistence.clear(LOGGED_OUT);
    }
    await super.logout().finally(() => this.#cleared);
  }

  /** Fetches what `delegate` needs. It serves for an hour, with no further call to the gateway. */
  async delegator(): Promise<Delegator> {
    const { token } = await this.request<{ token: string }>("POST", "/tokens", {});
    const { keys }: { keys: { publicKey: string }[] } = await (
      await fetch(`${this.url}/.well-known/biscuit-keys`)
    ).json();
    return { token, publicKeys: keys.map(({ publicKey }) => publicKey) };
  }

  protected override loggedOut(user: User, cause: Refusal): void {
    this.#cleared = this.#persistence?.clear(cause, user.id);
  }

  #readableTiers(documentId: string): Promise<string[]> {
    const document = new OpenDocument(this, documentId);
    return document.listTiers().finally(() => document.close());
  }
}
