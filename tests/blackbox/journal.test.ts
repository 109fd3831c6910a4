// Under load, a gateway on SQLite appends its commits to a journal, and builds the tables later.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { crc32 } from "node:zlib";
import { MessageType } from "loro-protocol";
import { Collector } from "./support/collector.ts";
import { eventually, seeded } from "./support/events.ts";
import { Flood } from "./support/flood.ts";
import {
  audit,
  binary,
  cli,
  contents,
  Gateway,
  NO_RATE_LIMIT,
  needsSqlite,
  scratch,
  sql,
  tierPath,
} from "./support/gateway.ts";
import { isReady, metric } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { needsServers, newCluster } from "./support/servers.ts";
import { HOOK_SECRET } from "./support/sharing.ts";
import { blob } from "./support/tables.ts";

const count = (dataDir: string, from: string): number => sql(dataDir, `SELECT count(*) AS n FROM ${from}`)[0].n;
const hasJournal = (dataDir: string) => count(dataDir, "sqlite_schema WHERE name = 'journal'") > 0;
const EDITS = "audit_rows WHERE op_count > 0";

function copyOf(dataDir: string) {
  const copy = join(scratch(), "data");
  cpSync(dataDir, copy, { recursive: true });
  return copy;
}

const problems = (dataDir: string): string =>
  audit("verify", dataDir)
    .findings.map((finding) => finding.problem)
    .join("\n");

async function storedKeys(gateway: Gateway, room: string) {
  return new Set(Object.keys((await gateway.ok("GET", `${tierPath(room)}/content`)).edits ?? {}));
}

/** Kills the gateway under load, until it leaves acknowledged edits that are in no table. */
async function crash(gateway: Gateway, room: string) {
  const acked: string[] = [];
  for (let attempt = 0; attempt < 10; attempt++) {
    const built = count(gateway.dataDir, EDITS);
    const flood = await Flood.start(gateway, room);
    await flood.interrupt("SIGKILL");
    acked.push(...flood.acked);
    if (count(gateway.dataDir, EDITS) < built + flood.acked.length) return acked;
    await gateway.start();
  }
  return assert.fail("no crash left anything in the journal");
}

/** The statement that replaces `text` in the journal by `forged`, with or without the checksum that fits. */
function forgery(dataDir: string, text: string, forged: string, { withChecksum }: { withChecksum: boolean }) {
  const current = "pass = (SELECT pass FROM journal WHERE page = 1)";
  const pages = sql(dataDir, `SELECT page, pass, length, checksum, hex(data) AS hex FROM journal WHERE ${current}`);
  const { page, pass, length, checksum, hex } = pages.find(({ hex }) => Buffer.from(hex, "hex").includes(text));
  const data = Buffer.from(hex, "hex");
  data.write(forged, data.indexOf(text));
  const fields = Buffer.alloc(24);
  for (const [at, field] of [page, pass, length].entries()) fields.writeBigInt64BE(BigInt(field), 8 * at);
  const sum = withChecksum ? crc32(Buffer.concat([fields, data])) : checksum;
  return `UPDATE journal SET data = ${blob(data)}, checksum = ${sum} WHERE page = ${page}`;
}

