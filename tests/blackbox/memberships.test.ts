import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { decisionOf, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import { Gateway, inSeconds, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

async function withRole(t: any) {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const [doc, user] = [await gateway.doc({ workspace }), await gateway.user()];
  await gateway.grant("role:editors", "write", doc);
  const members = (role = "editors") => `/workspaces/${workspace}/roles/${role}/members`;
  return { gateway, workspace, doc, user, members, membership: `${members()}/${user.id}` };
}

test("a membership keeps its end and its reason, until another PUT replaces them", async (t) => {
  const { gateway, workspace, user, members, membership } = await withRole(t);
  const terms = { expiresAt: inSeconds(3600), reason: "Cover for a colleague" };
  const added = await gateway.call(gateway.operator, "PUT", membership, terms);
  assert.equal((await factsOf(gateway, decisionOf(added), "context.grant")).reason, terms.reason);
  await gateway.restart();
  const [{ expiresAt, reason }] = await gateway.all(members());
  assert.deepEqual([Date.parse(expiresAt), reason], [Date.parse(terms.expiresAt), terms.reason]);
  assert.ok(!JSON.stringify(await gateway.all("/audit")).includes(terms.reason), "a row holds no free text");

  await gateway.ok("PUT", membership);
  await gateway.restart();
  assert.deepEqual(await gateway.all(members()), [{ workspace, role: "role:editors", subject: user.id }]);
});

test("a membership's end binds sockets, nested roles, heirs and the past", async (t) => {
  const { gateway, doc, user, members } = await withRole(t);
  const heir = await gateway.doc({ acl: [{ principal: doc, permission: "read" }] });
  const expiresAt = inSeconds(3);
  await gateway.ok("PUT", `${members("temps")}/${user.id}`);
  await gateway.ok("PUT", `${members()}/role:temps`, { expiresAt });
  const sockets = [
    await Raw.joined(gateway, `${doc}/public`, user.token),
    await Raw.joined(gateway, `${heir}/public`, user.token),
  ];

  for (const socket of sockets) await socket.next(MessageType.RoomError);
  assert.ok(Date.now() >= Date.parse(expiresAt));
  assert.equal(await gateway.outcome(user.token, "GET", `/documents/${doc}`), "404 not-found");
  assert.deepEqual(await gateway.all(members()), []);
  await eventually(async () => (await gateway.all("/audit?action=member:remove")).length === 1);
  const couldRead = async (at: number) => {
    const readers = await gateway.all(`${tierPath(`${doc}/public`)}/readers?at=${new Date(at).toISOString()}`);
    return readers.some(({ subject }) => subject === user.id);
  };
  assert.deepEqual([await couldRead(Date.parse(expiresAt) - 1), await couldRead(Date.parse(expiresAt))], [true, false]);
});

test("bringing a membership's end forward counts as removing it", async (t) => {
  const { gateway, membership } = await withRole(t);
  await withRules(gateway, forbid("stay", onAction("member:remove"), "true"));
  const put = (body: unknown) => gateway.outcome(gateway.operator, "PUT", membership, body);
  assert.equal(await put({ expiresAt: inSeconds(60) }), 204);
  assert.equal(await put(null), 204);
  assert.equal(await put({ expiresAt: inSeconds(60) }), "403 forbidden");
});

test("a membership with bad terms is not stored", async (t) => {
  const { gateway, members, membership } = await withRole(t);
  const bodies = {
    "which has passed": { expiresAt: "2020-01-01T00:00:00Z" },
    "unknown field `expires`": { expires: inSeconds(60) },
    "`reason` must be one line": { reason: "a\nb" },
  };
  for (const [cause, body] of Object.entries(bodies)) {
    const answer = await gateway.call(gateway.operator, "PUT", membership, body);
    assert.ok(answer.status === 400 && answer.body.message.includes(cause), answer.text);
  }
  assert.deepEqual(await gateway.all(members()), []);
});
