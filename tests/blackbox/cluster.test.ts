import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import type { LoroDoc } from "loro-crdt";
import { Collector } from "./support/collector.ts";
import { Events, eventually } from "./support/events.ts";
import {
  attenuate,
  audit,
  cli,
  contents,
  files,
  Gateway,
  inSeconds,
  scratch,
  sql,
  tierPath,
} from "./support/gateway.ts";
import { isReady, metric, nodes } from "./support/nodes.ts";
import { visit } from "./support/presence.ts";
import { listen, MockProvider } from "./support/provider.ts";
import { append, Raw } from "./support/raw.ts";
import { find, freePort, needsServers, newCluster, Postgres, Redis, SECRET_KEY } from "./support/servers.ts";
import { stock } from "./support/stock.ts";

const needsAll = (program: string) => ({
  skip: needsServers.skip || (!find(program) && `install ${program} to run this`),
});

for (const bus of ["with", "without"]) {
  test(`edits, presence, grants and revocations cross nodes, ${bus} Redis`, needsServers, async (t) => {
    const variables = { ...(await newCluster()), ...(bus === "with" ? {} : { TIERGATE_REDIS_URL: "" }) };
    const [a, b] = await nodes(t, 2, { variables });
    assert.deepEqual([(await a.all("/users")).length, (await b.all("/policies")).length], [1, 1]);
    const doc = await a.doc();
    const [room, ann, bob] = [`${doc}/public`, await a.holder("write", doc), await a.holder("write", doc)];
    const [here, there] = [await Raw.joined(a, room, ann.token), await Raw.joined(b, room, bob.token)];
    await here.type(room, "One.");
    assert.equal(await b.text(room), "One.");
    await eventually(() => there.text(room) === "One.");
    assert.equal((await there.update(room, append(impostorOf(here.doc(room)), "x"))).reason, "foreign-peer");
    const thread = await b.ok("POST", `${tierPath(room)}/comments`, { body: "b" }, bob.token);
    assert.equal(await a.outcome(ann.token, "DELETE", `${tierPath(room)}/comments/${thread.id}`), "403 no-permit");
    await b.ok("POST", `/documents/${doc}/tools/suggestion.propose`, { text: " Two." }, bob.token);
    const { version } = await a.ok("GET", `${tierPath(room)}/suggestions/${bob.id}`);
    await a.ok("POST", `${tierPath(room)}/suggestions/${bob.id}/accept`, { version });
    await eventually(() => there.text(room) === "One. Two.");

    const [first, second] = [await visit(a, room, ann.token), await visit(b, room, bob.token)];
    await first.set({ cursor: 1 });
    await eventually(async () => (await second.sees()).cursor === 1);
    assert.equal((await second.set({ cursor: 2 })).reason, "foreign-key");
    first.raw.socket.close();
    await eventually(async () => (await second.sees()).cursor === undefined);

    await a.ok("DELETE", `/grants/${bob.grant}`);
    const [late] = await Promise.all([there.type(room, " Late."), here.type(room, " Secret.")]);
    assert.notEqual(late.status, 0);
    await second.raw.next("revoked");
    assert.equal(await b.text(room), "One. Two. Secret.");
    assert.doesNotMatch(there.text(room), /Secret/);
    assert.ok((await metric(b, "tiergate_revocation_seconds_count")) >= 1);
  });
}

/** A copy that writes under the same peer ID. */
function impostorOf(doc: LoroDoc) {
  const copy = doc.fork();
  copy.setPeerId(doc.peerIdStr);
  return copy;
}

