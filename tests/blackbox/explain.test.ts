import assert from "node:assert/strict";
import { test } from "node:test";
import { attenuate, Gateway } from "./support/gateway.ts";

async function setUp(t: any) {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const [doc, user] = [await gateway.doc({ workspace }), await gateway.user()];
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/team/members/${user.id}`);
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/editors/members/role:team`);
  const grant = await gateway.grant("role:editors", "write", workspace);
  const read = async (token: string, tier: string, id = doc) =>
    (await gateway.call(token, "GET", `/documents/${id}/tiers/${tier}/content`)).headers.get("tiergate-decision-id");
  const past = (token: string, id: string) => gateway.call(token, "GET", `/decisions/${id}/explanation`);
  const suppose = (token: string, body: object) =>
    gateway.call(token, "POST", "/explanations", { action: "read", ...body });
  return { gateway, workspace, doc, user, grant, read, past, suppose };
}

test("a past decision is explained by its policies and its path of roles, as they were then", async (t) => {
  const { gateway, workspace, doc, user, grant, read, past } = await setUp(t);
  const id = await read(user.token, "public");
  const own = (await past(user.token, id)).body;
  assert.deepEqual(
    [own.decision, own.resource, own.policies],
    ["allow", `${doc}/public`, [{ id: "workspace-cascade" }]],
  );
  const roles = ["role:team", "role:editors"];
  assert.deepEqual(own.paths, [
    { subject: user.id, roles, holds: `write on some tier of ${workspace}` },
    { subject: user.id, roles, holds: `write on ${workspace}/public` },
    { subject: user.id, roles: ["role:team"], holds: `membership of ${workspace}` },
  ]);

  await gateway.ok("DELETE", `/grants/${grant}`);
  await gateway.activate(({ "cascade.cedar": _, ...rest }) => rest);
  const later = (await past(gateway.operator, id)).body;
  assert.deepEqual(
    [later.decisionId, later.policyVersion, later.paths, later.policies[0].file],
    [id, 1, own.paths, "cascade.cedar"],
  );
  assert.match(later.policies[0].text, /^@id\("workspace-cascade"\)\npermit/);
  assert.equal((await past(user.token, id)).status, 404, "they can no longer see it");
});

test("a failed caveat is quoted, for a past call and for a hypothetical one", async (t) => {
  const { doc, user, read, past, suppose } = await setUp(t);
  const token = attenuate(user.token, "--agent", "helper", "--action", "write");
  for (const { body } of [
    await past(user.token, await read(token, "public")),
    await suppose(user.token, { token, resource: `${doc}/public` }),
  ]) {
    assert.deepEqual([body.subject, body.delegator, body.reason], ["agent:helper", user.id, "caveat-failed"]);
    assert.equal(body.failedCaveat, 'check if action($a), ["write"].contains($a)');
  }
});

test("an operator can ask about anyone, in any context, and nothing happens", async (t) => {
  const { gateway, doc, user, suppose } = await setUp(t);
  await gateway.activate((files) => ({
    ...files,
    "office.cedar":
      '@id("office") forbid(principal, action, resource) when { context.ip.isInRange(ip("192.0.2.0/24")) };',
  }));
  const ask = async (body: object) => {
    const answer = (await suppose(gateway.operator, { subject: user.id, resource: `${doc}/public`, ...body })).body;
    return [answer.reason, ...(answer.policies ?? []).map(({ id }) => id)].join();
  };
  assert.equal(await ask({}), ",workspace-cascade");
  assert.equal(await ask({ context: { ip: "192.0.2.1" } }), "forbidden,office");
  assert.equal(await ask({ resource: `${doc}/internal` }), "no-permit");
  assert.equal(
    await ask({ subject: "agent:a", delegator: user.id, resource: `${doc}/confidential` }),
    "forbidden,agents-stay-out-of-confidential",
  );
  for (const bad of [{ resource: doc }, { subject: "agent:a" }, { subject: "user:nobody" }, { token: user.token }]) {
    assert.equal(await ask(bad), "invalid-request");
  }
});

test("an explanation tells nothing that its caller may not read", async (t) => {
  const { gateway, doc, user, read, past, suppose } = await setUp(t);
  const [hidden, stranger] = [await gateway.doc({ tiers: ["secret"] }), await gateway.user()];
  const answers = new Set<string>();
  for (const [id, tier] of [
    [doc, "internal"],
    [doc, "absent"],
    [hidden, "secret"],
    ["doc:absent", "public"],
  ]) {
    const token = attenuate(user.token, "--tier", "public");
    for (const asked of [
      await past(user.token, await read(user.token, tier, id)),
      await past(user.token, await read(token, tier, id)),
      await suppose(user.token, { resource: `${id}/${tier}` }),
      await suppose(user.token, { token, resource: `${id}/${tier}` }),
    ]) {
      const { decisionId, time, operation, failure, replay = null, ...rest } = asked.body;
      answers.add(JSON.stringify([asked.status, replay, rest]));
    }
  }
  assert.equal(answers.size, 1, [...answers].join("\n"));
  const metadata = (await gateway.call(user.token, "GET", `/documents/${hidden}`)).body.decisionId;
  assert.doesNotMatch((await past(user.token, metadata)).text, /secret/);

  const [others, none] = [
    await past(stranger.token, await read(user.token, "public")),
    await past(stranger.token, "999999"),
  ];
  assert.deepEqual([others.status, others.body.message], [404, none.body.message]);
  for (const body of [{ subject: user.id }, { subject: "user:nobody" }, { token: user.token }]) {
    assert.equal((await suppose(stranger.token, { resource: "system", action: "user:list", ...body })).status, 403);
  }
});
