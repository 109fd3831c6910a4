// The webhooks for edits, comments, suggestions and intents.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { Collector } from "./support/collector.ts";
import { eventually } from "./support/events.ts";
import { cli, needsSqlite, scratch, sql, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { HOOK_SECRET } from "./support/sharing.ts";

const hook = (url: string, more = "") => `[[webhooks]]\nurl = "${url}"\nsecret = "${HOOK_SECRET}"\n${more}\n`;

test("each kind of activity reaches the receivers that name it", needsSqlite, async (t) => {
  const collector = await Collector.start(t);
  const everything = 'events = ["document.edited", "comment.*", "suggestion.*", "intent.*"]';
  const hooks = (seconds: number) =>
    hook(`${collector.url}/old`) +
    hook(`${collector.url}/new`, `${everything}\ndebounce_seconds = ${seconds}`) +
    hook(`${collector.url}/usual`, 'events = ["document.edited"]');
  const { gateway, doc, user, room, editor, block, agent, use } = await withAgents(t, hooks(1));
  const operator = (await gateway.ok("GET", `/documents/${doc}`)).owner;
  const helper = `agent:helper@${user.id}`;
  const path = tierPath(room);
  const as = (method: string, to: string, body?: unknown) => gateway.ok(method, to, body, user.token);
  const next = async (type: string, holds = (_: any) => true) => {
    const isIt = (event) => event.type === type && holds(event.data);
    const post = await collector.posts.next(({ path, status, body }) => {
      return path === "/new" && status === 200 && isIt(JSON.parse(body));
    });
    return JSON.parse(post.body).data;
  };
  const types = (receiver: string) => collector.rows(receiver).map((event) => event.type);

  await t.test("edits are gathered, and reported while typing goes on", async () => {
    assert.deepEqual(await next("document.edited"), { document: doc, tier: "public", authors: [operator] });
    let keystrokes = 0;
    for (; types("/new").length < 2; keystrokes++) {
      await editor.type(room, "x");
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    assert.ok(keystrokes > 1);
    await use(agent(), "text.insert", { tier: "internal", text: "ZQXCONTENT" });
    assert.deepEqual((await next("document.edited", (data) => data.tier === "internal")).authors, [helper]);
    const filled = await gateway.doc({ content: { internal: { markdown: "ZQXCONTENT" } } });
    const first = await next("document.edited", (data) => data.document === filled);
    assert.deepEqual(first, { document: filled, tier: "internal", authors: [operator] });
  });

  await t.test("comments, over REST and in the room", async () => {
    const { id } = await as("POST", `${path}/comments`, { body: "ZQXCONTENT" });
    const comments = await Raw.joined(gateway, `${room}/comments`, gateway.operator);
    let reply = "";
    await comments.edit(`${room}/comments`, (content) => {
      const node = content.getTree("comments").createNode(id);
      node.data.set("author", operator);
      node.data.set("body", "ZQXCONTENT");
      reply = node.id;
    });
    assert.equal((await gateway.call(user.token, "PATCH", `${path}/comments/${reply}`, { body: "No" })).status, 403);
    for (const change of [{ body: "Other" }, { resolved: true }, { resolved: false }]) {
      await as("PATCH", `${path}/comments/${id}`, change);
    }
    await gateway.ok("DELETE", `${path}/comments/${reply}`);
    await collector.until("/new", (events) => events.some((event) => event.type === "comment.deleted"));
    const place = { document: doc, tier: "public" };
    const own = { ...place, comment: id, thread: id, by: user.id };
    const events = collector.rows("/new").filter((event) => event.type.startsWith("comment."));
    assert.deepEqual(
      events.map((event) => [event.type, event.data]),
      [
        ["comment.created", own],
        ["comment.replied", { ...place, comment: reply, thread: id, replyTo: id, by: operator }],
        ["comment.edited", own],
        ["comment.resolved", own],
        ["comment.reopened", own],
        ["comment.deleted", { ...place, comment: reply, by: operator }],
      ],
    );
  });

  await t.test("suggestions, also in an ephemeral document", async () => {
    for (const document of [doc, await gateway.doc({ id: "eph:board" })]) {
      const propose = () => as("POST", `/documents/${document}/tools/suggestion.propose`, { text: "ZQXCONTENT" });
      const suggestion = `/documents/${document}/tiers/public/suggestions/${user.id}`;
      const about = { document, tier: "public", author: user.id };
      await propose();
      await propose();
      assert.deepEqual(await next("suggestion.created"), { ...about, by: user.id });
      assert.deepEqual(await next("suggestion.updated"), about);
      await gateway.ok("POST", `${suggestion}/reject`);
      await propose();
      await gateway.ok("POST", `${suggestion}/accept`, { version: (await gateway.ok("GET", suggestion)).version });
      assert.deepEqual(await next("suggestion.rejected"), { ...about, by: operator });
      assert.deepEqual(await next("suggestion.created"), { ...about, by: user.id });
      assert.deepEqual(await next("suggestion.accepted"), { ...about, by: operator });
      const edited = await next("document.edited", (data) => data.authors.includes(user.id));
      assert.deepEqual(edited, { document, tier: "public", authors: [operator, user.id].sort() });
    }
  });

  const ask = async () => (await use(agent(), "block.delete", { block })).body.intent.id;
  await t.test("an edit outlasts a restart, and a retry has the same ID", async () => {
    await gateway.restart(`intent_seconds = 1\n${hooks(3600)}`);
    await use(gateway.operator, "text.insert", { tier: "confidential", text: "ZQXCONTENT" });
    const id = await ask();
    assert.equal((await next("intent.created")).id, id);
    assert.equal((await next("intent.expired")).id, id);
    assert.ok(!collector.rows("/new").some((event) => event.data.tier === "confidential"));

    // A restart before the gateway has noted this delivery would send it again, ahead of the edit.
    const { decisionId } = collector.rows("/new").find((event) => event.type === "intent.expired");
    const noted = `SELECT 1 FROM webhook_cursors WHERE name LIKE '%:activity' AND row_id >= ${decisionId}`;
    await eventually(() => sql(gateway.dataDir, noted).length);
    collector.status = 500;
    await gateway.restart(hooks(0));
    const isIt = (post) => post.path === "/new" && post.body.includes("confidential");
    const refused = await collector.posts.next(isIt);
    await use(user.token, "text.insert", { tier: "confidential", text: "Meanwhile." });
    collector.status = 200;
    const retried = await collector.posts.next((post) => isIt(post) && post.status === 200);
    assert.deepEqual([retried.body, retried.headers["webhook-id"]], [refused.body, refused.headers["webhook-id"]]);
    assert.deepEqual((await next("document.edited", (data) => data.tier === "confidential")).authors, [user.id]);
  });

  await t.test("intents", async () => {
    const [declined, confirmed] = [await ask(), await ask()];
    await as("POST", `/intents/${declined}/decline`);
    await as("POST", `/intents/${confirmed}/confirm`);
    const { expiresAt, ...made } = await next("intent.created");
    const about = { document: doc, tier: "public", user: user.id, agent: "agent:helper", tool: "block.delete" };
    assert.deepEqual(made, { ...about, id: declined, state: "pending" });
    assert.deepEqual([(await next("intent.declined")).id, (await next("intent.confirmed")).id], [declined, confirmed]);
    await next("document.edited", (data) => data.tier === "public" && data.authors.includes(helper));
  });

  assert.deepEqual(new Set(types("/usual")), new Set(["document.edited"]));
  assert.deepEqual(
    types("/old").filter((type) => !/^(document\.(created|deleted)|grant\.)/.test(type)),
    [],
  );
  assert.ok(collector.posts.all.every((post) => !post.body.includes("ZQXCONTENT")));
});

test("an unknown event or a bad debounce stops the start", () => {
  for (const [setting, message] of [
    ['events = ["comment.added"]', /no event "comment.added".*comment\.created/s],
    ["debounce_seconds = 3601", /`debounce_seconds` must be from 0 to 3600/],
  ] as const) {
    const config = join(scratch(), "tiergate.toml");
    writeFileSync(config, hook("http://127.0.0.1/hook", setting));
    assert.match(
      cli(["serve", "--data-dir", scratch(), "--listen", "127.0.0.1:0", "--config", config]).stderr,
      message,
    );
  }
});