test("after a crash, what was only appended is there for everyone", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const { dataDir } = gateway;
  const room = `${await gateway.doc()}/public`;
  const acked = await crash(gateway, room);
  const inTables = count(dataDir, "audit_rows");
  const { records } = audit("verify", dataDir);

  await t.test("the offline commands read it, and write nothing", () => {
    const before = readFileSync(join(dataDir, "tiergate.db"));
    assert.ok(records > inTables);
    assert.equal(gateway.assertAuditHolds(), records);
    const exported = audit("verify", gateway.export());
    assert.deepEqual([exported.ok, exported.records], [true, records]);
    const found = cli(["audit", "query", "--data-dir", dataDir, "--newest-first", "--limit", "1"]);
    assert.match(found.stdout, new RegExp(`"decisionId": ?"${records}"`), found.stderr);
    assert.ok(before.equals(readFileSync(join(dataDir, "tiergate.db"))));
  });

  await t.test("a backup has it", () => {
    const [out, restored] = [join(scratch(), "backup"), join(scratch(), "data")];
    assert.equal(cli(["backup", "--data-dir", dataDir, "--out", out]).status, 0);
    assert.equal(cli(["restore", "--from", out, "--data-dir", restored]).status, 0);
    assert.equal(count(restored, "audit_rows"), records + 1);
  });

  await t.test("a move to PostgreSQL takes it along", needsServers, async () => {
    const moved = cli(["migrate", "--data-dir", copyOf(dataDir)], { env: await newCluster() });
    assert.match(moved.stdout, new RegExp(`ok: ${records} records`), moved.stderr);
  });

  await t.test("verify finds a damaged journal, and nothing else uses one", () => {
    const lastBuilt = "SELECT * FROM audit_rows ORDER BY id DESC LIMIT 1";
    for (const [damage, finding] of [
      ["DELETE FROM journal WHERE page = (SELECT max(page) FROM journal)", /journal.*has \d+ pages, and should have/],
      ["DROP TABLE journal", /journal.*it is gone/],
      ["UPDATE journal SET length = 0 WHERE page = 1", /journal.*page 1 was changed/],
      ["UPDATE journal SET data = 7", /journal is not as the gateway wrote it/],
      [forgery(dataDir, "key-", "kez-", { withChecksum: false }), /journal.*page \d+ was changed/],
      [
        `CREATE TEMP TABLE t AS ${lastBuilt}; UPDATE t SET id = id + 1, seq = -1; INSERT INTO audit_rows SELECT * FROM t`,
        /journal.*a row whose key another row has too/,
      ],
    ] as const) {
      const copy = copyOf(dataDir);
      sql(copy, damage);
      const refused = cli(["serve", "--data-dir", copy, "--listen", "127.0.0.1:0"]);
      assert.match(refused.stderr, finding);
      assert.match(cli(["audit", "replay", "--data-dir", copy]).stderr, finding);
      assert.match(problems(copy), finding);
    }
  });

  await t.test("no backup is made of a damaged journal, since it could not be restored", () => {
    const copy = copyOf(dataDir);
    sql(copy, "UPDATE journal SET length = 0 WHERE page = 1");
    const { status, stderr } = cli(["backup", "--data-dir", copy, "--out", join(scratch(), "backup")]);
    assert.equal(status, 2);
    assert.match(stderr, /journal.*page 1 was changed/);
  });

  await t.test("a forged edit with the right checksum shows before and after the tables are built", async (t) => {
    const copy = copyOf(dataDir);
    sql(copy, forgery(copy, "key-", "kez-", { withChecksum: true }));
    const finding = problems(copy);
    assert.equal(finding, "the stored update is not the one recorded");
    const prepare = (folder: string) => cpSync(copy, folder, { recursive: true });
    const other = await Gateway.for(t, { audited: false, prepare });
    assert.equal(hasJournal(other.dataDir), false);
    assert.equal(problems(other.dataDir), finding);
  });

  await t.test("the next start builds the tables", async () => {
    await gateway.start();
    assert.equal(hasJournal(dataDir), false);
    assert.ok(count(dataDir, "audit_rows") >= records);
    const stored = await storedKeys(gateway, room);
    assert.deepEqual(
      acked.filter((key) => !stored.has(key)),
      [],
    );
    assert.equal(count(dataDir, EDITS), stored.size);
  });
});

test("a kill between builds, or within one, loses no edit and repeats none", needsSqlite, async (t) => {
  const random = seeded(4);
  const gateway = await Gateway.for(t, { config: `compact_after_bytes = 50000\n${NO_RATE_LIMIT}` });
  const room = `${await gateway.doc()}/public`;
  for (let kill = 0; kill < 3; kill++) {
    const flood = await Flood.start(gateway, room);
    // Each query has the tables built. The last one is cut short.
    for (let query = 0; query < kill; query++) await gateway.ok("GET", "/audit?limit=1");
    await flood.untilAppended();
    gateway.call(gateway.operator, "GET", "/audit?limit=1").catch(() => {});
    await sleep(2 + random(15));
    await flood.interrupt("SIGKILL");
    await gateway.start();
    const stored = await storedKeys(gateway, room);
    assert.deepEqual(
      flood.acked.filter((key) => !stored.has(key)),
      [],
    );
    assert.equal(count(gateway.dataDir, EDITS), stored.size);
  }
});

