// Every way to obtain a credential, and a model of what the new credential takes over from its parent.

import assert from "node:assert/strict";
import { attenuate, cli, type Gateway, inSeconds } from "./gateway.ts";
import { Browser, type MockProvider, withLogin } from "./provider.ts";

export type Kind = "biscuit" | "api-token" | "share-link" | "session" | "console-link" | "console-session";
type Caveats = { docs?: string[]; tiers?: string[]; actions?: string[] };
export type Call = { action: string; doc?: string; tier?: string };

/** What the gateway handed out. */
interface Obtained {
  kind: Kind;
  subject: string;
  /** What goes into the `Authorization` header. */
  secret: string;
  /** The ID by which it is revoked. All tokens of one session have the same. */
  id: string;
  /** In milliseconds, and `Infinity` for never. */
  expiresAt: number;
  /** The latest expiry of what it obtains, if that is not its own expiry. */
  childrenExpireBy?: number;
  addedCaveats?: Caveats;
  rateClass?: string;
  /** Whether the identity provider vouched for it. */
  isLogin?: boolean;
  /** Shared by all tokens of one session. */
  session?: { refreshToken: string };
  console?: ConsoleSession;
}

/** A credential, with what the model expects of it. */
export interface Credential extends Obtained {
  parent?: Credential;
  /** The ways that led to it, oldest first. */
  history: string[];
  caveats: Caveats[];
  /** The IDs and subjects whose revocation ends it. */
  endsWith: Set<string>;
  isRevoked: boolean;
}

const RATE_CLASSES = ["standard", "agent", "trusted", "service"];
const ISSUING_ACTIONS = [
  "token:issue",
  "token:issue-for-other",
  "token:raise-class",
  "api-token:create",
  "link:create",
];
export const SERVICE = "service:importer";

/** An operator cannot be deleted, so the issuers in these tests are ordinary users. */
const ANYONE_ISSUES = `@id("anyone-issues")
permit (principal, action in [Action::"token:issue-for-other", Action::"token:raise-class"], resource);`;

const milliseconds = (time: string | null) => (time === null ? Infinity : Date.parse(time));

/** A browser that has signed in to the console. */
export class ConsoleSession {
  private readonly browser = new Browser();
  private csrf = "";

  private constructor(private readonly gateway: Gateway) {}

  /** Returns nothing if the gateway refuses the link. */
  static async fromLink(gateway: Gateway, url: string) {
    return new ConsoleSession(gateway).finishSignIn(url);
  }

  static async fromProvider(gateway: Gateway, provider: MockProvider, sub: string) {
    const session = new ConsoleSession(gateway);
    const redirect = await session.visit("/sign-in?provider");
    const query = new URL(redirect.headers.get("location")).searchParams;
    provider.codeClaims = { sub, nonce: query.get("nonce") };
    // The mock's access token is always "a".
    provider.userinfo.a = { sub };
    const callback = `${query.get("redirect_uri")}?code=any&state=${query.get("state")}`;
    return (await session.finishSignIn(callback)) ?? assert.fail("the gateway refused the login");
  }

  private async finishSignIn(url: string) {
    const { status } = await this.browser.get(url);
    if (status === 401) return undefined;
    assert.equal(status, 303);
    const page = await (await this.visit("/mine")).text();
    this.csrf = /name="csrf" value="(.*?)"/.exec(page)[1];
    return this;
  }

  private visit(path: string, form?: Record<string, string>) {
    return this.browser.get(`http://${this.gateway.address}/console${path}`, form);
  }

  get secret() {
    return this.browser.cookies.get("tiergate-console");
  }

  async isSignedIn() {
    const { status, headers } = await this.visit("/mine");
    if (status !== 200) assert.equal(headers.get("location"), "/console/sign-in");
    return status === 200;
  }

  /** The token that a form makes, or nothing if the form is refused. */
  async submit(form: "api-token" | "link", fields: Record<string, string>) {
    const page = await this.visit(`/do/${form}`, { ...fields, csrf: this.csrf });
    return /id="secret">(.*?)</.exec(await page.text())?.[1];
  }

  /** Keeps the cookie, so that it is the gateway that has to refuse it afterwards. */
  async signOut() {
    const secret = this.secret;
    assert.equal((await this.visit("/sign-out", { csrf: this.csrf })).status, 303);
    this.browser.cookies.set("tiergate-console", secret);
  }
}

