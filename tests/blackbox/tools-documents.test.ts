// The tools across documents, the tools' names over MCP, and what older settings and bundles make of newer tools.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { attenuate, Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { delegate } from "./support/runs.ts";
import { actions, mcpClient, pagesOf, resultOf } from "./support/tools.ts";

const LONG_NAME = "a.".repeat(20);
const CUSTOM = `[tools]
"text_insert".description = "Not text.insert"
"a.b_c".description = "One"
"a_b.c".description = "Another"
"${LONG_NAME}".description = "Long"
${NO_RATE_LIMIT}`;

test("tools across documents, and over MCP", async (t) => {
  const gateway = await Gateway.for(t, { config: CUSTOM });
  const user = await gateway.user();
  const create = (id: string, title: string, texts: Record<string, string>) => {
    const content = Object.fromEntries(Object.entries(texts).map(([tier, markdown]) => [tier, { markdown }]));
    return gateway.ok("POST", "/documents", { id, type: "tiptap/gfm", title, content }, user.token);
  };
  await create("doc:a", "Roadmap", { public: "A fox.", internal: "A fox, too.", confidential: "A secret fox." });
  await create("doc:b", "Budget", { public: "No animal.", internal: "A hidden fox." });
  await create("doc:d", "Old roadmap", { public: "Fox one.\n\nFox two.\n\nFox three." });
  await gateway.doc({ id: "doc:c", title: "Another's roadmap", content: { public: { text: "A foreign fox." } } });

  const use = (token: string, tool: string, body = {}) => gateway.call(token, "POST", `/tools/${tool}`, body);
  const run = async (token: string, tool: string, body = {}) => resultOf(await use(token, tool, body));
  const agent = (...flags: string[]) =>
    delegate(gateway, user.token, ...actions("tool:documents.list", "tool:documents.search"), ...flags);
  const hits = ({ documents }) =>
    documents.flatMap(({ id, matches }) =>
      matches.map((match) => `${id}/${match.tier}:${match.before}|${match.after}`),
    );

  await t.test("the list has only what the token and the policies allow", async () => {
    const list = async (token: string, body = {}) => (await run(token, "documents.list", body)).documents;
    const { token, rooms, run: stored } = agent();
    const tiers = ["public", "internal"];
    assert.deepEqual(await list(token), [
      { id: "doc:a", title: "Roadmap", type: "tiptap/gfm", tiers },
      { id: "doc:b", title: "Budget", type: "tiptap/gfm", tiers },
      { id: "doc:d", title: "Old roadmap", type: "tiptap/gfm", tiers },
    ]);
    assert.deepEqual(await rooms(), ["doc:a/public", "doc:b/public", "doc:d/public"]);
    assert.ok((await stored()).tiers.every((tier) => tier.titleOnly));
    assert.deepEqual(
      (await list(token, { title: "ROADMAP" })).map(({ id }) => id),
      ["doc:a", "doc:d"],
    );

    const inner = agent("--doc", "doc:b", "--doc", "doc:c", "--tier", "internal").token;
    assert.deepEqual(await run(inner, "documents.list", { limit: 1 }), {
      documents: [{ id: "doc:b", title: null, type: null, tiers: ["internal"] }],
    });
    assert.deepEqual(await list(inner, { title: "Budget" }), []);
    const pages = await pagesOf((cursor) => run(token, "documents.list", { limit: 2, cursor }));
    assert.deepEqual(
      pages.map((page) => [page.documents.length, page.nextCursor]),
      [
        [2, "doc:d"],
        [1, undefined],
      ],
    );
  });

  await t.test("a search reads first tiers unless it is asked for more, and all of them count as shown", async () => {
    const { token, rooms } = agent();
    const found = await run(token, "documents.search", { query: "a FOX" });
    assert.deepEqual(hits(found), ["doc:a/public:|."]);
    const [{ matches, ...about }] = found.documents;
    assert.deepEqual(about, { id: "doc:a", title: "Roadmap", type: "tiptap/gfm", tiers: ["public", "internal"] });
    const { blocks } = (await gateway.ok("POST", "/documents/doc:a/tools/tier.read", { format: "markdown" })).result;
    assert.equal(matches[0].block, blocks[0].id);
    assert.deepEqual(await rooms(), ["doc:a/public", "doc:b/public", "doc:d/public"]);

    assert.deepEqual(await run(token, "documents.search", { query: "absent", tier: "internal" }), { documents: [] });
    assert.ok((await rooms()).includes("doc:b/internal"));
    // A tier that is denied cannot be told from one that is misspelt.
    for (const tier of ["confidential", "Internal"]) {
      assert.deepEqual(await run(token, "documents.search", { query: "fox", tier }), {
        documents: [],
        note: `nothing was searched, because you may search no tier named ${tier}`,
      });
    }
    const pages = await pagesOf((cursor) =>
      run(token, "documents.search", { query: "fox", tier: "*", limit: 2, cursor }),
    );
    assert.deepEqual(pages.map(hits), [
      ["doc:a/public:A |.", "doc:a/internal:A |, too."],
      ["doc:b/internal:A hidden |.", "doc:d/public:| one."],
      ["doc:d/public:| two.", "doc:d/public:| three."],
      [],
    ]);
    assert.doesNotMatch(JSON.stringify(pages), /doc:c|confidential/);
  });

  await t.test("one call searches a bounded number of tiers, and searches run beside moves", async () => {
    const owner = await gateway.user();
    const tiers = Array.from({ length: 15 }, (_, n) => `t${n}`);
    for (const id of ["doc:m", "doc:n"]) {
      await gateway.ok(
        "POST",
        "/documents",
        { id, type: "t", tiers, content: { t14: { text: "Needle" } } },
        owner.token,
      );
    }
    const search = (cursor?: string) => run(owner.token, "documents.search", { query: "needle", tier: "*", cursor });
    const [{ block }] = (await search()).documents[0].matches;
    const move = () =>
      gateway.ok("POST", "/documents/doc:m/tools/block.move", { tier: "t14", block, toTier: "t0" }, owner.token);
    const [pages] = await Promise.all([pagesOf(search), move(), search(), move()]);
    assert.deepEqual(
      pages.map((page) => [hits(page), page.nextCursor]),
      [
        [["doc:m/t14:|"], "doc:n/t10"],
        [["doc:n/t14:|"], undefined],
      ],
    );
  });

  await t.test("a token that names other tools gets none of these, and bad input is named", async () => {
    const reader = attenuate(user.token, "--agent", "old", ...actions("read", "tool:tier.read", "tool:tier.search"));
    assert.equal((await use(reader, "documents.list")).body.reason, "caveat-failed");
    assert.equal((await use(reader, "documents.search", { query: "fox" })).body.reason, "caveat-failed");
    assert.deepEqual(await run((await gateway.user()).token, "documents.list"), { documents: [] });
    for (const [tool, body, status, cause] of [
      ["documents.search", { query: "" }, 400, /1 to 500 characters/],
      ["documents.search", { query: "x", cursor: "doc:a" }, 400, /not a `nextCursor`/],
      ["documents.search", { query: "x", cursor: "doc:a/public/x" }, 400, /not a `nextCursor`/],
      ["documents.list", { limit: 0 }, 400, /from 1 to 200/],
      ["documents.list", { document: "doc:a" }, 400, /unknown field `document`/],
      ["tier.read", {}, 400, /works on one document/],
      ["shell", {}, 404, /./],
    ] as const) {
      const answer = await use(user.token, tool, body);
      assert.deepEqual([answer.status, cause.test(answer.body.message)], [status, true], answer.text);
    }
  });

  await t.test("names=underscore lists names that strict clients take, and both addresses accept both", async () => {
    const token = attenuate(user.token, "--agent", "mcp");
    const plain = await mcpClient(gateway, token);
    const strict = await mcpClient(gateway, token, "?names=underscore");
    const dotted = (await plain.listTools()).tools.map((tool) => tool.name);
    const { tools } = await strict.listTools();
    const names = tools.map((tool) => tool.name);
    assert.deepEqual([dotted.length, new Set(names).size], [21, 21]);
    for (const name of names) assert.match(name, /^[a-zA-Z0-9_-]{1,64}$/);
    const second = (name: string) => names[dotted.indexOf(name)];
    assert.deepEqual(["tier.read", "text_insert", LONG_NAME].map(second), [
      "tier_read",
      "text_insert",
      "a_".repeat(20),
    ]);
    assert.match(second("text.insert"), /^text_insert_[0-9a-f]{8}$/);

    const told = JSON.stringify([tools, strict.getInstructions()]);
    for (const name of dotted.filter((name) => name.includes("."))) assert.ok(!told.includes(name), name);
    assert.match(plain.getInstructions(), /tier\.read/);
    assert.doesNotMatch(told, /"(\$ref|oneOf|anyOf|allOf)"|"type":\[|"format":"/);
    for (const { name, description, inputSchema } of tools) {
      const properties = inputSchema.properties as Record<string, { description?: string; type?: string }>;
      assert.ok(description && properties.purpose, name);
      assert.equal(inputSchema.required?.includes("document") ?? false, !name.startsWith("documents_"), name);
      for (const [argument, about] of Object.entries(properties)) assert.ok(about.description && about.type, argument);
    }

    const call = async (client, name: string, given: object) =>
      (await client.callTool({ name, arguments: { purpose: "A test", ...given } })).structuredContent;
    const document = "doc:a";
    for (const client of [plain, strict]) {
      for (const name of ["documents.list", "documents_list"]) {
        assert.equal((await call(client, name, {})).result.documents.length, 3);
      }
      for (const name of ["tier.read", "tier_read"]) {
        const { result } = await call(client, name, { document });
        assert.deepEqual(Object.keys(result), [client === strict ? "blocks" : "content"]);
      }
      assert.ok((await call(client, "tier_read", { document, format: "json" })).result.content);
      assert.equal((await call(client, "no_tool", { document })).reason, "not-found");
    }
    await call(plain, second("text.insert"), { document, text: "Built in" });
    await call(strict, "text_insert", { document, text: "Custom" });
    const { blocks } = (await call(strict, "tier_read", { document })).result;
    assert.deepEqual(
      blocks.map((block) => block.markdown),
      ["A fox.", "Built in"],
    );
    const move = { document, block: blocks[0].id, toTier: "public" };
    assert.match((await call(strict, "block_move", move)).message, /use block_reorder$/);
    assert.match((await call(plain, "block_move", move)).message, /use block\.reorder$/);

    const held: any = await strict.callTool({ name: "block_delete", arguments: { document, block: move.block } });
    assert.ok(held.content[1].text.endsWith(`confirm this at ${held.structuredContent.intent.url}`));

    assert.match(held.content[1].text, /Do not repeat the call/);

    const wrong = await gateway.send(token, "POST", "/mcp?names=dots", {});
    assert.deepEqual([wrong.status, /can only be underscore/.test(wrong.body.message)], [400, true]);
  });

  await t.test("a refusal over MCP says what the model can try", async () => {
    const tools = actions("read", "tool:tier.read", "tool:text.rewrite", "tool:format.toggle");
    const client = await mcpClient(gateway, attenuate(user.token, "--agent", "lost", ...tools), "?names=underscore");
    const refusal = async (name: string, given: object) => {
      const result: any = await client.callTool({ name, arguments: { document: "doc:b", ...given } });
      return result.structuredContent.message;
    };
    const refusals: [string, object, RegExp][] = [
      ["tier_reed", {}, /No tool has this name/],
      ["tier_read", { document: "Budget" }, /not a title\. documents_list gives the IDs/],
      ["tier_read", { tier: "Public" }, /documents_list gives the documents and tiers/],
      ["tier_read", { from: "cid:1@1:Map" }, /read the tier again/],
      ["block_insert", { markdown: "x" }, /has not given you this tool/],
      ["tier_read", { maxChars: "1000" }, /maxChars.*expected a whole number/],
      ["text_rewrite", { quote: "**animal**", text: "x" }, /without Markdown/],
      ["format_toggle", { quote: "animal", mark: "strong" }, /"strong" is unknown.*"bold"/],
    ];
    for (const [name, given, expected] of refusals) assert.match(await refusal(name, given), expected);
    assert.equal(await refusal("tier_read", { document: "doc:c" }), await refusal("tier_read", { document: "doc:z" }));

    const listed: any[] = (await client.listTools()).tools;
    const { minimum, maximum } = listed.find(({ name }) => name === "tier_read").inputSchema.properties.maxChars;
    assert.deepEqual([minimum, maximum], [500, 200_000]);
  });

  await t.test("a run's timeline tells a search from a list", async () => {
    const { token, run: stored } = agent();
    await run(token, "documents.search", { query: "fox" });
    await run(token, "documents.list");
    const calls = await gateway.all(`/runs/${(await stored()).id}/timeline`, user.token);
    assert.deepEqual(
      calls.map((call) => call.tool),
      ["documents.search", "documents.list"],
    );
  });

  await t.test("a forbid of a tool binds its newer counterparts, unless it names them", async () => {
    const folder = "policies/released/0.1.0";
    const released = Object.fromEntries(
      readdirSync(folder)
        .filter((name) => /\.cedar(schema)?$/.test(name))
        .map((name) => [name, readFileSync(`${folder}/${name}`, "utf8")]),
    );
    const forbids = `@id("no-search") forbid(principal, action == Action::"tool:tier.search", resource is Tier)
        when { resource.tag == "internal" };
      @id("no-insert") forbid(principal, action, resource) when { context has tool && context.tool.name == "text.insert" };
      @id("no-marks") forbid(principal, action, resource)
        when { context has tool && context.tool.name == "format.toggle" } unless { context.tool.name == "link.set" };`;
    const token = attenuate(user.token, "--agent", "bound");
    const outcome = (tool: string, body: object) =>
      gateway.outcome(token, "POST", `/documents/doc:d/tools/${tool}`, body);
    for (const base of [released, undefined]) {
      await gateway.activate((files) => ({ ...(base ?? files), "own.cedar": forbids }));
      const found = await run(token, "documents.search", { query: "A fox", tier: "*" });
      assert.deepEqual(hits(found), ["doc:a/public:|."]);
      assert.deepEqual(
        [
          await outcome("block.insert", { markdown: "x" }),
          await outcome("link.set", { quote: "one", href: "/x" }),
          await outcome("comment.list", {}),
        ],
        ["403 forbidden", 200, 200],
      );
    }
  });
});

test("settings that are older than a tool keep their meaning", async (t) => {
  const config = `[tools]
"link.set" = { description = "Ours", schema = { properties = { url = { type = "string" } }, required = ["url"] } }
"documents.list" = { mode = "read" }
"text.insert".needs_confirmation = true
"tier.search".needs_confirmation = true`;
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const user = await gateway.holder("write", doc);
  const token = attenuate(user.token, "--agent", "a");
  const outcome = (tool: string, body = {}) => gateway.outcome(token, "POST", `/documents/${doc}/tools/${tool}`, body);
  assert.deepEqual(
    [
      await outcome("link.set", { url: "x" }),
      await outcome("documents.list"),
      await outcome("block.insert", { markdown: "x" }),
      await gateway.outcome(token, "POST", "/tools/documents.search", { query: "x" }),
    ],
    [200, 200, 202, "404 not-found"],
  );
  await gateway.activate((files) => ({
    ...files,
    "own.cedar": '@id("no-custom") forbid(principal, action == Action::"tool:custom", resource);',
  }));
  assert.deepEqual([await outcome("link.set", { url: "x" }), await outcome("comment.list")], ["403 forbidden", 200]);
});