test("under load, every reader of the gateway sees what was acknowledged", needsSqlite, async (t) => {
  const config = `log = "tiergate=debug"\nroom_idle_seconds = 0\n${NO_RATE_LIMIT}`;
  const gateway = await Gateway.for(t, { config });
  const { dataDir } = gateway;
  const [busy, doc] = [`${await gateway.doc()}/public`, await gateway.doc()];
  const room = `${doc}/public`;
  const ann = await gateway.holder("write", doc);
  const raw = await Raw.joined(gateway, room, ann.token);
  const flood = await Flood.start(gateway, busy);

  /** Types while commits are appended. Returns the ID of a later row. */
  async function type(text: string) {
    await flood.untilAppended();
    assert.equal((await raw.type(room, text)).status, 0);
    const id = Number((await gateway.call(ann.token, "GET", "/workspaces")).headers.get("tiergate-decision-id"));
    assert.ok(id > 0);
    return id;
  }
  const edits = () => gateway.all(`/audit?document=${doc}&operation=update`);

  await t.test("a query, a checkpoint and a document's time", async () => {
    await type("One. ");
    assert.equal((await edits()).length, 1);
    const id = await type("Two. ");
    const [, size] = (await gateway.call(gateway.operator, "GET", "/audit/checkpoint")).text.split("\n");
    assert.ok(Number(size) >= id);
    await type("Three. ");
    const { updatedAt } = await gateway.ok("GET", `/documents/${doc}`);
    assert.equal(updatedAt, (await edits()).at(-1).time);
    assert.ok((await metric(gateway, "tiergate_journal_builds_total")) > 0);
  });

  await t.test("verify in another process", async () => {
    const id = await type("Four. ");
    const { stdout } = await promisify(execFile)(binary, ["audit", "verify", "--data-dir", dataDir, "--json"]);
    const { findings, records } = JSON.parse(stdout);
    assert.deepEqual([findings, records >= id], [[], true]);
  });

  await t.test("a room that is loaded again", async () => {
    await type("ZQXERASED");
    raw.send({ type: MessageType.Leave, roomId: room });
    await gateway.logs.next((line) => line.includes("unloaded a room") && line.includes(room));
    assert.equal(await gateway.text(room), "One. Two. Three. Four. ZQXERASED");
  });

  await t.test("an erasure, which leaves no byte in the journal's pages", async () => {
    const writer = await Raw.joined(gateway, room, ann.token);
    await flood.untilAppended();
    assert.equal((await writer.type(room, "ZQXERASED")).status, 0);
    assert.ok(contents(dataDir).includes("ZQXERASED"));
    const { id, waitingFor } = await gateway.ok("POST", `/users/${ann.id}/erasure`);
    for (const resource of waitingFor) await gateway.ok("POST", `/erasures/${id}/confirm`, { resource });
    await eventually(async () => (await gateway.ok("GET", `/erasures/${id}`)).state === "done");
    assert.ok(!contents(dataDir).includes("ZQXERASED"));
  });

  const busyEdits = `${EDITS} AND chain_id = (SELECT id FROM chains WHERE name = '${busy}')`;
  await t.test("a quiet gateway has no journal, and neither has one that was stopped", async () => {
    await flood.untilAppended();
    await flood.stop();
    await eventually(() => !hasJournal(dataDir));
    assert.equal(count(dataDir, busyEdits), flood.acked.length);

    const last = await Flood.start(gateway, busy);
    assert.equal(await last.interrupt("SIGTERM"), 0);
    assert.equal(hasJournal(dataDir), false);
    assert.equal(count(dataDir, busyEdits), flood.acked.length + last.acked.length);
  });
});

