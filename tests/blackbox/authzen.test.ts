import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { get } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { bundle, cli, Gateway, needsSqlite } from "./support/gateway.ts";

const vectors = process.env.TIERGATE_TEST_AUTHZEN ?? "";
const needsVectors = { skip: existsSync(vectors) ? false : "set TIERGATE_TEST_AUTHZEN to the Todo interop vectors" };

const uid = (type: string, id: string) => ({ type: `Todo::${type}`, id });
const person = (id: string, email: string, roles: string[]) => ({
  uid: uid("user", id),
  attrs: { email },
  parents: roles.map((role) => uid("role", role)),
});

function todo(people: object[], more = {}) {
  const roles = ["admin", "evil_genius"].map((id) => ({
    uid: uid("role", id),
    attrs: {},
    parents: [uid("role", "editor")],
  }));
  const todos = ["a", "b", "c"].map((id) => ({
    uid: uid("todo", id),
    attrs: { ownerID: `${id}@example.com` },
    parents: [],
  }));
  const action = (...names: string[]) => `action in [${names.map((name) => `Todo::Action::"can_${name}"`)}]`;
  return bundle({
    "todo.cedarschema": `namespace Todo {
      entity role in [role];
      entity user in [role] { email: String };
      entity todo { ownerID?: String };
      action can_read_user appliesTo { principal: user, resource: user };
      action can_read_todos, can_create_todo, can_update_todo, can_delete_todo appliesTo { principal: user, resource: todo };
    }`,
    "todo.cedar": `@id("todo-read") permit(principal, ${action("read_user", "read_todos")}, resource);
      @id("todo-create") permit(principal in Todo::role::"editor", ${action("create_todo")}, resource);
      @id("todo-own") permit(principal in Todo::role::"editor", ${action("update_todo", "delete_todo")}, resource)
        when { resource has ownerID && resource.ownerID == principal.email };
      @id("todo-admin") permit(principal in Todo::role::"admin", ${action("delete_todo")}, resource);
      @id("todo-genius") permit(principal in Todo::role::"evil_genius", ${action("update_todo")}, resource);`,
    "entities.json": JSON.stringify([...roles, ...todos, ...people]),
    ...more,
  });
}

const PEOPLE = [
  person("a", "a@example.com", ["editor"]),
  person("b", "b@example.com", []),
  person("c", "c@example.com", ["admin"]),
];
const [user, item] = ["user", "todo"].map((type) => (id?: string, properties?: object) => ({ type, id, properties }));

async function serve(t: any, dir: string, prefix = "/Todo") {
  const gateway = await Gateway.for(t, { args: ["--policies", dir] });
  const { token } = await gateway.ok("POST", "/tokens", { subject: "service:app" });
  const send = (path: string, body: unknown, headers = {}) =>
    gateway.send(token, "POST", `${prefix}/access/v1/${path}`, body, headers);
  return { gateway, send, ask: async (path: string, body: unknown) => (await send(path, body)).body };
}

// The vectors are the OpenID AuthZEN working group's (MIT), and so is the cast.
test("all 43 Todo interop vectors pass", needsVectors, async (t) => {
  const { evaluation, evaluations } = JSON.parse(readFileSync(vectors, "utf8"));
  const id = (start: string) =>
    evaluation.find(({ request }) => request.subject.id.startsWith(start)).request.subject.id;
  const cast = [
    person(id("CiRmZDA2"), "rick@the-citadel.com", ["admin", "evil_genius"]),
    person(id("CiRmZDE2"), "morty@the-citadel.com", ["editor"]),
    person(id("CiRmZDI2"), "summer@the-smiths.com", ["editor"]),
    person(id("CiRmZDM2"), "beth@the-smiths.com", ["viewer"]),
    person(id("CiRmZDQ2"), "jerry@the-smiths.com", ["viewer"]),
  ];
  const { ask } = await serve(t, todo(cast));
  assert.deepEqual([evaluation.length, evaluations.length], [40, 3]);
  for (const { request, expected } of evaluation) {
    const { decision, context } = await ask("evaluation", request);
    assert.deepEqual([decision, context?.error], [expected, undefined], JSON.stringify(request));
  }
  for (const { request, expected } of evaluations) {
    assert.deepEqual(
      (await ask("evaluations", request)).evaluations.map(({ decision }) => ({ decision })),
      expected,
    );
  }
});

