import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType, UpdateStatusCode } from "loro-protocol";
import { seeded } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, needsSqlite, onPostgres, sql } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

const DEBUG = 'log = "tiergate=debug"\n';

test("after kill -9 at 20 random moments, edits and their audit rows match exactly", needsSqlite, async (t) => {
  const random = seeded(9);
  const gateway = await Gateway.for(t, { config: `compact_after_bytes = 2000\n${NO_RATE_LIMIT}` });
  const docs = [await gateway.doc(), await gateway.doc()];
  const writers = await Promise.all(
    [...docs, ...docs].map(async (doc) => ({ doc, ...(await gateway.holder("write", doc)) })),
  );
  const promised = new Map(docs.map((doc) => [doc, new Set<string>()]));
  let [sent, unansweredAtKills] = [0, 0];

  for (let kill = 0; kill < 20; kill++) {
    const raws = await Promise.all(writers.map(({ doc, token }) => Raw.joined(gateway, `${doc}/public`, token)));
    // Every fifth round runs past the next compaction.
    const notBefore = Date.now() + (kill % 5 === 4 ? 950 + random(100) : 0);
    let acksLeft = 1 + random(300);
    const inFlight = new Set<string>();
    await new Promise<void>((resolve) => {
      for (const [at, raw] of raws.entries()) {
        const [{ doc }, keys, own] = [writers[at], new Map<string, string>(), new LoroDoc()];
        const send = () => {
          // One op an edit, so that the log's op counts can be held against the content.
          const [key, batchId, from] = [`k${sent++}`, raw.batchId(), own.oplogVersion()];
          own.getMap("edits").set(key, true);
          keys.set(batchId, key);
          inFlight.add(key);
          raw.send({
            type: MessageType.DocUpdate,
            roomId: `${doc}/public`,
            updates: [own.export({ mode: "update", from })],
            batchId,
          });
        };
        raw.socket.on("message", () => {
          const { refId, status } = raw.frames.all.at(-1);
          if (refId === undefined) return;
          assert.equal(status, 0);
          promised.get(doc).add(keys.get(refId));
          inFlight.delete(keys.get(refId));
          if (--acksLeft <= 0 && Date.now() >= notBefore) resolve();
          send();
        });
        for (let n = 0; n < 8; n++) send();
      }
    });
    await new Promise((resolve) => setTimeout(resolve, random(8)));
    await gateway.stop("SIGKILL");
    await Promise.all(raws.map((raw) => raw.next("closed")));
    unansweredAtKills += inFlight.size;
    await gateway.start();

    for (const doc of docs) {
      const present = Object.keys((await gateway.ok("GET", `/documents/${doc}/tiers/public/content`)).edits ?? {});
      const relayed = raws.flatMap((raw) => [...raw.doc(`${doc}/public`).getMap("edits").keys()]);
      const stored = new Set(present);
      assert.deepEqual(
        [...promised.get(doc), ...relayed].filter((key) => !stored.has(key)),
        [],
        "acked or relayed, yet lost",
      );
      const rows = gateway.rows(`c.name = '${doc}/public' AND op_count IS NOT NULL`);
      assert.ok(rows.every((row) => row.op_count === 1 && row.decision === "allow"));
      assert.equal(rows.length, present.length, "one row for each edit, and one edit for each row");
    }
  }
  assert.ok(unansweredAtKills > 0);
  assert.equal(sql(gateway.dataDir, "SELECT seq FROM snapshots").length, docs.length);
});

test(
  "a failed commit acks nothing, relays nothing, changes nothing, and passes without a restart",
  needsSqlite,
  async (t) => {
    const gateway = await Gateway.for(t);
    const doc = await gateway.doc();
    const [room, user, stranger] = [`${doc}/public`, await gateway.holder("write", doc), await gateway.user()];
    const [writer, reader] = [await Raw.joined(gateway, room, user.token), await Raw.joined(gateway, room, user.token)];
    await writer.type(room, "kept");
    const ready = async () => (await fetch(`http://${gateway.address}/readyz`)).status;

    if (onPostgres)
      sql(
        gateway.dataDir,
        "CREATE FUNCTION fail() RETURNS trigger AS $$ BEGIN RAISE 'injected'; END $$ LANGUAGE plpgsql",
      );
    const fail = onPostgres ? "EXECUTE FUNCTION fail()" : "BEGIN SELECT RAISE(ABORT, 'injected'); END";
    sql(
      gateway.dataDir,
      `CREATE TRIGGER a BEFORE INSERT ON audit_rows ${fail}; CREATE TRIGGER b BEFORE UPDATE ON gateway_state ${fail}`,
    );
    const refused = await writer.type(room, " lost");
    assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.Unknown, "unavailable"]);
    for (const raw of onPostgres ? [writer] : [writer, reader]) assert.equal((await raw.next("closed")).code, 1013);
    assert.equal(reader.text(room), "kept");
    const grant = { subject: stranger.id, resource: doc, action: "read" };
    assert.equal((await gateway.call(gateway.operator, "POST", "/grants", grant)).status, 503);
    const read = await gateway.call(user.token, "GET", `/documents/${doc}/tiers/public/content`);
    assert.deepEqual([read.status, read.body.error, await ready()], [503, "unavailable", 503]);

    sql(gateway.dataDir, onPostgres ? "DROP FUNCTION fail CASCADE" : "DROP TRIGGER a; DROP TRIGGER b");
    assert.deepEqual([await gateway.text(room), await ready()], ["kept", 200]);
    assert.equal((await gateway.call(stranger.token, "GET", `/documents/${doc}`)).status, 404);
    const again = await Raw.joined(gateway, room, user.token);
    assert.equal((await again.update(room, writer.doc(room).export({ mode: "update" }))).status, 0);
    assert.equal(await gateway.text(room), "kept lost");
  },
);

