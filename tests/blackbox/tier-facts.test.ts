// A tier's place in the order, how a grant on it is held, and the local time.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertTheyMakeTests, decisionOf, factsOf, firstRelease, forbid, withRules } from "./support/facts.ts";
import { attenuate, cli, Gateway, scratch, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const read = (gateway: Gateway, token: string, room: string) => gateway.call(token, "GET", `${tierPath(room)}/content`);

test("an agent stays out of every tier from confidential on, and a new tier binds its socket", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc({ tiers: ["public", "legal", "board"] });
  const agent = attenuate(gateway.operator, "--agent", "a");
  const raw = await Raw.joined(gateway, `${doc}/board`, agent);
  await gateway.ok("POST", `/documents/${doc}/tiers`, { tier: "confidential", after: "legal" });
  const { decisionId } = await raw.next("revoked");
  const { rank, atLeast } = await factsOf(gateway, decisionId, "resource");
  assert.deepEqual([rank, atLeast], [3, ["public", "legal", "confidential", "board"]]);
  assert.equal((await read(gateway, agent, `${doc}/legal`)).status, 200);
  await assertTheyMakeTests(gateway, [decisionId]);
});

test("removing a tier makes no other tier less strict, also after a restart", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc({ tiers: ["public", "legal", "confidential", "board"] });
  await gateway.ok("POST", `/documents/${doc}/tiers/confidential/remove`, {});
  await gateway.ok("POST", `/documents/${doc}/tiers`, { tier: "sales", after: "legal" });
  await gateway.ok("POST", `/documents/${doc}/tiers`, { tier: "chair" });
  await gateway.restart();
  const agent = attenuate(gateway.operator, "--agent", "a");
  const { tiers } = await gateway.ok("GET", `/documents/${doc}/tiers`);
  assert.deepEqual(tiers, ["public", "legal", "sales", "board", "chair"]);
  const answers = await Promise.all(tiers.map((tier) => read(gateway, agent, `${doc}/${tier}`)));
  assert.deepEqual(
    answers.map(({ status }) => status),
    [200, 200, 200, 404, 404],
  );
  const { rank, atLeast } = await factsOf(gateway, decisionOf(answers[3]), "resource");
  assert.deepEqual([rank, atLeast], [4, ["public", "legal", "sales", "confidential", "board"]]);
});

test("the owner and the admins of a source reach its heir only as far as the policies take them", async (t) => {
  const gateway = await Gateway.for(t);
  const owner = await gateway.user();
  const source = (await gateway.ok("POST", "/documents", { type: "t" }, owner.token)).id;
  const heir = await gateway.doc({ acl: [{ principal: source, permission: "write", tier: "*" }] });
  const [admin, reader] = [await gateway.holder("admin", source), await gateway.holder("read", source, { tier: "*" })];
  const who = async () => {
    const answers = [owner, admin, reader].map(({ token }) => read(gateway, token, `${heir}/confidential`));
    return (await Promise.all(answers)).map(({ status }) => status === 200);
  };
  assert.deepEqual(await who(), [true, true, true]);
  await assertTheyMakeTests(gateway, [decisionOf(await read(gateway, admin.token, `${heir}/confidential`))]);
  await gateway.ok("PUT", `/documents/${source}/frozen`, { frozen: true });
  const raw = await Raw.joined(gateway, `${heir}/confidential`, admin.token);
  assert.equal((await raw.type(`${heir}/confidential`, "a")).status, 0, "only the source is frozen");

  const without = (id: string, files: Record<string, string>) => ({
    ...files,
    "modes.cedar": files["modes.cedar"].replace(new RegExp(`@id\\("${id}"\\)[^;]*;`), ""),
  });
  await gateway.activate((files) => without("admin-reaches-every-tier", files));
  await raw.next("revoked");
  assert.deepEqual(await who(), [true, false, true]);
  await gateway.activate((files) => without("owner-reaches-every-tier", files));
  assert.deepEqual(await who(), [false, true, true]);
  await gateway.activate(firstRelease);
  assert.deepEqual(await who(), [true, true, true]);
  await gateway.activate(() => without("admin-reaches-every-tier", firstRelease()));
  assert.deepEqual(await who(), [true, false, true]);
});

test("a policy tells a direct grant from one by public and one by another document", async (t) => {
  const gateway = await Gateway.for(t);
  const source = await gateway.doc();
  const heir = await gateway.doc({ acl: [{ principal: source, permission: "read" }] });
  const users = {
    direct: await gateway.holder("read", heir),
    inherited: await gateway.holder("read", source),
    managing: await gateway.holder("admin", source),
    stranger: await gateway.user(),
  };
  await gateway.grant("public", "read", source);
  for (const [way, expected] of [
    ["directGrants", ["direct"]],
    ["inheritedGrants", ["inherited", "managing"]],
    ["publicGrants", ["direct", "inherited", "managing", "stranger"]],
  ] as const) {
    await withRules(
      gateway,
      forbid("way", "principal, action, resource is Tier", `!(principal in resource.${way}.read)`),
    );
    const answers = [];
    for (const [name, { token }] of Object.entries(users))
      answers.push({ name, ...(await read(gateway, token, `${heir}/public`)) });
    assert.deepEqual(
      answers.filter(({ status }) => status === 200).map(({ name }) => name),
      expected,
    );
    await assertTheyMakeTests(gateway, answers.map(decisionOf));
  }
});

test("the weekday and the time of day are in the configured zone, and a socket is told when its time is up", async (t) => {
  // A fixed offset at which it is about noon.
  const hours = 12 - new Date().getUTCHours();
  const zone = `${hours < 0 ? "-" : "+"}${String(Math.abs(hours)).padStart(2, "0")}:00`;
  const gateway = await Gateway.for(t, { config: `time_zone = "${zone}"` });
  const doc = await gateway.doc();
  const [room, user] = [`${doc}/public`, await gateway.holder("write", doc)];
  const local = (ahead = 0) => new Date(Date.now() + hours * 3600_000 + ahead);
  const weekday = local().toLocaleDateString("en", { weekday: "long", timeZone: "UTC" }).toLowerCase();
  const closesAt = (ahead: number) => {
    const isLate = `context.weekday != "${weekday}" || context.timeOfDay >= duration("${local(ahead).getTime() % 86_400_000}ms")`;
    return withRules(gateway, forbid("late", "principal, action, resource is Tier", isLate));
  };
  await closesAt(600_000);
  const raw = await Raw.joined(gateway, room, user.token);
  assert.equal((await raw.type(room, "a")).status, 0);
  const allowed = decisionOf(await read(gateway, user.token, room));
  assert.match(String((await factsOf(gateway, allowed, "context")).timeOfDay), /^1[23]h/);
  await assertTheyMakeTests(gateway, [allowed]);

  await closesAt(4000);
  await raw.next("revoked");
  assert.equal((await read(gateway, user.token, room)).status, 404);

  const { status, stderr } = cli([
    "serve",
    "--data-dir",
    scratch(),
    "--listen",
    "127.0.0.1:0",
    "--time-zone",
    "Berlin",
  ]);
  assert.deepEqual([status, /"Berlin" is not a time zone, such as Europe\/Berlin/.test(stderr)], [2, true]);
});
