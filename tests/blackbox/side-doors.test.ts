// Ways around a forbid, each by another route with the same effect.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { decisionOf, explain, firstRelease, forbid, onAction, withRules } from "./support/facts.ts";
import { bundle, cli, Gateway, inSeconds, needs, tierPath } from "./support/gateway.ts";

const FORBIDDEN = "403 forbidden";

/** A user who owns a workspace, and a document in it with one edit. */
async function withOwner(t: any) {
  const gateway = await Gateway.for(t);
  const owner = await gateway.user();
  const as = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
  const tries = (method: string, path: string, body?: unknown) => gateway.outcome(owner.token, method, path, body);
  const workspace = (await as("POST", "/workspaces", { name: "w" })).id;
  const doc = (await as("POST", "/documents", { type: "t", workspace })).id;
  const path = `/documents/${doc}`;
  const before = decisionOf(
    await gateway.call(owner.token, "POST", `${path}/tools/text.insert`, { text: "A clause." }),
  );
  return { gateway, owner, as, tries, workspace, doc, path, tier: tierPath(`${doc}/public`), before };
}

const keptOut = (user: string, action: string, condition = 'resource.tag == "confidential"') =>
  forbid("kept-out", `principal == User::"${user}", action == Action::"${action}", resource is Tier`, condition);

test("a forbid of write also stops a rollback, a deletion, an expiry and the removal of a tier", async (t) => {
  const { gateway, owner, as, tries, doc, path, tier, before } = await withOwner(t);
  await as("PUT", `${path}/expiration`, { expiresAt: inSeconds(7200) });
  await as("PATCH", path, { labels: ["signed"] });
  await withRules(gateway, forbid("signed", onAction("write"), 'resource.doc.labels.contains("signed")'));

  const refused = await gateway.call(owner.token, "POST", `${tier}/rollback`, { before });
  assert.match(refused.body.message, /^this call would destroy content, and a policy forbids user:\w+ to write$/);
  const { action, policies } = await explain(gateway, decisionOf(refused));
  assert.deepEqual([action, policies.map(({ id }) => id)], ["content:destroy", ["signed"]]);
  assert.equal(await tries("POST", `${tier}/rollback`, { before, dryRun: true }), FORBIDDEN);
  assert.equal(await tries("POST", `${tier}/remove`, { discard: true }), FORBIDDEN);
  assert.equal(await tries("PUT", `${path}/expiration`, { expiresAt: inSeconds(60) }), FORBIDDEN);
  assert.equal(await tries("DELETE", path), FORBIDDEN);
  assert.equal(await gateway.text(`${doc}/public`), "A clause.");
  // These destroy nothing, and the forbid binds the new writer too.
  assert.equal(await tries("PUT", `${path}/expiration`, { expiresAt: null }), 200);
  assert.equal(await tries("POST", "/grants", { subject: "public", resource: doc, action: "write" }), 201);
});

test("a rule about deleting edits binds a rollback, unless it exempts effects", async (t) => {
  const { gateway, tries, tier, before } = await withOwner(t);
  const deletes = 'context.edit.kinds.contains("text:delete")';
  await withRules(gateway, forbid("append-only", onAction("write"), deletes));
  assert.equal(await tries("POST", `${tier}/rollback`, { before }), FORBIDDEN);
  await withRules(gateway, forbid("append-only", onAction("write"), `${deletes} && !(context has effectOf)`));
  assert.equal(await tries("POST", `${tier}/rollback`, { before }), 200);
});

test("an admin who is forbidden a tier gives it to nobody, by any route", async (t) => {
  const { gateway, owner, as, tries, workspace, doc, path } = await withOwner(t);
  const friend = await gateway.user();
  const grant = (fields: object) =>
    tries("POST", "/grants", { subject: "public", resource: doc, action: "read", ...fields });
  const elsewhere = (await as("POST", "/workspaces", { name: "open" })).id;
  const empty = (await as("POST", "/workspaces", { name: "empty" })).id;
  const source = (await as("POST", "/documents", { type: "t", tiers: ["public"] })).id;
  await as("POST", "/grants", { subject: friend.id, resource: elsewhere, action: "read", tier: "*" });
  await as("POST", "/grants", { subject: "role:counsel", resource: doc, action: "read", tier: "confidential" });
  await as("PUT", `/workspaces/${workspace}/roles/counsel/members/role:interns`);
  await as("POST", "/grants", { subject: source, resource: doc, action: "read", tier: "*" });
  await withRules(gateway, keptOut(owner.id, "read"));

  const entries = [{ principal: "public", permission: "read", tier: "confidential" }];
  const outcomes = {
    tier: await grant({ tier: "confidential" }),
    everyTier: await grant({ tier: "*" }),
    admin: await grant({ subject: friend.id, action: "admin" }),
    tool: await grant({ subject: friend.id, action: "tool:tier.read", tier: "confidential" }),
    workspace: await grant({ subject: friend.id, resource: workspace, tier: "confidential" }),
    laterDocuments: await grant({ subject: friend.id, resource: empty, tier: "confidential" }),
    source: await grant({ resource: source, tier: "*" }),
    acl: await tries("PUT", `${path}/acl`, { entries }),
    newDocument: await tries("POST", "/documents", { type: "t", acl: entries }),
    role: await tries("PUT", `/workspaces/${workspace}/roles/counsel/members/${friend.id}`),
    nestedRole: await tries("PUT", `/workspaces/${workspace}/roles/interns/members/anonymous`),
    move: await tries("PUT", `${path}/workspace`, { workspace: elsewhere }),
  };
  for (const [way, outcome] of Object.entries(outcomes)) assert.equal(outcome, FORBIDDEN, way);
  for (const token of [null, friend.token]) {
    assert.ok((await gateway.call(token, "GET", `${tierPath(`${doc}/confidential`)}/content`)).status >= 400);
  }
  assert.equal(await grant({ tier: "internal" }), 201);
  assert.equal(await tries("PUT", `/workspaces/${workspace}/roles/others/members/${friend.id}`), 204);
});

