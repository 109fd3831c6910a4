// Our client with ops from elsewhere: copies that reuse a peer ID, side channels, and documents that are moved in.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroMap, LoroText } from "loro-crdt";
import { editor, restoredCopy, textByAuthor, typeInto } from "./support/client-editor.ts";
import { eventually } from "./support/events.ts";
import { Gateway } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const snapshotOf = (doc: LoroDoc) => doc.export({ mode: "snapshot" });
const words = (text: string) => text.split(/\s+/).filter(Boolean).sort();

/** The ways in which an application can hand `copy` to a tier's document. `from` is where the copy was restored. */
const IMPORTS: Record<string, (doc: LoroDoc, copy: LoroDoc, from: any) => unknown> = {
  snapshot: (doc, copy) => doc.import(snapshotOf(copy)),
  update: (doc, copy, from) => doc.import(copy.export({ mode: "update", from })),
  batch: (doc, copy) => doc.importBatch([copy.export({ mode: "update" })]),
  JSON: (doc, copy, from) => doc.importJsonUpdates(copy.exportJsonUpdates(from)),
  "trimmed snapshot": (doc, copy, from) =>
    doc.import(copy.export({ mode: "shallow-snapshot", frontiers: copy.vvToFrontiers(from) })),
};

test("the client and peer IDs", { concurrency: 4 }, async (t) => {
  const gateway = await Gateway.for(t);
  const cases: Promise<unknown>[] = [];
  const check = (name: string, body: (t: any) => Promise<void>) => cases.push(t.test(name, body));

  /** A user has kept a copy at "Base." and then written on. The copy goes on under the same peer ID. */
  async function scene(t: any, older = " older words") {
    const doc = await gateway.doc();
    const first = await editor(t, gateway, doc);
    await first.save("Base.");
    const copy = restoredCopy(snapshotOf(first.tier.doc), first.tier.doc.peerIdStr);
    const from = copy.oplogVersion();
    const second = await editor(t, gateway, doc, { user: first.user });
    const writeOlder = () => first.save(older);
    const holds = async (expected: string) => {
      await second.tier.whenSaved();
      const stored = await gateway.text(`${doc}/public`);
      assert.deepEqual(words(stored), words(expected));
      await Promise.all([first.reaches(stored), second.reaches(stored)]);
    };
    return { doc, first, second, copy, from, writeOlder, holds };
  }

  for (const [way, hand] of Object.entries(IMPORTS)) {
    check(`a restored copy keeps its text, once, when it comes as a ${way}`, async (t) => {
      const { second, copy, from, writeOlder, holds } = await scene(t);
      await writeOlder();
      await second.reaches("Base. older words");
      for (const more of [" on", " and on, beyond the other's end"]) {
        typeInto(copy, more);
        hand(second.tier.doc, copy, from);
        hand(second.tier.doc, copy, from);
        await holds(`${copy.getText("text")} older words`);
      }
      assert.deepEqual(second.heard(), []);
    });
  }

  check("a restored copy may pass on its commits one by one", async (t) => {
    const { second, copy, writeOlder, holds } = await scene(t, "abc ");
    await writeOlder();
    await second.reaches("Base.abc ");
    copy.subscribeLocalUpdates((update) => second.tier.doc.import(update));
    copy.getText("text").insert(0, "Key ");
    copy.commit();
    for (const [at, key] of [..."by key "].entries()) {
      copy.getText("text").insert(4 + at, key);
      copy.commit();
    }
    await holds("Key by key Base.abc");
  });

  for (const restored of [" new", " newer and much longer"]) {
    check(`a copy that is imported offline keeps "${restored}", which only the gateway shows to collide`, async (t) => {
      const { second, copy, writeOlder, holds } = await scene(t);
      await second.goOffline();
      await writeOlder();
      typeInto(copy, restored);
      second.tier.doc.import(snapshotOf(copy));
      second.type(" typed");
      second.goOnline();
      await holds(`Base. older words${restored} typed`);
      assert.deepEqual(second.heard(), ["reset peer-reused"]);
    });
  }

  check("every kind of op moves to the new peer ID", async (t) => {
    const { doc, first, second, copy, writeOlder } = await scene(t);
    await writeOlder();
    await second.reaches("Base. older words");
    typeInto(copy, "!🚀 more");
    copy.getText("text").delete(3, 3);
    copy.getText("text").mark({ start: 0, end: 5 }, "bold", true);
    copy.getMap("map").setContainer("inner", new LoroText()).insert(0, "1@2");
    copy.getMap("map").set("bytes", new Uint8Array([1, 2]));
    copy.getMap("map").set("nothing", null);
    const list = copy.getMovableList("list");
    list.push("a");
    list.pushContainer(new LoroMap()).set("key", 1.5);
    list.move(0, 1);
    list.set(1, "b");
    const tree = copy.getTree("tree");
    const [parent, child] = [tree.createNode(), tree.createNode()];
    child.move(parent);
    child.data.set("name", "child");
    copy.getCounter("count").increment(2);
    second.tier.doc.import(snapshotOf(copy));
    await second.tier.whenSaved();
    await first.reaches(second.text());
    const { text, tree: nodes, ...rest } = first.tier.doc.toJSON();
    const { text: _, tree: __, ...expected } = copy.toJSON();
    assert.deepEqual([rest, nodes[0].children[0].meta], [expected, { name: "child" }]);
    assert.ok(["Bas🚀 more older words", "Bas older words🚀 more"].includes(text), text);
    assert.equal(await gateway.text(`${doc}/public`), text);
  });

  check("a copy from before an erasure brings nothing back", async (t) => {
    const doc = await gateway.doc();
    const [keeper, leaver] = [await editor(t, gateway, doc), await editor(t, gateway, doc)];
    leaver.tier.doc.getMap("map").set("secret key", "secret");
    leaver.tier.doc.getMap("map").set("other", "secret");
    leaver.tier.doc.getMap("map").delete("other");
    leaver.tier.doc.getList("list").push("secret");
    leaver.tier.doc.getCounter("count").increment(3);
    leaver.type("secret");
    leaver.tier.doc.getText("text").mark({ start: 0, end: 3 }, "link", "secret");
    await leaver.tier.whenSaved();
    const snapshot = snapshotOf(leaver.tier.doc);
    const { id } = await gateway.ok("POST", `/users/${leaver.user.id}/erasure`);
    await gateway.ok("POST", `/erasures/${id}/confirm`, { resource: "system" });
    await keeper.events.next(({ name }) => name === "reset");
    const version = keeper.tier.doc.oplogVersion().toJSON();
    assert.throws(() => keeper.tier.doc.import(snapshot), /should be unique/);
    assert.deepEqual([keeper.tier.doc.oplogVersion().toJSON(), keeper.tier.isSaved], [version, true]);
  });

  check("two tabs that set one fixed peer ID and type at once keep both texts", async (t) => {
    const { first, second, holds } = await scene(t);
    const warn = t.mock.method(console, "warn", () => {});
    for (const { tier } of [first, second]) tier.doc.setPeerId("7");
    warn.mock.restore();
    first.type(" short");
    second.type(" considerably longer");
    await first.tier.whenSaved();
    await holds("Base. short considerably longer");
    assert.equal(warn.mock.callCount(), 2);
  });

  check("a snapshot whose trimmed history the room lacks is handed back", async (t) => {
    const ann = await editor(t, gateway, await gateway.doc());
    const source = new LoroDoc();
    typeInto(source, "Trimmed.");
    ann.tier.doc.import(source.export({ mode: "shallow-snapshot", frontiers: source.frontiers() }));
    await assert.rejects(ann.tier.whenSaved(), { reason: "missing-dependencies" });
    assert.equal((await ann.events.next(({ name }) => name === "refused")).text, "Trimmed.");
    await ann.save("Typed.");
    assert.equal(await gateway.text(ann.tier.roomId), "Typed.");
  });

  for (const isInSequence of [true, false]) {
    check(`a document with 1,200 peer IDs moves in, written ${isInSequence ? "in turn" : "at once"}`, async (t) => {
      const ann = await editor(t, gateway, await gateway.doc());
      const source = new LoroDoc();
      const pieces = Array.from({ length: 1200 }, (_, peer) => {
        const doc = isInSequence ? source : new LoroDoc();
        doc.setPeerId(peer + 1);
        doc.getMap("map").set(`key ${peer}`, `${peer} `.repeat(20));
        return isInSequence ? doc.commit() : doc.export({ mode: "update" });
      });
      if (!isInSequence) source.importBatch(pieces as Uint8Array[]);
      ann.tier.doc.import(snapshotOf(source));
      await ann.tier.whenSaved();
      const reader = await editor(t, gateway, ann.document.id);
      assert.deepEqual([reader.tier.doc.toJSON(), ann.heard()], [source.toJSON(), []]);
    });
  }

  check("an author goes on after someone else has passed on their first edit, and so owns its peer ID", async (t) => {
    const doc = await gateway.doc();
    const author = await editor(t, gateway, doc);
    await author.goOffline();
    author.type("Passed on.");
    const relayer = await gateway.holder("write", doc);
    const raw = await Raw.joined(gateway, `${doc}/public`, relayer.token);
    assert.equal((await raw.update(`${doc}/public`, snapshotOf(author.tier.doc))).status, 0);
    author.type(" Offline.");
    author.goOnline();
    await author.tier.whenSaved();
    await author.save(" Online.");
    assert.deepEqual(author.heard(), ["reset foreign-peer"]);
    assert.deepEqual(await textByAuthor(gateway, `${doc}/public`), [
      [relayer.id, "Passed on."],
      [author.user.id, " Offline. Online."],
    ]);
  });

  check("edits on top of one that came by a side channel are stored once its author has sent it", async (t) => {
    const doc = await gateway.doc();
    const [author, importer] = [await editor(t, gateway, doc), await editor(t, gateway, doc)];
    await author.save("Online.");
    await author.goOffline();
    author.type(" Offline.");
    importer.tier.doc.import(snapshotOf(author.tier.doc));
    importer.type(" Imported.");
    await eventually(async () => (await gateway.all(`/audit?subject=${importer.user.id}&operation=update`)).length > 0);
    importer.type(" Waiting.");
    assert.equal(importer.tier.isSaved, false);
    author.goOnline();
    await importer.tier.whenSaved();
    assert.deepEqual(await textByAuthor(gateway, `${doc}/public`), [
      [author.user.id, "Online. Offline."],
      [importer.user.id, " Imported. Waiting."],
    ]);
    assert.deepEqual([importer.heard(), author.heard()], [[], []]);
  });
  await Promise.all(cases);
});
