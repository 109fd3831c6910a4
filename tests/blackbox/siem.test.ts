import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { describe, test } from "node:test";
import { Collector, privateAuthority } from "./support/collector.ts";
import { signIn } from "./support/console.ts";
import { Events, eventually } from "./support/events.ts";
import { binary, cli, Gateway, needsSqlite, scratch } from "./support/gateway.ts";
import { metric } from "./support/nodes.ts";
import { assertOcsf } from "./support/ocsf.ts";
import { listen } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

const KEY = Buffer.alloc(32, 7);
const SECRET = `secret = "${KEY.toString("base64")}"`;

const sink = (name: string, collector: Collector, more = "") =>
  `[[sinks]]\nname = "${name}"\nurl = "${collector.url}/${name}"\n${more}\n`;
const webhook = (collector: Collector, more = "") =>
  `[[webhooks]]\nurl = "${collector.url}/hook"\n${SECRET}\n${more}\n`;
const names = (doc: string) => (row: unknown) => JSON.stringify(row).includes(doc);

function follow(t: any, ...flags: string[]) {
  const child = spawn(binary, ["audit", "query", "--follow", ...flags], { env: {} });
  t.after(() => child.kill());
  const rows = new Events<any>();
  const warnings = new Events<string>();
  createInterface(child.stdout).on("line", (line) => rows.push(JSON.parse(line)));
  createInterface(child.stderr).on("line", (line) => warnings.push(line));
  return { rows, warnings, exit: once(child, "close") };
}

/** Takes a backup now. The function that it returns puts the backup in the place of the gateway's folder. */
function backUp(gateway: Gateway) {
  const backup = join(scratch(), "backup");
  assert.equal(cli(["backup", "--data-dir", gateway.dataDir, "--out", backup]).status, 0);
  return () => {
    renameSync(gateway.dataDir, join(scratch(), "lost"));
    assert.equal(cli(["restore", "--from", backup, "--data-dir", gateway.dataDir]).status, 0);
  };
}

