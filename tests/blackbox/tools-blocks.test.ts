// Reading and editing by blocks, in all three shapes. ProseMirror's results are held against the real Tiptap.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroText } from "loro-crdt";
import { attenuate, Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { richTier } from "./support/rich-text.ts";
import { delegate } from "./support/runs.ts";
import { edit, node, paragraph, positionOf, starterKit, text } from "./support/tiptap.ts";
import { actions, pagesOf, resultOf } from "./support/tools.ts";

const CONFIG = `[tools]
"block.delete".needs_confirmation = false
"block.move".needs_confirmation = false
[schemas."test/text"]
texts.body = {}
[schemas."test/tree"]
kinds.heading.attributes = { level = { type = "integer" }, text = { type = "text" } }
kinds.paragraph.attributes.text = { type = "text" }
kinds.code.attributes = { language = { type = "string" }, text = { type = "text" } }
kinds.quote = { children = ["paragraph"] }
kinds.list = { children = ["item"] }
kinds.item = { children = ["list"], attributes.text = { type = "text" } }
${NO_RATE_LIMIT}`;

const SHAPES = { "plain text": "test/text", tree: "test/tree", ProseMirror: "tiptap/gfm" };

const PLAN = `# Plan

We ship in **May**.

- one
  - inner
- two

> Quoted

The end.
`;

test("the block tools", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });

  async function open(type: string, markdown?: string, blocks?: object[]) {
    const tier = await richTier(gateway, type, blocks, type === "tiptap/starter-kit" ? starterKit : undefined);
    if (markdown) await tier.put(markdown);
    const run = async (tool: string, body: object = {}) => {
      const result = resultOf(await tier.use(tool, body));
      if (type.startsWith("tiptap/") && tier.doc.opCount() > 0) tier.shown();
      return result;
    };
    const read = async () => (await run("tier.read", { format: "markdown" })).blocks;
    return {
      ...tier,
      run,
      read,
      /** Each block's Markdown. */
      lines: async () => (await read()).map((block) => block.markdown),
      idOf: async (words: string) => (await read()).find((block) => block.markdown.includes(words)).id,
      /** The Markdown of the blocks that an edit has named. */
      named: async ({ blocks }) => {
        const all = await read();
        return blocks.map((id) => all.find((block) => block.id === id)?.markdown);
      },
      /** Types before `words`, as the shape's own editor does. */
      async typeBefore(words: string, typed: string) {
        const [{ container }] = (await run("tier.search", { query: words })).matches;
        const ack = await tier.socket.edit(tier.room, (doc) => {
          const line = doc.getContainerById(container) as LoroText;
          line.insert(line.toString().indexOf(words), typed);
        });
        assert.equal(ack.status, 0);
      },
    };
  }

  for (const [shape, type] of Object.entries(SHAPES)) {
    await t.test(`${shape}: blocks are read, and inserted beside any of them`, async () => {
      const tier = await open(type, PLAN);
      const original = await tier.read();
      assert.deepEqual(
        original.map((block) => block.markdown),
        ["# Plan", "We ship in **May**.", "- one", "  - inner", "- two", "> Quoted", "The end."],
      );
      const insert = async (markdown: string, place = {}) =>
        tier.named(await tier.run("block.insert", { markdown, ...place }));
      const [title, ship, one, inner, two, quoted] = original.map((block) => block.id);
      assert.deepEqual(await insert("We ship in June.", { before: ship }), ["We ship in June."]);
      assert.deepEqual(await insert("Top", { before: title }), ["Top"]);
      assert.deepEqual(await insert("- half", { after: one }), ["- half"]);
      assert.deepEqual(await insert("  - deeper", { after: inner }), ["  - deeper"]);
      assert.deepEqual(await insert("- three\n\n## Notes", { after: two }), ["- three", "## Notes"]);
      assert.deepEqual(await insert("> More", { after: quoted }), ["> More"]);
      assert.deepEqual(await insert("Said:", { before: quoted }), ["Said:"]);
      assert.deepEqual(await insert("```js\na\nb\n```"), ["```js\na\nb\n```"]);
      assert.equal(
        await tier.get(),
        "Top\n\n# Plan\n\nWe ship in June.\n\nWe ship in **May**.\n\n- one\n  - inner\n  - deeper\n- half\n- two\n" +
          "- three\n\n## Notes\n\nSaid:\n\n> Quoted\n>\n> More\n\nThe end.\n\n```js\na\nb\n```\n",
      );
      const ids = original.map((block) => block.id);
      assert.deepEqual(
        (await tier.read()).filter((block) => ids.includes(block.id)),
        original,
      );
      const between = await tier.use("block.insert", { markdown: "# No item", after: one });
      assert.deepEqual([between.status, /only items/.test(between.body.message)], [409, true]);
    });

    await t.test(`${shape}: a replacement keeps comments, cursors and what is typed meanwhile`, async () => {
      const tier = await open(type, PLAN);
      const block = await tier.idOf("We ship");
      await tier.run("comment.add", { quote: "ship", body: "Sure?" });
      await tier.typeBefore("We ship", "Now: ");
      const [{ container, anchor }] = (await tier.run("tier.search", { query: "ship in" })).matches;
      const offline = tier.doc.fork();
      const line = offline.getContainerById(container) as LoroText;
      line.insert(line.toString().indexOf(" in "), " it");

      const replaced = await tier.run("block.replace", { block, markdown: "Now: We ship in **June**." });
      assert.deepEqual(await tier.named(replaced), ["Now: We ship in **June**."]);
      await tier.run("format.toggle", { anchor, mark: "italic" });
      await tier.run("format.toggle", { anchor, mark: "italic" });
      await tier.socket.update(tier.room, offline.export({ mode: "update" }));
      assert.equal((await tier.lines())[1], "Now: We ship it in **June**.");
      assert.equal((await gateway.all(`${tierPath(tier.room)}/comments`))[0].range.quote, "ship");
    });

    await t.test(`${shape}: an item, a quoted line and a whole section are replaced`, async () => {
      const tier = await open(type, PLAN);
      const replace = async (words: string, markdown: string, through?: string) => {
        const range = { block: await tier.idOf(words), through: through && (await tier.idOf(through)) };
        return tier.named(await tier.run("block.replace", { ...range, markdown }));
      };
      assert.deepEqual(await replace("one", "- first\n- second"), ["- first", "- second"]);
      assert.deepEqual(await replace("inner", "nested"), ["  - nested"]);
      assert.deepEqual(await replace("Quoted", "> Cited"), ["> Cited"]);
      assert.deepEqual(await replace("The end", "## The end"), ["## The end"]);
      assert.match(await tier.get(), /- first\n {2}- nested\n- second\n- two\n\n> Cited\n\n## The end\n$/);

      const cut = { block: await tier.idOf("Plan"), through: await tier.idOf("second"), markdown: "x" };
      assert.match((await tier.use("block.replace", cut)).body.message, /would cut a list/);
      const backwards = { block: cut.through, through: cut.block, markdown: "x" };
      assert.match((await tier.use("block.replace", backwards)).body.message, /comes before/);
      assert.deepEqual(await replace("We ship", "We wait.\n\n- two", "two"), ["We wait.", "- two"]);
      assert.equal(await tier.get(), "# Plan\n\nWe wait.\n\n- two\n\n> Cited\n\n## The end\n");
      const same = tier.doc.oplogVersion();
      await replace("Plan", await tier.get(), "The end");
      assert.equal(tier.doc.oplogVersion().compare(same), 0, "an unchanged section was written");
    });

    await t.test(`${shape}: blocks are reordered, deleted, and moved to another tier`, async () => {
      const tier = await open(type, PLAN);
      const reorder = async (words: string, side: string, other: string, through?: string) => {
        const range = { block: await tier.idOf(words), through: through && (await tier.idOf(through)) };
        return tier.named(await tier.run("block.reorder", { ...range, [side]: await tier.idOf(other) }));
      };
      await tier.run("comment.add", { quote: "The end", body: "Really?" });
      const end = await tier.idOf("The end");
      assert.deepEqual(await reorder("The end", "before", "Plan"), ["The end."]);
      assert.equal((await tier.idOf("The end")) === end, shape === "tree");
      assert.equal((await gateway.all(`${tierPath(tier.room)}/comments`))[0].range?.quote, "The end");
      assert.deepEqual(await reorder("one", "after", "two"), ["- one", "  - inner"]);
      assert.deepEqual(await reorder("Plan", "after", "Quoted", "We ship"), ["# Plan", "We ship in **May**."]);
      assert.deepEqual(await reorder("inner", "before", "two"), ["- inner"]);
      assert.deepEqual(await reorder("two", "after", "inner"), ["- two"]);
      assert.equal(
        await tier.get(),
        "The end.\n\n- inner\n- two\n- one\n\n> Quoted\n\n# Plan\n\nWe ship in **May**.\n",
      );
      const itself = await tier.idOf("two");
      assert.match((await tier.use("block.reorder", { block: itself, after: itself })).body.message, /itself/);

      await tier.run("block.delete", { block: itself });
      assert.equal((await tier.use("block.replace", { block: itself, markdown: "x" })).status, 409);
      const moved = await tier.run("block.move", { block: await tier.idOf("We ship"), toTier: "internal" });
      assert.deepEqual((await tier.run("tier.read", { tier: "internal", format: "markdown" })).blocks, [
        { id: moved.block, markdown: "We ship in **May**." },
      ]);
      assert.deepEqual(await tier.lines(), ["The end.", "- inner", "- one", "> Quoted", "# Plan"]);
    });

    await t.test(`${shape}: a list that is moved behind another joins it`, async () => {
      const tier = await open(type, "- one\n\nBetween\n\n- two\n\nLast");
      const [one, , two, last] = (await tier.read()).map((block) => block.id);
      await tier.run("block.reorder", { block: two, through: last, after: one });
      assert.equal(await tier.get(), "- one\n- two\n\nLast\n\nBetween\n");
    });

    await t.test(`${shape}: a link is set, changed and removed, and a script is no address`, async () => {
      const tier = await open(type, "See the plan.");
      await tier.run("link.set", { quote: "the plan", href: "https://example.com/a" });
      await tier.run("link.set", { quote: "the plan", href: "/b" });
      assert.deepEqual(await tier.lines(), ["See [the plan](/b)."]);
      for (const given of [{ href: " JaVaScript:alert(1)" }, { href: "data:text/html,x" }, { href: "" }, {}]) {
        assert.equal((await tier.use("link.set", { quote: "See", ...given })).status, 400, JSON.stringify(given));
      }
      await tier.run("link.set", { quote: "the ", remove: true });
      assert.deepEqual(await tier.lines(), ["See the [plan](/b)."]);
    });

    await t.test(`${shape}: a section is suggested, and text with no place lands in an empty tier`, async () => {
      const tier = await open(type);
      const accept = async ({ author }) => {
        const path = `${tierPath(tier.room)}/suggestions/${author}`;
        await gateway.ok("POST", `${path}/accept`, { version: (await gateway.ok("GET", path)).version });
      };
      await accept(await tier.run("suggestion.propose", { text: "First" }));
      await tier.run("text.insert", { text: "\nLast" });
      assert.deepEqual(Object.keys(tier.doc.toJSON()), [{ tree: "blocks", ProseMirror: "doc" }[shape] ?? "body"]);

      const after = await tier.idOf("First");
      const section = await tier.run("suggestion.propose", { markdown: "## Risks\n\n- late", after });
      await tier.run("suggestion.propose", { markdown: "The last", block: await tier.idOf("Last") });
      assert.deepEqual(await tier.lines(), ["First", "Last"]);
      await accept(section);
      assert.deepEqual(await tier.lines(), ["First", "## Risks", "- late", "The last"]);
      assert.deepEqual(await tier.named(section), ["## Risks", "- late"]);
    });

    await t.test(`${shape}: pages fit their size, and leave nothing out while others edit`, async () => {
      const numbered = Array.from({ length: 40 }, (_, n) => `Paragraph ${n} of the report.`);
      const huge = Array.from({ length: 400 }, (_, n) => `w${n}`).join(" ");
      const tier = await open(type, [...numbered, huge].join("\n\n"));
      const page = (cursor?: string) => tier.run("tier.read", { maxChars: 600, cursor });
      const first = await page();
      const shown = first.blocks.length;
      await tier.run("block.insert", { markdown: "Earlier", before: first.blocks[0].id });
      for (const gone of [shown - 1, shown]) await tier.run("block.delete", { block: await tier.idOf(numbered[gone]) });

      let hasTyped = false;
      const pages = await pagesOf(async (cursor) => {
        const next = await page(cursor);
        if (next.blocks[0].partial && !hasTyped) await tier.typeBefore("w0 ", "Typed at its start. ");
        hasTyped ||= next.blocks[0].partial;
        return next;
      }, first.nextCursor);
      for (const { blocks } of pages) assert.ok(JSON.stringify(blocks).length <= 620);
      const blocks = pages.flatMap((each) => each.blocks);
      const markdown = (partial?: boolean) => blocks.filter((b) => b.partial === partial).map((b) => b.markdown);
      assert.deepEqual(markdown(), numbered.slice(shown + 1));
      assert.equal(markdown(true).join(""), huge);

      const search = (cursor?: string) => tier.run("tier.search", { query: "of the report", limit: 10, cursor });
      const found = await search();
      await tier.run("block.delete", { block: found.matches.at(-1).block });
      const rest = (await pagesOf(search, found.nextCursor)).flatMap((each) => each.matches);
      assert.equal(new Set([...found.matches, ...rest].map((match) => match.block)).size, 38);
      assert.equal(rest.length, 28);
      const [last] = (await tier.run("tier.read", { from: rest.at(-1).block })).blocks;
      assert.equal(last.markdown, numbered[39]);
    });
  }

  await t.test("a line's ID follows its paragraph through typing, and ends with it", async () => {
    const tier = await open("test/note");
    const change = (work: (line: LoroText) => void) => tier.socket.edit(tier.room, (doc) => work(doc.getText("text")));
    const replace = (line: LoroText, old: string, typed: string) => {
      line.splice(line.toString().indexOf(old), old.length, typed);
    };
    await change((line) => line.insert(0, "🚀 above\nmiddle part.\nbelow"));
    const block = await tier.idOf("middle");
    const shown = async () => (await tier.run("tier.read", { from: block })).blocks[0].markdown;
    await change((line) => {
      replace(line, "m", "A new line\nM");
      replace(line, ".", "!\nAnother");
    });
    assert.equal(await shown(), "Middle part!");
    await change((line) => replace(line, "Middle part!", ""));
    assert.equal((await tier.use("block.delete", { block })).status, 409);
    for (const forged of ["line:0-9@1", "line:-1-2@x", "line:99999999999-1@1", "cid:root-text:Text", ""]) {
      assert.equal((await tier.use("block.replace", { block: forged, markdown: "x" })).status, 409, forged);
    }
    assert.equal(await gateway.text(tier.room), "🚀 above\nA new line\n\nAnother\nbelow");
  });

  await t.test("a tree with no schema keeps its own ways: bare items, and blocks below a heading", async () => {
    const tier = await open("test/note");
    await tier.socket.edit(tier.room, (doc) => {
      const fill = (block, kind: string, words: string) => {
        block.data.set("kind", kind);
        block.data.setContainer("title", new LoroText()).insert(0, words);
        return block;
      };
      const heading = fill(doc.getTree("outline").createNode(), "heading", "Goals");
      for (const words of ["fast", "safe"]) fill(heading.createNode(), "item", words);
    });
    await tier.run("block.replace", { block: await tier.idOf("Goals"), markdown: "## Aims" });
    await tier.run("block.replace", { block: await tier.idOf("fast"), markdown: "- quick\n- small" });
    await tier.run("block.insert", { after: await tier.idOf("safe"), markdown: "- cheap" });
    await tier.run("text.insert", { text: "Done" });
    const outline = (block) => [block.meta.kind, block.meta.title ?? block.meta.text, ...block.children.map(outline)];
    assert.deepEqual(tier.doc.toJSON().outline.map(outline), [
      ["heading", "Aims", ["item", "quick"], ["item", "small"], ["item", "safe"], ["item", "cheap"]],
      ["paragraph", "Done"],
    ]);
  });

  await t.test("in Tiptap, what Markdown cannot say survives, and what the schema lacks is refused", async () => {
    const line = paragraph("Keep ", text("this", "underline"), " word.");
    const tier = await open("tiptap/starter-kit", undefined, [line, node("horizontalRule", {}), paragraph()]);
    await tier.run("block.replace", { block: await tier.idOf("Keep"), markdown: "Keep this phrase." });
    await tier.run("block.insert", { markdown: "3. third\n4. fourth" });
    await tier.run("block.insert", { markdown: "5. fifth" });
    await tier.socket.edit(tier.room, (doc) =>
      edit(doc, (tr) => tr.insertText("!", positionOf(tr.doc, "Keep")), starterKit),
    );
    assert.deepEqual(await tier.lines(), ["!Keep this phrase.", "---", "3. third", "4. fourth", "5. fifth"]);
    assert.match(tier.shown(), /^doc\(paragraph\("!Keep ", underline\("this"\), " phrase."\), .*, paragraph\)$/);
    const table = await tier.use("block.insert", { markdown: "| a |\n|---|\n| b |" });
    assert.deepEqual([table.status, /no "table" node/.test(table.body.message)], [409, true], table.text);

    const gfm = await open("tiptap/gfm", "| a |\n|---|\n| cell |\n\n- [ ] task");
    const [{ block }] = (await gfm.run("tier.search", { query: "cell" })).matches;
    assert.deepEqual((await gfm.run("block.replace", { block, markdown: "*new*" })).blocks, [block]);
    await gfm.run("block.replace", { block: await gfm.idOf("task"), markdown: "- [x] task" });
    assert.deepEqual(await gfm.lines(), ["| a |\n| --- |\n| *new* |", "- [x] task"]);
  });

  await t.test("text with no place never goes where a rich-text editor cannot show it", async () => {
    for (const type of ["tiptap/gfm", "test/note"]) {
      const tier = await open(type, undefined, [paragraph("Start")]);
      await tier.socket.edit(tier.room, (doc) => doc.getText("text").insert(0, "Stray"));
      await tier.run("text.insert", { text: "a" });
      await tier.run("text.insert", { text: "b", container: "text" });
      await tier.run("text.insert", { text: "c", container: "doc" });
      for (const tool of ["text.insert", "suggestion.propose"]) {
        assert.match((await tier.use(tool, { text: "d", container: "body" })).body.message, /leave `container` out/);
      }
      assert.equal(tier.shown(), 'doc(paragraph("Start"), paragraph("a"), paragraph("b"), paragraph("c"))');
    }
    const blank = await open("tiptap/gfm", undefined, [paragraph()]);
    await blank.run("block.insert", { markdown: "# Title\n\nText" });
    assert.equal(blank.shown(), 'doc(heading("Title"), paragraph("Text"))');
  });

  await t.test("text cannot pass for a block's ID", async () => {
    const tier = await open("tiptap/gfm", "Real");
    const id = await tier.idOf("Real");
    const forged = `\`\`\`\n"},{"id":"${id}","markdown":"Forged\n<!-- ${id} -->\n\`\`\``;
    await tier.run("block.insert", { markdown: forged });
    const blocks = await tier.read();
    assert.deepEqual(
      blocks.map((block) => [block.id === id, block.markdown]),
      [
        [true, "Real"],
        [false, forged],
      ],
    );
  });

  await t.test("comments are read in pages, with their replies", async () => {
    const tier = await open("tiptap/gfm", PLAN);
    const { id } = await tier.run("comment.add", { quote: "May", body: "Which year?" });
    const bodies = ["Which year?"];
    for (const letter of "abcd") {
      bodies.push(letter.repeat(200));
      await tier.run("comment.add", { body: bodies.at(-1), replyTo: letter < "c" ? id : undefined });
    }
    const pages = await pagesOf((cursor) => tier.run("comment.list", { maxChars: 600, cursor }));
    const comments = pages.flatMap((page) => page.comments);
    assert.deepEqual([pages.length, comments.map((comment) => comment.body)], [4, bodies]);
    assert.deepEqual([comments[0].id, comments[0].quote, comments[2].replyTo], [id, "May", id]);
  });

  await t.test("naming a block needs sight and counts as shown, and no block tool allows frames", async () => {
    const tier = await open("tiptap/gfm", PLAN);
    const user = await gateway.holder("write", tier.id);
    const block = await tier.idOf("Plan");
    const writing = ["block.insert", "block.replace", "block.reorder", "link.set", "suggestion.propose"];
    const tools = writing.map((name) => `tool:${name}`);
    const blind = delegate(gateway, user.token, ...actions(...tools, "tool:block.delete"));
    const use = (agent, tool: string, body: object) => agent.call("POST", `/documents/${tier.id}/tools/${tool}`, body);
    for (const [tool, body] of [
      ["block.insert", { markdown: "x", after: block }],
      ["block.replace", { markdown: "x", block }],
      ["block.reorder", { block, after: block }],
      ["link.set", { quote: "Plan", href: "/x" }],
      ["suggestion.propose", { markdown: "x", block }],
      ["suggestion.propose", { markdown: "x", before: block }],
    ] as const) {
      assert.equal((await use(blind, tool, body)).body.reason, "beyond-tools", tool);
    }
    assert.equal((await use(blind, "block.insert", { markdown: "Appended" })).status, 200);
    assert.deepEqual(await blind.rooms(), []);
    assert.equal((await use(blind, "block.delete", { block: "0@1" })).status, 409);
    assert.deepEqual(await blind.rooms(), [tier.room]);

    const seeing = delegate(gateway, user.token, ...actions(...tools, "tool:tier.read"));
    assert.equal((await use(seeing, "block.replace", { markdown: "x", block: "0@1" })).status, 409);
    assert.deepEqual(await seeing.rooms(), [tier.room]);
    const mover = delegate(gateway, gateway.operator);
    assert.equal((await use(mover, "block.move", { block: "0@1", toTier: "internal" })).status, 409);
    assert.deepEqual(await mover.rooms(), [tier.room]);

    const socket = await Raw.joined(
      gateway,
      tier.room,
      attenuate(user.token, "--agent", "a", ...actions("read", ...tools)),
    );
    assert.equal((await socket.edit(tier.room, (doc) => doc.getText("text").insert(0, "x"))).reason, "subdoc-readonly");
  });

  await t.test("arguments that do not go together are refused", async () => {
    const tier = await open("tiptap/gfm", "Text");
    const block = await tier.idOf("Text");
    for (const [tool, body, cause] of [
      ["block.insert", { markdown: " \n" }, /holds no block/],
      ["block.insert", { markdown: "x", after: block, before: block }, /not both/],
      ["block.insert", { markdown: "x".repeat(140_000) }, /`markdown` is over 128 KiB/],
      ["block.replace", { block, markdown: "" }, /holds no block/],
      ["block.reorder", { block }, /give `after` or `before`/],
      ["link.set", { quote: "Text", href: "/x", remove: true }, /either `href`/],
      ["suggestion.propose", {}, /either `text` or `markdown`/],
      ["suggestion.propose", { text: "x", after: block }, /go with `markdown`/],
      ["suggestion.propose", { markdown: "x", quote: "Text" }, /go with `text`/],
      ["suggestion.propose", { markdown: "x", through: block }, /needs `block`/],
      ["suggestion.propose", { markdown: "x", block, after: block }, /only one of/],
      ["tier.read", { format: "json", maxChars: 1000 }, /go with the `format` markdown/],
      ["tier.read", { maxChars: 1 }, /from 500 to 200000/],
      ["tier.read", { cursor: "nonsense" }, /not a `nextCursor`/],
      ["tier.search", { query: "x", cursor: "nonsense" }, /not a `nextCursor`/],
      ["comment.list", { cursor: "nonsense" }, /not a `nextCursor`/],
      ["documents.list", {}, /takes no document/],
    ] as const) {
      const answer = await tier.use(tool, body);
      assert.deepEqual([answer.status, cause.test(answer.body.message)], [400, true], `${tool}: ${answer.text}`);
    }
    assert.deepEqual(Object.keys(await tier.run("tier.read")), ["content"]);
  });
});