test("a room is compacted, unloaded when idle, and comes back whole with its peer IDs", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: `${DEBUG}compact_after_bytes = 1000\nroom_idle_seconds = 0` });
  const doc = await gateway.doc();
  const [room, first, second] = [
    `${doc}/public`,
    await gateway.holder("write", doc),
    await gateway.holder("write", doc),
  ];
  const raw = await Raw.joined(gateway, room, first.token);
  await Promise.all(Array.from({ length: 40 }, () => raw.type(room, "a")));
  await gateway.logs.next((log) => log.includes("compacted a room"));
  await raw.type(room, "b");
  assert.ok(sql(gateway.dataDir, "SELECT seq FROM updates").length < 20);
  assert.equal(gateway.rows("op_count IS NOT NULL").length, 41);
  assert.doesNotMatch(gateway.logs.all.join(), /unloaded a room/);

  raw.send({ type: MessageType.Leave, roomId: room });
  await gateway.logs.next((log) => log.includes("unloaded a room"));
  const other = await Raw.joined(gateway, room, second.token);
  assert.equal(other.text(room), `${"a".repeat(40)}b`);
  assert.equal((await other.update(room, append(raw.doc(room), "c"))).reason, "foreign-peer");

  await gateway.ok("DELETE", `/documents/${doc}`);
  assert.deepEqual(sql(gateway.dataDir, "SELECT seq FROM updates UNION SELECT seq FROM snapshots"), []);
});

test("a room that cannot be loaded fails its join, and the others go on", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { audited: false });
  const doc = await gateway.doc();
  const raw = await Raw.connect(gateway);
  for (const tier of ["public", "internal", "confidential"]) {
    await raw.join(`${doc}/${tier}`, gateway.operator);
    await raw.type(`${doc}/${tier}`, tier);
    await raw.type(`${doc}/${tier}`, "!");
  }
  await gateway.stop();
  const of = (tier: string) => `chain_id = (SELECT id FROM chains WHERE name = '${doc}/${tier}')`;
  sql(
    gateway.dataDir,
    `UPDATE updates SET data = (SELECT hash FROM chains LIMIT 1) WHERE ${of("public")}; DELETE FROM updates WHERE seq = 3 AND ${of("internal")}`,
  );
  await gateway.start();

  const after = await Raw.connect(gateway);
  for (const tier of ["public", "internal"]) {
    assert.match((await after.join(`${doc}/${tier}`, gateway.operator)).message, /^unavailable/);
    assert.equal((await gateway.call(gateway.operator, "GET", `/documents/${doc}/tiers/${tier}/content`)).status, 503);
  }
  assert.equal(await gateway.text(`${doc}/confidential`), "confidential!");
});

test("SIGTERM answers what is in flight and closes with 1012, and the stock client carries on after", async (t) => {
  const gateway = await Gateway.for(t);
  const room = `${await gateway.doc()}/public`;
  const [raw, client] = [
    await Raw.joined(gateway, room, gateway.operator),
    await stock(gateway, room, gateway.operator),
  ];
  for (let n = 0; n < 300; n++) {
    raw.send({
      type: MessageType.DocUpdate,
      roomId: room,
      updates: [append(raw.doc(room), "x")],
      batchId: raw.batchId(),
    });
  }
  await raw.frames.until(() => raw.count(MessageType.Ack));
  assert.equal(await gateway.stop(), 0);
  assert.equal((await raw.next("closed")).code, 1012);

  client.type("!");
  await gateway.start();
  const watcher = await Raw.joined(gateway, room, gateway.operator);
  await watcher.frames.until(() => watcher.text(room).includes("!"));
  assert.equal(watcher.text(room).length, raw.count(MessageType.Ack) + 1);
});