/** A gateway with two documents, and with users and a service who manage both. */
export class World {
  readonly docs: string[] = [];
  /** By user ID, the `sub` that the provider knows the user by. */
  readonly users = new Map<string, string>();

  private constructor(
    readonly gateway: Gateway,
    readonly provider: MockProvider,
    readonly login: (claims: object) => Promise<any>,
    readonly random: (bound: number) => number,
  ) {}

  static async for(t: any, random: (bound: number) => number) {
    const { gateway, mock, login } = await withLogin(t);
    const world = new World(gateway, mock, login, random);
    await gateway.activate((files) => ({ ...files, "anyone-issues.cedar": ANYONE_ISSUES }));
    world.docs.push(await gateway.doc(), await gateway.doc());
    for (const doc of world.docs) await gateway.grant(SERVICE, "admin", doc);
    for (let count = 0; count < 4; count++) await world.addUser();
    return world;
  }

  async addUser() {
    const sub = crypto.randomUUID();
    const { user } = await this.login({ sub });
    for (const doc of this.docs) await this.gateway.grant(user.id, "admin", doc);
    this.users.set(user.id, sub);
  }

  pick<T>(items: T[]): T {
    return items[this.random(items.length)];
  }

  anyUser() {
    return this.pick([...this.users.keys()]);
  }

  subjectOtherThan(subject: string) {
    return this.pick([...this.users.keys(), SERVICE].filter((other) => other !== subject));
  }

  /** Mostly none, because a token with caveats cuts most chains short. */
  anyCaveats(): Caveats | undefined {
    if (this.random(3) > 0) return undefined;
    return this.pick([
      { docs: [this.docs[0]] },
      { tiers: ["public"] },
      { actions: ["read", ...ISSUING_ACTIONS] },
      { actions: ["workspace:list", ...ISSUING_ACTIONS] },
    ]);
  }

  /** None, one within the usual lifetimes, or one far beyond them. */
  anyExpiry() {
    return this.pick([undefined, inSeconds(600), inSeconds(1e8)]);
  }

  /** The answer to a POST, or nothing if the gateway refuses the caller. */
  async post(token: string | null, path: string, body: object) {
    const answer = await this.gateway.call(token, "POST", path, body);
    if ([401, 403, 404].includes(answer.status)) return undefined;
    assert.ok(answer.status < 300, `POST ${path}: ${answer.status} ${answer.text}`);
    return answer.body;
  }

  /** The console shows only the token that it makes. This adds its record, the newest in the list at `path`. */
  async withRecord(token: string | undefined, path: string) {
    return token && { ...(await this.gateway.all(path)).at(-1), token };
  }
}

/** Whether the caveats of `credential` let `call` pass. A caveat fails a call that lacks its fact. */
export function passesCaveats(credential: Credential, call: Call) {
  const passes = (allowed: string[] | undefined, value: string) => !allowed || allowed.includes(value);
  return credential.caveats.every(
    ({ docs, tiers, actions }) => passes(docs, call.doc) && passes(tiers, call.tier) && passes(actions, call.action),
  );
}

export const isAlive = (credential: Credential) => !credential.isRevoked && Date.now() < credential.expiresAt;

/** The one exception: an API token or a share link outlasts the login session that made it. */
export const outlasts = (child: Obtained, parent: Credential) =>
  parent.isLogin === true && ["api-token", "share-link"].includes(child.kind);

/** The rule under test: a credential keeps the caveats and the revocation of its parent. */
export function inherit(obtained: Obtained, way: string, parent?: Credential): Credential {
  const inherited = parent && outlasts(obtained, parent) ? [parent.subject] : (parent?.endsWith ?? []);
  return {
    ...obtained,
    parent,
    history: [...(parent?.history ?? []), way],
    caveats: [...(parent?.caveats ?? []), ...(obtained.addedCaveats ? [obtained.addedCaveats] : [])],
    endsWith: new Set([obtained.id, obtained.subject, ...inherited]),
    isRevoked: parent?.isRevoked ?? false,
  };
}

const isUser = (credential: Credential) => credential.subject !== SERVICE;
const makesRestCalls = (credential: Credential) => ["biscuit", "api-token", "session"].includes(credential.kind);
const isUnrestricted = (credential: Credential) => makesRestCalls(credential) && credential.caveats.length === 0;

