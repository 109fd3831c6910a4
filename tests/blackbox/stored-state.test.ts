import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { forbid, onAction, withRules } from "./support/facts.ts";
import {
  attenuate,
  audit,
  cli,
  Gateway,
  needsSqlite,
  onPostgres,
  scratch,
  sql,
  sqliteTest,
  tierPath,
} from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { addRow, blob, changeRow, deleteRow, documentedAsUnchecked, schema, whileForged } from "./support/tables.ts";
import { rowHash } from "./support/verifier.ts";

const problems = (dataDir: string, ...flags: string[]) =>
  audit("verify", dataDir, ...flags)
    .findings.map((finding) => finding.problem)
    .join("\n");

const count = (gateway: Gateway, from: string) => sql(gateway.dataDir, `SELECT count(*) AS n FROM ${from}`)[0].n;

const ARCHIVING = '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n';

async function erase(gateway: Gateway, room: string) {
  const user = await gateway.holder("write", room.split("/")[0]);
  await (await Raw.joined(gateway, room, user.token)).type(room, "Erased. ");
  const { id, waitingFor } = await gateway.ok("POST", `/users/${user.id}/erasure`);
  for (const resource of waitingFor) await gateway.ok("POST", `/erasures/${id}/confirm`, { resource });
  await eventually(async () => (await gateway.ok("GET", `/erasures/${id}`)).state === "done");
}

