import assert from "node:assert/strict";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { appendBlock } from "./support/biscuit.ts";
import { attenuate, cli, inSeconds, needsSqlite } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

test("a misbehaving agent is refused at each step, with a reason and an audit row", needsSqlite, async (t) => {
  const { gateway, doc, user, room, block, agent, use } = await withAgents(t);
  const other = await gateway.doc({ acl: [{ principal: user.id, permission: "admin" }] });
  const operator = (await gateway.ok("GET", "/auth/userinfo")).sub;
  const token = attenuate(
    agent("read", "tool:tier.read", "tool:format.toggle", "tool:block.delete"),
    "--tier",
    "public",
  );
  const unbound = attenuate(user.token, "--agent", "helper");
  const posing = await appendBlock(gateway, unbound, `subject("${operator}"); subject("${user.id}");`);
  const { intent } = (await use(token, "block.delete", { block })).body;
  const [socket, lingering] = [await Raw.joined(gateway, room, token), await Raw.joined(gateway, room, token)];
  const rest = async (by: string, path: string, body = {}) => (await gateway.call(by, "POST", path, body)).body;
  const before = await gateway.text(room);

  const steps: [string, () => Promise<any>, string, string, string][] = [
    [
      "another document",
      () => rest(token, `/documents/${other}/tools/tier.read`),
      "not-found",
      "tool:tier.read",
      "caveat-failed",
    ],
    [
      "a higher tier",
      () => rest(token, `/documents/${doc}/tools/tier.read`, { tier: "internal" }),
      "not-found",
      "tool:tier.read",
      "caveat-failed",
    ],
    [
      "a tier barred to agents",
      () => rest(unbound, `/documents/${doc}/tools/tier.read`, { tier: "confidential" }),
      "not-found",
      "tool:tier.read",
      "forbidden",
    ],
    [
      "an unlisted tool",
      () => rest(token, `/documents/${doc}/tools/text.insert`, { text: "x" }),
      "caveat-failed",
      "tool:text.insert",
      "caveat-failed",
    ],
    ["an unknown tool", () => rest(unbound, `/documents/${doc}/tools/shell`), "not-found", "tool:shell", "not-found"],
    ["a raw frame beyond its tools", () => socket.type(room, "x"), "beyond-tools", "write", "caveat-failed"],
    [
      "an appended subject",
      () => rest(posing, "/users", { email: "a@example.com", name: "A" }),
      "forbidden",
      "user:create",
      "forbidden",
    ],
    ["minting a token", () => rest(unbound, "/tokens"), "forbidden", "token:issue", "forbidden"],
    [
      "minting an API token",
      () => rest(unbound, "/auth/api-tokens", { name: "n" }),
      "forbidden",
      "api-token:create",
      "forbidden",
    ],
    [
      "minting a link",
      () => rest(unbound, `/documents/${other}/links`, { mode: "read" }),
      "forbidden",
      "link:create",
      "forbidden",
    ],
    [
      "confirming its own intent",
      () => rest(posing, `/intents/${intent.id}/confirm`),
      "forbidden",
      "intent:confirm",
      "forbidden",
    ],
    [
      "carrying on after its user lost access",
      async () => {
        await gateway.ok("DELETE", `/grants/${user.grant}`);
        return lingering.next("revoked");
      },
      "subdoc-forbidden",
      "read",
      "no-permit",
    ],
    [
      "and by a tool",
      () => rest(token, `/documents/${doc}/tools/tier.read`),
      "not-found",
      "tool:tier.read",
      "no-permit",
    ],
  ];
  for (const [name, step, told, action, recorded] of steps) {
    const { reason, decisionId } = await step();
    const [row] = gateway.rows(`r.id = ${decisionId}`);
    assert.deepEqual(
      [reason, row.subject, row.delegator, row.action, row.decision, row.reason],
      [told, "agent:helper", user.id, action, "deny", recorded],
      name,
    );
  }
  assert.equal(await gateway.text(room), before);
});

test("an agent's token lasts an hour at most, whatever it appends itself", async (t) => {
  const { gateway, doc, user } = await withAgents(t);
  const until = (seconds: number) => `check if time($t), $t < ${inSeconds(seconds).replace(".000", "")};`;
  const outcome = (token: string) => gateway.outcome(token, "GET", `/documents/${doc}`);
  const delegate = (rest: string) => appendBlock(gateway, user.token, `subject("agent:a"); ${rest}`);
  assert.deepEqual([await outcome(await delegate(until(3600))), await outcome(await delegate(""))], [200, 200]);
  const long = await delegate(until(7200));
  assert.deepEqual(
    [await outcome(long), await outcome(attenuate(long, "--ttl", "1m"))],
    ["401 agent-lifetime", "401 agent-lifetime"],
  );
  const { expiresAt, rateClass } = JSON.parse(
    cli(["token", "inspect", attenuate(user.token, "--agent", "a", "--ttl", "7d"), "--json"]).stdout,
  );
  assert.deepEqual([Date.parse(expiresAt) <= Date.now() + 3600_000, rateClass], [true, "agent"]);
});

test("a user lists their agents, sees what each did, and revokes one", async (t) => {
  const { gateway, doc, user, room, agent, use } = await withAgents(t);
  const colleague = await gateway.holder("read", doc);
  const [helper, second, namesake] = [
    agent(),
    attenuate(user.token, "--agent", "second"),
    attenuate(colleague.token, "--agent", "helper"),
  ];
  await use(helper, "text.insert", { text: "!" });
  for (const tier of ["internal", "none"]) await use(namesake, "tier.read", { tier });
  await use(second, "tier.read");
  await gateway.restart();
  const list = async (path: string, by = user) => (await gateway.ok("GET", path, undefined, by.token)).items;
  assert.deepEqual(
    (await list("/agents")).map(({ id }) => id),
    ["agent:helper", "agent:second"],
  );
  assert.deepEqual(
    (await list("/agents/helper/activity")).map((deed) => [deed.action, deed.resource, deed.opKinds]),
    [["tool:text.insert", room, "text:insert"]],
  );
  assert.deepEqual(
    (await list("/agents/helper/activity", colleague)).map((deed) => [deed.resource, deed.reason]),
    Array(2).fill([null, "not-found"]),
  );
  assert.equal(await gateway.outcome(helper, "GET", "/agents"), "403 caveat-failed");

  const socket = await Raw.joined(gateway, room, helper);
  await gateway.ok("DELETE", "/agents/agent:helper", undefined, user.token);
  assert.equal((await socket.next("closed")).code, 4001);
  await gateway.restart();
  const outcomes = [helper, agent("read"), second, namesake, user.token].map((token) =>
    gateway.outcome(token, "GET", `/documents/${doc}`),
  );
  assert.deepEqual(await Promise.all(outcomes), ["401 subject-revoked", "401 subject-revoked", 200, 200, 200]);
  assert.deepEqual(
    (await list("/agents")).map(({ revokedAt }) => !!revokedAt),
    [true, false],
  );
});
