import assert from "node:assert/strict";
import { test } from "node:test";
import { jsonLines } from "./support/collector.ts";
import { signIn } from "./support/console.ts";
import { eventually } from "./support/events.ts";
import { attenuate, cli, Gateway, needsSqlite, tierPath } from "./support/gateway.ts";
import { assertOcsf, isOcsf } from "./support/ocsf.ts";
import { visit } from "./support/presence.ts";
import { Raw } from "./support/raw.ts";

const TOOL = "POST /documents/{id}/tools/{tool}";
const ids = (rows: any[]) => rows.map((row) => row.decisionId);

async function person(gateway: Gateway, email: string) {
  const { id } = await gateway.ok("POST", "/users", { email, name: "Someone" });
  return { id, ...(await gateway.ok("POST", "/tokens", { subject: id })) };
}

/** What the command prints, which must be the same from the gateway and from its folder. */
function query(gateway: Gateway, ...flags: string[]) {
  const sources = [
    ["--url", `http://${gateway.address}`, "--token", gateway.operator],
    ["--data-dir", gateway.dataDir],
  ];
  const [remote, local] = sources.map((source) => cli(["audit", "query", ...source, ...flags]));
  assert.deepEqual([remote.status, remote.stdout], [local.status, local.stdout], remote.stderr + local.stderr);
  return local;
}

