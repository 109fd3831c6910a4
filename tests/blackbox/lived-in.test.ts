// A room with many past peer IDs checks edits in a working copy whose history is trimmed. No client can tell.

import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroText } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, onPostgres, sqliteTest, tierPath } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";

const PAST_PEERS = 300;
const config = `compact_after_bytes = 1\n${NO_RATE_LIMIT}`;

function change(doc: LoroDoc, edit: (doc: LoroDoc) => unknown) {
  const from = doc.oplogVersion();
  edit(doc);
  doc.commit();
  return doc.export({ mode: "update", from });
}

const insert = (at: number, text: string) => (doc: LoroDoc) => doc.getText("text").insert(at, text);

async function accepted(answer: Promise<any>) {
  const { status, message } = await answer;
  assert.equal(status, 0, message);
}

/** Makes one edit under each of many peer IDs. */
async function age(writer: Raw, room: string, sessions: number, edit: (doc: LoroDoc, session: number) => unknown) {
  const doc = writer.doc(room);
  const updates = Array.from({ length: sessions }, (_, session) => {
    doc.setPeerId(new LoroDoc().peerId);
    return change(doc, () => edit(doc, session));
  });
  for (let from = 0; from < sessions; from += 50)
    await accepted(writer.update(room, ...updates.slice(from, from + 50)));
}

/** Each edit is made before its author has the other's. */
async function typeAtOnce(room: string, typists: Raw[], rounds: number) {
  for (let round = 0; round < rounds; round++) {
    const edits = typists.map((typist, number) =>
      typist.edit(room, (doc) => {
        const text = doc.getText("text");
        if (round % 10 === 9) text.mark({ start: round, end: round + 4 }, "bold", number === 0);
        else if (round % 4 === 3) text.delete(text.length - 1, 1);
        else text.insert(round % 2 ? text.length : 3, "ab"[number]);
      }),
    );
    await Promise.all(edits.map(accepted));
  }
}

/** Each client, and one that joins now, ends with the same text and marks as the gateway. */
async function assertConverged(gateway: Gateway, room: string, clients: Raw[]) {
  const delta = (client: Raw) => JSON.stringify(client.doc(room).getText("text").toDelta());
  await eventually(async () => clients.every((client) => delta(client) === delta(clients[0])));
  const joiner = await Raw.joined(gateway, room, gateway.operator);
  assert.equal(delta(joiner), delta(clients[0]));
  assert.equal(await gateway.text(room), joiner.text(room));
  const headers = { authorization: `Bearer ${gateway.operator}` };
  const snapshot = await fetch(`http://${gateway.address}/api/v1${tierPath(room)}/snapshot`, { headers });
  const copy = LoroDoc.fromSnapshot(new Uint8Array(await snapshot.arrayBuffer()));
  assert.equal(JSON.stringify(copy.getText("text").toDelta()), delta(joiner));
  assert.deepEqual(copy.oplogVersion().toJSON(), joiner.doc(room).oplogVersion().toJSON());
}

