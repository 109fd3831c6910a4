// Edits that build on ops which came another way, copies that reuse a peer ID, and documents with a long past.

import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { CrdtType, MessageType, UpdateStatusCode } from "loro-protocol";
import { binaryFile } from "./support/content.ts";
import { assertAuthors, converged, type Editor, editor, takeTurns } from "./support/editors.ts";
import { eventually } from "./support/events.ts";
import { Gateway, needsSqlite, onPostgres, tierPath } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { append, Raw } from "./support/raw.ts";

/** A document that `count` page loads have each added to. Each has seen the one before, unless they are `concurrent`. */
function aged(count: number, concurrent = false) {
  const changes = Array.from({ length: count }, (_, at) => ({
    id: `0@${at + 1}`,
    timestamp: 0,
    deps: at === 0 || concurrent ? [] : [`0@${at}`],
    lamport: concurrent ? 0 : at,
    msg: null,
    ops: [{ container: "cid:root-text:Text", counter: 0, content: { type: "insert", pos: 0, text: "x" } }],
  }));
  const doc = new LoroDoc();
  doc.detach();
  doc.importJsonUpdates({ schema_version: 1, start_version: {}, peers: null, changes } as any);
  return doc;
}

test("resends", { concurrency: true, ...needsSqlite }, async (t) => {
  // On PostgreSQL, the author is on another node.
  const [gateway, other = gateway] = onPostgres ? await nodes(t, 2) : [await Gateway.for(t)];
  const newRoom = async () => `${await gateway.doc()}/public`;
  const post = (room: string, bytes: Uint8Array) =>
    gateway.outcome(gateway.operator, "POST", `${tierPath(room)}/updates`, binaryFile(bytes));
  const cases: Record<string, () => Promise<void>> = {};

  for (const hasWritten of [true, false]) {
    cases[`an edit from a side channel is its author's, who has ${hasWritten ? "" : "not "}written before`] =
      async () => {
        const room = await newRoom();
        const [ann, bob] = [await editor(gateway, room), await editor(other, room)];
        const turns: [Editor, string][] = [
          [ann, "a"],
          [bob, "b"],
        ];
        if (hasWritten) await takeTurns(turns);
        bob.client.close();
        bob.type("b");
        ann.doc.import(bob.doc.export({ mode: "update" }));
        ann.type("a");
        await ann.isToldToWait();
        ann.type("a");
        await bob.reconnect();
        assert.match(await converged(gateway, room, [ann, bob]), /baa$/);
        await takeTurns(turns);
        await assertAuthors(gateway, room, turns);
      };
  }

  cases["a client that is busy during its rejoin is not asked for another before it has read the answer"] =
    async () => {
      const room = await newRoom();
      const { id, token } = await gateway.holder("write", room.split("/")[0]);
      // The stock client is open to this only if it need not call a function for its token.
      const [ann, bob] = [
        await editor(gateway, room, { id, token: new TextEncoder().encode(token) }),
        await editor(other, room),
      ];
      await takeTurns([[bob, "b"]]);
      await ann.reaches("b");
      for (const { client } of [ann, bob]) client.close();
      bob.type("b");
      ann.doc.import(bob.doc.export({ mode: "update" }));
      ann.type("a");

      // It types before the answer to its join, and then reads all that has come at once.
      void ann.client.connect();
      await ann.events.next(({ status }) => status === "reconnecting");
      ann.type("a");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
      for (const _ of ["the resend", "the resend after the next join"]) await ann.isToldToWait();
      await bob.reconnect();
      assert.equal(await converged(gateway, room, [ann, bob]), "bbaa");
    };

  cases["a client whose edit builds on hundreds of missing peer IDs is asked again once they have come"] = async () => {
    const room = await newRoom();
    const past = aged(200, true).export({ mode: "update" });
    const [ann, copy] = [await Raw.joined(gateway, room, gateway.operator), new LoroDoc()];
    copy.import(past);
    const edit = append(copy, "a");
    assert.equal((await ann.update(room, edit)).reason, "missing-dependencies");
    await ann.next(MessageType.RoomError);
    await ann.join(room, gateway.operator, { version: copy.oplogVersion().encode() });
    assert.equal((await ann.update(room, edit)).reason, "missing-dependencies");
    assert.equal(await post(room, past), 200);
    await ann.next(MessageType.RoomError);
    assert.equal((await ann.update(room, edit)).status, UpdateStatusCode.Ok);
  };

  cases["a client with trimmed history is asked again once what it builds on has come"] = async () => {
    const room = await newRoom();
    const [ann, bob] = [await editor(gateway, room), await editor(other, room)];
    bob.client.close();
    bob.type("bb");
    ann.doc.import(bob.doc.export({ mode: "shallow-snapshot", frontiers: bob.doc.oplogFrontiers() }));
    ann.type("a");
    for (const _ of ["the edit", "its resend"])
      await ann.notices.next(({ reason }) => reason === "missing-dependencies");
    await bob.reconnect();
    assert.equal(await converged(gateway, room, [ann, bob]), "bba");
  };

  cases["a client that has passed on another's edit unannounced is asked again once its author has sent it"] =
    async () => {
      const room = await newRoom();
      const [ann, bob] = [await editor(gateway, room), await editor(other, room)];
      await takeTurns([
        [bob, "b"],
        [ann, "a"],
      ]);
      bob.client.close();
      bob.type("b");
      const edit = bob.doc.export({ mode: "update" });
      ann.doc.import(edit);
      ann.client.sendExternalUpdates(CrdtType.Loro, room, [edit]);
      await ann.isRefusedForGood();
      const joins = () => ann.events.all.filter(({ status }) => status === "joined").length;
      const before = joins();
      await bob.reconnect();
      await ann.events.until(() => joins() > before);
    };

  cases["ops that a join did not announce are a forgery, and nothing of their batch is stored"] = async () => {
    const room = await newRoom();
    const [ann, bob] = [await editor(gateway, room), await gateway.holder("write", room.split("/")[0])];
    ann.type("a");
    await converged(gateway, room, [ann]);
    const forger = await Raw.joined(gateway, room, bob.token);
    const own = append(forger.doc(room), "own");
    const peers = [forger.doc(room).peerIdStr, ann.doc.peerIdStr];
    forger.doc(room).setPeerId(ann.doc.peerIdStr);
    forger.socket.send(JSON.stringify({ type: "peers", room, peers }));
    const refused = await forger.update(room, own, append(forger.doc(room), "forged"));
    assert.deepEqual([refused.reason, refused.waiting, await gateway.text(room)], ["foreign-peer", undefined, "a"]);

    // Announced, they are still not stored.
    await forger.join(room, bob.token);
    assert.equal((await forger.update(room, forger.doc(room).export({ mode: "update" }))).waiting, true);
    await eventually(async () => (await gateway.text(room)) === "aown");
    for (const [frame, reason] of [
      [{ room, peers: ["x"] }, "malformed-frame"],
      [{ room: "doc:other/public", peers: [] }, "not-joined"],
    ] as const) {
      forger.socket.send(JSON.stringify({ type: "peers", ...frame }));
      await forger.frames.next((answer) => answer.reason === reason);
    }
  };

  cases["a restored copy that reuses its peer ID is refused for good"] = async () => {
    const room = await newRoom();
    const first = await Raw.joined(gateway, room, gateway.operator);
    await first.type(room, "Saved. ");
    const saved = first.doc(room).export({ mode: "snapshot" });
    const older = append(first.doc(room), "older");
    await first.update(room, older);
    const restored = () => {
      const copy = LoroDoc.fromSnapshot(saved);
      copy.setPeerId(first.doc(room).peerIdStr);
      return copy;
    };
    for (const text of ["new", "newer", "newer and longer"]) {
      const [raw, copy] = [await Raw.joined(gateway, room, gateway.operator), restored()];
      const refused = await raw.update(room, append(copy, text));
      assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.InvalidUpdate, "peer-reused"]);
      await raw.join(room, gateway.operator);
      append(copy, " and on");
      const tail = copy.export({ mode: "update", from: first.doc(room).oplogVersion() });
      assert.equal((await raw.update(room, tail)).reason, "peer-reused");
      assert.equal(await post(room, append(restored(), text)), "409 peer-reused");
    }
    const honest = await Raw.joined(gateway, room, gateway.operator);
    for (const again of [older, append(restored(), "old"), first.doc(room).export({ mode: "update" })]) {
      assert.deepEqual([(await honest.update(room, again)).status, await post(room, again)], [0, 200]);
    }
    assert.equal(await gateway.text(room), "Saved. older");
  };

  cases["a document with thousands of past peer IDs is moved in"] = async () => {
    const room = await newRoom();
    const ann = await editor(gateway, room);
    ann.doc.import(aged(3000).export({ mode: "update" }));
    ann.type("a");
    assert.equal((await converged(gateway, room, [ann])).length, 3001);

    for (const [count, concurrent, mode] of [
      [1200, false, "snapshot"],
      [1200, true, "update"],
      [10_000, false, "update"],
    ] as const) {
      const into = await newRoom();
      assert.equal(await post(into, aged(count, concurrent).export({ mode })), 200);
      assert.equal(await gateway.text(into), "x".repeat(count));
    }
    assert.equal(await post(await newRoom(), aged(2001, true).export({ mode: "update" })), "409 conflict");
  };

  await Promise.all(Object.entries(cases).map(([name, run]) => t.test(name, run)));
});
