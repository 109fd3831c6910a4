// A policy can ask the user, by every way in which content changes, and the user confirms what they were shown.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { LoroDoc, LoroText } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { signIn } from "./support/console.ts";
import { binaryFile, markdownFile as markdown } from "./support/content.ts";
import { SCHEMA, TYPE } from "./support/effect-calls.ts";
import { eventually } from "./support/events.ts";
import { assertTheyMakeTests, decisionOf, explain, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway, NO_RATE_LIMIT, sql, tierPath } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";

const EDITS = onAction("write", "suggest", "comment");
const labelled = (label: string) => `resource.doc.labels.contains("${label}")`;
const RUN = "principal is Agent";
const RULES = `@confirm("Is this what you wanted?") @advice("Wait for your user.")
${forbid("ask", EDITS, `${labelled("ask")} && principal is Agent`)}
@confirm ${forbid("ask-too", EDITS, `${labelled("too")} && principal is Agent`)}
@confirm ${forbid("ask-long", EDITS, `${labelled("long")} && context.edit.inserted > 10`)}
@confirm ${forbid("ask-anyone", EDITS, labelled("anyone"))}
@confirm ${forbid("ask-to-read", onAction("read"), `${labelled("read")} && principal is Agent`)}
@confirm ${forbid("ask-toggle", onAction("tool:format.toggle"), labelled("toggle"))}
${forbid("budget", EDITS, `${labelled("budget")} && ${RUN} && principal.run.changed.inserted + context.edit.inserted > 15`)}
${forbid("no-write-down", EDITS, `${labelled("budget")} && ${RUN} && principal.run.shown.tiers.contains("internal")`)}
@advice("Never.") ${forbid("never", EDITS, `${labelled("never")} && principal is Agent`)}
${forbid("never-huge", EDITS, `${labelled("ask")} && principal is Agent && context.edit.inserted == 77`)}`;
const CONFIG = `${NO_RATE_LIMIT}${SCHEMA}
[tools."table.set"]
description = "Set a cell"
mode = "write"
op_kinds = ["map:set"]
`;
const START = "The plan is late.\n\nCosts are high.\n";

const words = (change: any) => change.diff.map(({ type, text }) => `${type} ${text}`);