/** A stopped gateway with rows in every table. It has been through compaction, rollback, erasure, pruning and archiving. */
async function livedIn(t: any) {
  const gateway = await Gateway.for(t, { config: `compact_after_bytes = 1\n${ARCHIVING}retention = "1s"` });
  await withRules(gateway, "", "entity User, Service { level?: Long };");
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace });
  const [room, ann] = [`${doc}/public`, await gateway.holder("write", doc, { reason: "needs it" })];
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/editors/members/${ann.id}`, { reason: "new" });
  await gateway.ok("PATCH", "/services/service:ci", { attributes: { level: 1 } });
  await gateway.ok("POST", "/auth/api-tokens", { name: "script" }, ann.token);
  await gateway.ok("POST", "/invitations", { email: "invited@example.com", resource: doc, action: "read" });
  await gateway.ok("POST", "/access-requests", { document: doc, action: "admin" }, ann.token);
  await gateway.send(gateway.operator, "POST", "/scim/v2/Groups", {
    displayName: "Staff",
    schemas: ["urn:ietf:params:scim:schemas:core:2.0:Group"],
  });
  await gateway.ok("POST", "/revocations", { tokenId: (await gateway.user()).tokenId });
  const deleted = await gateway.doc();
  await gateway.ok("POST", `/documents/${deleted}/tools/text.insert`, { text: "Deleted." });
  await gateway.ok("DELETE", `/documents/${deleted}`);

  const raw = await Raw.joined(gateway, room, ann.token);
  await raw.edit(room, (content) => content.getTree("blocks").createNode());
  await raw.type(room, "Rolled back. ");
  const { items } = await gateway.ok("GET", `/audit?document=${doc}&action=write&order=desc&limit=1`);
  await gateway.ok("POST", `${tierPath(room)}/rollback`, { before: items[0].decisionId });
  await gateway.ok("POST", `${tierPath(room)}/comments`, { body: "A comment." }, ann.token);
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Named. " });
  await gateway.ok("PUT", `${tierPath(room)}/versions/latest/name`, { name: "Draft" });
  await eventually(() => count(gateway, "chain_starts") > 2);

  await gateway.restart(ARCHIVING);
  await erase(gateway, room);
  await (await Raw.joined(gateway, room, ann.token)).type(room, "Archived. ");
  await eventually(() => gateway.rows("op_count IS NOT NULL").length === 0);
  await gateway.restart("");
  const block = raw.doc(room).getTree("blocks").roots()[0].id;
  await gateway.ok("POST", `/documents/${doc}/tools/block.delete`, { block }, attenuate(ann.token, "--agent", "a"));
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "A" }, attenuate(ann.token, "--agent", "a"));
  const { files } = await gateway.ok("GET", "/policies/active");
  const stricter = { ...files, "rules.cedar": forbid("no-reading", onAction("read"), "true") };
  await gateway.ok("PUT", `/policies/${(await gateway.ok("POST", "/policies", { files: stricter })).version}/shadow`);
  await (await Raw.joined(gateway, room, ann.token)).type(room, "Live.");
  const [first] = (await gateway.ok("GET", "/audit?limit=1")).items;
  assert.equal(
    (await gateway.ok("GET", `/workspaces/${workspace}/review`)).since,
    first.time,
    "how far back use counts",
  );
  const kept = await gateway.checkpoint();
  await gateway.stop();
  return { gateway, kept };
}

test("verify fails for a row changed, added or deleted in any table that has authority", needsSqlite, async (t) => {
  const { gateway, kept } = await livedIn(t);
  const { dataDir } = gateway;
  const clean = audit("verify", dataDir, ...kept);
  assert.deepEqual([clean.findings, clean.stateCovered.fromRow, clean.pruned > 0], [[], 1, true]);

  const [tables, unchecked] = [schema(dataDir), documentedAsUnchecked()];
  const existing = [...tables].flatMap(([table, columns]) => [table, ...columns.map(({ name }) => `${table}.${name}`)]);
  assert.deepEqual(
    [...unchecked.keys()].filter((name) => !existing.includes(name)),
    [],
  );
  const checked = [...tables].filter(([table]) => unchecked.get(table) !== "anything");
  const checkedColumns = (table: string) => tables.get(table).filter(({ name }) => !unchecked.has(`${table}.${name}`));
  const verify = () => cli(["audit", "verify", "--data-dir", dataDir, ...kept]);
  const missed = [];
  const mustFail = async (table: string, forgery: string) => {
    const { status, stderr } = await whileForged(dataDir, [table], forgery, verify);
    if (status !== 1) missed.push(`${forgery}: exit ${status} ${stderr}`);
  };
  // These name the table in their findings, so one run can try a column of each.
  const byName = checked.filter(
    ([table]) => !/^(audit_|state_|tree_|chains|archive|updates|snapshots|peers)/.test(table),
  );
  for (const [table, columns] of checked) {
    assert.ok(count(gateway, table) > 0, `${table} has no row to forge`);
    await mustFail(table, deleteRow(table, columns));
    if (unchecked.get(table) !== "additions") await mustFail(table, addRow(table, columns));
    const isTriedBelow = table.startsWith("audit_") || byName.some(([other]) => other === table);
    for (const column of checkedColumns(table).slice(isTriedBelow ? -1 : 0)) {
      await mustFail(table, changeRow(table, columns, column));
    }
  }
  await mustFail("archive_runs", "UPDATE archive_runs SET files = 'no JSON'");
  if (!onPostgres) {
    await mustFail("access_history", "UPDATE access_history SET time = 'noon'");
    await mustFail("users", "UPDATE users SET is_operator = 2 WHERE is_operator");
  }
  for (let at = 0; byName.some(([table]) => checkedColumns(table)[at]); at++) {
    const due = byName.filter(([table]) => checkedColumns(table)[at]);
    const forgeries = due.map(([table, columns]) => changeRow(table, columns, checkedColumns(table)[at]));
    const names = due.map(([table]) => table);
    const { stdout, stderr } = await whileForged(dataDir, names, forgeries.join(";"), verify);
    const unnamed = forgeries.filter((_, which) => !new RegExp(`^${names[which]}/`, "m").test(stdout));
    missed.push(...unnamed.map((forgery) => `${forgery}: ${stderr}`));
  }
  assert.deepEqual(missed, []);
});

/** A snapshot with the same op IDs as `original`, and another text. */
function forgedSnapshot(original: LoroDoc, text: string) {
  const forged = new LoroDoc();
  forged.setPeerId(original.peerIdStr);
  forged.getText("text").insert(0, text);
  return forged.export({ mode: "snapshot" });
}

async function contract(t: any) {
  const gateway = await Gateway.for(t, { audited: false });
  const doc = await gateway.doc();
  const [room, ann, eve] = [`${doc}/public`, await gateway.holder("write", doc), await gateway.user()];
  const raw = await Raw.joined(gateway, room, ann.token);
  await raw.type(room, "Pay 100");
  await gateway.stop();
  gateway.assertAuditHolds();
  const snapshot = forgedSnapshot(raw.doc(room), "Pay 999");
  const pay999 = `INSERT INTO snapshots SELECT chain_id, part, seq, ${blob(snapshot)} FROM updates;
    DELETE FROM updates`;
  const grantToEve = `INSERT INTO grants SELECT 'grant:01M0000000000000000000F0RG', '${eve.id}', resource, tier, action,
    expires_at, reason, granted_by, created_at FROM grants`;
  return { gateway, dataDir: gateway.dataDir, doc, room, ann, eve, snapshot, pay999, grantToEve };
}

test("forged text shows, and still shows after a compaction, and past its retention", needsSqlite, async (t) => {
  const { gateway, dataDir, room, ann, pay999 } = await contract(t);
  sql(dataDir, pay999);
  assert.match(problems(dataDir), new RegExp(`the snapshot of ${room} was added.*\nthe edit .* no longer stored`));

  writeFileSync(gateway.config, "compact_after_bytes = 1");
  await gateway.start();
  await (await Raw.joined(gateway, room, ann.token)).type(room, ", now".repeat(200));
  await eventually(() => gateway.rows("operation = 'compact'").length > 0);
  assert.match(await gateway.text(room), /^Pay 999/);
  const finding = `the gateway had loaded content of ${room} that does not follow from the log`;
  assert.equal(problems(dataDir), finding);

  await gateway.restart(`${ARCHIVING}retention = "1s"`);
  await gateway.logs.next((line) => line.includes("does not verify, so nothing is pruned"));
  assert.equal(problems(dataDir), finding);
});

test("a forgery that was undone after the gateway had read it still shows", needsSqlite, async (t) => {
  const { gateway, dataDir, room, ann, eve, pay999, grantToEve } = await contract(t);
  await whileForged(dataDir, ["snapshots", "updates", "grants"], `${pay999}; ${grantToEve}`, async () => {
    await gateway.start();
    assert.equal((await Raw.joined(gateway, room, ann.token)).text(room), "Pay 999");
  });
  assert.equal(await gateway.text(room, eve.token), "Pay 999");
  assert.match(problems(dataDir), /^the gateway had loaded users, rights .*\nthe gateway had loaded content .*$/);
});

test("a forged row shows, and still shows once the gateway has written over it", needsSqlite, async (t) => {
  const { gateway, dataDir, doc, eve, grantToEve } = await contract(t);
  await gateway.start();
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const labels = `UPDATE access_history SET attributes = replace(attributes, 'test/note', 'open')`;
  for (const [table, forgery, named] of [
    ["grants", grantToEve, /^grants\/grant:\w+F0RG was added/],
    ["access_history", labels, /^access_history\/\d+ was changed/],
    [
      "peers",
      `UPDATE peers SET author = '${eve.id}'`,
      new RegExp(`^the owner of peer ID \\d+ in ${doc}/public was changed`),
    ],
  ] as const) {
    assert.match(await whileForged(dataDir, [table], forgery, () => problems(dataDir)), named);
  }
  // A new membership updates one column of the user's row, and leaves the forged one.
  sql(dataDir, `UPDATE users SET is_operator = TRUE WHERE id = '${eve.id}'`);
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/guests/members/${eve.id}`);
  assert.equal(problems(dataDir), `it wrote over users/${eve.id}, which had been changed outside the gateway`);
});