test("a batch has defaults, three semantics, and errors of its own items", async (t) => {
  const { ask, send } = await serve(t, todo(PEOPLE));
  const defaults = { subject: user("a"), action: { name: "can_update_todo" } };
  const run = async (ids: string, evaluations_semantic?: string) => {
    const evaluations = [...ids].map((id) => ({ resource: item(id) }));
    return (await ask("evaluations", { ...defaults, evaluations, options: { evaluations_semantic } })).evaluations.map(
      (e) => e.decision,
    );
  };
  assert.deepEqual(await run("aba"), [true, false, true]);
  assert.deepEqual(await run("aba", "execute_all"), [true, false, true]);
  assert.deepEqual(await run("aba", "deny_on_first_deny"), [true, false]);
  assert.deepEqual(await run("bab", "permit_on_first_permit"), [false, true]);
  assert.deepEqual(await ask("evaluations", { ...defaults, resource: item("a"), evaluations: [] }), { decision: true });

  const evaluations = [
    {},
    { resource: item("a", { ownerID: 7 }) },
    { resource: item("b"), action: { name: "can_read_todos" } },
  ];
  const [missing, mistyped, overridden] = (await ask("evaluations", { ...defaults, evaluations })).evaluations;
  assert.deepEqual(missing, { decision: false, context: { error: { status: 400, message: "`resource` is missing" } } });
  assert.match(mistyped.context.error.message, /properties\.ownerID must be of type String/);
  assert.equal(overridden.decision, true);
  assert.equal(
    (await send("evaluations", { ...defaults, evaluations, options: { evaluations_semantic: "x" } })).status,
    400,
  );
});

test("errors follow the specification, and every call is gated and recorded", needsSqlite, async (t) => {
  const { gateway, send } = await serve(t, todo(PEOPLE));
  const good = {
    subject: user("a", { extra: 1 }),
    action: { name: "can_read_user" },
    resource: user("b@example.com"),
    future: 1,
  };
  const allowed = await send("evaluation", good, { "x-request-id": "r-1" });
  assert.deepEqual(
    [allowed.status, allowed.body, allowed.headers.get("x-request-id")],
    [200, { decision: true }, "r-1"],
  );
  const rows = gateway
    .rows("1")
    .slice(-2)
    .map((row) => [row.subject, row.action, row.resource]);
  assert.deepEqual(rows, [
    ["service:app", 'Todo::Action::"can_read_user"', "Todo::user"],
    ["service:app", "authzen:evaluate", "system"],
  ]);

  const bad = [
    { subject: undefined },
    { subject: { type: "user" } },
    { subject: { id: "a" } },
    { subject: "a" },
    { subject: ["user", "a", null] },
    { action: ["can_read_user", null] },
    { action: {} },
    { action: { name: 1 } },
    { context: [] },
  ];
  for (const body of ["{", "", ...bad.map((change) => ({ ...good, ...change }))]) {
    const answer = await send("evaluation", body, { "x-request-id": "r-2" });
    assert.deepEqual(
      [answer.status, typeof answer.body, answer.headers.get("x-request-id")],
      [400, "string", "r-2"],
      JSON.stringify(body),
    );
  }
  assert.equal((await send("evaluation", good, { "content-type": "text/plain" })).status, 400);
  for (const change of [{ action: { name: "fly" } }, { subject: { type: "cat", id: "a" } }]) {
    const { status, body } = await send("evaluation", { ...good, ...change });
    assert.deepEqual([status, body.decision, body.context.error.status], [200, false, 400]);
  }
  const status = async (token: string | null, prefix = "/Todo") =>
    (await gateway.send(token, "POST", `${prefix}/access/v1/evaluation`, good)).status;
  assert.deepEqual(
    [await status(null), await status((await gateway.user()).token), await status(gateway.operator, "/Other")],
    [401, 403, 404],
  );
});

