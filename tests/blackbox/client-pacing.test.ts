// Our client stays within its rate, and gets large edits through a slow link.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { pause } from "./support/client.ts";
import { editor, typeInto } from "./support/client-editor.ts";
import { eventually } from "./support/events.ts";
import { attenuate, Gateway } from "./support/gateway.ts";

/** Calls `move` 60 times a second, for longer than the gateway's burst lasts. */
async function drag(move: (step: number) => void, steps = 400) {
  for (let step = 1; step <= steps; step++) {
    move(step);
    await pause(step % 3 === 0 ? 16 : 17);
  }
}

test("the client's pace", { concurrency: true }, async (t) => {
  const gateway = await Gateway.for(t);
  const cases: Promise<unknown>[] = [];
  const check = (name: string, body: (t: any) => Promise<void>) => cases.push(t.test(name, body));
  const rowsOf = (user: any, operation: string) => gateway.all(`/audit?subject=${user.id}&operation=${operation}`);
  const reasons = (rows: any[]) => rows.flatMap(({ reason }) => reason ?? []);

  // On this link the image takes longer than the 10 s that the stock client gives a batch.
  const SLOW = { bytesPerSecond: 190_000 };
  const image = new Uint8Array(randomBytes(2 << 20));
  const hasImage = ({ tier }) => Buffer.from(tier.doc.getMap("files").get("image") ?? []).equals(image);

  check("a 2 MB value reaches a reader on a slow link, with no second attempt", async (t) => {
    const doc = await gateway.doc();
    const [writer, reader] = [await editor(t, gateway, doc), await editor(t, gateway, doc, SLOW)];
    writer.tier.doc.getMap("files").set("image", image);
    await writer.save("After.");
    await reader.reaches("After.");
    assert.ok(hasImage(reader));
    assert.equal((await rowsOf(reader.user, "join")).length, 1);
  });

  check("a writer on a slow link sends a 2 MB value once", async (t) => {
    const doc = await gateway.doc();
    const [writer, reader] = [await editor(t, gateway, doc, SLOW), await editor(t, gateway, doc)];
    writer.type("Before. ");
    writer.tier.doc.getMap("files").set("image", image);
    writer.tier.doc.commit();
    await writer.save("After.");
    await reader.reaches("Before. After.");
    assert.ok(hasImage(reader));
    assert.ok(writer.network.sent < 1.1 * image.length, `${writer.network.sent} bytes`);
    assert.deepEqual([writer.heard(), reasons(await rowsOf(writer.user, "update"))], [[], []]);
  });

  check("a drag in two rooms of a socket is merged, for edits and presence, and nothing is refused", async (t) => {
    const doc = await gateway.doc();
    const open = async () => editor(t, gateway, doc, { user: await gateway.holder("write", doc, { tier: "*" }) });
    const [mover, viewer] = [await open(), await open()];
    const tiers = ({ document }) => ["public", "internal"].map((name) => document.tiers.get(name));
    const positions = () =>
      tiers(viewer).flatMap((tier) => [tier.doc.getMap("shape").get("x"), tier.presence().store.get("pointer")]);
    positions();
    const started = performance.now();
    await drag((x) => {
      for (const tier of tiers(mover)) {
        tier.doc.getMap("shape").set("x", x);
        tier.doc.commit();
        tier.presence().store.set("pointer", x);
      }
    });
    await eventually(() => positions().every((x) => x === 400));
    const seconds = (performance.now() - started) / 1000;
    const updates = await rowsOf(mover.user, "update");
    assert.ok(updates.length <= 75 + 27 * seconds + 1, `${updates.length} updates in ${seconds} s`);
    assert.deepEqual(reasons([...updates, ...(await rowsOf(mover.user, "presence"))]), []);

    mover.tier.presence().store.delete("pointer");
    await eventually(() => viewer.tier.presence().store.get("pointer") === undefined);
  });

  check("typing is not merged, and what waits for its turn goes out before a close", async (t) => {
    const doc = await gateway.doc();
    const writer = await editor(t, gateway, doc);
    for (const key of "Typed fast. ") writer.type(key);
    await writer.tier.whenSaved();
    assert.equal((await rowsOf(writer.user, "update")).length, 12);
    for (let key = 0; key < 300; key++) writer.type("x");
    writer.document.close();
    await eventually(async () => (await gateway.text(`${doc}/public`)) === `Typed fast. ${"x".repeat(300)}`);
  });

  check("merged commits stay under the size of one update", async (t) => {
    const doc = await gateway.doc();
    const writer = await editor(t, gateway, doc);
    for (let key = 0; key < 200; key++) typeInto(writer.tier.doc, randomBytes(1000).toString("hex"));
    await writer.tier.whenSaved();
    assert.equal(await gateway.text(`${doc}/public`), writer.text());
    assert.deepEqual(reasons(await rowsOf(writer.user, "update")), []);
    assert.equal((await rowsOf(writer.user, "join")).length, 1);
  });

  check("an edit that waits keeps the purpose that it was made for", async (t) => {
    const doc = await gateway.doc();
    const user = await gateway.holder("write", doc);
    const agent = await editor(t, gateway, doc, { user: { token: attenuate(user.token, "--agent", "editor") } });
    agent.client.purpose = "First";
    for (let key = 0; key < 200; key++) agent.type("x");
    agent.client.purpose = "Second";
    await agent.save("y");
    const [run] = await gateway.all("/runs", user.token);
    const edits = (await gateway.all(`/runs/${run.id}/timeline`, user.token)).filter(({ edits }) => edits.length > 0);
    const last = (await gateway.all(`/documents/${doc}/tiers/public/blame`)).at(-1);
    assert.deepEqual([edits.at(-2).purpose, edits.at(-1).purpose, last.start], ["First", "Second", 200]);
  });
  await Promise.all(cases);
});
