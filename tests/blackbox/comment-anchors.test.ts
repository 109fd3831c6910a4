import assert from "node:assert/strict";
import { test } from "node:test";
import { Cursor, encodeFrontiers, LoroText } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { edit, gfm, node, paragraph, positionOf, setBlocks, text } from "./support/tiptap.ts";

const SHIP = "We ship 🚀 in late spring, not in summer.";

// What a user does in Tiptap, each as one transaction.
const enter = (before: string) => (tr) => tr.split(positionOf(tr.doc, before));
const backspace = (first: string) => (tr) => tr.join(positionOf(tr.doc, first) - 1);
const type = (before: string, words: string) => (tr) => tr.insertText(words, positionOf(tr.doc, before));
const remove = (words: string) => (tr) =>
  tr.delete(positionOf(tr.doc, words), positionOf(tr.doc, words) + words.length);
const heading = (words: string) => (tr) =>
  tr.setBlockType(positionOf(tr.doc, words), positionOf(tr.doc, words), gfm.nodes.heading, { level: 2 });
const allHeadings = (tr) => tr.setBlockType(0, tr.doc.content.size, gfm.nodes.heading, { level: 2 });
const append = (words: string) => (tr) => tr.insert(tr.doc.content.size, gfm.nodeFromJSON(paragraph(words)));
const hardBreak = (before: string) => (tr) => tr.insert(positionOf(tr.doc, before), gfm.nodes.hardBreak.create());
const removeBlock = (words: string) => (tr) => {
  const at = tr.doc.resolve(positionOf(tr.doc, words));
  return tr.delete(at.before(), at.after());
};
const listOfAll = (tr) => {
  const items = tr.doc.content.content.map((block) => gfm.nodes.listItem.create(null, block));
  return tr.replaceWith(0, tr.doc.content.size, gfm.nodes.bulletList.create(null, items));
};

/** A ProseMirror document's texts, in reading order. */
const textsIn = (parent): LoroText[] =>
  parent
    .get("children")
    .toArray()
    .flatMap((child) => (child instanceof LoroText ? [child] : textsIn(child)));

async function open(gateway: Gateway, blocks: unknown[]) {
  const id = await gateway.doc();
  const room = `${id}/public`;
  const path = `${tierPath(room)}/comments`;
  const writer = await gateway.holder("write", id);
  const editor = await Raw.joined(gateway, room, writer.token);
  const doc = editor.doc(room);
  const send = async (change) => assert.equal((await editor.edit(room, change)).status, 0);
  const act = (step) => send(() => edit(doc, step));
  const nodes = blocks.map((block) => (typeof block === "string" ? paragraph(block) : block));
  if (nodes.length) await send(() => setBlocks(doc, nodes));
  const threads = async () => (await gateway.ok("GET", path)).items;
  const texts = () => textsIn(doc.getMap("doc"));
  const cursorsOn = (text: LoroText, words: string) => {
    const at = text.toString().indexOf(words);
    return { from: text.getCursor(at).encode(), to: text.getCursor(at + words.length - 1, 1).encode() };
  };
  const inRoom = async (fields: object) => {
    const socket = await Raw.joined(gateway, `${room}/comments`, writer.token);
    const answer = await socket.edit(`${room}/comments`, (comments) => {
      const { data } = comments.getTree("comments").createNode();
      for (const [key, value] of Object.entries({ author: writer.id, body: "Hm", ...fields })) data.set(key, value);
    });
    assert.equal(answer.status, 0, answer.message);
  };
  /** The document's texts, with the thread's ranges in brackets. */
  const marked = ({ ranges }) =>
    texts().map((text) => {
      const letters = [...text.toString()];
      const range = ranges.find(({ container }) => container === text.id);
      if (!range) return text.toString();
      assert.equal(letters.slice(range.start, range.end).join(""), range.quote);
      const first = doc.getCursorPos(Cursor.decode(Buffer.from(range.from, "base64url")));
      assert.deepEqual([first.offset, first.update], [letters.slice(0, range.start).join("").length, undefined]);
      return `${letters.slice(0, range.start).join("")}[${range.quote}]${letters.slice(range.end).join("")}`;
    });
  return { id, room, path, writer, editor, doc, send, act, threads, texts, cursorsOn, inRoom, marked };
}

