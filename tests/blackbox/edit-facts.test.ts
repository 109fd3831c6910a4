// Policies see what an edit does, however it arrives.
import assert from "node:assert/strict";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { assertTheyMakeTests, explain, factsOf, forbid, onAction, withRules } from "./support/facts.ts";
import { bundle, needsSqlite, sql, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const SMALL_EDITS = `@advice("Make smaller edits.")
${forbid("small-edits", onAction("write", "suggest", "comment"), "context.edit.inserted > 40 || context.edit.deleted > 5")}`;
const LONG = "x".repeat(41);

test("a frame is decided on its kinds of op and its characters, and a refused one leaves nothing", async (t) => {
  const { gateway, user, room, agent, editor } = await withAgents(t);
  await withRules(gateway, SMALL_EDITS);
  const before = await gateway.text(room);
  const cut = (length: number) => (doc) => doc.getText("text").delete(8, length);
  for (const token of [user.token, agent("read", "tool:text.rewrite")]) {
    const refused = await (await Raw.joined(gateway, room, token)).edit(room, cut(6));
    assert.deepEqual([refused.reason, refused.advice], ["forbidden", ["Make smaller edits."]]);
    await assertTheyMakeTests(gateway, [refused.decisionId]);
  }
  await editor.settle();
  assert.deepEqual([await gateway.text(room), editor.text(room)], [before, before]);

  const writer = await Raw.joined(gateway, room, user.token);
  const edited = await writer.edit(room, (doc) => {
    cut(5)(doc);
    doc.getText("text").insert(0, "é🚀");
  });
  assert.equal(edited.status, 0);
  const rows = await gateway.all(`/audit?action=write&subject=${user.id}&outcome=allow`);
  assert.equal(rows.length, 1, "one row, and that one has seen the edit");
  const edit = await factsOf(gateway, rows[0].decisionId, "context.edit");
  assert.deepEqual(edit, { kinds: ["text:delete", "text:insert"], inserted: 2, deleted: 5 });

  const fork = `${room}/suggestions/${user.id}`;
  assert.equal((await (await Raw.joined(gateway, fork, user.token)).type(fork, LONG)).reason, "forbidden");
});

test("tools, comments, suggestions and the removal of a tier are decided on their edits too", async (t) => {
  const { gateway, doc, user, room, agent, use } = await withAgents(t);
  const { author } = (await use(agent(), "suggestion.propose", { text: LONG })).body.result;
  const suggestion = `${tierPath(room)}/suggestions/${author}`;
  const { version } = await gateway.ok("GET", suggestion);
  await use(user.token, "text.insert", { text: LONG, tier: "internal" });
  const { intent } = (await use(agent(), "suggestion.accept", { author, version })).body;
  await withRules(gateway, SMALL_EDITS);
  const before = await gateway.text(room);

  for (const refused of [
    await use(agent(), "suggestion.accept", { author, version }),
    await use(agent(), "text.insert", { text: LONG }),
    await use(agent(), "text.rewrite", { quote: "the plan", text: "it" }),
    await use(user.token, "suggestion.propose", { text: LONG }),
    await use(agent(), "comment.add", { body: LONG }),
    await gateway.call(user.token, "POST", `${tierPath(room)}/comments`, { body: LONG }),
    await gateway.call(user.token, "POST", `${suggestion}/accept`, { version }),
    await gateway.call(user.token, "POST", `/intents/${intent.id}/confirm`),
    await gateway.call(gateway.operator, "POST", `/documents/${doc}/tiers/internal/remove`, { into: "public" }),
  ]) {
    assert.deepEqual([refused.status, refused.body.advice], [403, ["Make smaller edits."]], refused.text);
    assert.equal((await explain(gateway, refused.body.decisionId)).policies[0].id, "small-edits");
  }
  assert.equal(await gateway.text(room), before);
  assert.deepEqual(await gateway.all(`${tierPath(room)}/comments`), []);
  assert.equal((await gateway.all(`${tierPath(room)}/suggestions`)).length, 1);
  assert.equal((await use(agent(), "text.insert", { text: "!" })).status, 200);
  await gateway.ok("POST", `${tierPath(room)}/comments`, { body: "Short." }, user.token);
  assert.equal(await gateway.text(room), `${before}!`);
});

test("a bundle that reads no edit records none, so impact cannot tell, and a shadow can", needsSqlite, async (t) => {
  const { gateway, user, room } = await withAgents(t);
  const writer = await Raw.joined(gateway, room, user.token);
  for (const text of ["a", "bb", LONG]) await writer.type(room, text);
  const edits = `audit_rows r JOIN audit_verdicts v ON v.id = r.verdict_id WHERE subject = '${user.id}' AND op_count > 0`;
  const inputs = () => sql(gateway.dataDir, `SELECT DISTINCT hex(inputs_hash) AS hash FROM ${edits}`).length;
  assert.equal(inputs(), 1);

  const candidate = bundle({ "rules.cedar": SMALL_EDITS });
  const report = JSON.parse(gateway.policy(["impact", candidate, "--json"]).stdout);
  const own = report.groups.filter(({ subject }) => subject === user.id);
  assert.deepEqual(
    own.map(({ change, calls }) => [change, calls]),
    [["undetermined", 3]],
  );

  assert.equal(gateway.policy(["push", candidate, "--shadow"]).status, 0);
  for (const text of ["c", LONG]) assert.equal((await writer.type(room, text)).status, 0);
  assert.equal((await gateway.all("/policies/2/disagreements")).length, 1);
  assert.equal(inputs(), 3);
  assert.equal(JSON.parse(gateway.policy(["impact", candidate, "--json"]).stdout).losses, 1);
});
