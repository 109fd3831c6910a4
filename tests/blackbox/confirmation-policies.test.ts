// What the policy tools make of a `forbid` with `@confirm`.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { forbid, onAction, withRules } from "./support/facts.ts";
import { bundle, cli, needs } from "./support/gateway.ts";

const AGENTS_WRITE = forbid("ask", onAction("write"), "principal is Agent");
const ASK = `@confirm ${AGENTS_WRITE}`;
const OTHER_FILES = readdirSync(bundle()).filter((name) => /\.(yaml|invariants)$/.test(name));
/** The default policies with these files, and none of their own tests and invariants. */
const only = (files: Record<string, string>) =>
  bundle({ ...Object.fromEntries(OTHER_FILES.map((name) => [name, null])), ...files });

test("only a forbid can have @confirm, and a slip in its name is pointed out", () => {
  const check = (text: string) => cli(["policy", "check", only({ "a.cedar": text }), "--deny-warnings"]);
  const onPermit = check(`\n@id("a")\n@confirm\npermit (principal, action, resource);\n`);
  assert.notEqual(onPermit.status, 0);
  assert.match(onPermit.stdout + onPermit.stderr, /only a `forbid` can have @confirm/);
  assert.match(onPermit.stdout + onPermit.stderr, /a\.cedar:2/);
  const slip = check(`@confrim ${AGENTS_WRITE}`);
  assert.match(slip.stdout + slip.stderr, /did you mean `@confirm`/);
});

test("a call asks only if nothing else stands in its way", () => {
  const on = (label: string) => `resource.doc.labels.contains("${label}")`;
  const policies = [
    ASK,
    `@confirm ${forbid("ask-user", onAction("write"), `principal is User && ${on("user")}`)}`,
    `@confirm ${forbid("ask-link", onAction("comment"), "principal is Link")}`,
    forbid("stop-user", onAction("write"), `principal is User && ${on("stop")}`),
    forbid("stop-tool", onAction("tool:text.rewrite"), "true"),
    forbid("broken", onAction("write"), `${on("broken")} && 9223372036854775807 + 1 > 0`),
  ];
  const labels = ["plain", "user", "stop", "broken"];
  const given = {
    documents: Object.fromEntries(labels.map((label) => [`doc:${label}`, { owner: "user:ann", labels: [label] }])),
    grants: [
      { subject: "user:bob", resource: "doc:plain", action: "read" },
      { subject: "user:cy", resource: "doc:plain", action: "tool:text.insert" },
    ],
    links: { "link:a": { createdBy: "user:ann", document: "doc:plain", mode: "comment" } },
  };
  const agent = "agent:a for user:ann";
  const tests = [
    [agent, "write", "plain/public", { expect: "confirm", by: "ask" }],
    [agent, "tool:text.insert", "plain/public", { expect: "confirm", by: "ask" }],
    [agent, "history:restore", "plain/public", { expect: "confirm", by: "ask" }],
    // It takes `write` in `context.modes` to resolve another's comment, and to read the history.
    [agent, "comment:resolve", "plain/public/comments/1@1", { expect: "confirm", by: "ask", author: "user:bob" }],
    [agent, "history:read", "plain/public", { expect: "allow" }],
    [agent, "comment", "plain/public", { expect: "allow" }],
    [agent, "write", "user/public", { expect: "confirm", by: ["ask", "ask-user"] }],
    ["user:ann", "write", "user/public", { expect: "confirm", by: "ask-user" }],
    ["agent:a for user:cy", "tool:text.insert", "plain/public", { expect: "confirm", by: "ask" }],
    ["agent:a for user:bob", "write", "plain/public", { expect: "deny", reason: "no-permit" }],
    [agent, "write", "stop/public", { expect: "deny", by: "stop-user" }],
    [agent, "tool:text.rewrite", "plain/public", { expect: "deny", by: "stop-tool" }],
    [agent, "write", "broken/public", { expect: "deny", reason: "policy-error" }],
    [agent, "history:name", "plain/public", { expect: "deny", reason: "forbidden", by: "ask" }],
    ["link:a", "comment", "plain/public", { expect: "deny", reason: "forbidden", by: "ask-link" }],
  ].map(([subject, action, resource, rest]: any) => ({ subject, action, resource: `doc:${resource}`, ...rest }));
  const run = (tests: object[]) =>
    cli(["policy", "test", only({ "a.cedar": policies.join(""), "a.yaml": JSON.stringify({ given, tests }) })]);
  const { status, stdout, stderr } = run(tests);
  assert.equal(status, 0, stdout + stderr);
  assert.match(stdout, /\b15 passed/);
  const wrong = [
    { ...tests[0], expect: "deny" },
    { ...tests[0], expect: "allow" },
    { ...tests[10], expect: "confirm" },
  ];
  assert.match(run(wrong).stdout, /\b3 failed/);
});

test("a proof takes a forbid with @confirm for no guarantee", needs("cvc5"), () => {
  const claim = 'forbid (principal is Agent, action == Action::"write", resource);';
  const invariants = `@id("never") ${claim}\n@id("never-unconfirmed") @confirm ${claim}`;
  const { stdout, stderr } = cli(["policy", "prove", only({ "a.cedar": ASK, "a.invariants": invariants }), "--json"]);
  assert.ok(stdout, stderr);
  const holds = JSON.parse(stdout).invariants.map(({ id, counterexample }) => [id, !counterexample]);
  assert.deepEqual(Object.fromEntries(holds), { never: false, "never-unconfirmed": true });
});

test("impact, a shadow version and AuthZEN tell asking from allowing and from denying", async (t) => {
  const { gateway, doc, user, agent, use } = await withAgents(t);
  const impact = (policies: string) => {
    const { groups } = JSON.parse(gateway.policy(["impact", bundle({ "a.cedar": policies }), "--json"]).stdout);
    return groups.map(({ change, why }) => `${change}: ${why}`);
  };
  assert.equal((await use(agent(), "text.insert", { text: "x" })).status, 200);
  assert.deepEqual(impact(ASK), ["loss: held for confirmation by ask"]);

  await withRules(gateway, AGENTS_WRITE);
  assert.deepEqual(impact(ASK), ["gain: allowed once confirmed, by ask"]);
  const files = { ...(await gateway.ok("GET", "/policies/1")).files, "a.cedar": ASK };
  const { version } = await gateway.ok("POST", "/policies", { files });
  await gateway.ok("PUT", `/policies/${version}/shadow`);
  assert.equal((await use(agent(), "text.insert", { text: "x" })).status, 403);
  const [{ active, shadow }] = await gateway.all(`/policies/${version}/disagreements`);
  assert.deepEqual([active.decision, active.reason, shadow.reason], ["deny", "forbidden", "needs-confirmation"]);

  await withRules(gateway, `@confirm ${forbid("ask", onAction("write"), "true")}`);
  const question = {
    subject: { type: "user", id: user.id },
    action: { name: "write" },
    resource: { type: "tier", id: `${doc}/public` },
  };
  const { body } = await gateway.send(gateway.operator, "POST", "/access/v1/evaluation", question);
  assert.deepEqual(body, { decision: false, context: { reason: "needs-confirmation" } });
});
