// A refusal for lack of a right is a `deny` row that replays. Any other failure is an `allow` with a reason.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { withAgents } from "./support/agents.ts";
import { effectCalls, SCHEMA } from "./support/effect-calls.ts";
import { eventually } from "./support/events.ts";
import { decisionOf, explain, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, audit, Gateway, scratch, tierPath } from "./support/gateway.ts";
import { visit } from "./support/presence.ts";
import { withLogin } from "./support/provider.ts";
import { append, Raw } from "./support/raw.ts";

const ULID = "01ARZ3NDEKTSV4RRFFQ69G5FAV";

const rowsById = async (gateway: Gateway) =>
  new Map<number, any>((await gateway.all("/audit?limit=500")).map((row) => [Number(row.decisionId), row]));

const hashOf = ({ salt, json }: any) => createHash("sha256").update(salt, "hex").update(json).digest("hex");

/** The row denies for `reason`, and an explanation decides it the same way again. */
async function assertDenied(gateway: Gateway, id: string, reason: string) {
  const explained = await explain(gateway, id);
  assert.deepEqual([explained.decision, explained.reason, explained.replay.mismatch], ["deny", reason, null]);
}

/** For each route behind the gate, a request about things that exist. */
async function everyRoute(gateway: Gateway, refreshToken: string) {
  const { calls, room } = await effectCalls(gateway, refreshToken);
  const doc = room.split("/")[0];
  const { files } = await gateway.ok("GET", "/policies/1");
  const idIn = (name: string) => calls[name][0].split("/")[2];
  const ids = {
    documents: doc,
    tiers: "internal",
    workspaces: (await gateway.ok("GET", `/documents/${doc}`)).workspace,
    users: (await gateway.user()).id,
    grants: await gateway.grant("role:others", "read", doc),
    decisions: (await gateway.all("/audit?action=write"))[0].decisionId,
    impacts: (await gateway.ok("POST", "/impacts", { files })).id,
    "api-tokens": (await gateway.ok("POST", "/auth/api-tokens", { name: "n" })).id,
    intents: idIn("POST /intents/{id}/confirm"),
    erasures: idIn("POST /erasures/{id}/confirm"),
  };
  const { paths } = (await gateway.call(null, "GET", "/openapi.json")).body;
  const routes = [];
  for (const [fullPath, methods] of Object.entries<any>(paths).filter(([path]) => path.startsWith("/api/v1/"))) {
    for (const [verb, operation] of Object.entries<any>(methods).filter(([, operation]) => !operation.security)) {
      const method = verb.toUpperCase();
      const template = fullPath.replace("/api/v1", "");
      const filled = template.replace(/([\w-]*)\/\{\w+\}/g, (_, kind) => `${kind}/${ids[kind] ?? 1}`);
      const [path, body] = calls[`${method} ${template}`] ?? [filled];
      routes.push({ method, template, path, body, operation });
    }
  }
  return { doc, routes: routes.filter(({ template }) => template !== "/auth/refresh") };
}

test("by every route, a caller who lacks a right leaves a deny row", async (t) => {
  const { gateway, mock, login } = await withLogin(t);
  await gateway.restart(`${mock.settings()}${SCHEMA}`);
  const { doc, routes } = await everyRoute(gateway, (await login()).refreshToken);
  const stranger = await gateway.user();
  const writer = await gateway.holder("write", doc);
  const auditor = await gateway.user();
  await gateway.ok("PUT", `/users/${auditor.id}/auditor`, { auditor: true });
  const minting = routes.filter(({ operation }) => operation["x-effects"]?.includes("makes-credential"));
  const mintingActions = minting.flatMap(({ operation }) => ["--action", operation["x-action"]]);
  const callers = {
    stranger: stranger.token,
    auditor: auditor.token,
    "API token": (await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, stranger.token)).token,
    agent: attenuate(writer.token, "--agent", "b"),
    "narrowed operator": attenuate(gateway.operator, ...mintingActions),
  };

  const refusals = [];
  for (const { method, template, path, body } of routes) {
    const exists = method === "GET" && (await gateway.call(gateway.operator, method, path)).status === 200;
    for (const [who, token] of Object.entries(callers)) {
      const answer = await gateway.call(token, method, path, body);
      const isRefusal = answer.status === 401 || answer.status === 403 || (answer.status === 404 && exists);
      if (isRefusal) refusals.push({ answer, what: `${who}: ${method} ${template}: ${answer.text}` });
    }
  }
  const rows = await rowsById(gateway);
  const keepTheirOwnRow = ["decision:explain", "catalogue:list", "erasure:list"];
  assert.ok(refusals.length > 300, `only ${refusals.length} refusals`);
  for (const { answer, what } of refusals) {
    const id = Number(decisionOf(answer));
    const named = rows.get(id);
    const isBefore = named.decision === "allow" && answer.status === 404 && keepTheirOwnRow.includes(named.action);
    const row = isBefore ? rows.get(id - 1) : named;
    assert.deepEqual([row.decision, row.operation, row.tokenId], ["deny", named.operation, named.tokenId], what);
  }
});

