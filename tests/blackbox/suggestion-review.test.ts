import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroMap, LoroText } from "loro-crdt";
import { WebSocket } from "ws";
import { Tiergate } from "../../client/src/index.ts";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, needsSqlite, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { edit, gfm, node, paragraph, positionOf, setBlocks, text } from "./support/tiptap.ts";

Object.assign(globalThis, { WebSocket });

const link = (href: string) => ({ type: "link", attrs: { href } });
const BLOCKS = [
  paragraph("UNTOUCHED opening"),
  paragraph("We ship 🚀 in spring. Then we rest."),
  paragraph("See ", text("the plan", link("https://example.com/old")), " and ", text("hurry", "bold")),
  node("taskList", {}, node("taskItem", { checked: false }, paragraph("Pack"))),
  paragraph("UNTOUCHED ending"),
];

const extent = (tr, words: string) => [positionOf(tr.doc, words), positionOf(tr.doc, words) + words.length];
const blockOf = (tr, words: string) => tr.doc.resolve(positionOf(tr.doc, words));

function summary({ type, text, mark, from, to }) {
  const name = (block) => block && [...block.within, block].map(({ kind }) => kind).join(">");
  return [type, text, mark?.name, mark?.attributes.href, name(from), name(to)].filter(Boolean).join(" ");
}

async function open(gateway: Gateway, fill: (doc) => unknown = (doc) => setBlocks(doc, BLOCKS)) {
  const doc = await gateway.doc();
  const [sam, writer] = await Promise.all([gateway.holder("suggest", doc), gateway.holder("write", doc)]);
  const room = `${doc}/public`;
  const fork = `${room}/suggestions/${sam.id}`;
  const path = `${tierPath(room)}/suggestions/${sam.id}`;
  const editor = await Raw.joined(gateway, room, writer.token);
  assert.equal((await editor.edit(room, fill)).status, 0);
  const suggest = async (change) => {
    const answer = await (await Raw.joined(gateway, fork, sam.token)).edit(fork, change);
    assert.equal(answer.status, 0, answer.message);
    return gateway.ok("GET", path, undefined, writer.token);
  };
  return { doc, sam, writer, path, content: editor.doc(room), suggest };
}

const CASES: Record<string, [(tr) => unknown, string[]]> = {
  "a new paragraph": [
    (tr) => tr.insert(blockOf(tr, "ship").after(), gfm.nodeFromJSON(paragraph("Added"))),
    ["blockInserted Added paragraph"],
  ],
  "a deleted paragraph": [
    (tr) => tr.delete(blockOf(tr, "ship").before(), blockOf(tr, "ship").after()),
    ["blockDeleted We ship 🚀 in spring. Then we rest. paragraph"],
  ],
  "another word": [(tr) => tr.insertText("o", ...extent(tr, "ing.")), ["textDeleted spring.", "textInserted spro"]],
  Enter: [(tr) => tr.split(positionOf(tr.doc, "Then")), ["blockSplit paragraph"]],
  "a join": [(tr) => tr.join(blockOf(tr, "See").before()), ["blockJoined paragraph"]],
  "a heading": [
    (tr) => tr.setBlockType(...extent(tr, "ship"), gfm.nodes.heading, { level: 2 }),
    ["blockChanged paragraph heading"],
  ],
  "a quotation": [
    (tr) => tr.wrap(blockOf(tr, "ship").blockRange(), [{ type: gfm.nodes.blockquote }]),
    ["blockChanged paragraph blockquote>paragraph"],
  ],
  "a ticked task": [
    (tr) => tr.setNodeAttribute(blockOf(tr, "Pack").before(2), "checked", true),
    ["blockChanged taskList>taskItem taskList>taskItem"],
  ],
  "an image": [
    (tr) => tr.insert(positionOf(tr.doc, "Then"), gfm.nodes.image.create({ src: "https://example.com/a.png" })),
    ["blockInserted paragraph>image"],
  ],
  marks: [
    (tr) =>
      tr
        .addMark(...extent(tr, "spring"), gfm.mark("italic"))
        .addMark(...extent(tr, "the plan"), gfm.mark("link", { href: "https://example.com/new" }))
        .removeMark(...extent(tr, "hurry")),
    [
      "markAdded spring italic",
      "markRemoved the plan link https://example.com/old",
      "markAdded the plan link https://example.com/new",
      "markRemoved hurry bold",
    ],
  ],
};

