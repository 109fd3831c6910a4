import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MessageType, RoomErrorCode } from "loro-protocol";
import { bundle, cli, Gateway, needsSqlite, scratch } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const INVALID = '@id("typo")\npermit(principal, action, resource is Tier)\nwhen { resource.tga == "public" };\n';

test("a forbid stops a live writer, and going back a version frees them", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc({ labels: ["frozen"] });
  const [room, user] = [`${doc}/public`, await gateway.holder("write", doc)];
  const raw = await Raw.joined(gateway, room, user.token);
  assert.equal((await raw.type(room, "a")).status, 0);
  const version = await gateway.activate((files) => ({
    ...files,
    "team/freeze.cedar": `@id("freeze") forbid(principal, action == Action::"write", resource)
      when { resource.doc.labels.contains("frozen") && context.channel == "websocket" && context.ip.isLoopback() };`,
  }));
  const [row] = gateway.rows(`r.id = ${(await raw.type(room, "b")).decisionId}`);
  assert.deepEqual(
    [row.chain, row.subject, row.token_id, row.decision, row.reason, row.policies, row.policy_version],
    [room, user.id, user.tokenId, "deny", "forbidden", '["freeze"]', version],
  );
  await gateway.ok("POST", "/policies/1/activate");
  assert.equal((await raw.update(room, raw.doc(room).export({ mode: "update" }))).status, 0);
  assert.equal(await gateway.text(room), "ab");
});

test("a permit admits someone with no grant, and even someone with no token", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, user] = [await gateway.doc(), await gateway.user()];
  const [raw, content] = [await Raw.connect(gateway), `/documents/${doc}/tiers/public/content`];
  assert.equal((await raw.join(`${doc}/internal`, user.token)).type, MessageType.JoinError);
  assert.equal((await gateway.call(null, "GET", content)).status, 401);
  await gateway.activate((files) => ({
    ...files,
    "open.cedar": `@id("guest") permit(principal == User::"${user.id}", action, resource in Doc::"${doc}");
      @id("world") permit(principal is Anonymous, action == Action::"read", resource) when { resource.tag == "public" };`,
  }));
  assert.equal((await raw.join(`${doc}/internal`, user.token)).permission, "write");
  assert.equal((await raw.type(`${doc}/internal`, "in")).status, 0);
  assert.equal((await gateway.call(null, "GET", content)).status, 200);
  assert.equal((await gateway.call("bad token", "GET", content)).status, 401);
});

test("removing the cascade policy ends the cascade, and nothing else", async (t) => {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace });
  const room = `${doc}/public`;
  const cascaded = await Raw.joined(gateway, room, (await gateway.holder("write", workspace)).token);
  const direct = await Raw.joined(gateway, room, (await gateway.holder("write", doc)).token);
  await gateway.activate(({ "cascade.cedar": _, ...rest }) => rest);
  assert.equal((await cascaded.type(room, "x")).reason, "subdoc-forbidden");
  assert.equal((await cascaded.next(MessageType.RoomError)).code, RoomErrorCode.Evicted);
  assert.equal((await direct.type(room, "y")).status, 0);
});

test("an invalid bundle is refused with file and line, and the old version stays active", async (t) => {
  const gateway = await Gateway.for(t);
  const { files } = await gateway.ok("GET", "/policies/1");
  const refused = await gateway.call(gateway.operator, "POST", "/policies", {
    files: { ...files, "a/b.cedar": INVALID },
  });
  assert.deepEqual([refused.status, refused.body.error], [400, "invalid_request"]);
  assert.match(refused.body.message, /a\/b\.cedar:3:8: .*`tga`/);
  assert.deepEqual([refused.body.problems[0].file, refused.body.problems[0].line], ["a/b.cedar", 3]);

  const condition = (text: string) => ({ "a.cedar": `@id("a") permit(principal, action, resource) when { ${text} };` });
  const nested = (depth: number) => condition(`${"(".repeat(depth)}true${")".repeat(depth)}`);
  assert.equal((await gateway.call(gateway.operator, "POST", "/policies", { files: nested(100_000) })).status, 400);
  const versions = (await gateway.ok("GET", "/policies")).items.map(({ version, active }) => [version, active]);
  assert.deepEqual(versions, [[1, true]]);
  assert.equal((await gateway.call(gateway.operator, "POST", "/policies/2/activate")).status, 404);

  // What the depth limit lets through must also evaluate.
  await gateway.activate(() => condition(Array(90).fill("context.ip.isLoopback()").join(" && ")));
  await gateway.ok("GET", "/users");
});

test("a forbid that fails to evaluate denies", async (t) => {
  const gateway = await Gateway.for(t);
  await gateway.activate((files) => ({
    ...files,
    "broken.cedar": `@id("overflow") forbid(principal, action == Action::"user:list", resource)
      when { 9223372036854775807 + 1 < 0 };`,
  }));
  const { status, body } = await gateway.call(gateway.operator, "GET", "/users");
  assert.deepEqual([status, body.reason], [403, "policy-error"]);
});

test("the operator passes Cedar too, and --policies recovers from a lock-out", async (t) => {
  const gateway = await Gateway.for(t);
  await gateway.stop();
  await gateway.start("--policies", bundle({ "management.cedar": null }));
  assert.equal((await gateway.call(gateway.operator, "POST", "/policies/1/activate")).status, 403);
  await gateway.stop();
  await gateway.start();
  assert.equal((await gateway.call(gateway.operator, "GET", "/policies")).status, 403);

  const dir = join(scratch(), "policies");
  assert.equal(cli(["policy", "init", dir]).status, 0);
  for (let start = 0; start < 2; start++) {
    await gateway.stop();
    await gateway.start("--policies", dir);
    const active = (await gateway.ok("GET", "/policies")).items.map((policy) => policy.active);
    assert.deepEqual(active, [false, false, true]);
  }
});

test("policy init and check, and serve with an invalid bundle", () => {
  const dir = join(scratch(), "policies");
  assert.equal(cli(["policy", "check", dir]).status, 2);
  assert.equal(cli(["policy", "init", dir]).status, 0);
  assert.deepEqual([cli(["policy", "check", dir]).status, cli(["policy", "check", dir]).stderr], [0, ""]);

  writeFileSync(join(dir, "modes.cedar"), INVALID);
  assert.equal(cli(["policy", "init", dir]).status, 2);
  assert.equal(readFileSync(join(dir, "modes.cedar"), "utf8"), INVALID);
  const checked = cli(["policy", "check", dir]);
  assert.equal(checked.status, 1);
  assert.match(checked.stderr, /modes\.cedar:3:8[\s\S]*did you mean `tag`/);
  const served = cli(["serve", "--data-dir", scratch(), "--listen", "127.0.0.1:0", "--policies", dir]);
  assert.deepEqual([served.status, served.stdout], [2, ""]);
  assert.match(served.stderr, /modes\.cedar:3:8/);
});
