import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { attenuate, contents, Gateway, inSeconds, needsSqlite } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

test("an API token is shown once, scoped, listed with its last use, and revocable", needsSqlite, async (t) => {
  const { gateway, login } = await withLogin(t);
  const [{ token: session }, stranger] = [await login(), await gateway.user()];
  const create = async () => (await gateway.ok("POST", "/documents", { type: "t" }, session)).id;
  const [doc, other] = [await create(), await create()];
  const body = { name: "backup", scopes: { docs: [doc], actions: ["read"] } };
  const { token, ...record } = await gateway.ok("POST", "/auth/api-tokens", body, session);
  const list = async (by: string) => (await gateway.ok("GET", "/auth/api-tokens", undefined, by)).items;
  assert.deepEqual([await list(session), record.expiresAt, record.lastUsedAt], [[record], null, null]);
  await gateway.ok("POST", "/auth/logout", undefined, session);
  await gateway.restart();

  const socket = await Raw.joined(gateway, `${doc}/public`, token);
  assert.equal((await socket.type(`${doc}/public`, "no")).reason, "subdoc-readonly");
  assert.equal(await gateway.outcome(token, "GET", `/documents/${other}`), "404 not-found");
  for (const wrong of [`${token}.x`, token.slice(0, -1)]) {
    assert.equal(await gateway.outcome(wrong, "GET", `/documents/${doc}`), "401 token-invalid");
  }
  const { token: again } = await login();
  assert.ok(Date.parse((await list(again))[0].lastUsedAt) >= Date.parse(record.createdAt));
  assert.equal(gateway.rows("operation = 'join'")[0].token_id, record.id);
  assert.ok(!contents(gateway.dataDir).includes(token.slice(4)));

  assert.equal(await gateway.outcome(stranger.token, "DELETE", `/auth/api-tokens/${record.id}`), "404 not-found");
  await gateway.ok("DELETE", `/auth/api-tokens/${record.id}`, undefined, again);
  assert.equal((await socket.next("revoked")).reason, "token-revoked");
  assert.deepEqual(
    [await list(again), await gateway.outcome(token, "GET", `/documents/${doc}`)],
    [[], "401 token-revoked"],
  );
});

test("no credential obtains a wider one by way of an API token", async (t) => {
  const gateway = await Gateway.for(t);
  const [user, path] = [await gateway.user(), "/auth/api-tokens"];
  const narrowed = attenuate(user.token, "--action", "api-token:create");
  assert.equal(await gateway.outcome(narrowed, "POST", path, { name: "n" }), "403 caveat-failed");
  assert.equal(await gateway.outcome(user.token, "POST", path, { name: "n", rateClass: "service" }), "403 no-permit");
  assert.equal(await gateway.outcome(user.token, "POST", path, { name: "n", subject: "service:x" }), "403 no-permit");
  const made = await gateway.ok("POST", path, { name: "n", expiresAt: inSeconds(1e8) }, user.token);
  assert.equal(made.expiresAt, user.expiresAt);
  assert.equal(await gateway.outcome(made.token, "POST", path, { name: "n" }), "403 caveat-failed");

  const scoped = await gateway.ok("POST", path, { name: "n", scopes: { actions: ["token:issue"] } }, user.token);
  const derived = async ({ token }) => (await gateway.ok("POST", "/tokens", {}, token)).token;
  assert.equal(await gateway.outcome(await derived(scoped), "GET", "/workspaces"), "403 caveat-failed");
  const biscuit = await derived(made);
  assert.equal(await gateway.outcome(biscuit, "POST", path, { name: "n" }), "403 caveat-failed");
  assert.equal(await gateway.outcome(biscuit, "GET", "/workspaces"), 200);
  await gateway.ok("POST", "/revocations", { tokenId: user.tokenId });
  for (const token of [made.token, biscuit])
    assert.equal(await gateway.outcome(token, "GET", "/workspaces"), "401 token-revoked");
  assert.deepEqual((await gateway.ok("GET", `${path}?subject=${user.id}`)).items, []);
});

test("a service with an API token passes Cedar like anyone", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const { token } = await gateway.ok("POST", "/auth/api-tokens", {
    name: "n",
    subject: "service:importer",
    rateClass: "service",
  });
  assert.equal((await gateway.ok("GET", "/auth/userinfo", undefined, token)).sub, "service:importer");
  assert.equal(await gateway.outcome(token, "GET", `/documents/${doc}`), "404 not-found");
  await gateway.grant("service:importer", "write", doc);
  assert.equal((await (await Raw.joined(gateway, `${doc}/public`, token)).type(`${doc}/public`, "in")).status, 0);
  await gateway.ok("POST", "/revocations", { subject: "service:importer" });
  assert.equal(await gateway.outcome(token, "GET", `/documents/${doc}`), "401 subject-revoked");
});