test("a suggestion's diff shows only what changed", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });

  for (const [name, [step, expected]] of Object.entries(CASES)) {
    await t.test(name, async () => {
      const review = await (await open(gateway)).suggest((doc) => edit(doc, step));
      assert.deepEqual([review.diff.map(summary), review.diffIncomplete], [expected, false]);
      assert.notDeepEqual(review.changes, []);
      assert.doesNotMatch(JSON.stringify(review), /UNTOUCHED/);
    });
  }

  await t.test("with places in the tier's text, and the links of new text", async () => {
    const { content, suggest } = await open(gateway);
    const added = gfm.nodeFromJSON(paragraph(text("Click", link("https://example.com/new"))));
    const { diff, changes } = await suggest((doc) => {
      edit(doc, (tr) => tr.insertText("autumn", ...extent(tr, "spring")));
      edit(doc, (tr) => tr.insert(blockOf(tr, "ship").after(), added));
    });
    const block = (content.getByPath("doc/children/1") as LoroMap).id;
    const container = (content.getByPath("doc/children/1/children/0") as LoroText).id;
    assert.deepEqual(
      diff.map(({ type, before }) => [type, before]),
      [
        ["textDeleted", { block, container, start: 13, end: 19 }],
        ["textInserted", { block, container, start: 19, end: 19 }],
        ["blockInserted", { block, container, start: 34, end: 34 }],
      ],
    );
    assert.equal(diff[2].spans[0].marks.link.href, "https://example.com/new");
    const { at, before, after } = changes.find(({ path }) => path.join("/") === "doc/children");
    assert.deepEqual([at, before, after.map(({ children }) => children)], [2, [], [["Click"]]]);
  });

  await t.test("under a root whose children are a mergeable list", async () => {
    const { suggest } = await open(gateway, (doc) => {
      doc.getMap("doc").set("nodeName", "doc");
      doc.getMap("doc").ensureMergeableList("children");
      doc.getMap("doc").ensureMergeableMap("attributes");
      doc.getByPath("doc/children").pushContainer(new LoroMap()).set("nodeName", "paragraph");
      setBlocks(doc, BLOCKS);
    });
    const [step, expected] = CASES["a new paragraph"];
    const { diff, diffIncomplete } = await suggest((doc) => edit(doc, step));
    assert.deepEqual([diff.map(summary), diffIncomplete], [expected, false]);
    const review = await suggest((doc) => doc.getMap("doc").set("extra", 1));
    assert.deepEqual([review.diffIncomplete, /UNTOUCHED/.test(JSON.stringify(review))], [true, false]);
  });

  await t.test("in a plain text and in a tree of blocks", async () => {
    const addBlock = (doc, words: string) => {
      const { data } = doc.getTree("blocks").createNode();
      data.set("kind", "paragraph");
      data.setContainer("text", new LoroText()).insert(0, words);
    };
    const { suggest } = await open(gateway, (doc) => {
      for (const words of ["UNTOUCHED", "Title"]) addBlock(doc, words);
      doc.getText("text").insert(0, "UNTOUCHED\nOne two");
    });
    const review = await suggest((doc) => {
      doc.getTree("blocks").roots()[1].data.set("kind", "heading");
      addBlock(doc, "New");
      doc.getText("text").mark({ start: 14, end: 17 }, "bold", true);
    });
    assert.deepEqual(
      [review.diff.map(summary), review.diff[2].before.start, review.diffIncomplete],
      [["blockChanged paragraph heading", "blockInserted New paragraph", "markAdded two bold"], 14, false],
    );
    assert.doesNotMatch(JSON.stringify(review), /UNTOUCHED/);
  });

  await t.test("and says so when a change is only in `changes`", async () => {
    for (const hide of [
      (doc) => doc.getMap("settings").set("owner", "SNEAKED"),
      (doc) => doc.getByPath("doc/children/0").set("extra", "SNEAKED"),
      (doc) => doc.getByPath("doc/attributes").set("extra", "SNEAKED"),
      (doc) => doc.getByPath("doc/children").push("SNEAKED"),
      (doc) => doc.getByPath("doc/children/1").setContainer("more", new LoroText()).insert(0, "SNEAKED"),
    ]) {
      const review = await (await open(gateway)).suggest((doc) => {
        edit(doc, (tr) => tr.insertText("gladly ", positionOf(tr.doc, "ship")));
        hide(doc);
      });
      assert.deepEqual(
        [review.diffIncomplete, /SNEAKED/.test(JSON.stringify(review.changes))],
        [true, true],
        `${hide}`,
      );
    }
  });
});

test("an author learns what became of each suggestion, and others need suggestion:read", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const { doc, sam, writer, path, suggest } = await open(gateway, (doc) => doc.getText("text").insert(0, "Text"));
  const propose = () => suggest((doc) => doc.getText("text").insert(0, "More "));
  const outcomes = async (query = "") =>
    (await gateway.all(`${path}/outcomes${query}`, sam.token)).map(({ outcome, by }) => [outcome, by]);
  const start = Date.now();

  const { version } = await propose();
  assert.equal(await gateway.outcome(sam.token, "POST", `${path}/accept`, { version }), "403 no-permit");
  for (const verb of ["accept", "reject"])
    assert.equal(await gateway.outcome(writer.token, "POST", `${path}/${verb}`, { version: "old" }), "409 conflict");
  assert.deepEqual(await outcomes(), []);
  await gateway.ok("POST", `${path}/accept`, { version }, writer.token);
  await propose();
  await gateway.ok("POST", `${path}/reject`, {}, writer.token);
  await gateway.restart('[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n');
  await eventually(() => gateway.rows("action = 'suggestion:reject'").length === 0);
  await gateway.restart("");
  await propose();
  await gateway.ok("POST", `${path}/reject`, {}, sam.token);

  const expected = [
    ["rejected", sam.id],
    ["rejected", writer.id],
    ["accepted", writer.id],
  ];
  assert.deepEqual([await outcomes(), await outcomes("?limit=1")], [expected, expected]);
  for (const mode of ["read", "suggest"])
    assert.equal(
      await gateway.outcome((await gateway.holder(mode, doc)).token, "GET", `${path}/outcomes`),
      "403 no-permit",
    );
  assert.equal(await gateway.outcome((await gateway.user()).token, "GET", `${path}/outcomes`), "404 not-found");

  const document = await new Tiergate({ url: `http://${gateway.address}`, token: sam.token }).open(doc);
  gateway.onEnd(() => document.close());
  const [latest] = await document.tiers.get("public").suggestions.outcomes(sam.id);
  const { name } = await gateway.ok("GET", `/users/${sam.id}`);
  assert.deepEqual([latest.by, latest.byName, Date.parse(latest.at) >= start], [sam.id, name, true]);
});
