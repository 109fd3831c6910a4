// A sender who is steadily over its rate.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { EphemeralStore } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { converged, editor } from "./support/editors.ts";
import { eventually } from "./support/events.ts";
import { Gateway, needsSqlite } from "./support/gateway.ts";
import { crdt, visit } from "./support/presence.ts";
import { append, Raw } from "./support/raw.ts";

const RATE = 10;
const config = `[rate.standard]\nupdates_per_second = ${RATE}\nburst_seconds = 1\n[limits.presence]\nupdates_per_second = 4`;

test("frames over the rate are merged", { concurrency: true, ...needsSqlite }, async (t) => {
  const gateway = await Gateway.for(t, { config });
  const newRoom = async () => `${await gateway.doc()}/public`;

  await Promise.all([
    t.test("a drag is never refused, and is stored at the rate", async () => {
      const room = await newRoom();
      const [dragger, viewer] = [await editor(gateway, room), await editor(gateway, room)];
      const start = performance.now();
      // Eight frames at a time, so that a slow machine does not pile up a flood.
      for (let move = 1; move <= 120; move++) {
        dragger.type("x");
        await (move % 8 === 0 ? viewer.reaches(dragger.text()) : sleep(2));
      }
      const allowed = RATE * (1 + (performance.now() - start) / 1000) + 1;
      const rows = gateway.rows(`c.name = '${room}' AND operation = 'update'`);
      assert.deepEqual([dragger.notices.all, rows.filter((row) => row.decision !== "allow")], [[], []]);
      assert.ok(rows.length <= allowed && rows.length < 120, `${rows.length} rows, ${allowed} allowed`);
    }),

    t.test("each frame has its own answer, and none overtakes a rejoin", async () => {
      const room = await newRoom();
      const [raw, { token }] = [await Raw.connect(gateway), await gateway.holder("write", room.split("/")[0])];
      const { limits } = JSON.parse(new TextDecoder().decode((await raw.join(room, token)).extra));
      assert.deepEqual(limits, {
        updatesPerSecond: 10,
        bytesPerSecond: 262144,
        maxUpdateBytes: 65536,
        burstSeconds: 1,
      });
      const answers = Array.from({ length: 30 }, () => raw.type(room, "x"));
      await raw.join(room, token);
      assert.deepEqual(new Set((await Promise.all(answers)).map(({ status }) => status)), new Set([0]));
      assert.equal(await gateway.text(room), "x".repeat(30));
    }),

    t.test("frames that wait in several rooms are stored although their sender closes the socket", async () => {
      const doc = await gateway.doc();
      const rooms = ["public", "internal", "confidential"].map((tier) => `${doc}/${tier}`);
      const [raw, { token }] = [await Raw.connect(gateway), await gateway.holder("write", doc, { tier: "*" })];
      for (const room of rooms) await raw.join(room, token);
      for (let move = 0; move < 30; move++) {
        const roomId = rooms[move % rooms.length];
        const updates = [append(raw.doc(roomId), "x")];
        raw.send({ type: MessageType.DocUpdate, roomId, updates, batchId: raw.batchId() });
      }
      raw.socket.close();
      for (const room of rooms) await eventually(async () => (await gateway.text(room)) === "x".repeat(10));
    }),

    t.test("a resend that is cut by author counts against the rate, though there is no room to keep it", async () => {
      const room = await newRoom();
      const [author, { token }] = [await editor(gateway, room), await gateway.holder("write", room.split("/")[0])];
      author.type("a");
      await converged(gateway, room, [author]);
      author.client.close();
      author.type("a");
      const header = { type: MessageType.DocUpdateFragmentHeader, fragmentCount: 64, totalSizeBytes: 10 << 20 };
      for (let uploads = 0; uploads < 4; uploads++) {
        const uploader = await Raw.joined(gateway, room, token);
        uploader.send({ ...header, roomId: room, batchId: uploader.batchId() });
        await uploader.settle();
      }

      const raw = await Raw.connect(gateway);
      raw.doc(room).import(author.doc.export({ mode: "update" }));
      append(raw.doc(room), "b");
      await raw.join(room, token);
      const resend = raw.doc(room).export({ mode: "update" });
      const answers = await Promise.all(Array.from({ length: 100 }, () => raw.update(room, resend)));
      const cuts = answers.filter(({ message }) => /half-sent/.test(message)).length;
      assert.ok(cuts > 0 && cuts < 100, `${cuts} were cut`);
    }),

    t.test("the last place of a cursor arrives, and so does its removal", async () => {
      const room = await newRoom();
      const [mover, viewer] = [
        await visit(gateway, room, gateway.operator),
        await visit(gateway, room, gateway.operator),
      ];
      const store = new EphemeralStore();
      const answers = [];
      store.subscribeLocalUpdates((update) => {
        const batchId = mover.raw.batchId();
        mover.raw.send({ type: MessageType.DocUpdate, crdt, roomId: room, updates: [update], batchId });
        answers.push(mover.raw.answer(batchId));
      });
      for (let place = 1; place <= 45; place++) store.set("cursor", place);
      store.set("menu", "open");
      store.delete("menu");
      await sleep(0);
      store.destroy();
      assert.deepEqual(
        (await Promise.all(answers)).map(({ status }) => status),
        Array(47).fill(0),
      );
      assert.deepEqual(await viewer.sees(), { cursor: 45 });
    }),
  ]);
});
