import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { WebSocket } from "ws";
import { Tiergate } from "../../client/src/index.ts";
import { Events, eventually } from "./support/events.ts";
import { cli, Gateway, inSeconds, scratch, tierPath } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";

Object.assign(globalThis, { WebSocket });

const clientFor = (gateway: Gateway, token?: any) => new Tiergate({ url: `http://${gateway.address}/`, token });

function watch(room: any) {
  const events = new Events<any>();
  for (const name of ["scope", "saved", "refused", "reset", "revoked"])
    room.on(name, (event) => events.push({ name, event }));
  const type = (more: string) => {
    room.doc.getText("text").insert(room.doc.getText("text").length, more);
    room.doc.commit();
  };
  const next = async (name: string) => (await events.next((event) => event.name === name)).event;
  const reaches = (text: string) => eventually(() => room.doc.getText("text").toString() === text);
  return { room, events, type, next, reaches };
}

async function open(gateway: Gateway, client: Tiergate | string, id: string) {
  const document = await (typeof client === "string" ? clientFor(gateway, client) : client).open(id);
  gateway.onEnd(() => document.close());
  return { document, tier: document.tiers.get("public"), ...watch(document.tiers.get("public")) };
}

test("a document opens with its readable tiers, and saved follows the acks across a restart", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const ann = await gateway.holder("write", doc);
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Old. " });
  const { document, tier, type, next, events } = await open(gateway, ann.token, doc);
  assert.deepEqual(
    [[...document.tiers.keys()], tier.actions, tier.doc.toJSON()],
    [["public"], ["read", "comment", "suggest", "write"], { text: "Old. " }],
  );
  type("New.");
  assert.deepEqual(
    [await next("saved"), await next("saved"), await gateway.text(`${doc}/public`)],
    [false, true, "Old. New."],
  );

  await gateway.stop();
  type(" Offline.");
  assert.equal(tier.isSaved, false);
  await gateway.start();
  await tier.whenSaved();
  for (let key = 0; key < 500; key++) type("x");
  await tier.whenSaved();
  assert.equal(await gateway.text(`${doc}/public`), `Old. New. Offline.${"x".repeat(500)}`);
  assert.ok(events.all.every(({ name }) => name === "saved"));

  await gateway.grant(ann.id, "read", doc, { tier: "internal" });
  assert.deepEqual(
    [...(await document.refresh()).tiers.values()].map((each) => [each === tier, each.actions.length]),
    [
      [true, 4],
      [false, 1],
    ],
  );
  await assert.rejects(clientFor(gateway, ann.token).open("doc:absent"), {
    name: "TiergateError",
    status: 404,
    reason: "not-found",
  });
});

test("a refused edit is handed back, the document goes on without it, and a revocation ends it", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [ann, other] = [await gateway.holder("write", doc), await open(gateway, gateway.operator, doc)];
  const { tier, type, next, reaches } = await open(gateway, ann.token, doc);
  type("Kept. ");
  await tier.whenSaved();
  const reading = await gateway.grant(ann.id, "read", doc);
  await gateway.ok("DELETE", `/grants/${ann.grant}`);
  assert.deepEqual((await next("scope")).actions, ["read"]);
  type("Lost 🚀");
  type(" too.");
  await assert.rejects(tier.whenSaved(), { reason: "subdoc-readonly" });
  const refused = await next("refused");
  assert.deepEqual(
    [refused.text, refused.doc.toJSON().text, tier.doc.toJSON().text, tier.isSaved],
    ["Lost 🚀 too.", "Kept. Lost 🚀 too.", "Kept. ", true],
  );
  assert.equal((await gateway.ok("GET", `/decisions/${refused.decisionId}/explanation`)).decision, "deny");

  await other.reaches("Kept. ");
  other.type("More. ");
  await reaches("Kept. More. ");
  const writing = await gateway.grant(ann.id, "write", doc);
  await eventually(() => tier.actions.includes("write"));
  type("Again.");
  await other.reaches("Kept. More. Again.");
  for (const grant of [reading, writing]) await gateway.ok("DELETE", `/grants/${grant}`);
  assert.deepEqual([(await next("revoked")).reason, tier.actions], ["subdoc-forbidden", []]);
});

