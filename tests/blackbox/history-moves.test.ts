// Reverts of text that an editor has deleted and written again, as it does for Enter, a join or a change of block type.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { documentWithHistory, reasons } from "./support/history.ts";
import { accepted, edit, gfm, paragraph, positionOf, setBlocks } from "./support/tiptap.ts";

const at = (tr, words: string) => positionOf(tr.doc, words);
const type = (typed: string, before: string) => (tr) => tr.insertText(typed, at(tr, before));
const remove = (words: string) => (tr) => tr.delete(at(tr, words), at(tr, words) + words.length);
const bold = (words: string) => (tr) =>
  tr.addMark(at(tr, words), at(tr, words) + words.length, gfm.marks.bold.create());
const enter = (before: string) => (tr) => tr.split(at(tr, before));
const join = (before: string) => (tr) => tr.join(at(tr, before) - 1);
const heading = (words: string) => (tr) =>
  tr.setBlockType(at(tr, words), at(tr, words), gfm.nodes.heading, { level: 2 });
const list = (words: string) => (tr) =>
  tr.wrap(tr.doc.resolve(at(tr, words)).blockRange(), [{ type: gfm.nodes.bulletList }, { type: gfm.nodes.listItem }]);
const quote = (words: string) => (tr) =>
  tr.wrap(tr.doc.resolve(at(tr, words)).blockRange(), [{ type: gfm.nodes.blockquote }]);
const newParagraph = (words: string) => (tr) => tr.insert(tr.doc.content.size, gfm.nodeFromJSON(paragraph(words)));
const dropBlock = (words: string) => (tr) => {
  const inside = tr.doc.resolve(at(tr, words));
  return tr.delete(inside.before(), inside.after());
};

// The edits of `a` are reverted, and those of `b` stay.
const a = (change) => ({ isUndone: true, change });
const b = (change) => ({ isUndone: false, change });
const vandal = a(type("VANDAL ", "two"));
const START = "One two three.\n\nLast words.";

const CASES: [name: string, steps: ReturnType<typeof a>[], markdown: string, skipped?: string[]][] = [
  ["typing, then Enter", [vandal, b(enter("e VANDAL"))], "On\n\ne two three.\n\nLast words."],
  ["typing, then Enter within it", [vandal, b(enter("DAL"))], "One \n\ntwo three.\n\nLast words."],
  ["typing, then a heading", [vandal, b(heading("One"))], `## ${START}`],
  ["typing, then a list", [vandal, b(list("One"))], `- ${START}`],
  ["typing, then a join", [a(type("VANDAL ", "words")), b(join("Last"))], "One two three.Last words."],
  [
    "typing, then several moves with typing between",
    [
      vandal,
      b(heading("One")),
      b(type("mine ", "three")),
      b(enter("e VANDAL")),
      a(type("MORE ", "mine")),
      b(join("Last")),
    ],
    "## On\n\n## e two mine three.Last words.",
  ],
  [
    "the same word by someone else",
    [vandal, b(type("VANDAL ", "words")), b(heading("One"))],
    "## One two three.\n\nLast VANDAL words.",
  ],
  ["a deletion, then Enter", [a(remove("two ")), b(enter("e three"))], "On\n\ne two three.\n\nLast words."],
  ["a deletion, then a heading", [a(remove("two ")), b(heading("One"))], `## ${START}`],
  ["a mark, then a list", [b(bold("One")), a(bold("three")), b(list("One"))], "- **One** two three.\n\nLast words."],
  ["Enter, then typing", [a(enter("two")), b(type("mine ", "three"))], "One two mine three.\n\nLast words."],
  ["a heading, then typing", [a(heading("One")), b(type("Mine ", "One"))], `Mine ${START}`],
  ["a join, then typing", [a(join("Last")), b(type("mine ", "words"))], "One two three.\n\nLast mine words."],
  [
    "a list, then a deletion and a mark",
    [a(list("One")), b(remove("two ")), b(bold("three"))],
    "One **three**.\n\nLast words.",
  ],
  ["a heading, then its deletion", [a(heading("One")), b(dropBlock("One"))], "Last words."],
  ["Enter, then Enter", [a(enter("e two")), b(enter("ree"))], "One two th\n\nree.\n\nLast words.", ["changed-later"]],
  [
    "a heading, then a quick Enter",
    [a(heading("One")), b(enter("ree"))],
    "One two th\n\n## ree.\n\nLast words.",
    ["changed-later"],
  ],
  [
    "Enter, then a heading",
    [a(enter("e two")), b(heading("e two"))],
    "On\n\n## e two three.\n\nLast words.",
    ["changed-later"],
  ],
  [
    "a heading and a deletion, then a quote",
    [a(heading("One")), a(remove("two ")), b(quote("One"))],
    `> ## ${START}`,
    ["changed-later"],
  ],
  ["Enter, then a heading above", [a(enter("two")), b(heading("One"))], `## ${START}`],
  [
    "Enter, then no block to go back to",
    [a(enter("two")), b(dropBlock("One"))],
    "two three.\n\nLast words.",
    ["changed-later", "holds-later-work", "block-deleted"],
  ],
  [
    "words that may be a move or new work",
    [a(newParagraph("the cat sat")), b(dropBlock("the cat")), b(newParagraph("the cat ran"))],
    `${START}\n\nthe cat ran`,
    ["maybe-moved"],
  ],
];