test("a forger cannot add a row that vouches for forged text", needsSqlite, async (t) => {
  const { gateway, dataDir, room, ann, pay999, snapshot } = await contract(t);
  const rows = readFileSync(gateway.export(), "utf8").trim().split("\n");
  const edit = rows.flatMap((line) => JSON.parse(line).row ?? []).at(-1);
  const hash = createHash("sha256").update(snapshot).digest("hex");
  const detail = JSON.stringify([{ state: { snapshots: [{ room: "", seq: edit.seq, hash }] } }]);
  const added = { ...edit, id: edit.id + 1, seq: edit.seq + 1, edit: undefined, detail };
  const head = blob(rowHash(Buffer.from(edit.hash, "hex"), added));
  sql(
    dataDir,
    `${pay999}; UPDATE chains SET seq = ${added.seq}, hash = ${head} WHERE name = '${room}';
    INSERT INTO audit_rows (id, format, chain_id, seq, time, repeats, verdict_id, detail, hash)
    SELECT id + 1, format, chain_id, seq + 1, time, repeats, verdict_id, '${detail}', ${head}
    FROM audit_rows WHERE id = ${edit.id}`,
  );
  await gateway.start();
  assert.equal(await gateway.text(room), "Pay 999");
  const kept = await gateway.checkpoint();
  assert.equal(problems(dataDir, ...kept), "it changes what is stored, and the gateway has not signed it");
  assert.equal(await gateway.outcome(ann.token, "GET", `${tierPath(room)}/proof`), "409 conflict");
});