test("real reads are told from questions, failures, checks and metadata", async (t) => {
  const gateway = await Gateway.for(t, { config: '[tools."tier.search"]\nneeds_confirmation = true' });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const ann = await gateway.holder("write", doc);
  const { id: ghost } = await gateway.ok("POST", "/users", { email: "ghost@example.com", name: "Ghost" });
  await gateway.grant(ghost, "read", doc);
  const asAnn = (method: string, path: string, body?: unknown) => gateway.outcome(ann.token, method, path, body);
  const agent = attenuate(ann.token, "--agent", "helper");

  await (await Raw.joined(gateway, room, ann.token)).type(room, "Hello");
  await gateway.text(room, ann.token);
  await gateway.ok("POST", `/documents/${doc}/tools/tier.read`, {}, agent);
  const { intent } = await gateway.ok("POST", `/documents/${doc}/tools/tier.search`, { query: "H" }, agent);
  assert.equal((await gateway.all("/audit?only=reads")).length, 3, "a search that waits has shown nothing");
  await gateway.ok("POST", `/intents/${intent.id}/confirm`, {}, ann.token);

  await gateway.ok("POST", "/explanations", { subject: ghost, action: "read", resource: room });
  await gateway.ok("POST", "/explanations", { token: ann.token, action: "read", resource: room });
  for (const subject of [
    { type: "user", id: ghost },
    { type: "anonymous", id: "anonymous" },
  ]) {
    const question = { subject, action: { name: "read" }, resource: { type: "tier", id: room } };
    assert.equal((await gateway.send(gateway.operator, "POST", "/access/v1/evaluation", question)).status, 200);
  }
  assert.equal((await gateway.send(null, "POST", "/access/v1/evaluation", {})).status, 401);
  for (const path of ["/documents", `/documents/${doc}`, `/documents/${doc}/tools`]) {
    assert.equal(await asAnn("GET", path), 200);
  }
  assert.equal(await asAnn("GET", `${tierPath(room)}/blame?limit=0`), "400 invalid-request");
  assert.equal(await asAnn("GET", `${tierPath(`${doc}/internal`)}/content`), "404 not-found");
  assert.equal(await asAnn("POST", `/documents/${doc}/tools/text.insert`, { quote: "Hello", text: "!" }), 200);

  const reads = await gateway.all(`/audit?only=reads&document=${doc}&limit=1`);
  assert.deepEqual(
    reads.map((row) => [row.subject, row.operation, row.action]),
    [
      [ann.id, "join", "read"],
      [ann.id, "GET /documents/{id}/tiers/{tier}/content", "read"],
      ["agent:helper", TOOL, "tool:tier.read"],
      ["agent:helper", "POST /intents/{id}/confirm", "tool:tier.search"],
    ],
  );
  assert.deepEqual(jsonLines(query(gateway, "--only", "reads").stdout), reads);
  assert.deepEqual(ids(await gateway.all("/audit/mine?only=reads", ann.token)), ids(reads));

  const questions = (await gateway.all("/audit")).filter((row) => row.hypothetical);
  assert.deepEqual(
    questions.map((row) => row.subject),
    [ghost, ann.id, ghost, "anonymous"],
  );
  assert.deepEqual(await gateway.all("/audit?only=questions"), questions);
  assert.deepEqual(await gateway.all(`/audit?only=calls&subject=${ghost}`), []);
  assert.deepEqual(ids(await gateway.all("/audit?operation=join")), ids(reads.slice(0, 1)));
  await visit(gateway, room, ann.token);

  const { text } = await signIn(gateway);
  const feed = await text(`/decisions?subject=${ghost}`);
  assert.equal(feed.match(/>asked</g).length, 2);
  assert.match(feed, /0 calls allowed and 0 denied/);
  assert.deepEqual((await text("/decisions?only=reads")).match(/(?<=Explain decision )\d+/g), ids(reads).reverse());
  assert.match(await text(`/decisions/${questions[2].decisionId}`), /This call was not made/);
  assert.doesNotMatch(await text(`/decisions/${reads[0].decisionId}`), /This call was not made/);

  const events = jsonLines(
    (await gateway.call(gateway.operator, "GET", "/audit?format=ocsf&include=ip&limit=500")).text,
  );
  events.forEach(assertOcsf);
  assert.equal(isOcsf({ ...events[0], actor: { user: { id: "misnamed" } } }), false);
  assert.equal(new Set(events.map((event) => event.metadata.uid)).size, events.length);
  const eventOf = (row: any) => events.find((event) => event.metadata.original_event_uid === row.decisionId);
  const { actor, time, resources, src_endpoint, activity_name } = eventOf(reads[2]);
  assert.deepEqual(
    [actor.user.uid, actor.app_uid, time, resources, src_endpoint, activity_name],
    [ann.id, "agent:helper", Date.parse(reads[2].time), [{ uid: room }], { ip: "127.0.0.1" }, "Read"],
  );
  const [denied] = await gateway.all(`/audit?outcome=deny&subject=${ann.id}`);
  const [failed] = await gateway.all(`/audit?outcome=failed&subject=${ann.id}`);
  assert.deepEqual(
    [reads[0], denied, failed, questions[0]]
      .map(eventOf)
      .map((event) => [event.action, event.status, event.status_code]),
    [
      ["Allowed", "Success", undefined],
      ["Denied", "Failure", "no-permit"],
      ["Allowed", "Failure", "invalid-request"],
      ["Observed", "Hypothetical", undefined],
    ],
  );
  const printed = query(gateway, "--only", "reads", "--format", "ocsf", "--include", "ip").stdout;
  assert.deepEqual(jsonLines(printed), reads.map(eventOf));
});

