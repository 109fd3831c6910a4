// Another process holds the SQLite file open, as `audit verify` or a forgotten shell does. Or the disk stops answering.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { UpdateStatusCode } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { contents, Gateway, needsSqlite, scratch, sqliteTest } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const options = { ...needsSqlite, timeout: 120_000 };

/** Opens a transaction in a `sqlite3` process, and returns the function that ends it. */
async function hold(gateway: Gateway, begin: "BEGIN" | "BEGIN IMMEDIATE") {
  const shell = spawn("sqlite3", ["-bail", "-cmd", ".timeout 5000", join(gateway.dataDir, "tiergate.db")]);
  gateway.onEnd(() => shell.kill());
  shell.stdin.write(`${begin}; SELECT count(*) FROM audit_rows;\n`);
  await once(shell.stdout, "data");
  return async () => {
    shell.stdin.end();
    await once(shell, "close");
  };
}

async function readiness(gateway: Gateway) {
  const { status, body } = await gateway.send(null, "GET", "/readyz");
  return `${status} ${body.status}`;
}

sqliteTest("an erasure that waits for a reader holds up no commit, and ends after it", options, async (t) => {
  const gateway = await Gateway.for(t);
  const email = "held.open@example.org";
  const user = await gateway.ok("POST", "/users", { email, name: "Held" });
  const room = `${await gateway.doc()}/public`;
  const writer = await Raw.joined(gateway, room, gateway.operator);
  const walBytes = () => statSync(join(gateway.dataDir, "tiergate.db-wal")).size;

  // The first reader keeps the erasure at its last step, which is to empty the write-ahead log.
  const releaseFirst = await hold(gateway, "BEGIN");
  const { id } = await gateway.ok("POST", `/users/${user.id}/erasure`);
  await gateway.ok("POST", `/erasures/${id}/confirm`, { resource: "system" });
  const state = async () => (await gateway.ok("GET", `/erasures/${id}`)).state;
  await eventually(async () => (await state()) === "scrubbing");
  await sleep(2000);

  // The second reader sees the latest commit. SQLite would wait for it, with the write lock held.
  const releaseSecond = await hold(gateway, "BEGIN");
  await releaseFirst();
  await sleep(2000);
  assert.equal((await writer.type(room, "Typed beside a reader.")).status, UpdateStatusCode.Ok);
  assert.equal(await state(), "scrubbing");
  assert.equal(await readiness(gateway), "200 ready");
  assert.ok(walBytes() > 0);

  await releaseSecond();
  await eventually(async () => (await state()) === "done");
  assert.ok(!contents(gateway.dataDir).includes(email));
});

for (const first of ["an edit", "a change of access"]) {
  sqliteTest(`a log that stalls on ${first} fails /readyz and every caller, and recovers`, options, async (t) => {
    const gateway = await Gateway.for(t);
    const doc = await gateway.doc();
    const room = `${doc}/public`;
    const stranger = await gateway.user();
    const writer = await Raw.joined(gateway, room, gateway.operator);
    await writer.type(room, "Kept.");
    const rest = (method: string, path: string, body?: unknown) =>
      gateway.outcome(gateway.operator, method, path, body);
    const edit = () => writer.type(room, " Refused.");
    const grant = () => rest("POST", "/grants", { subject: stranger.id, action: "read", resource: doc });

    // One call is in the commit that is stuck. The others wait in the queue, or for a turn.
    const release = await hold(gateway, "BEGIN IMMEDIATE");
    const stuck = first === "an edit" ? { edited: edit() } : { granted: grant() };
    await sleep(500);
    const [edited, granted, ...others] = await Promise.all([
      stuck.edited ?? edit(),
      stuck.granted ?? grant(),
      rest("GET", "/documents"),
      rest("GET", "/audit/checkpoint"),
    ]);
    assert.deepEqual([edited.status, edited.reason], [UpdateStatusCode.Unknown, "unavailable"]);
    assert.equal((await writer.next("closed")).code, 1013);
    assert.deepEqual([granted, ...others], Array(3).fill("503 unavailable"));
    assert.equal(await readiness(gateway), "503 store-failing");
    assert.equal(await rest("GET", `/documents/${doc}/tiers/public/content`), "503 unavailable");
    assert.equal(await grant(), "503 unavailable");

    await release();
    await eventually(async () => (await readiness(gateway)) === "200 ready");
    assert.equal(await gateway.text(room), "Kept.");
    assert.deepEqual((await gateway.ok("GET", `/grants?resource=${doc}`)).items, []);
    const returning = await Raw.joined(gateway, room, gateway.operator);
    assert.equal((await returning.type(room, " Later.")).status, UpdateStatusCode.Ok);
    assert.equal(await gateway.text(room), "Kept. Later.");
  });
}

sqliteTest("a stalled gateway still stops when it is told to", options, async (t) => {
  const gateway = await Gateway.for(t);
  const release = await hold(gateway, "BEGIN IMMEDIATE");
  assert.equal(await gateway.outcome(gateway.operator, "GET", "/documents"), "503 unavailable");
  assert.equal(await gateway.stop(), 0);
  await release();
});

/** A gateway whose syncs of the write-ahead log hang from `stall()` until `resume()`. */
async function withSlowDisk(t: any, config = "") {
  const [library, flag] = [join(scratch(), "slow-disk.so"), join(scratch(), "stalled")];
  execFileSync("cc", ["-shared", "-fPIC", "-o", library, "tests/blackbox/support/slow-disk.c"]);
  const gateway = await Gateway.for(t, { config, env: { LD_PRELOAD: library, STALL_WHILE_EXISTS: flag } });
  // This waits for the checkpoint of the start. Otherwise that write might be the one that hangs.
  await gateway.ok("GET", "/audit/checkpoint");
  const resume = async () => {
    rmSync(flag);
    await eventually(async () => (await readiness(gateway)) === "200 ready");
  };
  return { gateway, stall: () => writeFileSync(flag, ""), resume };
}

const onLinux = { timeout: 120_000, skip: process.platform === "linux" ? false : "run this on Linux" };

sqliteTest(
  "an edit that is stored after its stall is in the room, even if the room was unloaded",
  onLinux,
  async (t) => {
    const { gateway, stall, resume } = await withSlowDisk(t, 'room_idle_seconds = 2\nlog = "tiergate=debug"');
    const doc = await gateway.doc();
    const room = `${doc}/public`;
    const writer = await Raw.joined(gateway, room, gateway.operator);
    await writer.type(room, "Kept.");

    stall();
    assert.equal((await writer.type(room, " Late.")).reason, "unavailable");
    assert.equal(await readiness(gateway), "503 store-failing");
    await gateway.logs.next((line) => line.includes("unloaded a room"));
    const read = await gateway.outcome(gateway.operator, "GET", `/documents/${doc}/tiers/public/content`);
    assert.equal(read, "503 unavailable");
    await resume();
    assert.equal(await gateway.text(room), "Kept. Late.");
  },
);

sqliteTest("a key rotation that is stored after its stall takes effect", onLinux, async (t) => {
  const { gateway, stall, resume } = await withSlowDisk(t);
  await gateway.doc();
  stall();
  assert.equal(await gateway.outcome(gateway.operator, "POST", "/keys", { graceSeconds: 0 }), "503 unavailable");
  await resume();

  assert.equal(await gateway.outcome(gateway.operator, "GET", "/documents"), "401 key-retired");
  const operator = () => readFileSync(join(gateway.dataDir, "operator.token"), "utf8").trim();
  await eventually(() => operator() !== gateway.operator);
  assert.equal(await gateway.outcome(operator(), "GET", "/documents"), 200);
});
