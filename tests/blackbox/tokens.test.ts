import assert from "node:assert/strict";
import { test } from "node:test";
import { attenuate, cli, Gateway, inSeconds, needsSqlite, tokenId } from "./support/gateway.ts";

test("caveats bind a token to documents, tiers and actions, online and offline alike", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, second] = [await gateway.doc(), await gateway.doc()];
  const caveats = { docs: [doc], tiers: ["internal"], actions: ["read", "document:delete"] };
  const online = (await gateway.ok("POST", "/tokens", { caveats })).token;
  const flags = ["--doc", doc, "--tier", "internal", "--action", "read", "--action", "document:delete"];
  for (const token of [online, attenuate(gateway.operator, ...flags)]) {
    const status = async (method: string, path: string) => (await gateway.call(token, method, path)).status;
    assert.equal(await status("GET", `/documents/${doc}/tiers/internal/content`), 200);
    assert.equal(await status("GET", `/documents/${doc}/tiers/public/content`), 404);
    assert.equal(await status("GET", `/documents/${second}/tiers/internal/content`), 404);
    assert.equal(await status("GET", `/documents/${doc}`), 404, "metadata counts as the first tier");
    assert.equal(await status("DELETE", `/documents/${doc}`), 404, "management has no tier");
    assert.equal(await status("GET", "/users"), 403);
  }
  const publicOnly = attenuate(gateway.operator, "--doc", doc, "--tier", "public");
  assert.deepEqual((await gateway.ok("GET", `/documents/${doc}`, undefined, publicOnly)).tiers, ["public"]);
  const { owned } = await gateway.ok("GET", "/documents", undefined, publicOnly);
  assert.deepEqual(
    owned.map(({ id, tiers }) => [id, tiers]),
    [[doc, ["public"]]],
  );
  assert.equal((await gateway.call(publicOnly, "DELETE", `/documents/${doc}`)).body.reason, "caveat-failed");
});

test("an attenuated token never obtains a wider one", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, user] = [await gateway.doc(), await gateway.user()];
  const mint = (token: string, body = {}) => gateway.call(token, "POST", "/tokens", body);
  const actions = ["token:issue", "token:issue-for-other", "token:raise-class"].flatMap((action) => [
    "--action",
    action,
  ]);
  const narrow = attenuate(gateway.operator, ...actions, "--ttl", "1m");

  const child = (await mint(narrow, { caveats: { actions: ["read"], expiresAt: inSeconds(9999) } })).body;
  assert.ok(Date.parse(child.expiresAt) <= Date.now() + 60_000);
  assert.equal((await gateway.call(child.token, "GET", `/documents/${doc}`)).status, 404);
  assert.equal((await mint(narrow, { subject: user.id })).status, 403);
  assert.equal((await mint(attenuate(gateway.operator, "--doc", doc))).status, 403);
  assert.equal((await mint(attenuate(gateway.operator, "--agent", "helper"))).status, 403);
  const slowed = (await mint(gateway.operator, { rateClass: "standard" })).body.token;
  assert.equal((await mint(slowed, { rateClass: "service" })).status, 403);
  const brief = (await mint(attenuate(gateway.operator, "--ttl", "1m"), { subject: user.id })).body;
  assert.ok(Date.parse(brief.expiresAt) <= Date.now() + 60_000);

  const own = (await mint(user.token)).body.token;
  await gateway.ok("POST", "/revocations", { tokenId: user.tokenId });
  assert.equal((await gateway.call(own, "GET", "/documents")).body.reason, "token-revoked");
});