test("a workspace's rows follow its documents as they move in, move out and are deleted", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const home = (await gateway.ok("POST", "/workspaces", { name: "home" })).id;
  const away = (await gateway.ok("POST", "/workspaces", { name: "away" })).id;
  const moved = await gateway.doc({ workspace: home });
  const deleted = await gateway.doc({ workspace: home });
  for (const doc of [moved, deleted, await gateway.doc()]) await gateway.text(`${doc}/public`);
  await gateway.ok("PUT", `/documents/${moved}/workspace`, { workspace: away });
  await gateway.text(`${moved}/internal`);
  await gateway.ok("PUT", `/documents/${moved}/workspace`, { workspace: home });
  await gateway.text(`${moved}/confidential`);
  await gateway.ok("DELETE", `/documents/${deleted}`);
  await gateway.ok("DELETE", `/workspaces/${away}`);

  const read = async (workspace: string) =>
    (await gateway.all(`/audit?only=reads&workspace=${workspace}&limit=2`)).map((row) => row.resource);
  assert.deepEqual(await read(home), [`${moved}/public`, `${deleted}/public`, `${moved}/confidential`]);
  assert.deepEqual(await read(away), [`${moved}/internal`]);
  const changes = jsonLines(query(gateway, "--workspace", away, "--operation", "PUT /documents/{id}/workspace").stdout)
    .flatMap((row) => row.changes)
    .flatMap((change) => change.updateDocument?.workspace ?? []);
  assert.deepEqual(changes, [away, home]);
  assert.equal((await gateway.all(`/audit?workspace=${home}&action=document:delete`)).length, 1);
  assert.match(query(gateway, "--workspace", "workspace:typo").stderr, /never been a workspace:typo/);

  const member = await gateway.user();
  await gateway.call(member.token, "GET", `${tierPath(`${moved}/confidential`)}/content`);
  for (const workspace of [home, "workspace:typo"]) {
    assert.equal(await gateway.outcome(member.token, "GET", `/audit/mine?workspace=${workspace}`), "404 not-found");
  }
  await gateway.ok("PUT", `/workspaces/${home}/roles/guests/members/${member.id}`);
  const own = await gateway.all(`/audit/mine?workspace=${home}&action=read`, member.token);
  assert.deepEqual(own, [], "a guess at a document must not show that the workspace has it");

  // A workspace with many documents is searched in another way, and so is the archive.
  const expected = [await read(home), await read(away)];
  await Promise.all(Array.from({ length: 50 }, () => gateway.doc({ workspace: home })));
  assert.deepEqual(await read(home), expected[0]);
  await gateway.restart('[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"');
  await eventually(() => gateway.rows("operation LIKE '%/content'").length === 0);
  assert.deepEqual([await read(home), await read(away)], expected);
});

test("an e-mail address finds its users' rows, stays out of the log, and tells an admin nothing", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const people = [];
  for (const email of ["ann@example.com", "Ann@Example.com", "joann@example.com"]) {
    const user = await person(gateway, email);
    await gateway.grant(user.id, "admin", doc);
    await gateway.text(`${doc}/public`, user.token);
    people.push(user);
  }
  const rows = jsonLines(query(gateway, "--email", "ANN@example.com").stdout);
  assert.deepEqual(
    rows.map((row) => row.subject),
    [people[0].id, people[1].id],
  );
  assert.match(query(gateway, "--email", "nobody@example.com").stderr, /no user has that e-mail address/);

  for (const route of [`/documents/${doc}/audit`, "/audit/mine"]) {
    const answers = [];
    for (const email of ["ann@example.com", "nobody@example.com"]) {
      const { status, body } = await gateway.call(people[2].token, "GET", `${route}?email=${email}`);
      answers.push([status, body.message]);
    }
    assert.deepEqual(answers[0], answers[1]);
    assert.equal(answers[0][0], 403);
  }
  const notes = (await gateway.all("/audit?action=audit:read")).flatMap((row) => row.changes);
  assert.deepEqual(notes[0].readLog.users, [people[0].id, people[1].id].sort());
  assert.doesNotMatch((await gateway.call(gateway.operator, "GET", "/audit/export")).text, /(ann|nobody)@example/i);
});

test("a misspelt filter is refused, and every operation in the log is known", async (t) => {
  const gateway = await Gateway.for(t);
  await gateway.doc({ id: "doc:plan" });
  const stranger = await gateway.user();
  assert.deepEqual(await gateway.all("/audit/mine?only=reads&document=doc:paln", stranger.token), []);
  assert.match(query(gateway, "--only", "reads", "--doc", "doc:paln").stderr, /never been a doc:paln/);
  for (const [parameters, message] of Object.entries({
    "only=reads&document=doc:plan&tier=internl": /doc:plan has never had a tier internl/,
    "from=2030-01-02T00:00:00Z&to=2030-01-01T00:00:00Z": /`from` must come before `to`/,
    "action=wirte": /no action "wirte"; did you mean `write`\?/,
    "action=": /no action ""/,
    "operation=jion": /did you mean `join`\?/,
    "operation=GET /documents/doc:plan/tiers/public/content": /give one such as join/,
    "only=read": /expected one of `reads`/,
    "include=hash": /takes `hashes` and `ip`/,
    "follow=7": /`follow` is not valid/,
    "follow=start&order=desc": /cannot go with/,
  })) {
    const { status, body } = await gateway.call(gateway.operator, "GET", `/audit?${parameters}`);
    assert.equal(status, 400, parameters);
    assert.match(body.message, message);
  }
  assert.match(query(gateway, "--action", "wirte").stderr, /did you mean `write`\?/);
  for (const action of ["tool:mine", 'Todo::Action::"can_read"']) {
    assert.deepEqual(await gateway.all(`/audit?action=${action}`), []);
  }
  for (const operation of new Set((await gateway.all("/audit")).map((row) => row.operation))) {
    assert.notDeepEqual(await gateway.all(`/audit?operation=${operation}`), []);
  }
});