test("sessions, keys, policies, intents, limits and bans hold on every node", needsServers, async (t) => {
  const mock = await MockProvider.for(t);
  const limits = "[limits.user]\ndocuments_per_hour = 2\n[limits.penalty]\nslow_at = 1\nclose_at = 2\nban_at = 3\n";
  const config = `${mock.settings()}\n${limits}`;
  const [a, b] = await nodes(t, 2, { config });
  const session = await a.ok("POST", "/auth/exchange", { idToken: await mock.idToken() }, null);
  const workspace = (await b.ok("POST", "/workspaces", { name: "w" })).id;
  await a.ok("PUT", `/workspaces/${workspace}/roles/r/members/${session.user.id}`);
  assert.equal(await b.outcome(session.token, "GET", "/documents"), "401 claims-stale");
  assert.equal(await metric(b, "tiergate_stale_claims_total"), 1);
  const renewed = await b.ok("POST", "/auth/refresh", { refreshToken: session.refreshToken }, null);
  await a.ok("GET", "/documents", undefined, renewed.token);

  await a.ok("POST", "/keys", {});
  await eventually(() => readFileSync(join(b.dataDir, "operator.token"), "utf8").trim() !== b.operator);
  assert.equal(await b.outcome(b.operator, "GET", "/audit?action=%00"), "400 invalid-request");
  const [ann, bob] = [await a.user(), await b.user()];
  const doc = (await b.ok("POST", "/documents", { type: "t" }, ann.token)).id;
  await b.ok("POST", "/documents", { type: "t" }, ann.token);
  await a.ok("GET", "/documents", undefined, bob.token);
  assert.ok(!files(a.dataDir).some((file) => file.endsWith(".key")) && !contents(a.dataDir).includes("PRIVATE+KEY"));

  const [room, raw] = [`${doc}/public`, await Raw.joined(a, `${doc}/public`, ann.token)];
  await raw.edit(room, (content) => content.getTree("blocks").createNode());
  const block = raw.doc(room).getTree("blocks").roots()[0].id;
  const asked = await a.ok(
    "POST",
    `/documents/${doc}/tools/block.delete`,
    { block },
    attenuate(ann.token, "--agent", "x"),
  );
  const confirm = (node: Gateway) => node.outcome(ann.token, "POST", `/intents/${asked.intent.id}/confirm`, {});
  assert.deepEqual((await Promise.all([confirm(a), confirm(b)])).sort(), [200, "409 conflict"]);

  const { id } = await a.ok("POST", "/impacts", { files: (await a.ok("GET", "/policies/1")).files });
  await eventually(async () => (await b.ok("GET", `/impacts/${id}`)).report);
  assert.equal(await a.outcome(ann.token, "POST", "/documents", { type: "t" }), "429 rate-limit");
  await b.activate((all) => ({
    ...all,
    "x.cedar": '@id("x") forbid (principal, action == Action::"write", resource);',
  }));
  assert.deepEqual((await raw.next("scope-changed")).actions.includes("write"), false);

  raw.socket.send(Buffer.from("not a frame"));
  await raw.next("closed");
  await eventually(async () => (await (await Raw.connect(b)).join(room, ann.token)).message?.startsWith("banned"));
});

test("changes, tool calls and rewrites that race on three nodes each happen once", needsServers, async (t) => {
  const all = await nodes(t, 3, { config: '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"' });
  const [a, b, c] = all;
  const created = await Promise.all(
    all.map((node) => node.outcome(a.operator, "POST", "/documents", { id: "doc:one", type: "t" })),
  );
  assert.deepEqual(created.sort(), [201, "409 conflict", "409 conflict"]);
  await Promise.all(all.flatMap((node) => Array.from({ length: 8 }, () => node.holder("read", "doc:one"))));
  const insert = (node: Gateway, text: string) =>
    node.ok("POST", "/documents/doc:one/tools/text.insert", { text }, a.operator);
  for (let round = 0; round < 5; round++) await Promise.all(all.map((node, at) => insert(node, "abc"[at])));
  const [room, good] = ["doc:one/public", await a.text("doc:one/public")];
  assert.deepEqual(
    [[...good].sort().join(""), await b.text(room), await c.text(room)],
    ["aaaaabbbbbccccc", good, good],
  );

  const raw = await Raw.joined(c, room, a.operator);
  await raw.type(room, "Bad.");
  await b.ok("POST", `${tierPath(room)}/rollback`, {
    before: (await a.all(`${tierPath(room)}/blame`)).at(-1).decisionId,
  });
  assert.equal((await raw.next("reload")).reason, "rolled-back");
  assert.deepEqual(await Promise.all(all.map((node) => node.text(room))), [good, good, good]);
  await eventually(() => sql(a.dataDir, "SELECT 1 FROM archive_runs").length > 1);
  assert.equal(audit("verify", b.dataDir, ...(await c.checkpoint())).ok, true);
});