test("a refused mint is one deny row, which replay derives from the token's caveats", async (t) => {
  const { gateway, login } = await withLogin(t);
  const [doc, user] = [await gateway.doc(), await gateway.user()];
  const actions = ["token:issue", "token:issue-for-other", "api-token:create", "link:create", "read"];
  const narrowed = attenuate(gateway.operator, ...actions.flatMap((action) => ["--action", action]));
  const apiToken = (await gateway.ok("POST", "/auth/api-tokens", { name: "n" })).token;
  const ids = [];
  for (const [token, path, body] of [
    [narrowed, "/tokens", { subject: user.id }],
    [narrowed, "/auth/api-tokens", { name: "n" }],
    [narrowed, "/auth/console-links"],
    [narrowed, `/documents/${doc}/links`, { mode: "read" }],
    [apiToken, "/auth/api-tokens", { name: "n" }],
    [apiToken, "/auth/console-links"],
  ] as const) {
    const answer = await gateway.call(token, "POST", path, body);
    assert.deepEqual([answer.status, answer.body.reason], [403, "caveat-failed"], path);
    await assertDenied(gateway, decisionOf(answer), "caveat-failed");
    ids.push(decisionOf(answer));
  }
  const { refreshToken } = await login();
  await gateway.call(null, "POST", "/auth/refresh", { refreshToken });
  const reused = await gateway.call(null, "POST", "/auth/refresh", { refreshToken });
  await assertDenied(gateway, decisionOf(reused), "refresh-reused");
  assert.deepEqual(await gateway.all("/audit?outcome=failed"), []);
  assert.equal(await gateway.outcome(gateway.operator, "GET", `/decisions/${ids[0]}/test-case`), "409 conflict");

  // The policies that allowed these calls decide nothing about them, so losing those policies loses only the one mint.
  const { files } = await gateway.ok("GET", "/policies/1");
  const rule = forbid("no-minting", onAction("api-token:create", "link:create"), "true");
  const { id } = await gateway.ok("POST", "/impacts", { files: { ...files, "rule.cedar": rule } });
  const assessment = () => gateway.ok("GET", `/impacts/${id}`);
  await eventually(async () => (await assessment()).report);
  const { report } = await assessment();
  assert.deepEqual([report.losses, report.gains, report.undetermined], [1, 0, 0]);

  // Give one refusal the inputs of the same call by a token without caveats.
  const lines = readFileSync(gateway.export(), "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  const inputsOf = (decisionId: string) => {
    const { inputsHash } = lines.find(({ row }) => String(row?.id) === decisionId).row;
    return lines.find(({ inputs }) => inputs && hashOf(inputs) === inputsHash).inputs;
  };
  const refusal = inputsOf(ids[1]);
  refusal.json = JSON.stringify({ ...JSON.parse(refusal.json), caller: JSON.parse(inputsOf(ids[4]).json).caller });
  lines.find(({ row }) => String(row?.id) === ids[1]).row.inputsHash = hashOf(refusal);
  const forged = join(scratch(), "forged.bundle");
  writeFileSync(forged, lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
  const problems = audit("replay", forged).findings.map(({ problem }) => problem);
  assert.match(problems.join("\n"), /recorded deny \(caveat-failed\) by \[\], but replay gives allow/);
});

test("posing as another writer and going beyond a tool are denied, and bad input is not", async (t) => {
  const tool = '[tools."meta.set"]\nop_kinds = ["map:set"]\n';
  const { gateway, doc, user, room, editor, agent, use, block } = await withAgents(t, tool);
  const joined = () => Raw.joined(gateway, room, user.token);
  const stolen = append(editor.doc(room), "x");
  await assertDenied(gateway, (await (await joined()).update(room, stolen)).decisionId, "foreign-peer");
  const forged = await (await joined()).edit(room, (content) => {
    content.getText("text").insert(0, "x");
    content.commit({ message: "tiergate:{}" });
  });
  await assertDenied(gateway, forged.decisionId, "forged-origin");
  const posed = await (await visit(gateway, room, user.token)).set({ [`user:${ULID}/cursor`]: 1 });
  await assertDenied(gateway, posed.decisionId, "foreign-key");

  const byTool = (update: Uint8Array) =>
    use(agent("tool:meta.set"), "meta.set", { update: Buffer.from(update).toString("base64") });
  await assertDenied(gateway, decisionOf(await byTool(stolen)), "foreign-peer");
  await assertDenied(gateway, decisionOf(await byTool(append((await joined()).doc(room), "x"))), "beyond-tools");
  const { intent } = (await use(agent("tool:block.delete"), "block.delete", { block })).body;
  const anothers = await gateway.call(attenuate(user.token, "--agent", "other"), "GET", `/intents/${intent.id}`);
  await assertDenied(gateway, decisionOf(anothers), "not-found");
  assert.deepEqual(await gateway.all("/audit?outcome=failed"), []);

  await (await joined()).update(room, Uint8Array.of(1, 2, 3));
  await gateway.call(gateway.operator, "POST", "/documents", { id: doc, type: "t" });
  await gateway.call(user.token, "POST", `${tierPath(room)}/comments`, {});
  await gateway.call(gateway.operator, "DELETE", "/keys/99");
  assert.deepEqual(
    (await gateway.all("/audit?outcome=failed")).map((row) => row.reason),
    ["invalid-update", "conflict", "invalid-request", "not-found"],
  );
});

test("a hidden thing and an absent one leave the same denial in the caller's own history", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const stranger = await gateway.user();
  const own = (await gateway.ok("POST", "/documents", { type: "t" }, stranger.token)).id;
  const decision = (await gateway.all("/audit?action=document:create"))[0].decisionId;
  const erasure = (await gateway.ok("POST", `/users/${(await gateway.user()).id}/erasure`)).id;
  const apiToken = (await gateway.ok("POST", "/auth/api-tokens", { name: "n" })).id;
  await withRules(gateway, forbid("closed", onAction("read"), `resource == Tier::"${own}/internal"`));
  const other = (id: string) => id.replace(/\w{26}$/, ULID);
  const history = () => gateway.all("/audit/mine?limit=500", stranger.token);

  /** All that the caller can learn of one call: the answer, its rows, and their explanations. */
  async function traces(id: string, request: (id: string) => [string, string, unknown?]) {
    const seen = (await history()).length;
    const answer = await gateway.call(stranger.token, ...request(id));
    const rows = (await history()).slice(seen).filter((row) => row.action !== "audit:read-own");
    assert.ok(
      rows.some((row) => row.decision === "deny"),
      answer.text,
    );
    const explained = [];
    for (const { decisionId } of rows) {
      const { decision, reason, message, resource } = (
        await gateway.call(stranger.token, "GET", `/decisions/${decisionId}/explanation`)
      ).body;
      explained.push({ decision, reason, message, resource });
    }
    const shown = rows.map(({ decisionId: _, time: __, ...row }) => row);
    return { status: answer.status, message: answer.body.message.replace(id, "ID"), shown, explained };
  }
  const cases: [string, string, Parameters<typeof traces>[1]][] = [
    [doc, other(doc), (id) => ["GET", `/documents/${id}/tools`]],
    [doc, other(doc), (id) => ["POST", "/grants", { subject: id, resource: own, action: "read" }]],
    ["internal", "missing", (tier) => ["GET", `/documents/${own}/tiers/${tier}/readers`]],
    ["internal", "missing", (tier) => ["POST", `/documents/${own}/links`, { mode: "read", tiers: [tier] }]],
    ["internal", "missing", (after) => ["POST", `/documents/${own}/tiers`, { tier: "legal", after }]],
    [decision, "999999", (id) => ["GET", `/decisions/${id}/explanation`]],
    [erasure, other(erasure), (id) => ["GET", `/erasures/${id}`]],
    [erasure, other(erasure), (id) => ["GET", `/erasures/${id}/preview?resource=${own}`]],
    [apiToken, other(apiToken), (id) => ["DELETE", `/auth/api-tokens/${id}`]],
  ];
  for (const [hidden, absent, request] of cases) {
    assert.notEqual(hidden, absent);
    assert.deepEqual(await traces(hidden, request), await traces(absent, request));
  }
});
