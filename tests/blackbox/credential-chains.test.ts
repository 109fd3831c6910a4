// Whatever a credential obtains keeps its caveats, its expiry and its revocation, through any number of steps.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  ConsoleSession,
  type Credential,
  inherit,
  isAlive,
  type Kind,
  outlasts,
  passesCaveats,
  SERVICE,
  STARTS,
  WAYS,
  World,
} from "./support/credential-ways.ts";
import { seeded } from "./support/events.ts";
import { attenuate, Gateway, inSeconds, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const SEEDS = process.env.TIERGATE_MODEL_SEEDS?.split(",").map(Number) ?? [1];
const MAX_ANCESTORS = 16;

const describe = (credential: Credential) => credential.history.join(" > ");
const isBearerToken = (credential: Credential) => !credential.kind.startsWith("console-");

/** A timer can fire a moment early. */
const sleepUntil = (time: number) => sleep(Math.max(0, time - Date.now()) + 50);

/** Every credential that a test has obtained, held against the gateway. */
class Chains {
  readonly all: Credential[] = [];
  private readonly sockets = new Map<Credential, Raw>();
  private readonly gateway: Gateway;
  private readonly room: string;
  private writer: Raw;
  private edits = 0;

  constructor(readonly world: World) {
    this.gateway = world.gateway;
    this.room = `${world.docs[0]}/public`;
  }

  async start(way: keyof typeof STARTS, expiry?: string) {
    return this.add(inherit(await STARTS[way](this.world, expiry), way));
  }

  /** Tries one way with one parent. The gateway must agree or refuse as the model does. */
  async obtain(name: string, parent: Credential) {
    const way = WAYS[name];
    const what = `${describe(parent)} > ${name}`;
    const isExpected = way.isAllowed(parent) && (way.isOffline === true || isAlive(parent));
    const obtained = await way.obtain(this.world, parent);
    assert.equal(obtained !== undefined, isExpected, `whether the gateway agrees to ${what}`);
    if (!obtained) return undefined;

    const latest = outlasts(obtained, parent) ? Infinity : (parent.childrenExpireBy ?? parent.expiresAt);
    assert.ok(obtained.expiresAt <= latest, `${what} expires after its parent`);
    const child = inherit(obtained, name, parent);
    // A link to the console works once.
    if (parent.kind === "console-link") parent.isRevoked = true;
    return this.add(child);
  }

  /** Takes each way once, with a parent from `among` that may take it. Longer chains are preferred. */
  async growByEveryWay(among: (credential: Credential) => boolean = () => true) {
    for (const [name, way] of Object.entries(WAYS)) {
      const parents = this.parentsFor(name).filter(
        (parent) => among(parent) && isAlive(parent) && way.isAllowed(parent),
      );
      if (parents.length === 0) continue;
      const [one, other] = [this.world.pick(parents), this.world.pick(parents)];
      await this.obtain(name, one.history.length > other.history.length ? one : other);
    }
  }

  /** Tries each way with a parent that has caveats, is of the wrong kind, or has ended. */
  async tryUnfitParents() {
    for (const [name, way] of Object.entries(WAYS)) {
      const parents = this.parentsFor(name);
      const forbidden = parents.filter((parent) => isAlive(parent) && !way.isAllowed(parent));
      const ended = parents.filter((parent) => !isAlive(parent) && way.isAllowed(parent));
      for (const unfit of [forbidden, ended]) if (unfit.length > 0) await this.obtain(name, this.world.pick(unfit));
    }
  }

  private parentsFor(name: string) {
    const { appliesTo = () => true } = WAYS[name];
    return this.all.filter((parent) => appliesTo(parent) && parent.history.length < MAX_ANCESTORS);
  }

  private async add(credential: Credential) {
    this.all.push(credential);
    if (isAlive(credential) && isBearerToken(credential)) await this.checkCaveats(credential);
    else await this.checkAliveOrEnded(credential);
    await this.openSocket(credential);
    return credential;
  }

  /** The live credentials that end if `idOrSubject` is revoked. */
  endingWith(idOrSubject: string) {
    return this.all.filter((credential) => isAlive(credential) && credential.endsWith.has(idOrSubject));
  }

  /** Checks that exactly the credentials that depend on `idOrSubject` have just ended. */
  async expectEndOf(idOrSubject: string) {
    const wereAlive = this.all.filter(isAlive);
    for (const credential of this.endingWith(idOrSubject)) credential.isRevoked = true;
    await this.check(wereAlive);
  }

  async check(credentials: Credential[]) {
    await this.checkSockets();
    await Promise.all(credentials.map((credential) => this.checkAliveOrEnded(credential)));
  }

  async restart() {
    await this.gateway.stop(this.world.pick(["SIGKILL", "SIGTERM"]));
    await this.gateway.start();
    this.writer = undefined;
    this.sockets.clear();
    await Promise.all(this.all.map((credential) => this.openSocket(credential)));
    await this.check(this.all);
  }

  private async checkAliveOrEnded(credential: Credential) {
    const isAccepted = credential.console
      ? await credential.console.isSignedIn()
      : (await this.gateway.call(credential.secret, "GET", "/workspaces")).status !== 401;
    assert.equal(isAccepted, isAlive(credential), `whether the gateway accepts ${describe(credential)}`);
  }

  private async checkCaveats(credential: Credential) {
    const [first, second] = this.world.docs;
    const reading = (doc: string, tier: string) => ({
      action: "read",
      doc,
      tier,
      path: `${tierPath(`${doc}/${tier}`)}/content`,
    });
    const listing = { action: "workspace:list", path: "/workspaces" };
    for (const call of [reading(first, "internal"), reading(second, "public"), listing]) {
      const { status } = await this.gateway.call(credential.secret, "GET", call.path);
      assert.equal(
        status === 200,
        passesCaveats(credential, call),
        `${status} for ${call.path}, ${describe(credential)}`,
      );
    }
  }

  private async openSocket(credential: Credential) {
    const mayRead = passesCaveats(credential, { action: "read", doc: this.world.docs[0], tier: "public" });
    if (isAlive(credential) && isBearerToken(credential) && mayRead) {
      this.sockets.set(credential, await Raw.joined(this.gateway, this.room, credential.secret));
    }
  }

  /** A new edit must reach the sockets of live credentials, and no others. */
  private async checkSockets() {
    const text = `[edit ${++this.edits}]`;
    this.writer ??= await Raw.joined(this.gateway, this.room, this.gateway.operator);
    assert.equal((await this.writer.type(this.room, text)).status, 0);
    for (const [credential, socket] of this.sockets) {
      await socket.settle();
      const hasEdit = socket.text(this.room).includes(text);
      assert.equal(hasEdit, isAlive(credential), `whether an edit reaches ${describe(credential)}`);
      if (isAlive(credential)) continue;
      await socket.next(credential.isRevoked ? "revoked" : "error");
      socket.socket.close();
      this.sockets.delete(credential);
    }
  }
}

interface Ending {
  /** The kind of credential that it is done to. Any kind will do, unless this is given. */
  kind?: Kind;
  appliesTo?(credential: Credential): boolean;
  /** Whether it ends all that the credential's subject has. */
  isOfSubject?: boolean;
  perform(world: World, credential: Credential): Promise<unknown>;
}

/** The ways to end a credential before it expires. */
const ENDINGS: Record<string, Ending> = {
  "revoking a token ID": {
    kind: "biscuit",
    perform: ({ gateway }, { id }) => gateway.ok("POST", "/revocations", { tokenId: id }),
  },
  "revoking one's own token ID": {
    kind: "biscuit",
    appliesTo: (credential) => credential.caveats.length === 0,
    perform: ({ gateway }, { id, secret }) => gateway.ok("POST", "/revocations", { tokenId: id }, secret),
  },
  "deleting an API token": {
    kind: "api-token",
    perform: ({ gateway }, { id }) => gateway.ok("DELETE", `/auth/api-tokens/${id}`),
  },
  "logging out": {
    kind: "session",
    perform: ({ gateway }, { secret }) => gateway.ok("POST", "/auth/logout", {}, secret),
  },
  "using a refresh token twice": {
    kind: "session",
    async perform({ gateway }, { session }) {
      await gateway.ok("POST", "/auth/refresh", session, null);
      assert.equal(await gateway.outcome(null, "POST", "/auth/refresh", session), "401 refresh-reused");
    },
  },
  "signing out of the console": {
    kind: "console-session",
    perform: (_, credential) => credential.console.signOut(),
  },
  "revoking a subject": {
    isOfSubject: true,
    perform: ({ gateway }, { subject }) => gateway.ok("POST", "/revocations", { subject }),
  },
  "deleting a user": {
    isOfSubject: true,
    appliesTo: (credential) => credential.subject !== SERVICE,
    async perform(world, { subject }) {
      await world.gateway.ok("DELETE", `/users/${subject}`);
      world.users.delete(subject);
      await world.addUser();
    },
  },
};

/** Ends a credential that has live children, if there is one. Returns how many credentials ended. */
async function endOne(chains: Chains, { kind, appliesTo = () => true, isOfSubject, perform }: Ending) {
  const fitting = chains.all.filter((one) => isAlive(one) && (!kind || one.kind === kind) && appliesTo(one));
  const parents = fitting.filter((one) => chains.all.some((child) => child.parent === one && isAlive(child)));
  const target = chains.world.pick(parents.length > 0 ? parents : fitting);
  if (!target) return 0;
  const idOrSubject = isOfSubject ? target.subject : target.id;
  const ended = chains.endingWith(idOrSubject).length;
  await perform(chains.world, target);
  await chains.expectEndOf(idOrSubject);
  return ended;
}

function shuffled<T>(world: World, items: T[]) {
  const rest = [...items];
  return items.map(() => rest.splice(world.random(rest.length), 1)[0]);
}

for (const seed of SEEDS) {
  test(`random chains of credentials keep their caveats, expiry and revocation, from seed ${seed}`, async (t) => {
    const world = await World.for(t, seeded(seed));
    const chains = new Chains(world);

    for (const [round, name] of shuffled(world, Object.keys(ENDINGS)).entries()) {
      for (const start of Object.keys(STARTS) as (keyof typeof STARTS)[]) {
        const hasLiveOne = chains.all.some((one) => isAlive(one) && !one.parent && one.history[0] === start);
        if (!hasLiveOne) await chains.start(start);
      }
      await chains.growByEveryWay();
      const ended = await endOne(chains, ENDINGS[name]);
      t.diagnostic(`${name} ended ${ended} credentials, and left ${chains.all.filter(isAlive).length}`);
      await chains.tryUnfitParents();
      // Halfway, so that some revocations come before the restart and some after it.
      if (round === 3) await chains.restart();
    }
    const waysTaken = new Set(chains.all.flatMap(({ history }) => history));
    assert.deepEqual(waysTaken, new Set([...Object.keys(STARTS), ...Object.keys(WAYS)]));

    const end = inSeconds(2);
    try {
      await chains.start("Biscuit from the operator", end);
      await chains.growByEveryWay(({ expiresAt }) => expiresAt <= Date.parse(end));
    } catch (error) {
      // On a busy machine, the chain can expire in the middle of a step. What it has obtained so far is still checked.
      if (Date.now() < Date.parse(end)) throw error;
      t.diagnostic("the short-lived chain expired while it grew");
    }
    await sleepUntil(Date.parse(end));
    await chains.check(chains.all.filter(({ isRevoked }) => !isRevoked));
  });
}

/** A Biscuit signs in to the console, which makes an API token and a share link. Both join a room. */
async function signInAndMakeTokens(gateway: Gateway, doc: string, biscuit: string) {
  const newLink = async () => (await gateway.ok("POST", "/auth/console-links", {}, biscuit)).url;
  const unusedLink = await newLink();
  const session = await ConsoleSession.fromLink(gateway, await newLink());
  const tokens = [
    await session.submit("api-token", { name: "forever" }),
    await session.submit("link", { id: doc, mode: "read", tier: "public" }),
  ];
  const sockets = await Promise.all(tokens.map((token) => Raw.joined(gateway, `${doc}/public`, token)));

  const assertAllEnded = async (frame: string, reason: string) => {
    assert.equal(await session.isSignedIn(), false);
    assert.equal(await session.submit("api-token", { name: "late" }), undefined);
    assert.equal(await ConsoleSession.fromLink(gateway, unusedLink), undefined);
    for (const token of tokens) assert.equal(await gateway.outcome(token, "GET", "/workspaces"), `401 ${reason}`);
    for (const socket of sockets) assert.equal((await socket.next(frame)).reason, reason);
  };
  return { assertAllEnded };
}

test("a console session, and what it makes, ends with the Biscuit that made its link", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const ann = await gateway.holder("admin", doc);
  const listed = async () => [
    ...(await gateway.all(`/auth/api-tokens?subject=${ann.id}`)),
    ...(await gateway.all(`/documents/${doc}/links`)),
  ];

  const shortLived = await gateway.ok("POST", "/tokens", { subject: ann.id, caveats: { expiresAt: inSeconds(3) } });
  const expiring = await signInAndMakeTokens(gateway, doc, shortLived.token);
  const expiries = (await listed()).map(({ expiresAt }) => expiresAt);
  assert.deepEqual(expiries, [shortLived.expiresAt, shortLived.expiresAt]);

  const revoked = await signInAndMakeTokens(gateway, doc, ann.token);
  await gateway.ok("POST", "/revocations", { tokenId: ann.tokenId });
  await revoked.assertAllEnded("revoked", "token-revoked");

  await sleepUntil(Date.parse(shortLived.expiresAt));
  await expiring.assertAllEnded("error", "token-expired");
  assert.deepEqual(await listed(), []);
});

