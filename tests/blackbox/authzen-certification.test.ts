// The cases of the OpenID AuthZEN working group's certification scenario for the Authorization API 1.0, by Alex
// Olivier (github.com/openid/authzen). The names of users, records and actions are theirs, and so are the numbers.

import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, Gateway } from "./support/gateway.ts";

const BASE_URL = "https://pdp.example.com";

const fixed = (type: string, id: string, attrs = {}) => ({ uid: { type: `Records::${type}`, id }, attrs, parents: [] });
const FIXTURE = {
  "records.cedarschema": `namespace Records {
    entity user { role?: String };
    entity record { status?: String };
    action read, write appliesTo { principal: user, resource: record };
    action delete appliesTo { principal: user, resource: record, context: { action?: { soft?: Bool } } };
  }`,
  "records.cedar": `
    @id("staff-read") permit(principal, action == Records::Action::"read", resource)
      when { [Records::user::"alice", Records::user::"bob"].contains(principal) };
    @id("alice-writes") permit(principal == Records::user::"alice", action == Records::Action::"write", resource)
      unless { resource has status && resource.status == "archived" };
    @id("admins-write-archives") permit(principal, action == Records::Action::"write", resource)
      when { principal has role && principal.role == "admin" && resource has status && resource.status == "archived" };
    @id("alice-deletes-softly") permit(principal == Records::user::"alice", action == Records::Action::"delete", resource)
      when { context has action.soft && context.action.soft };`,
  "entities.json": JSON.stringify([
    fixed("user", "alice"),
    fixed("user", "bob", { role: "admin" }),
    fixed("record", "record-1", { status: "active" }),
    fixed("record", "record-2", { status: "archived" }),
  ]),
};

const user = (id?: string, properties?: object) => ({ type: "user", id, properties });
const record = (id?: string, properties?: object) => ({ type: "record", id, properties });
const [alice, bob, admin] = [user("alice"), user("bob"), user("bob", { role: "admin" })];
const [first, second] = [record("record-1"), record("record-2")];
const [active, archived] = [record("record-1", { status: "active" }), record("record-2", { status: "archived" })];
const [read, write] = [{ name: "read" }, { name: "write" }];
const question = (subject: unknown, action: unknown, resource: unknown) => ({ subject, action, resource });
const aliceReads = question(alice, read, first);
const context = { time: "2025-06-27T18:03-07:00", ip: "192.168.1.1" };
const executeAll = { evaluations_semantic: "execute_all" };