test("reverts and moved text", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const markdownOf = async (tier: string) => {
    const { text } = await gateway.call(gateway.operator, "GET", `${tier}/content?format=markdown`);
    return text.replace(/(&#x20;|&#32;)\n/g, " \n").trim();
  };

  for (const [name, steps, expected, skipped = []] of CASES) {
    await t.test(name, async () => {
      const { tier, writer, revert } = await documentWithHistory(gateway, { type: "tiptap/gfm" });
      const [ann, bob] = [await writer(), await writer()];
      await bob.edit((doc) => setBlocks(doc, [paragraph("One two three."), paragraph("Last words.")]));
      for (const { isUndone, change } of steps) await (isUndone ? ann : bob).edit((doc) => edit(doc, change));
      const shown = async () => accepted(await bob.content()).toString();
      const before = await shown();

      const request = { subject: ann.id, since: "2001-01-01T00:00:00Z" };
      const outcome = await revert(request);
      assert.deepEqual([await markdownOf(tier), reasons(outcome)], [expected, skipped]);
      const after = await shown();
      const [version] = await gateway.all(`${tier}/versions`);
      await revert(request);
      assert.equal(await shown(), after, "a second revert");
      if (outcome.changed) await revert({ edit: version.id });
      assert.equal(await shown(), before, "the revert of the revert");
    });
  }

  await t.test("content given at creation is a version by itself", async () => {
    const { tier, writer } = await documentWithHistory(gateway, { content: { public: { text: "First" } } });
    await (await writer()).edit((doc) => doc.getText("text").insert(0, "Not "));
    const versions = await gateway.all(`${tier}/versions`);
    assert.deepEqual(
      versions.map((version) => version.kind),
      ["edit", "replace"],
    );
    const first = await gateway.ok("GET", `${tier}/content?at=${versions[1].id}`);
    assert.equal(first.text, "First");
  });

  await t.test("a dry run is refused if the result would not fit the schema", async () => {
    const { tier, writer } = await documentWithHistory(gateway, { type: "tiptap/starter-kit" });
    const ann = await writer();
    await ann.edit((doc) => setBlocks(doc, [paragraph("Fits")]));
    const rename = (name: string) => (doc) => doc.getMap("doc").get("children").get(0).set("nodeName", name);
    const unfit = await ann.edit(rename("marquee"));
    const repair = await ann.edit(rename("paragraph"));
    for (const [route, body] of [
      ["restore", { at: unfit }],
      ["revert", { edit: repair }],
    ] as const) {
      const real = await gateway.outcome(ann.token, "POST", `${tier}/${route}`, body);
      assert.match(real, /^4/);
      assert.equal(await gateway.outcome(ann.token, "POST", `${tier}/${route}`, { ...body, dryRun: true }), real);
    }
  });

  await t.test("neither these nor the review of a suggestion in a deleted block put a warning in the log", async () => {
    const { doc, tier, writer } = await documentWithHistory(gateway, { type: "tiptap/gfm" });
    const ann = await writer();
    await ann.edit((doc) => setBlocks(doc, [paragraph("One two three."), paragraph("Last words.")]));
    await gateway.ok(
      "POST",
      `/documents/${doc}/tools/suggestion.propose`,
      { quote: "words", text: "lines" },
      ann.token,
    );
    await ann.edit((doc) => edit(doc, dropBlock("Last")));
    await gateway.ok("GET", `${tier}/suggestions/${ann.id}`);
    assert.doesNotMatch(gateway.logs.all.join(""), /loro_internal/);
  });
});
