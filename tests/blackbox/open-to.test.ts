// `resource.openTo`: who can read a tier by a share link, or with no grant of their own.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { assertTheyMakeTests, decisionOf, factsOf, forbid, withRules } from "./support/facts.ts";
import { attenuate, Gateway, inSeconds } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { needsServers } from "./support/servers.ts";

const ONLY_CLOSED_TIERS = forbid(
  "agents-write-closed-tiers",
  'principal is Agent, action == Action::"write", resource',
  "!(resource has openTo && !resource.openTo.public && resource.openTo.links.isEmpty())",
);

test("resource.openTo", async (t) => {
  const gateway = await Gateway.for(t);
  await withRules(gateway, ONLY_CLOSED_TIERS);
  const agent = attenuate(gateway.operator, "--agent", "helper");
  const read = (token: string | null, doc: string, tier: string) =>
    gateway.call(token, "POST", `/documents/${doc}/tools/tier.read`, { tier });
  const openTo = async (doc: string, tier = "internal") =>
    factsOf(gateway, decisionOf(await read(agent, doc, tier)), "resource.openTo");
  const workspace = async () => (await gateway.ok("POST", "/workspaces", { name: "Product" })).id;
  const link = (doc: string, fields = {}, token = gateway.operator) =>
    gateway.ok("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["internal"], ...fields }, token);

  await t.test("`public` is true exactly when a caller with no token can read", async () => {
    const inRole = async (home: string, doc: string) => {
      await gateway.grant("role:outer", "read", doc, { tier: "internal" });
      await gateway.ok("PUT", `/workspaces/${home}/roles/outer/members/role:inner`);
      await gateway.ok("PUT", `/workspaces/${home}/roles/inner/members/anonymous`);
    };
    const throughTwo = (subject: string, tier: string) => async (_: string, doc: string) => {
      const [near, far] = [await gateway.doc(), await gateway.doc()];
      await gateway.grant(near, "write", doc, { tier: "*" });
      await gateway.grant(far, "write", near, { tier: "*" });
      await gateway.grant(subject, "read", far, { tier });
    };
    const onDocument = (subject: string, action: string, tier: string) => (_: string, doc: string) =>
      gateway.grant(subject, action, doc, { tier });
    const ways: [string, boolean, (home: string, doc: string) => Promise<unknown>][] = [
      ["public reads", true, onDocument("public", "read", "internal")],
      ["public comments everywhere", true, onDocument("public", "comment", "*")],
      ["anonymous suggests", true, onDocument("anonymous", "suggest", "internal")],
      ["anonymous administers", true, onDocument("anonymous", "admin", "public")],
      ["anonymous has a reading tool", true, onDocument("anonymous", "tool:tier.read", "internal")],
      ["the workspace", true, (home) => gateway.grant("anonymous", "write", home, { tier: "*" })],
      ["a role in a role", true, inRole],
      ["public through two documents", true, throughTwo("public", "internal")],
      ["anonymous through two documents", true, throughTwo("anonymous", "*")],
      ["another tier", false, onDocument("public", "write", "public")],
      ["another tier of another document", false, throughTwo("public", "public")],
      ["a writing tool", false, onDocument("anonymous", "tool:text.insert", "internal")],
      ["the sight of agents", false, onDocument("anonymous", "see:agents", "internal")],
    ];
    const withAgent = [];
    for (const [name, isOpen, open] of ways) {
      const home = await workspace();
      const doc = await gateway.doc({ workspace: home });
      assert.deepEqual(await openTo(doc), { public: false, links: [] }, name);
      await open(home, doc);
      assert.deepEqual(await openTo(doc), { public: isOpen, links: [] }, name);
      assert.equal((await read(null, doc, "internal")).status === 200, isOpen, name);
      const body = { tier: "internal", text: "x" };
      const written = await gateway.call(agent, "POST", `/documents/${doc}/tools/text.insert`, body);
      assert.equal(written.status, isOpen ? 403 : 200, name);
      withAgent.push(decisionOf(written));
    }
    await assertTheyMakeTests(gateway, withAgent);
  });

  await t.test("an ephemeral document is open unless it has an ACL", async () => {
    assert.equal((await openTo(await gateway.doc({ id: "eph:open" }), "public")).public, true);
    assert.equal((await openTo(await gateway.doc({ id: "eph:closed", acl: [] }), "public")).public, false);
  });

  await t.test("a link counts for its tiers, until it or its creator is revoked", async () => {
    const doc = await gateway.doc();
    const admin = await gateway.holder("admin", doc);
    const [revoked, orphaned] = [await link(doc, { mode: "write" }), await link(doc, {}, admin.token)];
    await link(doc, { tiers: ["public"] });
    assert.deepEqual(await openTo(doc), { public: false, links: [revoked.id, orphaned.id].sort() });
    const refused = await gateway.call(agent, "POST", `/documents/${doc}/tools/text.insert`, {
      tier: "internal",
      text: "x",
    });
    await assertTheyMakeTests(gateway, [decisionOf(refused)]);

    await gateway.ok("DELETE", `/documents/${doc}/links/${revoked.id}`);
    assert.deepEqual((await openTo(doc)).links, [orphaned.id]);
    await gateway.ok("POST", "/revocations", { subject: admin.id });
    assert.deepEqual((await openTo(doc)).links, []);
  });

  await t.test("a link or a grant that expires closes the tier", async () => {
    const doc = await gateway.doc();
    const expiresAt = inSeconds(2);
    await link(doc, { expiresAt });
    await gateway.grant("public", "read", doc, { tier: "internal", expiresAt });
    await eventually(async () => {
      const { public: isPublic, links } = await openTo(doc);
      return !isPublic && links.length === 0;
    });
    assert.ok(Date.now() >= Date.parse(expiresAt));
  });

  await t.test("a change binds an open socket before its call returns", () => bindsSockets(gateway, gateway));
});

test("a change of resource.openTo binds a socket on another node", needsServers, async (t) => {
  const [first, second] = await nodes(t, 2);
  await withRules(first, ONLY_CLOSED_TIERS);
  await bindsSockets(first, second);
});

async function bindsSockets(sharer: Gateway, host: Gateway) {
  const [doc, source] = [await sharer.doc(), await sharer.doc()];
  await sharer.grant(source, "read", doc, { tier: "internal" });
  const room = `${doc}/internal`;
  const agent = attenuate(sharer.operator, "--agent", "typist");
  const link = async () => {
    const { id } = await sharer.ok("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["internal"] });
    return `/documents/${doc}/links/${id}`;
  };
  const grant = (subject: string, on: string) => async () =>
    `/grants/${await sharer.grant(subject, "read", on, { tier: "internal" })}`;

  const openings = [link, grant("public", doc), grant("anonymous", doc), grant("public", source)];
  for (const open of openings) {
    const socket = await Raw.joined(host, room, agent);
    assert.equal((await socket.type(room, "closed ")).status, 0);
    const opening = await open();
    assert.notEqual((await socket.type(room, "OPEN ")).status, 0);
    await sharer.ok("DELETE", opening);
  }
  assert.equal(await sharer.text(room), "closed ".repeat(openings.length));
}
