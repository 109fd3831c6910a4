// What an AuthZEN question may hold: names that the gateway has too, Cedar's explicit values, a time and an address.

import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, cli, Gateway, needs } from "./support/gateway.ts";

const wiki = (type: string, id: string) => ({ type: `Wiki::${type}`, id });
const ann = { type: "User", id: "ann" };
const page = (properties = {}) => ({ type: "Page", id: "home", properties });
const byAnn = { author: { __entity: wiki("User", "ann") } };

const WIKI = {
  "wiki.cedarschema": `namespace Wiki {
    entity Role;
    entity User in [Role];
    entity Page { author?: User, source?: Doc };
    type Context = { now?: Long, ip?: ipaddr };
    action read, write, admin appliesTo { principal: User, resource: Page, context: Context };
  }`,
  "wiki.cedar": `
    @id("wiki-read") permit(principal in Wiki::Role::"staff", action == Wiki::Action::"read", resource)
      unless { resource has source && resource.source == Doc::"doc:secret" };
    @id("wiki-write") permit(principal, action == Wiki::Action::"write", resource)
      when { resource has author && resource.author == principal && context has now && context.now < 100 };
    @id("wiki-admin") permit(principal, action == Wiki::Action::"admin", resource)
      when { context has ip && (context.ip.isLoopback() || context.ip == ip("192.0.2.7")) };`,
  "wiki.invariants": `@id("only-authors-write") forbid(principal, action == Wiki::Action::"write", resource)
    unless { resource has author && resource.author == principal };`,
  "wiki.yaml": JSON.stringify({
    tests: [
      {
        authzen: { namespace: "Wiki", subject: ann, action: "write", resource: page(byAnn), context: { now: 1 } },
        expect: "allow",
      },
    ],
  }),
  "entities.json": JSON.stringify([{ uid: wiki("User", "ann"), attrs: {}, parents: [wiki("Role", "staff")] }]),
};

async function serve(t: any, files: Record<string, string>, prefix: string) {
  const gateway = await Gateway.for(t, { args: ["--policies", bundle(files)] });
  const { token } = await gateway.ok("POST", "/tokens", { subject: "service:app" });
  const ask = async (path: string, body: unknown) =>
    (await gateway.send(token, "POST", `${prefix}/access/v1/${path}`, body)).body;
  return { gateway, ask };
}

test("a namespace that shares names with the gateway is tested and proved", needs("cvc5"), () => {
  const dir = bundle(WIKI);
  const tested = cli(["policy", "test", dir]);
  assert.equal(tested.status, 0, tested.stderr);
  const { status, stdout } = cli(["policy", "prove", dir]);
  assert.deepEqual([status, /proved +only-authors-write/.test(stdout)], [0, true], stdout);
});

test("a namespace has its own names, explicit entities, time and address", async (t) => {
  const { gateway, ask } = await serve(t, WIKI, "/Wiki");
  const answer = (name: string, fields: object) =>
    ask("evaluation", { subject: ann, action: { name }, resource: page(), ...fields });
  const from = (ip_address: string) => ({ subject: { ...ann, properties: { ip_address } } });
  for (const [action, fields, expected] of [
    ["read", {}, true],
    ["read", { subject: { type: "User", id: "ben" } }, false],
    ["read", { resource: page({ source: { __entity: { type: "Doc", id: "doc:secret" } } }) }, false],
    ["write", { resource: page(byAnn), context: { now: 99 } }, true],
    ["write", { resource: page(byAnn), context: { now: 100 } }, false],
    ["write", { resource: page(byAnn) }, false],
    ["admin", {}, false],
    ["admin", from("192.0.2.7"), true],
    ["admin", { ...from("192.0.2.7"), context: { ip: "192.0.2.8" } }, false],
  ] as const) {
    const { decision, context } = await answer(action, fields);
    assert.deepEqual([decision, context?.error], [expected, undefined], JSON.stringify(fields));
  }
  const mistyped = await answer("write", { resource: page({ author: { __entity: wiki("Role", "ann") } }) });
  assert.match(mistyped.context.error.message, /properties\.author must be of type Wiki::User/);

  const doc = await gateway.doc();
  const reader = await gateway.holder("read", doc);
  assert.equal(await gateway.text(`${doc}/public`, reader.token), "");
});

