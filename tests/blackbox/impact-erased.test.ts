// What `policy impact` says of calls whose inputs an erasure deleted.

import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { bundle, Gateway, needsSqlite, sql } from "./support/gateway.ts";

/** Two users have read a document, and one of them has been erased since, with their two reads and their grant. */
async function afterAnErasure(t: any) {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const erased = await gateway.holder("read", doc);
  const kept = await gateway.holder("read", doc);
  for (const { token } of [erased, erased, kept]) await gateway.text(`${doc}/public`, token);
  const request = await gateway.ok("POST", `/users/${erased.id}/erasure`);
  await gateway.ok("POST", `/erasures/${request.id}/confirm`, { resource: "system" });
  await eventually(async () => (await gateway.ok("GET", `/erasures/${request.id}`)).state === "done");
  const impact = (dir: string, ...flags: string[]) => gateway.policy(["impact", dir, ...flags]);
  return { gateway, kept, impact };
}

test("erased calls are reported apart, and fail no --fail-on", async (t) => {
  const { kept, impact } = await afterAnErasure(t);
  const unchanged = bundle();
  const report = JSON.parse(impact(unchanged, "--json").stdout);
  assert.deepEqual([report.erased, report.undetermined, report.groups], [3, 0, []]);
  for (const change of ["gain", "loss", "any"]) {
    const { status, stdout } = impact(unchanged, "--fail-on", change);
    assert.equal(status, 0, stdout);
    assert.match(stdout, /not assessed: 3 calls whose inputs were erased\n.*: no change\n$/);
  }

  const closed = `@id("closed") forbid(principal == User::"${kept.id}", action, resource);`;
  const narrower = impact(bundle({ "closed.cedar": closed }), "--fail-on", "loss", "--json");
  const { losses, erased } = JSON.parse(narrower.stdout);
  assert.deepEqual([narrower.status, losses, erased], [1, 1, 3]);
});

test("inputs that are lost or changed without an erasure stay undetermined", needsSqlite, async (t) => {
  const { gateway, kept, impact } = await afterAnErasure(t);
  const reads = `json LIKE '%"action":"read"%' AND json LIKE '%${kept.id}%'`;
  sql(gateway.dataDir, `CREATE TABLE aside AS SELECT * FROM audit_inputs WHERE ${reads}`);
  for (const damage of ["UPDATE audit_inputs SET json = json || ' '", "DELETE FROM audit_inputs"]) {
    sql(gateway.dataDir, `${damage} WHERE ${reads}`);
    const { status, stdout } = impact(bundle(), "--fail-on", "gain", "--json");
    const { undetermined, erased } = JSON.parse(stdout);
    assert.deepEqual([status, undetermined, erased], [1, 1, 3], damage);
  }
  sql(gateway.dataDir, "INSERT INTO audit_inputs SELECT * FROM aside");
});
