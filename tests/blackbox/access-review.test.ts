// The access review of a workspace, and what an auditor sees around it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { eventually } from "./support/events.ts";
import { RELEASED } from "./support/folders.ts";
import { attenuate, Gateway, sqliteTest, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { useRecipe, withoutTests } from "./support/recipes.ts";
import { auditCli, instant, newAuditor, newTenant } from "./support/reviews.ts";

const entry = (list: any[], id: string) => list.find((each) => each.id === id);
const read = (gateway: Gateway, token: string | null, room: string) =>
  gateway.ok("GET", `${tierPath(room)}/content`, undefined, token);
const reviewOf = (gateway: Gateway, workspace: string, token = gateway.operator, query = "") =>
  gateway.ok("GET", `/workspaces/${workspace}/review?${query}`, undefined, token);

test("a review has each right with its last use, from real calls in the log and its archive", async (t) => {
  const gateway = await Gateway.for(t);
  const [{ workspace, doc, call, owner }, auditor] = [await newTenant(gateway), await newAuditor(gateway)];
  const room = `${doc}/public`;
  const [writer, lurker, idle, searcher] = [
    await gateway.user(),
    await gateway.holder("write", doc),
    await gateway.holder("read", doc),
    await gateway.holder("tool:tier.read", doc),
  ];
  await gateway.grant("role:editors", "write", workspace);
  await gateway.grant("role:legal", "read", workspace, { tier: "confidential" });
  await gateway.grant("public", "read", doc, { tier: "internal" });
  await call("PUT", `/workspaces/${workspace}/roles/team/members/${writer.id}`);
  await call("PUT", `/workspaces/${workspace}/roles/editors/members/role:team`);
  const link = () => call("POST", `/documents/${doc}/links`, { mode: "read" });
  const [opened, forgotten] = [await link(), await link()];
  const apiToken = (name: string) => gateway.ok("POST", "/auth/api-tokens", { name }, lurker.token);
  const sibling = await gateway.ok("POST", "/tokens", {}, searcher.token);
  const [script, spare] = [await apiToken("script"), await apiToken("=spare")];

  await (await Raw.joined(gateway, room, writer.token)).type(room, "x");
  await read(gateway, (await gateway.ok("POST", "/tokens", {}, script.token)).token, room);
  await read(gateway, opened.token, room);
  await gateway.ok("POST", `/documents/${doc}/tools/tier.read`, {}, attenuate(searcher.token, "--agent", "helper"));
  // None of these is a use of the grant.
  await gateway.ok("POST", "/explanations", { subject: idle.id, action: "read", resource: room });
  await gateway.ok("POST", "/explanations", { token: idle.token, action: "read", resource: room });
  const question = {
    subject: { type: "user", id: idle.id },
    action: { name: "read" },
    resource: { type: "tier", id: room },
  };
  assert.equal((await gateway.send(gateway.operator, "POST", "/access/v1/evaluation", question)).body.decision, true);
  await gateway.ok("GET", "/documents", undefined, idle.token);
  await gateway.ok("GET", `/documents/${doc}/tools`, undefined, idle.token);
  await gateway.call(idle.token, "GET", `${tierPath(`${doc}/confidential`)}/content`);

  const review = await reviewOf(gateway, workspace, auditor.token);
  const uses = (holder: any) => holder.rights.map((right) => [right.unused, right.usedActions, right.unusedActions]);
  assert.deepEqual(uses(entry(review.people, writer.id)), [[false, ["read", "write"], []]]);
  assert.deepEqual(uses(entry(review.people, lurker.id)), [[false, ["read"], ["write"]]]);
  assert.deepEqual(uses(entry(review.people, idle.id)), [[true, [], ["read"]]]);
  assert.deepEqual(uses(entry(review.people, searcher.id)), [[false, ["tool:tier.read"], []]]);
  assert.equal(entry(review.people, searcher.id).rights[0].readsContent, true);
  assert.equal(entry(review.people, idle.id).lastUsedAt, null);
  const [edit] = await gateway.all(`/audit?subject=${writer.id}&action=write&order=desc`);
  assert.equal(entry(review.people, writer.id).lastUsedAt, edit.time);
  assert.deepEqual(
    review.roles.map(({ id, unused, members }) => [id, unused, members]),
    [
      ["role:editors", false, ["role:team", writer.id]],
      ["role:legal", true, []],
      ["role:team", false, [writer.id]],
    ],
  );
  const unused = (list: any[], ...ids: string[]) => ids.map((id) => entry(list, id).unused);
  assert.deepEqual(unused(review.links, opened.id, forgotten.id), [false, true]);
  assert.deepEqual(unused(review.tokens, script.id, spare.id, searcher.tokenId, idle.tokenId), [
    false,
    true,
    false,
    true,
  ]);
  assert.deepEqual(unused(review.tokens, sibling.tokenId), [true]);
  assert.deepEqual(unused(review.others, "public"), [true]);
  assert.deepEqual(
    review.agents.map(({ id, actsFor, usedActions }) => [id, actsFor, usedActions]),
    [["agent:helper", searcher.id, ["tool:tier.read"]]],
  );

  await gateway.restart('[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n');
  await eventually(() => gateway.rows("operation = 'GET /workspaces/{id}/review'").length === 0);
  await gateway.restart("");
  const archived = await reviewOf(gateway, workspace, auditor.token);
  assert.deepEqual([archived.roles, archived.links, archived.agents], [review.roles, review.links, review.agents]);
  assert.deepEqual(entry(archived.people, writer.id), entry(review.people, writer.id));

  const since = await instant();
  await read(gateway, null, `${doc}/internal`);
  const recent = await reviewOf(gateway, workspace, owner.token, `since=${since}`);
  assert.deepEqual([...unused(recent.people, writer.id), ...unused(recent.others, "public")], [true, false]);

  const { text, headers } = await gateway.call(gateway.operator, "GET", `/workspaces/${workspace}/review?format=csv`);
  assert.match(headers.get("content-type"), /^text\/csv/);
  assert.match(text, new RegExp(`\r\nuser,${idle.id},Someone,[^\r]*,true,grant,${idle.grant},${doc},public,read,`));
  assert.match(text, new RegExp(`\r\napi-token,${spare.id},'=spare,`));
  const printed = (...flags: string[]) =>
    auditCli(gateway, gateway.operator, "review", "--workspace", workspace, ...flags);
  assert.ok(printed("--format", "csv").stdout.includes(text.split("\r\n").find((line) => line.includes(spare.id))));
  assert.match(printed().stdout, new RegExp(`write on ${doc}, tier public: last used \\S+; write UNUSED`));

  // What was done on a document counts after the document is gone.
  await call("DELETE", `/documents/${doc}`);
  assert.deepEqual(unused((await reviewOf(gateway, workspace)).people, writer.id), [false]);
});

sqliteTest("a workspace's admin learns nothing of other tenants from its review", async (t) => {
  const gateway = await Gateway.for(t);
  const [ours, theirs] = [await newTenant(gateway), await newTenant(gateway)];
  const guest = theirs.owner;
  await gateway.grant(guest.id, "read", ours.doc);
  const look = async () => {
    const { people, tokens, agents, partial } = await reviewOf(gateway, ours.workspace, ours.owner.token);
    const others = (list: any[]) => list.filter(({ id, actsFor }) => (actsFor ?? id) !== ours.owner.id);
    return { partial, people: others(people), tokens: others(tokens), agents };
  };
  const before = await look();
  assert.deepEqual(
    [before.partial, before.people.map(({ id, name, email }) => [id, name, email]), before.tokens],
    [true, [[guest.id, null, null]], []],
  );
  const script = await theirs.call("POST", "/auth/api-tokens", { name: "takeover" });
  await read(gateway, script.token, `${theirs.doc}/public`);
  await read(gateway, attenuate(guest.token, "--agent", "spy"), `${theirs.doc}/public`);
  await read(gateway, attenuate(gateway.operator, "--agent", "support"), `${ours.doc}/public`);
  assert.deepEqual(await look(), before);

  // A document brings none of its past along.
  await gateway.ok("PUT", `/documents/${theirs.doc}/workspace`, { workspace: ours.workspace });
  assert.equal((await look()).people[0].lastUsedAt, null);

  await read(gateway, script.token, `${ours.doc}/public`);
  assert.deepEqual(
    (await look()).tokens.map(({ id, name }) => [id, name]),
    [[script.id, null]],
  );
  const path = `/workspaces/${ours.workspace}/review`;
  await ours.call("PUT", `/workspaces/${ours.workspace}/roles/team/members/${guest.id}`);
  assert.equal(await gateway.outcome(guest.token, "GET", path), "403 no-permit");
  assert.equal(await gateway.outcome((await gateway.user()).token, "GET", path), "404 not-found");
  for (const query of ["format=xml", "since=2999-01-01T00:00:00Z", "snice=2020-01-01T00:00:00Z"]) {
    assert.equal(await gateway.outcome(ours.owner.token, "GET", `${path}?${query}`), "400 invalid-request");
  }

  // From outside the office the admin sees no tier, and so none of the calls on it.
  await useRecipe(gateway, "office-network", withoutTests);
  const { rights } = entry((await look()).people, guest.id);
  const granted = rights.find(({ kind }) => kind === "grant");
  assert.deepEqual([granted.unused, granted.lastUsedAt, granted.conditions[0].policy], [null, null, "office-network"]);
});

sqliteTest("an auditor sees every workspace and document and who has access, but no content", async (t) => {
  const gateway = await Gateway.for(t);
  const [{ workspace, doc, call, owner }, auditor] = [await newTenant(gateway), await newAuditor(gateway)];
  const user = await gateway.holder("read", doc);
  await call("PUT", `/workspaces/${workspace}/roles/team/members/${user.id}`);
  const link = await call("POST", `/documents/${doc}/links`, { mode: "read" });
  await call("POST", "/documents", { id: "app:notes", type: "test/note" });
  const get = (path: string) => gateway.ok("GET", path, undefined, auditor.token);
  const { visit, csrf, text } = await signIn(gateway, auditor.token);

  const assertLists = async () => {
    assert.deepEqual((await get("/workspaces")).items[0].id, workspace);
    const { accessible } = await get("/documents");
    assert.deepEqual(
      accessible.map(({ id, tiers }) => [id, tiers]),
      [[doc, []]],
    );
    assert.match(await text("/access"), new RegExp(`${doc}.*Product`, "s"));
    assert.match(await text(`/access/${doc}`), new RegExp(`test/note.*Who can do what.*${user.id}`, "s"));
    assert.match(await text(`/access/${workspace}/review`), /Product.*role:team.*unused/s);
    assert.match(await text(`/access/${workspace}/review/csv`), /^kind,id,name/);
    const tried = await visit("/access/try", { csrf, subject: user.id, action: "read", resource: `${doc}/public` });
    assert.match(await tried.text(), /badge allow/);
    for (const path of [`/documents/${doc}`, `${tierPath(`${doc}/public`)}/content`]) {
      assert.equal(await gateway.outcome(auditor.token, "GET", path), "404 not-found");
    }
  };
  await assertLists();
  assert.deepEqual((await get(`/documents/${doc}/tiers`)).tiers, ["public", "internal", "confidential"]);
  assert.equal((await get(`/grants/${user.grant}`)).subject, user.id);
  assert.deepEqual(Object.keys((await get(`/documents/${doc}/links`)).items[0]).includes("token"), false);
  for (const [id, shown] of [
    [doc, link.id],
    [workspace, "role:team"],
  ]) {
    const page = await text(`/access/${id}`);
    assert.ok(page.includes(shown));
    assert.doesNotMatch(page, /cannot be shown|\/console\/do\//);
  }
  const decision = async (question: object) =>
    (await gateway.ok("POST", "/explanations", { action: "read", ...question }, auditor.token)).decision;
  assert.equal(await decision({ subject: owner.id, resource: "app:notes/public" }), "allow");
  assert.equal(await decision({ resource: `${doc}/public` }), "deny");
  assert.equal((await gateway.call(auditor.token, "DELETE", `/grants/${user.grant}`)).status, 404);

  await gateway.activate(() => RELEASED);
  await assertLists();
  assert.equal((await visit(`/access/${workspace}`)).headers.get("location"), `/console/access/${workspace}/review`);
});

sqliteTest(
  "a derived Biscuit uses each token that it came from, and no token that was issued beside those",
  async (t) => {
    const gateway = await Gateway.for(t);
    const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
    const doc = await gateway.doc({ workspace });
    const { id, tokenId } = await gateway.holder("read", doc);
    const [root, twin] = await Promise.all([0, 1].map(() => gateway.ok("POST", "/tokens", { subject: id })));
    const child = await gateway.ok("POST", "/tokens", {}, root.token);
    await read(gateway, attenuate(child.token, "--agent", "helper"), `${doc}/public`);
    const { tokens } = await gateway.ok("GET", `/workspaces/${workspace}/review`);
    const isUnused = (which: string) => tokens.find((token) => token.id === which).unused;
    assert.deepEqual([root.tokenId, child.tokenId, twin.tokenId, tokenId].map(isUnused), [false, false, true, true]);
  },
);
