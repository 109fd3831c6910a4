// An agent's run in policy tests, proofs, explanations and impact.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { firstRelease, forbid } from "./support/facts.ts";
import { attenuate, bundle, cli, Gateway, needs, sqliteTest } from "./support/gateway.ts";
import { recipeFiles, useRecipe } from "./support/recipes.ts";

const AGENT_WRITES = 'principal is Agent, action == Action::"write", resource';
const GIVEN = {
  workspaces: { "workspace:w": { owner: "user:a" } },
  documents: { "doc:d": { owner: "user:a", workspace: "workspace:w", labels: ["x"] }, "doc:e": { owner: "user:a" } },
  links: { "link:l": { createdBy: "user:a", document: "doc:d", mode: "read", tiers: ["internal"] } },
};
const CALL = { subject: "agent:b for user:a", action: "write", resource: "doc:d/internal" };

/** Runs these tests, with one more rule. */
function runTests(rule: string, ...tests: object[]) {
  const suite = JSON.stringify({ given: GIVEN, tests: tests.map((fields) => ({ ...CALL, ...fields })) });
  return cli(["policy", "test", bundle({ "mine.cedar": rule, "mine.yaml": suite })]);
}

test("a policy test gives a run by what it has read, and openTo by its grants and links", () => {
  const rule = forbid(
    "all-as-given",
    AGENT_WRITES,
    `principal.run.shown.documents == [resource.documentId] &&
     resource.doc has workspace && principal.run.shown.workspaces == [resource.doc.workspace.id] &&
     principal.run.shown.labels == ["x"] && principal.run.shown.atLeast == ["public", "internal"] &&
     principal.run.shown.outsideText && principal.run.changed.deleted == 7 &&
     resource has openTo && resource.openTo == { public: false, links: ["link:l"] } &&
     principal.run.shown.openTo == resource.openTo`,
  );
  const run = { read: ["doc:d/internal"], outsideText: true, changed: { deleted: 7 } };
  const opened = { grants: [{ subject: "public", resource: "doc:d", action: "read", tier: "*" }] };
  const { status, stdout, stderr } = runTests(
    rule,
    { run, expect: "deny", by: "all-as-given" },
    { run, given: opened, expect: "allow" },
    { run: { ...run, read: ["doc:d/internal", "doc:e/public"] }, expect: "allow" },
    { expect: "allow" },
  );
  assert.equal(status, 0, stdout + stderr);
});

test("a run that cannot be is a mistake in the test", () => {
  const mistakes: [object, RegExp][] = [
    [{ run: {}, subject: "user:a" }, /only a test of an agent/],
    [{ run: { read: ["doc:absent/public"] } }, /doc:absent\/public is not in `given`/],
    [{ run: { read: ["doc:d"] } }, /doc:d is none/],
    [{ run: { outsideText: true } }, /lists the tiers that it has `read`/],
    [{ run: { read: ["doc:d/public"], shown: {} } }, /or else `shown`/],
  ];
  const { status, stdout, stderr } = runTests("", ...mistakes.map(([fields]) => ({ ...fields, expect: "allow" })));
  assert.notEqual(status, 0);
  for (const [, message] of mistakes) assert.match(stdout + stderr, message);
});

test("a counterexample shows the run that gets through", needs("cvc5"), () => {
  const files = recipeFiles("agent-edit-budget");
  const looser = files["agent-edit-budget.cedar"].replace("> 50000", "> 50001");
  const dir = bundle({ ...files, "agent-edit-budget.cedar": looser, "promises.invariants": null });
  const { invariants } = JSON.parse(cli(["policy", "prove", dir, "--json"]).stdout);
  const [refuted, ...others] = invariants.filter(({ counterexample }) => counterexample);
  assert.deepEqual([refuted.id, others], ["no-run-inserts-past-its-budget", []]);
  const number = (fact: string) => BigInt(refuted.counterexample.split(`where ${fact} == `)[1].match(/-?\d+/)[0]);
  assert.equal(number("principal.run.changed.inserted") + number("context.edit.inserted"), 50001n);
});

test("an explanation takes a run, by its facts or by its ID", async (t) => {
  const gateway = await Gateway.for(t);
  await useRecipe(gateway, "agent-no-write-down");
  const doc = await gateway.doc();
  const [user, other] = [await gateway.holder("write", doc, { tier: "*" }), await gateway.holder("write", doc)];
  const agent = attenuate(user.token, "--agent", "helper");
  await gateway.ok("POST", `/documents/${doc}/tools/tier.read`, { tier: "internal" }, agent);
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { tier: "internal", text: "four" }, agent);
  const [{ id: runId }] = await gateway.all("/runs", user.token);

  const call = { subject: "agent:helper", delegator: user.id, action: "write", resource: `${doc}/public` };
  const ask = (fields: object, token = user.token) =>
    gateway.call(token, "POST", "/explanations", { ...call, ...fields });
  const run = { shown: { tiers: ["internal"], atLeast: ["public", "internal"] } };
  assert.equal((await ask({})).body.decision, "allow");
  for (const fields of [{ run }, { runId }]) {
    assert.deepEqual((await ask(fields)).body.policies, [{ id: "agent-no-write-down" }]);
  }
  assert.equal((await ask({ runId }, gateway.operator)).body.facts["principal.run.changed.inserted"], 4);

  assert.equal((await ask({ run, runId })).status, 400);
  assert.equal((await ask({ run, subject: user.id, delegator: undefined })).status, 400);
  assert.equal((await ask({ runId, delegator: other.id }, other.token)).status, 404);
  assert.equal((await ask({ runId }, other.token)).status, 403);

  // Reports of access ask about people and links, and no run changes those answers.
  const access = await gateway.all(`/documents/${doc}/access`);
  assert.ok(access.some(({ subject }) => subject === user.id));
});

sqliteTest("a decision from before runs is undetermined for a policy that reads one", async (t) => {
  const prepare = (dataDir: string) => cpSync("tests/released/0.1.0/data", dataDir, { recursive: true });
  const gateway = await Gateway.for(t, { prepare });
  const agentsChanges = (condition: string) => {
    const rule = forbid("mine", "principal is Agent, action, resource is Tier", condition);
    // Today's agents.cedar reads `atLeast`, which those records lack too.
    const dir = bundle({ "mine.cedar": rule, "agents.cedar": firstRelease()["agents.cedar"] });
    const { groups } = JSON.parse(gateway.policy(["impact", dir, "--since", "2020-01-01", "--json"]).stdout);
    return [...new Set(groups.filter(({ subject }) => subject.startsWith("agent:")).map(({ change }) => change))];
  };
  assert.deepEqual(agentsChanges('resource.tag == "unused"'), []);
  assert.deepEqual(agentsChanges("principal.run.shown.outsideText"), ["undetermined"]);
  assert.deepEqual(agentsChanges("resource has openTo && resource.openTo.public"), ["undetermined"]);
});
