// Policies see whom a call gives access to, what it changes, and which token it obtains.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertTheyMakeTests, decisionOf, explain, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, bundle, cli, Gateway, inSeconds } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";

const TIERS = ["confidential", "internal", "public"];

test("a grant, a link and a membership show their grantee, mode, tiers, expiry and reason", async (t) => {
  const { gateway, login } = await withLogin(t);
  await withRules(gateway, "", "entity User, Service { team?: String };");
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace });
  const { id } = await gateway.ok("POST", "/users", { email: "Ann@Example.COM", name: "Ann" });
  await gateway.ok("PATCH", `/users/${id}`, { attributes: { team: "legal" } });
  const decisions = [];
  const seen = async (method: string, path: string, body?: object) => {
    const answer = await gateway.call(gateway.operator, method, path, body);
    assert.ok(answer.status < 300, answer.text);
    decisions.push(decisionOf(answer));
    return factsOf(gateway, decisionOf(answer), "context.grant");
  };

  const expiresAt = inSeconds(3600).replace(".000", "");
  const asked = { subject: id, resource: doc, action: "write", tier: "internal", expiresAt, reason: 'say "why"' };
  const { lifetime, ...grant } = await seen("POST", "/grants", asked);
  assert.deepEqual(grant, {
    "grantee.kind": "user",
    "grantee.id": id,
    "grantee.user": id,
    "grantee.user.operator": false,
    "grantee.user.auditor": false,
    "grantee.user.team": "legal",
    "grantee.emailDomain": "example.com",
    mode: "write",
    rights: ["write"],
    tiers: ["internal"],
    atLeast: ["internal", "public"],
    expiresAt,
    reason: 'say "why"',
  });
  assert.match(String(lifetime), /^3[56]\d{5}ms$/);

  for (const all of [{ action: "read", tier: "*" }, { action: "admin" }]) {
    const wide = await seen("POST", "/grants", { subject: "service:ci", resource: doc, ...all });
    assert.deepEqual([wide["grantee.service"], wide.tiers, wide.atLeast], ["service:ci", ["*", ...TIERS], TIERS]);
  }
  const link = await seen("POST", `/documents/${doc}/links`, { mode: "comment" });
  assert.deepEqual(link, {
    "grantee.kind": "link",
    mode: "comment",
    rights: ["comment"],
    tiers: ["public"],
    atLeast: ["public"],
  });
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/staff/members/role:editors`);
  await gateway.grant("role:staff", "write", doc, { tier: "internal" });
  const member = await seen("PUT", `/workspaces/${workspace}/roles/editors/members/${id}`);
  assert.deepEqual(
    [member.mode, member.memberOf, member["grantee.emailDomain"]],
    ["member", "role:editors", "example.com"],
  );
  assert.deepEqual([member.rights, member.tiers], [["write"], ["internal"]]);
  const owner = await seen("POST", "/workspaces", { name: "other" });
  assert.deepEqual([owner.mode, owner["grantee.user.operator"]], ["owner", true]);

  const { user } = await login({ email: "mallory@example.com", email_verified: false });
  const unverified = await seen("POST", "/grants", { subject: user.id, resource: doc, action: "read" });
  assert.deepEqual([unverified["grantee.user"], unverified["grantee.emailDomain"]], [user.id, undefined]);
  await assertTheyMakeTests(gateway, decisions);
});

test("a permit can depend on the arguments, and each entry of an ACL is decided", async (t) => {
  const gateway = await Gateway.for(t);
  await withRules(
    gateway,
    `@id("anyone-shares-for-reading") permit (principal is User, action == Action::"grant:create", resource is Doc)
     when { context has grant && context.grant.mode == "read" };`,
  );
  const doc = await gateway.doc();
  const [sharer, first, second] = [await gateway.holder("read", doc), await gateway.user(), await gateway.user()];
  const share = (action: string) =>
    gateway.outcome(sharer.token, "POST", "/grants", { subject: first.id, resource: doc, action });
  assert.deepEqual([await share("write"), await share("read")], ["403 no-permit", 201]);

  const { entries } = await gateway.ok("GET", `/documents/${doc}/acl`);
  const replace = (...more: string[][]) => {
    const added = more.map(([principal, permission]) => ({ principal, permission }));
    return gateway.outcome(sharer.token, "PUT", `/documents/${doc}/acl`, { entries: [...entries, ...added] });
  };
  assert.equal(await replace([second.id, "read"], ["public", "write"]), "403 no-permit");
  assert.equal(await replace(["service:a", "write"], [second.id, "read"]), "403 no-permit");
  assert.deepEqual((await gateway.ok("GET", `/documents/${doc}/acl`)).entries, entries);
  assert.equal(await replace([second.id, "read"], ["public", "read"]), 200);

  const ask = (given: object) =>
    gateway.call(sharer.token, "POST", "/explanations", { action: "grant:create", resource: doc, with: given });
  assert.equal((await ask({ grant: { to: first.id, mode: "read" } })).body.decision, "allow");
  assert.equal((await ask({ grant: { to: first.id, mode: "write" } })).body.decision, "deny");
  assert.match((await ask({ edit: { deleted: 1 } })).body.message, /grant:create takes `grant`, and not `edit`/);
});

test("the ACL of a new document and the default of an ephemeral one are decided, with any token", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.anonymous]\ncreate_ephemeral = true" });
  const user = await gateway.user();
  const narrow = attenuate(user.token, "--action", "document:create-ephemeral");
  let made = 0;
  const create = (token: string | null, fields = {}) =>
    gateway.outcome(token, "POST", "/documents", { id: `eph:${++made}`, type: "t", ...fields });
  const byEach = async () => [await create(user.token), await create(narrow), await create(null)];
  assert.deepEqual(await byEach(), [201, 201, 201]);

  const isPublic = 'context has grant && context.grant.grantee.kind == "public"';
  await withRules(gateway, forbid("nothing-public", onAction("grant:create"), isPublic));
  assert.deepEqual(await byEach(), Array(3).fill("403 forbidden"));
  const named = { principal: "service:a", permission: "read" };
  const acl = [named, { principal: "public", permission: "read" }];
  assert.equal(await create(user.token, { id: "doc:a", acl }), "403 forbidden");
  assert.equal(await create(user.token, { id: "doc:a", acl: [named] }), 201);
  assert.equal(await create(user.token, { acl: [] }), 201);
});

test("creating, changing and moving a document show what it was and what it becomes", async (t) => {
  const gateway = await Gateway.for(t);
  const leavesSecret = 'context has change.workspaceLeft && context.change.after.labels.contains("secret")';
  await withRules(
    gateway,
    forbid("secrets-stay", onAction("document:move"), leavesSecret) +
      forbid(
        "no-sheets",
        "principal, action, resource",
        'context has change && context.change.after has "type" && context.change.after["type"] == "sheet"',
      ),
    "entity Doc { level?: Long, teams?: Set<String> };",
  );
  const other = await gateway.user();
  const home = (await gateway.ok("POST", "/workspaces", { name: "home" })).id;
  const away = (await gateway.ok("POST", "/workspaces", { name: "away" }, other.token)).id;
  const decisions = [];
  const call = async (status: number, method: string, path: string, body: object) => {
    const answer = await gateway.call(gateway.operator, method, `/documents${path}`, body);
    assert.equal(answer.status, status, answer.text);
    decisions.push(decisionOf(answer));
    return factsOf(gateway, decisionOf(answer), "context");
  };

  await call(403, "POST", "", { type: "sheet" });
  const fields = { id: "doc:a", type: "note", workspace: home, labels: ["secret"], attributes: { level: 2 } };
  const created = await call(201, "POST", "", fields);
  assert.deepEqual(
    ["labelsAdded", "attributesChanged", "workspaceEntered", "after.level"].map((name) => created[`change.${name}`]),
    [["secret"], ["level"], home, 2],
  );
  await call(403, "PUT", "/doc:a/type", { type: "sheet" });
  await call(403, "PUT", "/doc:a/workspace", { workspace: away });
  const changed = await call(200, "PATCH", "/doc:a", { labels: ["open"], attributes: { level: 2, teams: ["x"] } });
  assert.deepEqual(
    ["labelsAdded", "labelsRemoved", "attributesChanged"].map((name) => changed[`change.${name}`]),
    [["open"], ["secret"], ["teams"]],
  );
  const moved = await call(200, "PUT", "/doc:a/workspace", { workspace: away });
  assert.deepEqual(
    ["change.workspaceLeft", "change.workspaceEntered", "grant.mode", "grant.grantee.id"].map((name) => moved[name]),
    [home, away, "owner", other.id],
  );
  const end = inSeconds(600).replace(".000", "");
  assert.equal((await call(200, "PUT", "/doc:a/expiration", { expiresAt: end }))["change.after.expiresAt"], end);

  const steps = await gateway.all("/audit?action=document:create");
  await assertTheyMakeTests(gateway, [...new Set([...decisions, ...steps.map((row) => row.decisionId)])]);
});

test("a new token shows the lifetime and the class that it would really have", async (t) => {
  const { gateway, login } = await withLogin(t);
  const [session, user] = [await login(), await gateway.user()];
  const tooLong = 'context has token && !(context.token has lifetime && context.token.lifetime <= duration("2h"))';
  const tooFast = 'context has token && context.token.rateClass == "service"';
  await withRules(
    gateway,
    forbid("short-tokens", "principal, action, resource", tooLong) +
      forbid("no-service-class", onAction("token:raise-class"), tooFast),
  );
  const soon = inSeconds(3600);
  const asks: [string, string, object, unknown][] = [
    [gateway.operator, "/tokens", {}, "403 forbidden"],
    [gateway.operator, "/tokens", { subject: user.id }, "403 forbidden"],
    [gateway.operator, "/tokens", { subject: user.id, caveats: { expiresAt: soon } }, 201],
    [
      gateway.operator,
      "/tokens",
      { subject: user.id, rateClass: "service", caveats: { expiresAt: soon } },
      "403 forbidden",
    ],
    // A session's Biscuit lasts an hour, whatever is asked for.
    [session.token, "/tokens", {}, 201],
    [session.token, "/auth/api-tokens", { name: "n" }, "403 forbidden"],
    [session.token, "/auth/api-tokens", { name: "n", expiresAt: soon }, 201],
    [session.token, "/auth/console-links", {}, "403 forbidden"],
  ];
  for (const [token, path, body, expected] of asks) {
    assert.equal(await gateway.outcome(token, "POST", path, body), expected, `${path} ${JSON.stringify(body)}`);
  }
});

test("an activation's reason and a version's test results are facts", async (t) => {
  const gateway = await Gateway.for(t);
  const { files } = await gateway.ok("GET", "/policies/1");
  const failing = "tests: [{ subject: anonymous, action: user:list, resource: system, expect: allow }]";
  const stored = await gateway.ok("POST", "/policies", { files: { ...files, "mine.yaml": failing } });
  assert.deepEqual([stored.tests.failed, stored.tests.coverage, stored.tests.passed > 50], [1, 100, true]);
  await gateway.restart();
  const answer = await gateway.call(gateway.operator, "POST", "/policies/2/activate", { reason: "the test is wrong" });
  const { facts } = await explain(gateway, decisionOf(answer));
  assert.deepEqual([facts["context.reason"], facts["resource.tests.failed"]], ["the test is wrong", 1]);
  await assertTheyMakeTests(gateway, [decisionOf(answer)]);
});

test("a policy test that names what does not exist is malformed, and does not pass", () => {
  const given = "given: { documents: { doc:a: { owner: user:o } } }";
  for (const [fields, cause] of [
    ["action: grant:create, with: { grant: { to: user:typo, mode: read } }", /user:typo is not in `given`/],
    ["action: grant:create, with: { grant: { to: public } }", /has `to` and `mode`/],
    ["action: link:create, with: { grant: { mode: read, tiers: [secrit] } }", /the tier secrit is not in `given`/],
    ["action: document:update, with: { change: { attributes: { levl: 1 } } }", /declare no attribute "levl"/],
    ["action: document:update, with: { change: { type: sheet } }", /and not `type`/],
    ["action: document:delete, notBy: no-such-policy", /the bundle has no such policy/],
    ["action: document:delete, with: { reason: because }", /takes no arguments/],
    ["action: document:delete, given: { attributes: { user:o: { levl: 1 } } }", /declare no attribute "levl"/],
    ["action: document:delete, context: { timeZone: Berlin }", /is not a time zone/],
  ] as const) {
    const suite = `${given}\ntests:\n  - { subject: user:o, resource: doc:a, expect: deny, ${fields} }\n`;
    const { status, stderr } = cli(["policy", "test", bundle({ "mine.yaml": suite })]);
    assert.equal(status, 1, fields);
    assert.match(stderr, cause);
  }
});

test("`notBy` passes whatever the answer is, unless that policy has a part in it", () => {
  const tests = ["agents-manage-nothing", "links-manage-nothing"].map(
    (id) => `  - { name: ${id}, subject: agent:a for user:o, action: user:list, resource: system, notBy: ${id} }\n`,
  );
  const suite = `given: { users: [user:o] }\ntests:\n${tests.join("")}`;
  const report = JSON.parse(cli(["policy", "test", bundle({ "mine.yaml": suite }), "--json"]).stdout);
  const failed = report.tests.filter(({ failures }) => failures.length > 0);
  assert.deepEqual(
    failed.map(({ name }) => name),
    ["agents-manage-nothing"],
  );
});
