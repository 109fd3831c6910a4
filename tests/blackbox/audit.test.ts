import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  attenuate,
  audit,
  cli,
  contents,
  Gateway,
  needsSqlite,
  onPostgres,
  scratch,
  sql,
  sqliteTest,
} from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { rowHash } from "./support/verifier.ts";

async function history(t: any, config = "") {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const [room, user] = [`${doc}/public`, await gateway.holder("write", doc, { reason: "a private reason" })];
  const raw = await Raw.joined(gateway, room, user.token);
  for (const letter of "abcde") await raw.type(room, letter);
  const denied = (await gateway.call(user.token, "GET", "/users")).body.decisionId;
  await raw.type(room, "f");
  return { gateway, room, user, raw, denied: Number(denied) };
}

/** Recomputes every hash and drops the checkpoint, as a forger with write access could. Returns how many differed. */
function rehash(dataDir: string) {
  const bundle = join(scratch(), "bundle");
  cli(["audit", "export", "--data-dir", dataDir, "--out", bundle]);
  const rows = readFileSync(bundle, "utf8")
    .trim()
    .split("\n")
    .flatMap((line) => JSON.parse(line).row ?? []);
  const [heads, fixes] = [new Map<string, Buffer>(), [] as string[]];
  for (const row of rows) {
    heads.set(row.chain, rowHash(heads.get(row.chain) ?? Buffer.alloc(32), row));
    const hash = heads.get(row.chain).toString("hex");
    if (hash === row.hash) continue;
    fixes.push(`UPDATE audit_rows SET hash = x'${hash}' WHERE id = ${row.id};
      UPDATE chains SET hash = x'${hash}' WHERE name = '${row.chain}';`);
  }
  if (fixes.length) sql(dataDir, `${fixes.join("")} DELETE FROM tree_heads`);
  return fixes.length;
}

sqliteTest(
  "a kept checkpoint shows a cut tail, a deleted chain and a history with new hashes",
  needsSqlite,
  async (t) => {
    const { gateway, room, raw } = await history(t);
    const kept = await gateway.checkpoint();
    await raw.type(room, "g");
    await gateway.stop();
    assert.equal(audit("verify", gateway.dataDir, ...kept).checkpointsMatched.length, 1);
    const [{ id: joined }, ...edits] = gateway.rows(`c.name = '${room}'`);
    const cutAt = (id: number) => `DELETE FROM audit_rows WHERE id >= ${id}; DELETE FROM tree_heads;
    DELETE FROM updates WHERE seq NOT IN (SELECT seq FROM audit_rows WHERE sha256 IS NOT NULL);
    DELETE FROM chains WHERE id NOT IN (SELECT chain_id FROM audit_rows);
    UPDATE chains SET (seq, hash) = (SELECT seq, hash FROM audit_rows WHERE chain_id = chains.id ORDER BY seq DESC LIMIT 1)`;
    for (const [tamper, problem] of [
      [cutAt(edits[2].id), /tail was cut/],
      [cutAt(joined), /tail was cut/],
      [`UPDATE audit_rows SET time = time - 1 WHERE id = ${edits[0].id}`, /history was rewritten/],
    ] as const) {
      const copy = scratch();
      cpSync(gateway.dataDir, copy, { recursive: true });
      sql(copy, tamper);
      rehash(copy);
      assert.deepEqual(audit("verify", copy).findings, [], tamper);
      const { status, findings } = audit("verify", copy, ...kept);
      assert.equal(status, 1);
      assert.match(findings[0].problem, problem);
    }

    const [, file, , key] = kept;
    writeFileSync(file, `\ufeff${readFileSync(file, "utf8").replaceAll("\n", "\r\n")}\r\n`);
    assert.equal(
      audit("verify", gateway.dataDir, "--checkpoint", file, "--key", join(gateway.dataDir, "checkpoint.pub")).ok,
      true,
    );
    writeFileSync(file, readFileSync(file, "utf8").replace(/\n\d+/, "\n3"));
    const forged = cli(["audit", "verify", "--data-dir", gateway.dataDir, "--checkpoint", file, "--key", key]);
    assert.deepEqual([forged.status, /no valid signature/.test(forged.stderr)], [2, true]);
  },
);

