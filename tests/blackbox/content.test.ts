// A tier's content over HTTP: formats, tags, PUT, and binary updates.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { LoroDoc, LoroMap } from "loro-crdt";
import { binaryFile, Content, markdownFile, tagOf, textFile, updateOf } from "./support/content.ts";
import { eventually } from "./support/events.ts";
import { decisionOf, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { append, Raw } from "./support/raw.ts";
import { needsServers } from "./support/servers.ts";
import { stock } from "./support/stock.ts";

const PAGE = "https://app.example";
const PLAN = "# Plan für Zoë 🚀\n\nRead **the** [brief](https://example.com/brief).\n\n- One\n- Two\n";
const CONFIG = `allowed_origins = ["${PAGE}"]
${NO_RATE_LIMIT}
[rate.trusted]
updates_per_second = 1
burst_seconds = 1
`;

const outcome = (answer: any) => (answer.status < 300 ? answer.status : `${answer.status} ${answer.body?.reason}`);

test("content over HTTP", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });
  const fresh = async (fields = {}) => {
    const doc = await gateway.doc(fields);
    return { doc, room: `${doc}/public`, content: new Content(gateway, `${doc}/public`) };
  };
  const edits = async (doc: string) => (await gateway.all(`/audit?document=${doc}`)).filter((row) => row.opCount);

  await t.test("Markdown goes in, reaches open sockets, and comes out in each format", async () => {
    const { doc, room, content } = await fresh({ type: "tiptap/gfm" });
    const reader = await Raw.joined(gateway, room, gateway.operator);
    const put = await content.put(markdownFile(PLAN));
    assert.deepEqual([put.status, put.body], [200, { etag: tagOf(put), changed: true, notes: [] }]);

    const [markdown, text, delta, json] = await Promise.all(
      ["?format=markdown", "?format=text", "?format=delta", ""].map((query) => content.get(query)),
    );
    assert.equal(markdown.text, PLAN);
    assert.match(text.text, /^Plan für Zoë 🚀\n+Read the brief\./);
    assert.ok(delta.body.some((op) => op.insert === "brief" && op.attributes.link === "https://example.com/brief"));
    for (const [answer, type] of [
      [markdown, "text/markdown"],
      [text, "text/plain"],
    ] as const) {
      const headers = ["content-type", "x-content-type-options"].map((name) => answer.headers.get(name));
      assert.deepEqual(headers, [`${type}; charset=utf-8`, "nosniff"]);
    }
    assert.deepEqual(new Set([markdown, text, delta, json].map(tagOf)), new Set([tagOf(put)]));

    await reader.settle();
    assert.deepEqual(reader.doc(room).toJSON(), json.body);
    assert.deepEqual((await content.copy()).toJSON(), json.body);
    const again = await content.put(markdownFile(PLAN));
    assert.deepEqual(again.body, { etag: tagOf(put), changed: false, notes: [] });
    assert.deepEqual(
      (await edits(doc)).map((row) => [row.decisionId, row.action]),
      [[decisionOf(put), "write"]],
    );
  });

  await t.test("`root` chooses one of several texts", async () => {
    const { content } = await fresh();
    await content.put(textFile("The body"));
    await content.put(textFile("The title"), {}, "?root=title");
    assert.deepEqual((await content.get()).body, { text: "The body", title: "The title" });
    assert.equal((await content.get("?format=text&root=title")).text, "The title");
    assert.deepEqual((await content.get("?root=title")).body, { title: "The title" });
  });

  await t.test("a BOM, CRLF, UTF-16 and a named charset give the same document", async () => {
    const { content } = await fresh();
    const text = "# Café\n\nA line\n";
    await content.put(markdownFile(text));
    const utf16 = Buffer.from(text, "utf16le");
    for (const [bytes, type] of [
      [`\ufeff${text.replaceAll("\n", "\r\n")}`, "Text/Markdown; variant=GFM"],
      [Buffer.from(`\ufeff${text}`, "utf16le"), "text/markdown"],
      [Buffer.from(utf16).swap16(), "text/markdown;charset=UTF-16BE"],
      [Buffer.from(text, "latin1"), 'text/markdown; charset="iso-8859-1"'],
    ] as const) {
      const answer = await content.put(new Blob([bytes]), { "content-type": type });
      assert.equal(answer.body.changed, false, `${type}: ${answer.text}`);
    }
    assert.equal((await content.put(binaryFile(Buffer.from(text)), {}, "?format=markdown")).body.changed, false);
  });

  await t.test("bad input is refused with its cause, and changes nothing", async () => {
    const { content } = await fresh();
    const tag = tagOf(await content.put(textFile("Kept")));
    for (const [answer, status, cause] of [
      [await content.put(new Blob(["<p>x</p>"], { type: "text/html" })), 415, /text\/markdown/],
      [await content.put(new Blob(["{}"], { type: "application/json" })), 415, /text\/markdown/],
      [await content.put(binaryFile(Buffer.from("x"))), 415, /format=markdown/],
      [await content.put(textFile("x"), {}, "?format=markdown"), 400, /disagree/],
      [await content.put(textFile("x"), { "content-type": "text/plain; charset=klingon" }), 400, /klingon/],
      [
        await content.put(new Blob([gzipSync("x")]), { "content-type": "text/plain", "content-encoding": "gzip" }),
        415,
        /Encoding/,
      ],
      [await content.put(textFile("x".repeat((4 << 20) + 1))), 413, /4096 KiB/],
      [await content.get("?format=html"), 400, /markdown/],
      [await content.post(new Uint8Array()), 400, /empty/],
      [await content.post(Buffer.from("no update")), 400, /not valid/],
    ] as const) {
      assert.equal(answer.status, status, answer.text);
      assert.match(answer.body.message, cause);
    }
    assert.equal(await content.tag(), tag);
  });

  await t.test("a text of a megabyte reaches the stock client, and comes back", async () => {
    const { room, content } = await fresh();
    const reader = await stock(gateway, room, gateway.operator);
    const large = "A line of a long document.\n".repeat(40_000);
    assert.equal((await content.put(textFile(large))).status, 200);
    await reader.reaches(large);
    reader.client.destroy();
    assert.ok((await content.get("?format=text")).text === large);
  });

  await t.test("If-Match and If-None-Match", async () => {
    const { content } = await fresh();
    const stale = await content.tag();
    const tag = tagOf(await content.put(textFile("One"), { "if-match": stale }));
    for (const condition of [stale, `W/${tag}`, `${stale}, "x"`, "nonsense", "", "é"]) {
      assert.equal(outcome(await content.put(textFile("Two"), { "if-match": condition })), "412 conflict", condition);
    }
    assert.equal((await content.put(textFile("Two"), { "if-none-match": "*" })).status, 412);
    assert.equal((await content.post(append(new LoroDoc(), "Two"), { "if-match": stale })).status, 412);
    assert.equal((await content.get("", { "if-match": stale })).status, 412);
    for (const condition of [tag, "*", `${stale}, ${tag}`]) {
      assert.equal((await content.put(textFile("One"), { "if-match": condition })).status, 200, condition);
    }
    for (const condition of [tag, `W/${tag}`, `"x", ${tag}`, "*"]) {
      const answer = await content.get("?format=text", { "if-none-match": condition });
      assert.deepEqual([answer.status, answer.text, tagOf(answer)], [304, "", tag]);
    }
    assert.equal((await content.get("?format=text", { "if-none-match": stale })).text, "One");

    const racers = await Promise.all(["a", "b", "c"].map((text) => content.put(textFile(text), { "if-match": tag })));
    assert.deepEqual(racers.map(({ status }) => status).sort(), [200, 412, 412]);
  });

  await t.test("a page of an allowed origin may send conditions and read the tag", async () => {
    const { room, content } = await fresh();
    const preflight = await gateway.send(null, "OPTIONS", `/api/v1${tierPath(room)}/content`, undefined, {
      origin: PAGE,
      "access-control-request-method": "PUT",
      "access-control-request-headers": "if-match,if-none-match",
    });
    assert.equal(preflight.headers.get("access-control-allow-headers"), "if-match,if-none-match");
    assert.match((await content.get("", { origin: PAGE })).headers.get("access-control-expose-headers"), /\betag\b/);
  });

  await t.test("the tag follows marks, rollback and erasure, and nothing outside the content", async () => {
    const { doc, room, content } = await fresh();
    const first = tagOf(await content.put(textFile("A clause.")));
    await new Content(gateway, `${doc}/internal`).put(textFile("A secret."));
    await gateway.ok("POST", `${tierPath(room)}/comments`, { body: "A remark." });
    await gateway.ok("POST", `/documents/${doc}/tools/suggestion.propose`, { text: "More." });
    assert.equal(await content.tag(), first);

    const mark = (key: string, value: any) => (copy: LoroDoc) =>
      copy.getText("text").mark({ start: 0, end: 1 }, key, value);
    const bold = await content.post(updateOf(await content.copy(), mark("bold", true)));
    assert.notEqual(tagOf(bold), first);
    await gateway.ok("POST", `${tierPath(room)}/rollback`, { before: decisionOf(bold) });
    assert.equal(await content.tag(), first);

    const leaver = await gateway.holder("write", doc);
    const linked = await content
      .as(leaver.token)
      .post(updateOf(await content.copy(), mark("link", "https://me.example")));
    const erasure = await gateway.ok("POST", `/users/${leaver.id}/erasure`);
    await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource: "system" });
    await eventually(async () => !(await content.get("?format=delta")).text.includes("me.example"));
    assert.notEqual(await content.tag(), tagOf(linked));
  });

  await t.test("an update is relayed, can be sent again, and keeps to its sender's peer IDs", async () => {
    const { doc, room, content } = await fresh();
    const [ann, bob] = [await gateway.holder("write", doc), await gateway.holder("write", doc)];
    const reader = await Raw.joined(gateway, room, bob.token);
    const copy = new LoroDoc();
    const update = append(copy, "One.");
    assert.equal((await content.as(ann.token).post(update)).body.changed, true);
    assert.equal((await content.as(ann.token).post(update)).body.changed, false);

    const second = append(copy, " Two.");
    assert.equal(outcome(await content.as(bob.token).post(second)), "403 foreign-peer");
    assert.equal(outcome(await content.as(ann.token).post(append(copy, " Three."))), "409 conflict");
    assert.equal((await content.as(ann.token).post(copy.export({ mode: "snapshot" }))).body.changed, true);
    await reader.settle();
    assert.equal(reader.text(room), "One. Two. Three.");
    const blamed = await gateway.all(`${tierPath(room)}/blame`);
    assert.deepEqual(new Set(blamed.map((range) => range.author)), new Set([ann.id]));

    copy.setNextCommitMessage("tiergate:{}");
    assert.equal(outcome(await content.as(ann.token).post(append(copy, "!"))), "403 forged-origin");
  });

  await t.test("containers that nest too deep below a mergeable one are taken, and not rendered", async () => {
    const { content } = await fresh();
    const deep = updateOf(new LoroDoc(), (copy) => {
      let map = copy.getMap("doc").ensureMergeableMap("below");
      for (let depth = 0; depth < 300; depth++) map = map.setContainer("below", new LoroMap());
    });
    assert.equal((await content.post(deep)).status, 200);
    assert.match((await content.get()).body.message, /nest more than 200 deep/);
  });

  await t.test("an agent with only tools sends what they cover, and nothing else", async () => {
    const { doc, content } = await fresh();
    await content.put(textFile("A clause."));
    const user = await gateway.holder("write", doc);
    const agent = content.as(attenuate(user.token, "--agent", "a", "--action", "read", "--action", "tool:text.insert"));
    assert.equal((await agent.post(append(await agent.copy(), " More."))).status, 200);
    assert.equal((await edits(doc)).at(-1).action, "tool:text.insert");

    const cut = updateOf(await agent.copy(), (copy) => copy.getText("text").delete(0, 2));
    assert.equal(outcome(await agent.post(cut)), "403 beyond-tools");
    const hiding = updateOf(new LoroDoc(), (copy) => copy.getMap("text").setContainer("x", new LoroMap()));
    assert.ok((await agent.post(hiding)).status >= 400);
    assert.equal(outcome(await agent.put(textFile("Gone"))), "403 caveat-failed");
    assert.equal(await gateway.text(content.room), "A clause. More.");
  });

  await t.test("a writer who may not read learns nothing from a right guess", async () => {
    const { content } = await fresh();
    const tag = tagOf(await content.put(textFile("1234")));
    const blind = content.as(attenuate(gateway.operator, "--action", "write"));
    const answers = [
      await blind.put(textFile("1234")),
      await blind.put(textFile("9999")),
      await blind.put(textFile("1234"), { "if-match": tag }),
      await blind.put(textFile("1234"), { "if-match": '"other"' }),
      await blind.post(append(new LoroDoc(), "x")),
    ];
    const seen = answers.map(({ status, body, headers }) =>
      JSON.stringify([status, body.message, headers.get("etag")]),
    );
    assert.equal(new Set(seen).size, 1);
    assert.match(seen[0], /^\[403,.*needs `read` too.*null\]$/);
  });

  await t.test("rights, a freeze, quotas, rates and edit facts bind both ways of writing", async () => {
    const owner = await gateway.user();
    const { doc, content } = await fresh({ owner: owner.id });
    const both = async (token: string, text = "x") => [
      outcome(await content.as(token).put(textFile(text))),
      outcome(await content.as(token).post(append(new LoroDoc(), text))),
    ];
    const twice = (expected: string) => [expected, expected];
    assert.deepEqual(await both((await gateway.holder("suggest", doc)).token), twice("403 no-permit"));
    assert.deepEqual(await both((await gateway.user()).token), twice("404 not-found"));

    await gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: true });
    assert.deepEqual(await both(owner.token), twice("403 forbidden"));
    await gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: false });

    await gateway.ok("PUT", `/users/${owner.id}/limits`, { maxDocumentSize: 10 });
    assert.deepEqual(await both(owner.token), twice("403 quota-exceeded"));
    await gateway.ok("PUT", `/users/${owner.id}/limits`, { maxDocumentSize: 1 << 20 });

    await withRules(gateway, forbid("small", onAction("write"), "context.edit.inserted > 5"));
    assert.deepEqual(await both(owner.token, "Too long"), twice("403 forbidden"));
    assert.deepEqual([await edits(doc), await gateway.text(content.room)], [[], ""]);
    await content.as(owner.token).put(textFile("Short"));
    assert.equal((await factsOf(gateway, (await edits(doc))[0].decisionId, "context.edit")).inserted, 5);
    await withRules(gateway, "");

    const paced = (await gateway.ok("POST", "/tokens", { subject: owner.id, rateClass: "trusted" })).token;
    const burst = await Promise.all([1, 2, 3, 4].map(() => content.as(paced).put(textFile("Short"))));
    assert.ok(burst.map(outcome).includes("429 rate-limit"));

    const writer = await gateway.holder("write", doc);
    await gateway.ok("PUT", `/users/${writer.id}/limits`, { bytesPerMinute: 10 });
    assert.deepEqual(await both(writer.token, "x".repeat(100)), [200, "429 rate-limit"]);
  });

  await t.test("what was answered survives a crash, with its tag", async () => {
    const { content } = await fresh();
    await content.put(markdownFile(PLAN));
    const earlier = await content.tag();
    const edited = PLAN.replace("**the**", "*the*");
    const tag = tagOf(await content.put(markdownFile(edited)));
    assert.notEqual(tag, earlier);
    await gateway.stop("SIGKILL");
    await gateway.start();
    assert.deepEqual([await content.markdown(), await content.tag()], [edited, tag]);
  });
});

test("on two nodes, one of two writers with the same tag wins", needsServers, async (t) => {
  const [one, two] = await nodes(t, 2, { config: NO_RATE_LIMIT });
  const doc = await one.doc({ content: { public: { text: "First" } } });
  const writers = [await one.holder("write", doc), await one.holder("write", doc)];
  const sides = [one, two].map((node, at) => new Content(node, `${doc}/public`, writers[at].token));
  for (let round = 0; round < 8; round++) {
    const tags = await Promise.all(sides.map((side) => side.tag()));
    assert.equal(tags[0], tags[1]);
    const texts = [`Left ${round}`, `Right ${round}`];
    const answers = await Promise.all(sides.map((side, at) => side.put(textFile(texts[at]), { "if-match": tags[at] })));
    const statuses = answers.map(({ status }) => status);
    assert.deepEqual([...statuses].sort(), [200, 412]);
    assert.equal(await two.text(`${doc}/public`, one.operator), texts[statuses.indexOf(200)]);
  }
});
