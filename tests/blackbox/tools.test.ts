import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { withAgents } from "./support/agents.ts";
import { eventually } from "./support/events.ts";
import { attenuate, cli, needsSqlite, scratch, tierPath } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";

test("text tools land at their anchors while others type, and are attributed", needsSqlite, async (t) => {
  const { gateway, user, room, editor, agent, use } = await withAgents(t);
  const token = agent(
    "tool:tier.search",
    "tool:tier.read",
    "tool:text.insert",
    "tool:text.rewrite",
    "tool:format.toggle",
  );
  const result = async (tool: string, body: object) => {
    const answer = await use(token, tool, body);
    assert.equal(answer.body.status, "done", answer.text);
    return answer.body.result;
  };
  const [late] = (await result("tier.search", { query: "LATE" })).matches;
  const [plan] = (await result("tier.search", { query: "plan" })).matches;
  assert.deepEqual([late.text, late.before, late.after], ["late", "Tëxt 🚀 the plan is ", ". The end."]);
  await editor.edit(room, (doc) => doc.getText("text").insert(0, "late late "));

  await result("text.rewrite", { anchor: late.anchor, text: "on time" });
  const { peers, ...notice } = await editor.next("attribution");
  assert.deepEqual(notice, {
    type: "attribution",
    room,
    subject: "agent:helper",
    delegator: user.id,
    tool: "text.rewrite",
  });
  await result("text.insert", { anchor: plan.anchor, before: true, text: "new " });
  await result("text.insert", { quote: "Budget", text: "s" });
  await result("text.insert", { text: " PS" });
  assert.deepEqual(
    [
      await result("format.toggle", { quote: "on time", mark: "glow" }),
      await result("format.toggle", { quote: "time", mark: "glow" }),
    ],
    [{ on: true }, { on: false }],
  );
  await editor.settle();
  assert.deepEqual(editor.doc(room).getText("text").toDelta(), [
    { insert: "late late Tëxt 🚀 the new plan is " },
    { insert: "on ", attributes: { glow: true } },
    { insert: "time. The end. PS" },
  ]);
  assert.equal((await result("tier.read", {})).content.blocks[0].meta.title, "Budgets");
  const authors = await gateway.ok("GET", `${tierPath(room)}/authors`);
  assert.deepEqual([authors[peers[0]], Object.keys(authors).length], [`agent:helper@${user.id}`, 2]);
  const [row] = gateway.rows("action = 'tool:text.rewrite'");
  assert.deepEqual(
    [row.subject, row.delegator, row.op_kinds, row.chain],
    ["agent:helper", user.id, "text:delete,text:insert", room],
  );

  await editor.edit(room, (doc) => doc.getText("text").insert(doc.getText("text").toString().indexOf("plan") + 2, "X"));
  const before = await gateway.text(room);
  for (const [body, status, cause] of [
    [{ anchor: plan.anchor, text: "x" }, 409, /has been changed/],
    [{ anchor: late.anchor, text: "x" }, 409, /has been changed/],
    [{ quote: "late", text: "x" }, 409, /more than once/],
    [{ quote: "absent", text: "x" }, 409, /not in this tier/],
    [{ text: "x" }, 400, /give `quote` or `anchor`/],
    [{ quote: "end", txt: "x" }, 400, /unknown field `txt`/],
    [{ quote: "end", text: "x", tier: 7 }, 400, /tier name/],
  ] as const) {
    const answer = await use(token, "text.rewrite", body);
    assert.deepEqual([answer.status, cause.test(answer.body.message)], [status, true], answer.text);
  }
  assert.equal(
    (await use(agent("tool:text.rewrite"), "text.rewrite", { quote: "absent", text: "" })).body.reason,
    "beyond-tools",
  );
  assert.equal(await gateway.text(room), before);
});

