import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bundle, cli, Gateway, needsSqlite, onPostgres, scratch, sql } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const FREEZE = `@id("freeze") forbid(principal, action == Action::"write", resource) when { resource.doc.labels.contains("frozen") };\n`;
const active = async (gateway: Gateway) => (await gateway.ok("GET", "/policies/active")).version;

test("push tests, stores and activates; a version has its author, message, hash and diff; rollback returns", async (t) => {
  const gateway = await Gateway.for(t);
  const failing = gateway.policy(["push", bundle({ "cascade.cedar": null })]);
  assert.deepEqual([failing.status, /FAILED cascade\.yaml/.test(failing.stdout)], [1, true]);
  assert.match(gateway.policy(["rollback"]).stderr, /no other version has been active/);
  assert.equal((await gateway.ok("GET", "/policies")).items.length, 1);

  assert.equal(gateway.policy(["push", bundle({ "freeze.cedar": FREEZE }), "-m", "Freeze <them>"]).status, 0);
  const [operator] = (await gateway.ok("GET", "/users")).items;
  const [first, second] = (await gateway.ok("GET", "/policies")).items;
  assert.deepEqual([second.active, second.author, second.message], [true, operator.id, "Freeze <them>"]);
  assert.ok(/^[0-9a-f]{64}$/.test(second.hash) && second.hash !== first.hash);
  const diff = `--- a/freeze.cedar\n+++ b/freeze.cedar\n@@ -0,0 +1 @@\n+${FREEZE}`;
  assert.deepEqual((await gateway.ok("GET", "/policies/2/diff")).files, [
    { path: "freeze.cedar", status: "added", diff },
  ]);
  assert.equal((await gateway.ok("GET", "/policies/1/diff?against=2")).files[0].status, "removed");

  await gateway.stop();
  await gateway.start();
  assert.equal(gateway.policy(["rollback"]).stdout, "version 1 is active\n");
  assert.equal(gateway.policy(["activate", "2"]).stdout, "version 2 is active\n");
  assert.equal(gateway.policy(["rollback"], (await gateway.user()).token).status, 1);
  assert.match(gateway.policy(["rollback"], "wrong").stderr, /401/);
});

test("of two editors who start from one version, the second is refused", async (t) => {
  const gateway = await Gateway.for(t);
  const [one, two] = [join(scratch(), "one"), join(scratch(), "two")];
  for (const [dir, id] of [
    [one, "one"],
    [two, "two"],
  ]) {
    assert.equal(gateway.policy(["pull", dir]).status, 0);
    writeFileSync(join(dir, `${id}.cedar`), FREEZE.replace("freeze", id));
  }
  assert.equal(gateway.policy(["push", two, "--no-activate"]).status, 0);
  for (let again = 0; again < 2; again++) assert.equal(gateway.policy(["push", one]).status, 0);
  for (const args of [
    ["push", two],
    ["activate", "2"],
  ]) {
    const { status, stderr } = gateway.policy(args);
    assert.equal(status, 1);
    assert.match(stderr, /made on version 1, but version 4 is active/);
  }
  assert.equal(
    (await gateway.call(gateway.operator, "POST", "/policies/1/activate", { expectedActive: 3 })).status,
    409,
  );
  assert.equal(gateway.policy(["pull", one]).status, 2);
  assert.equal(await active(gateway), 4);

  // One's own version, activated later, is no conflict.
  assert.equal(gateway.policy(["push", one, "--no-activate"]).status, 0);
  assert.equal(gateway.policy(["activate", "5"]).status, 0);
  assert.match(gateway.policy(["push", one]).stdout, /version 6 is active/);
});

test("a shadow shows gains among what a list leaves out, and the list does not", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const reader = await gateway.holder("read", doc);
  const hide = `@id("hide") forbid(principal == User::"${reader.id}", action, resource in Doc::"${doc}");`;
  assert.equal(gateway.policy(["push", bundle({ "hide.cedar": hide })]).status, 0);
  await gateway.ok("PUT", "/policies/1/shadow");
  assert.deepEqual((await gateway.call(reader.token, "GET", "/documents")).body.accessible, []);
  const { items } = await gateway.ok("GET", "/policies/1/disagreements");
  assert.deepEqual(
    items.map(({ subject, resource }) => [subject, resource]),
    [[reader.id, `${doc}/public`]],
  );
});

