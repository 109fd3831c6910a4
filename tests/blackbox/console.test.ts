// The console over plain HTTP. browser.test.ts has it in Chromium.
import assert from "node:assert/strict";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { signIn } from "./support/console.ts";
import { attenuate, bundle, cli, Gateway, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

test("a link signs in once, with no more than its maker has, and a form needs its token", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, ann] = [await gateway.doc(), await gateway.user()];
  const { url, cookie, visit, csrf } = await signIn(gateway);
  assert.match(cookie, /; Path=\/console; HttpOnly; SameSite=Lax$/);
  assert.equal((await fetch(url)).status, 401);
  assert.equal((await fetch(url.replace(/code=.*/, `code=${gateway.operator}`))).status, 401);
  assert.equal(await gateway.outcome(cookie.split(/[=;]/)[1], "GET", "/users"), "403 caveat-failed");
  const printed = cli(["console", "--url", `http://${gateway.address}`, "--data-dir", gateway.dataDir]).stdout.trim();
  const raced = await Promise.all([1, 2, 3].map(async () => (await fetch(printed, { redirect: "manual" })).status));
  assert.deepEqual(raced.sort(), [303, 401, 401]);
  const apiToken = (await gateway.ok("POST", "/auth/api-tokens", { name: "n" })).token;
  for (const weaker of [
    attenuate(gateway.operator, "--action", "api-token:create"),
    attenuate(gateway.operator, "--agent", "a"),
    apiToken,
  ]) {
    assert.equal((await gateway.call(weaker, "POST", "/auth/console-links", {})).status, 403);
  }

  const grant = { subject: ann.id, resource: doc, action: "read", back: "//example.com" };
  for (const [form, headers] of [
    [grant, {}],
    [{ ...grant, csrf: (await signIn(gateway, ann.token)).csrf }, {}],
    [{ ...grant, csrf }, { "sec-fetch-site": "same-site" }],
  ]) {
    assert.equal((await visit("/do/grant", form as any, headers)).status, 403);
  }
  assert.equal((await visit(`/do/grant?${new URLSearchParams({ ...grant, csrf })}`)).status, 404);
  assert.deepEqual(await gateway.all(`/grants?resource=${doc}`), []);
  const done = await visit("/do/grant", { ...grant, csrf });
  assert.deepEqual(
    [done.headers.get("location"), (await gateway.all(`/grants?resource=${doc}`)).length],
    ["/console", 1],
  );
  assert.match(
    done.headers.get("content-security-policy"),
    /^default-src 'none'; script-src 'self'; style-src 'self'.*frame-ancestors 'none'$/,
  );
  assert.match((await gateway.all("/audit?action=grant:create"))[0].tokenId, /^session:/);

  await visit("/sign-out", { csrf });
  assert.equal((await visit("/mine")).headers.get("location"), "/console/sign-in");
  const started = (await gateway.all(`/audit?subject=${ann.id}&action=session:create`))[0].changes.at(-1).putSource;
  assert.ok(Date.parse(started.expiresAt) <= Date.parse(ann.expiresAt));
});

test("the console shows a user no more than the gate does, and follows a revocation", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, hidden] = [await gateway.doc(), await gateway.doc()];
  const ann = await gateway.holder("read", doc);
  await gateway.call(ann.token, "GET", `${tierPath(`${doc}/internal`)}/content`);
  const { visit, csrf, text } = await signIn(gateway, ann.token);
  for (const [path, status] of [
    ["/decisions", 200],
    ["/access", 200],
    [`/access/${doc}`, 200],
    ["/evidence", 200],
    ["/mine", 200],
    ["/policies", 403],
    ["/live", 403],
    ["/evidence/bundle", 403],
    [`/access/${hidden}`, 404],
    ["/decisions/1", 404],
    ["/nowhere", 404],
  ] as const) {
    const answer = await visit(path);
    assert.equal(answer.status, status, path);
    assert.doesNotMatch(await answer.text(), new RegExp(`internal|confidential|operator@|${hidden}`), path);
  }
  await visit("/do/grant", { csrf, subject: ann.id, resource: doc, action: "admin" });
  assert.equal((await gateway.all(`/grants?resource=${doc}`)).length, 1);

  await gateway.ok("PUT", `/users/${ann.id}/auditor`, { auditor: true });
  assert.match(await text(`/access/${hidden}`), /confidential.*Operator.*operators-reach-content/s);
  assert.match(await (await visit("/evidence", { csrf })).text(), /every hash and signature holds/);
  await gateway.ok("POST", "/revocations", { subject: ann.id });
  assert.equal((await visit("/mine")).headers.get("location"), "/console/sign-in");
});

