import { Emitter } from "./emitter.js";
import { LOGGED_OUT, NEEDS_CONFIRMATION, type Refusal, TiergateError, USER_CHANGED } from "./error.js";
import { answerOf, call, json, type Payload, path, send } from "./http.js";
import { getAll } from "./pages.js";
import type { RefusedInStorage } from "./storage/user-store.js";

export interface User {
  id: string;
  name: string;
  email: string;
}

/** What a login or a refresh answers. */
export interface Login {
  token: string;
  refreshToken: string;
  user: User;
}

export interface SessionOptions {
  /** The gateway's base URL. */
  url: string;
  /** `session` keeps a login in sessionStorage, so that it outlasts a reload. The default is `memory`. */
  storage?: "memory" | "session";
  /** A token from elsewhere, such as a share link's, in place of a login. A function is asked for each use. */
  token?: string | (() => string | Promise<string>);
  /** `indexeddb` keeps open documents and unsent edits in the browser, so that they outlast a reload while offline. */
  persistence?: "indexeddb";
  /** Your own ID of the user whom `token` is for. Give it if `token` is a function that needs the network. */
  persistenceUser?: string;
  /** The first value of `purpose`. */
  purpose?: string;
}

export interface SessionEvents {
  login: User;
  /** With the cause, if the session has ended by itself. */
  logout: Refusal | undefined;
  /** Stored edits will never be saved, and no listener on their tier or fork has heard of it. */
  refused: RefusedInStorage;
  /** Storage has failed, such as on a full disk. Editing goes on in memory. */
  "persistence-error": unknown;
  /** An edit or a typed call of this client now waits for the user, in the intent with this ID. */
  intent: string;
  /** `purpose` has been set. */
  purpose: string | undefined;
}

interface Kept extends Login {
  /** By this machine's clock, which may differ from the gateway's. */
  refreshAt: number;
}

const ASKS_FOR_A_REFRESH = ["token-expired", "claims-stale"];
const MAX_PURPOSE_CHARACTERS = 4000;

/** Holds the tokens, and renews them when they are about to end or the gateway says so. */
export class Session extends Emitter<SessionEvents> {
  readonly url: string;
  readonly #options: SessionOptions;
  readonly #enders = new Set<(cause: Refusal) => void>();
  #kept: Kept | undefined;
  #refreshing: Promise<void> | undefined;
  #purpose: string | undefined;

  constructor(options: SessionOptions) {
    super();
    this.url = options.url.replace(/\/+$/, "");
    this.#options = options;
    this.purpose = options.purpose;
    try {
      this.#kept = JSON.parse(this.#storage?.getItem(this.#key) ?? "null") ?? undefined;
    } catch {
      this.#keep(undefined);
    }
  }

  get user(): User | undefined {
    return this.#kept?.user;
  }

  /** What the following calls, joins and edits are for, such as an agent's prompt. A run's timeline shows it. */
  get purpose(): string | undefined {
    return this.#purpose;
  }