sqliteTest("a document with hundreds of past peer IDs works as a new one does", async (t) => {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const tier = tierPath(room);
  const [ann, bob, cem] = await Promise.all([1, 2, 3].map(() => gateway.holder("write", doc)));
  const anns = await Raw.joined(gateway, room, ann.token);
  await accepted(anns.type(room, "The first words. "));
  const offline = anns.doc(room).fork();
  await age(anns, room, PAST_PEERS, (doc, session) => insert(17 + session, "x")(doc));
  const aged = { text: anns.text(room), at: (await gateway.all(`${tier}/blame`)).at(-1).decisionId };
  const bobs = await Raw.joined(gateway, room, bob.token);

  await t.test("two people type at once", async () => {
    await typeAtOnce(room, [anns, bobs], 60);
    await assertConverged(gateway, room, [anns, bobs]);
  });

  await t.test("an op past the end of the text is refused, as a keystroke or under a new peer ID", async () => {
    for (const isNewPeer of [false, true]) {
      const sender = await Raw.joined(gateway, room, (await gateway.holder("write", doc)).token);
      await accepted(sender.type(room, "?"));
      const before = await gateway.text(room);
      const author = sender.doc(room).fork();
      const from = author.oplogVersion();
      if (!isNewPeer) author.setPeerId(sender.doc(room).peerId);
      change(author, insert(0, "!"));
      const json = author.exportJsonUpdates(from, undefined, false);
      (json.changes[0].ops[0].content as any).pos = before.length + 100;
      const forger = sender.doc(room).fork();
      forger.detach();
      forger.importJsonUpdates(json);
      assert.equal((await sender.update(room, forger.export({ mode: "update", from }))).reason, "invalid-update");
      assert.equal(await gateway.text(room), before);
    }
  });

  await t.test(
    "an edit from before all of those peers is merged, and so is one of a client with no history",
    async () => {
      const cems = await Raw.joined(gateway, room, cem.token);
      await accepted(cems.update(room, change(offline, insert(10, "few "))));
      await accepted(cems.update(room, change(new LoroDoc(), insert(0, "Not yet joined. "))));
      await typeAtOnce(room, [anns, bobs], 12);
      await assertConverged(gateway, room, [anns, bobs]);
      assert.match(anns.text(room), /few words/);
      assert.match(anns.text(room), /yet joined/);
    },
  );

  await t.test("a client with trimmed history edits, and one at an old version catches up", async () => {
    await accepted(anns.type(room, "."));
    const frontiers = anns.doc(room).oplogFrontiers();
    const trimmed = LoroDoc.fromSnapshot(anns.doc(room).export({ mode: "shallow-snapshot", frontiers }));
    const cems = await Raw.connect(gateway);
    cems.doc(room).import(offline.export({ mode: "update" }));
    await cems.join(room, cem.token);
    const update = change(trimmed, insert(0, "Trimmed. "));
    await accepted(cems.update(room, update));
    cems.doc(room).import(update);
    await assertConverged(gateway, room, [anns, bobs, cems]);
  });

  await t.test("history and blame reach back to the start", async () => {
    assert.equal((await gateway.ok("GET", `${tier}/content?at=${aged.at}`)).text, aged.text);
    const ranges = await gateway.all(`${tier}/blame`);
    assert.equal(ranges.map((range) => range.text).join(""), anns.text(room));
    const authorOf = (text: string) => ranges.find((range) => range.text.includes(text)).author;
    assert.deepEqual(["words", "few", "Trimmed"].map(authorOf), [ann.id, cem.id, cem.id]);
  });

  await t.test("a suggester types while the content changes, and a tool edits", async () => {
    const sam = await gateway.holder("suggest", doc);
    const fork = `${room}/suggestions/${sam.id}`;
    const sams = await Raw.joined(gateway, fork, sam.token);
    for (const letter of "Suggested")
      await Promise.all([sams.type(fork, letter), anns.edit(room, insert(0, "-"))].map(accepted));
    await gateway.ok("POST", `/documents/${doc}/tools/text.rewrite`, { quote: "few", text: "many" }, bob.token);
    const { version } = await gateway.ok("GET", `${tier}/suggestions/${sam.id}`);
    await gateway.ok("POST", `${tier}/suggestions/${sam.id}/accept`, { version });
    await eventually(async () => [anns, bobs].every((client) => client.text(room).endsWith("Suggested")));
    await assertConverged(gateway, room, [anns, bobs]);
    assert.match(anns.text(room), /many words/);
  });

  await t.test("comments of many peer IDs are written at once, and stay their authors'", async () => {
    const comments = `${room}/comments`;
    const comment = (author: string, body: string) => (doc: LoroDoc) => {
      const { data } = doc.getTree("comments").createNode();
      data.set("author", author);
      data.setContainer("body", new LoroText()).insert(0, body);
    };
    const first = await Raw.joined(gateway, comments, ann.token);
    await age(first, comments, 50, (doc, session) => comment(ann.id, `Note ${session}`)(doc));
    const second = await Raw.joined(gateway, comments, bob.token);
    await Promise.all(
      [first.edit(comments, comment(ann.id, "One")), second.edit(comments, comment(bob.id, "Two"))].map(accepted),
    );
    const oldest = (doc: LoroDoc) => doc.getTree("comments").roots()[0].data.get("body") as LoroText;
    await accepted(first.edit(comments, (doc) => oldest(doc).insert(0, "Old ")));
    const third = await Raw.joined(gateway, comments, (await gateway.holder("write", doc)).token);
    assert.equal((await third.edit(comments, (doc) => oldest(doc).insert(0, "Not "))).reason, "foreign-comment");
    const bodies = (await gateway.all(`${tier}/comments`)).map((thread) => thread.body);
    assert.equal(bodies.length, 52);
    assert.deepEqual(
      ["Old Note 0", "One", "Two"].filter((body) => !bodies.includes(body)),
      [],
    );
  });

  await t.test("a restart, a rollback and an erasure keep all the rest", async () => {
    await accepted(anns.type(room, " Kept"));
    const kept = anns.text(room);
    await accepted(anns.type(room, " BAD"));
    await gateway.restart();
    assert.equal(await gateway.text(room), `${kept} BAD`);
    await gateway.ok("POST", `${tier}/rollback`, { before: (await gateway.all(`${tier}/blame`)).at(-1).decisionId });
    assert.equal(await gateway.text(room), kept);

    const erasure = `/erasures/${(await gateway.ok("POST", `/users/${cem.id}/erasure`)).id}`;
    await gateway.ok("POST", `${erasure}/confirm`, { resource: "system" });
    await eventually(async () => (await gateway.ok("GET", erasure)).state === "done");
    const erased = await gateway.text(room);
    assert.deepEqual(
      [erased.length, /Trimmed|yet joined/.test(erased), /words/.test(erased)],
      [kept.length, false, true],
    );
    const typists = await Promise.all([ann, bob].map((user) => Raw.joined(gateway, room, user.token)));
    await typeAtOnce(room, typists, 10);
    await assertConverged(gateway, room, typists);
  });
});

if (onPostgres) {
  test("two people type at once in an old document, on two nodes", async (t) => {
    const [first, second] = await nodes(t, 2, { config });
    const doc = await first.doc();
    const room = `${doc}/public`;
    const [ann, bob] = await Promise.all([1, 2].map(() => first.holder("write", doc)));
    const typists = [await Raw.joined(first, room, ann.token), await Raw.joined(second, room, bob.token)];
    await age(typists[0], room, PAST_PEERS, insert(0, "x"));
    await eventually(async () => typists[1].text(room).length === PAST_PEERS);
    await typeAtOnce(room, typists, 40);
    for (const node of [first, second]) await assertConverged(node, room, typists);
  });
}