test("the AuthZEN certification scenario passes", async (t) => {
  const gateway = await Gateway.for(t, { args: ["--policies", bundle(FIXTURE), "--base-url", BASE_URL] });
  const { token } = await gateway.ok("POST", "/tokens", { subject: "service:harness" });
  const requestId = { "x-request-id": "a request" };
  const metadata = await gateway.send(null, "GET", "/.well-known/authzen-configuration/Records", undefined, requestId);

  const send = (endpoint: string, body: unknown, headers = {}, bearer = token) =>
    gateway.send(bearer, "POST", new URL(metadata.body[`${endpoint}_endpoint`]).pathname, body, headers);
  const ask = async (endpoint: string, body: unknown) => {
    const answer = await send(endpoint, body);
    assert.deepEqual([answer.status, answer.headers.get("content-type")], [200, "application/json"], answer.text);
    return answer.body;
  };
  const assertRefused = async (endpoint: string, body: unknown, headers = {}) => {
    const answer = await send(endpoint, body, { ...requestId, ...headers });
    assert.deepEqual([answer.status, answer.headers.get("x-request-id")], [400, "a request"], JSON.stringify(body));
  };

  await t.test("c-6: discovery", () => {
    const { policy_decision_point, ...endpoints } = metadata.body;
    assert.deepEqual([metadata.status, metadata.headers.get("x-request-id")], [200, "a request"]);
    assert.equal(policy_decision_point, `${BASE_URL}/Records`);
    assert.equal(Object.values<string>(endpoints).filter((url) => url.startsWith(policy_decision_point)).length, 5);
  });

  await t.test("c-1-4, c-2-2, c-2-3, c-2-6: single decisions", async () => {
    const remove = (soft: boolean) => ({ name: "delete", properties: { soft } });
    const verbose = question(
      user("alice", { department: "Sales", role: "manager" }),
      { ...read, properties: { method: "GET" } },
      record("record-1", { status: "active", owner: "bob" }),
    );
    for (const [body, expected] of [
      [aliceReads, true],
      [question(alice, write, first), true],
      [question(bob, read, first), true],
      [question(bob, write, first), false],
      [question(alice, write, archived), false],
      [question(admin, write, archived), true],
      [question(alice, remove(true), first), true],
      [question(alice, remove(false), first), false],
      [question(alice, read, second), true],
      [verbose, true],
      [{ ...aliceReads, foo: "bar", futureField: { nested: true } }, true],
    ] as const) {
      for (const sent of [body, body, { ...body, context }]) {
        const answer = await ask("access_evaluation", sent);
        assert.deepEqual([answer.decision, answer.context?.error], [expected, undefined], JSON.stringify(sent));
      }
    }
  });

  await t.test("c-2-4, c-2-5: malformed requests, and the request's ID", async () => {
    for (const change of [
      { subject: undefined },
      { action: undefined },
      { resource: undefined },
      { subject: { id: "alice" } },
      { subject: user() },
      { action: {} },
      { resource: { id: "record-1" } },
      { resource: record() },
      { subject: "alice" },
      { action: { name: 123 } },
    ]) {
      await assertRefused("access_evaluation", { ...aliceReads, ...change });
    }
    for (const endpoint of [
      "access_evaluation",
      "access_evaluations",
      "search_subject",
      "search_resource",
      "search_action",
    ]) {
      for (const body of ["{", ""]) await assertRefused(endpoint, body);
      await assertRefused(endpoint, aliceReads, { "content-type": "text/plain" });
      for (const [bearer, status] of [
        [token, 200],
        [null, 401],
      ] as const) {
        const answer = await send(endpoint, aliceReads, requestId, bearer);
        assert.deepEqual([answer.status, answer.headers.get("x-request-id")], [status, "a request"]);
      }
    }
  });

  await t.test("c-3: batches", async () => {
    const each = (part: string, ...values: object[]) => values.map((value) => ({ [part]: value }));
    const later = { resource: second, context: { time: "2025-06-27T19:00-07:00", source: "batch-override" } };
    for (const [defaults, evaluations, expected] of [
      [{ subject: alice, action: read }, each("resource", first, second), [true, true]],
      [{ subject: bob, resource: first }, each("action", read, write), [true, false]],
      [{ subject: alice, action: write }, each("resource", active, archived), [true, false]],
      [{ action: write, resource: archived }, each("subject", alice, admin), [false, true]],
      [{}, [aliceReads, question(bob, write, first)], [true, false]],
      [{ subject: alice, action: read, context: { time: context.time } }, [{ resource: first }, later], [true, true]],
      [question(alice, write, active), [{}, { resource: archived }], [true, false]],
      [{ ...aliceReads, options: executeAll }, [{}, { resource: record() }], [true, false]],
    ] as const) {
      const answer = await ask("access_evaluations", { ...defaults, evaluations });
      const decisions = answer.evaluations.map(({ decision }) => decision);
      assert.deepEqual([decisions, answer.decision], [expected, undefined], JSON.stringify(evaluations));
    }
    for (const evaluations of [undefined, []]) {
      assert.deepEqual(await ask("access_evaluations", { ...aliceReads, evaluations }), { decision: true });
    }
    const lacking = { subject: alice, action: read, options: executeAll, evaluations: [{ resource: first }, {}] };
    await assertRefused("access_evaluations", lacking);
  });

  await t.test("c-4-2 to c-4-4, c-4-6: searches", async () => {
    const users = (...ids: string[]) => ids.map((id) => ({ type: "user", id }));
    const records = (...ids: string[]) => ids.map((id) => ({ type: "record", id }));
    const spaceship = { type: "spaceship", id: "1" };
    for (const [sought, body, expected] of [
      ["subject", question(user(), read, first), users("alice", "bob")],
      ["subject", aliceReads, users("alice", "bob")],
      ["subject", question(user(), write, archived), users("bob")],
      ["subject", question({ type: "spaceship" }, read, first), []],
      ["subject", question(user(), read, spaceship), []],
      ["resource", question(alice, read, record()), records("record-1", "record-2")],
      ["resource", aliceReads, records("record-1", "record-2")],
      ["resource", question(admin, write, record()), records("record-2")],
      ["resource", question(user("nonexistent-user"), read, record()), []],
      ["resource", question(alice, read, { type: "spaceship" }), []],
      ["action", { subject: alice, resource: first }, [read, write]],
      ["action", { subject: admin, resource: archived }, [read, write]],
      ["action", { subject: user("nonexistent-user"), resource: first }, []],
      ["action", { subject: spaceship, resource: first }, []],
    ] as const) {
      for (const sent of [body, { ...body, context }]) {
        assert.deepEqual((await ask(`search_${sought}`, sent)).results, expected, JSON.stringify(sent));
      }
    }
  });

  await t.test("c-4-5: pages", async () => {
    const search = question(user(), read, first);
    const start = await ask("search_subject", { ...search, page: { limit: 1 } });
    const end = await ask("search_subject", { ...search, page: { limit: 1, token: start.page.next_token } });
    assert.deepEqual(
      [start.results[0].id, end.results[0].id, end.page],
      ["alice", "bob", { next_token: "", count: 1 }],
    );
  });

  await t.test("c-4-7: malformed searches", async () => {
    await assertRefused("search_subject", { subject: user(), resource: first });
    await assertRefused("search_resource", { action: read, resource: record() });
    await assertRefused("search_action", { subject: alice });
    await assertRefused("search_subject", question(user(), read, record()));
    await assertRefused("search_resource", question(user(), read, record()));
    await assertRefused("search_action", { subject: user(), resource: first });
  });
});