// These mostly wait for the gateway's timers.
describe("sending the log elsewhere", { concurrency: true }, () => {
  test("a sink gets every row in order, through a hang, a crash and archiving", needsSqlite, async (t) => {
    const collector = await Collector.start(t);
    collector.status = "hang";
    const settings = sink("all", collector, `batch_rows = 4\n${SECRET}\nheaders_env = { Authorization = "SIEM_KEY" }`);
    const config = `[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n${settings}`;
    const gateway = await Gateway.for(t, { config, env: { SIEM_KEY: "Splunk hunter2" } });
    const hung = await collector.posts.next(() => true);
    collector.status = 503;
    const room = `${await gateway.doc()}/public`;
    const raw = await Raw.joined(gateway, room, gateway.operator);
    for (const letter of "typing") assert.equal((await raw.type(room, letter)).status, 0);
    await eventually(async () => (await metric(gateway, 'tiergate_sink_lag_rows{sink="all"}')) > 6);
    assert.ok((await metric(gateway, 'tiergate_sink_lag_seconds{sink="all"}')) > 0);
    await eventually(() => gateway.rows("op_count IS NOT NULL").length === 0);

    await gateway.stop("SIGKILL");
    await gateway.start();
    await eventually(async () => (await metric(gateway, 'tiergate_sink_failures_total{sink="all"}')) >= 1);
    const page = await (await signIn(gateway)).text("/evidence");
    assert.match(page, /failing.*\d+ rows, \d+ s.*It answers 503 Service Unavailable/);
    collector.status = 200;
    const expected = await gateway.all("/audit?include=hashes");
    await collector.until("/all", (rows) => rows.length >= expected.length);
    assert.deepEqual(collector.rows("/all").slice(0, expected.length), expected);
    assert.equal(JSON.parse(hung.body.split("\n")[0]).hash, expected[0].hash);

    for (const { headers, body } of collector.accepted("/all")) {
      const signed = `${headers["webhook-id"]}.${headers["webhook-timestamp"]}.${body}`;
      assert.equal(headers["webhook-signature"], `v1,${createHmac("sha256", KEY).update(signed).digest("base64")}`);
      assert.deepEqual([headers.authorization, headers["content-type"]], ["Splunk hunter2", "application/x-ndjson"]);
      assert.ok(body.trim().split("\n").length <= 4);
    }
    await eventually(async () => (await metric(gateway, 'tiergate_sink_lag_rows{sink="all"}')) === 0);
    assert.doesNotMatch(page + gateway.logs.all.join(""), /hunter2/);
  });

  test("sinks filter, send OCSF and arrays, and start where they are told to", async (t) => {
    const collector = await Collector.start(t);
    const gateway = await Gateway.for(t);
    const doc = await gateway.doc();
    await gateway.text(`${doc}/public`);
    const reads = '[sinks.filter]\nonly = "reads"';
    const ocsf = 'format = "ocsf"\nas_array = true\ninclude_ip = true\nstart = "beginning"\nbatch_bytes = 3500';
    await gateway.restart(sink("new", collector, reads) + sink("ocsf", collector, ocsf));
    await gateway.text(`${doc}/internal`);
    await collector.until("/new", (rows) => rows.length > 0);
    await collector.until("/ocsf", (events) => events.some(names(`${doc}/internal`)));
    assert.deepEqual(
      collector.rows("/new").map((row) => [row.resource, row.ip]),
      [[`${doc}/internal`, undefined]],
    );
    const events = collector.rows("/ocsf");
    events.forEach(assertOcsf);
    assert.deepEqual(
      events.map((event) => Number(event.metadata.original_event_uid)),
      events.map((_, at) => at + 1),
    );
    assert.equal(events.find(names(`${doc}/internal`)).src_endpoint.ip, "127.0.0.1");
    const batches = collector.accepted("/ocsf");
    assert.ok(
      batches.length > 1 && batches.every(({ body }) => body.length <= 3500 && Array.isArray(JSON.parse(body))),
    );
  });

  test("webhooks and sinks trust a private authority, and only the one that they are given", async (t) => {
    const [own, other] = [privateAuthority(), privateAuthority()];
    const collector = await Collector.start(t, own.tls);
    const gateway = await Gateway.for(t);
    copyFileSync(own.caFile, join(dirname(gateway.config), "ca.pem"));
    const trusting = sink("own", collector, 'ca_file = "ca.pem"') + webhook(collector, 'ca_file = "ca.pem"');
    await gateway.restart(trusting + sink("other", collector, `ca_file = "${other.caFile}"`) + sink("none", collector));
    const doc = await gateway.doc();
    for (const path of ["/own", "/hook"]) await collector.until(path, (rows) => rows.some(names(doc)));
    for (const name of ["other", "none"]) {
      await gateway.logs.until(() => new RegExp(`sink="${name}".*certificate`).test(gateway.logs.all.join("")));
      assert.deepEqual(collector.rows(`/${name}`), []);
    }
  });

  test("an event keeps its ID when it is sent again, and no other gets it after a restore or a reset", async (t) => {
    const collector = await Collector.start(t);
    collector.status = 503;
    const gateway = await Gateway.for(t, { config: sink("all", collector) + webhook(collector) });
    const lastId = async () => Number((await gateway.ok("GET", "/audit?order=desc&limit=1")).items[0].decisionId);
    const createDocument = async (id: string) => {
      // Each query adds a row, so every one of these documents gets the same row ID.
      while ((await lastId()) < 30);
      await gateway.doc({ id });
      for (const path of ["/all", "/hook"]) await collector.until(path, (rows) => rows.some(names(id)));
    };
    await gateway.doc({ id: "doc:kept" });
    const restore = backUp(gateway);
    collector.status = 200;
    await createDocument("doc:lost");
    await gateway.stop();
    restore();
    await gateway.start();
    await createDocument("doc:restored");
    await gateway.stop();
    rmSync(gateway.dataDir, { recursive: true });
    await gateway.start();
    await createDocument("doc:anew");

    const hooks = collector
      .accepted("/hook")
      .map(({ headers, body }) => ({ id: headers["webhook-id"], ...JSON.parse(body) }));
    const rows = collector.rows("/all").map((row) => ({ id: row.hash, ...row }));
    for (const events of [hooks, rows]) {
      const find = (doc: string) => events.filter(names(doc));
      assert.equal(find("doc:kept").length, 2);
      assert.deepEqual(find("doc:kept")[0], find("doc:kept")[1]);
      const others = ["doc:lost", "doc:restored", "doc:anew"].map((doc) => find(doc)[0]);
      assert.equal(new Set(others.map((event) => event.decisionId)).size, 1);
      assert.equal(new Set(others.map((event) => event.id)).size, 3);
    }
  });

  test("a follower outlasts a restart and a restore, and is not fed by its own queries", async (t) => {
    const gateway = await Gateway.for(t);
    const restore = backUp(gateway);
    const remote = follow(t, "--url", `http://${gateway.address}`, "--token", gateway.operator, "--include", "hashes");
    const local = follow(t, "--data-dir", gateway.dataDir, "--include", "hashes");
    for (let n = 0; n < 30; n++) await gateway.ok("GET", "/stats");
    const lost = await gateway.doc();
    for (const { rows } of [remote, local]) await rows.next(names(lost));
    await gateway.stop();
    await remote.warnings.next((line) => line.includes("trying again"));
    restore();
    await gateway.start();
    const later = await gateway.doc();
    for (const { rows } of [remote, local]) {
      const row = await rows.next(names(later));
      assert.ok(Number(row.decisionId) < Number(rows.all.find(names(lost)).decisionId), "its ID was used before");
      assert.ok(rows.all.some((row) => row.operation === "restore"));
      assert.equal(new Set(rows.all.map((row) => row.hash)).size, rows.all.length);
    }
    assert.ok(remote.rows.all.every((row) => row.operation !== "GET /audit"));
    assert.notDeepEqual(await gateway.all("/audit?operation=GET /audit"), []);
  });

  test("a follower goes on from its cursor file, and stops at a refusal", async (t) => {
    const gateway = await Gateway.for(t);
    const docs = [await gateway.doc(), await gateway.doc(), await gateway.doc()];
    const cursor = join(scratch(), "cursor");
    const url = ["--url", `http://${gateway.address}`];
    const flags = [...url, "--token", gateway.operator, "--action", "document:create", "--cursor-file", cursor];
    const take = async (count: number, ...more: string[]) => {
      const { rows, exit } = follow(t, ...flags, "--limit", String(count), ...more);
      assert.equal((await exit)[0], 0);
      return rows.all.map((row) => row.changes[0].addDocument.id);
    };
    assert.deepEqual(await take(2), docs.slice(0, 2));
    assert.deepEqual(await take(1, "--from", "now"), docs.slice(2));

    writeFileSync(cursor, "notes");
    assert.match(cli(["audit", "query", "--follow", ...flags]).stderr, /is not a cursor file/);
    const refused = cli(["audit", "query", "--follow", ...url, "--token", (await gateway.user()).token]);
    assert.deepEqual([refused.status, /403/.test(refused.stderr)], [2, true]);
  });

  test("checkpoints reach a bucket with object lock, and a failure shows", async (t) => {
    const { server, url } = await listen(t);
    const stored = new Events<string>();
    let isDenied = false;
    server.on("request", async (request, response) => {
      const checksum = createHash("sha256").update(await text(request));
      if (isDenied) {
        const error =
          "<Code>AccessDenied</Code><Message>No access.</Message><CanonicalRequest>hunter2</CanonicalRequest>";
        response.writeHead(403).end(`<Error>${error}</Error>`);
      } else if (request.headers["x-amz-checksum-sha256"] !== checksum.digest("base64")) {
        response.writeHead(400).end("<Error><Code>InvalidRequest</Code><Message>No checksum.</Message></Error>");
      } else {
        stored.push(request.url);
        response.writeHead(200, { etag: '"1"' }).end();
      }
    });
    const credentials = { AWS_ACCESS_KEY_ID: "test", AWS_SECRET_ACCESS_KEY: "test", AWS_REGION: "test" };
    const env = { ...credentials, AWS_ENDPOINT: url, AWS_ALLOW_HTTP: "true", NO_PROXY: "127.0.0.1" };
    const config = '[audit]\ncheckpoint_every = "1s"\ncheckpoint_to = "s3://evidence"';
    const gateway = await Gateway.for(t, { config, env });
    const gauge = (name: string) => metric(gateway, `tiergate_checkpoint_${name}`);
    await stored.next((path) => path === "/evidence/latest.checkpoint");
    await eventually(async () => (await gauge("age_seconds")) > 1);
    assert.deepEqual([await gauge("failing"), await gauge("failures_total")], [0, 0]);

    isDenied = true;
    const deliveredBy = Date.now() - 1000;
    await gateway.restart();
    await eventually(async () => (await gauge("failing")) === 1);
    const leastAge = (Date.now() - deliveredBy) / 1000;
    assert.ok((await gauge("age_seconds")) >= leastAge, "a restart does not reset the age");
    const operator = await signIn(gateway);
    const page = await operator.text("/evidence");
    assert.match(page, /failing.*Last delivered.*s ago.*Last failure.*AccessDenied: No access/);
    assert.doesNotMatch(page, /hunter2/);
    const user = await signIn(gateway, (await gateway.user()).token);
    assert.doesNotMatch(await user.text("/evidence"), /AccessDenied|s3:/);

    isDenied = false;
    await eventually(async () => (await gauge("failing")) === 0);
    assert.match(await operator.text("/evidence"), /Up to row \d+.*Last failure/);
  });
});