test("search finds subjects, resources and actions, a page at a time", async (t) => {
  const { ask, send } = await serve(t, todo(PEOPLE));
  const action = { name: "can_delete_todo" };
  const subjects = await ask("search/subject", { subject: user("ignored"), action, resource: item("a") });
  assert.deepEqual(subjects, {
    page: { next_token: "", count: 2 },
    results: ["a", "c"].map((id) => ({ type: "user", id })),
  });
  const actions = await ask("search/action", { subject: user("a"), resource: item("b") });
  assert.deepEqual(actions.results, [{ name: "can_create_todo" }, { name: "can_read_todos" }]);

  const search = { subject: user("c"), action, resource: item() };
  const first = await ask("search/resource", { ...search, page: { limit: 2 } });
  const page = { limit: 2, token: first.page.next_token };
  const second = await ask("search/resource", { ...search, page });
  assert.deepEqual(
    [first, second].map(({ results }) => results.map(({ id }) => id)),
    [["a", "b"], ["c"]],
  );
  assert.equal(second.page.next_token, "");
  assert.equal((await send("search/resource", { ...search, subject: user("a"), page })).status, 400);
  assert.equal((await send("search/resource", { ...search, subject: user() })).status, 400);
  assert.equal((await send("search/resource", { ...search, page: { ...page, limit: 3 } })).status, 400);
  assert.deepEqual(await ask("search/resource", { ...search, page: { token: page.token } }), second);
  const none = await ask("search/resource", { ...search, page: { limit: 0 } });
  assert.deepEqual([none.results, none.page.next_token !== ""], [[], true]);
  const slip = await ask("search/resource", { ...search, action: { name: "raed" } });
  assert.deepEqual([slip.results, slip.context.error.message], [[], 'Todo has no action "raed"']);
});

test("a shadow shows gains among what a search leaves out, and impact those of a new action", async (t) => {
  const { gateway, ask } = await serve(t, todo(PEOPLE));
  const candidate = todo([...PEOPLE.slice(0, 1), person("b", "b@example.com", ["admin"]), ...PEOPLE.slice(2)], {
    "more.cedarschema": "namespace Todo { action fly appliesTo { principal: user, resource: todo }; }",
    "more.cedar": '@id("fly") permit(principal, action == Todo::Action::"fly", resource);',
  });
  const search = { subject: user(), action: { name: "can_delete_todo" }, resource: item("a") };
  await ask("search/subject", search);
  await ask("evaluation", { subject: user("a"), action: { name: "fly" }, resource: item("a") });
  const { status, stdout } = gateway.policy(["impact", candidate, "--fail-on", "gain"]);
  assert.equal(status, 1);
  assert.match(stdout, /1 subject gains Todo::Action::"fly"[\s\S]*not assessed: what 1 list or search left out/);

  assert.equal(gateway.policy(["push", candidate, "--shadow"]).status, 0);
  assert.equal((await ask("search/subject", search)).results.length, 2);
  const { items } = await gateway.ok("GET", "/policies/2/disagreements");
  assert.deepEqual(
    items.map(({ action, shadow }) => [action, shadow.policies]),
    [['Todo::Action::"can_delete_todo"', ["todo-admin"]]],
  );
});

test("properties and context are typed by the schema, and impact and tests reach a namespace too", async (t) => {
  const schema = (attribute: string) => `namespace Bank {
    entity person { boss?: person, level?: Long };
    entity account { ${attribute} };
    action pay appliesTo { principal: person, resource: account, context: { now: datetime, ip: ipaddr, action: { amount: Long } } };
  }`;
  const pays = `@id("pays") permit(principal, action == Bank::Action::"pay", resource) when {
    principal has boss && principal.boss has level && context.action.amount < principal.boss.level &&
    context.ip.isLoopback() && context.now > datetime("2020-01-01") && Bank::person::"auditor" has level };`;
  const fixed = [
    ["chief", 100],
    ["auditor", 1],
  ].map(([id, level]) => ({ uid: { type: "Bank::person", id }, attrs: { level }, parents: [] }));
  const files = { "bank.cedarschema": schema(""), "bank.cedar": pays, "entities.json": JSON.stringify(fixed) };
  const { gateway, ask } = await serve(t, bundle(files), "/Bank");
  const [subject, resource] = [
    { type: "person", id: 'a"b', properties: { boss: "chief" } },
    { type: "account", id: "1", properties: { closed: true } },
  ];
  const pay = async (amount: number, context: object) =>
    (await ask("evaluation", { subject, resource, action: { name: "pay", properties: { amount } }, context })).context
      ?.reason;
  const here = { ip: "127.0.0.1", now: "2001-01-01T00:00:00Z" };
  assert.deepEqual(
    [await pay(99, here), await pay(100, here), await pay(1, {})],
    [undefined, "no-permit", "policy-error"],
  );

  const question = { namespace: "Bank", subject, resource, action: "pay", context: { ...here, action: { amount: 1 } } };
  const candidate = bundle({
    ...files,
    "bank.cedarschema": schema("closed: Bool"),
    "closed.cedar": '@id("closed") forbid(principal, action, resource is Bank::account) when { resource.closed };',
    "bank.yaml": JSON.stringify({ tests: [{ authzen: question, expect: "deny", by: "closed" }] }),
  });
  assert.equal(cli(["policy", "test", candidate]).status, 0);
  const [group, ...others] = JSON.parse(gateway.policy(["impact", candidate, "--json"]).stdout).groups;
  assert.deepEqual(
    [group.change, group.subject, group.resource, others],
    ["loss", 'Bank::person::"a\\"b"', 'Bank::account::"1"', []],
  );
});