test("a grant on a workspace is decided on the one document there that a forbid singles out", async (t) => {
  const { gateway, owner, as, tries, workspace } = await withOwner(t);
  const add = async (fields = {}) => (await as("POST", "/documents", { type: "t", workspace, ...fields })).id;
  const [named, _alike] = [await add(), await add()];
  await add({ labels: ["secret"] });
  await add({ type: "contract" });
  await add({ expiresAt: inSeconds(3600) });
  await add({ acl: [{ principal: "public", permission: "comment" }] });
  const share = () => tries("POST", "/grants", { subject: "anonymous", resource: workspace, action: "read" });
  for (const condition of [
    `resource.doc == Doc::"${named}"`,
    'resource.doc.labels.contains("secret")',
    'resource.doc.type == "contract"',
    "resource.doc has expiresAt",
    "principal in resource.grants.comment",
  ]) {
    await withRules(gateway, keptOut(owner.id, "read", condition));
    assert.equal(await share(), FORBIDDEN, condition);
  }
  await withRules(gateway, keptOut(owner.id, "read", 'resource.doc.labels.contains("absent")'));
  assert.equal(await share(), 201);
});

test("a membership is decided on each kind of document that its role holds a grant on", async (t) => {
  const { gateway, owner, as, tries, workspace } = await withOwner(t);
  const acl = [{ principal: "role:readers", permission: "read" }];
  for (const labels of [[], [], ["secret"], []]) await as("POST", "/documents", { type: "t", workspace, labels, acl });
  await withRules(gateway, keptOut(owner.id, "read", 'resource.doc.labels.contains("secret")'));
  const join = () => tries("PUT", `/workspaces/${workspace}/roles/readers/members/anonymous`);
  assert.equal(await join(), FORBIDDEN);
  await as("POST", "/documents", { type: "t", workspace, acl: [{ ...acl[0], tier: "confidential" }] });
  await withRules(gateway, keptOut(owner.id, "read"));
  assert.equal(await join(), FORBIDDEN);
});

test("whoever is forbidden to write gives read and not write, and a lack of a permit stops nobody", async (t) => {
  const { gateway, owner, tries, doc } = await withOwner(t);
  const body = (action: string) => ({ subject: "public", resource: doc, action, tier: "confidential" });
  const backend = (await gateway.ok("POST", "/tokens", { subject: "service:backend" })).token;
  const mayGrant = '@id("backend") permit (principal is Service, action == Action::"grant:create", resource);';
  await withRules(gateway, keptOut(owner.id, "write") + mayGrant);
  assert.equal(await tries("POST", "/grants", body("write")), FORBIDDEN);
  assert.equal(await gateway.outcome(backend, "GET", `${tierPath(`${doc}/confidential`)}/content`), "404 not-found");
  assert.equal(await gateway.outcome(backend, "POST", "/grants", body("write")), 201);
  assert.equal(await tries("POST", "/grants", body("read")), 201);
});

test("under a rule that binds everyone, an operator and a backend still share, and an owner does not", async (t) => {
  const { gateway, tries, doc } = await withOwner(t);
  const backend = (await gateway.ok("POST", "/tokens", { subject: "service:backend" })).token;
  await gateway.grant("service:backend", "admin", doc);
  await withRules(gateway, forbid("mfa", onAction("read"), '!context.session.amr.contains("mfa")'));
  const body = { subject: "public", resource: doc, action: "read" };
  assert.equal(await tries("POST", "/grants", body), FORBIDDEN);
  for (const token of [gateway.operator, backend])
    assert.equal(await gateway.outcome(token, "POST", "/grants", body), 201);
  assert.equal((await gateway.call(null, "GET", `/documents/${doc}`)).status, 401);
});

