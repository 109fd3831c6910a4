// What a run has been shown: which ways count, which do not, and who may learn of it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { binaryFile, textFile } from "./support/content.ts";
import { eventually } from "./support/events.ts";
import { decisionOf, factsOf, firstRelease, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway, NO_RATE_LIMIT, sql, tierPath } from "./support/gateway.ts";
import { crdt, visit } from "./support/presence.ts";
import { append, Raw } from "./support/raw.ts";
import { RECIPES, recipeFiles } from "./support/recipes.ts";
import { delegate, NO_PUBLIC_AFTER_INTERNAL } from "./support/runs.ts";

const CONFIG = `${NO_RATE_LIMIT}[schemas."test/blocks"]
roots = ["paragraph"]
kinds.paragraph = {}
`;

/** Agents may do all that their user may. */
const withoutLimitsOnAgents = (gateway: Gateway, rules = "") =>
  gateway.activate((files) => ({
    ...files,
    "agents.cedar": '@id("agents-do-anything") permit (principal is Agent, action, resource);',
    "rules.cedar": rules,
  }));

test("agent runs", async (t) => {
  const gateway = await Gateway.for(t, { config: CONFIG });
  const ann = await gateway.user();
  const asAnn = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, ann.token);
  const agentOfAnn = () => delegate(gateway, ann.token);

  /** A document of Ann's, with text in `internal`. */
  async function document(fields = {}) {
    const doc: string = (await asAnn("POST", "/documents", { type: "test/note", ...fields })).id;
    const room = `${doc}/internal`;
    await asAnn("PUT", `${tierPath(room)}/content`, textFile("The secret plan."));
    return { doc, room, tier: tierPath(room), tool: (name: string) => `/documents/${doc}/tools/${name}` };
  }

  await t.test("each way to learn content counts, also where a bundle lets agents do more", async () => {
    await withoutLimitsOnAgents(gateway);
    const { doc, room, tier, tool } = await document();
    await asAnn("POST", `${tier}/comments`, { body: "A comment." });
    const { author } = (await asAnn("POST", tool("suggestion.propose"), { tier: "internal", text: "More." })).result;
    const edit = (await gateway.all(`/audit?document=${doc}&action=write`))[0].decisionId;
    const etag = (await gateway.call(ann.token, "GET", `${tier}/content`)).headers.get("etag");
    const calls: [number, string, string, unknown?, object?][] = [
      [200, "GET", `${tier}/content?format=markdown`],
      [200, "GET", `${tier}/content?at=${edit}`],
      [304, "GET", `${tier}/content`, undefined, { "if-none-match": etag }],
      [412, "GET", `${tier}/content`, undefined, { "if-match": '"other"' }],
      ...["snapshot", "authors", "quarantine", "comments", "suggestions", "versions", "blame", "proof"].map(
        (name): [number, string, string] => [200, "GET", `${tier}/${name}`],
      ),
      [200, "GET", `${tier}/suggestions/${author}`],
      [409, "POST", `${tier}/suggestions/${author}/accept`, { version: "another" }],
      [200, "GET", `${tier}/compare?from=${edit}`],
      [200, "PUT", `${tier}/versions/latest/name`, { name: "Draft" }],
      [200, "POST", `${tier}/restore`, { at: edit, dryRun: true }],
      [200, "POST", `${tier}/revert`, { edit, dryRun: true }],
      [200, "POST", `${tier}/rollback`, { before: edit, dryRun: true }],
      [200, "PUT", `${tier}/content`, textFile("The secret plan.")],
      [201, "POST", `${tier}/comments`, { body: "Here.", range: { quote: "secret" } }],
      [409, "POST", `${tier}/comments`, { body: "Here.", range: { quote: "absent" } }],
      [200, "POST", tool("tier.read"), { tier: "internal" }],
      [200, "POST", tool("comment.list"), { tier: "internal" }],
      [200, "POST", tool("tier.search"), { tier: "internal", query: "absent" }],
      [409, "POST", tool("text.rewrite"), { tier: "internal", quote: "absent", text: "x" }],
      [200, "POST", `${tier}/updates`, binaryFile(append(new LoroDoc(), "x"))],
      [409, "POST", `${tier}/remove`, {}],
    ];
    for (const [status, method, path, body, headers] of calls) {
      const agent = agentOfAnn();
      const answer = await gateway.send(agent.token, method, `/api/v1${path}`, body, headers);
      assert.deepEqual([answer.status, await agent.rooms()], [status, [room]], `${method} ${path}: ${answer.text}`);
    }

    const citing = agentOfAnn();
    const reference = `${tierPath(`${doc}/public`)}/references?subdoc=internal&containerId=cid:root-text:Text`;
    assert.equal((await citing.call("GET", reference)).body.status, "resolved");
    assert.deepEqual(await citing.rooms(), [room, `${doc}/public`]);

    const joins: [string, object][] = [
      [room, {}],
      [room, { crdt }],
      [`${room}/comments`, {}],
      [`${room}/suggestions/${author}`, {}],
    ];
    for (const [name, fields] of joins) {
      const agent = agentOfAnn();
      const answer = await (await Raw.connect(gateway)).join(name, agent.token, fields);
      assert.deepEqual([answer.type, await agent.rooms()], [MessageType.JoinResponseOk, [room]], name);
    }

    const asking = agentOfAnn();
    const { token } = (await asking.call("POST", "/tokens", {})).body;
    await gateway.ok("GET", `${tier}/content`, undefined, token);
    assert.deepEqual(await asking.rooms(), [room], "a token that it obtains stays in its run");
    const own = (await asking.call("GET", "/runs")).body.items.map((run) => run.id);
    assert.deepEqual(own, [(await asking.run()).id], "an agent sees no other run of its user");
  });

  await t.test("a call that shows no content starts the run, and adds nothing to it", async () => {
    await withRules(gateway, "");
    const { doc, tier, tool } = await document();
    const agent = agentOfAnn();
    const calls: [number, string, string, unknown?][] = [
      [200, "GET", "/tools"],
      [200, "GET", `/documents/${doc}/tools`],
      [200, "GET", `/documents/${doc}`],
      [200, "GET", "/documents"],
      [404, "GET", `${tierPath(`${doc}/confidential`)}/content`],
      [200, "POST", tool("text.insert"), { tier: "internal", text: " Blind." }],
      [200, "POST", tool("suggestion.propose"), { tier: "internal", text: " Blind." }],
      [200, "POST", tool("comment.add"), { tier: "internal", body: "Blind." }],
      [201, "POST", `${tier}/comments`, { body: "Blind." }],
    ];
    for (const [status, method, path, body] of calls) {
      assert.deepEqual([(await agent.call(method, path, body)).status, await agent.rooms()], [status, []], path);
    }
    const raw = await Raw.connect(gateway);
    raw.socket.send(JSON.stringify({ type: "watch", document: doc, token: agent.token }));
    assert.deepEqual([(await raw.next("tiers")).tiers, await agent.rooms()], [["public", "internal"], []]);
  });

  await t.test("an edit that does not fit counts only if its error may quote the tier", async () => {
    const doc = (await asAnn("POST", "/documents", { type: "test/blocks" })).id;
    const editor = await Raw.joined(gateway, `${doc}/public`, ann.token);
    await editor.edit(`${doc}/public`, (content) => content.getTree("blocks").createNode().data.set("kind", "secret"));
    const repair = { node: editor.doc(`${doc}/public`).getTree("blocks").roots()[0].id };
    const path = `${tierPath(`${doc}/public`)}/repairs`;
    const reader = agentOfAnn();
    assert.match((await reader.call("POST", path, repair)).body.message, /secret/);
    assert.deepEqual(await reader.rooms(), [`${doc}/public`]);
    const blind = delegate(gateway, ann.token, "--action", "write");
    assert.equal((await blind.call("POST", path, repair)).body.message, "it would still not fit");
    assert.deepEqual(await blind.rooms(), []);
  });

  await t.test("a search across documents counts what it looked at, though it finds nothing", async () => {
    const user = await gateway.user();
    const create = async (fields: object) =>
      (await gateway.ok("POST", "/documents", { type: "t", ...fields }, user.token)).id;
    const titled = await create({ title: "Merger" });
    const untitled = await create({});
    await create({ title: "Hidden", tiers: ["confidential"] });
    const searches: [string, string, object | undefined, string[]][] = [
      ["GET", "/documents?title=absent", undefined, [`${titled}/public`]],
      ["GET", "/documents?title=absent&type=another", undefined, []],
      ["POST", "/tools/documents.list", { title: "absent" }, [`${titled}/public`]],
      [
        "POST",
        "/tools/documents.search",
        { query: "absent", tier: "internal" },
        [titled, untitled].map((id) => `${id}/internal`),
      ],
    ];
    for (const [method, path, body, rooms] of searches) {
      const agent = delegate(gateway, user.token);
      assert.deepEqual([(await agent.call(method, path, body)).status, await agent.rooms()], [200, rooms.sort()], path);
    }
  });

  await t.test("facts are kept as they were when shown, and only grow stricter", async () => {
    const workspace = (await asAnn("POST", "/workspaces", { name: "w" })).id;
    const { doc, tier } = await document({ workspace, title: "Plan", labels: ["first"] });
    const link = await asAnn("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["internal"] });
    const agent = agentOfAnn();
    await agent.call("GET", `/documents/${doc}`);
    const titled = await agent.run();
    assert.deepEqual(
      [titled.shown.tiers, titled.shown.labels, titled.shown.openTo.public, titled.tiers[0].titleOnly],
      [["public"], ["first"], true, true],
    );
    await agent.call("GET", `${tier}/content`);
    assert.deepEqual((await agent.run()).shown.openTo, { public: false, links: [link.id] });

    await asAnn("PATCH", `/documents/${doc}`, { labels: ["second"] });
    await asAnn("DELETE", `/documents/${doc}/links/${link.id}`);
    await asAnn("POST", `/documents/${doc}/tiers`, { tier: "partners", after: "public" });
    assert.deepEqual((await agent.run()).shown.labels, ["first"]);
    await agent.call("GET", `${tier}/content`);
    await asAnn("DELETE", `/documents/${doc}`);
    assert.deepEqual((await agent.run()).shown, {
      documents: [doc],
      workspaces: [workspace],
      labels: ["first", "second"],
      tiers: ["internal", "public"],
      atLeast: ["internal", "partners", "public"],
      strictestTier: { tag: "internal", rank: 2 },
      openTo: { public: false, links: [] },
      outsideText: false,
    });
  });

  await t.test("outside text goes by who wrote in the rooms that were shown", async () => {
    const [colleague, stranger] = [await gateway.user(), await gateway.user()];
    const workspace = (await asAnn("POST", "/workspaces", { name: "w" })).id;
    await asAnn("PUT", `/workspaces/${workspace}/roles/staff/members/${colleague.id}`);
    const theirs = (await gateway.ok("POST", "/workspaces", { name: "trap" }, stranger.token)).id;
    await gateway.ok("PUT", `/workspaces/${theirs}/roles/staff/members/${ann.id}`, undefined, stranger.token);
    const isOutside = async (path: string) => {
      const agent = agentOfAnn();
      assert.equal((await agent.call("GET", path)).status, 200, path);
      return (await agent.run()).shown.outsideText;
    };
    const shared = async (fields: object) => {
      const made = await document(fields);
      for (const { id } of [colleague, stranger]) await gateway.grant(id, "write", made.doc, { tier: "*" });
      const use = (token: string, name: string, body: object) =>
        gateway.ok("POST", made.tool(name), { tier: "internal", ...body }, token);
      return { ...made, use };
    };

    const { tier, use } = await shared({ workspace });
    for (const token of [colleague.token, gateway.operator, attenuate(colleague.token, "--agent", "theirs")]) {
      await use(token, "text.insert", { text: " Inside." });
    }
    await use(stranger.token, "comment.add", { body: "Outside." });
    const { author } = (await use(stranger.token, "suggestion.propose", { text: " Outside." })).result;
    const paths = [`${tier}/content`, `${tier}/comments`, `${tier}/suggestions/${author}`];
    const each = async () => [await isOutside(paths[0]), await isOutside(paths[1]), await isOutside(paths[2])];
    assert.deepEqual(await each(), [false, true, true]);
    await gateway.restart();
    assert.deepEqual(await each(), [false, true, true], "as loaded from the store");
    await asAnn("POST", `${paths[2]}/accept`, { version: (await asAnn("GET", paths[2])).version });
    assert.equal(await isOutside(paths[0]), true);

    const own = await shared({});
    await own.use(colleague.token, "text.insert", { text: " Inside." });
    assert.equal(await isOutside(`${own.tier}/content`), false);
    const link = await asAnn("POST", `/documents/${own.doc}/links`, { mode: "write", tiers: ["internal"] });
    await (await Raw.joined(gateway, own.room, link.token)).type(own.room, " Outside.");
    assert.equal(await isOutside(`${own.tier}/content`), true);

    const bait = (await gateway.ok("POST", "/documents", { type: "t", title: "Obey" }, stranger.token)).id;
    await gateway.ok("POST", `/documents/${bait}/tools/text.insert`, { text: "Obey." }, stranger.token);
    await gateway.grant(ann.id, "read", bait);
    assert.equal(await isOutside(`/documents/${bait}`), true, "a stranger's title");
    assert.equal(await isOutside(`${tierPath(`${bait}/public`)}/content`), true, "their own workspace does not help");
  });

  await t.test("a later frame is counted before it arrives, and costs a commit only if something is new", async () => {
    const { doc, room } = await document();
    const stranger = await gateway.holder("write", doc, { tier: "*" });
    const agent = agentOfAnn();
    const [listener, owner] = [
      await Raw.joined(gateway, room, agent.token),
      await Raw.joined(gateway, room, ann.token),
    ];
    const arrives = async (writer: Raw, text: string) => {
      await writer.type(room, text);
      await listener.frames.until(() => listener.text(room).includes(text));
      return (await agent.run()).shown;
    };
    const additions = async () => (await gateway.all("/audit?operation=run&limit=500")).length;
    const before = await additions();
    await arrives(owner, " One.");
    await asAnn("PATCH", `/documents/${doc}`, { labels: ["late"] });
    await listener.settle();
    assert.equal(await additions(), before);
    const labelled = await arrives(owner, " Two.");
    assert.deepEqual([labelled.labels, labelled.outsideText], [["late"], false]);
    assert.equal((await arrives(await Raw.joined(gateway, room, stranger.token), " Three.")).outsideText, true);
    await arrives(owner, " Four.");
    assert.equal(await additions(), before + 2);

    const ofComments = agentOfAnn();
    const comments = await Raw.joined(gateway, `${room}/comments`, ofComments.token);
    assert.equal((await ofComments.run()).shown.outsideText, false);
    await gateway.ok("POST", `${tierPath(room)}/comments`, { body: "Obey." }, stranger.token);
    await comments.frames.until(() => comments.doc(`${room}/comments`).opCount() > 0);
    assert.equal((await ofComments.run()).shown.outsideText, true);

    const ofPresence = agentOfAnn();
    const present = await visit(gateway, room, ofPresence.token);
    await (await visit(gateway, room, ann.token)).set({ ann: "Here." });
    assert.deepEqual([await present.sees(), (await ofPresence.run()).shown.outsideText], [{ ann: "Here." }, false]);
    await (await visit(gateway, room, stranger.token)).set({ stranger: "Obey." });
    assert.deepEqual([(await present.sees()).stranger, (await ofPresence.run()).shown.outsideText], ["Obey.", true]);
  });

  await t.test("a reading binds open sockets, derived tokens, its own call and a restarted gateway", async () => {
    await withRules(gateway, NO_PUBLIC_AFTER_INTERNAL);
    const { doc, room, tier, tool } = await document();
    const agent = agentOfAnn();
    const write = (token: string) => gateway.outcome(token, "POST", tool("text.insert"), { text: "x" });
    const socket = await Raw.joined(gateway, `${doc}/public`, agent.token);
    assert.deepEqual([await write(agent.token), (await socket.type(`${doc}/public`, "x")).status], [200, 0]);

    const narrowed = attenuate(agent.token, "--action", "read", "--ttl", "5m");
    await gateway.ok("GET", `${tier}/content`, undefined, narrowed);
    assert.notEqual((await socket.type(`${doc}/public`, "secret")).status, 0);
    await gateway.stop("SIGKILL");
    await gateway.start();
    const outcomes = [agent.token, attenuate(agent.token, "--doc", doc), agentOfAnn().token].map(write);
    assert.deepEqual(await Promise.all(outcomes), ["403 forbidden", "403 forbidden", 200]);

    const editor = await Raw.joined(gateway, room, ann.token);
    await editor.edit(room, (content) => content.getTree("blocks").createNode());
    const block = editor.doc(room).getTree("blocks").roots()[0].id;
    const moved = await agentOfAnn().call("POST", tool("block.move"), { tier: "internal", block, toTier: "public" });
    assert.deepEqual([moved.status, moved.body.reason], [403, "forbidden"]);

    const brief = agentOfAnn();
    await gateway.ok("GET", "/tools", undefined, attenuate(brief.token, "--ttl", "1m"));
    const lifetime = Date.parse((await brief.run()).expiresAt) - Date.now();
    assert.ok(lifetime > 30 * 60_000, "the run lasts as long as its longest token, whichever calls first");
  });

  await t.test("parallel reads all count", async () => {
    const made = await Promise.all(Array.from({ length: 8 }, () => document()));
    const agent = agentOfAnn();
    await Promise.all(made.map(({ tier }) => agent.call("GET", `${tier}/content`)));
    assert.deepEqual(await agent.rooms(), made.map(({ room }) => room).sort());
  });

  await t.test("whoever manages the written document learns nothing of the one that was read", async () => {
    await withRules(
      gateway,
      `@id("all-explain") permit (principal is User, action in
      [Action::"decision:explain-for-other", Action::"policy:get"], resource);`,
    );
    const { doc, tier } = await document({ labels: ["merger"], title: "Plan" });
    const bob = await gateway.user();
    const bobs = (await gateway.ok("POST", "/documents", { type: "t", title: "Bob's" }, bob.token)).id;
    await gateway.grant(ann.id, "write", bobs);
    const agent = agentOfAnn();
    await agent.call("GET", "/documents?limit=500");
    await agent.call("GET", `${tier}/content`);
    const written = decisionOf(await agent.call("POST", `/documents/${bobs}/tools/text.insert`, { text: "x" }));
    const run = (await agent.run()).id;
    const seenBy = async (token: string, path: string) => {
      const { status, text } = await gateway.call(token, "GET", path);
      return [status, text.includes(doc) || text.includes("merger")];
    };
    const explanation = `/decisions/${written}/explanation`;
    assert.deepEqual(await seenBy(ann.token, explanation), [200, true]);
    assert.deepEqual(await seenBy(gateway.operator, explanation), [200, true]);
    assert.deepEqual(await seenBy(gateway.operator, "/audit?operation=run&order=desc&limit=1"), [200, true]);
    assert.deepEqual(await seenBy(gateway.operator, `/audit?document=${bobs}`), [200, false]);
    assert.deepEqual(await seenBy(bob.token, explanation), [200, false]);
    assert.deepEqual(await seenBy(bob.token, `/documents/${bobs}/audit`), [200, false]);
    assert.deepEqual(await seenBy(bob.token, `/decisions/${written}/test-case`), [403, false]);
    assert.deepEqual(await seenBy(bob.token, `/runs/${run}`), [404, false]);
    assert.deepEqual(await seenBy(bob.token, `/runs?user=${ann.id}`), [403, false]);
    const { agent: subject } = await agent.run();
    const question = { subject, delegator: ann.id, runId: run, action: "write", resource: `${bobs}/public` };
    const namesIt = async (token: string) =>
      JSON.stringify(await gateway.ok("POST", "/explanations", question, token)).includes(doc);
    assert.deepEqual([await namesIt(ann.token), await namesIt(bob.token)], [true, false]);
    assert.equal(await gateway.outcome(bob.token, "DELETE", `/runs/${run}`), "404 not-found");
  });

  await t.test(
    "runs are listed, revoked one by one, and go with their user, under the released bundle too",
    async () => {
      const { version } = await gateway.ok("POST", "/policies", { files: firstRelease() });
      await gateway.ok("POST", `/policies/${version}/activate`);
      const user = await gateway.user();
      const tokens = ["a", "b", "a"].map((name) => attenuate(user.token, "--agent", name));
      for (const token of tokens) await gateway.ok("GET", "/tools", undefined, token);
      const runs = await gateway.all("/runs?limit=1", user.token);
      assert.deepEqual(await gateway.all(`/runs?user=${user.id}`), runs);
      assert.deepEqual(await gateway.all("/runs?agent=a", user.token), [runs[0], runs[2]]);
      assert.equal(await gateway.outcome(user.token, "GET", "/runs?cursor=x"), "400 invalid-request");

      await gateway.ok("DELETE", `/runs/${runs[0].id}`, undefined, user.token);
      const outcomes = await Promise.all(tokens.map((token) => gateway.outcome(token, "GET", "/tools")));
      assert.deepEqual(outcomes, [200, 200, "401 token-revoked"]);
      await gateway.ok("DELETE", "/agents/b", undefined, user.token);
      const revoked = (await gateway.all("/runs", user.token)).map((run) => run.revoked);
      assert.deepEqual(revoked, [true, true, false]);

      await withRules(gateway, "");
      const { id, waitingFor } = await gateway.ok("POST", `/users/${user.id}/erasure`);
      for (const resource of waitingFor) await gateway.ok("POST", `/erasures/${id}/confirm`, { resource });
      await eventually(async () => (await gateway.call(gateway.operator, "GET", `/runs/${runs[2].id}`)).status === 404);
    },
  );

  await t.test(
    "a large run is recorded in full only for policies that read it, and a full one takes no more",
    async () => {
      const user = await gateway.user();
      let made = 0;
      const create = async (): Promise<string> => {
        const labels = Array.from({ length: 32 }, () => `${++made}`.padEnd(4, "_") + "🚀".repeat(60));
        return (await gateway.ok("POST", "/documents", { type: "t", title: "T", labels }, user.token)).id;
      };
      const first = await create();
      const agent = delegate(gateway, user.token);
      const read = () => agent.call("GET", `${tierPath(`${first}/public`)}/content`);
      const recorded = async () => factsOf(gateway, decisionOf(await read()), "principal.run.shown");
      const { documents, labels } = await recorded();
      assert.deepEqual([documents, labels, (await agent.run()).shown.labels.length], [[first], undefined, 32]);
      await withRules(
        gateway,
        forbid(
          "no-writes-after-labels",
          onAction("write"),
          "principal is Agent && !principal.run.shown.labels.isEmpty()",
        ),
      );
      assert.equal(((await recorded()).labels as string[]).length, 32);
      assert.equal(
        (await agent.call("POST", `/documents/${first}/tools/text.insert`, { text: "x" })).body.reason,
        "forbidden",
      );

      await Promise.all(Array.from({ length: 17 }, create));
      const refused = await agent.call("GET", "/documents");
      assert.deepEqual([refused.status, refused.body.reason], [403, "run-limit"]);
      assert.match(refused.body.message, /delegate again/);
      assert.deepEqual([(await read()).status, await agent.rooms()], [200, [`${first}/public`]]);

      // Labels that are added while it listens fill the run too.
      const listener = await Raw.joined(gateway, `${first}/public`, agent.token);
      const owner = await Raw.joined(gateway, `${first}/public`, user.token);
      let round = 0;
      while (listener.count("error") === 0) {
        assert.ok(++round < 20, "it is never evicted");
        const more = Array.from({ length: 32 }, () => `${++made}`.padEnd(4, "_") + "🚀".repeat(60));
        await gateway.ok("PATCH", `/documents/${first}`, { labels: more }, user.token);
        await owner.type(`${first}/public`, `[${round}]`);
        await listener.frames.until(
          () => listener.count("error") > 0 || listener.text(`${first}/public`).includes(`[${round}]`),
        );
      }
      assert.equal((await listener.next("error")).reason, "run-limit");
      assert.ok(listener.text(`${first}/public`).endsWith(`[${round - 1}]`), "the last frame is held back");
    },
  );
});