test("the gateway's own documents are answered at the root, from live grants", async (t) => {
  const { gateway, ask } = await serve(t, bundle(), "");
  const doc = await gateway.doc();
  await gateway.doc();
  const holder = await gateway.holder("comment", doc, { tier: "*" });
  const [subject, tier] = [user(holder.id), { type: "tier", id: `${doc}/confidential` }];
  const decide = async (fields = {}) =>
    (await ask("evaluation", { subject, action: { name: "read" }, resource: tier, ...fields })).decision;
  const ids = async (kind: string, fields: object) =>
    (await ask(`search/${kind}`, { subject, action: { name: "read" }, resource: tier, ...fields })).results.map(
      (found) => found.id ?? found.name,
    );

  assert.equal(await decide(), true);
  assert.equal(await decide({ resource: { type: "Doc", id: doc, properties: { tier: "internal" } } }), true);
  assert.equal(await decide({ action: { name: "write" } }), false);
  assert.equal(await decide({ subject: { type: "agent", id: "helper", properties: { delegator: holder.id } } }), false);
  assert.equal(await decide({ subject: user(holder.id, { operator: true }), action: { name: "admin" } }), false);
  assert.equal(await decide({ resource: { type: "tier", id: "doc:absent/public" } }), false);
  assert.deepEqual(await ids("action", {}), [
    "comment",
    "presence:see",
    "presence:show",
    "read",
    "tool:comment.add",
    "tool:tier.read",
    "tool:tier.search",
  ]);
  assert.deepEqual(await ids("resource", { resource: { type: "doc" } }), [doc]);
  assert.deepEqual(
    await ids("resource", { resource: { type: "tier" } }),
    ["confidential", "internal", "public"].map((tag) => `${doc}/${tag}`),
  );
  assert.deepEqual(
    await ids("subject", { subject: user() }),
    (await gateway.ok("GET", "/users")).items.map(({ id }) => id),
  );
  await gateway.ok("DELETE", `/grants/${holder.grant}`);
  assert.equal(await decide(), false);
});

test("the metadata has the configured address, whatever the Host header says", async (t) => {
  const gateway = await Gateway.for(t, { args: ["--policies", todo(PEOPLE)] });
  const fetchWithHost = (rest: string): Promise<any> =>
    new Promise((resolve) => {
      const url = `http://${gateway.address}/.well-known/authzen-configuration${rest}`;
      get(url, { headers: { host: "elsewhere.invalid" }, agent: false }, (response) => resolve(json(response)));
    });
  assert.equal((await fetchWithHost("")).policy_decision_point, `http://${gateway.address}`);
  await gateway.stop();
  await gateway.start("--base-url", "https://sync.example.com/");
  assert.equal((await fetchWithHost("")).access_evaluations_endpoint, "https://sync.example.com/access/v1/evaluations");
  assert.equal(
    (await fetchWithHost("/Todo")).search_action_endpoint,
    "https://sync.example.com/Todo/access/v1/search/action",
  );
  assert.equal((await fetchWithHost("/Other")).error, "not_found");
});
