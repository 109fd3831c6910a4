// What a run has changed: what is counted, and that a budget on it is exact.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroMap, LoroText } from "loro-crdt";
import { binaryFile, textFile } from "./support/content.ts";
import { decisionOf, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import {
  attenuate,
  bundle,
  Gateway,
  NO_RATE_LIMIT,
  needsSqlite,
  onPostgres,
  sql,
  tierPath,
} from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { AGENTS_UNHURRIED, budgetOf, delegate } from "./support/runs.ts";

const addBlock = (text: string) => (content: LoroDoc) =>
  content.getTree("blocks").createNode().data.setContainer("text", new LoroText()).insert(0, text);

test("what a run has changed", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT + AGENTS_UNHURRIED });
  const ann = await gateway.user();
  const asAnn = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, ann.token);

  /** A new document of Ann's, and a new run. */
  async function start() {
    const doc: string = (await asAnn("POST", "/documents", { type: "t" })).id;
    const agent = delegate(gateway, ann.token);
    const room = `${doc}/public`;
    const use = (tool: string, body: object) => agent.call("POST", `/documents/${doc}/tools/${tool}`, body);
    let before = { inserted: 0, deleted: 0, calls: 0 };
    /** What the run's totals have grown by since this was last asked. */
    const growth = async () => {
      const now = (await agent.run()).changed;
      const grown = [now.inserted - before.inserted, now.deleted - before.deleted, now.calls - before.calls];
      before = now;
      return grown;
    };
    return { doc, agent, room, tier: tierPath(room), use, growth };
  }

  await t.test("each way to edit counts, and a call that changes nothing does not", async () => {
    const { doc, agent, room, tier, use, growth } = await start();
    const socket = await Raw.joined(gateway, room, agent.token);
    const comment = (await asAnn("POST", `${tier}/comments`, { body: "By Ann." })).id;
    await asAnn("POST", `/documents/${doc}/tools/text.insert`, { text: "One 🚀 two." });
    assert.deepEqual(await growth(), [0, 0, 0]);

    await socket.settle();
    let edit = "";
    const ways: [string, () => Promise<any>, number[]][] = [
      ["a frame", () => socket.type(room, " Três."), [6, 0, 1]],
      ["the same ops again", () => socket.update(room, socket.doc(room).export({ mode: "update" })), [0, 0, 0]],
      ["a tool", async () => (edit = decisionOf(await use("text.rewrite", { quote: "🚀", text: "and" }))), [3, 1, 1]],
      ["a revert", () => agent.call("POST", `${tier}/revert`, { edit }), [1, 3, 1]],
      ["a dry run", () => agent.call("POST", `${tier}/restore`, { at: edit, dryRun: true }), [0, 0, 0]],
      ["a restore", () => agent.call("POST", `${tier}/restore`, { at: edit }), [3, 1, 1]],
      ["a failed tool", () => use("text.rewrite", { quote: "absent", text: "x" }), [0, 0, 0]],
      ["a denied tool", () => use("text.insert", { tier: "confidential", text: "x" }), [0, 0, 0]],
      ["an update", () => agent.call("POST", `${tier}/updates`, binaryFile(append(new LoroDoc(), "abc"))), [3, 0, 1]],
      ["a comment", () => use("comment.add", { body: "Hello", quote: "two" }), [5, 0, 1]],
      ["a reply", () => agent.call("POST", `${tier}/comments/${comment}/replies`, { body: "Yes" }), [3, 0, 1]],
      ["a suggestion", () => use("suggestion.propose", { quote: "One", text: "Zwölf" }), [5, 3, 1]],
      ["a PUT", () => agent.call("PUT", `${tierPath(`${doc}/internal`)}/content`, textFile("Fresh")), [5, 0, 1]],
      [
        "a narrowed and renamed token",
        () => {
          const narrowed = attenuate(agent.token, "--doc", doc);
          return gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "!" }, narrowed);
        },
        [1, 0, 1],
      ],
    ];
    for (const [name, way, expected] of ways) {
      await way();
      assert.deepEqual(await growth(), expected, name);
    }
    const [listed] = await gateway.all(`/runs?agent=${(await agent.run()).agent.slice("agent:".length)}`, ann.token);
    assert.deepEqual(listed.changed, { inserted: 35, deleted: 8, documents: [doc], calls: 10 });
  });

  await t.test("text counts wherever it is kept, and however it goes", async () => {
    const { agent, room, growth } = await start();
    const person = await Raw.joined(gateway, room, ann.token);
    await person.edit(room, (content) => {
      addBlock("a".repeat(100))(content);
      content.getTree("blocks").roots()[0].createNode().data.set("note", "b".repeat(20));
      content.getList("rows").insertContainer(0, new LoroMap()).setContainer("cell", new LoroText()).insert(0, "cell");
      content.getMap("settings").set("motto", "c".repeat(30));
      content.getText("text").insert(0, "Link");
    });
    const socket = await Raw.joined(gateway, room, agent.token);
    const block = socket.doc(room).getTree("blocks").roots()[0].id;
    const address = `https://example.com/${"d".repeat(80)}`;
    const edits: [string, (content: LoroDoc) => unknown, number[]][] = [
      ["a block with its child", (content) => content.getTree("blocks").delete(block), [0, 120]],
      ["an item of a list", (content) => content.getList("rows").delete(0, 1), [0, 4]],
      ["a value that is overwritten", (content) => content.getMap("settings").set("motto", "new"), [3, 30]],
      ["a long value", (content) => content.getMap("settings").set("motto", "e".repeat(5000)), [5000, 3]],
      ["a nested value", (content) => content.getList("rows").push({ a: ["xx", { b: "yyy" }] }), [5, 0]],
      ["a key that is a sentence", (content) => content.getMap("settings").set("Say this now", true), [12, 0]],
      ["a block's kind", (content) => content.getTree("blocks").createNode().data.set("kind", "heading"), [0, 0]],
      ["a mark", (content) => content.getText("text").mark({ start: 0, end: 4 }, "bold", true), [0, 0]],
      ["a link", (content) => content.getText("text").mark({ start: 0, end: 4 }, "link", address), [100, 0]],
      [
        "a commit message",
        (content) => {
          content.getMap("settings").set("seen", true);
          content.commit({ message: "m".repeat(500) });
        },
        [500, 0],
      ],
      ["a new root's name", (content) => content.getMap("Say this too").set("on", true), [12, 0]],
      ["a root that has its name already", (content) => content.getMap("Say this too").set("off", true), [0, 0]],
    ];
    for (const [name, change, expected] of edits) {
      assert.equal((await socket.edit(room, change)).status, 0, name);
      assert.deepEqual(await growth(), [...expected, 1], name);
    }

    const comments = `${room}/comments`;
    await socket.join(comments, agent.token);
    const author = `${(await agent.run()).agent}@${ann.id}`;
    await socket.edit(comments, (content) => {
      const { data } = content.getTree("comments").createNode();
      data.set("author", author);
      data.set("body", "A plain string");
    });
    assert.deepEqual(await growth(), [14, 0, 1]);
    await socket.edit(comments, (content) =>
      content.getTree("comments").delete(content.getTree("comments").roots()[0].id),
    );
    assert.deepEqual(await growth(), [0, 14, 1]);
  });

  await t.test("impact cannot tell where the changes were not recorded", async () => {
    const { agent, use } = await start();
    await use("text.insert", { text: "Before any budget." });
    const { agent: subject } = await agent.run();
    const rules = forbid("few-calls", onAction("write"), "principal is Agent && principal.run.changed.calls >= 1");
    const { groups } = JSON.parse(gateway.policy(["impact", bundle({ "rules.cedar": rules }), "--json"]).stdout);
    const changes = groups.filter((group) => group.subject === subject).map((group) => group.change);
    assert.deepEqual(changes, ["undetermined"]);
  });

  await t.test("a budget binds a run that began before it, and outlasts a restart", async () => {
    const { agent, use, growth } = await start();
    await use("text.insert", { text: "x".repeat(60) });
    await withRules(gateway, budgetOf(100));
    await gateway.restart();
    assert.equal((await use("text.insert", { text: "x".repeat(41) })).status, 403);
    assert.equal((await use("text.insert", { text: "x".repeat(40) })).status, 200);
    assert.equal((await use("text.insert", { text: "x" })).status, 403);
    assert.deepEqual(await growth(), [100, 0, 2]);
    const [, last] = (await gateway.all(`/runs/${(await agent.run()).id}/timeline`)).flatMap(({ edits }) => edits);
    assert.equal((await factsOf(gateway, last.decisionId, "principal.run.changed")).inserted, 60);
  });

  const withSqlite = onPostgres ? async () => {} : t.test.bind(t);
  await withSqlite("an edit whose commit fails costs nothing", needsSqlite, async () => {
    const { use, growth } = await start();
    const insert = async (length: number) => (await use("text.insert", { text: "x".repeat(length) })).status;
    assert.equal(await insert(10), 200);
    sql(gateway.dataDir, "CREATE TRIGGER broken BEFORE INSERT ON updates BEGIN SELECT RAISE(FAIL, 'broken'); END");
    assert.equal(await insert(90), 503);
    sql(gateway.dataDir, "DROP TRIGGER broken");
    assert.deepEqual([await insert(90), await growth()], [200, [100, 0, 2]]);
  });

  await t.test("parallel and pipelined edits together never exceed it", async () => {
    const agent = delegate(gateway, ann.token);
    const places = await Promise.all(Array.from({ length: 6 }, start));
    const sockets = await Promise.all(places.slice(0, 3).map(({ room }) => Raw.joined(gateway, room, agent.token)));
    const frames = sockets.flatMap((socket, at) =>
      Array.from({ length: 8 }, () => socket.type(places[at].room, "12345")),
    );
    const calls = [...places, ...places, ...places].map(({ doc }) =>
      agent.call("POST", `/documents/${doc}/tools/text.insert`, { text: "12345" }),
    );
    const accepted = (await Promise.all(frames)).filter(({ status }) => status === 0).length;
    const statuses = (await Promise.all(calls)).map(({ status }) => status);
    assert.deepEqual(
      statuses.filter((status) => status !== 200 && status !== 403),
      [],
    );
    assert.equal(accepted + statuses.filter((status) => status === 200).length, 20);
    const texts = await Promise.all(places.map(({ room }) => gateway.text(room)));
    assert.deepEqual([texts.join("").length, (await agent.run()).changed.inserted], [100, 100]);
  });

  await t.test("both edits of a confirmed move count, and count together against it", async () => {
    for (const [length, allowed] of [
      [51, false],
      [50, true],
    ] as const) {
      const { agent, room, use, growth } = await start();
      const person = await Raw.joined(gateway, room, ann.token);
      await person.edit(room, addBlock("m".repeat(length)));
      const block = person.doc(room).getTree("blocks").roots()[0].id;
      const held = await use("block.move", { block, toTier: "internal" });
      assert.equal(held.status, allowed ? 202 : 403, held.text);
      assert.deepEqual(await growth(), [0, 0, 0]);
      if (!allowed) continue;
      await asAnn("POST", `/intents/${held.body.intent.id}/confirm`);
      assert.deepEqual(await growth(), [50, 50, 1]);
      const calls = await gateway.all(`/runs/${(await agent.run()).id}/timeline`, ann.token);
      assert.deepEqual(
        calls.map(({ tool, intent, edits }) => [tool, intent, edits.length]),
        [
          ["block.move", held.body.intent.id, 0],
          ["block.move", null, 2],
        ],
      );
    }
  });

  await t.test("only a decision that needs the changes rests on them", async () => {
    const { agent, room, tier } = await start();
    const socket = await Raw.joined(gateway, room, agent.token);
    for (const key of "abcde") await socket.type(room, key);
    const read = await agent.call("GET", `${tier}/content`);
    assert.doesNotMatch(JSON.stringify(await factsOf(gateway, decisionOf(read), "principal")), /changed/);
    const { id } = await agent.run();
    const operations = (await gateway.all(`/runs/${id}/timeline`, ann.token)).map((call) => call.operation);
    const whileTyping = operations.slice(operations.indexOf("update"), -1);
    assert.deepEqual(whileTyping, Array(5).fill("update"));

    const condition = "principal is Agent && principal.run has changed && principal.run.changed.calls >= 6";
    await withRules(gateway, forbid("then-no-more-reading", onAction("read"), condition));
    assert.equal((await agent.call("GET", `${tier}/content`)).status, 200);
    await gateway.ok("POST", `/documents/${room.split("/")[0]}/tools/text.insert`, { text: "f" }, agent.token);
    assert.equal((await agent.call("GET", `${tier}/content`)).status, 404);
    await (await Raw.joined(gateway, room, ann.token)).type(room, " Later.");
    await socket.settle();
    assert.doesNotMatch(socket.text(room), /Later/);
  });
});
