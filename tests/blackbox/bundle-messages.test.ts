// Warnings and errors about a bundle name their cause.

import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, cli } from "./support/gateway.ts";

const SCHEMA = { "corp.cedarschema": "namespace Corp { entity List { limit?: Long, kept?: Set<Doc> }; }" };
const list = (attrs: string) => `[\n{ "uid": { "type": "Corp::List", "id": "a" }, "parents": [],\n"attrs": ${attrs} }]`;

function check(files: Record<string, string>, ...flags: string[]) {
  const dir = bundle({ ...SCHEMA, ...files });
  assert.equal(cli(["policy", "fmt", dir]).status, 0);
  return cli(["policy", "check", dir, ...flags]);
}

test("an ID that cannot exist is a warning, wherever it stands", () => {
  const scope = '@id("a")\nforbid (\n  principal in Role::"contractors",\n  action,\n  resource\n);\n';
  const condition =
    '@id("a")\nforbid (principal, action, resource)\nwhen { resource in [Doc::"doc:a", Doc::"plan"] };\n';
  for (const [files, expected] of [
    [
      { "a.cedar": scope },
      /a\.cedar:3:16: Role::"contractors" cannot exist[\s\S]*did you mean Role::"role:contractors"/,
    ],
    [{ "a.invariants": scope }, /a\.invariants:3:16: Role::"contractors" cannot exist/],
    [{ "a.cedar": condition }, /a\.cedar:\d+:\d+: Doc::"plan" cannot exist[\s\S]*did you mean Doc::"doc:plan"/],
    [
      { "entities.json": list('{ "kept": [{ "type": "Doc", "id": "plan" }] }') },
      /entities\.json.*Doc::"plan" cannot exist[\s\S]*did you mean Doc::"doc:plan"/,
    ],
  ] as const) {
    const { status, stderr } = check(files, "--deny-warnings");
    assert.match(stderr, expected);
    assert.deepEqual([status, stderr.match(/cannot exist/g).length, check(files).status], [1, 1, 0]);
  }
  assert.equal(check({ "a.cedar": scope.replace("contractors", "role:contractors") }, "--deny-warnings").status, 0);
});

test("a word that a fact never holds is a warning, and so is a slip in an annotation", () => {
  const rule = (condition: string, annotation = "") => ({
    "a.cedar": `@id("a") ${annotation} forbid (principal, action == Action::"write", resource) when { ${condition} };`,
  });
  for (const [files, expected] of [
    [rule('context.weekday == "Saturday"'), /`context.weekday` never holds "Saturday"[\s\S]*saturday/],
    [rule('["rest", "ws"].contains(context.channel)'), /never holds "ws"[\s\S]*websocket/],
    [rule('"api_token" != context.session.kind'), /never holds "api_token"[\s\S]*api-token/],
    [rule('context.edit.kinds.containsAny(["map:remove"])'), /never holds "map:remove"[\s\S]*map:delete/],
    [rule("context.edit.deleted > 9", '@advise("No.")'), /`@advise` has no effect[\s\S]*`@advice`/],
  ] as const) {
    const { status, stderr } = check(files, "--deny-warnings");
    assert.match(stderr, expected);
    assert.equal(status, 1);
  }
  const sound = rule('context.weekday == "sunday" && context.edit.kinds.contains("map:delete")', '@ticket("SEC-1")');
  assert.equal(check(sound, "--deny-warnings").status, 0);
});

test("a `has` of an attribute that no schema declares is a warning", () => {
  const rule = (condition: string) => ({
    "a.cedarschema": "entity User { clearance?: Long };",
    "a.cedar": `@id("a") forbid (principal, action == Action::"write", resource)
      when { context.weekday == "sunday" || ${condition} };`,
  });
  for (const [condition, expected] of [
    ["principal has clerance", /a\.cedar:\d+:\d+: `principal has clerance` is never true[\s\S]*mean `clearance`/],
    ["resource has doc.department", /`resource\.doc has department` is never true[\s\S]*declare it/],
    ["context has grnat", /`context has grnat` is never true[\s\S]*mean `grant`/],
  ] as const) {
    const { status, stderr } = check(rule(condition), "--deny-warnings");
    assert.match(stderr, expected);
    assert.equal(status, 1);
  }
  assert.equal(check(rule("principal has clearance || context has grant"), "--deny-warnings").status, 0);
});

test("a second declaration of one of the gateway's types is placed in the file that makes it", () => {
  for (const [schema, expected] of [
    ["\nentity Workspace { region?: String };", /`Workspace` is the gateway's own type/],
    ["entity User { team?: String };\nentity Team;", /`Team` is not in a namespace/],
    ["entity User { team?: String };\naction sign;", /`sign` is not in a namespace/],
    ["\nentity Doc tags String;", /`Doc` is the gateway's own type/],
  ] as const) {
    for (const name of ["a", "z"]) {
      const { status, stderr } = cli(["policy", "check", bundle({ [`${name}.cedarschema`]: schema })]);
      assert.match(stderr, expected);
      assert.match(stderr, new RegExp(`${name}\\.cedarschema:2:[\\s\\S]*User, Service and Doc`));
      assert.equal(status, 1);
    }
  }
});

test("a value that Cedar cannot hold is named, with its place in entities.json", () => {
  for (const [value, expected] of [
    ["1500.0", /entities\.json:3:21: `attrs\.limit` is 1500\.0, but Cedar's numbers are whole[\s\S]*write 1500;/],
    ["1e3", /is 1e3, but Cedar's numbers are whole[\s\S]*write 1000;/],
    ["2.5", /is 2\.5, but Cedar's numbers are whole[\s\S]*decimal/],
    ["99999999999999999999", /too large/],
    ["null", /`attrs\.limit` is null/],
  ] as const) {
    const { status, stderr } = cli([
      "policy",
      "check",
      bundle({ ...SCHEMA, "entities.json": list(`{ "limit": ${value} }`) }),
    ]);
    assert.match(stderr, expected);
    assert.equal(status, 1);
  }
});

test("an empty value and a tab in a test file are named", () => {
  for (const [text, expected] of [
    ["tests:\n", /a\.yaml:1:\d+: `tests` is empty/],
    ["given:\n  documents:\n    doc:d:\n      owner:\ntests: []\n", /a\.yaml:4:\d+: `owner` is empty/],
    ["tests:\n  - subject: anonymous\n\t\t\taction: read\n", /a\.yaml:3:1: line 3 is indented with a tab[\s\S]*spaces/],
  ] as const) {
    const { status, stderr } = cli(["policy", "test", bundle({ "a.yaml": text })]);
    assert.match(stderr, expected);
    assert.equal(status, 1);
  }
});