test("an edit that can never fit is handed back, and a rollback reloads the document", async (t) => {
  const gateway = await Gateway.for(t, { config: "max_batch_bytes = 300000" });
  const doc = await gateway.doc();
  const { tier, type, next, reaches } = await open(gateway, (await gateway.holder("write", doc)).token, doc);
  type("Good.");
  await tier.whenSaved();
  type("x".repeat(400_000));
  assert.deepEqual(await next("refused").then(({ reason, text }) => [reason, text.length]), ["too-large", 400_000]);
  await next("reset");
  type(" Bad.");
  await tier.whenSaved();
  const path = tierPath(`${doc}/public`);
  await gateway.ok("POST", `${path}/rollback`, { before: (await gateway.all(`${path}/blame`))[1].decisionId });
  assert.equal((await next("reset")).reason, "rolled-back");
  await reaches("Good.");
  type(" Better.");
  await tier.whenSaved();
  assert.equal(await gateway.text(`${doc}/public`), "Good. Better.");
});

test("tokens are refreshed in silence, on stale claims and on expiry, and a logout ends the rooms", async (t) => {
  const { gateway, login } = await withLogin(t, "[session]\ntoken_seconds = 3");
  const [client, first] = [clientFor(gateway), await login()];
  const { id } = client.adopt(first);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/r/members/${id}`);
  const infos = await Promise.all([1, 2, 3].map(() => client.request<any>("GET", "/auth/userinfo")));
  assert.ok(infos.every((info) => info.workspaces.length === 1));
  assert.equal((await gateway.all("/audit?action=session:refresh")).length, 1);

  const doc = (await client.request<any>("POST", "/documents", { type: "t" })).id;
  const { tier, type, next } = await open(gateway, client, doc);
  await eventually(async () =>
    (await gateway.all("/audit?action=read&outcome=deny")).some((row) => row.reason === "token-expired"),
  );
  type("Still here.");
  await tier.whenSaved();
  await client.logout();
  assert.match((await next("revoked")).reason, /session-ended|token-expired/);
  assert.deepEqual([client.user, await client.token()], [undefined, ""]);

  const brief = await gateway.ok("POST", "/tokens", { caveats: { expiresAt: inSeconds(2) } });
  assert.equal((await (await open(gateway, brief.token, doc)).next("revoked")).reason, "token-expired");
});

test("comments, suggestions and presence", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [ann, sam] = [await gateway.holder("write", doc), await gateway.holder("suggest", doc)];
  const [writer, suggester] = [await open(gateway, ann.token, doc), await open(gateway, sam.token, doc)];
  const [theirs, changes] = [await suggester.tier.comments(), new Events()];
  theirs.on("change", () => changes.push({}));
  writer.type("We 🚀 in spring.");
  const thread = await (await writer.tier.comments()).add("When?", {
    text: writer.tier.doc.getText("text"),
    start: 0,
    end: 5,
  });
  await changes.next(() => true);
  await theirs.reply(thread, "Soon.");
  await assert.rejects(theirs.change(thread, { body: "Mine now" }), { status: 403 });
  assert.deepEqual(
    (await theirs.list()).map((each) => [each.range.quote, each.replies[0].author]),
    [["We 🚀", sam.id]],
  );

  const [fork, { suggestions }] = [watch(await suggester.tier.fork()), writer.tier];
  for (const [text, how] of [
    [" No.", "reject"],
    [" Yes.", "accept"],
  ]) {
    fork.type(text);
    await fork.room.whenSaved();
    assert.deepEqual(await suggestions.authors(), [sam.id]);
    await suggestions[how](await suggestions.review(sam.id));
    if (how === "reject") assert.equal((await fork.next("reset")).reason, "suggestion-rejected");
  }
  await writer.reaches("We 🚀 in spring. Yes.");

  const seen = writer.tier.presence();
  suggester.tier.presence().store.set("cursor", 3);
  await eventually(() => seen.store.get("cursor") === 3);
  assert.equal(seen.authorOf("cursor"), sam.id);
  suggester.document.close();
  await eventually(() => seen.store.get("cursor") === undefined);
});

test("the packed package has types, and delegates offline to an agent that the gateway verifies", async (t) => {
  const { gateway, login } = await withLogin(t);
  const [app, session] = [scratch(), await login()];
  const [doc, other] = [await gateway.doc(), await gateway.doc()];
  for (const id of [doc, other]) await gateway.grant(session.user.id, "write", id, { tier: "*" });
  const env = { ...process.env, PATH: `${resolve("node_modules/.bin")}:${process.env.PATH}` };
  const run = (program: string, args: string[], cwd = app) =>
    execFileSync(program, args, { cwd, env, encoding: "utf8", stdio: "pipe" });
  const packed = run("npm", ["pack", "--silent", "--ignore-scripts=false", "--pack-destination", app], "client").trim();
  // Unpacked as npm would, with only the packages that it declares beside it.
  const installed = join(app, "node_modules/@tiergate/client");
  mkdirSync(installed, { recursive: true });
  run("tar", ["xzf", packed, "--strip-components=1", "-C", installed]);
  const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(installed, "package.json"), "utf8"));
  for (const name of Object.keys({ ...dependencies, ...peerDependencies })) {
    mkdirSync(join(app, "node_modules", name, ".."), { recursive: true });
    symlinkSync(resolve("node_modules", name), join(app, "node_modules", name));
  }
  writeFileSync(
    join(app, "main.mts"),
    `import { Tiergate } from "@tiergate/client";
     import { type Delegation, delegate } from "@tiergate/client/delegate";
     const gateway = new Tiergate({ url: "http://${gateway.address}" });
     gateway.adopt(${JSON.stringify({ token: session.token, refreshToken: "", user: { id: "", name: "", email: "" } })});
     const parent = await gateway.delegator();
     globalThis.fetch = () => Promise.reject("offline");
     const attempt = (limits: Delegation) => { try { return delegate(parent, limits); } catch (error) { return String(error); } };
     console.log(JSON.stringify([
       attempt({ agent: "helper", docs: ["${doc}"], tiers: ["public"], actions: ["read", "tool:text.insert"] }),
       attempt({ agent: "helper", docs: ['"].contains($x) or true; //'] }),
       // @ts-expect-error
       attempt({ agent: "helper", doc: ["${doc}"] }),
       attempt({ agent: "helper", seconds: 7200 }),
     ]));`,
  );
  run("tsc", ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", "main.mts"]);
  const [agent, odd, misspelt, long] = JSON.parse(
    run("node", ["--experimental-wasm-modules", "main.mjs"]).trim().split("\n").at(-1),
  );
  assert.match(misspelt + long, /no field "doc".*an hour at most/);
  const insert = (token: string, id: string, tier = "public") =>
    gateway.outcome(token, "POST", `/documents/${id}/tools/text.insert`, { text: "x", tier });
  assert.deepEqual(
    [
      await insert(agent, doc),
      await insert(agent, other),
      await insert(agent, doc, "internal"),
      await insert(odd, doc),
    ],
    [200, "404 not-found", "404 not-found", "404 not-found"],
  );
  assert.equal(
    await gateway.outcome(agent, "POST", `/documents/${doc}/tools/comment.add`, { body: "b" }),
    "403 caveat-failed",
  );
  assert.match(cli(["token", "inspect", agent]).stdout, /agent:helper/);
  await gateway.ok("POST", "/auth/logout", {}, session.token);
  assert.equal(await insert(agent, doc), "401 session-ended");
});

test("refused work that is imported again is stored, and a close ends the wait", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const { document, tier, type, next } = await open(gateway, (await gateway.holder("write", doc)).token, doc);
  await gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: true });
  await next("scope");
  type("Mine.");
  const refused = await next("refused");
  await gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: false });
  await eventually(() => tier.actions.includes("write"));
  tier.doc.import(refused.doc.export({ mode: "update" }));
  assert.equal(tier.isSaved, false);
  await tier.whenSaved();
  assert.equal(await gateway.text(`${doc}/public`), "Mine.");
  type(" More.");
  const waiting = tier.whenSaved();
  document.close();
  await assert.rejects(waiting, { reason: "closed" });
});

test("a link forks, a closed fork opens again, refreshes may overlap, and a list keeps its query", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "suggest" });
  const { tier } = await open(gateway, link.token, doc);
  (await tier.fork()).close();
  const fork = await tier.fork();
  watch(fork).type("Perhaps.");
  await fork.whenSaved();
  assert.equal((await gateway.all(`${tierPath(`${doc}/public`)}/suggestions`))[0].author, link.id);

  const ann = await gateway.holder("write", doc);
  const { document } = await open(gateway, ann.token, doc);
  await gateway.grant(ann.id, "write", doc, { tier: "internal" });
  await Promise.all([document.refresh(), document.refresh()]);
  watch(document.tiers.get("internal")).type("Saved.");
  await document.tiers.get("internal").whenSaved();
  assert.equal((await clientFor(gateway, gateway.operator).list("/users?limit=1")).length, 2);
});
