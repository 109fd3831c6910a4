// A run's calls in order, and the purposes that they state.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { decisionOf } from "./support/facts.ts";
import { attenuate, Gateway, needsSqlite, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { delegate } from "./support/runs.ts";

const CONFIG = `[tools."task.plan"]
mode = "write"
schema = { properties = { purpose = { type = "string" } }, required = ["purpose"] }
`;

test("a run's timeline", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });
  const [manager, ann] = [await gateway.user(), await gateway.user()];
  const doc: string = (await gateway.ok("POST", "/documents", { type: "t" }, manager.token)).id;
  await gateway.grant(ann.id, "write", doc);
  const room = `${doc}/public`;
  const tool = (name: string) => `/documents/${doc}/tools/${name}`;
  const timelineOf = async (agent: ReturnType<typeof delegate>, token = ann.token, query = "") =>
    gateway.all(`/runs/${(await agent.run()).id}/timeline${query}`, token);
  const withHeader = (token: string, path: string, purpose: string, method = "GET", body?: object) =>
    gateway.send(token, method, path, body, {
      "tiergate-purpose": purpose,
      accept: "application/json, text/event-stream",
    });
  const content = `/api/v1${tierPath(room)}/content`;

  await t.test("it has each call of each token of the run, allowed or not, with its purpose", async () => {
    const agent = delegate(gateway, ann.token);
    const inserted = await agent.call("POST", tool("text.insert"), { text: "Teh plan.", purpose: "Draft 🚀" });
    await delegate(gateway, ann.token).call("POST", tool("tier.read"), { purpose: "Another run's" });
    await withHeader(attenuate(agent.token, "--doc", doc), content, encodeURIComponent("Prüfen,\n100%"));
    await agent.call("POST", tool("text.rewrite"), { quote: "absent", text: "x", purpose: "Fail" });
    await agent.call("POST", tool("text.insert"), { tier: "internal", text: "x", purpose: "Reach further" });
    const rewrite = { document: doc, quote: "Teh", text: "Our", purpose: "Fix a typo" };
    const rpc = { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "text.rewrite", arguments: rewrite } };
    assert.equal((await withHeader(agent.token, "/mcp", "The prompt", "POST", rpc)).body.result.isError, false);

    const calls = await timelineOf(agent, ann.token, "?limit=2");
    assert.deepEqual(
      calls.map((call) => [call.tool, call.tier, call.outcome, call.inserted, call.deleted, call.purpose]),
      [
        ["text.insert", "public", "allowed", 9, 0, "Draft 🚀"],
        [null, "public", "allowed", 0, 0, "Prüfen,\n100%"],
        ["text.rewrite", "public", "failed", 0, 0, "Fail"],
        ["text.insert", null, "denied", 0, 0, "Reach further"],
        ["text.rewrite", "public", "allowed", 3, 3, "The prompt\n\nFix a typo"],
      ],
    );
    const { time, policies, ...first } = calls[0];
    const decisionId = decisionOf(inserted);
    assert.ok(Date.parse(time) > 0 && policies.includes("agents-act-for-their-user"));
    assert.deepEqual(first, {
      decisionId,
      operation: "POST /documents/{id}/tools/{tool}",
      action: "tool:text.insert",
      tool: "text.insert",
      document: doc,
      tier: "public",
      outcome: "allowed",
      reason: null,
      repeats: 1,
      inserted: 9,
      deleted: 0,
      edits: [{ decisionId, document: doc, tier: "public", room: "content", inserted: 9, deleted: 0 }],
      intent: null,
      purpose: "Draft 🚀",
    });
    // Ann cannot see that tier, and a reader of the whole log can.
    const denied = (await timelineOf(agent, gateway.operator))[3];
    assert.deepEqual([calls[3].reason, denied.tier, denied.reason], ["not-found", "internal", "no-permit"]);
  });

  await t.test("a socket states a purpose for its following frames", async () => {
    const agent = delegate(gateway, ann.token);
    const socket = await Raw.connect(gateway);
    const state = (purpose: string | null) => socket.socket.send(JSON.stringify({ type: "purpose", purpose }));
    state("Look");
    await socket.join(room, agent.token);
    await socket.settle();
    for (const purpose of ["Write", null, "Write more", "x".repeat(4001)]) {
      state(purpose);
      assert.equal((await socket.type(room, "!")).status, 0);
    }
    assert.match((await socket.next("error")).message, /4001 characters, and the limit is 4000/);
    const frames = (await timelineOf(agent)).filter(({ operation }) => ["join", "update"].includes(operation));
    assert.deepEqual(
      frames.map(({ purpose }) => purpose),
      ["Look", "Write", null, "Write more", null],
    );
  });

  await t.test("a bad purpose stops the call, and a tool that has such an argument keeps it", async () => {
    const agent = delegate(gateway, ann.token);
    const before = await gateway.text(room);
    const refusals = [
      await agent.call("POST", tool("text.insert"), { text: "x", purpose: "🚀".repeat(4001) }),
      await agent.call("POST", tool("text.insert"), { text: "x", purpose: 7 }),
      await withHeader(agent.token, content, "%FF"),
    ];
    assert.deepEqual(
      refusals.map(({ status, body }) => [status, body.message]),
      [
        [400, "the purpose has 4001 characters, and the limit is 4000"],
        [400, "`purpose` must be a string"],
        [400, "the header Tiergate-Purpose must be percent-encoded UTF-8"],
      ],
    );
    assert.equal(await gateway.text(room), before);
    assert.equal((await agent.call("POST", tool("task.plan"), {})).status, 400);
    assert.equal((await agent.call("POST", tool("task.plan"), { purpose: "Its own" })).status, 200);
    assert.equal((await timelineOf(agent)).at(-1).purpose, "Its own");
  });

  await t.test("only the user and readers of the whole log see a purpose, until the user is erased", async () => {
    const agent = delegate(gateway, ann.token);
    const id = decisionOf(await agent.call("POST", tool("text.insert"), { text: "x", purpose: "QUOTED SECRET" }));
    const path = `/runs/${(await agent.run()).id}/timeline`;
    assert.equal((await gateway.call(manager.token, "GET", path)).status, 404);
    assert.equal((await delegate(gateway, ann.token).call("GET", path)).status, 403);
    const elsewhere = [
      await gateway.all(`/documents/${doc}/audit`, manager.token),
      await gateway.all("/audit?limit=500"),
      await gateway.ok("GET", `/decisions/${id}/explanation`),
      await gateway.ok("GET", `/decisions/${id}/test-case`),
    ];
    assert.doesNotMatch(JSON.stringify(elsewhere), /QUOTED SECRET/);
    const exported = () => readFileSync(gateway.export(), "utf8");
    assert.match(exported(), /QUOTED SECRET/);

    const erasure = await gateway.ok("POST", `/users/${ann.id}/erasure`);
    for (const resource of erasure.waitingFor)
      await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource });
    await eventually(async () => (await gateway.ok("GET", `/erasures/${erasure.id}`)).state === "done");
    assert.doesNotMatch(exported(), /QUOTED SECRET|Reach further/);

    // Her agents may go on calling, and no erasure would come for what they say.
    const expired = attenuate(agent.token, "--ttl", "1s");
    const reasonFor = async (token: string, body = {}) =>
      (await gateway.call(token, "POST", tool("text.insert"), { text: "x", ...body })).body.reason;
    await eventually(async () => (await reasonFor(expired)) === "token-expired");
    assert.equal(await reasonFor(expired, { purpose: "TOO LATE" }), "token-expired");
    assert.equal(await reasonFor(agent.token, { purpose: "TOO LATE" }), "subject-revoked");
    assert.doesNotMatch(exported(), /TOO LATE/);
  });
});

test("a run's rows are found in the archive, and an undo says when they have been pruned", needsSqlite, async (t) => {
  const archiving = '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n';
  const gateway = await Gateway.for(t, { config: archiving });
  const doc = await gateway.doc();
  const agent = delegate(gateway, gateway.operator);
  await agent.call("POST", `/documents/${doc}/tools/text.insert`, { text: "Old.", purpose: "Long ago" });
  const path = `/runs/${(await agent.run()).id}`;
  const preview = () => gateway.ok("POST", `${path}/undo`, { dryRun: true });
  await eventually(() => gateway.rows("op_count IS NOT NULL").length === 0);
  assert.equal((await gateway.all(`${path}/timeline`))[0].purpose, "Long ago");
  assert.equal((await preview()).tiers[0].status, "undone");

  await gateway.restart(`${archiving}retention = "1s"`);
  await eventually(async () => (await gateway.all(`${path}/timeline`)).length === 0);
  const { complete, lostCalls } = await preview();
  assert.deepEqual([complete, lostCalls], [false, 1]);
});
