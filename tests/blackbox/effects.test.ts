// Walks the route table: one forbid of an effect stops every route and frame that declares it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { effectCalls, SCHEMA } from "./support/effect-calls.ts";
import { assertTheyMakeTests, decisionOf, forbid, onAction, withRules } from "./support/facts.ts";
import type { Gateway } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

const GUARDED = 'resource.doc.labels.contains("guarded")';

/** For each effect, the forbids of which any one must stop it. */
const FORBIDS: Record<string, string[]> = {
  "reveals-content": [forbid("rule", onAction("read"), GUARDED)],
  "changes-content": [forbid("rule", onAction("comment", "suggest", "write"), GUARDED)],
  "destroys-content": [
    forbid("rule", onAction("content:destroy"), GUARDED),
    forbid("rule", onAction("write"), GUARDED),
  ],
  "widens-access": [
    forbid("rule", onAction("access:widen"), GUARDED),
    forbid("rule", onAction("read"), `${GUARDED} && principal is User && principal.operator`),
  ],
  "makes-credential": [forbid("rule", onAction("credential:create"), "true")],
};

/** The kinds of change in an audit row that show an effect. */
const COMMITS: Record<string, string[]> = {
  "changes-content": ["edit"],
  "destroys-content": ["removeDocument", "removeTier", "rollBack"],
  "widens-access": ["addGrant", "addMember"],
  "makes-credential": ["addToken", "putSource"],
};

async function setUp(t: any) {
  const { gateway, mock, login } = await withLogin(t);
  await gateway.restart(`${mock.settings()}${SCHEMA}`);
  const api = (await gateway.call(null, "GET", "/openapi.json")).body;
  const declared = new Map<string, string[]>();
  // SCIM leaves out a forbidden membership and goes on, so scim-access.test.ts walks its routes.
  for (const [path, methods] of Object.entries<any>(api.paths).filter(([path]) => !path.startsWith("/scim/"))) {
    for (const [method, operation] of Object.entries<any>(methods)) {
      declared.set(`${method.toUpperCase()} ${path.replace("/api/v1", "")}`, operation["x-effects"] ?? []);
    }
  }
  const world = await effectCalls(gateway, (await login()).refreshToken);
  const send = (name: string) => gateway.call(gateway.operator, name.split(" ")[0], ...world.calls[name]);
  return { gateway, login, declared, frames: api["x-frames"], send, ...world };
}

const lastRow = async (gateway: Gateway) => (await gateway.ok("GET", "/audit?order=desc&limit=1")).items[0].decisionId;

test("one forbid stops every route that declares its effect, and without it each goes through", async (t) => {
  const { gateway, declared, calls, send } = await setUp(t);
  const withEffects = [...declared].filter(([, effects]) => effects.length > 0).map(([name]) => name);
  assert.deepEqual(Object.keys(calls).sort(), withEffects.sort(), "each route with an effect needs a call here");
  assert.deepEqual(new Set([...declared.values()].flat()), new Set(Object.keys(FORBIDS)));

  for (const [effect, rules] of Object.entries(FORBIDS)) {
    for (const rule of rules) {
      await withRules(gateway, rule);
      const start = await lastRow(gateway);
      const denials = new Map<string, string>();
      for (const name of withEffects.filter((each) => declared.get(each).includes(effect))) {
        const answer = await send(name);
        // A search leaves out what may not be read.
        if (name === "POST /tools/{tool}") {
          assert.deepEqual(answer.body.result, { documents: [] }, rule);
          continue;
        }
        // It answers for each tier by itself.
        if (name === "POST /runs/{id}/undo") {
          assert.match(answer.body.tiers.map(({ status }) => status).join(), /^(refused|gone)$/, rule);
          continue;
        }
        assert.ok(
          answer.status >= 400 && answer.status < 500,
          `${name} under ${rule}: ${answer.status} ${answer.text}`,
        );
        denials.set(name, decisionOf(answer));
      }
      const rows = (await gateway.ok("GET", `/audit?cursor=${start}&limit=500`)).items;
      // The sweep runs by itself, and may record its list at any time.
      const changes = rows.flatMap((row) => row.changes).filter((change) => !change.readLog && !change.quarantine);
      assert.deepEqual(changes, [], rule);
      // A link to a tier that the caller cannot see is refused as one to a tier that does not exist.
      if (rule.includes('"read"')) denials.delete("POST /documents/{id}/links");
      for (const [name, id] of denials) {
        assert.deepEqual(rows.find((row) => row.decisionId === id).policies, ["rule"], `${name} under ${rule}`);
      }
      await assertTheyMakeTests(gateway, [...denials.values()]);
    }
  }

  await withRules(gateway, "");
  assert.equal((await send("POST /tools/{tool}")).body.result.documents.length, 1);
  for (const name of Object.keys(calls)) {
    const answer = await send(name);
    assert.ok(answer.status < 300, `${name}: ${answer.text}`);
  }
});

test("what the routes and frames commit is what they declare", async (t) => {
  const { gateway, declared, frames, calls, send } = await setUp(t);
  for (const name of Object.keys(calls)) await send(name);
  for (const [frame, { "x-effects": effects }] of Object.entries<any>(frames)) declared.set(frame, effects);

  const seen = new Set<string>();
  for (const row of (await gateway.all("/audit?limit=500")).filter(({ operation }) => declared.has(operation))) {
    const kinds = [...row.changes.flatMap(Object.keys), ...(row.opCount ? ["edit"] : [])];
    for (const [effect, signs] of Object.entries(COMMITS)) {
      if (!signs.some((sign) => kinds.includes(sign))) continue;
      assert.ok(declared.get(row.operation).includes(effect), `${row.operation} does not declare ${effect}`);
      seen.add(effect);
    }
  }
  assert.deepEqual(seen, new Set(Object.keys(COMMITS)));
});

test("the same forbids stop the frames, and a login", async (t) => {
  const { gateway, frames, room, login } = await setUp(t);
  assert.deepEqual(frames, {
    join: { "x-effects": ["reveals-content"] },
    update: { "x-effects": ["changes-content"] },
    presence: { "x-effects": [] },
  });
  await withRules(gateway, FORBIDS["changes-content"][0]);
  const writer = await Raw.joined(gateway, room, gateway.operator);
  assert.equal((await writer.type(room, "x")).reason, "subdoc-readonly");

  await withRules(gateway, FORBIDS["reveals-content"][0]);
  const reader = await Raw.connect(gateway);
  for (const name of [room, `${room}/comments`]) {
    assert.equal((await reader.join(name, gateway.operator)).type, MessageType.JoinError, name);
  }

  await withRules(gateway, FORBIDS["makes-credential"][0]);
  await assert.rejects(login(), /this call would make a credential/);
});