test("an agent comments and proposes by tools alone, and accepts once its user confirms", async (t) => {
  const { gateway, user, room, agent, use } = await withAgents(t);
  const token = agent("tool:tier.read", "tool:comment.add", "tool:suggestion.propose", "tool:suggestion.accept");
  const { id } = (await use(token, "comment.add", { quote: "late", body: "How late?" })).body.result;
  assert.equal((await use(token, "comment.add", { replyTo: id, body: "Very." })).status, 200);
  const [thread] = (await gateway.ok("GET", `${tierPath(room)}/comments`)).items;
  const author = `agent:helper@${user.id}`;
  assert.deepEqual([thread.author, thread.range.quote, thread.replies.length], [author, "late", 1]);

  assert.deepEqual(
    (await use(token, "suggestion.propose", { quote: "the plan is late.", text: "the plan is early." })).body.result,
    { author },
  );
  const path = `${tierPath(room)}/suggestions/${author}`;
  const { version, changes } = await gateway.ok("GET", path, undefined, user.token);
  assert.deepEqual(changes[0].edits, [{ at: 19, delete: "late", insert: "early" }]);
  assert.equal(await gateway.outcome(agent(), "POST", `${path}/accept`, { version }), "403 forbidden");
  const stale = (await use(token, "suggestion.accept", { author, version })).body.intent;
  await use(token, "suggestion.propose", { text: " Sneaked." });
  assert.equal(await gateway.outcome(user.token, "POST", `/intents/${stale.id}/confirm`), "409 conflict");

  await gateway.ok("POST", `${path}/reject`, {}, user.token);
  await use(token, "suggestion.propose", { quote: "late", text: "fine" });
  const { intent } = (
    await use(token, "suggestion.accept", { author: "agent:helper", version: (await gateway.ok("GET", path)).version })
  ).body;
  assert.match(await gateway.text(room), /is late/);
  await gateway.ok("POST", `/intents/${intent.id}/confirm`, {}, user.token);
  assert.equal(await gateway.text(room), "Tëxt 🚀 the plan is fine. The end.");
});

test(
  "only its user confirms an intent: once, in time, as it was asked, with rights checked again",
  needsSqlite,
  async (t) => {
    const { gateway, doc, user, room, block, agent, use } = await withAgents(t);
    const ask = async (token = agent("read", "tool:block.delete")) => {
      const { status, body } = await use(token, "block.delete", { block });
      assert.deepEqual([status, body.status, body.intent.arguments], [202, "pending", { block }]);
      return `/intents/${body.intent.id}`;
    };
    const confirm = (intent: string, token = user.token, body = {}) =>
      gateway.outcome(token, "POST", `${intent}/confirm`, body);
    const blocks = async () => (await gateway.ok("GET", `${tierPath(room)}/content`)).blocks.length;
    assert.equal((await use(agent(), "block.delete", { block: "9@9" })).status, 409);

    const [intent, declined] = [await ask(), await ask()];
    assert.deepEqual(
      [await confirm(intent, agent()), await confirm(intent, gateway.operator)],
      ["403 forbidden", "404 not-found"],
    );
    assert.equal(await confirm(intent, attenuate(user.token, "--action", "read")), "403 caveat-failed");
    assert.equal(await confirm(intent, user.token, { arguments: { block: "0@0" } }), "409 conflict");
    await gateway.ok("POST", `${declined}/decline`, {}, user.token);
    assert.equal(await confirm(declined), "409 conflict");

    const parent = await gateway.ok("POST", "/tokens", {}, user.token);
    const orphaned = await ask(attenuate(parent.token, "--agent", "other"));
    await gateway.ok("POST", "/revocations", { tokenId: parent.tokenId });
    assert.equal(await confirm(orphaned), "403 token-revoked");
    await gateway.ok("PUT", `/documents/${doc}/acl`, { entries: [{ principal: user.id, permission: "read" }] });
    assert.deepEqual([await confirm(intent), await blocks()], ["403 no-permit", 1]);
    await gateway.grant(user.id, "write", doc);

    await gateway.restart("intent_seconds = 1");
    const expired = await ask();
    await eventually(async () => (await gateway.ok("GET", expired, undefined, agent("read"))).state === "expired");
    assert.equal(await confirm(expired), "409 conflict");
    assert.equal((await gateway.ok("GET", "/intents", undefined, user.token)).items.length, 2);

    const outcomes = await Promise.all([1, 2, 3, 4].map(() => confirm(intent, user.token, { arguments: { block } })));
    assert.deepEqual([outcomes.sort(), await blocks()], [[200, "409 conflict", "409 conflict", "409 conflict"], 0]);
    const [asked, confirmed] = gateway.rows(`detail LIKE '%${intent.split("/")[2]}%'`);
    const [edit] = gateway.rows("op_kinds = 'tree:delete'");
    assert.deepEqual(
      [asked, edit, confirmed].map((row) => [row.subject, row.action]),
      [
        ["agent:helper", "tool:block.delete"],
        ["agent:helper", "tool:block.delete"],
        [user.id, "intent:confirm"],
      ],
    );
  },
);