test("a malformed item of a batch fails alone", async (t) => {
  const { ask } = await serve(t, WIKI, "/Wiki");
  const defaults = { subject: ann, action: { name: "read" }, resource: page() };
  const malformed = [
    [null, /must be a JSON object/],
    ["ann", /must be a JSON object/],
    [[ann], /must be a JSON object/],
    [{ subject: "ann" }, /subject: invalid type/],
    [{ subject: { id: "ann" } }, /missing field `type`/],
    [{ resource: { type: "Page", id: 7 } }, /resource\.id: invalid type/],
    [{ action: {} }, /missing field `name`/],
    [{ context: [] }, /context: invalid type/],
  ] as const;
  const evaluations = [{}, ...malformed.map(([item]) => item), {}];
  for (const options of [undefined, { evaluations_semantic: "execute_all" }]) {
    const [first, ...others] = (await ask("evaluations", { ...defaults, evaluations, options })).evaluations;
    assert.deepEqual([first, others.pop()], [{ decision: true }, { decision: true }]);
    for (const [place, [, expected]] of malformed.entries()) {
      assert.deepEqual([others[place].decision, others[place].context.error.status], [false, 400]);
      assert.match(others[place].context.error.message, expected);
    }
  }
  const options = { evaluations_semantic: "deny_on_first_deny" };
  assert.equal((await ask("evaluations", { ...defaults, evaluations, options })).evaluations.length, 2);
});

test("a question about a document is never judged by the asking service's address", async (t) => {
  const nearby = `@id("nearby") permit(principal, action == Action::"read", resource)
    when { context.ip.isLoopback() || context.ip == ip("192.0.2.7") };`;
  const { gateway, ask } = await serve(t, { "nearby.cedar": nearby }, "");
  const resource = { type: "tier", id: `${await gateway.doc()}/public` };
  const { id } = await gateway.user();
  const body = (ip?: unknown, ip_address?: unknown) => ({
    subject: { type: "user", id, properties: { ip_address } },
    action: { name: "read" },
    resource,
    context: { ip },
  });
  for (const [sent, expected] of [
    [body(), false],
    [body(null, null), false],
    [body("192.0.2.7"), true],
    [body(undefined, "192.0.2.7"), true],
    [body("192.0.2.8", "192.0.2.7"), false],
  ] as const) {
    const found = async (sought: string) =>
      (await ask(`search/${sought}`, sent)).results.map((one) => one.id ?? one.name);
    const answers = [
      (await ask("evaluation", sent)).decision,
      (await ask("evaluations", { ...sent, evaluations: [{}] })).evaluations[0].decision,
      (await found("subject")).includes(id),
      (await found("resource")).includes(resource.id),
      (await found("action")).includes("read"),
    ];
    assert.deepEqual(answers, Array(5).fill(expected), JSON.stringify(sent));
  }
  const { context } = await ask("evaluation", body(undefined, "nowhere"));
  assert.equal(context.error.message, "`subject.properties.ip_address` must be an IP address");
});

test("leaving out the address escapes no forbid, and meets no permit", async (t) => {
  const abroad = 'context.ip.isInRange(ip("198.51.100.0/24"))';
  const policies = `@id("not-from-abroad") forbid(principal, action == Action::"write", resource) when { ${abroad} };
    @id("readable-at-home") permit(principal, action == Action::"read", resource) unless { ${abroad} };`;
  const { gateway, ask } = await serve(t, { "abroad.cedar": policies }, "");
  const doc = await gateway.doc();
  const writer = await gateway.holder("write", doc);
  const stranger = await gateway.user();
  for (const [{ id }, name] of [
    [writer, "write"],
    [stranger, "read"],
  ]) {
    const question = { subject: { type: "user", id }, action: { name }, resource: { type: "doc", id: doc } };
    const decide = async (ip?: string) => (await ask("evaluation", { ...question, context: { ip } })).decision;
    assert.deepEqual([await decide("192.0.2.7"), await decide("198.51.100.1"), await decide()], [true, false, false]);
  }
});