sqliteTest("verify exits 1 and names the row that was changed, deleted or moved", needsSqlite, async (t) => {
  const { gateway, room, denied } = await history(t);
  await gateway.stop();
  const edits = gateway.rows("op_count IS NOT NULL");
  const [{ id, seq }, next, last] = [edits[1], edits[2], edits.at(-1)];
  const verdictOf = (row: number) => `(SELECT verdict_id FROM audit_rows WHERE id = ${row})`;
  const swap = (column: string, a: number, b: number) => `UPDATE audit_rows SET ${column} = -1 WHERE id = ${id};
    UPDATE audit_rows SET ${column} = ${a} WHERE id = ${next.id};
    UPDATE audit_rows SET ${column} = ${b} WHERE ${column} = -1`;
  const changes = ["time = time + 1", "time = 'noon'", "repeats = 2", "op_count = 9", "bytes = NULL", "format = 1"];
  changes.push("op_kinds = 'map:set'", "sha256 = zeroblob(32)", "hash = zeroblob(32)", "hash = x'00'", "detail = ''");
  changes.push(`verdict_id = ${verdictOf(denied)}`, "verdict_id = 0", "chain_id = 99", "op_ids = zeroblob(16)");

  for (const [tamper, named] of [
    ...changes.map((change) => [`UPDATE audit_rows SET ${change} WHERE id = ${id}`, `row ${id}[,:]`]),
    [`UPDATE audit_verdicts SET decision = 'allow' WHERE id = ${verdictOf(denied)}`, `row ${denied},`],
    [`UPDATE audit_verdicts SET subject = 'user:x' WHERE id = ${verdictOf(id)}`, `row ${id},`],
    [`DELETE FROM audit_rows WHERE id = ${id}`, `row ${id}: it is missing`],
    ["DELETE FROM audit_rows WHERE id = 1", "row 1: it is missing"],
    [`DELETE FROM audit_rows WHERE id = ${last.id}`, `chain ${room}, seq ${last.seq}: the row is missing`],
    [swap("seq", seq, next.seq), `row ${id},`],
    [swap("id", id, next.id), `row ${id},`],
    ["UPDATE audit_inputs SET json = replace(json, '127.0.0.1', '127.0.0.2')", "row 1,.*inputs were changed"],
    ["DELETE FROM access_history WHERE detail LIKE '%addGrant%'", "history of access is missing"],
    [`INSERT INTO access_history VALUES (${id}, 0, '[]', NULL)`, `row ${id}: the history of access`],
    [
      "INSERT INTO erased_inputs SELECT hash, 'user:x' FROM audit_inputs; DELETE FROM audit_inputs",
      "erased for user:x, and no erasure in the log names them",
    ],
    ["DELETE FROM audit_inputs", "row 1,.*inputs are missing"],
    ["UPDATE policy_versions SET files = replace(files, 'forbid', 'permit')", `row ${id},.*policy version 1`],
    [`UPDATE updates SET data = x'00' WHERE seq = ${seq}`, `seq ${seq}: the stored update`],
    [`DELETE FROM updates WHERE seq = ${last.seq}`, `row ${last.id}: the edit .* no longer stored`],
    ["INSERT INTO updates SELECT chain_id, 999, part, data FROM updates LIMIT 1", "seq 999: .*without its audit row"],
  ]) {
    const copy = scratch();
    cpSync(gateway.dataDir, copy, { recursive: true });
    sql(copy, tamper);
    const { status, stdout } = cli(["audit", "verify", "--data-dir", copy]);
    assert.equal(status, 1, tamper);
    assert.match(stdout, new RegExp(named), tamper);
  }
});

sqliteTest(
  "the documented format gives the stored hashes, and replay catches a forgery that verifies",
  needsSqlite,
  async (t) => {
    const { gateway, denied } = await history(t);
    await gateway.stop();
    const copy = scratch();
    cpSync(gateway.dataDir, copy, { recursive: true });
    assert.equal(rehash(copy), 0);

    const verdict = `(SELECT verdict_id FROM audit_rows WHERE id = ${denied})`;
    sql(copy, `UPDATE audit_verdicts SET decision = 'allow', reason = NULL WHERE id = ${verdict}`);
    assert.equal(rehash(copy), 1);
    assert.equal(audit("verify", copy).ok, true);
    const { status, mismatches, findings } = audit("replay", copy);
    assert.deepEqual([status, mismatches, findings[0].row], [1, 1, denied]);
    assert.match(findings[0].problem, /recorded allow .* replay gives deny \(no-permit\)/);
  },
);