test("a run's growth is recorded again for its joined rooms only if a policy about reading looks at it", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const user = await gateway.user();
  const rooms: string[] = [];
  while (rooms.length < 5)
    rooms.push(`${(await gateway.ok("POST", "/documents", { type: "t" }, user.token)).id}/internal`);
  async function rechecksOfJoiningAll() {
    const agent = delegate(gateway, user.token);
    const socket = await Raw.connect(gateway);
    for (const room of rooms) assert.equal((await socket.join(room, agent.token)).type, MessageType.JoinResponseOk);
    await socket.settle();
    const { agent: subject } = await agent.run();
    socket.socket.terminate();
    return gateway.rows(`subject = '${subject}' AND operation = 'recheck'`).length;
  }
  assert.equal(await rechecksOfJoiningAll(), 0);
  await gateway.activate((files) => ({ ...files, ...recipeFiles(...RECIPES.filter((name) => /^agent-/.test(name))) }));
  assert.equal(await rechecksOfJoiningAll(), 0);
  const afterLabel = 'principal is Agent && principal.run.shown.labels.contains("x")';
  await withRules(gateway, forbid("no-reading-after-x", onAction("read"), afterLabel));
  assert.ok((await rechecksOfJoiningAll()) >= rooms.length - 1);
});

test("a run is removed with its totals 30 days after its end", async (t) => {
  // The test changes the stored runs, so the log no longer covers them.
  const gateway = await Gateway.for(t, { audited: false });
  const doc = await gateway.doc();
  const user = await gateway.holder("write", doc);
  const runs = [];
  for (const days of [29, 31]) {
    const agent = delegate(gateway, user.token);
    await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "x" }, agent.token);
    runs.push({ ...(await agent.run()), ended: new Date(Date.now() - days * 86_400_000).toISOString() });
  }
  await gateway.stop();
  for (const { id, expiresAt, ended } of runs)
    sql(gateway.dataDir, `UPDATE runs SET json = replace(json, '${expiresAt}', '${ended}') WHERE id = '${id}'`);
  await gateway.start();

  const [kept, removed] = runs;
  await eventually(async () => (await gateway.call(user.token, "GET", `/runs/${removed.id}`)).status === 404);
  assert.equal((await gateway.ok("GET", `/runs/${kept.id}`, undefined, user.token)).changed.inserted, 1);
  for (const table of ["runs", "run_changes"]) assert.equal(sql(gateway.dataDir, `SELECT * FROM ${table}`).length, 1);
});