test("a policy asks the user", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });
  await withRules(gateway, RULES);

  /** A document with these labels, its writer, and an agent of theirs. */
  async function setUp(labels = ["ask"], content: Blob | null = markdown(START)) {
    const doc = await gateway.doc({ title: "Roadmap" });
    const [room, tier] = [`${doc}/public`, tierPath(`${doc}/public`)];
    if (content) await gateway.ok("PUT", `${tier}/content`, content);
    const label = (labels: string[]) => gateway.ok("PATCH", `/documents/${doc}`, { labels });
    await label(labels);
    const user = await gateway.holder("write", doc, { tier: "*" });
    const delegate = (...actions: string[]) =>
      attenuate(user.token, "--agent", "helper", ...actions.flatMap((action) => ["--action", action]));
    const agent = delegate();
    const review = (id: string) => gateway.ok("GET", `/intents/${id}`, undefined, user.token);
    const confirm = (id: string, body = {}) => gateway.call(user.token, "POST", `/intents/${id}/confirm`, body);
    const use = (tool: string, body: object, token = agent) =>
      gateway.call(token, "POST", `/documents/${doc}/tools/${tool}`, body);
    /** The intent that `answer` names, as its user sees it. */
    const held = (answer: any) => {
      assert.deepEqual([answer.status, answer.body.status], [202, "pending"], answer.text);
      assert.equal(answer.headers.get("etag"), null);
      return review(answer.body.intent.id);
    };
    const carryOut = async ({ id, version }: any) => {
      const answer = await confirm(id, { version });
      assert.deepEqual([answer.status, answer.body.status], [200, "done"], answer.text);
      return answer.body.result;
    };
    const read = async (tag = "public") =>
      (await gateway.call(gateway.operator, "GET", `/documents/${doc}/tiers/${tag}/content?format=markdown`)).text;
    const waiting = () => gateway.all("/intents", user.token);
    return { doc, room, tier, user, agent, label, delegate, review, confirm, use, held, carryOut, read, waiting };
  }

  await t.test("a tool's call is held with its diff, and runs as the agent once it is confirmed", async () => {
    const { doc, tier, user, agent, delegate, use, held, carryOut, read } = await setUp();
    await use("tier.read", {});
    const answer = await use("text.rewrite", { quote: "late", text: "on time", purpose: "Cheer it up" });
    const intent = await held(answer);
    assert.equal(await read(), START);
    assert.deepEqual(intent.policies, [
      { id: "ask", question: "Is this what you wanted?", advice: "Wait for your user." },
    ]);
    assert.deepEqual([intent.title, intent.purpose, intent.tool], ["Roadmap", "Cheer it up", "text.rewrite"]);
    assert.deepEqual(words(intent.changes[0]), ["textDeleted late", "textInserted on time"]);
    assert.deepEqual(
      [intent.changes[0].diff[0].textBefore, intent.changes[0].diff[0].textAfter],
      ["The plan is ", "."],
    );
    assert.deepEqual(
      intent.read.tiers.map((read) => [read.document, read.title, read.tier]),
      [[doc, "Roadmap", "public"]],
    );

    const asked = await explain(gateway, decisionOf(answer));
    assert.deepEqual([asked.decision, asked.reason, asked.policies[0].id], ["deny", "needs-confirmation", "ask"]);
    assert.ok(asked.conditions.length > 0);
    await assertTheyMakeTests(gateway, [decisionOf(answer)]);
    const { tools } = await gateway.ok("GET", `/documents/${doc}/tools`, undefined, agent);
    assert.ok(tools.some(({ name }) => name === "text.rewrite"));

    // An agent learns nothing of the document from its intent, and another run does not even learn the call.
    const polled = await gateway.call(agent, "GET", `/intents/${intent.id}`);
    for (const { text } of [answer, polled, await gateway.call(agent, "GET", "/intents")]) {
      assert.doesNotMatch(text, /The plan|Roadmap|"version"/);
    }
    assert.doesNotMatch((await gateway.call(delegate(), "GET", "/intents")).text, /on time|Cheer/);
    assert.equal(await gateway.outcome(agent, "POST", `/intents/${intent.id}/confirm`), "403 forbidden");

    await carryOut(intent);
    assert.match(await read(), /^The plan is on time\./);
    const { decisionId } = (await gateway.all(`${tier}/blame`)).find(({ text }) => text?.includes("time"));
    const [edit] = gateway.rows(`r.id = ${decisionId}`);
    assert.deepEqual([edit.subject, edit.delegator, edit.decision], ["agent:helper", user.id, "allow"]);
    assert.match((await explain(gateway, decisionId)).message, new RegExp(`confirmed ${intent.id}, which waived ask$`));
    assert.doesNotMatch(JSON.stringify(gateway.rows("1")), /on time|Cheer|Is this what/);
    const [stored] = sql(gateway.dataDir, `SELECT json FROM intents WHERE id = '${intent.id}'`);
    assert.doesNotMatch(stored.json, /The plan is/, "the diff is dropped with the answer");
  });

  await t.test("nobody is asked about a call that would fail, or where nobody can be", async () => {
    const { doc, tier, agent, label, use, waiting } = await setUp();
    const outcome = ({ status, body }: any) => `${status} ${body.reason}`;
    assert.equal(outcome(await use("text.rewrite", { quote: "absent", text: "x" })), "409 conflict");
    assert.equal(outcome(await use("comment.add", { body: " " })), "400 invalid-request");
    assert.equal(outcome(await use("text.insert", { text: "x".repeat(77), quote: "late" })), "403 forbidden");
    const same = await gateway.call(agent, "PUT", `${tier}/content`, markdown(START));
    assert.equal(outcome(same), "403 needs-confirmation");
    assert.match(same.body.message, /would change nothing/);
    const long = binaryFile(append(new LoroDoc(), "x".repeat(250_001)));
    const unread = await gateway.call(agent, "POST", `${tier}/updates`, long);
    assert.deepEqual([unread.status, /over 250000 characters/.test(unread.body.message)], [413, true]);
    const large = new LoroDoc();
    large.getMap("files").set("a", randomBytes(1_100_000));
    const huge = await gateway.call(agent, "POST", `${tier}/updates`, binaryFile(large.export({ mode: "update" })));
    assert.equal(outcome(huge), "413 needs-confirmation");

    const reader = attenuate((await gateway.holder("read", doc)).token, "--agent", "helper");
    assert.equal(outcome(await use("text.insert", { text: "x" }, reader)), "403 no-permit");
    await label(["ask", "never"]);
    const forbidden = await use("text.insert", { text: "x" });
    assert.deepEqual([outcome(forbidden), forbidden.body.advice], ["403 forbidden", ["Never."]]);
    await label(["read"]);
    assert.equal(outcome(await use("tier.read", {})), "404 not-found");

    const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "comment" });
    await label(["anyone"]);
    const sharing = await gateway.call(gateway.operator, "POST", `/documents/${doc}/links`, { mode: "comment" });
    assert.equal(outcome(sharing), "403 needs-confirmation");
    assert.match(sharing.body.message, /cannot wait for a confirmation/);
    const byLink = await gateway.call(link.token, "POST", `${tier}/comments`, { body: "Hi" });
    assert.equal(outcome(byLink), "403 forbidden");
    assert.match(byLink.body.message, /only a change of content by a user or their agent can be confirmed/);
    assert.equal(await gateway.outcome(gateway.operator, "DELETE", `/documents/${doc}`), "403 forbidden");
    assert.deepEqual(await waiting(), []);
  });

  await t.test("a question can arise from the edit, and can be the user's own", async () => {
    const { user, use, held, carryOut, read } = await setUp(["long"]);
    assert.equal((await use("text.rewrite", { quote: "late", text: "short" })).status, 200);
    for (const token of [undefined, user.token]) {
      const answer = await use("text.insert", { quote: "high", text: " and still rising" }, token);
      assert.equal((await explain(gateway, decisionOf(answer))).reason, "needs-confirmation");
      await carryOut(await held(answer));
    }
    assert.match(await read(), /high and still rising and still rising\./);
  });

  await t.test("what is confirmed is what was shown", async () => {
    const { tier, label, review, confirm, use, held, carryOut, read } = await setUp();
    const put = (text: string) => gateway.ok("PUT", `${tier}/content`, markdown(text));
    const first = await held(await use("text.rewrite", { quote: "late", text: "early" }));
    await put("Now: The plan is late.\n\nCosts are low.\n");
    assert.equal((await confirm(first.id, { version: "another" })).status, 409);
    await carryOut(first);

    const [{ block }] = (await use("tier.search", { query: "Costs" })).body.result.matches;
    const second = await held(await use("block.delete", { block }));
    assert.deepEqual(words(second.changes[0]), ["blockDeleted Costs are low."]);
    await put("Now: The plan is early.\n\nCosts are low. Keep this!\n");
    assert.match((await confirm(second.id)).body.message, /no longer do what was shown/);
    for (const body of [{}, { version: second.version }]) assert.equal((await confirm(second.id, body)).status, 409);
    const revised = await review(second.id);
    assert.deepEqual(words(revised.changes[0]), ["blockDeleted Costs are low. Keep this!"]);

    await label(["ask", "too"]);
    assert.match((await confirm(second.id, { version: revised.version })).body.message, /a further policy asks/);
    const last = await review(second.id);
    assert.deepEqual(
      last.policies.map(({ id }) => id),
      ["ask", "ask-too"],
    );
    await label(["ask", "too", "never"]);
    const refused = await confirm(second.id, { version: last.version });
    assert.deepEqual([refused.status, refused.body.advice], [403, ["Never."]]);
    assert.match(await read(), /Keep this/);
    await label(["ask", "too"]);
    await carryOut(last);
    assert.equal(await read(), "Now: The plan is early.\n");
  });

  await t.test("with no version, a tool that asks by itself is confirmed by its arguments", async () => {
    const { tier, confirm, use, held, read } = await setUp([]);
    const [{ block }] = (await use("tier.search", { query: "Costs" })).body.result.matches;
    const [first, second] = [
      await held(await use("block.delete", { block })),
      await held(await use("block.delete", { block })),
    ];
    await gateway.ok("PUT", `${tier}/content`, markdown(START.replace("high", "low")));
    assert.equal((await confirm(first.id, { version: first.version })).status, 409);
    assert.equal((await confirm(second.id)).status, 200);
    assert.equal(await read(), "The plan is late.\n");
  });

  await t.test("a call counts in its run once it is confirmed, and the run's rules apply by then", async () => {
    const { user, agent, doc, confirm, use, held, carryOut } = await setUp(["ask", "budget"]);
    const ask = async (text: string) => held(await use("text.insert", { text }));
    const [first, second, third] = [await ask("0123456789"), await ask("0123456789"), await ask("a")];
    const inserted = async () =>
      (await gateway.ok("GET", `/runs/${first.run}`, undefined, user.token)).changed.inserted;
    const refusedBy = async ({ id, version }: any) =>
      (await explain(gateway, decisionOf(await confirm(id, { version })))).policies.map((policy) => policy.id);
    assert.equal(await inserted(), 0);
    await carryOut(first);
    assert.ok((await inserted()) >= 10);
    assert.deepEqual(await refusedBy(second), ["budget"]);
    await gateway.ok("GET", `${tierPath(`${doc}/internal`)}/content`, undefined, agent);
    assert.deepEqual(await refusedBy(third), ["no-write-down"]);
  });

  await t.test("a move shows both tiers, each to whoever may read it", async () => {
    const { doc, user, use, held, carryOut, read } = await setUp([]);
    await gateway.ok("PUT", `/documents/${doc}/tiers/internal/content`, markdown("Secret.\n"));
    const [{ block }] = (await use("tier.search", { query: "Costs" })).body.result.matches;
    const intent = await held(await use("block.move", { block, toTier: "internal" }));
    assert.deepEqual(
      intent.changes.map((change) => [change.tier, ...words(change)]),
      [
        ["public", "blockDeleted Costs are high."],
        ["internal", "blockInserted Costs are high."],
      ],
    );
    const narrow = attenuate(user.token, "--tier", "public");
    const partial = await gateway.ok("GET", `/intents/${intent.id}`, undefined, narrow);
    assert.deepEqual([partial.changes.length, partial.changesHidden, partial.version], [1, true, null]);
    assert.equal(await gateway.outcome(narrow, "POST", `/intents/${intent.id}/confirm`), "404 not-found");
    await carryOut(intent);
    assert.equal(await read("internal"), "Secret.\n\nCosts are high.\n");
  });

  await t.test("every route that changes content is held", async () => {
    const { tier, user, agent, label, use, held, carryOut, read } = await setUp();
    const ask = async (method: string, path: string, body?: unknown, token = agent) =>
      held(await gateway.call(token, method, `${tier}${path}`, body));

    const put = await ask("PUT", "/content", markdown(`${START}\nSee [this](https://example.com/x).\n`));
    assert.deepEqual([put.tool, put.operation], [null, "PUT /documents/{id}/tiers/{tier}/content"]);
    assert.match(JSON.stringify(put.changes[0].diff), /example\.com\/x/);
    assert.equal((await carryOut(put)).changed, true);
    const { decisionId } = (await gateway.all(`${tier}/blame`)).at(-1);
    const revert = await ask("POST", "/revert", { edit: decisionId });
    assert.deepEqual(words(revert.changes[0]), ["blockDeleted See this."]);
    await carryOut(revert);
    assert.equal(await read(), START);
    await carryOut(await ask("POST", "/restore", { at: decisionId }));
    assert.match(await read(), /See \[this/);

    const remarks = ({ changes }: any) => changes[0].comments.map(({ type, body, quote }) => [type, body, quote]);
    const thread = await ask("POST", "/comments", { body: "Why?", range: { quote: "late" } });
    assert.deepEqual([remarks(thread), await gateway.all(`${tier}/comments`)], [[["created", "Why?", "late"]], []]);
    const { id } = await carryOut(thread);
    await carryOut(await ask("POST", `/comments/${id}/replies`, { body: "Because." }));
    const edited = await ask("PATCH", `/comments/${id}`, { body: "How?", resolved: true });
    assert.deepEqual(remarks(edited), [
      ["edited", "How?", "late"],
      ["resolved", "How?", "late"],
    ]);
    await carryOut(edited);
    const deleted = await ask("DELETE", `/comments/${id}`);
    assert.deepEqual(remarks(deleted), [
      ["deleted", "How?", "late"],
      ["deleted", "Because.", "late"],
    ]);
    await carryOut(deleted);
    assert.deepEqual(await gateway.all(`${tier}/comments`), []);

    const propose = async (text: string) => {
      const proposed = await held(await use("suggestion.propose", { quote: "high", text }));
      assert.deepEqual(
        [proposed.changes[0].room, words(proposed.changes[0]).at(-1)],
        ["suggestion", `textInserted ${text}`],
      );
      return `/suggestions/${(await carryOut(proposed)).author}`;
    };
    const suggestion = await propose("wild");
    const rejection = await ask("POST", `${suggestion}/reject`, {});
    assert.deepEqual([rejection.changes[0].rejected, words(rejection.changes[0]).at(-1)], [true, "textInserted wild"]);
    await carryOut(rejection);
    assert.equal((await gateway.all(`${tier}${suggestion}/outcomes`)).length, 1);
    await propose("fair");
    await label(["anyone"]);
    const { version } = await gateway.ok("GET", `${tier}${suggestion}`);
    const acceptance = await ask("POST", `${suggestion}/accept`, { version }, user.token);
    assert.deepEqual(words(acceptance.changes[0]), ["textDeleted high", "textInserted fair"]);
    await carryOut(acceptance);
    assert.match(await read(), /Costs are fair/);

    const setCell = (value: string) => {
      const own = new LoroDoc();
      own.getMap("table").set(value, value);
      return Buffer.from(own.export({ mode: "update" }));
    };
    for (const intent of [
      await ask("POST", "/updates", binaryFile(setCell("by-route"))),
      await held(await use("table.set", { update: setCell("by-tool").toString("base64") })),
    ]) {
      assert.equal(intent.changes[0].diffIncomplete, true);
      assert.match(JSON.stringify(intent.changes[0].containers), /by-(route|tool)/);
    }
  });

  await t.test("a repair is held", async () => {
    const { user, agent, held, carryOut } = await setUp();
    const doc = await gateway.doc({ type: TYPE });
    const [room, tier] = [`${doc}/public`, tierPath(`${doc}/public`)];
    await gateway.grant(user.id, "write", doc);
    const editor = await Raw.joined(gateway, room, user.token);
    await editor.edit(room, (content) => content.getTree("blocks").createNode());
    await gateway.ok("PATCH", `/documents/${doc}`, { labels: ["ask"] });
    const offenders = async () => (await gateway.ok("GET", `${tier}/quarantine`)).items;
    const [{ node }] = await offenders();
    const intent = await held(
      await gateway.call(agent, "POST", `${tier}/repairs`, { node, set: { kind: "paragraph" } }),
    );
    assert.deepEqual([intent.changes[0].diff[0].to.kind, (await offenders()).length], ["paragraph", 1]);
    assert.deepEqual([await carryOut(intent), await offenders()], [{}, []]);
  });

  await t.test("a batch is refused and held, and is imported once it is confirmed", async () => {
    const { room, user, agent, review, carryOut, waiting } = await setUp(["ask"], null);
    const socket = await Raw.connect(gateway);
    assert.equal((await socket.join(room, agent)).permission, "write");
    const watcher = await Raw.joined(gateway, room, user.token);
    const first = await socket.type(room, "Hello");
    assert.deepEqual([first.reason, first.advice], ["needs-confirmation", ["Wait for your user."]]);
    assert.equal((await explain(gateway, first.decisionId)).reason, "needs-confirmation");
    const shown = await review(first.intent);
    assert.deepEqual([shown.operation, shown.changes[0].diff[0].text], ["update", "Hello"]);

    // A client that keeps its ops sends them again with the later ones. The user still has one question.
    assert.equal((await socket.type(room, " there")).reason, "missing-dependencies");
    const everything = socket.doc(room).export({ mode: "update" });
    for (const _ of [1, 2]) assert.equal((await socket.update(room, everything)).intent, first.intent);
    const [intent, ...others] = await waiting();
    assert.deepEqual([intent.changes[0].diff[0].text, others], ["Hello there", []]);
    assert.equal(await gateway.outcome(user.token, "POST", `/intents/${intent.id}/confirm`), "409 conflict");
    await watcher.settle();
    assert.deepEqual([watcher.text(room), await gateway.text(room)], ["", ""]);
    await carryOut(intent);
    await watcher.frames.until(() => watcher.text(room) === "Hello there");

    const declined = append(socket.doc(room), "!");
    await gateway.ok("POST", `/intents/${(await socket.update(room, declined)).intent}/decline`, {}, user.token);
    const again = await socket.update(room, declined);
    assert.deepEqual([again.reason, again.intent, await waiting()], ["needs-confirmation", undefined, []]);

    // One that resets after each refusal has ten questions at most.
    const answers = [];
    for (let count = 0; count < 12; count++) {
      const reset = await Raw.joined(gateway, room, agent);
      answers.push(await reset.type(room, "x"));
    }
    assert.deepEqual(new Set(answers.map(({ reason }) => reason)), new Set(["needs-confirmation"]));
    assert.deepEqual([answers.filter(({ intent }) => intent).length, (await waiting()).length], [10, 10]);
    assert.deepEqual([socket.count("warning"), socket.count("closed")], [0, 0]);
  });

  await t.test("a batch is asked about by its ops, and is not imported over others with its IDs", async () => {
    const { room, agent, label, delegate, review, confirm, carryOut } = await setUp(["long"], null);
    const socket = await Raw.joined(gateway, room, agent);
    const underPeer = (text: string) => {
      const own = new LoroDoc();
      own.setPeerId("7");
      return append(own, text);
    };
    const { intent } = await socket.update(room, underPeer("a long piece of text"));
    assert.equal((await socket.update(room, underPeer("short"))).status, 0);
    assert.match((await confirm(intent)).body.message, /other ops under this batch's IDs/);
    assert.equal(await gateway.text(room), "short");

    await label(["toggle"]);
    const byTools = await Raw.joined(gateway, room, delegate("read", "tool:format.toggle", "tool:text.insert"));
    assert.equal((await byTools.type(room, "er")).status, 0);
    const marked = await byTools.edit(room, (doc) => doc.getText("text").mark({ start: 0, end: 7 }, "bold", true));
    const marking = await review(marked.intent);
    assert.deepEqual(words(marking.changes[0]), ["markAdded shorter"]);
    await carryOut(marking);

    await label(["ask"]);
    const fork = `${room}/suggestions/agent:helper`;
    assert.equal((await socket.join(fork, agent)).type, MessageType.JoinResponseOk);
    await socket.settle();
    const suggested = await review((await socket.type(fork, " still")).intent);
    assert.deepEqual([suggested.changes[0].room, words(suggested.changes[0])], ["suggestion", ["textInserted  still"]]);
    await carryOut(suggested);
    assert.equal((await gateway.all(`${tierPath(room)}/suggestions`)).length, 1);
  });

  await t.test("the console shows the change in words, and confirms that version", async () => {
    const { user, use, held, read } = await setUp();
    const intent = await held(
      await use("text.rewrite", { quote: "late", text: "<b>soon</b>", purpose: "<i>Tidy</i>" }),
    );
    assert.ok(intent.url.endsWith(`/console/intents/${intent.id}`));
    const { text, visit, csrf, cookie } = await signIn(gateway, user.token);
    for (const page of [await text(`/intents/${intent.id}`), await text("/mine")]) {
      assert.match(page, /The plan is <del>late.*?<\/del><ins>&lt;b&gt;soon/);
      assert.match(page, /Roadmap.*Is this what you wanted\?.*&lt;i&gt;Tidy.*What the agent had read.*Roadmap/s);
      assert.ok(page.includes(`value="${intent.version}"`));
    }
    // A user who follows the link with no session comes back to it after signing in.
    const [wanted] = (await fetch(intent.url, { redirect: "manual" })).headers.getSetCookie();
    const both = [cookie, wanted].map((line) => line.split(";")[0]).join("; ");
    assert.equal(
      (await visit("", undefined, { cookie: both })).headers.get("location"),
      `/console/intents/${intent.id}`,
    );

    await visit("/do/confirm", { csrf, id: intent.id, version: "stale" });
    assert.equal(await read(), START);
    await visit("/do/confirm", { csrf, id: intent.id, version: intent.version });
    assert.match(await text(`/intents/${intent.id}`), /It was confirmed/);
  });

  await t.test("an erasure reaches the intents that quote the user", async () => {
    const { doc, tier, user, use, held } = await setUp();
    const erin = await gateway.holder("write", doc);
    await gateway.ok("PUT", `${tier}/content`, markdown("Erin's diagnosis is late.\n"), erin.token);
    const intent = await held(await use("text.rewrite", { quote: "late", text: "in" }));
    const quoting = () => sql(gateway.dataDir, "SELECT id FROM intents WHERE json LIKE '%diagnosis%'").length;
    assert.equal(quoting(), 1);
    const erasure = `/erasures/${(await gateway.ok("POST", `/users/${erin.id}/erasure`)).id}`;
    await gateway.ok("POST", `${erasure}/confirm`, { resource: "system" });
    await eventually(async () => (await gateway.ok("GET", erasure)).state === "done");
    assert.deepEqual(
      [quoting(), await gateway.outcome(user.token, "GET", `/intents/${intent.id}`)],
      [0, "404 not-found"],
    );
  });

  await t.test("a rollback and the removal of a tier reach the intents that quote what they destroy", async () => {
    const { doc, tier, user, use, held, waiting } = await setUp();
    const quoting = (word: string) => sql(gateway.dataDir, `SELECT id FROM intents WHERE json LIKE '%${word}%'`).length;
    await gateway.ok("PUT", `${tier}/content`, markdown("hunter2 is late.\n"));
    await gateway.ok("PUT", `${tierPath(`${doc}/internal`)}/content`, markdown("swordfish is late.\n"));
    await held(await use("text.rewrite", { quote: "late", text: "in" }));
    const declined = await held(await use("text.rewrite", { quote: "hunter2", text: "it" }));
    await gateway.ok("POST", `/intents/${declined.id}/decline`, {}, user.token);
    const other = await held(await use("text.rewrite", { tier: "internal", quote: "late", text: "in" }));

    const before = (await gateway.all(`${tier}/blame`)).find(({ text }) => text?.includes("hunter2")).decisionId;
    await gateway.ok("POST", `${tier}/rollback`, { before, dryRun: true });
    assert.equal(quoting("hunter2"), 2);
    await gateway.ok("POST", `${tier}/rollback`, { before });
    assert.deepEqual([quoting("hunter2"), (await waiting()).map(({ id }) => id)], [0, [other.id]]);
    assert.equal(quoting("swordfish"), 1);
    await gateway.ok("POST", `${tierPath(`${doc}/internal`)}/remove`, { discard: true });
    assert.equal(quoting("swordfish"), 0);
  });

  await t.test("what a batch leaves only in the history is shown too", async () => {
    const SECRET = "The merger is on";
    const { room, tier, user, agent, review, held, confirm, use } = await setUp(["ask"], null);
    const { text: page } = await signIn(gateway, user.token);
    const ways: [string, (content: LoroDoc) => unknown, string[] | undefined][] = [
      ["nothing", (content) => content.getText("text").mark({ start: 0, end: 2 }, "bold", true), undefined],
      ["a commit message", (content) => content.setNextCommitMessage(SECRET), [SECRET]],
      [
        "text that is deleted again",
        (content) => {
          content.getText("text").insert(2, `😀${SECRET}!`);
          content.getText("text").delete(4, SECRET.length);
        },
        [SECRET],
      ],
      [
        "a mark that is taken off",
        (content) => {
          content.getText("text").mark({ start: 0, end: 2 }, "link", SECRET);
          content.getText("text").unmark({ start: 0, end: 2 }, "link");
        },
        ["link", SECRET],
      ],
      [
        "a text under a key that is overwritten",
        (content) => {
          content.getMap("data").setContainer("note", new LoroText()).insert(0, SECRET);
          content.getMap("data").set("note", "plain");
        },
        [SECRET],
      ],
      [
        "an item of a list that is emptied",
        (content) => {
          content.getList("The list").push({ says: SECRET });
          content.getList("The list").delete(0, 1);
        },
        ["The list", JSON.stringify({ says: SECRET })],
      ],
    ];
    for (const [name, hide, expected] of ways) {
      const content = new LoroDoc();
      content.getText("text").insert(0, "Hello");
      hide(content);
      const batch = binaryFile(content.export({ mode: "update" }));
      const { id, changes } = await held(await gateway.call(agent, "POST", `${tier}/updates`, batch));
      assert.deepEqual(changes[0].historyOnly, expected, name);
      assert.equal((await page(`/intents/${id}`)).includes(SECRET), expected !== undefined, name);
    }

    const comments = `${room}/comments`;
    for (const [field, value] of [
      ["body", SECRET],
      ["version", new TextEncoder().encode(SECRET)],
    ] as const) {
      const socket = await Raw.joined(gateway, comments, agent);
      const { intent } = await socket.edit(comments, (content) => {
        const { data } = content.getTree("comments").createNode();
        data.set("author", `agent:helper@${user.id}`);
        data.set(field, value);
        data.set("body", "Fine.");
      });
      assert.deepEqual((await review(intent)).changes[0].historyOnly, [SECRET], field);
    }

    // A batch with the same diff cannot take the place of the one that the user has read.
    const socket = await Raw.joined(gateway, room, agent);
    const send = async (message: string) => {
      const content = new LoroDoc();
      content.setPeerId("9");
      content.setNextCommitMessage(message);
      return review((await socket.update(room, append(content, "Hello"))).intent);
    };
    const read = await send("x".repeat(SECRET.length));
    assert.equal((await send(SECRET)).id, read.id);
    assert.equal((await confirm(read.id, { version: read.version })).status, 409);

    const tags = [..."Hi"].map((letter) => String.fromCodePoint(0xe0000 + letter.charCodeAt(0))).join("");
    const { id } = await held(await use("text.insert", { text: `👩‍💻 Done${tags}\u202e` }));
    assert.match(await page(`/intents/${id}`), /<ins>👩‍💻 Done\[U\+E0048\]\[U\+E0069\]\[U\+202E\]/);
  });

  await t.test("the gateway's own edits leave nothing only in the history", async () => {
    const { tier, agent, use, held } = await setUp(["ask"], markdown("# Plan\n\n- **one** item\n- two\n\nThe end.\n"));
    const [heading, first, second, last] = (await use("tier.read", { format: "markdown" })).body.result.blocks;
    const answers = [
      await use("text.rewrite", { quote: "one item", text: "an entry" }),
      await use("format.toggle", { quote: "one", mark: "bold" }),
      await use("link.set", { quote: "end", href: "https://example.com/" }),
      await use("block.insert", { after: last.id, markdown: "> *New* [words](https://example.com/)\n\n1. a\n2. b" }),
      await use("block.replace", { block: first.id, through: second.id, markdown: "## Two **items**" }),
      await use("block.reorder", { block: last.id, before: heading.id }),
      await use("block.move", { block: last.id, toTier: "internal" }),
      await use("comment.add", { quote: "two", body: "Why?" }),
      await use("suggestion.propose", { quote: "two", text: "three" }),
    ];
    for (const answer of answers) {
      const { tool, changes } = await held(answer);
      for (const { historyOnly } of changes) assert.equal(historyOnly, undefined, tool);
    }
    const replaced = await held(await gateway.call(agent, "PUT", `${tier}/content`, markdown("Plan *one*\n\n# end\n")));
    assert.equal(replaced.changes[0].historyOnly, undefined);
  });

  await t.test("an intent outlasts a restart", async () => {
    const { agent, tier, held, carryOut, read } = await setUp();
    const intent = await held(await gateway.call(agent, "PUT", `${tier}/content`, markdown("New.\n")));
    await gateway.restart();
    await carryOut(intent);
    assert.equal(await read(), "New.\n");
  });
});