/** Whether it is an API token, or a Biscuit that a session or an API token got for its own subject. */
function restsOnStoredCredential({ kind, subject, parent }: Credential) {
  if (kind !== "biscuit") return kind === "api-token";
  return parent?.subject === subject && (parent.kind === "session" || restsOnStoredCredential(parent));
}

const mayActAsItsSubject = (credential: Credential) =>
  isUnrestricted(credential) && !restsOnStoredCredential(credential);

async function issueBiscuit(world: World, token: string, fields: object, addedCaveats?: Caveats, expiry?: string) {
  const made = await world.post(token, "/tokens", { ...fields, caveats: { ...addedCaveats, expiresAt: expiry } });
  if (!made) return undefined;
  const { subject, rateClass } = made;
  const expiresAt = milliseconds(made.expiresAt);
  return {
    kind: "biscuit",
    subject,
    secret: made.token,
    id: made.tokenId,
    expiresAt,
    rateClass,
    addedCaveats,
  } as const;
}

const issueAnyBiscuit = (world: World, parent: Credential, fields: object) =>
  issueBiscuit(world, parent.secret, fields, world.anyCaveats(), world.anyExpiry());

function asApiToken(made: any, addedCaveats?: Caveats): Obtained | undefined {
  if (!made) return undefined;
  const { id, subject, rateClass } = made;
  const expiresAt = milliseconds(made.expiresAt);
  return { kind: "api-token", subject, secret: made.token, id, expiresAt, rateClass, addedCaveats };
}

async function createApiToken(world: World, parent: Credential, subject: string) {
  const scopes = world.anyCaveats();
  const body = { name: "script", subject, scopes, expiresAt: world.anyExpiry() };
  return asApiToken(await world.post(parent.secret, "/auth/api-tokens", body), scopes);
}

function asShareLink(made: any): Obtained | undefined {
  if (!made) return undefined;
  const addedCaveats = { docs: [made.document], tiers: made.tiers };
  const expiresAt = milliseconds(made.expiresAt);
  return { kind: "share-link", subject: made.createdBy, secret: made.token, id: made.id, expiresAt, addedCaveats };
}

function asSession(made: any, session = { refreshToken: "" }): Obtained | undefined {
  if (!made) return undefined;
  session.refreshToken = made.refreshToken;
  return {
    kind: "session",
    subject: made.user.id,
    secret: made.token,
    id: made.sessionId,
    expiresAt: milliseconds(made.expiresAt),
    childrenExpireBy: milliseconds(made.refreshExpiresAt),
    rateClass: "standard",
    isLogin: true,
    session,
  };
}

/** The console tells no expiry. The test holds the session, and what it makes, to the `expiresAt` given here. */
function asConsoleSession(session: ConsoleSession | undefined, subject: string, expiresAt: number) {
  if (!session) return undefined;
  const { secret } = session;
  return { kind: "console-session", subject, secret, id: secret, expiresAt, console: session } as const;
}

/** The ways that start a chain. */
export const STARTS = {
  login: async (world: World) => asSession(await world.login({ sub: world.users.get(world.anyUser()) })),

  "console login": async (world: World) => {
    const user = world.anyUser();
    const session = await ConsoleSession.fromProvider(world.gateway, world.provider, world.users.get(user));
    return { ...asConsoleSession(session, user, Infinity), isLogin: true };
  },

  "Biscuit from the operator": (world: World, expiry?: string) =>
    issueBiscuit(world, world.gateway.operator, { subject: world.anyUser() }, undefined, expiry),
};

export interface Way {
  /** Whether there is anything to try with `parent`. Any credential can be tried, unless this is given. */
  appliesTo?(parent: Credential): boolean;
  /** Whether the gateway must agree while `parent` is alive. */
  isAllowed(parent: Credential): boolean;
  /** The gateway is not asked, so this works with a credential that has ended. */
  isOffline?: boolean;
  /** Returns nothing if the gateway refuses. */
  obtain(world: World, parent: Credential): Promise<Obtained | undefined>;
}