/** The blocks, what is done to them, and how the block with "late spring" then looks. Null if the anchor is lost. */
const CASES: Record<string, [unknown[], unknown[], string | null]> = {
  "Enter before it": [[SHIP], [enter("in late")], "We ship 🚀 |in [late spring], not in summer."],
  "Enter within a word of it": [[SHIP], [enter("ring")], "We ship 🚀 in [late sp]|[ring], not in summer."],
  "a line break within it": [[SHIP], [hardBreak("spring")], "We ship 🚀 in [late ]|[spring], not in summer."],
  "a join": [["Plan: ", SHIP], [backspace("We ship")], "Plan: We ship 🚀 in [late spring], not in summer."],
  "a heading": [["A", SHIP, "B"], [heading("ship")], "A|We ship 🚀 in [late spring], not in summer.|B"],
  "a list": [["A", SHIP, "B"], [listOfAll], "A|We ship 🚀 in [late spring], not in summer.|B"],
  "marks in its block": [
    [paragraph(text("We ", "bold"), "ship in late spring", text(" ok", "italic"))],
    [heading("ship"), enter("in late")],
    "We ship |in [late spring] ok",
  ],
  "twin blocks that both change": [
    ["In late spring.", "In late spring."],
    [allHeadings],
    "In [late spring].|In late spring.",
  ],
  "many edits in a row": [
    [SHIP],
    [
      heading("ship"),
      remove("We ship 🚀 "),
      type("spring", "warm "),
      remove(", not in summer"),
      type("in late", "Something else entirely happens "),
      enter("in late"),
      enter("warm"),
      backspace("warm"),
    ],
    "Something else entirely happens |in [late warm spring].",
  ],
  "its first word deleted, and then Enter": [
    [SHIP],
    [remove("late "), enter("🚀")],
    "We ship |🚀 in [spring], not in summer.",
  ],
  "a heading, and then most of its block deleted": [
    [SHIP],
    [heading("ship"), remove("We ship 🚀 in "), remove(", not in summer.")],
    "[late spring]",
  ],
  "a join that deletes its first word": [
    ["Plan for the year", SHIP],
    [(tr) => tr.delete(positionOf(tr.doc, "the year"), positionOf(tr.doc, "spring"))],
    "Plan for [spring], not in summer.",
  ],
  "typing, a join, and then a list": [
    ["The plan for the coming year", "in late spring", "B"],
    [type("plan", "new "), backspace("in late"), listOfAll],
    "The new plan for the coming yearin [late spring]|B",
  ],
  "a heading, and then typing within a word of it": [
    [SHIP],
    [heading("ship"), type("ring", "r")],
    "We ship 🚀 in [late sprring], not in summer.",
  ],
  "its words deleted beside a copy": [[SHIP, "late spring"], [remove("late spring")], null],
  "its block deleted beside a twin": [[SHIP, "B", SHIP], [removeBlock("ship")], null],
  "its words deleted, and written elsewhere": [[SHIP, "More."], [remove("late spring"), append("late spring")], null],
  "its block deleted, and another written": [
    ["A", SHIP],
    [removeBlock("ship"), append("I like late spring a lot")],
    null,
  ],
  "its words deleted, and a copy made a heading": [
    [SHIP, "Also late spring"],
    [remove("late spring"), heading("Also")],
    null,
  ],
};

