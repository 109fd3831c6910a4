// The gateway's own edits, held against Tiptap's real schemas and loro-prosemirror.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { getSchema, Mark, Node } from "@tiptap/core";
import StarterKit from "@tiptap/starter-kit";
import { LoroMap } from "loro-crdt";
import { Gateway, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { richTier } from "./support/rich-text.ts";
import { accepted, edit, gfm, node, paragraph, positionOf, starterKit, text } from "./support/tiptap.ts";

const CONFIG = `sweep_seconds = 1
[tools]
"block.delete".needs_confirmation = false
"block.move".needs_confirmation = false
[schemas."test/page"]
extends = "tiptap/starter-kit"
nodes.callout = { group = "block", content = "paragraph+", attributes.tone.one_of = ["info", "warning"] }
nodes.mention = { group = "inline", attributes.label = { type = "string", required = true } }
marks.highlight = {}`;

const page = getSchema([
  StarterKit,
  Node.create({ name: "callout", group: "block", content: "paragraph+", addAttributes: () => ({ tone: {} }) }),
  Node.create({ name: "mention", group: "inline", inline: true, addAttributes: () => ({ label: {} }) }),
  Mark.create({ name: "highlight" }),
]);

const EVERYTHING = `# Plan

Some **bold**, *italic*, ~~old~~ and \`code\`, with [a link](https://example.com "Title") and ![a map](map.png).\\
A second line 🚀

> - one
>   1. two

- [x] done
- [ ] open

| Step | Owner |
| :--- | --- |
| Draft |  |

\`\`\`rust
fn main() {}
\`\`\`

---
`;

const item = (...content) => node("listItem", {}, ...content);

test("the built-in schemas say what Tiptap's own do", () => {
  const read = (name: string) => JSON.parse(readFileSync(`sync-core/src/shapes/schema/${name}.json`, "utf8"));
  const rules = (declared) =>
    Object.entries<any>(declared).map(([name, { content, group, marks, excludes, attributes, attrs }]) => {
      const defaults = Object.entries<any>(attributes ?? attrs ?? {}).map(([key, rule]) => [key, rule.default ?? null]);
      return [name, { content, group, marks, excludes, defaults: Object.fromEntries(defaults) }];
    });
  const same = (ours, theirs) =>
    assert.deepEqual(Object.fromEntries(rules(ours)), Object.fromEntries(rules(theirs.remove("text").toObject())));
  const kit = read("starter-kit");
  same(kit.nodes, starterKit.spec.nodes);
  same(kit.marks, starterKit.spec.marks);
  same({ ...kit.nodes, ...read("gfm").nodes }, gfm.spec.nodes);
});

test("server-side edits of rich text", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });

  await t.test("Markdown makes a document that Tiptap opens without writing, with or without a schema", async () => {
    for (const type of ["tiptap/gfm", "test/untyped"]) {
      const tier = await richTier(gateway, type);
      assert.deepEqual((await tier.put(EVERYTHING)).notes, []);
      const kinds = accepted(tier.doc).content.content.map((block) => block.type.name);
      assert.equal(kinds.join(), "heading,paragraph,blockquote,taskList,table,codeBlock,horizontalRule");
      assert.equal((await tier.put(await tier.get())).changed, false);
      assert.equal((await tier.put(await tier.get("text"), "plain")).changed, false);
    }
  });

  await t.test("a snapshot copies a document that the gateway has edited, as the sender's work", async () => {
    const original = await richTier(gateway, "tiptap/gfm");
    const copy = await richTier(gateway, "tiptap/gfm");
    await original.put(EVERYTHING);
    const sender = await gateway.holder("write", copy.id);
    const send = (method: string, room: string, route: string, token: string, body?: ArrayBuffer) =>
      fetch(`http://${gateway.address}/api/v1${tierPath(room)}/${route}`, {
        method,
        headers: { authorization: `Bearer ${token}` },
        body,
      });
    const snapshot = async () => (await send("GET", original.room, "snapshot", gateway.operator)).arrayBuffer();
    const post = async () => (await send("POST", copy.room, "updates", sender.token, await snapshot())).status;
    assert.deepEqual([await post(), await post()], [200, 200]);
    assert.equal(await copy.get(), await original.get());
    await copy.socket.settle();
    const messages = [...copy.doc.getAllChanges().values()].flat().map((change) => change.message);
    assert.deepEqual(new Set(messages), new Set([undefined]));
    await original.put("Later");
    assert.equal(await post(), 403);
  });

  await t.test("what the schema cannot hold is refused, and what is adjusted is reported", async () => {
    const tier = await richTier(gateway, "tiptap/starter-kit", [paragraph("Kept")], starterKit);
    for (const [markdown, named] of [
      ["| a |\n|-|", "table"],
      ["- [ ] a", "taskList"],
      ["![a](b.png)", "image"],
    ]) {
      const { status, body } = await tier.send(markdown);
      assert.deepEqual([status, body.message], [409, `the schema of this document's type has no "${named}" node`]);
    }
    assert.equal(tier.shown(), 'doc(paragraph("Kept"))');
    assert.match((await tier.put("[`code`](https://example.com)")).notes.join(), /both "link" and "code"/);
    assert.equal(tier.shown(), 'doc(paragraph(link("code")))');
  });

  await t.test("cursors, comments and concurrent typing survive a PUT", async () => {
    const tier = await richTier(gateway, "tiptap/gfm");
    await tier.put("The plan is late.\n\nWe ship in March.\n\n- first\n- second");
    await gateway.ok("POST", `${tierPath(tier.room)}/comments`, { body: "Sure?", range: { quote: "ship" } });
    const line = tier.doc.getByPath("doc/children/0/children/0") as any;
    const cursor = line.getCursor("The pl".length);
    const typist = await Raw.joined(gateway, tier.room, gateway.operator);
    const offline = typist.doc(tier.room).fork();
    edit(offline, (tr) => tr.insertText("early ", positionOf(tr.doc, "March")));
    edit(offline, (tr) => tr.insertText("!", positionOf(tr.doc, "second") + "second".length));

    const before = tier.doc.oplogVersion();
    await tier.put("New.\n\n## The **plan** is on time.\n\nNow we ship in March.\n\n1. first\n2. middle\n3. second");
    const ops = tier.doc
      .exportJsonUpdates(before)
      .changes.flatMap((change) => change.ops.map((op) => op.content as any));
    const deleted = ops.filter((op) => op.type === "delete").reduce((sum, op) => sum + Math.abs(op.len), 0);
    assert.equal(deleted, "lat".length + "W".length);

    assert.equal((await typist.update(tier.room, offline.export({ mode: "update" }))).status, 0);
    const merged =
      "New.\n\n## The **plan** is on time.\n\nNow we ship in early March.\n\n1. first\n2. middle\n3. second!\n";
    assert.equal(await tier.get(), merged);
    assert.equal(tier.doc.getCursorPos(cursor).offset, "The pl".length);
    assert.equal((await gateway.all(`${tierPath(tier.room)}/comments`))[0].range.quote, "ship");
    assert.match(tier.shown(), /^doc\(paragraph\("New."\), heading\("The ", bold\("plan"\)/);
  });

  await t.test("a joined paragraph is not mistaken for a new one before it", async () => {
    const tier = await richTier(gateway, "tiptap/gfm");
    await tier.put("Alpha beta gamma delta.\n\nSecond line here.");
    const offline = tier.doc.fork();
    edit(offline, (tr) => tr.insertText("typed ", positionOf(tr.doc, "beta")));
    await tier.put("Zero.\n\nAlpha beta gamma delta. Second line here.");
    await tier.socket.update(tier.room, offline.export({ mode: "update" }));
    assert.equal(await tier.get(), "Zero.\n\nAlpha typed beta gamma delta. Second line here.\n");
  });

  await t.test("a second root must be named until it is emptied", async () => {
    const tier = await richTier(gateway, "tiptap/gfm", [paragraph("Body")]);
    const path = `/api/v1${tierPath(tier.room)}/content?root=dco`;
    const putSecond = (body: string) =>
      gateway.send(gateway.operator, "PUT", path, body, { "content-type": "text/markdown" });
    await putSecond("Typo");
    assert.match((await tier.send("New")).body.message, /choose one of "dco", "doc"/);
    await putSecond("");
    await tier.put("New");
    assert.equal(await tier.get("text"), "New");
  });

  await t.test("what Markdown or plain text cannot say stays in the document", async () => {
    const blocks = [
      paragraph("Ask ", node("mention", { label: "Ann" }), " about ", text("the old date", "underline"), ". "),
      paragraph(),
      node("callout", { tone: "warning" }, paragraph(text("Late", "highlight")), paragraph("Very late")),
      node("bulletList", {}, item(paragraph(text("one", "bold")))),
    ];
    const tier = await richTier(gateway, "test/page", blocks, page);
    await tier.put((await tier.get()).replace("Ask", "Tell").replace("old", "new").replace("Very late", "Soon"));
    const start = 'doc(paragraph("Tell ", mention, " about ", underline("the new date"), ". "), paragraph, ';
    const callout = 'callout(paragraph(highlight("Late")), paragraph("Soon"))';
    assert.equal(tier.shown(), `${start}${callout}, bulletList(listItem(paragraph(bold("one")))))`);

    await tier.put((await tier.get("text")).replace("one", "only"), "plain");
    assert.equal(tier.shown(), `${start}${callout}, bulletList(listItem(paragraph(bold("only")))))`);
    const refused = await tier.send((await tier.get()).replace("Soon", "# Soon"));
    assert.deepEqual([refused.status, /content of "callout"/.test(refused.body.message)], [409, true]);
  });

  await t.test("a mark that the editor would not accept is refused, with or without a schema", async () => {
    for (const type of ["tiptap/starter-kit", "test/untyped"]) {
      const blocks = [paragraph("plain ", text("inline", "code")), node("codeBlock", {}, "let x")];
      const tier = await richTier(gateway, type, blocks, starterKit);
      for (const [quote, mark, cause] of [
        ["let x", "bold", /"codeBlock" cannot have the mark "bold"/],
        ["inline", "bold", /"code" and "bold" cannot be on the same text/],
        ["plain", "blink", /mark "blink"/],
        ["plain", "link", /`href` is missing/],
      ] as const) {
        const { status, body } = await tier.use("format.toggle", { quote, mark });
        assert.equal(status, 409);
        assert.match(body.message, cause);
      }
      assert.equal((await tier.use("format.toggle", { quote: "plain", mark: "italic" })).status, 200);
      assert.equal(tier.shown(), 'doc(paragraph(italic("plain"), " ", code("inline")), codeBlock("let x"))');
    }
  });

  await t.test("tools append, delete and move ProseMirror's blocks", async () => {
    const tier = await richTier(gateway, "tiptap/gfm");
    const blockOf = async (query: string) => (await tier.use("tier.search", { query })).body.result.matches[0].block;
    await tier.use("text.insert", { text: "First\n\nSecond" });
    assert.equal(tier.shown(), 'doc(paragraph("First"), paragraph("Second"))');
    await tier.put("First\n\n- only item\n\nA **secret**");
    assert.equal((await tier.use("block.delete", { block: await blockOf("only") })).status, 200);
    const moved = await tier.use("block.move", { block: await blockOf("secret"), toTier: "internal" });
    assert.match(moved.body.result.block, /^cid:.*:Map$/);
    await tier.use("block.delete", { block: await blockOf("First") });
    assert.equal(tier.shown(), "doc(paragraph)");

    await tier.use("text.insert", { text: "Last" });
    await gateway.ok("POST", `/documents/${tier.id}/tiers/internal/remove`, { into: "public" });
    await tier.socket.settle();
    assert.equal(tier.shown(), 'doc(paragraph("Last"), paragraph("A ", bold("secret")))');
  });

  await t.test("a suggestion that does not fit the schema cannot be accepted", async () => {
    const tier = await richTier(gateway, "tiptap/starter-kit", [paragraph("text")]);
    const suggester = await gateway.holder("suggest", tier.id);
    const fork = `${tier.room}/suggestions/${suggester.id}`;
    const socket = await Raw.joined(gateway, fork, suggester.token);
    const accept = async (change) => {
      assert.equal((await socket.edit(fork, (doc) => edit(doc, change))).status, 0);
      const path = `${tierPath(tier.room)}/suggestions/${suggester.id}`;
      const { version } = await gateway.ok("GET", path);
      return gateway.call(gateway.operator, "POST", `${path}/accept`, { version });
    };
    const refused = await accept((tr) => tr.insert(1, gfm.node("image", { src: "a.png" })));
    assert.deepEqual([refused.status, /"image" is unknown/.test(refused.body.message)], [409, true]);
    assert.equal((await accept((tr) => tr.insertText("A ", 1, 2))).status, 200);
    assert.equal(await tier.get(), "A text\n");
  });

  await t.test("the sweep finds what a client wrote against the schema, and other edits go on", async () => {
    const tier = await richTier(gateway, "tiptap/starter-kit", [node("codeBlock", {}, "code"), paragraph("text")]);
    const blocks = tier.doc.getByPath("doc/children") as any;
    await tier.socket.edit(tier.room, (doc) => {
      (doc.getByPath("doc/children/0/children/0") as any).mark({ start: 0, end: 2 }, "bold", {});
      blocks.pushContainer(new LoroMap()).set("nodeName", "video");
    });
    const [code, , video] = blocks.toArray().map((block) => block.id);
    assert.deepEqual((await tier.socket.next("integrity-quarantine")).nodes, [code, video]);
    assert.equal((await tier.use("text.rewrite", { quote: "text", text: "words" })).status, 200);
    await gateway.ok("POST", `${tierPath(tier.room)}/repairs`, { node: code, unmark: ["bold"] });
    await gateway.ok("POST", `${tierPath(tier.room)}/repairs`, { node: video, delete: true });
    await tier.socket.settle();
    assert.equal(tier.shown(), 'doc(codeBlock("code"), paragraph("words"))');
  });

  await t.test("a tool's edit must fit the schema of a plain text too", async (t) => {
    const strict = await Gateway.for(t, { config: 'schemas."test/note".texts.text = { max_length = 5, marks = [] }' });
    const tier = await richTier(strict, "test/note");
    assert.equal((await tier.use("text.insert", { text: "short" })).status, 200);
    assert.match((await tier.use("text.insert", { text: "er" })).body.message, /longer than 5/);
    assert.equal((await tier.use("format.toggle", { quote: "short", mark: "bold" })).status, 409);
    assert.equal(await tier.get(), "short\n");
  });
});
