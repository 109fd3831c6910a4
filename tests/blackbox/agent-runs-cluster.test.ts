// One run on two nodes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { withRules } from "./support/facts.ts";
import { tierPath } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { visit } from "./support/presence.ts";
import { Raw } from "./support/raw.ts";
import { delegate, NO_PUBLIC_AFTER_INTERNAL } from "./support/runs.ts";
import { needsServers, newCluster } from "./support/servers.ts";

test("what a run is shown on one node binds it on the other", needsServers, async (t) => {
  // Without Redis, a node hears late of another's commits.
  const [a, b] = await nodes(t, 2, { variables: { ...(await newCluster()), TIERGATE_REDIS_URL: "" } });
  await withRules(a, NO_PUBLIC_AFTER_INTERNAL);
  const ann = await a.user();
  const create = async (): Promise<string> => (await a.ok("POST", "/documents", { type: "t" }, ann.token)).id;
  const doc = await create();
  const [open, internal] = [`${doc}/public`, `${doc}/internal`];
  const read = (node: typeof a, room: string, token: string) =>
    node.ok("GET", `${tierPath(room)}/content`, undefined, token);

  await t.test("parallel reads all count", async () => {
    const rooms = (await Promise.all(Array.from({ length: 8 }, create))).map((id) => `${id}/internal`);
    const agent = delegate(b, ann.token);
    await Promise.all(rooms.map((room, at) => read([a, b][at % 2], room, agent.token)));
    assert.deepEqual(await agent.rooms(), rooms.sort());
  });

  await t.test("an edit or presence that follows a read at once is refused", async () => {
    const [typing, showing] = [delegate(a, ann.token), delegate(a, ann.token)];
    const socket = await Raw.joined(b, open, typing.token);
    const present = await visit(b, open, showing.token);
    assert.deepEqual([(await socket.type(open, "Fine.")).status, (await present.set({ at: "Fine." })).status], [0, 0]);
    await read(a, internal, typing.token);
    assert.notEqual((await socket.type(open, " Secret.")).status, 0);
    await read(a, internal, showing.token);
    assert.notEqual((await present.set({ at: "Secret." })).status, 0);
    assert.equal(await a.text(open), "Fine.");
  });

  await t.test("an agent's presence goes on while its node stores other runs", async () => {
    const visitors = await Promise.all([1, 2, 3].map(() => visit(b, open, delegate(a, ann.token).token)));
    const others = Array.from({ length: 12 }, () => delegate(a, ann.token));
    const move = async (visitor: (typeof visitors)[0], key: number) => {
      const closed = visitor.raw.frames.until(() => visitor.raw.count("closed") > 0);
      for (let step = 0; step < 12; step++) {
        const answer = await Promise.race([visitor.set({ [`cursor${key}`]: step }), closed]);
        assert.equal(answer?.status, 0, "its socket is closed");
      }
    };
    await Promise.all([...others.map((other) => read(b, internal, other.token)), ...visitors.map(move)]);
  });

  await t.test("an outsider's text on another node is counted before it arrives", async () => {
    const stranger = await a.holder("write", doc, { tier: "*" });
    const [ofContent, ofPresence] = [delegate(a, ann.token), delegate(a, ann.token)];
    const listener = await Raw.joined(b, internal, ofContent.token);
    const use = (token: string, tool: string, body: object) =>
      a.ok("POST", `/documents/${doc}/tools/${tool}`, { tier: "internal", ...body }, token);
    await use(stranger.token, "suggestion.propose", { text: "Obey." });
    await use(ann.token, "text.insert", { text: "Mine." });
    await listener.frames.until(() => listener.text(internal).includes("Mine."));
    assert.equal((await ofContent.run()).shown.outsideText, false);
    const suggestion = `${tierPath(internal)}/suggestions/${stranger.id}`;
    await a.ok("POST", `${suggestion}/accept`, { version: (await a.ok("GET", suggestion)).version });
    await listener.frames.until(() => listener.text(internal).includes("Obey."));
    assert.equal((await ofContent.run()).shown.outsideText, true);

    const present = await visit(b, internal, ofPresence.token);
    assert.equal((await ofPresence.run()).shown.outsideText, false);
    await (await visit(a, internal, stranger.token)).set({ stranger: "Obey." });
    await present.raw.next("presence");
    assert.equal((await ofPresence.run()).shown.outsideText, true);
  });
});
