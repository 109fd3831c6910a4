import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { seeded } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const TIERS = ["public", "internal", "confidential"];

test("no byte sent to a public-only reader has the content or the name of another tier", async (t) => {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace });
  const owner = await Raw.connect(gateway);
  const write = async (when: string) => {
    for (const tier of TIERS)
      await owner.type(`${doc}/${tier}`, tier === "public" ? `open ${when} ` : `SECRET ${when}`);
  };
  for (const tier of TIERS) await owner.join(`${doc}/${tier}`, gateway.operator);
  await write("before");

  const user = await gateway.holder("read", workspace);
  const reader = await Raw.joined(gateway, `${doc}/public`, user.token);
  await write("after");
  await reader.type(`${doc}/public`, "refused");
  await gateway.holder("write", doc, { tier: "confidential" });
  await gateway.grant(user.id, "comment", doc);
  await reader.next("scope-changed");
  await reader.join(`${doc}/public`, user.token, { version: new Uint8Array() });

  const answers: string[] = [];
  for (const path of [
    "/documents",
    `/documents/${doc}`,
    `/documents/${doc}/tiers/public/content`,
    `/documents/${doc}/tiers/internal/content`,
    `/grants?resource=${doc}`,
    "/workspaces",
    `/workspaces/${workspace}`,
    "/tokens",
    "/policies/1",
  ]) {
    const { text, headers } = await gateway.call(user.token, "GET", path);
    answers.push(text, JSON.stringify([...headers]));
  }
  const grant = { subject: user.id, resource: doc, action: "read", tier: "none" };
  answers.push((await gateway.call(user.token, "POST", "/grants", grant)).text);
  await gateway.ok("DELETE", `/documents/${doc}`);
  await reader.next("revoked");
  await reader.settle();

  const everything = Buffer.concat(reader.bytes).toString("latin1") + answers.join();
  assert.match(everything, /open before/);
  assert.match(everything, /open after/);
  assert.doesNotMatch(everything, /SECRET|internal|confidential/);
});

test("a hidden tier or document is answered exactly like one that does not exist", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, hidden] = [await gateway.doc(), await gateway.doc()];
  const { token } = await gateway.holder("read", doc);
  const answers = new Set<string>();
  for (const room of [`${doc}/internal`, `${doc}/nothing`, `${hidden}/public`, "doc:nothing/public", "not an ID/x"]) {
    const [id, tier] = room.split("/");
    const raw = await Raw.connect(gateway);
    await raw.join(room, token);
    await raw.type(room, "x");
    const rest = await gateway.call(token, "GET", `/documents/${id}/tiers/${tier}/content`);
    const varying = ["room", "roomId", "decisionId"];
    answers.add(JSON.stringify([raw.frames.all, rest.status, rest.body], (k, v) => (varying.includes(k) ? "" : v)));
  }
  assert.equal(answers.size, 1, [...answers].join("\n"));
  assert.match([...answers][0], /subdoc-forbidden.*404.*not_found/);
  for (const [method, path] of [
    ["GET", ""],
    ["DELETE", ""],
  ]) {
    const [a, b] = await Promise.all(
      [hidden, "doc:no"].map((id) => gateway.call(token, method, `/documents/${id}${path}`)),
    );
    assert.deepEqual([a.status, a.body.message], [b.status, b.body.message]);
  }
});

for (const seed of [1, 2, 3]) {
  test(`no op crosses tiers, under random grants and edits (seed ${seed})`, async (t) => {
    const random = seeded(seed);
    const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
    const rooms = [await gateway.doc(), await gateway.doc()].flatMap((doc) => TIERS.map((tier) => `${doc}/${tier}`));
    const clients = [];
    for (let n = 0; n < 4; n++) {
      const [user, raw] = [await gateway.user(), await Raw.connect(gateway)];
      const modes = rooms.map(() => [null, "read", "write"][random(3)]);
      for (const [at, room] of rooms.entries()) {
        if (modes[at]) await gateway.grant(user.id, modes[at], room.split("/")[0], { tier: room.split("/")[1] });
        assert.equal((await raw.join(room, user.token)).permission, modes[at] ?? undefined);
      }
      clients.push({ raw, modes });
    }

    const accepted = rooms.map(() => [] as string[]);
    const edits = Array.from({ length: 300 }, async (_, n) => {
      const [{ raw, modes }, at] = [clients[random(4)], random(rooms.length)];
      const marker = `<${modes[at] === "write" ? at : "refused"}:${n}>`;
      assert.equal((await raw.type(rooms[at], marker)).status === 0, modes[at] === "write");
      if (modes[at] === "write") accepted[at].push(marker);
    });
    await Promise.all(edits);
    assert.ok(accepted.flat().length > 0);

    const markers = (text: string) => (text.match(/<\d+:\d+>/g) ?? []).sort();
    for (const [at, room] of rooms.entries()) {
      const stored = await gateway.text(room);
      assert.doesNotMatch(stored, /refused/);
      assert.deepEqual(markers(stored), accepted[at].sort());
      for (const { raw, modes } of clients) {
        await raw.settle();
        assert.deepEqual(markers(raw.text(room)), modes[at] ? accepted[at] : []);
        const relayed = raw.frames.all.filter((frame) => frame.type === MessageType.DocUpdate && frame.roomId === room);
        if (!modes[at]) assert.equal(relayed.length, 0);
      }
    }
  });
}