test(
  "a row says who did what, equal inputs are stored once, and nothing holds a credential",
  needsSqlite,
  async (t) => {
    const { gateway, room, user, raw } = await history(t, 'log = "debug"\nlog_format = "json"');
    const agentToken = attenuate(user.token, "--agent", "helper");
    const agent = await Raw.joined(gateway, room, agentToken);
    const update = append(agent.doc(room), "xyz");
    await agent.update(room, update);
    const relayed = await raw.frames.next((frame) => frame.updates);
    const row = gateway.rows("op_count IS NOT NULL").at(-1);
    assert.deepEqual(
      [row.subject, row.delegator, row.operation, row.action, row.resource, row.op_kinds, row.op_count, row.policies],
      [
        "agent:helper",
        user.id,
        "update",
        "write",
        room,
        "text:insert",
        3,
        '["agents-act-for-their-user","grant-write"]',
      ],
    );
    const sha256 = createHash("sha256").update(relayed.updates[0]).digest("hex").toUpperCase();
    assert.deepEqual([row.bytes, row.sha256], [relayed.updates[0].length, sha256]);
    assert.match(gateway.rows("action = 'grant:create'")[0].detail, new RegExp(`addGrant.*${user.id}`));
    assert.doesNotMatch(JSON.stringify(gateway.rows("1")), /127\.0\.0\.1|example\.com|a private reason/);

    const inputs = () => sql(gateway.dataDir, "SELECT count(*) AS n FROM audit_inputs")[0].n;
    const before = inputs();
    await gateway.stop();
    await gateway.start();
    await (await Raw.joined(gateway, room, user.token)).type(room, "again");
    assert.equal(inputs(), before);

    const damaged = `${user.token.slice(0, -60)}!`;
    assert.equal((await gateway.call(damaged, "GET", "/documents")).status, 401);
    gateway.assertAuditHolds();
    await gateway.stop();
    const logs = gateway.logs.all.join("");
    for (const line of logs.trim().split("\n")) assert.ok(JSON.parse(line).level);
    const stored = onPostgres ? contents(gateway.dataDir, []) : readFileSync(join(gateway.dataDir, "tiergate.db"));
    const kept = Buffer.concat([stored, Buffer.from(logs)]);
    assert.ok(!kept.includes(damaged));
    if (!onPostgres) assert.ok(!kept.includes(readFileSync(join(gateway.dataDir, "biscuit-1.key"), "utf8").trim()));
    for (const token of [gateway.operator, user.token, agentToken]) {
      // A Biscuit is usable only with its last 32 bytes, the key to its next block.
      const secret = Buffer.from(token, "base64url").subarray(-32);
      assert.ok(![token.slice(-40), secret, secret.toString("hex")].some((form) => kept.includes(form)));
    }
  },
);

test("a flood of one refusal is folded, and every one of them is counted", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const raw = await Raw.joined(gateway, `${doc}/public`, (await gateway.holder("read", doc)).token);
  const answers = await Promise.all(Array.from({ length: 500 }, () => raw.type(`${doc}/public`, "x")));
  const rows = gateway.rows("operation = 'update'");
  assert.ok(rows.length < 500);
  for (const row of rows)
    assert.equal(row.repeats, answers.filter(({ decisionId }) => decisionId === `${row.id}`).length);
  assert.equal(
    rows.reduce((sum, row) => sum + row.repeats, 0),
    500,
  );
});

test("audit on a folder that is no data folder is an error, never a pass", () => {
  for (const command of ["verify", "replay"]) {
    const { status, stderr } = cli(["audit", command, "--data-dir", scratch()]);
    assert.equal(status, 2);
    assert.match(stderr, /there is no .*tiergate\.db/);
  }
});
