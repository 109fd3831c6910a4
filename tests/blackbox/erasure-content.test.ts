// What an erasure takes from rich text, also where the gateway has copied it, and what it leaves.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { decisionOf } from "./support/facts.ts";
import { Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { accepted } from "./support/tiptap.ts";

const SCHEMA = `
[schemas.tree]
kind_key = "type"
kinds.heading.attributes = { level = { type = "integer", required = true }, text = { type = "text" } }
kinds.paragraph.attributes.text = { type = "text" }
kinds.codeBlock.attributes = { text = { type = "text" }, language = { type = "string" } }
kinds.blockquote.children = ["paragraph", "codeBlock"]
kinds.list.children = ["item"]
kinds.item.attributes.text = { type = "text" }
kinds.callout.attributes = { tone = { one_of = ["info", "warning"], required = true }, by = {}, born = {} }
[schemas.plain]
texts.text = { type = "text" }
`;
const RICH = ["tiptap/gfm", "tree"];
const SHAPES = [...RICH, "plain"];
const blank = (text: string) => "\ufffd".repeat(text.length);

const BASE = "Base stays here.\n\nAnd so does this longer last line.\n";
const SENTENCE = "Qa Zanzibar met Quixote in [Xanadu](https://zanzibar.example) at Qb";
const between = (text: string) => BASE.replace("\n\n", `\n\n${text}\n\n`);
const SECRETS = /Qa\b|Qb\b|Zanzibar|Quixote|Xanadu/i;
/** By what it does to a paragraph between the two of `BASE`. */
const RESTRUCTURED = {
  quoted: between(`> ${SENTENCE}`),
  listed: between(`- ${SENTENCE}`),
  split: between(SENTENCE.replace(" in ", "\n\nin ")),
  "split after a word": between(SENTENCE.replace("Qa ", "Qa\n\n")),
  "joined to the one before": BASE.replace("\n\n", ` ${SENTENCE}\n\n`),
  "joined to the one after": BASE.replace("\n\n", `\n\n${SENTENCE} `),
  "moved up": `${SENTENCE}\n\n${BASE}`,
  "moved down": `${BASE}\n${SENTENCE}\n`,
};

test("an erasure in rich text", async (t) => {
  const gateway = await Gateway.for(t, { config: `${NO_RATE_LIMIT}\n${SCHEMA}` });
  const [erin, ann] = [await gateway.user(), await gateway.user()];
  type User = typeof erin;

  async function documentOf(type: string) {
    const acl = [erin, ann].map((user) => ({ principal: user.id, permission: "write" }));
    const tier = tierPath(`${await gateway.doc({ type, acl })}/public`);
    const send = async (user: User, method: string, path: string, body: Blob) => {
      const answer = await gateway.send(user.token, method, `/api/v1${tier}/${path}`, body);
      assert.equal(answer.status, 200, answer.text);
      return decisionOf(answer);
    };
    const copy = async () => {
      const headers = { authorization: `Bearer ${gateway.operator}`, connection: "close" };
      const answer = await fetch(`http://${gateway.address}/api/v1${tier}/snapshot`, { headers });
      return LoroDoc.fromSnapshot(new Uint8Array(await answer.arrayBuffer()));
    };
    return {
      tier,
      copy,
      put: (user: User, text: string) => send(user, "PUT", "content", new Blob([text], { type: "text/markdown" })),
      edit: async (user: User, change: (doc: LoroDoc) => unknown) => {
        const doc = await copy();
        const from = doc.oplogVersion();
        change(doc);
        const update = new Uint8Array(doc.export({ mode: "update", from }));
        return send(user, "POST", "updates", new Blob([update], { type: "application/octet-stream" }));
      },
      markdown: async () => (await gateway.call(gateway.operator, "GET", `${tier}/content?format=markdown`)).text,
      ops: async () => JSON.stringify((await copy()).exportJsonUpdates().changes.map((change) => change.ops)),
      restore: (user: User, at: string) => gateway.ok("POST", `${tier}/restore`, { at }, user.token),
      revert: (body: object) => gateway.ok("POST", `${tier}/revert`, body, ann.token),
    };
  }

  // Each case writes now, and is checked after the one erasure.
  const checks: [string, () => Promise<void>][] = [];
  const afterwards = (name: string, check: () => Promise<void>) => checks.push([name, check]);

  for (const type of SHAPES) {
    for (const how of ["restore", "revert"]) {
      const doc = await documentOf(type);
      const own = "[Base](https://ann.example) stays.\n";
      await doc.put(ann, own);
      const whole = await doc.put(erin, `${own}\n${SENTENCE}\n\n\`\`\`quixote\nXanadu\n\`\`\`\n`);
      const edit = await doc.put(ann, own);
      await (how === "restore" ? doc.restore(ann, whole) : doc.revert({ edit }));
      assert.match(await doc.markdown(), /zanzibar\.example.*```quixote/s);
      afterwards(`${type}: takes the link and the language that a ${how} brought back`, async () => {
        assert.doesNotMatch(await doc.ops(), SECRETS);
        assert.ok((await doc.markdown()).startsWith(own));
      });
    }

    for (const [how, restructured] of Object.entries(RESTRUCTURED)) {
      const moved = async (writer: User, mover: User) => {
        const doc = await documentOf(type);
        await doc.put(ann, BASE);
        const written = await doc.put(writer, between(SENTENCE));
        return { ...doc, written, edit: await doc.put(mover, restructured) };
      };
      const hers = await moved(erin, ann);
      afterwards(`${type}: takes her paragraph that another's PUT has ${how}`, async () => {
        assert.doesNotMatch(await hers.ops(), SECRETS);
        assert.match(await hers.markdown(), /Base stays here\..*And so does this longer last line\./s);
      });
      if (!["quoted", "split", "moved up"].includes(how)) continue;
      const anns = await moved(ann, erin);
      afterwards(`${type}: leaves another's paragraph that her PUT has ${how}`, async () => {
        assert.match(
          await anns.markdown(),
          /Qa.+Zanzibar met Quixote.+in \[Xanadu\]\(https:..zanzibar.example\) at Qb/s,
        );
      });
      await t.test(`${type}: a revert finds a paragraph that was ${how}, and can undo that too`, async () => {
        const doc = await moved(erin, ann);
        await doc.revert({ edit: doc.written });
        assert.doesNotMatch(await doc.markdown(), SECRETS);
        assert.match(await doc.markdown(), /Base stays here\..*And so does this longer last line\./s);
        const other = await moved(erin, ann);
        await other.revert({ edit: other.edit });
        assert.equal(await other.markdown(), between(SENTENCE));
      });
    }
  }

  for (const type of RICH) {
    const many = await documentOf(type);
    const lines = Array.from({ length: 300 }, (_, number) => `Zanzibar number ${number} of many`);
    await many.put(erin, `${[...lines, "Qa", "```quixote\nXanadu\n```"].join("\n\n")}\n`);
    const quoted = [...lines.toReversed(), "Ann wrote this.", "Qa", "```quixote\n> Xanadu\n> ```"];
    await many.restore(ann, await many.put(ann, `> ${quoted.join("\n>\n> ")}\n`).finally(() => many.put(ann, "Gone.")));
    afterwards(`${type}: follows hundreds of moves, a single word and an attribute, through a restore`, async () => {
      assert.doesNotMatch(await many.ops(), SECRETS);
      assert.match(await many.markdown(), /^> Ann wrote this\.$/m);
    });

    const doc = await documentOf(type);
    await doc.put(erin, "## Zanzibar\n\n> Quixote\n");
    const version = await doc.put(ann, "## Zanzibar and Ann\n\n> Quixote too\n");
    afterwards(`${type}: leaves kinds and levels, so the document fits its schema`, async () => {
      assert.equal(await doc.markdown(), `## ${blank("Zanzibar")} and Ann\n\n> ${blank("Quixote")} too\n`);
      if (type !== "tree") accepted(await doc.copy());
      await doc.put(ann, "Changed.\n");
      await doc.restore(ann, version);
      assert.match(await doc.markdown(), /^## .*and Ann\n\n> .*too\n$/);
    });
  }

  const tiptap = await documentOf("tiptap/gfm");
  await tiptap.put(erin, "3. Qa\n\n- [x] Qb\n\n| Qa |\n|---|\n| ![Xanadu](https://zanzibar.example) |\n");
  afterwards("leaves a list's start, a task's state and a cell's spans, and takes an image's address", async () => {
    accepted(await tiptap.copy());
    assert.match(await tiptap.markdown(), /^3\. .*- \[x\] /s);
    assert.doesNotMatch(await tiptap.ops(), SECRETS);
  });

  const custom = await documentOf("tree");
  await custom.edit(erin, (doc) => {
    const { data } = doc.getTree("blocks").createNode();
    for (const [key, value] of Object.entries({ type: "callout", tone: "warning", by: "Quixote", born: 1987 }))
      data.set(key, value);
    doc.getMap("profile").set("age", 39);
  });
  afterwards("leaves a schema's choices, and takes free text, large numbers and values outside blocks", async () => {
    const { blocks, profile } = (await custom.copy()).toJSON();
    assert.deepEqual([blocks[0].meta, profile ?? {}], [{ type: "callout", tone: "warning" }, {}]);
  });

  const plain = await documentOf("plain");
  await plain.edit(ann, (doc) => doc.getText("text").insert(0, "One.Two."));
  await plain.edit(erin, (doc) => doc.getText("text").insert(4, "\nQa\n"));
  afterwards("leaves line breaks", async () => {
    assert.equal((await plain.copy()).getText("text").toString(), `One.\n${blank("Qa")}\nTwo.`);
  });

  const settings = await documentOf("plain");
  const set = await settings.edit(erin, (doc) => {
    doc.getMap("meta").set("owner", { name: "Zanzibar" });
    doc.getList("tags").push("Quixote");
  });
  await settings.edit(ann, (doc) => {
    doc.getMap("meta").set("owner", "Ann");
    doc.getList("tags").delete(0, 1);
  });
  await settings.restore(ann, set);
  afterwards("takes her values that a restore put back into a map or a list", async () => {
    assert.doesNotMatch(await settings.ops(), SECRETS);
  });

  async function erase(user: User) {
    const path = `/erasures/${(await gateway.ok("POST", `/users/${user.id}/erasure`)).id}`;
    await gateway.ok("POST", `${path}/confirm`, { resource: "system" });
    await eventually(async () => (await gateway.ok("GET", path)).state === "done");
  }
  const twice = await documentOf("tiptap/gfm");
  await twice.put(ann, between(SENTENCE));
  await twice.put(erin, RESTRUCTURED.quoted);

  await erase(erin);
  for (const [name, check] of checks) await t.test(name, check);

  await t.test("takes the text that an erased user had moved, when its writer is erased too", async () => {
    assert.equal(await twice.markdown(), RESTRUCTURED.quoted);
    await erase(ann);
    assert.doesNotMatch(await twice.ops(), SECRETS);
  });
});