test("a sink that cannot work is refused at the start, with the cause", async (t) => {
  const start = sink("a", await Collector.start(t)).replace("http:", "https:");
  for (const [config, message] of [
    [start.replace("https://127.0.0.1", "http://0.0.0.0"), /must be https/],
    [start.replace('"a"', '"a b"'), /`name` is 1 to 64/],
    [start + start, /two sinks have the name a/],
    [`${start}batch_rows = 0`, /`batch_rows` must be from 1/],
    [`${start}format = "csv"`, /expected `ndjson` or `ocsf`/],
    [`${start}headers_env = { Authorization = "NOT_SET" }`, /the variable NOT_SET is not set/],
    [`${start}headers = { A = "one\\ntwo" }`, /must be one line/],
    [`${start}headers = { Host = "other" }`, /sets the header host itself/],
    [`${start}ca_file = "missing.pem"`, /cannot read .*missing\.pem/],
    [`${start}ca_file = "tiergate.toml"`, /has no PEM certificate/],
    [`${start}filter = { action = "wirte" }`, /did you mean `write`/],
    [`${start}filter = { outcom = "deny" }`, /unknown field `outcom`/],
  ] as const) {
    const file = join(scratch(), "tiergate.toml");
    writeFileSync(file, config);
    const { status, stderr } = cli(["serve", "--config", file, "--data-dir", scratch(), "--listen", "127.0.0.1:0"]);
    assert.equal(status, 2, config);
    assert.match(stderr, message);
  }
});