test("a link has its mode on its tiers, follows its creator's rights, and can be revoked", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, other] = [await gateway.doc(), await gateway.doc()];
  const [creator, links, room] = [await gateway.holder("admin", doc), `/documents/${doc}/links`, `${doc}/internal`];
  await gateway.grant(creator.id, "admin", other);
  const { token, ...link } = await gateway.ok("POST", links, { mode: "write", tiers: ["internal"] }, creator.token);
  assert.deepEqual((await gateway.ok("GET", links)).items, [link]);
  await gateway.restart();

  const visitor = await Raw.joined(gateway, room, token);
  assert.equal((await visitor.type(room, "hello")).status, 0);
  const [row] = gateway.rows("op_count > 0");
  assert.deepEqual([row.subject, row.delegator], [link.id, creator.id]);
  for (const hidden of [`${doc}/public`, `${other}/internal`])
    assert.equal((await visitor.join(hidden, token)).type, MessageType.JoinError);
  for (const [path, body] of [
    ["/tokens", {}],
    [links, { mode: "read" }],
    ["/documents", { type: "t" }],
  ] as const) {
    assert.match(String(await gateway.outcome(token, "POST", path, body)), /^40[34] /, path);
  }

  await gateway.grant(creator.id, "read", doc, { tier: "*" });
  await gateway.ok("DELETE", `/grants/${creator.grant}`);
  assert.deepEqual((await visitor.next("scope-changed")).actions, ["read"]);
  assert.equal(
    await gateway.outcome(gateway.operator, "DELETE", `/documents/${other}/links/${link.id}`),
    "404 not-found",
  );
  await gateway.ok("DELETE", `${links}/${link.id}`);
  assert.equal((await visitor.next("revoked")).reason, "token-revoked");
  assert.deepEqual((await gateway.ok("GET", links)).items, []);
});

test("a link expires, and is refused beyond what its creator or their token has", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [links, writer] = [`/documents/${doc}/links`, await gateway.holder("write", doc)];
  const attempt = (token: string, body: object) => gateway.outcome(token, "POST", links, body);
  assert.equal(await attempt(writer.token, { mode: "read" }), "403 no-permit");
  assert.equal(await attempt(attenuate(gateway.operator, "--doc", doc), { mode: "read" }), "403 caveat-failed");
  for (const body of [{ mode: "admin" }, { mode: "read", tiers: [] }, { mode: "read", tiers: ["none"] }]) {
    assert.equal(await attempt(gateway.operator, body), "400 invalid-request");
  }
  const shortened = await gateway.ok("POST", links, { mode: "read" }, attenuate(gateway.operator, "--ttl", "1h"));
  assert.ok(Date.parse(shortened.expiresAt) <= Date.now() + 3600_000);

  await gateway.activate((files) => ({
    ...files,
    "x.cedar": '@id("x") permit(principal is User, action == Action::"link:create", resource);',
  }));
  const [hidden, absent] = await Promise.all(
    ["internal", "none"].map((tier) => gateway.call(writer.token, "POST", links, { mode: "read", tiers: [tier] })),
  );
  assert.deepEqual([hidden.status, hidden.body.message], [absent.status, absent.body.message]);
  const { token } = await gateway.ok("POST", links, { mode: "read", expiresAt: inSeconds(2) }, writer.token);
  const visitor = await Raw.joined(gateway, `${doc}/public`, token);
  assert.equal((await visitor.next("error")).reason, "token-expired");
});

test("a rotated key works through its grace, and retiring it closes the sockets that rest on it", async (t) => {
  const { gateway, login } = await withLogin(t);
  const published = async (name: string) => (await gateway.send(null, "GET", `/.well-known/${name}`)).body.keys;
  const doc = await gateway.doc({ acl: [{ principal: "public", permission: "read" }] });
  const [room, old, session] = [`${doc}/public`, await gateway.user(), await login()];
  const opaque = await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, session.token);
  assert.equal(await gateway.outcome(gateway.operator, "DELETE", "/keys/1"), "409 conflict");
  assert.equal((await gateway.ok("POST", "/keys")).id, 2);
  await gateway.restart();
  const keys = await published("biscuit-keys");
  assert.deepEqual(
    keys.map((key) => [key.id, key.signs, key.publicKey.length]),
    [
      [2, true, 64],
      [1, false, 64],
    ],
  );

  const fresh = await gateway.user();
  const [byJoin, bySession, ...staying] = await Promise.all(
    [old, session, fresh, opaque].map(({ token }) => Raw.joined(gateway, room, token)),
  );
  const byHeader = await Raw.connect(gateway, { headers: { authorization: `Bearer ${old.token}` } });
  await gateway.ok("DELETE", "/keys/1");
  for (const socket of [byJoin, bySession, byHeader]) {
    assert.deepEqual(
      [(await socket.next("revoked")).reason, (await socket.next("closed")).code],
      ["key-retired", 4001],
    );
  }
  for (const socket of staying) {
    await socket.settle();
    assert.equal(socket.count("revoked"), 0);
  }
  assert.deepEqual([(await published("biscuit-keys")).length, (await published("jwks.json")).length], [1, 1]);
  const { token } = await gateway.ok("POST", "/auth/refresh", { refreshToken: session.refreshToken });
  assert.equal(await gateway.outcome(token, "GET", "/documents"), 200);

  await gateway.ok("POST", "/keys");
  await gateway.ok("POST", "/keys", { graceSeconds: 1 });
  assert.equal((await staying[0].next("closed")).code, 4001);
  assert.equal(await gateway.outcome(gateway.operator, "GET", "/keys"), "401 key-retired");
  assert.equal(
    await gateway.outcome(readFileSync(join(gateway.dataDir, "operator.token"), "utf8").trim(), "GET", "/keys"),
    200,
  );
});
