import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { attenuate, audit, cli, Gateway, needsSqlite, scratch, sql, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { whileForged } from "./support/tables.ts";
import { verifyProof } from "./support/verifier.ts";

async function contract(t: any, config = "") {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const [room, ann] = [`${doc}/public`, await gateway.holder("write", doc)];
  const raw = await Raw.joined(gateway, room, ann.token);
  const key = (await gateway.checkpoint())[3];
  const ask = (query = "", token = ann.token) => gateway.call(token, "GET", `${tierPath(room)}/proof${query}`);
  const proved = async (query = "") => verifyProof((await ask(query)).text, key);
  const textAt = async (id: string) => (await proved(`?decisionId=${id}`)).ranges.map((range) => range.text).join("");
  const lastEdit = async () =>
    (await gateway.ok("GET", `/audit?document=${doc}&action=write&order=desc&limit=1`)).items[0].decisionId as string;
  return { gateway, doc, room, ann, raw, key, ask, proved, textAt, lastEdit };
}

function check(text: string | Buffer, key: string, ...flags: string[]) {
  const file = join(scratch(), "plan.proof");
  writeFileSync(file, text);
  return cli(["audit", "verify", "--proof", file, "--key", key, ...flags]);
}

test("a reader's proof shows the text and its authors offline, and both verifiers refuse any change", async (t) => {
  const { gateway, doc, room, ann, raw, key, ask } = await contract(t);
  const [sam, reader] = [await gateway.holder("suggest", doc), await gateway.holder("read", doc, { tier: "public" })];
  await raw.type(room, "Pay 100 🚀 DELETED");
  await raw.edit(room, (content) => content.getText("text").delete(10, 8));
  await gateway.ok("POST", `/documents/${doc}/tools/suggestion.propose`, { text: " by \u001b[2JFriday" }, sam.token);
  const { version } = await gateway.ok("GET", `${tierPath(room)}/suggestions/${sam.id}`);
  await gateway.ok("POST", `${tierPath(room)}/suggestions/${sam.id}/accept`, { version }, ann.token);
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "!" }, attenuate(ann.token, "--agent", "a"));

  const out = join(scratch(), "made.proof");
  const remote = ["--url", `http://${gateway.address}`, "--token", reader.token];
  assert.equal(cli(["audit", "prove", ...remote, "--doc", doc, "--tier", "public", "--out", out]).status, 0);
  const file = readFileSync(out, "utf8");
  const statement = verifyProof(file, key);
  assert.deepEqual(statement.ranges, await gateway.all(`${tierPath(room)}/blame`));
  assert.deepEqual(
    statement.ranges.map((range) => [range.text, range.author, range.acceptedBy]),
    [
      ["Pay 100 🚀", ann.id, null],
      [" by \u001b[2JFriday", sam.id, ann.id],
      ["!", `agent:a@${ann.id}`, null],
    ],
  );
  assert.ok(!["DELETED", ann.tokenId, reader.id, "127.0.0.1"].some((secret) => file.includes(secret)));
  const { status, stdout } = check(file, key);
  assert.match(stdout, new RegExp(`"Pay 100 🚀" by ${ann.id}\n.*accepted by ${ann.id}\n.*ok: ${room} held this`, "s"));
  assert.ok(status === 0 && !stdout.includes("\u001b"));
  assert.deepEqual(JSON.parse(check(file, key, "--json").stdout).statement, statement);
  assert.equal(check(`\ufeff${file.replaceAll("\n", "\r\n")}`, key).status, 0);

  const kept = join(scratch(), "proof.checkpoint");
  writeFileSync(kept, JSON.parse(file).checkpoint);
  assert.equal(audit("verify", gateway.dataDir, "--checkpoint", kept, "--key", key).checkpointsMatched.length, 1);

  const other = JSON.parse((await ask()).text);
  for (const change of [
    (proof) => Object.assign(proof.statement.ranges[0], { text: "Pay 999 🚀" }),
    (proof) => Object.assign(proof.statement.ranges[0], { author: sam.id }),
    (proof) => Object.assign(proof.statement.ranges[0], { time: "2020-01-01T00:00:00Z" }),
    (proof) => Object.assign(proof.statement.ranges[1], { acceptedBy: null }),
    (proof) => proof.statement.ranges.pop(),
    (proof) => proof.statement.ranges.reverse(),
    (proof) => Object.assign(proof.statement, { decisionId: "1" }),
    (proof) => Object.assign(proof.statement, { tier: `${doc}/internal` }),
    (proof) => Object.assign(proof.row, { time: 0 }),
    (proof) => proof.earlier.pop(),
    (proof) => Object.assign(proof, { checkpoint: other.checkpoint }),
    (proof) => Object.assign(proof, { statement: other.statement, row: other.row, prior: other.prior }),
  ]) {
    const proof = JSON.parse(file);
    change(proof);
    assert.equal(check(JSON.stringify(proof), key).status, 1, String(change));
    assert.throws(() => verifyProof(JSON.stringify(proof), key), String(change));
  }
  const anotherKey = readFileSync("tests/released/0.1.0/data/checkpoint.pub", "utf8").trim();
  assert.match(check(file, anotherKey).stdout, /^FAILED: its checkpoint cannot be trusted/);
  assert.match(check(file.slice(0, 200), key).stderr, /is not a content proof/);

  const auditor = await gateway.user();
  await gateway.ok("PUT", `/users/${auditor.id}/auditor`, { auditor: true });
  assert.equal((await ask("", auditor.token)).status, 404);
  assert.equal(await gateway.outcome(reader.token, "GET", `${tierPath(`${doc}/internal`)}/proof`), "404 not-found");
  for (const query of ["?decisionId=0", "?decisionId=x", "?decisionId=99999", "?decision=1"]) {
    assert.equal((await ask(query)).status, 400, query);
  }
});