test("hashes and addresses are given on request, to those who may see them", async (t) => {
  const gateway = await Gateway.for(t, { config: 'trusted_proxies = ["127.0.0.1"]' });
  const doc = await gateway.doc();
  const ann = await gateway.holder("admin", doc);
  const content = `/api/v1${tierPath(`${doc}/public`)}/content`;
  await gateway.send(ann.token, "GET", content, undefined, { "x-forwarded-for": "192.0.2.7" });
  const agent = attenuate(ann.token, "--agent", "helper");
  await gateway.send(agent, "GET", content, undefined, { "x-forwarded-for": "2001:db8::1" });
  const asked = { subject: ann.id, action: "read", resource: `${doc}/public`, context: { ip: "192.0.2.9" } };
  await gateway.ok("POST", "/explanations", asked);

  const path = `/audit?subject=${ann.id}&action=read`;
  const rows = await gateway.all(`${path}&include=hashes,ip`);
  assert.deepEqual(
    rows.map((row) => row.ip),
    ["192.0.2.7", "2001:db8::1", undefined],
  );
  const bundle = jsonLines((await gateway.call(gateway.operator, "GET", "/audit/export")).text);
  const stored = bundle.find((line) => line.row?.id === Number(rows[0].decisionId)).row;
  for (const name of ["hash", "chain", "seq", "inputsHash", "policyHash"]) {
    assert.ok(rows[0][name], name);
    assert.equal(rows[0][name], stored[name], name);
  }
  assert.ok((await gateway.all(path)).every((row) => !("ip" in row || "hash" in row)));

  const csv = query(gateway, "--only", "reads", "--format", "csv", "--include", "ip,hashes").stdout.split("\r\n");
  const released =
    "decisionId,time,calls,subject,delegator,tokenId,operation,action,resource,decision,reason,policies,policyVersion,opKinds,opCount,bytes,changes";
  assert.equal(csv[0], `${released},hypothetical,hash,chain,seq,inputsHash,policyHash,ip`);
  assert.ok(csv[1].includes(`,false,${rows[0].hash},${doc}/public,`) && csv[1].endsWith(",192.0.2.7"));

  assert.equal(await gateway.outcome(ann.token, "GET", `/documents/${doc}/audit?include=ip`), "403 no-permit");
  const [ofDocument] = await gateway.all(`/documents/${doc}/audit?only=reads&include=hashes`, ann.token);
  assert.deepEqual([ofDocument.hash, ofDocument.chain, ofDocument.inputsHash], [rows[0].hash, undefined, undefined]);
  const own = await gateway.all("/audit/mine?only=reads&include=ip", ann.token);
  assert.deepEqual(
    own.map((row) => row.ip),
    ["192.0.2.7", undefined],
  );

  const erasure = `/erasures/${(await gateway.ok("POST", `/users/${ann.id}/erasure`)).id}`;
  for (const resource of (await gateway.ok("GET", erasure)).waitingFor) {
    await gateway.ok("POST", `${erasure}/confirm`, { resource });
  }
  await eventually(async () => (await gateway.ok("GET", erasure)).state === "done");
  assert.deepEqual(
    (await gateway.all("/audit?only=reads&include=hashes,ip")).map((row) => [row.hash, row.ip]),
    rows.slice(0, 2).map((row) => [row.hash, undefined]),
  );
});