test("a block moves between tiers whole, and only where the tool is allowed on both", async (t) => {
  const { gateway, doc, user, room, editor, block, agent, use } = await withAgents(t);
  const [token, internal] = [agent("read", "tool:block.move"), `${doc}/internal`];
  assert.equal((await use(token, "block.move", { block, toTier: "confidential" })).status, 404);
  assert.equal(
    (await use(attenuate(token, "--tier", "public"), "block.move", { block, toTier: "internal" })).status,
    404,
  );
  const insider = await Raw.joined(gateway, internal, user.token);
  const { intent } = (await use(token, "block.move", { block, toTier: "internal" })).body;
  const { result } = await gateway.ok("POST", `/intents/${intent.id}/confirm`, {}, user.token);
  await Promise.all([editor.settle(), insider.settle()]);
  const [moved] = insider.doc(internal).getTree("blocks").roots();
  assert.deepEqual(
    [moved.id, moved.children()?.[0].data.toJSON(), editor.doc(room).toJSON().blocks],
    [result.block, { amount: 12 }, []],
  );
  assert.deepEqual((moved.data.get("title") as any).toDelta(), [
    { insert: "Bud", attributes: { bold: true } },
    { insert: "get" },
  ]);
  assert.ok(!Buffer.concat(editor.bytes).includes("internal"));
});

test("the catalogue follows caveats, grants and policy, and a forbidden mode forbids its tools", async (t) => {
  const { gateway, doc, user, agent, use } = await withAgents(t);
  const catalogue = async (token: string) =>
    Object.fromEntries(
      (await gateway.ok("GET", `/documents/${doc}/tools`, undefined, token)).tools.map((tool) => [
        tool.name,
        tool.documents[doc].join(),
      ]),
    );
  assert.equal(Object.keys(await catalogue(user.token)).length, 17);
  assert.deepEqual(await catalogue(agent("tool:text.rewrite", "write")), { "text.rewrite": "public,internal" });
  assert.deepEqual(await catalogue(attenuate(agent("tool:tier.read"), "--tier", "internal")), {
    "tier.read": "internal",
  });
  const reader = await gateway.holder("read", doc);
  await gateway.grant(reader.id, "tool:format.toggle", doc);
  assert.deepEqual(Object.keys(await catalogue(attenuate(reader.token, "--agent", "a"))), [
    "comment.list",
    "documents.list",
    "documents.search",
    "format.toggle",
    "tier.read",
    "tier.search",
  ]);
  assert.equal(await gateway.outcome((await gateway.user()).token, "GET", `/documents/${doc}/tools`), "404 not-found");
  assert.match(
    (await gateway.call(gateway.operator, "POST", "/grants", { subject: user.id, resource: doc, action: "tool:none" }))
      .body.message,
    /no tool none/,
  );

  await gateway.activate((files) => ({
    ...files,
    "x.cedar": `@id("frozen") forbid(principal, action == Action::"write", resource);
      @id("quiet") forbid(principal, action == Action::"tool:comment.add", resource);`,
  }));
  assert.deepEqual(Object.keys(await catalogue(gateway.operator)), [
    "comment.list",
    "documents.list",
    "documents.search",
    "suggestion.propose",
    "tier.read",
    "tier.search",
  ]);
  assert.equal((await use(reader.token, "format.toggle", { quote: "late", mark: "bold" })).body.reason, "forbidden");
});