/** The ways in which one credential obtains another. */
export const WAYS: Record<string, Way> = {
  attenuation: {
    appliesTo: (parent) => parent.kind === "biscuit",
    isAllowed: () => true,
    isOffline: true,
    async obtain(world, parent) {
      const addedCaveats = world.anyCaveats();
      const flags = [
        ...(addedCaveats?.docs ?? []).flatMap((doc) => ["--doc", doc]),
        ...(addedCaveats?.tiers ?? []).flatMap((tier) => ["--tier", tier]),
        ...(addedCaveats?.actions ?? []).flatMap((action) => ["--action", action]),
      ];
      const secret = attenuate(parent.secret, "--ttl", world.pick(["10m", "9000h"]), ...flags);
      const { tokenId, expiresAt } = JSON.parse(cli(["token", "inspect", secret, "--json"]).stdout);
      const { kind, subject, rateClass } = parent;
      return { kind, subject, secret, id: tokenId, expiresAt: milliseconds(expiresAt), rateClass, addedCaveats };
    },
  },

  "own Biscuit": {
    isAllowed: (parent) => makesRestCalls(parent) && passesCaveats(parent, { action: "token:issue" }),
    obtain: (world, parent) => issueAnyBiscuit(world, parent, {}),
  },

  "Biscuit for another": {
    isAllowed: isUnrestricted,
    obtain: (world, parent) => issueAnyBiscuit(world, parent, { subject: world.subjectOtherThan(parent.subject) }),
  },

  "faster Biscuit": {
    appliesTo: (parent) => parent.rateClass !== RATE_CLASSES.at(-1),
    isAllowed: isUnrestricted,
    obtain: (world, parent) =>
      issueAnyBiscuit(world, parent, { rateClass: RATE_CLASSES[RATE_CLASSES.indexOf(parent.rateClass) + 1] }),
  },

  "own API token": {
    isAllowed: mayActAsItsSubject,
    obtain: (world, parent) => createApiToken(world, parent, parent.subject),
  },

  "API token for another": {
    isAllowed: isUnrestricted,
    obtain: (world, parent) => createApiToken(world, parent, world.subjectOtherThan(parent.subject)),
  },

  "share link": {
    appliesTo: isUser,
    isAllowed: isUnrestricted,
    async obtain(world, parent) {
      const body = { mode: "read", tiers: ["public"], expiresAt: world.anyExpiry() };
      return asShareLink(await world.post(parent.secret, `/documents/${world.docs[0]}/links`, body));
    },
  },

  "console link": {
    appliesTo: isUser,
    isAllowed: mayActAsItsSubject,
    async obtain(world, parent) {
      const made = await world.post(parent.secret, "/auth/console-links", {});
      if (!made) return undefined;
      const secret = new URL(made.url).searchParams.get("code");
      const expiresAt = milliseconds(made.expiresAt);
      const childrenExpireBy = parent.childrenExpireBy ?? parent.expiresAt;
      return { kind: "console-link", subject: parent.subject, secret, id: secret, expiresAt, childrenExpireBy };
    },
  },

  "console session": {
    appliesTo: (parent) => parent.kind === "console-link",
    isAllowed: () => true,
    async obtain({ gateway }, link) {
      const url = `http://${gateway.address}/console/sign-in?code=${link.secret}`;
      return asConsoleSession(await ConsoleSession.fromLink(gateway, url), link.subject, link.childrenExpireBy);
    },
  },

  "API token by form": {
    appliesTo: (parent) => parent.kind === "console-session",
    isAllowed: () => true,
    async obtain(world, parent) {
      const fields = { name: "script", expiresAt: world.anyExpiry() ?? "" };
      const token = await parent.console.submit("api-token", fields);
      const list = `/auth/api-tokens?subject=${parent.subject}`;
      return asApiToken(await world.withRecord(token, list));
    },
  },

  "share link by form": {
    appliesTo: (parent) => parent.kind === "console-session",
    isAllowed: () => true,
    async obtain(world, parent) {
      const fields = { id: world.docs[0], mode: "read", tier: "public", expiresAt: world.anyExpiry() ?? "" };
      const token = await parent.console.submit("link", fields);
      const list = `/documents/${fields.id}/links`;
      return asShareLink(await world.withRecord(token, list));
    },
  },

  refresh: {
    appliesTo: (parent) => parent.kind === "session",
    isAllowed: () => true,
    obtain: async (world, { session }) =>
      asSession(await world.post(null, "/auth/refresh", { refreshToken: session.refreshToken }), session),
  },
};