test("only what a login session makes outlasts it, and that ends with its user", async (t) => {
  const world = await World.for(t, seeded(1));
  const chains = new Chains(world);
  world.anyExpiry = () => undefined;

  const login = await chains.start("login");
  const consoleLogin = await chains.start("console login");
  const fromLink = await chains.obtain("console session", await chains.obtain("console link", login));
  const lasting = [
    await chains.obtain("own API token", login),
    await chains.obtain("API token for another", login),
    await chains.obtain("share link", login),
    await chains.obtain("API token by form", consoleLogin),
    await chains.obtain("share link by form", consoleLogin),
  ];
  await chains.obtain("Biscuit for another", login);
  await chains.obtain("API token by form", fromLink);
  await chains.obtain("share link by form", fromLink);
  for (const credential of lasting) assert.equal(credential.expiresAt, Infinity, describe(credential));

  await world.gateway.ok("POST", "/auth/logout", {}, login.secret);
  await chains.expectEndOf(login.id);
  await consoleLogin.console.signOut();
  await chains.expectEndOf(consoleLogin.id);
  assert.deepEqual(chains.all.filter(isAlive).map(describe), lasting.map(describe));

  for (const { subject } of [login, consoleLogin]) {
    await world.gateway.ok("POST", "/revocations", { subject });
    await chains.expectEndOf(subject);
  }
  assert.deepEqual(chains.all.filter(isAlive).map(describe), []);
});