test("a sink, a webhook and a policy's impact miss no appended edit, across a crash", needsSqlite, async (t) => {
  const collector = await Collector.start(t);
  const sink = `[[sinks]]\nname = "all"\nurl = "${collector.url}/all"\n`;
  const events = 'events = ["document.edited"]\ndebounce_seconds = 0';
  const webhook = `[[webhooks]]\nurl = "${collector.url}/hook"\nsecret = "${HOOK_SECRET}"\n${events}\n`;
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT + sink + webhook });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const ann = await gateway.holder("write", doc);
  const raw = await Raw.joined(gateway, room, ann.token);
  const flood = await Flood.start(gateway, `${await gateway.doc()}/public`);
  const { files } = await gateway.ok("GET", "/policies/1");
  files["stop.cedar"] = `@id("stop") forbid (principal == User::"${ann.id}", action == Action::"write", resource);`;

  await flood.untilAppended();
  assert.equal((await raw.type(room, "One")).status, 0);
  const { id } = await gateway.ok("POST", "/impacts", { files });
  await eventually(async () => (await gateway.ok("GET", `/impacts/${id}`)).report);
  const { groups } = (await gateway.ok("GET", `/impacts/${id}`)).report;
  assert.deepEqual(
    groups.map((group) => [group.change, group.subject, group.calls]),
    [["loss", ann.id, 1]],
  );

  const other = await gateway.doc();
  const last = await Raw.joined(gateway, `${other}/public`, gateway.operator);
  await flood.untilAppended();
  assert.equal((await last.type(`${other}/public`, "Two")).status, 0);
  await flood.interrupt("SIGKILL");
  await gateway.start();
  const rows = count(gateway.dataDir, "audit_rows");
  await collector.until("/all", (sent) => sent.some((row) => Number(row.decisionId) === rows));
  const ids = new Set(collector.rows("/all").map((row) => Number(row.decisionId)));
  assert.equal([...ids].filter((id) => id <= rows).length, rows - Math.min(...ids) + 1);
  await collector.until("/hook", (sent) => [doc, other].every((id) => sent.some(({ data }) => data.document === id)));
});

test("while the tables cannot be built, calls fail and nothing acknowledged is lost", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const room = `${await gateway.doc()}/public`;
  // It lets every row through until there is a journal.
  const fail = `WHEN EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'journal')
    BEGIN SELECT RAISE(ABORT, 'injected'); END`;
  sql(gateway.dataDir, `CREATE TRIGGER broken BEFORE INSERT ON updates ${fail}`);
  const flood = await Flood.start(gateway, room, { mayFail: true });
  await flood.stop();
  await eventually(async () => !(await isReady(gateway)));
  assert.ok(count(gateway.dataDir, EDITS) < flood.acked.length);
  assert.equal(await gateway.outcome(gateway.operator, "GET", "/audit"), "503 unavailable");

  sql(gateway.dataDir, "DROP TRIGGER broken");
  await eventually(() => isReady(gateway));
  assert.equal(count(gateway.dataDir, EDITS), flood.acked.length);
  assert.equal((await storedKeys(gateway, room)).size, flood.acked.length);
});

test("a burst goes straight to the tables, and steady edits are appended", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const raw = await Raw.joined(gateway, room, (await gateway.holder("write", doc)).token);
  const hasAppended = async () => (await metric(gateway, "tiergate_journal_appends_total")) > 0;
  await Promise.all(Array.from({ length: 300 }, () => raw.type(room, "a")));
  assert.deepEqual([count(gateway.dataDir, EDITS), await hasAppended()], [300, false]);

  // At most 200 a second, which is too few for the limit on rows.
  const typed: Promise<{ status: number }>[] = [];
  const typing = setInterval(() => typed.push(...[..."abcdefghij"].map((key) => raw.type(room, key))), 50);
  await eventually(hasAppended).finally(() => clearInterval(typing));
  assert.ok((await Promise.all(typed)).every(({ status }) => status === 0));
  await eventually(() => count(gateway.dataDir, EDITS) === 300 + typed.length);
});