test(
  "a version that would lock out its activator is refused, and recover undoes one that got in",
  needsSqlite,
  async (t) => {
    const gateway = await Gateway.for(t);
    const { files } = await gateway.ok("GET", "/policies/1");
    for (const action of ["policy:create", "policy:activate"]) {
      const lock = `@id("lock") forbid(principal, action == Action::"${action}", resource) when { context.ip.isLoopback() };`;
      const { version } = await gateway.ok("POST", "/policies", { files: { ...files, "lock.cedar": lock } });
      const { status, body } = await gateway.call(gateway.operator, "POST", `/policies/${version}/activate`);
      assert.deepEqual([status, body.message], [409, `version ${version} would lock you out: it denies you ${action}`]);
    }

    const recover = (...args: string[]) => cli(["policy", "recover", "--data-dir", gateway.dataDir, ...args]);
    await gateway.stop();
    await gateway.start("--policies", bundle({ "management.cedar": null }));
    if (!onPostgres) assert.match(recover().stderr, /in use by another/);
    await gateway.stop();
    assert.match(recover("--version", "99").stderr, /no policy version 99/);
    assert.match(recover().stdout, /version 5, a copy of version 1, is active/);
    await gateway.start();
    assert.equal(await active(gateway), 5);
    const [row] = gateway.rows("operation = 'recover'");
    assert.deepEqual(
      [row.subject, row.action, /"activate":.*"version":5/.test(row.detail)],
      ["service:tiergate", "policy:activate", true],
    );
  },
);

test("with four eyes, someone other than the author activates", async (t) => {
  const gateway = await Gateway.for(t);
  const reviewer = await gateway.user();
  const approves = `@id("reviewer") permit(principal == User::"${reviewer.id}", action == Action::"policy:activate", resource);`;
  const dir = bundle({ "reviewer.cedar": approves }, "--four-eyes");
  assert.equal(gateway.policy(["push", dir]).status, 0);
  const own = gateway.policy(["push", dir]);
  assert.deepEqual([own.status, /stored version 3/.test(own.stdout), /403.*forbids/.test(own.stderr)], [1, true, true]);
  assert.equal(gateway.policy(["activate", "3"], reviewer.token).status, 0);
  assert.equal(gateway.policy(["rollback"]).stdout, "version 2 is active\n");
});