test("a new checkpoint key starts with a new seal, and the report says so", needsSqlite, async (t) => {
  const { gateway, dataDir, room, ann } = await contract(t);
  const { records } = audit("verify", dataDir);
  if (onPostgres) sql(dataDir, "DELETE FROM secrets WHERE name = 'checkpoint.key'");
  else rmSync(join(dataDir, "checkpoint.key"));
  await gateway.start();
  const { findings, stateCovered } = audit("verify", dataDir, ...(await gateway.checkpoint()));
  assert.deepEqual([findings, stateCovered.fromRow], [[], records + 1]);
  assert.equal((await gateway.ok("GET", `${tierPath(room)}/proof`, undefined, ann.token)).statement.ranges.length, 1);
  const forgery = "UPDATE state_baseline SET value = value || ' ' WHERE name = 'coverage'";
  const answer = () => gateway.outcome(ann.token, "GET", `${tierPath(room)}/proof`);
  assert.equal(await whileForged(dataDir, ["state_baseline"], forgery, answer), "409 conflict");
});

test("a forger cannot have the tables sealed again", needsSqlite, async (t) => {
  const { gateway, dataDir, grantToEve } = await contract(t);
  sql(dataDir, `${grantToEve}; DELETE FROM state_baseline`);
  assert.match(problems(dataDir), /state_baseline is missing/);
  await gateway.start();
  assert.match(problems(dataDir), /seals the tables a second time/);
});

test("the log holds no hash that confirms a guess at a deleted user", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const { id } = await gateway.user();
  const salts = () => sql(gateway.dataDir, `SELECT hex(salt) AS salt FROM state_salts WHERE name = 'users/${id}'`);
  const [first] = salts();
  await gateway.ok("PUT", `/users/${id}/auditor`, { auditor: true });
  assert.ok(first.salt.length === 32 && salts()[0].salt !== first.salt);
  await gateway.ok("DELETE", `/users/${id}`);
  assert.deepEqual(salts(), []);
});

sqliteTest(
  "data of 0.1.0 is sealed as found, and the report says from where on it is covered",
  needsSqlite,
  async (t) => {
    const released = (dataDir: string) => cpSync("tests/released/0.1.0/data", dataDir, { recursive: true });
    const unsealed = scratch();
    released(unsealed);
    const before = audit("verify", unsealed);
    assert.deepEqual([before.ok, before.stateCovered], [true, null]);
    assert.match(cli(["audit", "verify", "--data-dir", unsealed]).stdout, /State +content and rights were not checked/);

    const gateway = await Gateway.for(t, { prepare: released });
    await gateway.restart();
    const { ok, stateCovered } = audit("verify", gateway.dataDir);
    assert.deepEqual([ok, stateCovered.fromRow], [true, before.records + 1]);
    assert.deepEqual(
      gateway.rows("operation = 'seal'").map((row) => row.id),
      [stateCovered.fromRow],
    );
    assert.match(
      cli(["audit", "verify", "--data-dir", gateway.dataDir]).stdout,
      new RegExp(
        `covered from row ${stateCovered.fromRow}; what was stored by ${stateCovered.since} was sealed as found`,
      ),
    );
    const promote = "UPDATE users SET is_auditor = NOT is_auditor";
    assert.match(await whileForged(gateway.dataDir, ["users"], promote, () => problems(gateway.dataDir)), /^users\//);

    // The rows of 0.1.0 have the hashes of edits, so the seal does not make a forged one good.
    const forged = await Gateway.for(t, {
      audited: false,
      prepare(dataDir) {
        released(dataDir);
        sql(dataDir, "UPDATE updates SET data = x'00' WHERE rowid = (SELECT max(rowid) FROM updates)");
        assert.equal(problems(dataDir), "the stored update is not the one recorded");
      },
    });
    assert.equal(problems(forged.dataDir), "the stored update is not the one recorded");
  },
);
