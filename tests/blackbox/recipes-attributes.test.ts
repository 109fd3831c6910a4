// The recipes that compare attributes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { attenuate, Gateway } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import {
  ALLOWED,
  byConsole,
  byRest,
  documentOf,
  expectAll,
  HIDDEN,
  person,
  useRecipe,
  waysToAddMember,
  waysToLink,
  waysToRead,
  waysToShare,
  waysToWrite,
  workspaceOf,
} from "./support/recipes.ts";

test("recipes about attributes", async (t) => {
  const gateway = await Gateway.for(t);
  const operator = { token: gateway.operator };
  const agentOf = ({ token }) => ({ token: attenuate(token, "--agent", "helper") });
  const set = ({ token }, path, attributes) => byRest(gateway, token, "PATCH", path, { attributes });

  async function service(id, attributes = undefined) {
    if (attributes) await gateway.ok("PATCH", `/services/${id}`, { attributes });
    return { id, token: (await gateway.ok("POST", "/tokens", { subject: id })).token };
  }

  /** A document that anyone could write, were it not for its attributes. */
  async function openDocument(owner, attributes) {
    const doc = await documentOf(gateway, owner, { attributes, acl: [{ principal: "public", permission: "write" }] });
    return { doc, room: `${doc}/public`, path: `/documents/${doc}` };
  }

  async function expectReach(room, { inside, outside }) {
    for (const { token } of inside) {
      expectAll(ALLOWED, { ...(await waysToRead(gateway, token, room)), ...(await waysToWrite(gateway, token, room)) });
    }
    for (const { token, tools } of outside) {
      expectAll(HIDDEN, await waysToRead(gateway, token, room, { tools }));
      if (tools === false) continue;
      const insertion = `/documents/${room.split("/")[0]}/tools/text.insert`;
      expectAll(HIDDEN, { insertion: await byRest(gateway, token, "POST", insertion, { text: "x" }) });
    }
  }

  async function visitors(doc, owner) {
    const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read" }, owner.token);
    return [link.token, null].map((token) => ({ token, tools: false }));
  }

  async function expectEviction({ token }, room, change) {
    const socket = await Raw.joined(gateway, room, token);
    expectAll(ALLOWED, { change: await change() });
    assert.equal((await socket.next("revoked")).advice, undefined);
  }

  await t.test("clearance", async () => {
    await useRecipe(gateway, "clearance");
    const [owner, equal, low] = await Promise.all(
      [3, 2, 1].map((clearance) => person(gateway, { attributes: { clearance } })),
    );
    const none = await person(gateway);
    const { doc, room, path } = await openDocument(owner, { classification: 2 });
    await expectReach(room, {
      inside: [owner, equal, agentOf(equal), await service("service:cleared", { clearance: 2 })],
      outside: [low, none, agentOf(low), operator, await service("service:uncleared"), ...(await visitors(doc, owner))],
    });
    await expectReach((await openDocument(owner, {})).room, { inside: [none], outside: [] });
    assert.deepEqual((await gateway.ok("GET", "/documents", undefined, low.token)).accessible, []);

    expectAll("clearance-is-lowered-by-operators", {
      lowering: await set(owner, path, { classification: 1 }),
      removing: await set(owner, path, { classification: null }),
    });
    assert.match(await set(low, `/users/${low.id}`, { clearance: 9 }), /^403 /);
    await expectEviction(equal, room, () => set(operator, `/users/${equal.id}`, { clearance: null }));
    await expectEviction(owner, room, () => set(owner, path, { classification: 4 }));
    expectAll(ALLOWED, { lowering: await set(operator, path, { classification: 1 }) });
    await expectReach(room, { inside: [low], outside: [none] });
  });

  await t.test("same-department", async () => {
    await useRecipe(gateway, "same-department");
    const [owner, lawyer, seller] = await Promise.all(
      ["legal", "legal", "sales"].map((department) => person(gateway, { attributes: { department } })),
    );
    const none = await person(gateway);
    const { doc, room, path } = await openDocument(owner, {});
    await expectEviction(none, room, () => set(owner, path, { department: "legal" }));
    await expectReach(room, {
      inside: [lawyer, agentOf(lawyer), await service("service:contracts", { department: "legal" })],
      outside: [seller, none, agentOf(seller), operator, await service("service:any"), ...(await visitors(doc, owner))],
    });

    expectAll("same-department-is-changed-by-operators", {
      changing: await set(owner, path, { department: "sales" }),
      removing: await set(owner, path, { department: null }),
    });
    await expectEviction(owner, room, () => set(operator, path, { department: "sales" }));
    await expectReach(room, { inside: [seller], outside: [owner] });
  });

  await t.test("service-regions", async () => {
    await useRecipe(gateway, "service-regions");
    const owner = await person(gateway);
    const global = await service("service:global", { regions: ["eu", "us"] });
    const [american, nowhere] = [
      await service("service:american", { regions: ["us"] }),
      await service("service:nowhere"),
    ];
    const { room, path } = await openDocument(owner, {});
    await expectEviction(nowhere, room, () => set(owner, path, { region: "eu" }));
    await expectReach(room, { inside: [global, owner], outside: [american, nowhere] });

    expectAll("service-regions-are-changed-by-operators", {
      changing: await set(owner, path, { region: "us" }),
      removing: await set(owner, path, { region: null }),
    });
    assert.match(await set(american, `/services/${american.id}`, { regions: ["eu"] }), /^403 /);
    await expectEviction(global, room, () => set(operator, `/services/${global.id}`, { regions: [] }));
    expectAll(ALLOWED, { changing: await set(operator, path, { region: "us" }) });
    await expectReach(room, { inside: [american], outside: [global] });
  });

  await t.test("contractors", async () => {
    await useRecipe(gateway, "contractors");
    const employee = await person(gateway, { attributes: { contractor: false } });
    const [flagged, member, guest] = await Promise.all([1, 2, 3].map(() => person(gateway)));
    const workspace = await workspaceOf(gateway, employee);
    const doc = await documentOf(gateway, employee, { workspace, tiers: ["public", "confidential", "board"] });
    const secret = `${doc}/confidential`;
    for (const { id } of [flagged, member]) await gateway.grant(id, "admin", workspace);
    const link = await gateway.ok(
      "POST",
      `/documents/${doc}/links`,
      { mode: "read", tiers: ["confidential"] },
      flagged.token,
    );
    const membership = `/workspaces/${workspace}/roles/contractors/members/${member.id}`;
    await expectEviction(flagged, secret, () => set(operator, `/users/${flagged.id}`, { contractor: true }));
    await expectEviction(member, secret, () => byRest(gateway, employee.token, "PUT", membership));
    await expectReach(`${doc}/public`, { inside: [flagged, member], outside: [] });
    await expectReach(secret, { inside: [employee], outside: [] });
    for (const { token } of [flagged, member]) {
      for (const room of [secret, `${doc}/board`]) expectAll(HIDDEN, await waysToRead(gateway, token, room));
    }
    expectAll(HIDDEN, await waysToRead(gateway, link.token, secret, { tools: false }));

    const share = async ({ token }) => ({
      ...(await waysToShare(gateway, token, { subject: guest.id, resource: doc, action: "read" }, { workspace })),
      ...(await waysToLink(gateway, token, doc)),
      ...(await waysToAddMember(gateway, token, workspace, "guests", guest.id)),
      "leaving the role": await byRest(gateway, token, "DELETE", membership),
      "removal form": await byConsole(gateway, token, "remove-member", {
        of: workspace,
        role: "guests",
        subject: guest.id,
      }),
      move: await byRest(gateway, token, "PUT", `/documents/${doc}/workspace`, { workspace: null }),
    });
    for (const contractor of [flagged, member]) expectAll("contractors-share-nothing", await share(contractor));
    const ephemeral = ({ token }, id) => byRest(gateway, token, "POST", "/documents", { id, type: "test/note" });
    expectAll("contractors-share-nothing", { "eph: default": await ephemeral(flagged, "eph:flagged") });
    expectAll(ALLOWED, { ...(await share(employee)), "eph: default": await ephemeral(employee, "eph:employee") });
  });
});
