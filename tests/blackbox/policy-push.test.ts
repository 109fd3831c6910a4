// What `tiergate policy push` says of invariants, and the reason for an activation.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bundle, Gateway, needs, scratch } from "./support/gateway.ts";

const FALSE_CLAIM = '@id("nobody-reads") forbid (principal, action == Action::"read", resource);\n';

test("push warns of a refuted invariant, and still pushes", needs("cvc5"), async (t) => {
  const gateway = await Gateway.for(t);
  const clean = gateway.policy(["push", bundle()]);
  assert.deepEqual([clean.status, clean.stderr], [0, ""]);
  assert.match(clean.stdout, /proved (\d+) of \1 invariants/);

  const refuted = gateway.policy(["push", bundle({ "mine.invariants": FALSE_CLAIM })]);
  assert.match(refuted.stderr, /^warning: the invariant "nobody-reads" is REFUTED\n {4}\S/);
  assert.deepEqual([refuted.status, /version 3 is active/.test(refuted.stdout)], [0, true]);
});

test("without a solver that answers in time, push says in one line that nothing was checked", async (t) => {
  const gateway = await Gateway.for(t);
  const silent = join(scratch(), "silent");
  writeFileSync(silent, "#!/bin/sh\nexec sleep 100\n", { mode: 0o755 });
  for (const flags of [
    ["--solver", join(scratch(), "missing")],
    ["--solver", silent, "--proof-timeout", "1s"],
  ]) {
    const { status, stdout, stderr } = gateway.policy(["push", bundle(), ...flags]);
    assert.match(stderr, /^warning: the invariants were not checked: .*\n$/);
    assert.deepEqual([status, /is active/.test(stdout), /proved/.test(stdout)], [0, true, false]);
  }
});

test("push, rollback and activate record their --reason", async (t) => {
  const gateway = await Gateway.for(t);
  for (const command of [["push", bundle(), "--solver", "none"], ["rollback"], ["activate", "2"]]) {
    const reason = `To ${command[0]} "now"`;
    const { status, stderr } = gateway.policy([...command, "--reason", reason]);
    assert.equal(status, 0, stderr);
    const rows = await gateway.all("/audit?action=policy:activate");
    const latest = Math.max(...rows.map((row) => Number(row.decisionId)));
    const { facts } = await gateway.ok("GET", `/decisions/${latest}/explanation`);
    assert.ok(facts["context.reason"].includes(`To ${command[0]}`));
  }
});
