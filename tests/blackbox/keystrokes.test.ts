// Small edits that Loro's crate would take, and that would damage a tier. A keystroke is even acknowledged before
// Loro imports it.

import assert from "node:assert/strict";
import { LoroDoc, LoroText } from "loro-crdt";
import { Gateway, NO_RATE_LIMIT, sqliteTest, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

type Edit = (doc: LoroDoc) => unknown;

/** The next update of `doc`, after `forge` has changed the contents of its ops. `doc` stays as it is. */
function forged(doc: LoroDoc, edit: Edit, forge: (contents: any[]) => unknown, mode: "update" | "snapshot" = "update") {
  const from = doc.oplogVersion();
  const author = doc.fork();
  author.setPeerId(doc.peerId);
  edit(author);
  author.commit();
  const json = author.exportJsonUpdates(from, undefined, false);
  forge(json.changes[0].ops.map((op) => op.content));
  const forger = doc.fork();
  forger.detach();
  forger.importJsonUpdates(json);
  return forger.export(mode === "update" ? { mode, from } : { mode });
}

sqliteTest("keystrokes", async (t) => {
  const gateway = await Gateway.for(t, { config: `compact_after_bytes = 1\n${NO_RATE_LIMIT}` });
  const root = (doc: LoroDoc) => doc.getText("text");
  const nested = (doc: LoroDoc) => doc.getMap("map").getOrCreateContainer("text", new LoroText());

  await t.test("no batch deletes the start or the end of a mark, which would break the text's snapshot", async () => {
    const doc = await gateway.doc();
    const room = `${doc}/public`;
    const honest = await Raw.joined(gateway, room, gateway.operator);
    const deleteAt = (pos: number) => (contents: any[]) => Object.assign(contents.at(-1), { pos });
    for (const text of [root, nested]) {
      await honest.edit(room, (doc) => {
        text(doc).insert(0, "hello world");
        text(doc).mark({ start: 2, end: 5 }, "bold", true);
      });
      const backspace: Edit = (doc) => text(doc).delete(0, 1);
      const markAndDelete: Edit = (doc) => {
        text(doc).mark({ start: 0, end: 1 }, "italic", true);
        text(doc).delete(8, 1);
      };
      for (const craft of [
        (doc: LoroDoc) => forged(doc, backspace, deleteAt(2)),
        (doc: LoroDoc) => forged(doc, backspace, deleteAt(6)),
        (doc: LoroDoc) => forged(doc, backspace, deleteAt(2), "snapshot"),
        (doc: LoroDoc) => forged(doc, markAndDelete, deleteAt(0)),
      ]) {
        const sender = await Raw.joined(gateway, room, (await gateway.holder("write", doc)).token);
        assert.equal((await sender.edit(room, (doc) => text(doc).push("?"))).status, 0);
        const { message } = await sender.update(room, craft(sender.doc(room)));
        assert.match(String(message), /it deletes the start or the end of a mark/);
      }
      await honest.settle();
      assert.equal((await honest.edit(room, (doc) => text(doc).delete(1, 6))).status, 0);
    }

    await gateway.restart();
    const later = await Raw.joined(gateway, room, gateway.operator);
    assert.equal((await later.edit(room, (doc) => [root, nested].map((text) => text(doc).insert(1, "a")))).status, 0);
    const content = await gateway.ok("GET", `${tierPath(room)}/content`);
    assert.deepEqual(content, { text: "haorld????", map: { text: "haorld????" } });
  });

  await t.test("an editor may mark, shorten and remove a text in one batch", async () => {
    const room = `${await gateway.doc()}/public`;
    const editor = await Raw.joined(gateway, room, gateway.operator);
    for (const isStored of [false, true]) {
      const write: Edit = (doc) => nested(doc).insert(0, "hello world");
      if (isStored) await editor.edit(room, write);
      const { status, message } = await editor.edit(room, (doc) => {
        write(doc);
        nested(doc).mark({ start: 2, end: 5 }, "bold", true);
        nested(doc).delete(1, 6);
        doc.getMap("map").delete("text");
      });
      assert.equal(status, 0, message);
    }
  });

  await t.test("a change that skips its own peer's last op is refused, since no client could import it", async () => {
    const room = `${await gateway.doc()}/public`;
    const type = (doc: LoroDoc, peer: number, text: string) => {
      const from = doc.oplogVersion();
      doc.setPeerId(peer);
      root(doc).insert(0, text);
      return doc.export({ mode: "update", from });
    };
    // The last of these builds on peer 2's op alone. The room gets an op with that ID that builds on nothing.
    const author = new LoroDoc();
    const [first, , skipping] = [type(author, 1, "abc"), type(author, 2, "d"), type(author, 1, "e")];
    const sender = await Raw.joined(gateway, room, gateway.operator);
    for (const update of [first, type(new LoroDoc(), 2, "d")])
      assert.equal((await sender.update(room, update)).status, 0);
    assert.match(String((await sender.update(room, skipping)).message), /does not follow its own peer's last op/);
    assert.equal((await Raw.joined(gateway, room, gateway.operator)).text(room), "abcd");
  });

  await t.test("so is a node under a parent that its author cannot have seen", async () => {
    const room = `${await gateway.doc()}/public`;
    const edit = (doc: LoroDoc, peer: number, change: Edit) => {
      const from = doc.oplogVersion();
      doc.setPeerId(peer);
      change(doc);
      return doc.export({ mode: "update", from });
    };
    const author = new LoroDoc();
    const type: Edit = (doc) => root(doc).insert(0, "abc");
    const parent = edit(author, 1, (doc) => doc.getTree("tree").createNode());
    edit(author, 2, type);
    const child = edit(author, 3, (doc) => doc.getTree("tree").roots()[0].createNode());
    const sender = await Raw.joined(gateway, room, gateway.operator);
    for (const update of [parent, edit(new LoroDoc(), 2, type)])
      assert.equal((await sender.update(room, update)).status, 0);
    assert.match(String((await sender.update(room, child)).message), /names a node that the tree does not have/);
  });

  await t.test("a suggester cannot hide a root by typing into an empty one of the same name", async () => {
    const doc = await gateway.doc();
    const room = `${doc}/public`;
    const owner = await Raw.joined(gateway, room, gateway.operator);
    await owner.edit(room, (doc) => doc.getMap("text").set("title", "Kept"));
    const sam = await gateway.holder("suggest", doc);
    const fork = `${room}/suggestions/${sam.id}`;
    const sams = await Raw.joined(gateway, fork, sam.token);
    const emptied = await sams.edit(fork, (doc) => {
      root(doc).insert(0, "a");
      root(doc).delete(0, 1);
    });
    assert.equal(emptied.status, 0, emptied.message);
    assert.match(String((await sams.type(fork, "b")).message), /it would hide/);
  });
});
