// Restores and reverts: what they leave in an open editor, and who may make them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { EditorState } from "@tiptap/pm/state";
import { createNodeFromLoroObj, updateLoroToPmState } from "loro-prosemirror";
import { assertTheyMakeTests, decisionOf, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { documentWithHistory, reasons } from "./support/history.ts";
import { accepted, edit, gfm, text as marked, node, paragraph, positionOf, setBlocks } from "./support/tiptap.ts";

const LONG_AGO = "2001-01-01T00:00:00Z";

const item = (...content) => node("listItem", {}, ...content);
const cell = (words: string) => node("tableCell", {}, words ? paragraph(words) : paragraph());
const row = (...words: string[]) => node("tableRow", {}, ...words.map(cell));
const typeAfter = (words: string, typed: string) => (doc) =>
  edit(doc, (tr) => tr.insertText(typed, positionOf(tr.doc, words) + words.length));
const append =
  (...blocks) =>
  (doc) =>
    edit(doc, (tr) =>
      tr.insert(
        tr.doc.content.size,
        blocks.map((block) => tr.doc.type.schema.nodeFromJSON(block)),
      ),
    );

test("restores and reverts", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });

  /** A Tiptap document that `ann` has started, and that `bob` has open too. */
  async function richText(...blocks) {
    const history = await documentWithHistory(gateway, { type: "tiptap/gfm" });
    const [ann, bob] = [await history.writer(), await history.writer()];
    const start = await ann.edit((doc) => setBlocks(doc, blocks));
    const shown = async () => accepted(await ann.content()).toString();
    return { ...history, ann, bob, start, shown };
  }

  await t.test("a revert undoes one edit in the caller's name, and keeps later work in and around it", async () => {
    const { tier, writer, text, revert } = await documentWithHistory(gateway);
    const [ann, bob] = [await writer(), await writer()];
    await ann.type("🙂🙂 one two three");
    const bad = await bob.edit((doc) => doc.getText("text").splice(2, 10, "BAD WORDS"));
    await ann.type("[mine]", 6);
    await ann.remove("ree");
    const trial = await revert({ edit: bad, dryRun: true });
    assert.equal(await text(), "🙂BAD [mine]WORDS th");
    assert.deepEqual(await revert({ edit: bad }, ann.token), trial);
    assert.deepEqual([trial.changed, trial.edits, trial.skipped], [true, 1, []]);
    assert.equal((await bob.content()).getText("text").toString(), "🙂🙂 one two[mine] th");
    const [last] = await gateway.all(`${tier}/versions`);
    assert.deepEqual([last.kind, last.authors], ["revert", [ann.id]]);
    assert.deepEqual(await revert({ edit: bad }), { changed: false, edits: 1, changes: [], skipped: [] });
    await revert({ edit: last.id });
    assert.equal(await text(), "🙂BAD [mine]WORDS th");
  });

  await t.test(
    "a revert takes all of one author's edits since a point, and not those of their agent or link",
    async () => {
      const { doc, tier, writer, editorOf, text, revert } = await documentWithHistory(gateway);
      const ann = await writer();
      const agent = attenuate(ann.token, "--agent", "helper");
      const tool = (name: string, body: object) => gateway.call(agent, "POST", `/documents/${doc}/tools/${name}`, body);
      const link = await editorOf(await gateway.ok("POST", `/documents/${doc}/links`, { mode: "write" }));
      await ann.type("early ");
      const since = await ann.type("ann ");
      const byTool = decisionOf(await tool("text.insert", { text: "agent " }));
      await link.type("link ");
      const until = await ann.type("again ");
      await ann.type("late ");
      await tool("suggestion.propose", { text: "accepted" });
      const suggestion = `${tier}/suggestions/agent:helper@${ann.id}`;
      await gateway.ok("POST", `${suggestion}/accept`, { version: (await gateway.ok("GET", suggestion)).version });

      assert.equal((await revert({ subject: ann.id, since, until })).edits, 2);
      assert.equal(await text(), "early agent link late accepted");
      assert.equal((await revert({ edit: byTool, dryRun: true })).changes[0].text.trim(), "agent");
      await revert({ subject: `agent:helper@${ann.id}`, since: LONG_AGO }, ann.token);
      await revert({ subject: link.id, since: LONG_AGO });
      assert.equal(await text(), "early late ");
      const unclear = [
        {},
        { subject: ann.id },
        { edit: since, since },
        { subject: "agent:helper", since },
        { subject: ann.id, since: until, until: since },
      ];
      for (const body of unclear) {
        assert.equal(await gateway.outcome(ann.token, "POST", `${tier}/revert`, body), "400 invalid-request");
      }
    },
  );

  await t.test("deleted rich text comes back with its marks and attributes", async () => {
    const link = { type: "link", attrs: { href: "https://example.com/" } };
    const { ann, bob, shown, revert } = await richText(
      node("heading", { level: 2 }, "Title"),
      node("bulletList", {}, item(paragraph(marked("bold", "bold"), " and ", marked("linked", link)))),
      paragraph("one", { type: "hardBreak" }, "two"),
      paragraph("End"),
    );
    const before = accepted(await ann.content());
    await bob.edit((doc) => edit(doc, (tr) => tr.delete(0, positionOf(tr.doc, "End") - 1)));
    await bob.edit((doc) => edit(doc, (tr) => tr.addMark(1, 4, tr.doc.type.schema.marks.italic.create())));
    await ann.edit(typeAfter("En", "-"));
    await revert({ subject: bob.id, since: LONG_AGO });
    assert.equal(await shown(), before.toString().replace("End", "En-d"));
    assert.ok(
      accepted(await ann.content())
        .content.cut(0, positionOf(before, "End") - 1)
        .eq(before.content.cut(0, positionOf(before, "End") - 1)),
    );
  });

  await t.test("what others typed into reverted blocks stays, in blocks that Tiptap accepts", async () => {
    const { ann, bob, shown, revert } = await richText(paragraph("Start"));
    const added = await bob.edit(
      append(
        node(
          "bulletList",
          {},
          item(paragraph("gone")),
          item(paragraph("outer"), node("bulletList", {}, item(paragraph("inner")))),
        ),
        node("table", {}, row("a1", "a2"), row("b1", "b2")),
        paragraph("left", { type: "hardBreak" }, "right"),
        paragraph("last"),
      ),
    );
    // An editor that compares every node deletes the attributes that were never set. That is no work to keep.
    await ann.edit((doc) => {
      const shown = createNodeFromLoroObj(gfm, doc.getMap("doc") as any, new Map());
      updateLoroToPmState(doc as any, new Map(), EditorState.create({ doc: shown as any }));
    });
    for (const words of ["inner", "b2", "left", "right"]) await ann.edit(typeAfter(words, words.toUpperCase()));
    assert.deepEqual(reasons(await revert({ edit: added })), ["holds-later-work"]);
    const list = 'bulletList(listItem(paragraph, bulletList(listItem(paragraph("INNER")))))';
    const table = 'table(tableRow(tableCell(paragraph), tableCell(paragraph("B2"))))';
    assert.equal(await shown(), `doc(paragraph("Start"), ${list}, ${table}, paragraph("LEFTRIGHT"))`);
  });

  await t.test("Enter and a change of block type are reverted, and so is a document's first edit", async () => {
    const { ann, bob, start, shown, revert, restore } = await richText(paragraph("one two"), paragraph("three"));
    const before = await shown();
    await bob.edit((doc) => edit(doc, (tr) => tr.split(positionOf(tr.doc, "two"))));
    await bob.edit((doc) => edit(doc, (tr) => tr.setBlockType(1, 2, tr.doc.type.schema.nodes.heading, { level: 1 })));
    await revert({ subject: bob.id, since: LONG_AGO });
    assert.equal(await shown(), before);
    await revert({ edit: start });
    assert.equal(await shown(), "doc(paragraph)");
    await restore(start);
    assert.equal(await shown(), before);
    await restore(LONG_AGO);
    assert.equal(await shown(), "doc(paragraph)");
    assert.equal(ann.raw.count("reload"), 0);
  });

  await t.test("a restore keeps the comments on unchanged text, and typing that it had not seen", async () => {
    const { room, tier, ann, bob, start, shown, restore } = await richText(paragraph("Keep this"), paragraph("Drop"));
    await gateway.ok("POST", `${tier}/comments`, { body: "Why?", range: { quote: "this" } });
    const [{ range }] = await gateway.all(`${tier}/comments`);
    await bob.edit(typeAfter("Keep", " all of"));
    await bob.edit(append(node("codeBlock", {}, "code")));
    const offline = (await bob.content()).fork();
    const from = offline.oplogVersion();
    typeAfter("Drop", "s")(offline);
    assert.equal((await restore(start, ann.token)).changed, true);
    await bob.raw.update(room, offline.export({ mode: "update", from }));
    assert.equal(await shown(), 'doc(paragraph("Keep this"), paragraph("Drops"))');
    assert.deepEqual((await gateway.all(`${tier}/comments`))[0].range, range);
  });

  await t.test(
    "the past is for writers, within their tokens, and policies bind each action and its arguments",
    async () => {
      const { doc, tier, writer, text } = await documentWithHistory(gateway);
      const [ann, bob] = [await writer(), await writer()];
      const [own, others] = [await ann.type("Ann's. "), await bob.type("Bob's long sentence.")];
      const ways: Record<string, [string, string, object?]> = {
        content: ["GET", `${tier}/content?at=${own}`],
        snapshot: ["GET", `${tier}/snapshot?at=${own}`],
        versions: ["GET", `${tier}/versions`],
        compare: ["GET", `${tier}/compare?from=${own}`],
        name: ["PUT", `${tier}/versions/${own}/name`, { name: "n" }],
        restore: ["POST", `${tier}/restore`, { at: own, dryRun: true }],
        revert: ["POST", `${tier}/revert`, { edit: own, dryRun: true }],
      };
      const allowed = async (token: string) => {
        const names = [];
        for (const [name, way] of Object.entries(ways)) {
          const { status } = await gateway.call(token, ...way);
          assert.ok([200, 403, 404].includes(status), `${name}: ${status}`);
          if (status === 200) names.push(name);
        }
        return names;
      };
      const [all, reading] = [Object.keys(ways), Object.keys(ways).slice(0, 4)];
      assert.deepEqual(await allowed(ann.token), all);
      assert.deepEqual(await allowed((await gateway.holder("suggest", doc)).token), []);
      assert.deepEqual(
        await allowed((await gateway.ok("POST", `/documents/${doc}/links`, { mode: "write" })).token),
        [],
      );
      assert.deepEqual(await allowed(attenuate(ann.token, "--action", "read")), []);
      assert.deepEqual(await allowed(attenuate(gateway.operator, "--action", "read")), reading);
      assert.deepEqual(await allowed(attenuate(gateway.operator, "--action", "write")), []);
      for (const [action, left] of [
        ["read", []],
        ["history:read", []],
        ["write", reading],
        ["history:restore", all.filter((name) => name !== "restore")],
        ["history:revert", all.filter((name) => name !== "revert")],
      ] as const) {
        await withRules(gateway, forbid("rule", onAction(action), "true"));
        assert.deepEqual(await allowed(gateway.operator), left, action);
      }

      const revert = (edit: string) => gateway.call(ann.token, "POST", `${tier}/revert`, { edit });
      const denials = [];
      for (const condition of [
        "!(context has revert && context.revert.onBehalfOf == context.caller)",
        "context.edit.deleted > 10",
      ]) {
        await withRules(gateway, forbid("rule", onAction("history:revert"), condition));
        const refused = await revert(others);
        assert.deepEqual([refused.status, await text()], [403, "Ann's. Bob's long sentence."], condition);
        denials.push(decisionOf(refused));
      }
      await assertTheyMakeTests(gateway, denials.slice(1));
      const done = await revert(own);
      assert.equal(await text(), "Bob's long sentence.");
      await gateway.ok("POST", `${tier}/revert`, { edit: decisionOf(done) });
      assert.equal(await text(), "Ann's. Bob's long sentence.");
    },
  );
});