test("a rule about the grantee sees the members of a role, and each document's owner", async (t) => {
  const { gateway, as, tries, workspace, doc } = await withOwner(t);
  const [first, second] = [await gateway.user(), await gateway.user()];
  await as("POST", "/grants", { subject: "role:writers", resource: workspace, action: "write" });
  await as("PUT", `/workspaces/${workspace}/roles/writers/members/role:team`);
  for (const { id, token } of [first, second]) {
    await as("PUT", `/workspaces/${workspace}/roles/team/members/${id}`);
    await gateway.ok("POST", "/documents", { type: "t", workspace, labels: ["personal"] }, token);
  }
  const grant = (subject: string, resource: string) =>
    tries("POST", "/grants", { subject, resource, action: "read", tier: "internal" });
  const toUser = "context has grant.grantee.user && context.grant.grantee.user";

  await withRules(gateway, forbid("not-them", onAction("access:widen"), `${toUser} == User::"${second.id}"`));
  assert.deepEqual([await grant("role:writers", doc), await grant("role:others", doc)], [FORBIDDEN, 201]);
  const isPersonal = 'resource.doc.labels.contains("personal")';
  await withRules(
    gateway,
    forbid("owner-only", onAction("access:widen"), `${isPersonal} && ${toUser} != resource.doc.owner`),
  );
  for (const { id } of [first, second]) assert.equal(await grant(id, workspace), FORBIDDEN);
});

test("a document that names the shared one counts if the caller manages it, and a stranger's does not", async (t) => {
  const { gateway, owner, as, tries } = await withOwner(t);
  const source = (await as("POST", "/documents", { type: "t" })).id;
  const heir = await gateway.doc({ labels: ["secret"], acl: [{ principal: source, permission: "read" }] });
  await withRules(gateway, keptOut(owner.id, "read", 'resource.doc.labels.contains("secret")'));
  const share = () => tries("POST", "/grants", { subject: "public", resource: source, action: "read" });
  const admin = await gateway.grant(owner.id, "admin", heir);
  assert.equal(await share(), FORBIDDEN);
  await gateway.ok("DELETE", `/grants/${admin}`);
  assert.equal(await share(), 201);
});

test("only an operator lifts or gets around an operator's freeze, also after a restart", async (t) => {
  const { gateway, as, tries, path, tier, before } = await withOwner(t);
  const thaw = () => tries("PUT", `${path}/frozen`, { frozen: false });
  await as("PUT", `${path}/frozen`, { frozen: true });
  assert.equal(await tries("POST", `${tier}/rollback`, { before, dryRun: true }), 200);
  await gateway.ok("PUT", `${path}/frozen`, { frozen: true });
  await as("PUT", `${path}/frozen`, { frozen: true });
  await gateway.restart();

  assert.equal(await thaw(), FORBIDDEN);
  assert.equal(await tries("POST", `${tier}/rollback`, { before }), FORBIDDEN);
  await gateway.ok("POST", `${tier}/rollback`, { before });
  await gateway.ok("PUT", `${path}/frozen`, { frozen: false });
  await as("PUT", `${path}/frozen`, { frozen: true });
  assert.equal(await thaw(), 200);
});

test("under the first release's policies, a frozen document is rolled back and a private one deleted", async (t) => {
  const { gateway, owner, as, tries, path, tier, before } = await withOwner(t);
  await gateway.activate(firstRelease);
  await as("PUT", `${path}/frozen`, { frozen: true });
  assert.equal(await tries("POST", `${tier}/rollback`, { before }), 200);
  await as("POST", "/documents", { id: "app:notes", type: "t" });
  const created = await gateway.all(`/audit?subject=${owner.id}&action=document:create`);
  await gateway.ok("DELETE", `/documents/${created.at(-1).changes[0].addDocument.id}`);
});

test("a forbid of content:destroy keeps a document past its expiry", async (t) => {
  const gateway = await Gateway.for(t);
  await withRules(gateway, forbid("kept", onAction("content:destroy"), 'resource.doc.labels.contains("kept")'));
  const expiresAt = inSeconds(1);
  const [kept, other] = [await gateway.doc({ labels: ["kept"], expiresAt }), await gateway.doc({ expiresAt })];
  const isSwept = async (doc: string) =>
    (await gateway.all(`/audit?document=${doc}&action=document:delete`)).length > 0;
  await eventually(() => isSwept(other));
  assert.equal(await gateway.outcome(gateway.operator, "GET", `/documents/${kept}`), 200);
  await gateway.ok("PATCH", `/documents/${kept}`, { labels: [] });
  await eventually(() => isSwept(kept));
});

test("an invariant about an effect is proved by the forbids that name it", needs("cvc5"), () => {
  const rule = (id: string) => forbid(id, onAction("content:destroy"), 'resource.doc.labels.contains("kept")');
  const prove = (files: object) => cli(["policy", "prove", bundle({ "kept.invariants": rule("claim"), ...files })]);
  assert.equal(prove({}).status, 1);
  const proved = prove({ "kept.cedar": rule("kept") });
  assert.equal(proved.status, 0, proved.stdout + proved.stderr);
});