test("another's subject and a higher class are actions of their own", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const [user, other] = [await gateway.user(), await gateway.user()];
  for (const [body, action] of [
    [{ subject: other.id }, "token:issue-for-other"],
    [{ subject: "user:nobody" }, "token:issue-for-other"],
    [{ rateClass: "trusted" }, "token:raise-class"],
  ]) {
    const { status, body: answer } = await gateway.call(user.token, "POST", "/tokens", body);
    const [row] = gateway.rows(`r.id = ${answer.decisionId}`);
    assert.deepEqual([status, row.action, row.decision], [403, action, "deny"]);
  }
  const issued = await gateway.ok("POST", "/tokens", { subject: "service:importer", rateClass: "service" });
  const actions = gateway
    .rows("1")
    .slice(-3)
    .map((row) => row.action);
  assert.deepEqual(actions, ["token:issue-for-other", "token:raise-class", "token:issue"]);
  const listed = await gateway.call(gateway.operator, "GET", "/tokens?subject=service:importer");
  assert.deepEqual(
    [listed.body.items.map((item) => item.tokenId), listed.text.includes(issued.token)],
    [[issued.tokenId], false],
  );
  assert.equal((await gateway.call(issued.token, "GET", "/users")).status, 403);
});

test("a revocation ends a token and its descendants, lasts, and reaches only one's own", async (t) => {
  const gateway = await Gateway.for(t);
  const [user, stranger] = [await gateway.user(), await gateway.user()];
  const child = attenuate(user.token, "--ttl", "1h");
  const [grandchild, sibling] = [attenuate(child, "--ttl", "1m"), attenuate(user.token, "--ttl", "2h")];
  const statuses = (...tokens: string[]) =>
    Promise.all(tokens.map(async (token) => (await gateway.call(token, "GET", "/documents")).status));
  const revoke = async (token: string, body: object) =>
    (await gateway.call(token, "POST", "/revocations", body)).status;

  assert.equal(await revoke(stranger.token, { tokenId: user.tokenId }), 403);
  assert.equal(await revoke(stranger.token, { subject: user.id }), 403);
  await revoke(stranger.token, { tokenId: tokenId(child) });
  assert.deepEqual(await statuses(child), [200]);
  assert.equal(await revoke(user.token, { tokenId: tokenId(child) }), 201);
  assert.equal(await revoke(gateway.operator, { subject: stranger.id }), 201);
  const fresh = (await gateway.ok("POST", "/tokens", { subject: stranger.id })).token;
  await gateway.stop();
  await gateway.start();
  assert.deepEqual(
    await statuses(user.token, sibling, child, grandchild, stranger.token, fresh),
    [200, 200, 401, 401, 401, 200],
  );
  assert.equal((await gateway.ok("GET", "/revocations")).items.length, 3);
});

test("token inspect and attenuate work offline, and say what is wrong with their input", async (t) => {
  const gateway = await Gateway.for(t);
  const user = await gateway.user();
  const agent = cli(["token", "attenuate", "-", "--agent", "helper", "--tier", "public"], {
    input: `${user.token}\r\n`,
  });
  const shown = JSON.parse(cli(["token", "inspect", agent.stdout, "--json"]).stdout);
  assert.deepEqual(
    [shown.subject, shown.agent, shown.rateClass, shown.blocks[0].id],
    [user.id, "agent:helper", "agent", user.tokenId],
  );
  assert.ok(Date.parse(shown.expiresAt) <= Date.now() + 3600_000);
  assert.match(
    cli(["token", "inspect", agent.stdout]).stdout,
    /check if subdoc_tag\(\$s\), \["public"\]\.contains\(\$s\)/,
  );
  assert.ok(attenuate(user.token, "--ttl", "7d"));

  for (const [args, message] of [
    [["inspect", "nonsense"], /not a Biscuit/],
    [["attenuate", user.token, "--doc", 'doc:a"] || true'], /not a document ID/],
    [["attenuate", user.token, "--action", "wrte"], /use one of: read, comment/],
    [["attenuate", user.token, "--ttl", "10"], /with a unit/],
    [["attenuate", user.token, "--agent", "user:admin"], /not a subject/],
  ] as const) {
    const { status, stderr } = cli(["token", ...args]);
    assert.equal(status, 2);
    assert.match(stderr, message);
  }
});
