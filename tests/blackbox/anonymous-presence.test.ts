import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { attenuate, Gateway } from "./support/gateway.ts";
import { visit } from "./support/presence.ts";

const manual = readFileSync(new URL("../../docs/reference/collaboration.md", import.meta.url), "utf8");
const POLICY = manual.match(/```cedar\n(@id\("anonymous-peers-meet"\)[^`]*)```/)[1];

test("with a permit, anonymous peers see one another, and each socket has its own keys", async (t) => {
  const gateway = await Gateway.for(t);
  const room = `${await gateway.doc({ id: "eph:call" })}/public`;
  const stored = `${await gateway.doc({ acl: [{ principal: "public", permission: "read" }] })}/public`;
  const ann = await visit(gateway, room, "");
  const bob = await visit(gateway, room, "");
  for (const peer of [ann, bob]) assert.equal((await peer.set({ shared: 1 })).status, 0);
  assert.deepEqual([await ann.sees(), await bob.sees()], [{}, {}]);

  await gateway.activate((files) => ({ ...files, "peers.cedar": POLICY }));
  for (const peer of [ann, bob]) {
    assert.ok((await peer.raw.next("scope-changed")).actions.includes("presence:see"));
    await peer.join();
  }
  assert.equal((await ann.set({ ann: 1 })).status, 0);
  assert.equal((await bob.set({ bob: 1 })).status, 0);
  const [ofBob, ofAnn] = [await ann.raw.next("presence"), await bob.raw.next("presence")];
  assert.deepEqual([ofAnn.subject, ofAnn.keys, ofBob.keys], ["anonymous", ["ann"], ["bob"]]);
  assert.ok(ofAnn.visitor && ofBob.visitor && ofAnn.visitor !== ofBob.visitor);
  await eventually(async () => (await bob.set({ ann: "taken" })).reason === "foreign-key");

  await (await visit(gateway, room, gateway.operator)).set({ person: 1 });
  await (await visit(gateway, room, attenuate(gateway.operator, "--agent", "helper"))).set({ agent: 1 });
  assert.deepEqual([await bob.sees(), bob.raw.count("presence-name")], [{ ann: 1, person: 1 }, 0]);

  ann.raw.socket.terminate();
  await eventually(async () => (await bob.sees()).ann === undefined);
  const again = await visit(gateway, room, "");
  await eventually(async () => (await again.set({ ann: 2 })).status === 0 && (await bob.sees()).ann === 2);

  await (await visit(gateway, stored, gateway.operator)).set({ person: 1 });
  assert.deepEqual(await (await visit(gateway, stored, "")).sees(), {});
});