const CUSTOM = `[tools."text.rewrite"]
needs_confirmation = true
[tools."meta.set"]
description = "Set a field"
op_kinds = ["map:set"]
schema = { properties = { field = { enum = ["title"] } }, required = ["field"], additionalProperties = false }
`;

test("an agent's frames must fit its tools, and those that need confirmation never count", needsSqlite, async (t) => {
  const { gateway, room, agent, use } = await withAgents(t, CUSTOM);
  const ops = {
    insert: (doc) => doc.getText("text").insert(0, "x"),
    delete: (doc) => doc.getText("text").delete(0, 1),
    mark: (doc) => doc.getText("text").mark({ start: 0, end: 2 }, "link", String(Math.random())),
    set: (doc) => doc.getMap("meta").set("title", String(Math.random())),
    prune: (doc) => doc.getTree("blocks").delete(doc.getTree("blocks").roots()[0].id),
  };
  for (const [tools, kinds, expected] of [
    ["format.toggle", "mark", "tool:format.toggle"],
    ["format.toggle", "insert", "beyond-tools"],
    ["format.toggle", "mark insert", "beyond-tools"],
    ["format.toggle text.insert", "insert", "tool:text.insert"],
    ["format.toggle text.insert", "mark insert", "tool:text.insert"],
    ["text.insert text.rewrite", "delete", "beyond-tools"],
    ["text.insert block.delete block.move", "prune", "beyond-tools"],
    ["block.delete", "prune", "subdoc-readonly"],
    ["comment.add suggestion.propose", "insert", "subdoc-readonly"],
    ["meta.set", "set", "tool:meta.set"],
  ]) {
    const raw = await Raw.joined(gateway, room, agent("read", ...tools.split(" ").map((tool) => `tool:${tool}`)));
    const answer = await raw.edit(room, (doc) => kinds.split(" ").map((kind) => ops[kind](doc)));
    const row = gateway.rows("operation = 'update'").at(-1);
    assert.deepEqual(
      [answer.reason ?? row.action, row.decision],
      [expected, answer.status ? "deny" : "allow"],
      `${tools}: ${kinds}`,
    );
  }
  assert.match(await gateway.text(room), /^xxTëxt/);

  const [token, doc] = [agent("read", "tool:meta.set"), (await Raw.joined(gateway, room, gateway.operator)).doc(room)];
  const [from, encode] = [doc.oplogVersion(), (bytes) => Buffer.from(bytes).toString("base64")];
  doc.getMap("meta").set("title", "By the tool");
  assert.match((await use(token, "meta.set", { field: "other" })).body.message, /arguments\/field/);
  assert.equal(
    (await use(token, "meta.set", { field: "title", update: encode(doc.export({ mode: "update", from })) })).status,
    200,
  );
  assert.equal(
    (await use(token, "meta.set", { field: "title", update: encode(append(doc, "no")) })).body.reason,
    "beyond-tools",
  );
  const content = await gateway.ok("GET", `${tierPath(room)}/content`);
  assert.deepEqual([content.meta.title, content.text.endsWith("no")], ["By the tool", false]);
});