test("an ephemeral room spans nodes, encrypted, and lasts while any node has a client", needsServers, async (t) => {
  const [a, b] = await nodes(t, 2, { config: "ephemeral_idle_seconds = 4" });
  const [doc, unused] = [await a.doc({ id: "eph:meet" }), await a.doc({ id: "eph:unused" })];
  const [room, there] = [`${doc}/public`, await Raw.joined(b, `${doc}/public`, a.operator)];
  await there.type(room, "ZQXJKWVMARKER");
  await a.restart();
  await eventually(async () => (await a.call(a.operator, "GET", `/documents/${unused}`)).status === 404);
  assert.equal(await a.text(room), "ZQXJKWVMARKER");
  assert.ok(!contents(a.dataDir).includes("ZQXJKWVMARKER"));
  there.socket.close();
  await eventually(() => sql(a.dataDir, "SELECT 1 FROM updates").length === 0);
});

test(
  "a node that cannot confirm its data stops serving, and one that missed commits starts over",
  needsServers,
  async (t) => {
    const postgres = await Postgres.start();
    const variables = { TIERGATE_DATABASE_URL: postgres.database(), TIERGATE_SECRET_KEY: SECRET_KEY };
    const [a, b] = await nodes(t, 2, { variables, config: "max_stale_seconds = 2" });
    const doc = await a.doc();
    const [room, ann] = [`${doc}/public`, await a.holder("write", doc)];
    const [raw, { owner }] = [await Raw.joined(b, room, ann.token), await a.ok("GET", `/documents/${doc}`)];
    postgres.crash();
    assert.equal((await raw.next("closed")).code, 1013);
    assert.deepEqual(
      [(await b.send(null, "GET", "/readyz")).body.status, await b.outcome(ann.token, "GET", "/documents")],
      ["stale", "503 unavailable"],
    );
    postgres.resume();
    await eventually(async () => (await isReady(a)) && isReady(b));

    assert.equal(await b.text(room), "");
    b.signal("SIGSTOP");
    await (await Raw.joined(a, room, ann.token)).type(room, "Missed.");
    await a.ok("POST", "/revocations", { subject: ann.id });
    sql(a.dataDir, "DELETE FROM feed");
    b.signal("SIGCONT");
    await b.logs.next((line) => line.includes("loads everything anew"));
    await eventually(() => isReady(b));
    const usage = (node: Gateway) => node.ok("GET", `/users/${owner}/limits`);
    assert.deepEqual(await usage(b), await usage(a));
    assert.deepEqual([await b.text(room), (await b.call(ann.token, "GET", "/documents")).status], ["Missed.", 401]);

    const refusal = (env: object) =>
      cli(["serve", "--data-dir", scratch(), "--listen", "127.0.0.1:0"], { env: { ...variables, ...env } }).stderr;
    assert.match(refusal({ TIERGATE_SECRET_KEY: "00".repeat(32) }), /does not open/);
    assert.match(refusal({ TIERGATE_SECRET_KEY: "short" }), /32 bytes in hex/);
    assert.match(
      refusal({ TIERGATE_DATABASE_URL: "mysql://user:hunter2@127.0.0.1" }),
      /^(?!.*hunter2).*is not one such as/,
    );
  },
);