  set purpose(purpose: string | undefined) {
    // A socket would go on under the earlier purpose if the gateway refused this one.
    if (purpose && [...purpose].length > MAX_PURPOSE_CHARACTERS)
      throw new RangeError(`a purpose has at most ${MAX_PURPOSE_CHARACTERS} characters`);
    if (purpose && /\p{Surrogate}/u.test(purpose)) throw new RangeError("the purpose has half of a surrogate pair");
    this.#purpose = purpose || undefined;
    this.emit("purpose", this.#purpose);
  }

  /** @internal Whether the application has given the `token` option. */
  get hasOwnToken(): boolean {
    return Boolean(this.#options.token);
  }

  /** @internal `end` is called when what was opened for the present caller must close. Returns a function that stops that. */
  onEnd(end: (cause: Refusal) => void): () => void {
    this.#enders.add(end);
    return () => void this.#enders.delete(end);
  }

  /**
   * Call this from a click, or the browser blocks the popup. `provider` is a name from the gateway's `[[oidc]]`.
   * Without it, the popup lets the user choose if there are several.
   */
  async login(options?: { provider?: string }): Promise<User> {
    const choice = options?.provider ? path`&provider=${options.provider}` : "";
    const popup = window.open(
      `${this.url}/api/v1${path`/auth/login?origin=${location.origin}`}${choice}`,
      "_blank",
      "popup,width=520,height=680",
    );
    if (!popup) throw new TiergateError({ reason: "popup-blocked", message: "the browser blocked the login window" });
    const done = new AbortController();
    let watch: ReturnType<typeof setInterval> | undefined;
    const answer = new Promise<Login>((resolve, reject) => {
      const receive = ({ origin, source, data }: MessageEvent) => {
        if (origin !== new URL(this.url).origin || source !== popup || data?.type !== "tiergate:login") return;
        data.error ? reject(new TiergateError(data)) : resolve(data);
      };
      window.addEventListener("message", receive, { signal: done.signal });
      // Its message may still be on its way when it is first seen closed.
      let wasClosed = false;
      watch = setInterval(() => {
        if (wasClosed) reject(new TiergateError({ reason: "popup-closed", message: "the login window was closed" }));
        wasClosed = popup.closed;
      }, 400);
    });
    try {
      return this.adopt(await answer);
    } finally {
      done.abort();
      clearInterval(watch);
    }
  }

  /** Takes up a login that the application has made itself, as with `POST /auth/exchange`. */
  adopt(login: Login): User {
    // Or the next join would send one user's edits under the other's name.
    if (this.user && this.user.id !== login.user.id) this.endDocuments(USER_CHANGED);
    this.#keep(login);
    this.emit("login", login.user);
    return login.user;
  }

  /** Ends the session at the gateway too, with its sockets and agents. The tokens are dropped even if that fails. */
  async logout(): Promise<void> {
    const refreshToken = this.#kept?.refreshToken;
    if (!refreshToken) return;
    this.#end(undefined);
    await send(this.url, "", "POST", "/auth/logout", { refreshToken });
  }

  /** A token to use now; empty for an anonymous caller. */
  async token(): Promise<string> {
    if (this.#kept && Date.now() >= this.#kept.refreshAt) await this.#refresh();
    const { token = "" } = this.#options;
    return this.#kept?.token ?? (typeof token === "string" ? token : token());
  }

  /** For when the gateway has refused `token`: the next one is new. Returns whether there can be one. */
  doubt(token: string): boolean {
    if (this.#kept?.token === token) this.#kept.refreshAt = 0;
    return this.#kept !== undefined || typeof this.#options.token === "function";
  }

  /** Calls a route below `/api/v1`, with JSON both ways. */
  async request<T = unknown>(method: string, route: string, body?: unknown): Promise<T> {
    return answerOf(await this.fetch(method, route, json(body)));
  }

  /** Like `request`, for a route that takes or gives something other than JSON. */
  async fetch(method: string, route: string, payload: Payload = {}): Promise<Response> {
    const purpose = this.#purpose && { "tiergate-purpose": encodeURIComponent(this.#purpose) };
    const headers = { ...purpose, ...payload.headers };
    for (let retries = 2; ; retries--) {
      const token = await this.token();
      try {
        return await call(this.url, token, method, route, { ...payload, headers });
      } catch (error) {
        if (!(error instanceof TiergateError) || error.status !== 401) throw error;
        if (!ASKS_FOR_A_REFRESH.includes(error.reason) && this.#kept?.token === token) this.#end(error);
        if (!ASKS_FOR_A_REFRESH.includes(error.reason) || retries === 0 || !this.doubt(token)) throw error;
      }
    }
  }

  /** @internal Calls a route that changes content. A call that waits for the user has no answer yet, so it throws. */
  async change<T>(method: string, route: string, payload?: Payload): Promise<T> {
    const response = await this.fetch(method, route, payload);
    if (response.status !== 202) return answerOf(response);
    const { intent }: { intent: { id: string; url: string } } = await response.json();
    this.noteIntent(intent.id);
    const message = `the change waits for its user to confirm it, at ${intent.url}`;
    throw new TiergateError({ reason: NEEDS_CONFIRMATION, message, intent: intent.id }, response.status);
  }

  /** @internal */
  noteIntent(id: string): void {
    this.emit("intent", id);
  }

  /** Every item of a list, from all of its pages. */
  async list<T>(route: string): Promise<T[]> {
    return (await getAll<T>(this, route)).items;
  }

  protected endDocuments(cause: Refusal): void {
    for (const end of [...this.#enders]) end(cause);
  }

  /** A user's session has ended, and their documents are closed. */
  protected loggedOut(_user: User, _cause: Refusal): void {}

  /** One at a time, since a refresh token that is sent twice ends its session. */
  #refresh(): Promise<void> {
    const kept = this.#kept;
    this.#refreshing ??= send<Login>(this.url, "", "POST", "/auth/refresh", { refreshToken: kept?.refreshToken })
      .then(
        (login) => void (this.#kept === kept && this.#keep(login)),
        (error) => {
          if (error instanceof TiergateError && [401, 403].includes(error.status ?? 0) && this.#kept === kept)
            this.#end(error);
          throw error;
        },
      )
      .finally(() => {
        this.#refreshing = undefined;
      });
    return this.#refreshing;
  }

  #end(cause: Refusal | undefined): void {
    const { user } = this;
    this.#keep(undefined);
    this.endDocuments(cause ?? LOGGED_OUT);
    if (user) this.loggedOut(user, cause ?? LOGGED_OUT);
    this.emit("logout", cause);
  }

  #keep(login: Login | undefined): void {
    this.#kept = login && {
      token: login.token,
      refreshToken: login.refreshToken,
      user: login.user,
      refreshAt: Date.now() + 0.9 * lifetimeMs(login.token),
    };
    if (this.#kept) this.#storage?.setItem(this.#key, JSON.stringify(this.#kept));
    else this.#storage?.removeItem(this.#key);
  }

  get #storage(): Storage | undefined {
    return this.#options.storage === "session" ? sessionStorage : undefined;
  }

  get #key(): string {
    return `tiergate ${this.url}`;
  }
}

function lifetimeMs(jwt: string): number {
  const { iat, exp } = JSON.parse(atob((jwt.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/")));
  return (exp - iat) * 1000;
}
