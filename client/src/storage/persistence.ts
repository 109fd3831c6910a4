import { ACCESS_ENDED, type Refusal } from "../error.js";
import { isUnanswered } from "../http.js";
import type { Session } from "../session.js";
import { Database, resultOf } from "./database.js";
import { type Reports, UserStore } from "./user-store.js";

/** How often to ask whether a stored document that is not open may still be read. */
const CHECK_EVERY_MS = 3_600_000;

/** Whose a token is, so that a reload with no network can tell. */
interface TokenRecord {
  sha256: string;
  user: string;
}

/** Finds the storage of whoever is calling. */
export class Persistence {
  readonly #stores = new Map<string, UserStore>();
  readonly #tokens: Database;
  readonly #checked = new WeakSet<UserStore>();

  constructor(
    private readonly session: Session,
    private readonly reports: Reports,
    /** The application's own name for the holder of the `token` option. */
    private readonly tokenHolder: string | undefined,
  ) {
    this.#tokens = new Database(`tiergate ${session.url}`, { tokens: "sha256" });
  }

  /** Undefined for an anonymous caller, and if there is no telling who calls. */
  async current(): Promise<UserStore | undefined> {
    const user = this.session.user?.id ?? (await this.#userOfToken());
    return user === undefined ? undefined : this.#storeOf(user);
  }

  /** Deletes all of a user's copies, or else those of the token's holder. */
  async clear(cause: Refusal, user?: string): Promise<void> {
    const owner = user ?? (await this.#userOfToken());
    if (owner === undefined) return;
    await this.#storeOf(owner).clear(cause);
    if (user === undefined && this.tokenHolder === undefined) await this.#forgetTokensOf(owner);
  }

  /** Discards the copies of documents that are not opened any more, if they may no longer be read. */
  async checkOthers(readableTiers: (id: string) => Promise<string[]>): Promise<void> {
    // Only a login speaks for all of its user's access. A token may be limited to one document.
    const { user } = this.session;
    const store = user && this.#storeOf(user.id);
    if (!store || this.#checked.has(store)) return;
    this.#checked.add(store);
    for (const { id, checkedAt } of await store.documents()) {
      if (Date.now() - checkedAt < CHECK_EVERY_MS) continue;
      const tiers = await readableTiers(id).catch((error) => (isUnanswered(error) ? undefined : []));
      if (!tiers || this.session.user?.id !== user.id) return;
      await store.keepOnly(id, tiers, ACCESS_ENDED);
    }
  }

  #storeOf(user: string): UserStore {
    const known = this.#stores.get(user);
    if (known && !known.isCleared) return known;
    const store = new UserStore(`tiergate ${this.session.url} ${user}`, this.reports);
    this.#stores.set(user, store);
    return store;
  }

  async #userOfToken(): Promise<string | undefined> {
    if (!this.session.hasOwnToken) return undefined;
    if (this.tokenHolder !== undefined) return `holder:${this.tokenHolder}`;
    try {
      const token = await this.session.token();
      return token === "" ? undefined : await this.#lookUp(await sha256(token));
    } catch (error) {
      this.reports.failed(error);
      return undefined;
    }
  }

  async #lookUp(sha256: string): Promise<string> {
    const known: TokenRecord | undefined = await this.#tokens.transact("readonly", (transaction) =>
      resultOf(transaction.objectStore("tokens").get(sha256)),
    );
    if (known) return known.user;
    const caller = await this.session.request<{ sub: string }>("GET", "/auth/userinfo").catch((error) => {
      if (isUnanswered(error)) throw error;
    });
    // A user's next token finds the same copies. Any other token, such as a link's, has its own.
    if (!caller?.sub.startsWith("user:")) return this.#remember({ sha256, user: `token:${sha256}` });
    return this.#remember({ sha256, user: caller.sub });
  }

  async #remember(record: TokenRecord): Promise<string> {
    await this.#tokens.transact("readwrite", (transaction) => void transaction.objectStore("tokens").put(record));
    return record.user;
  }

  async #forgetTokensOf(user: string): Promise<void> {
    await this.#tokens
      .transact("readwrite", async (transaction) => {
        const tokens = transaction.objectStore("tokens");
        const records: TokenRecord[] = await resultOf(tokens.getAll());
        for (const record of records) if (record.user === user) tokens.delete(record.sha256);
      })
      .catch((error) => this.reports.failed(error));
  }
}

async function sha256(text: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
  return btoa(String.fromCharCode(...new Uint8Array(digest)));
}