test(
  "a node that saw commits which the database then lost stays out, whatever is committed next",
  needsServers,
  async (t) => {
    const postgres = await Postgres.start();
    const variables = { TIERGATE_DATABASE_URL: postgres.database(), TIERGATE_SECRET_KEY: SECRET_KEY };
    const [a, b] = await nodes(t, 2, { variables, config: "max_stale_seconds = 1" });
    const [room, earlier] = [`${await a.doc()}/public`, join(scratch(), "earlier")];
    await a.stop();
    postgres.crash();
    execFileSync("cp", ["-a", postgres.folder, earlier]);
    postgres.resume();
    await eventually(() => isReady(b));
    await (await Raw.joined(b, room, b.operator)).type(room, "Lost.");
    b.signal("SIGSTOP");
    const last = () => sql(a.dataDir, "SELECT last_commit FROM gateway_state")[0].last_commit;
    const seen = last();
    postgres.crash();
    execFileSync("sh", ["-c", 'rm -r "$1"/* && cp -a "$0"/. "$1"', earlier, postgres.folder]);
    postgres.resume();
    await a.start();
    while (last() <= seen + 2) await a.text(room);
    b.signal("SIGCONT");
    await b.logs.next((line) => line.includes("has lost commits"));
    assert.deepEqual([await isReady(b), await b.outcome(b.operator, "GET", "/documents")], [false, "503 unavailable"]);
    await b.restart();
    assert.equal(await b.text(room), "");
  },
);

test("a paused node gives up its jobs, and does not take an ephemeral room for deserted", needsServers, async (t) => {
  const received = new Events<string>();
  const receiver = createServer(async (request, response) => {
    received.push(await text(request));
    if (received.all.length > 1) response.end();
  });
  const hook = `[[webhooks]]\nurl = "${(await listen(t, receiver)).url}"\nsecret = "${"a".repeat(44)}"`;
  const options = { variables: await newCluster(), config: `ephemeral_idle_seconds = 8\n${hook}` };
  const [a] = await nodes(t, 1, options);
  const room = `${await a.doc({ id: "eph:meet" })}/public`;
  await received.until(() => received.all.length === 1);
  a.signal("SIGSTOP");
  const [b] = await nodes(t, 1, options);
  const raw = await Raw.joined(b, room, b.operator);
  await raw.type(room, "Here.");
  await received.until(() => received.all.length > 1).finally(() => a.signal("SIGCONT"));
  await a.doc({ id: "doc:brief", expiresAt: inSeconds(2) });
  await eventually(() => sql(a.dataDir, "SELECT 1 FROM retired_documents").length);
  assert.equal(await a.text(room), "Here.");
});

test("a sink gets each row in order from several nodes, also when one dies", needsServers, async (t) => {
  const collector = await Collector.start(t);
  const config = `[[sinks]]\nname = "all"\nurl = "${collector.url}/all"\nstart = "beginning"\nbatch_rows = 3`;
  const [a, b] = await nodes(t, 2, { config });
  for (let n = 0; n < 5; n++) await Promise.all([a.doc(), b.doc()]);
  await collector.until("/all", (rows) => rows.length >= 10);
  await b.stop("SIGKILL");
  await a.doc();
  const expected = await a.all("/audit?include=hashes");
  await collector.until("/all", (rows) => rows.some((row) => row.hash === expected.at(-1).hash));
  const received = collector.rows("/all");
  const firstArrivals = [...new Map(received.map((row) => [row.hash, row])).values()];
  assert.deepEqual(firstArrivals.slice(0, expected.length), expected);
  assert.ok(received.length <= firstArrivals.length + 3, "only the dead node's last batch may come twice");
});

test("an installation moves to PostgreSQL with its chains, keys and archive", needsAll("sqlite3"), async (t) => {
  const gateway = await Gateway.for(t, { config: '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"' });
  const doc = await gateway.doc();
  const [room, ann] = [`${doc}/public`, await gateway.holder("write", doc)];
  const raw = await Raw.joined(gateway, room, ann.token);
  await raw.type(room, "Old.");
  await eventually(() => sql(gateway.dataDir, "SELECT 1 FROM archive_runs").length);
  await gateway.restart("");
  for (let n = 0; n < 120; n++) await gateway.ok("GET", `/documents/${doc}`);
  const [kept, env] = [await gateway.checkpoint(), { ...(await newCluster()), TIERGATE_SHARED_DIR: scratch() }];
  const migrate = (variables = env) => cli(["migrate", "--data-dir", gateway.dataDir], { env: variables });
  assert.match(migrate().stderr, /in use/);
  await gateway.stop();
  const tables = sql(gateway.dataDir, "SELECT name FROM sqlite_schema WHERE type = 'table' AND name != 'secrets'");
  const counts = () => tables.map(({ name }) => [name, sql(gateway.dataDir, `SELECT count(*) AS n FROM ${name}`)[0].n]);
  const before = counts();
  assert.match(migrate({ ...env, TIERGATE_SHARED_DIR: "" }).stderr, /there is an archive/);
  assert.match(migrate().stdout, /ok: \d+ records/);
  assert.match(cli(["serve", "--data-dir", gateway.dataDir, "--listen", "127.0.0.1:0"]).stderr, /was moved/);
  gateway.joinCluster(env);
  assert.deepEqual(counts(), before);
  const [node] = await nodes(t, 1, { variables: env });
  assert.equal((await (await Raw.joined(node, room, ann.token)).type(room, " New.")).status, 0);
  assert.deepEqual([await node.text(room), audit("verify", node.dataDir, ...kept).ok], ["Old. New.", true]);
});