test("connections and agents are listed and revoked, and the matrix says who can do what and why", async (t) => {
  const { gateway, doc, user, room, agent, use } = await withAgents(t);
  const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "comment" });
  const [helper, sockets] = [
    agent("tool:tier.read"),
    await Promise.all([user.token, link.token].map((token) => Raw.joined(gateway, room, token))),
  ];
  await use(helper, "tier.read");
  const matrix = await gateway.all(`/documents/${doc}/access?limit=1`);
  const modes = (subject: string) =>
    matrix
      .find((item) => item.subject === subject)
      .tiers.map((each) => [each.tier, each.modes.at(-1), each.paths[0].holds]);
  assert.deepEqual(
    [matrix.length, modes(link.id), modes(user.id)[2]],
    [3, [["public", "comment", `comment on ${room}`]], ["confidential", "write", `write on ${doc}/confidential`]],
  );
  assert.deepEqual(
    await gateway.all(`/users/${user.id}/access`),
    matrix.filter((item) => item.subject === user.id),
  );

  assert.deepEqual(
    (await gateway.all("/active-agents")).map(({ id, delegator }) => [id, delegator]),
    [["agent:helper", user.id]],
  );
  await gateway.ok("DELETE", `/users/${user.id}/agents/helper`);
  assert.equal((await use(helper, "tier.read")).status, 401);
  for (const [at, subject] of [user.id, link.id].entries()) {
    const connection = (await gateway.all("/connections?limit=1")).find(
      ({ callers }) => callers[0]?.subject === subject,
    );
    assert.deepEqual([connection.ip, connection.callers[0].rooms], ["127.0.0.1", [room]]);
    await gateway.ok("DELETE", `/connections/${connection.id}`);
    assert.equal((await sockets[at].next("revoked")).reason, "token-revoked");
  }
});

test("each decision that the policies made turns into a test that passes", async (t) => {
  const gateway = await Gateway.for(t, { args: ["--demo"] });
  const [workspace] = await gateway.all("/workspaces");
  await gateway.ok("PUT", `/workspaces/${workspace.id}/roles/readers/members/role:guests`);
  const guest = await gateway.user();
  await gateway.ok("PUT", `/workspaces/${workspace.id}/roles/guests/members/${guest.id}`);
  for (const path of [`/workspaces/${workspace.id}`, "/documents/doc:demo", `/users/${guest.id}`])
    await gateway.ok("GET", path, undefined, guest.token);
  await gateway.ok("POST", "/policies/1/activate");
  const files = {};
  for (const { decisionId, subject, action, reason } of await gateway.all("/audit")) {
    const { status, text } = await gateway.call(gateway.operator, "GET", `/decisions/${decisionId}/test-case`);
    if (text.includes("one step of a tool's call") && /^(comment|suggestion):/.test(action)) continue;
    assert.equal(status, subject === "service:tiergate" || reason === "caveat-failed" ? 409 : 200, text);
    if (status === 200) files[`decision-${decisionId}.yaml`] = text;
  }
  const { status, stdout, stderr } = cli(["policy", "test", bundle(files)]);
  assert.ok(status === 0 && Object.keys(files).length > 50, stdout + stderr);
});
