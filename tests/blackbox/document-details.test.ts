// A document's title, updatedAt and size, and the filters of the list.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { eventually } from "./support/events.ts";
import { contents, Gateway, needsSqlite, sql, sqliteTest, tierPath } from "./support/gateway.ts";
import { addPolicyFile } from "./support/interference-neighbours.ts";
import { Raw } from "./support/raw.ts";

test("titles, times, sizes and filters", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: "compact_after_bytes = 2000" });
  const owner = await gateway.user();
  const as = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
  const create = (fields = {}) => as("POST", "/documents", { type: "note", ...fields });
  const listed = async (query: string, token = owner.token) => {
    const { owned, accessible } = await gateway.ok("GET", `/documents?${query}`, undefined, token);
    return [...owned, ...accessible];
  };

  await t.test("a title is set, changed and cleared by those whom a policy permits", async () => {
    const title = '<b>ZQXTITLE</b> "50%"';
    const workspace = (await as("POST", "/workspaces", { name: "W" })).id;
    const made = await create({ title, workspace });
    const path = `/documents/${made.id}`;
    assert.deepEqual([made.title, made.updatedAt, made.size], [title, made.createdAt, 0]);
    assert.match(await (await signIn(gateway, owner.token)).text("/access"), /&lt;b&gt;ZQXTITLE/);

    const writer = await gateway.holder("write", made.id);
    assert.equal(await gateway.outcome(writer.token, "PATCH", path, { title: "Mine" }), "403 no-permit");
    const rule = `@id("renames") permit (principal in Role::"role:editors", action == Action::"document:rename", resource);
      @id("no-renames") forbid (principal == User::"${owner.id}", action == Action::"document:rename", resource);`;
    await as("PUT", `/workspaces/${workspace}/roles/editors/members/${writer.id}`);
    await addPolicyFile(gateway, "rename.cedar", rule);
    const renamed = await gateway.ok("PATCH", path, { title: "ZQXTITLE two" }, writer.token);
    assert.ok(renamed.title === "ZQXTITLE two" && renamed.updatedAt > made.updatedAt);
    assert.equal(await gateway.outcome(writer.token, "PATCH", path, { title: "x", labels: ["a"] }), "403 no-permit");
    assert.equal(await gateway.outcome(owner.token, "PATCH", path, { title: "x", labels: ["a"] }), "403 forbidden");
    await gateway.ok("POST", "/policies/1/activate");

    for (const bad of ["", " ", "two\nlines", "x".repeat(501), 7]) {
      assert.match((await gateway.call(owner.token, "PATCH", path, { title: bad })).body.message, /title/);
    }
    assert.equal((await as("PATCH", path, { labels: ["kept"] })).title, "ZQXTITLE two");
    assert.equal((await as("PATCH", path, { title: null })).title, null);
    for (const table of ["audit_rows", "audit_inputs", "access_history"]) {
      assert.doesNotMatch(JSON.stringify(sql(gateway.dataDir, `SELECT * FROM ${table}`)), /ZQXTITLE/);
    }
  });

  await t.test("the list filters, and pages under a filter", async () => {
    const workspace = (await as("POST", "/workspaces", { name: "W" })).id;
    const titles = ["Straße ÜBER Café", "100% _done_ .*", "Other", "ΟΔΟΣ", "über alles"];
    for (const [at, title] of titles.entries()) {
      await create({ id: `doc:f${at}`, title, workspace, type: at < 2 ? "memo" : "note", labels: [`l${at % 2}`] });
    }
    const cases = [
      [{ workspace }, "01234"],
      [{ type: "memo" }, "01"],
      [{ label: "l0" }, "024"],
      [{ workspace, type: "note", label: "l0", title: "ALL" }, "4"],
      [{ title: "strasse über cafe\u0301" }, "0"],
      [{ title: "οδος" }, "3"],
      [{ title: "%" }, "1"],
      [{ title: ".*" }, "1"],
      [{ title: "", workspace }, "01234"],
      [{ workspace: "workspace:none" }, ""],
    ] as const;
    for (const [filter, expected] of cases) {
      const found = await listed(String(new URLSearchParams(filter)));
      assert.equal(found.map((doc) => doc.id.at(-1)).join(""), expected, JSON.stringify(filter));
    }
    const first = await as("GET", "/documents?title=über&limit=1");
    const second = await as("GET", `/documents?title=über&limit=1&cursor=${first.nextCursor}`);
    assert.deepEqual([first.owned[0].id, second.owned[0].id, second.nextCursor], ["doc:f0", "doc:f4", null]);
    for (const bad of ["workspace=plan", "label=a&label=b"]) {
      assert.equal((await gateway.call(owner.token, "GET", `/documents?${bad}`)).status, 400);
    }

    assert.match(await (await signIn(gateway)).text(`/access/${owner.id}`), /über alles/);
    const auditor = await gateway.user();
    await gateway.ok("PUT", `/users/${auditor.id}/auditor`, { auditor: true });
    assert.doesNotMatch(JSON.stringify(await gateway.all(`/users/${owner.id}/access`, auditor.token)), /über alles/);
    const reviewed = await listed("type=memo", auditor.token);
    assert.deepEqual([reviewed.map((doc) => doc.title), await listed("title=über", auditor.token)], [[null, null], []]);
    assert.equal((await gateway.ok("GET", "/documents/doc:f0/access", undefined, auditor.token)).document.title, null);
  });

  await t.test("updatedAt and size follow the content that the caller may read", async () => {
    const { id, createdAt } = await create({ type: "timed" });
    const [open, hidden] = [`${id}/public`, `${id}/internal`];
    const reader = await gateway.holder("read", id);
    const seen = async (token = reader.token) => {
      const { updatedAt, size } = await gateway.ok("GET", `/documents/${id}`, undefined, token);
      const [inList] = await listed("type=timed", token);
      assert.deepEqual([inList.updatedAt, inList.size], [updatedAt, size]);
      return { updatedAt: Date.parse(updatedAt), size };
    };
    const editor = await Raw.joined(gateway, open, owner.token);
    await editor.type(open, "First.");
    const first = await seen();
    assert.ok(first.updatedAt > Date.parse(createdAt) && first.size > 6);

    await editor.join(hidden, owner.token);
    await editor.type(hidden, "Secret.");
    await as("POST", `/documents/${id}/tiers`, { tier: "merger" });
    await as("POST", `${tierPath(open)}/comments`, { body: "A remark." });
    await as("POST", `/documents/${id}/tools/suggestion.propose`, { text: " Suggested." });
    assert.deepEqual(await seen(), first);
    const whole = await seen(owner.token);
    assert.ok(whole.updatedAt > first.updatedAt && whole.size > first.size);

    const suggestion = `${tierPath(open)}/suggestions/${owner.id}`;
    await as("POST", `${suggestion}/accept`, { version: (await as("GET", suggestion)).version });
    const accepted = await seen();
    assert.ok(accepted.updatedAt > whole.updatedAt && accepted.size > first.size);

    await editor.type(open, crypto.getRandomValues(Buffer.alloc(3000)).toString("hex"));
    const [bad] = (await gateway.ok("GET", `/audit?document=${id}&action=write&order=desc&limit=1`)).items;
    await eventually(() => gateway.rows("operation = 'compact'").length);
    const compacted = await seen();
    assert.equal(compacted.updatedAt, Date.parse(bad.time));
    await as("POST", `${tierPath(open)}/rollback`, { before: bad.decisionId });
    const rolledBack = await seen();
    assert.ok(rolledBack.updatedAt > compacted.updatedAt && rolledBack.size < compacted.size - 2000);

    const { acl, ...filled } = await create({ content: { public: { markdown: "# One" }, internal: { text: "Two" } } });
    assert.deepEqual([filled, filled.size > 6], [await as("GET", `/documents/${filled.id}`), true]);

    const ephemeral = await create({ id: "eph:timed" });
    await as("POST", "/documents/eph:timed/tools/suggestion.propose", { text: "Suggested." });
    assert.equal((await as("GET", "/documents/eph:timed")).updatedAt, ephemeral.createdAt);
    await as("POST", "/documents/eph:timed/tools/text.insert", { text: "Said." });
    const said = await as("GET", "/documents/eph:timed");
    assert.ok(said.updatedAt !== ephemeral.createdAt && said.size > 5);

    await gateway.restart();
    assert.deepEqual(await seen(), rolledBack);
    assert.equal((await gateway.ok("GET", "/stats")).rooms, 0);
    assert.equal((await listed("title=other"))[0].title, "Other");
  });

  await t.test("an erasure removes the titles that its user wrote", async () => {
    const { id } = await create({ title: "Plain" });
    const leaver = await gateway.holder("admin", id);
    await gateway.ok("PATCH", `/documents/${id}`, { title: "ZQXLEAVER" }, leaver.token);
    const erasure = await gateway.ok("POST", `/users/${leaver.id}/erasure`);
    assert.deepEqual(erasure.waitingFor, [id]);
    await as("POST", `/erasures/${erasure.id}/confirm`, { resource: id });
    await eventually(async () => (await gateway.ok("GET", `/erasures/${erasure.id}`)).state === "done");
    assert.equal((await as("GET", `/documents/${id}`)).title, null);
    assert.ok(!contents(gateway.dataDir).includes("ZQXLEAVER"));
  });
});

sqliteTest("the documents of 0.1.0 have the time of their last edit, also from the archive", async (t) => {
  const prepare = (dataDir: string) => cpSync("tests/released/0.1.0/data", dataDir, { recursive: true });
  const gateway = await Gateway.for(t, { prepare });
  const edits = (await gateway.all("/audit?document=doc:plan")).filter((row) => row.opCount && !row.changes.length);
  const doc = await gateway.ok("GET", "/documents/doc:plan");
  assert.deepEqual([doc.title, doc.updatedAt, doc.size > 0], [null, edits.at(-1).time, true]);

  await gateway.restart('[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"');
  await eventually(() => gateway.rows("op_count > 0").length === 0);
  sql(gateway.dataDir, "UPDATE chains SET edited_at = NULL");
  await gateway.restart("");
  assert.deepEqual(await gateway.ok("GET", "/documents/doc:plan"), doc);
});