test(`a credential has at most ${MAX_ANCESTORS} ancestors, and ends with the first`, async (t) => {
  const { gateway, users } = await World.for(t, seeded(1));
  const subjects = [...users.keys()];
  const forNextUser = (step: number) => ({ subject: subjects[step % subjects.length] });
  const biscuitForNextUser = (step: number) => ({ path: "/tokens", body: forNextUser(step) });
  const apiTokenForNextUser = (step: number) => ({
    path: "/auth/api-tokens",
    body: { name: "n", ...forNextUser(step) },
  });
  const fasterBiscuit = () => ({ path: "/tokens", body: { rateClass: "service" } });

  for (const cycle of [[biscuitForNextUser], [apiTokenForNextUser, fasterBiscuit]]) {
    // The operator's token is the first ancestor, and this one is the second.
    const first = await gateway.ok("POST", "/tokens", { subject: SERVICE });
    let token = first.token;
    for (let ancestors = 2; ancestors <= MAX_ANCESTORS; ancestors++) {
      const { path, body } = cycle[ancestors % cycle.length](ancestors);
      const answer = await gateway.call(token, "POST", path, body);
      assert.equal(answer.status, 201, `a credential with ${ancestors} ancestors: ${answer.text}`);
      token = answer.body.token;
    }
    assert.equal(await gateway.outcome(token, "POST", "/tokens", { subject: SERVICE }), "409 conflict");

    // A copy for the same subject adds no ancestor.
    const copy = attenuate((await gateway.ok("POST", "/tokens", {}, token)).token, "--action", "workspace:list");
    assert.equal(await gateway.outcome(copy, "GET", "/workspaces"), 200);
    await gateway.ok("POST", "/revocations", { tokenId: first.tokenId });
    assert.equal(await gateway.outcome(copy, "GET", "/workspaces"), "401 token-revoked");
  }
});

test("retiring a key ends the tokens that it signed, but not what they obtained", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const oldToken = gateway.operator;
  await gateway.ok("POST", "/keys");
  const copy = await gateway.ok("POST", "/tokens", {}, oldToken);
  const session = await ConsoleSession.fromLink(gateway, (await gateway.ok("POST", "/auth/console-links", {})).url);
  const obtained = [
    await gateway.ok("POST", "/tokens", { subject: SERVICE }, oldToken),
    await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, oldToken),
    await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read" }, oldToken),
  ];
  await gateway.grant(SERVICE, "read", doc);
  await gateway.ok("DELETE", "/keys/1");

  const read = (token: string) => gateway.outcome(token, "GET", `${tierPath(`${doc}/public`)}/content`);
  for (const token of [oldToken, copy.token]) assert.equal(await read(token), "401 key-retired");
  for (const { token } of obtained) assert.equal(await read(token), 200);
  assert.equal(await session.isSignedIn(), true);
});
