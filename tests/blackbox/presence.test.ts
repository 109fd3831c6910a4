import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroEphemeralAdaptor } from "loro-adaptors/loro";
import { MessageType } from "loro-protocol";
import { LoroWebsocketClient } from "loro-websocket";
import { eventually } from "./support/events.ts";
import { attenuate, Gateway, needsSqlite } from "./support/gateway.ts";
import { crdt, visit } from "./support/presence.ts";
import "./support/stock.ts";

test("a key is its subject's, reaches late joiners, and goes when its client does", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [room, ann, bob] = [`${doc}/public`, await gateway.holder("read", doc), await gateway.holder("read", doc)];
  const [first, second] = [await visit(gateway, room, ann.token), await visit(gateway, room, bob.token)];
  for (let move = 0; move < 40; move++) assert.equal((await first.set({ cursor: move })).status, 0);
  assert.deepEqual(await second.raw.next("presence"), { type: "presence", room, subject: ann.id, keys: ["cursor"] });
  assert.equal((await second.set({ [`${bob.id}/name`]: "Bob" })).status, 0);
  for (const key of ["cursor", ann.id, `${ann.id}/name`, `${bob.id}x`, `agent:a@${ann.id}`]) {
    await eventually(async () => (await second.set({ mine: 1, [key]: "posed" })).reason === "foreign-key");
  }
  await (await visit(gateway, `${doc}/internal`, gateway.operator)).set({ hidden: true });
  assert.equal(
    (await second.raw.join(`${doc}/internal`, bob.token, { crdt })).message.split(":")[0],
    "subdoc-forbidden",
  );

  const late = await visit(gateway, room, gateway.operator);
  assert.deepEqual([(await late.sees()).cursor, (await late.sees()).hidden], [39, undefined]);
  first.raw.socket.terminate();
  await eventually(async () => (await late.sees()).cursor === undefined);
  second.raw.send({ type: MessageType.Leave, crdt, roomId: room });
  await eventually(async () => Object.keys(await late.sees()).length === 0);
  await gateway.stop();
  const rows = gateway.rows(`operation = 'presence' AND subject = '${ann.id}'`);
  assert.deepEqual([rows.length < 5, rows.reduce((sum, row) => sum + row.repeats, 0)], [true, 40]);
});

test("agents are seen only with see:agents, and links and anonymous viewers see nobody", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc({ acl: [{ principal: "public", permission: "read" }] });
  const [room, user, link] = [
    `${doc}/public`,
    await gateway.holder("write", doc),
    await gateway.ok("POST", `/documents/${doc}/links`, { mode: "write" }),
  ];
  const tokens = [gateway.operator, user.token, link.token, ""];
  const early = await Promise.all(tokens.map((token) => visit(gateway, room, token)));
  const agent = await visit(gateway, room, attenuate(gateway.operator, "--agent", "helper"));
  await agent.set({ "agent:helper": 1 });
  await (await visit(gateway, room, user.token)).set({ person: 1 });
  const late = await Promise.all(tokens.map((token) => visit(gateway, room, token)));
  for (const viewers of [early, late]) {
    assert.deepEqual(await Promise.all(viewers.map((viewer) => viewer.sees())), [
      { "agent:helper": 1, person: 1 },
      { person: 1 },
      {},
      {},
    ]);
  }
  assert.equal(early[2].raw.count("presence"), 0);

  const [grant, viewer] = [await gateway.grant(user.id, "see:agents", doc), early[1]];
  assert.ok((await viewer.raw.next("scope-changed")).actions.includes("see:agents"));
  await viewer.join();
  assert.equal((await viewer.sees())["agent:helper"], 1);
  await gateway.ok("DELETE", `/grants/${grant}`);
  await agent.set({ "agent:helper": 2 });
  await viewer.join();
  assert.notEqual((await viewer.sees())["agent:helper"], 2);
  assert.equal((await early[0].sees())["agent:helper"], 2);
});

test("a user sees their own agents and no others, as far as the policies say", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const [ann, bob] = [await gateway.holder("read", doc), await gateway.holder("read", doc)];
  const early = await visit(gateway, room, ann.token);
  const agentOf = (user: any, name: string) => visit(gateway, room, attenuate(user.token, "--agent", name));
  await (await agentOf(ann, "helper")).set({ ofAnn: 1 });
  await (await agentOf(bob, "helper")).set({ ofBob: 1 });
  assert.deepEqual(await early.sees(), { ofAnn: 1 });
  assert.equal((await early.raw.next("presence")).subject, `agent:helper@${ann.id}`);
  assert.deepEqual(await (await visit(gateway, room, bob.token)).sees(), { ofBob: 1 });
  assert.deepEqual(await (await agentOf(ann, "second")).sees(), {});

  const rule = '@id("hidden") forbid (principal, action == Action::"see:agents", resource);';
  await gateway.activate((files) => ({ ...files, "hidden.cedar": rule }));
  await early.raw.next("scope-changed");
  assert.deepEqual(await (await visit(gateway, room, ann.token)).sees(), {});
});

test("presence has caps on size, keys and rate", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.presence]\nupdates_per_second = 2" });
  const visitor = await visit(gateway, `${await gateway.doc()}/public`, gateway.operator);
  assert.equal((await visitor.set({ a: "x".repeat(5000) })).reason, "too-large");
  assert.equal(
    (await visitor.set(Object.fromEntries(Array.from({ length: 17 }, (_, key) => [key, 1])))).reason,
    "too-large",
  );
  const refused = (await Promise.all(Array.from({ length: 30 }, () => visitor.set({ a: 1 })))).find(
    (answer) => answer.status,
  );
  assert.deepEqual([refused.reason, refused.retryAfter], ["rate-limit", 1]);
});

test(
  "stock clients, which resend everyone's entries on a rejoin, keep their own keys across a restart",
  needsSqlite,
  async (t) => {
    const gateway = await Gateway.for(t);
    const doc = await gateway.doc();
    const stores = await Promise.all(
      ["ann", "bob"].map(async (key) => {
        const [{ token }, crdtAdaptor] = [await gateway.holder("read", doc), new LoroEphemeralAdaptor()];
        const client = new LoroWebsocketClient({
          url: `ws://${gateway.address}/sync`,
          reconnect: { initialDelayMs: 20 },
        });
        gateway.onEnd(() => client.destroy());
        await client.waitConnected();
        crdtAdaptor.getStore().set(key, 1);
        await client.join({ roomId: `${doc}/public`, crdtAdaptor, auth: new TextEncoder().encode(token) });
        return { client, key, store: crdtAdaptor.getStore() };
      }),
    );
    let round = 1;
    const meet = () =>
      eventually(() => {
        for (const { key, store } of stores) store.set(key, round);
        return stores.every(({ store }) => store.get("ann") === round && store.get("bob") === round);
      }).then(() => round++);
    await meet();
    stores[0].client.close();
    await stores[0].client.connect();
    await meet();
    await gateway.restart();
    await meet();
    assert.deepEqual(gateway.rows("operation = 'presence' AND reason IS NOT NULL AND reason != 'not-joined'"), []);
  },
);

test("an agent cannot take the key of another user's agent whose name begins like its own", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [room, ann, sam] = [`${doc}/public`, await gateway.holder("write", doc), await gateway.holder("write", doc)];
  const agent = await visit(gateway, room, attenuate(ann.token, "--agent", "helper"));
  assert.equal((await agent.set({ [`agent:helper-2@${sam.id}/cursor`]: 1 })).reason, "foreign-key");
  assert.equal((await agent.set({ [`agent:helper@${ann.id}/cursor`]: 1 })).status, 0);
});
