// A document that is created with its content.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Content, textFile } from "./support/content.ts";
import { assertTheyMakeTests, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, contents, Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const PLAN = "# Plan\n\nRead **this**.\n";
const REFUSED = "Text that was refused";

test("content at creation", async (t) => {
  const gateway = await Gateway.for(t, { config: `${NO_RATE_LIMIT}[limits.anonymous]\ncreate_ephemeral = true\n` });
  const create = (token: string | null, fields: object) =>
    gateway.call(token, "POST", "/documents", { type: "note", ...fields });
  const usedBy = async (user: any) => {
    const { documents, bytes } = await gateway.ok("GET", `/users/${user.id}/limits`);
    return { documents, bytes };
  };

  await t.test("each tier gets its content, as its creator's edit on its own chain", async () => {
    const user = await gateway.user();
    const content = { public: { markdown: PLAN }, internal: { text: "Budget: 5" }, confidential: { text: "" } };
    const created = await create(user.token, {
      id: "doc:plan",
      type: "tiptap/gfm",
      content: { public: content.public },
    });
    assert.equal(created.status, 201, created.text);
    assert.ok(created.body.size > PLAN.length);
    assert.equal((await usedBy(user)).bytes, created.body.size, "it counts before any tier is loaded");
    assert.equal(await new Content(gateway, "doc:plan/public").markdown(), PLAN);

    const doc = (await create(user.token, { content })).body.id;
    const rows = (await gateway.all(`/audit?document=${doc}&include=hashes`)).filter((row) => row.opCount);
    assert.deepEqual(
      rows.map((row) => [row.chain, row.seq, row.action, row.subject]),
      ["internal", "public"].map((tier) => [`${doc}/${tier}`, 1, "write", user.id]),
    );
    const [range] = await gateway.all(`${tierPath(`${doc}/internal`)}/blame`);
    assert.deepEqual([range.text, range.author, range.decisionId], ["Budget: 5", user.id, rows[0].decisionId]);
    const rich = await gateway.all(`${tierPath(`${doc}/public`)}/blame`);
    assert.deepEqual(
      rich.map(({ text, decisionId }) => [text, decisionId]),
      ["Plan", "Read this."].map((text) => [text, rows[1].decisionId]),
    );
    await assertTheyMakeTests(gateway, [rows[0].decisionId]);

    const room = `${doc}/internal`;
    assert.equal((await (await Raw.joined(gateway, room, user.token)).type(room, "0")).status, 0);
    assert.equal((await new Content(gateway, room, user.token).put(textFile("Budget: 500"))).status, 200);
    await gateway.restart();
    assert.deepEqual(
      [await gateway.text(room), await new Content(gateway, `${doc}/public`).markdown()],
      ["Budget: 500", PLAN],
    );
  });

  await t.test("the answer says what was adjusted, and what the type cannot hold is refused", async () => {
    const createWith = (markdown: string) =>
      create(gateway.operator, { type: "tiptap/starter-kit", content: { public: { markdown } } });
    assert.match((await createWith("[`code`](https://example.com)")).body.notes.public.join(), /code/);
    assert.match((await createWith("| a |\n|---|\n| b |\n")).body.message, /tier public: .*"table"/);
  });

  await t.test("the call's own ACL counts, and `app:` and `eph:` documents take content too", async () => {
    const content = { public: { text: "Hello" } };
    const user = await gateway.user();
    await gateway.ok("PUT", "/services/app/roles", { backend: true });
    const backend = (await gateway.ok("POST", "/auth/api-tokens", { name: "n", subject: "service:app" })).token;
    assert.equal((await create(backend, { owner: user.id, content })).status, 403);
    const acl = [{ principal: "service:app", permission: "write" }];
    const shared = (await create(backend, { owner: user.id, content, acl })).body.id;
    assert.equal((await create(backend, { owner: user.id, content: { internal: content.public }, acl })).status, 403);
    await create(user.token, { id: "app:settings", content });
    assert.equal(
      (await create(null, { id: "eph:board", content: { public: { text: "Only in memory" } } })).status,
      201,
    );

    assert.equal(await gateway.text(`${shared}/public`, user.token), "Hello");
    assert.equal(await gateway.text("app:settings/public", user.token), "Hello");
    assert.equal(await gateway.text("eph:board/public", user.token), "Only in memory");
  });

  await t.test("a refusal of any tier's content leaves no document, no content and no chain", async () => {
    const user = await gateway.user();
    const content = { public: { text: "Short" }, internal: { text: REFUSED } };
    const assertRefused = async (token: string, status: number, cause: RegExp, fields = {}) => {
      const answer = await create(token, { id: "doc:refused", content, ...fields });
      assert.equal(answer.status, status, answer.text);
      assert.match(answer.body.message, cause);
      assert.equal(await gateway.outcome(gateway.operator, "GET", "/documents/doc:refused"), "404 not-found");
    };
    await assertRefused(attenuate(user.token, "--action", "document:create"), 403, /needs `write`/);
    await assertRefused(user.token, 400, /tier internal/, { tiers: ["public"] });
    await assertRefused(user.token, 400, /markdown/, { content: { public: { html: "<p>" } } });
    await assertRefused(user.token, 400, /content/, { content: { public: { text: "a", markdown: "b" } } });
    await assertRefused(user.token, 413, /256 KiB/, { labels: ["x".repeat(300_000)] });

    for (const quota of ["maxDocumentSize", "maxTotalStorage"]) {
      await gateway.ok("PUT", `/users/${user.id}/limits`, { maxDocumentSize: 1e6, maxTotalStorage: 1e6, [quota]: 100 });
      await assertRefused(user.token, 403, new RegExp(quota));
    }
    await gateway.ok("PUT", `/users/${user.id}/limits`, { maxDocumentSize: 1e7, maxTotalStorage: 1e7 });
    await withRules(gateway, forbid("small", onAction("write"), "context.edit.inserted > 5"));
    await assertRefused(user.token, 403, /tier internal/);

    assert.deepEqual(await usedBy(user), { documents: 0, bytes: 0 });
    assert.ok(!contents(gateway.dataDir).includes(REFUSED));
    assert.equal((await create(user.token, { id: "doc:refused", content: { public: content.public } })).status, 201);
    const rows = await gateway.all("/audit?document=doc:refused&include=hashes");
    const onTiers = rows.filter((row) => row.chain !== "system");
    assert.deepEqual(
      onTiers.map((row) => [row.chain, row.seq]),
      [["doc:refused/public", 1]],
    );
    assert.equal((await factsOf(gateway, onTiers[0].decisionId, "context.edit")).inserted, 5);
    await withRules(gateway, "");
  });

  await t.test("of several creations of one ID, the winner's content alone is stored", async () => {
    const texts = ["a", "b", "c"].map((letter) => letter.repeat(300_000));
    const answers = await Promise.all(
      texts.map((text) => create(gateway.operator, { id: "doc:contested", content: { public: { text } } })),
    );
    const statuses = answers.map(({ status }) => status);
    assert.deepEqual([...statuses].sort(), [201, 409, 409]);
    assert.ok((await gateway.text("doc:contested/public")) === texts[statuses.indexOf(201)]);
  });
});
