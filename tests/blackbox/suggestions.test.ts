import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroText } from "loro-crdt";
import { MessageType, RoomErrorCode } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { attenuate, Gateway, needsSqlite, sql, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

async function setUp(t: any, config = "", fields = {}) {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc({ acl: [], ...fields });
  const [sam, writer, reader] = await Promise.all(
    ["suggest", "write", "read"].map((mode) => gateway.holder(mode, doc)),
  );
  const [content, fork] = [`${doc}/public`, `${doc}/public/suggestions/${sam.id}`];
  const editor = await Raw.joined(gateway, content, writer.token);
  await editor.type(content, "One. Two. Three.");
  const [list, path] = [`${tierPath(content)}/suggestions`, `${tierPath(content)}/suggestions/${sam.id}`];
  const review = () => gateway.ok("GET", path, undefined, writer.token);
  const waiting = async (token = writer.token) =>
    (await gateway.ok("GET", list, undefined, token)).items.map((item) => item.author);
  return { gateway, doc, sam, writer, reader, content, fork, editor, path, review, waiting };
}

for (const id of ["doc:stored", "eph:relayed"]) {
  test(`a fork of ${id} follows its tier, and exactly the reviewed version is merged`, needsSqlite, async (t) => {
    const { gateway, sam, writer, content, fork, editor, path, review, waiting } = await setUp(
      t,
      "compact_after_bytes = 1",
      { id },
    );
    const suggester = await stock(gateway, fork, sam.token);
    suggester.type(" Four.");
    await eventually(async () => (await waiting()).length);
    await editor.edit(content, (doc) => doc.getText("text").insert(0, "Zero. "));
    await suggester.reaches("Zero. One. Two. Three. Four.");
    const first = await review();
    assert.deepEqual(
      [first.changes[0].path, first.changes[0].edits, first.stranded],
      [["text"], [{ at: 22, delete: "", insert: " Four." }], []],
    );
    assert.equal(await gateway.text(content), "Zero. One. Two. Three.");

    suggester.type(" Sneaked.");
    await eventually(async () => (await review()).version !== first.version);
    assert.equal(
      await gateway.outcome(writer.token, "POST", `${path}/accept`, { version: first.version }),
      "409 conflict",
    );
    const { version } = await review();
    await editor.edit(content, (doc) => doc.getText("text").delete(0, 6));
    assert.equal(await gateway.outcome(sam.token, "POST", `${path}/accept`, { version }), "403 no-permit");
    const accepted = await gateway.call(writer.token, "POST", `${path}/accept`, { version });
    const [row] = gateway.rows(`r.id = ${accepted.headers.get("tiergate-decision-id")}`);
    assert.deepEqual([row.subject, row.action, row.resource, row.op_count], [writer.id, "suggestion:accept", fork, 15]);
    const notice = await editor.next("attribution");
    await editor.settle();
    assert.deepEqual(
      [notice.subject, notice.suggester, editor.text(content)],
      [writer.id, sam.id, "One. Two. Three. Four. Sneaked."],
    );
    assert.equal((await gateway.ok("GET", `${tierPath(content)}/authors`))[suggester.doc.peerIdStr], sam.id);
    assert.deepEqual(
      [await waiting(), await gateway.outcome(writer.token, "POST", `${path}/accept`, { version })],
      [[], "404 not-found"],
    );

    suggester.type(" More.");
    await eventually(async () => (await waiting()).length);
    if (id.startsWith("doc:")) {
      await eventually(() => sql(gateway.dataDir, "SELECT 1 FROM updates").length === 0);
      await gateway.restart();
    }
    assert.deepEqual(
      (await review()).changes[0].edits.map((edit) => edit.insert),
      [" More."],
    );
  });
}

test("a fork's ops reach the tier in no other way, and a rejected one never returns", async (t) => {
  const { gateway, doc, sam, writer, reader, content, fork, path, waiting } = await setUp(t);
  const [suggester, other] = [await Raw.joined(gateway, fork, sam.token), await gateway.holder("suggest", doc)];
  await suggester.type(fork, " Mine.");
  const all = suggester.doc(fork).export({ mode: "update" });
  const send = async (room: string, token: string) =>
    (await (await Raw.joined(gateway, room, token)).update(room, all)).reason;
  assert.deepEqual(
    [await send(content, sam.token), await send(content, writer.token)],
    ["mode-suggest", "foreign-peer"],
  );
  assert.equal(await send(`${content}/suggestions/${other.id}`, other.token), "foreign-peer");
  assert.equal(
    (await (await Raw.joined(gateway, fork, gateway.operator)).type(fork, "x")).reason,
    "foreign-suggestion",
  );
  for (const { token } of [reader, other]) {
    assert.equal((await (await Raw.connect(gateway)).join(fork, token)).type, MessageType.JoinError);
    assert.deepEqual([await waiting(token), await gateway.outcome(token, "GET", path)], [[], "403 no-permit"]);
  }
  await gateway.grant(sam.id, "write", doc);
  await gateway.restart();
  assert.equal(await send(content, sam.token), "foreign-peer");

  const again = await Raw.joined(gateway, fork, sam.token);
  assert.equal(await gateway.outcome(writer.token, "POST", `${path}/reject`, { version: "other" }), "409 conflict");
  await gateway.ok("POST", `${path}/reject`, {}, writer.token);
  assert.deepEqual(
    [(await again.next("suggestion-rejected")).room, (await again.next(MessageType.RoomError)).code],
    [fork, RoomErrorCode.Evicted],
  );
  assert.equal((await again.type(fork, "late")).reason, "not-joined");
  for (const restart of [false, true]) {
    if (restart) await gateway.restart();
    assert.deepEqual(
      [await send(fork, sam.token), await send(content, sam.token), await waiting()],
      ["foreign-peer", "foreign-peer", []],
    );
  }
  const fresh = await Raw.joined(gateway, fork, sam.token);
  assert.deepEqual([fresh.text(fork), (await fresh.type(fork, "!")).status], ["One. Two. Three.", 0]);
});

test("reading a fork takes read on its tier, whatever policy gives leave", async (t) => {
  const { gateway, reader, sam, fork } = await setUp(t);
  await (await Raw.joined(gateway, fork, sam.token)).type(fork, " Mine.");
  await gateway.activate((files) => ({
    ...files,
    "x.cedar": '@id("x") permit(principal, action == Action::"suggestion:read", resource);',
  }));
  const watcher = await Raw.joined(gateway, fork, reader.token);
  assert.equal(watcher.text(fork), "One. Two. Three. Mine.");
  assert.equal(
    (await (await Raw.connect(gateway)).join(fork, (await gateway.user()).token)).type,
    MessageType.JoinError,
  );
  await gateway.ok("DELETE", `/grants/${reader.grant}`);
  assert.equal((await watcher.next("revoked")).room, fork);
});

test("edits whose target is gone are flagged", async (t) => {
  const { gateway, sam, writer, content, fork, editor, path, review } = await setUp(t);
  await editor.edit(content, (doc) =>
    doc.getTree("blocks").createNode().data.setContainer("text", new LoroText()).insert(0, "Block"),
  );
  const suggester = await Raw.joined(gateway, fork, sam.token);
  const [block] = editor.doc(content).getTree("blocks").roots();
  await suggester.edit(fork, (doc) => {
    doc.getText("text").insert(15, " or so");
    doc.getText("text").insert(7, "-inside-");
    doc.getText("text").splice(0, 3, "Uno");
    (doc.getTree("blocks").roots()[0].data.get("text") as any).insert(0, "Big ");
    doc.getMap("meta").set("title", "New");
  });
  assert.deepEqual((await review()).stranded, []);
  await editor.edit(content, (doc) => {
    doc.getText("text").delete(0, 10);
    doc.getTree("blocks").delete(block.id);
  });
  const { version, changes } = await review();
  assert.deepEqual(changes.find((change) => change.path[0] === "meta").after, { title: "New" });
  const { stranded } = await gateway.ok("POST", `${path}/accept`, { version }, writer.token);
  assert.deepEqual(stranded.map(({ edit }) => edit?.insert ?? "a container").sort(), [
    "-inside-",
    "Uno",
    "a container",
  ]);
});

test("two users' agents of one name have two forks", async (t) => {
  const { gateway, sam, writer, content, waiting } = await setUp(t);
  const room = `${content}/suggestions/agent:helper`;
  for (const { id, token } of [sam, writer]) {
    const agent = await Raw.joined(gateway, room, attenuate(token, "--agent", "helper"));
    assert.equal(agent.text(room), "One. Two. Three.");
    const own = await Raw.joined(gateway, `${room}@${id}`, token);
    assert.equal((await agent.type(room, id)).status, 0);
    await own.settle();
    assert.equal(own.text(`${room}@${id}`), `One. Two. Three.${id}`);
  }
  assert.deepEqual([(await waiting()).length, await waiting(sam.token)], [2, [`agent:helper@${sam.id}`]]);
});

test("each crafted update gets its own reason, and changes nothing", needsSqlite, async (t) => {
  const { gateway, doc, sam, writer, content, editor } = await setUp(t);
  const [commenter, internal] = [await gateway.holder("comment", doc), `${doc}/internal`];
  const other = await Raw.joined(gateway, internal, gateway.operator);
  await other.type(internal, "secret");
  const from = async (token: string, room: string, change: (doc: LoroDoc) => unknown) =>
    (await Raw.joined(gateway, room, token)).edit(room, change);
  const insert = (doc: LoroDoc, text = "x") => doc.getText("text").insert(0, text);
  const cases: Record<string, [string, () => Promise<any>]> = {
    "another's peer ID": [
      "foreign-peer",
      () => from(gateway.operator, content, (doc) => [doc.setPeerId(editor.doc(content).peerId), insert(doc)]),
    ],
    "a forged origin": [
      "forged-origin",
      () =>
        from(writer.token, content, (doc) => [insert(doc), doc.commit({ message: 'tiergate:{"subject":"user:x"}' })]),
    ],
    "a tier that may not be read": [
      "subdoc-forbidden",
      () => editor.update(internal, editor.doc(content).export({ mode: "update" })),
    ],
    "a container outside the room's schema": [
      "mode-comment",
      () => from(writer.token, `${content}/comments`, (doc) => doc.getList("x").push(1)),
    ],
    "a mark from one tier into another": [
      "missing-dependencies",
      () => {
        const both = new LoroDoc();
        both.importBatch([editor.doc(content), other.doc(internal)].map((each) => each.export({ mode: "update" })));
        const from = both.oplogVersion();
        both.getText("text").mark({ start: 0, end: both.getText("text").length }, "bold", true);
        return Raw.joined(gateway, content, writer.token).then((raw) =>
          raw.update(content, both.export({ mode: "update", from })),
        );
      },
    ],
    "a commenter outside the comments": ["mode-comment", () => from(commenter.token, content, insert)],
    "a suggester outside the fork": ["mode-suggest", () => from(sam.token, content, insert)],
    "bytes over the cap": ["too-large", () => editor.edit(content, (doc) => insert(doc, "x".repeat(70_000)))],
    "a rate over the cap": [
      "rate-limit",
      async () => {
        const [raw, known] = [
          await Raw.joined(gateway, internal, (await gateway.holder("write", doc, { tier: "*" })).token),
          other.doc(internal).export({ mode: "update" }),
        ];
        return (await Promise.all(Array.from({ length: 400 }, () => raw.update(internal, known)))).find(
          (answer) => answer.status,
        );
      },
    ],
  };
  for (const [name, [reason, send]] of Object.entries(cases)) {
    const answer = await send();
    assert.deepEqual(
      [answer.reason, gateway.rows(`r.id = ${answer.decisionId} AND reason IS NOT NULL`).length],
      [reason, 1],
      name,
    );
  }
  assert.deepEqual([await gateway.text(content), await gateway.text(internal)], ["One. Two. Three.", "secret"]);
});

test("a review shows what new blocks and texts hold, and is void once an edit that it hid comes back", async (t) => {
  const { gateway, sam, content, fork, editor, path, review } = await setUp(t);
  await editor.edit(content, (doc) => doc.getTree("blocks").createNode().createNode().data.set("amount", 1));
  const suggester = await Raw.joined(gateway, fork, sam.token);
  const child = editor.doc(content).getTree("blocks").roots()[0].children()[0].id;
  await suggester.edit(fork, (doc) => {
    const node = doc.getTree("blocks").createNode();
    const title = node.data.setContainer("title", new LoroText());
    title.insert(0, "New words");
    title.mark({ start: 0, end: 3 }, "link", "https://example.com/new");
    doc.getTree("blocks").getNodeByID(child).data.set("amount", 9999);
    doc.getTree("blocks").delete(child);
  });
  const reviewed = await review();
  assert.match(JSON.stringify(reviewed.changes), /(?=.*"title":"New words")(?=.*example\.com\/new)/);
  await editor.type(content, "x".repeat(100));
  await editor.edit(content, (doc) => doc.getTree("blocks").move(child, undefined));
  assert.equal(
    await gateway.outcome(gateway.operator, "POST", `${path}/accept`, { version: reviewed.version }),
    "409 conflict",
  );
  assert.match(JSON.stringify((await review()).changes), /9999/);
  assert.equal((await suggester.edit(fork, (doc) => doc.getMap("text").set("a", 1))).reason, "invalid-update");
});