test("a thread keeps its quote and follows its text", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const listed = new Map<string, unknown>();

  for (const [name, [blocks, steps, expected]] of Object.entries(CASES)) {
    await t.test(name, async () => {
      const { path, doc, act, threads, texts, cursorsOn, inRoom, marked } = await open(gateway, blocks);
      const own = texts().find((text) => text.toString().includes("late spring"));
      const { from, to } = cursorsOn(own, "late spring");
      const cursors = { from: Buffer.from(from).toString("base64"), to: Buffer.from(to).toString("base64") };
      await gateway.ok("POST", path, { body: "When?", range: { cursors } });
      await inRoom({ from, to, version: encodeFrontiers(doc.frontiers()) });
      await inRoom({ from, to });
      for (const step of steps) {
        await act(step);
        await threads();
      }
      listed.set(path, await threads());
      for (const thread of await threads()) {
        assert.equal(thread.anchorLost ? null : marked(thread).join("|"), expected);
        assert.deepEqual([thread.quote, thread.range], ["late spring", thread.ranges[0] ?? null]);
      }
    });
  }

  await t.test("an undo brings it back", async () => {
    const { path, act, threads, marked } = await open(gateway, [SHIP]);
    await gateway.ok("POST", path, { body: "When?", range: { quote: "late spring" } });
    await act(remove("late spring"));
    assert.equal((await threads())[0].anchorLost, true);
    await act(type(", not", "late spring"));
    assert.deepEqual(marked((await threads())[0]), ["We ship 🚀 in [late spring], not in summer."]);
  });

  await t.test("it spans blocks, by a quote or by cursors, and shrinks with them", async () => {
    const blocks = ["One two", node("heading", { level: 1 }, "Three"), paragraph(), "Four five", "Two", "Three"];
    const { id, path, act, threads, texts, cursorsOn, marked } = await open(gateway, blocks);
    const base64 = (bytes) => Buffer.from(bytes).toString("base64");
    const from = base64(cursorsOn(texts()[0], "two").from);
    const to = base64(cursorsOn(texts()[2], "Four").to);
    await gateway.ok("POST", path, { body: "a", range: { cursors: { from, to } } });
    await gateway.ok("POST", path, { body: "b", range: { quote: "two\r\n\r\nThree\nFour" } });
    await gateway.ok("POST", `/documents/${id}/tools/comment.add`, { body: "c", quote: "two\nThree\nFour" });
    for (const [range, message] of [
      [{ cursors: { from: to, to: from } }, /later block/],
      [{ quote: "two\nFour" }, /not in this tier/],
      [{ quote: "wo\nThree" }, /more than once/],
      [{ quote: "\n" }, /not in this tier/],
    ] as const) {
      const { status, body } = await gateway.call(gateway.operator, "POST", path, { body: "x", range });
      assert.deepEqual([status, message.test(body.message)], [409, true], body.message);
    }
    const look = async () => (await threads()).map((thread) => [thread.quote, marked(thread).join("|")]);
    assert.deepEqual(await look(), Array(3).fill(["two\nThree\nFour", "One [two]|[Three]|[Four] five|Two|Three"]));
    await act(heading("One"));
    await act(removeBlock("Four"));
    assert.deepEqual(await look(), Array(3).fill(["two\nThree\nFour", "One [two]|[Three]|Two|Three"]));
  });

  await t.test("in a tree of blocks it follows a split, and in a plain text a rewrite", async () => {
    const { id, path, doc, send, threads } = await open(gateway, []);
    const block = (words: string) => {
      const { data } = doc.getTree("blocks").createNode();
      data.set("kind", "paragraph");
      const text = data.setContainer("text", new LoroText());
      text.insert(0, words);
      return text;
    };
    let first: LoroText;
    await send(() => {
      first = block("Head and tail");
      doc.getText("text").insert(0, "A plain line\nand more");
    });
    await gateway.ok("POST", path, { body: "a", range: { quote: "tail" } });
    await gateway.ok("POST", path, { body: "b", range: { quote: "line\nand" } });
    await send(() => [first.delete(5, 8), block("and tail")]);
    await gateway.ok("POST", `/documents/${id}/tools/text.rewrite`, { quote: "line\nand", text: "row or" });
    assert.deepEqual(
      (await threads()).map(({ quote, range }) => [quote, range.quote, range.start]),
      [
        ["tail", "tail", 4],
        ["line\nand", "row or", 8],
      ],
    );
  });

  await t.test("it follows one user's Enter while another types, and deletes", async () => {
    const { room, path, editor, act, threads, marked } = await open(gateway, [SHIP, "Other late spring"]);
    await gateway.ok("POST", path, { body: "a", range: { quote: "in late spring" } });
    const offline = editor.doc(room).fork();
    const from = offline.oplogVersion();
    edit(offline, enter("spring, not"));
    await act(type("ship", "will "));
    await act(remove("in "));
    const other = await Raw.joined(gateway, room, gateway.operator);
    assert.equal((await other.update(room, offline.export({ mode: "update", from }))).status, 0);
    await editor.settle();
    assert.deepEqual(marked((await threads())[0]), [
      "We will ship 🚀 [late ]",
      "[spring], not in summer.",
      "Other late spring",
    ]);
  });

  await t.test("it follows its text through a PUT of Markdown", async () => {
    const { room, path, editor, threads, marked } = await open(gateway, []);
    const put = async (markdown: string) => {
      await gateway.ok("PUT", `${tierPath(room)}/content`, new Blob([markdown], { type: "text/markdown" }));
      await editor.settle();
      return (await threads()).map((thread) => marked(thread).join("|"));
    };
    await put("Plan\n\nWe ship in late spring. Then we rest.\n\nEnd");
    await gateway.ok("POST", path, { body: "a", range: { quote: "we rest" } });
    assert.deepEqual(await put("The plan\n\nWe ship in late spring.\n\nThen we rest.\n\nThe end"), [
      "The plan|We ship in late spring.|Then [we rest].|The end",
    ]);
    assert.deepEqual(await put("# Plan\n\n- We ship in spring.\n- Then we rest.\n\nEnd"), [
      "Plan|We ship in spring.|Then [we rest].|End",
    ]);
  });

  await t.test("a client cannot make a quote up", async () => {
    const { threads, texts, cursorsOn, inRoom, act } = await open(gateway, [SHIP]);
    const ends = cursorsOn(texts()[0], "spring");
    await inRoom({ ...ends, version: new Uint8Array([9, 9, 9]) });
    await inRoom({ ...ends, version: encodeFrontiers([{ peer: "7", counter: 3 }]) });
    await inRoom({ from: new Uint8Array([1]), to: ends.to });
    await act(remove("spring"));
    assert.deepEqual(
      (await threads()).map(({ quote, anchorLost }) => [quote, anchorLost]),
      [
        ["spring", true],
        ["spring", true],
        [null, true],
      ],
    );
    await assert.rejects(inRoom({ ...ends, quote: "We never ship" }), /no field "quote"/);
  });

  await t.test("a rollback takes its words from a quote", async () => {
    const { room, path, act, threads } = await open(gateway, [SHIP]);
    await act(type("spring", "LEAKED "));
    await gateway.ok("POST", path, { body: "a", range: { quote: "late LEAKED spring" } });
    await gateway.ok("POST", path, { body: "b", range: { quote: "LEAKED" } });
    assert.equal((await threads())[0].quote, "late LEAKED spring");
    const { decisionId } = (await gateway.all(`${tierPath(room)}/blame`)).find(({ text }) => text === "LEAKED ");
    await gateway.ok("POST", `${tierPath(room)}/rollback`, { before: decisionId });
    assert.deepEqual(
      (await threads()).map(({ quote }) => quote),
      ["late spring", null],
    );
  });

  await t.test("an erasure takes its words from a quote, also of a lost anchor", async () => {
    const { path, writer, act, threads } = await open(gateway, [SHIP]);
    await gateway.ok("POST", path, { body: "a", range: { quote: "spring" } });
    await act(remove("spring"));
    assert.equal((await threads())[0].quote, "spring");
    const erasure = await gateway.ok("POST", `/users/${writer.id}/erasure`);
    await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource: "system" });
    await eventually(async () => (await threads())[0].quote !== "spring");
    assert.match((await threads())[0].quote ?? "", /^�*$/);
  });

  await t.test("a gateway that was not there finds the same places", async () => {
    await gateway.restart();
    for (const [path, threads] of listed) assert.deepEqual((await gateway.ok("GET", path)).items, threads);
  });
});