test("a bad tool in the settings stops the start", () => {
  for (const [text, cause] of [
    ['[tools.a]\nop_kinds = ["text:type"]', /not a kind of op/],
    ['[tools.a]\nschema = { properties = { b = { type = "word" } } }', /`schema` is not valid/],
    ['[tools.a]\nschema = { "$ref" = "other.json" }', /`schema` is not valid/],
    ['[tools."text.insert"]\nop_kinds = ["tree:delete"]', /built in/],
    ['[tools."two words"]', /a tool's name/],
  ] as const) {
    const config = join(scratch(), "tiergate.toml");
    writeFileSync(config, text);
    assert.match(cli(["serve", "--data-dir", scratch(), "--listen", "127.0.0.1:0", "--config", config]).stderr, cause);
  }
});

test("the official MCP client gets each caller's own tools, through the same gate", needsSqlite, async (t) => {
  const { gateway, doc, user, room, block, agent } = await withAgents(t);
  for (const mode of ["legacy", { pin: "2026-07-28" }]) {
    const bodies: string[] = [];
    const connect = async (token: string) => {
      const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode } } as any);
      const recording = async (url, init) => {
        const response = await fetch(url, init);
        bodies.push(`${response.headers.get("cache-control")} ${await response.clone().text()}`);
        return response;
      };
      const requestInit = { headers: { authorization: `Bearer ${token}` } };
      await client.connect(
        new StreamableHTTPClientTransport(new URL(`http://${gateway.address}/mcp`), { requestInit, fetch: recording }),
      );
      t.after(() => client.close());
      return client;
    };
    await assert.rejects(connect("wrong"));
    const client = await connect(agent("read", "tool:text.insert", "tool:block.delete"));
    const { tools } = await client.listTools();
    assert.deepEqual(
      tools.map((tool) => tool.name),
      ["block.delete", "text.insert"],
    );
    assert.ok(JSON.stringify(tools[1].inputSchema.properties?.document).includes(doc));
    const listing = bodies.find((body) => body.includes("inputSchema")) ?? "";
    assert.ok(listing.startsWith("no-store") && !listing.includes('"cacheScope":"public"'));
    assert.ok(mode === "legacy" || listing.includes('"cacheScope":"private"'));
    assert.equal((await (await connect(user.token)).listTools()).tools.length, 17);

    const call = async (name: string, more: object): Promise<any> =>
      client.callTool({ name, arguments: { document: doc, ...more } });
    assert.equal((await call("text.insert", { text: "!" })).structuredContent.status, "done");
    assert.equal((await call("block.delete", { block })).structuredContent.status, "pending");
    const refused = await call("text.rewrite", { quote: "late", text: "x" });
    assert.deepEqual([refused.isError, refused.structuredContent.reason], [true, "caveat-failed"]);
    assert.equal(gateway.rows(`r.id = ${refused.structuredContent.decisionId}`)[0].action, "tool:text.rewrite");
  }
  assert.match(await gateway.text(room), /end\.!!$/);
  assert.equal((await gateway.send(null, "POST", "/mcp", {})).status, 401);
  assert.equal(
    (await gateway.send(user.token, "POST", "/mcp", {}, { origin: "https://other.example.com" })).status,
    403,
  );
});

test("a tool hides no root, a rewrite keeps marks, and an intent is its own agent's", async (t) => {
  const { gateway, doc, room, editor, agent, use } = await withAgents(t);
  const inserter = agent("read", "tool:text.insert");
  for (const container of ["blocks", "🤝:x", "cid:root-a/b:Text"]) {
    assert.match(
      (await use(inserter, "text.insert", { container, text: "x" })).body.message,
      /not a text|no such text/,
    );
  }
  const raw = await Raw.joined(gateway, room, inserter);
  assert.equal((await raw.edit(room, (content) => content.getText("blocks").insert(0, "x"))).reason, "invalid-update");

  await use(gateway.operator, "format.toggle", { quote: "late", mark: "bold" });
  await gateway.ok("POST", `/documents/${doc}/tiers/public/comments`, { body: "b", range: { quote: "plan" } });
  await gateway.ok("POST", `/documents/${doc}/tools/text.rewrite`, { quote: "late", text: "early" });
  await use(gateway.operator, "text.rewrite", { quote: "the plan", text: "the plan B" });
  await editor.settle();
  assert.deepEqual(editor.doc(room).getText("text").toDelta()[1], { insert: "early", attributes: { bold: true } });
  assert.equal((await gateway.all(`/documents/${doc}/tiers/public/comments`))[0].range.quote, "plan");

  const [{ id: block }] = editor.doc(room).getTree("blocks").roots();
  const { intent } = (await use(agent("tool:block.delete"), "block.delete", { block })).body;
  const another = attenuate((await gateway.ok("POST", "/tokens", { subject: intent.user })).token, "--agent", "other");
  assert.equal(await gateway.outcome(another, "GET", `/intents/${intent.id}`), "404 not-found");
});