/** A writer in a role and a reader each try to type on a frozen document. */
async function history(t: any) {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace, labels: ["frozen"] });
  const [room, writer, reader] = [
    `${doc}/public`,
    await gateway.holder("write", doc),
    await gateway.holder("read", doc),
  ];
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/unused/members/${reader.id}`);
  const [writing, reading] = await Promise.all([writer, reader].map(({ token }) => Raw.joined(gateway, room, token)));
  await Promise.all(Array.from({ length: 100 }, () => writing.type(room, "x")));
  const denied = (await reading.type(room, "y")).decisionId;
  // Reads a label and a role that no active policy looks at.
  const swap = `@id("swap") forbid(principal, action == Action::"write", resource)
      when { resource.doc.labels.contains("frozen") } unless { principal in Role::"role:unused" };
    @id("unused") permit(principal in Role::"role:unused", action == Action::"write", resource);`;
  return { gateway, workspace, room, writer, reader, writing, reading, denied, swap };
}

test("impact lists exactly who gains and loses, from the facts of the time", async (t) => {
  const { gateway, workspace, room, writer, reader, denied, swap } = await history(t);
  await gateway.ok("DELETE", `/workspaces/${workspace}/roles/unused/members/${reader.id}`);
  await gateway.ok("POST", "/explanations", { token: writer.token, action: "write", resource: room });
  const dir = bundle({ "swap.cedar": swap });
  const report = JSON.parse(gateway.policy(["impact", dir, "--json"]).stdout);
  assert.deepEqual([report.gains, report.losses, report.undetermined], [1, 100, 0]);
  assert.deepEqual(
    report.groups.map((group) => [group.change, group.subject, group.action, group.resource, group.calls, group.why]),
    [
      ["loss", writer.id, "write", room, 100, "forbidden by swap"],
      ["gain", reader.id, "write", room, 1, "permitted by unused"],
    ],
  );
  assert.deepEqual([report.groups[0].sampleDecisionIds.length, report.groups[1].sampleDecisionIds], [3, [denied]]);
  assert.ok(report.calls > 110 && report.evaluated < 25, `${report.evaluated} evaluations`);
  assert.match(gateway.policy(["impact", dir]).stdout, /1 subject loses write on 1 resource \(100 calls\)/);

  const statuses = (dir: string, ...args: string[]) =>
    ["gain", "loss", "any"].map((on) => gateway.policy(["impact", dir, "--fail-on", on, ...args]).status);
  assert.deepEqual(statuses(dir, "--since", "1h"), [1, 1, 1]);
  assert.deepEqual(statuses(dir, "--since", "2999-01-01"), [0, 0, 0]);
  assert.deepEqual(statuses(bundle({ "freeze.cedar": FREEZE })), [0, 1, 1]);
  assert.equal(await active(gateway), 1);
  await gateway.activate((files) => ({ ...files, "swap.cedar": swap }));
  assert.deepEqual(statuses(dir), [0, 0, 0], "the active version changes nothing, whatever decided in the past");
  assert.equal(gateway.policy(["impact", dir], writer.token).status, 2);
});

test("an assessment counts the rows that it has read", async (t) => {
  const { gateway } = await history(t);
  const { files } = await gateway.ok("GET", "/policies/active");
  let status = await gateway.ok("POST", "/impacts", { files });
  assert.deepEqual([status.rowsRead, status.report], [0, null]);
  while (!status.report && !status.error) status = await gateway.ok("GET", `/impacts/${status.id}`);
  assert.deepEqual([status.error, status.rows > 100, status.rowsRead], [null, true, status.rows]);
  assert.equal((await gateway.call((await gateway.user()).token, "GET", `/impacts/${status.id}`)).status, 403);
});

test("impact says so where the record cannot answer", needsSqlite, async (t) => {
  const { gateway } = await history(t);
  const elsewhere = `@id("elsewhere") forbid(principal, action == Action::"write", resource) when { Doc::"doc:x".type == "a" };`;
  const { status, stdout } = gateway.policy(["impact", bundle({ "a.cedar": elsewhere }), "--fail-on", "gain"]);
  assert.equal(status, 1);
  assert.match(
    stdout,
    /elsewhere reads something that the record does not hold[\s\S]*0 gained, 0 lost, 101 undetermined/,
  );

  const writes = `json LIKE '%"action":"write"%'`;
  sql(
    gateway.dataDir,
    `CREATE TABLE aside AS SELECT * FROM audit_inputs WHERE ${writes}; DELETE FROM audit_inputs WHERE ${writes}`,
  );
  assert.match(gateway.policy(["impact", bundle()]).stdout, /its inputs are missing[\s\S]*101 undetermined/);
  sql(gateway.dataDir, "INSERT INTO audit_inputs SELECT * FROM aside");
});

test("a shadow changes no outcome, outlasts a restart, and its disagreements can be queried", async (t) => {
  const { gateway, room, writer, reader, writing, reading, swap } = await history(t);
  assert.match(
    gateway.policy(["push", bundle({ "swap.cedar": swap }), "--shadow"]).stdout,
    /version 2 runs in the shadow/,
  );
  assert.equal((await writing.type(room, "still")).status, 0);
  const { decisionId, reason } = await reading.type(room, "no");
  assert.equal(reason, "subdoc-readonly");
  await gateway.stop();
  await gateway.start();
  const again = await Raw.joined(gateway, room, writer.token);
  await again.type(room, "!");

  const page = await gateway.ok("GET", "/policies/2/disagreements?limit=2");
  const [lost, gained] = page.items;
  assert.deepEqual([lost.subject, lost.resource, lost.active.decision], [writer.id, room, "allow"]);
  assert.deepEqual(lost.shadow, { decision: "deny", reason: "forbidden", policies: ["swap"] });
  assert.deepEqual(
    [gained.subject, gained.decisionId, gained.active.reason, gained.shadow.decision],
    [reader.id, decisionId, "no-permit", "allow"],
  );
  await gateway.ok("DELETE", "/policies/2/shadow");
  await again.type(room, "?");
  assert.equal((await gateway.ok("GET", `/policies/2/disagreements?cursor=${page.nextCursor}`)).items.length, 1);

  await gateway.ok("PUT", "/policies/2/shadow");
  assert.deepEqual((({ active, shadow }) => [active, shadow])(await gateway.ok("POST", "/policies/2/activate")), [
    true,
    false,
  ]);
  assert.equal((await gateway.ok("GET", "/policies/2")).shadow, false);
});