test("both connections can use TLS", needsAll("openssl"), async (t) => {
  const dir = scratch();
  const [crt, key] = [join(dir, "crt"), join(dir, "key")];
  const subject = [
    "-subj",
    "/CN=localhost",
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-addext",
    "basicConstraints=CA:FALSE",
  ];
  execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", crt, ...subject], {
    stdio: "ignore",
  });
  const postgres = await Postgres.start({ "server.crt": readFileSync(crt), "server.key": readFileSync(key) });
  const redis = await Redis.start((port) =>
    `--port 0 --tls-port ${port} --tls-auth-clients no --tls-cert-file ${crt} --tls-key-file ${key}`.split(" "),
  );
  const url = `${postgres.database()}?sslmode=verify-full`;
  const variables = {
    TIERGATE_DATABASE_URL: `${url}&sslrootcert=${crt}`,
    TIERGATE_REDIS_URL: `rediss://127.0.0.1:${redis.port}`,
    TIERGATE_SECRET_KEY: SECRET_KEY,
  };
  const [node] = await nodes(t, 1, { variables, env: { SSL_CERT_FILE: crt } });
  await eventually(async () => (await metric(node, "tiergate_redis_up")) === 1);
  assert.match(cli(["audit", "verify"], { env: { TIERGATE_DATABASE_URL: url } }).stderr, /certificate/);
});

test("the nginx configuration balances requests and sockets, and hides the metrics", needsAll("nginx"), async (t) => {
  const [all, port, dir] = [
    await nodes(t, 3, { config: 'trusted_proxies = ["127.0.0.1"]' }),
    await freePort(),
    scratch(),
  ];
  const site = readFileSync("deploy/nginx.conf", "utf8")
    .replace(/gateway(\d):8787/g, (_, n) => all[n - 1].address)
    .replace("listen 8080", `listen 127.0.0.1:${port}`);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir};`)
    .join("");
  writeFileSync(
    join(dir, "conf"),
    `daemon off; master_process off; pid pid; events {} http { access_log off; ${temporary} ${site} }`,
  );
  const nginx = spawn(find("nginx"), ["-p", dir, "-c", "conf", "-e", "stderr"], { stdio: "ignore" });
  t.after(() => nginx.kill());
  const front = Object.assign(new Gateway(), {
    address: `127.0.0.1:${port}`,
    operator: all[0].operator,
    onEnd: (end) => all[0].onEnd(end),
  });
  await eventually(() => isReady(front).catch(() => false));
  const doc = await front.doc();
  const [room, ann] = [`${doc}/public`, await front.holder("write", doc)];
  const clients = [await stock(front, room, ann.token), await stock(front, room, ann.token)];
  clients[0].type("One.");
  await clients[1].reaches("One.");
  await all[1].stop("SIGKILL");
  clients[1].type(" Two.");
  await clients[0].reaches("One. Two.");
  for (let n = 0; n < 4; n++) await front.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "!" });
  await (await Raw.connect(front, { path: `/ws/${doc}` })).join(room, ann.token);
  assert.deepEqual(
    [await front.text(room), (await front.send(null, "GET", "/metrics")).status],
    ["One. Two.!!!!", 404],
  );
});