test("a proof has the text of an earlier decision, across a compaction, until a rollback takes it", async (t) => {
  const { gateway, doc, room, raw, ask, textAt, lastEdit } = await contract(t, "compact_after_bytes = 1");
  const ids = [];
  await raw.type(room, "Pay 100");
  ids.push(await lastEdit());
  await raw.edit(room, (content) => content.getText("text").splice(4, 3, "250"));
  ids.push(await lastEdit());
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: " now" });
  ids.push((await gateway.ok("GET", "/audit?order=desc&limit=1")).items[0].decisionId);
  await eventually(async () =>
    (await gateway.all(`/audit?document=${doc}`)).some((row) => row.operation === "compact"),
  );
  assert.deepEqual(await Promise.all(["1", ...ids].map(textAt)), ["", "Pay 100", "Pay 250", "Pay 250 now"]);

  const rollback = await gateway.call(gateway.operator, "POST", `${tierPath(room)}/rollback`, { before: ids[1] });
  assert.equal(await textAt(ids[0]), "Pay 100");
  assert.equal(await textAt(rollback.headers.get("tiergate-decision-id")), "Pay 100");
  assert.match((await ask(`?decisionId=${ids[1]}`)).body.message, /a later rollback has taken out/);
});

test("the gateway vouches for no text that was forged in the database", needsSqlite, async (t) => {
  const { gateway, room, raw, ask, proved } = await contract(t);
  await raw.type(room, "Pay 100");
  await raw.type(room, " less 90");
  const last = "(SELECT max(seq) FROM updates)";
  for (const [tables, forgery] of [
    [["updates"], `UPDATE updates SET data = (SELECT data FROM updates ORDER BY seq LIMIT 1)`],
    [["peers"], "UPDATE peers SET author = 'user:forged'"],
    [["audit_verdicts"], "UPDATE audit_verdicts SET subject = 'user:forged' WHERE operation = 'update'"],
    [["updates"], `DELETE FROM updates WHERE seq = ${last}`],
  ] as const) {
    const answer = await whileForged(gateway.dataDir, [...tables], forgery, () => ask());
    assert.deepEqual([answer.status, /does not follow from the log/.test(answer.body.message)], [409, true], forgery);
  }
  assert.equal((await proved()).ranges.length, 2);
});

test("a proof outlasts the pruning of its rows, and names no erased user", needsSqlite, async (t) => {
  const config = '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\nretention = "1s"';
  const { gateway, doc, room, ann, raw, ask, proved, lastEdit } = await contract(t, config);
  await raw.type(room, "Pay 100");
  const first = await lastEdit();
  const erin = await gateway.holder("write", doc);
  await (await Raw.joined(gateway, room, erin.token)).type(room, "!");
  const erasure = await gateway.ok("POST", `/users/${erin.id}/erasure`);
  for (const resource of erasure.waitingFor) await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource });
  await raw.next("reload");
  await eventually(() => sql(gateway.dataDir, `SELECT 1 FROM chain_starts WHERE chain = '${room}' AND seq > 3`).length);

  const [own, erased] = (await proved()).ranges;
  assert.deepEqual([own.text, own.author, own.decisionId], ["Pay 100", ann.id, null]);
  assert.ok(erased.text === "\ufffd" && erased.author !== erin.id);
  assert.match((await ask(`?decisionId=${first}`)).body.message, /has been pruned/);
});
