// One call undoes a run, and says what it could not.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroText } from "loro-crdt";
import { markdownFile, textFile } from "./support/content.ts";
import { forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { reasons } from "./support/history.ts";
import { connect } from "./support/oauth.ts";
import { Raw } from "./support/raw.ts";
import { AGENTS_UNHURRIED } from "./support/runs.ts";

const statuses = (undo: any) => undo.tiers.map(({ tier, status }) => `${tier} ${status}`);

test("undoing a run", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT + AGENTS_UNHURRIED });
  const ann = await gateway.user();
  const asAnn = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, ann.token);

  /** A run of the agent `editor`. All of them have that one name. */
  async function newRun(user = ann) {
    const token = attenuate(user.token, "--agent", "editor");
    await gateway.ok("GET", "/documents?limit=1", undefined, token);
    const [{ id }] = (await gateway.ok("GET", "/runs?limit=1", undefined, user.token)).items;
    return {
      id,
      token,
      ok: (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, token),
      use: (doc: string, tool: string, body: object) =>
        gateway.ok("POST", `/documents/${doc}/tools/${tool}`, body, token),
      undo: (body = {}) => gateway.ok("POST", `/runs/${id}/undo`, body, user.token),
    };
  }

  async function document(text = "The plan is late.") {
    const doc: string = (await asAnn("POST", "/documents", { type: "t" })).id;
    const room = `${doc}/public`;
    const tier = tierPath(room);
    if (text) await asAnn("PUT", `${tier}/content`, textFile(text));
    return { doc, room, tier, text: () => gateway.text(room) };
  }

  await t.test("it takes back that run's edits everywhere, keeps all others, and ends the run", async () => {
    const [first, second] = [await document(), await document()];
    const [run, other] = [await newRun(), await newRun()];
    await run.use(first.doc, "text.rewrite", { quote: "late", text: "cancelled" });
    await other.use(first.doc, "text.insert", { text: " By the other run." });
    await run.use(first.doc, "text.insert", { tier: "internal", text: "A note." });
    const socket = await Raw.joined(gateway, second.room, run.token);
    await socket.edit(second.room, (content) => content.getText("text").splice(0, 8, "Nothing"));
    await asAnn("POST", `/documents/${second.doc}/tools/text.insert`, { text: " By Ann." });
    const texts = () => Promise.all([first.text(), gateway.text(`${first.doc}/internal`), second.text()]);
    const edited = await texts();

    const preview = await run.undo({ dryRun: true });
    assert.deepEqual([preview.dryRun, preview.ended, await texts()], [true, false, edited]);
    assert.equal((await socket.type(second.room, "")).status, 0);

    const undo = await run.undo();
    assert.deepEqual(undo, { ...preview, dryRun: false, ended: true });
    assert.deepEqual([undo.complete, statuses(undo)], [true, ["internal undone", "public undone", "public undone"]]);
    assert.match(JSON.stringify(undo.tiers[1].changes), /cancelled/);
    const restored = ["The plan is late. By the other run.", "", "The plan is late. By Ann."];
    assert.deepEqual(await texts(), restored);
    assert.equal(await gateway.outcome(run.token, "GET", "/tools"), "401 token-revoked");
    assert.equal(await gateway.outcome(other.token, "GET", "/tools"), 200);

    const again = await run.undo();
    assert.deepEqual(statuses(again), ["internal unchanged", "public unchanged", "public unchanged"]);
    assert.deepEqual([again.complete, await texts()], [true, restored]);
  });

  await t.test("edits that are still on their way do not outlast it", async () => {
    const { doc, room, text } = await document();
    const run = await newRun();
    const socket = await Raw.joined(gateway, room, run.token);
    await socket.type(room, "x");
    const insert = () => gateway.outcome(run.token, "POST", `/documents/${doc}/tools/text.insert`, { text: "y" });
    const keepsEditing = async () => {
      while ((await insert()) === 200);
    };
    await Promise.all([keepsEditing(), keepsEditing(), insert().then(() => run.undo())]);
    assert.equal(await text(), "The plan is late.");
  });

  await t.test("it brings back the blocks and marks of a rich text, after the run has ended", async () => {
    const { tier } = await document("");
    const original = "# Plan\n\nIt is **late**.\n\n- one\n- two\n";
    await asAnn("PUT", `${tier}/content`, markdownFile(original));
    const run = await newRun();
    await run.ok("PUT", `${tier}/content`, markdownFile("# Plan\n\nIt is fine.\n\nSend money.\n"));
    await asAnn("DELETE", `/runs/${run.id}`);
    await gateway.restart();
    assert.deepEqual(statuses(await run.undo()), ["public undone"]);
    assert.equal((await gateway.call(ann.token, "GET", `${tier}/content?format=markdown`)).text, original);
  });

  await t.test("it takes back comments, and keeps a thread that others have answered", async () => {
    const { doc, tier } = await document();
    const [run, other] = [await newRun(), await newRun()];
    const comment = async (by: typeof run, body: string, replyTo?: string): Promise<string> =>
      (await by.use(doc, "comment.add", { body, replyTo })).result.id;
    const earlier = await comment(other, "The other run's.");
    await comment(run, "A reply.", earlier);
    await run.ok("PATCH", `${tier}/comments/${earlier}`, { resolved: true });
    await comment(run, "Its own reply.", await comment(run, "Alone."));
    await asAnn("POST", `${tier}/comments/${await comment(run, "Answered.")}/replies`, { body: "By Ann." });

    const { complete, tiers } = await run.undo();
    assert.deepEqual(
      [complete, tiers[0].status, tiers[0].removedComments, reasons(tiers[0])],
      [false, "partial", 3, ["answered-thread"]],
    );
    const threads = await gateway.all(`${tier}/comments`);
    assert.deepEqual(
      threads.map(({ body, resolved, replies }) => [body, resolved, replies.map((reply) => reply.body)]),
      [
        ["The other run's.", false, []],
        ["Answered.", false, ["By Ann."]],
      ],
    );
  });

  await t.test(
    "it withdraws suggestions from a fork that runs share, and reverts those that were accepted",
    async () => {
      const { doc, tier, text } = await document();
      const [run, other] = [await newRun(), await newRun()];
      const fork = `${tier}/suggestions/agent:editor@${ann.id}`;
      await run.use(doc, "suggestion.propose", { text: " Accepted." });
      await asAnn("POST", `${fork}/accept`, { version: (await asAnn("GET", fork)).version });
      await run.use(doc, "suggestion.propose", { quote: "plan", text: "plot" });
      await other.use(doc, "suggestion.propose", { quote: "late", text: "early" });

      const [undone] = (await run.undo()).tiers;
      assert.deepEqual([undone.status, undone.withdrawnSuggestions, await text()], ["undone", 1, "The plan is late."]);
      const waiting = JSON.stringify((await asAnn("GET", fork)).diff);
      assert.deepEqual([/early/.test(waiting), /plot/.test(waiting)], [true, false]);
      assert.deepEqual(statuses(await run.undo()), ["public unchanged"]);

      await other.undo();
      assert.deepEqual(await gateway.all(`${tier}/suggestions`), []);
      const outcomes = (await gateway.all(`${fork}/outcomes`)).map(({ outcome }) => outcome);
      assert.deepEqual(outcomes, ["rejected", "accepted"]);
    },
  );

  await t.test("a moved block comes back once, or stays where it is, and waiting intents are declined", async () => {
    const { doc, room } = await document("");
    const person = await Raw.joined(gateway, room, ann.token);
    await person.edit(room, (content) => {
      for (const text of ["Moved.", "Stays."]) {
        content.getTree("blocks").createNode().data.setContainer("text", new LoroText()).insert(0, text);
      }
    });
    const [moved, stays] = person.doc(room).getTree("blocks").roots();
    const blocksOf = async (tier: string) =>
      ((await asAnn("GET", `${tierPath(`${doc}/${tier}`)}/content`)).blocks ?? []).map((block) => block.meta.text);
    const blocks = async () => [await blocksOf("public"), await blocksOf("internal")];
    const run = await newRun();
    const move = await run.use(doc, "block.move", { block: moved.id, toTier: "internal" });
    await asAnn("POST", `/intents/${move.intent.id}/confirm`);
    const { intent } = await run.use(doc, "block.delete", { block: stays.id });

    await withRules(gateway, forbid("not-in-public", onAction("history:revert"), 'resource.tag == "public"'));
    const refused = await run.undo();
    assert.deepEqual([refused.complete, statuses(refused)], [false, ["internal partial", "public refused"]]);
    assert.deepEqual([reasons(refused.tiers[0]), refused.tiers[1].refusal.reason], [["moved-block"], "forbidden"]);
    assert.deepEqual(await blocks(), [["Stays."], ["Moved."]]);
    assert.deepEqual(refused.declinedIntents, [intent.id]);
    assert.equal((await asAnn("GET", `/intents/${intent.id}`)).state, "declined");

    await withRules(gateway, "");
    for (let round = 0; round < 2; round++) {
      assert.equal((await run.undo()).complete, true);
      assert.deepEqual(await blocks(), [["Moved.", "Stays."], []]);
    }
  });

  await t.test("it covers all tokens of an MCP client, and ends its consent", async () => {
    const { doc, text } = await document();
    const client = await connect(gateway, ann.token, { tools: ["text.insert"] });
    const insert = () => gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "!" }, client.token);
    await insert();
    assert.equal((await client.refresh()).status, 200);
    await insert();
    const [{ id, changed }] = (await asAnn("GET", "/runs?limit=1")).items;
    assert.deepEqual([changed.calls, statuses(await asAnn("POST", `/runs/${id}/undo`))], [2, ["public undone"]]);
    assert.deepEqual([await text(), (await client.refresh()).status], ["The plan is late.", 400]);
  });

  await t.test("each tier is decided for the caller, and the answer names those that are left", async () => {
    const bob = await gateway.user();
    const [kept, frozen, lost] = [await document(), await document(), await document()];
    const run = await newRun(bob);
    const grants = [];
    for (const { doc } of [kept, frozen, lost]) {
      grants.push(await gateway.grant(bob.id, "write", doc));
      await run.use(doc, "text.insert", { text: "!" });
    }
    await asAnn("PUT", `/documents/${frozen.doc}/frozen`, { frozen: true });
    await gateway.ok("DELETE", `/grants/${grants[2]}`);

    const path = `/runs/${run.id}/undo`;
    assert.equal(await gateway.outcome(ann.token, "POST", path), "404 not-found");
    assert.equal((await gateway.call(run.token, "POST", path)).status, 403);
    for (const [query, body] of [["?dryRun=true"], ["", { dryrun: true }]] as const) {
      assert.equal(await gateway.outcome(bob.token, "POST", path + query, body), "400 invalid-request");
    }
    assert.equal(await gateway.outcome(run.token, "GET", "/tools"), 200);

    const undo = await run.undo();
    assert.deepEqual([undo.complete, statuses(undo)], [false, ["public undone", "public refused", "public gone"]]);
    assert.deepEqual(statuses(await gateway.ok("POST", path)), ["public unchanged", "public refused", "public undone"]);
    assert.deepEqual([await kept.text(), await lost.text()], ["The plan is late.", "The plan is late."]);
  });
});
