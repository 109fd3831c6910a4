// The recipes about policy versions, and all recipes in combination.
import assert from "node:assert/strict";
import { test } from "node:test";
import { seeded } from "./support/events.ts";
import { bundle, cli, Gateway, needs, sqliteTest } from "./support/gateway.ts";
import {
  ALLOWED,
  byConsole,
  byRest,
  expectAll,
  person,
  RECIPES,
  recipeFiles,
  useDefaults,
  useRecipe,
  withoutTests,
} from "./support/recipes.ts";

function passes(dir, command, ...flags) {
  const { status, stdout, stderr } = cli(["policy", command, dir, ...flags]);
  assert.equal(status, 0, stdout + stderr);
}

// It uses no store, so once is enough.
sqliteTest("each recipe passes alone, with all the others, and in some subsets", async (t) => {
  const random = seeded(15);
  const subsets = [1, 2, 3].map(() => RECIPES.filter(() => random(2)));
  for (const names of [...RECIPES.map((name) => [name]), RECIPES, ...subsets]) {
    await t.test(names.join(", "), () => {
      const dir = bundle(recipeFiles(...names));
      passes(dir, "check", "--deny-warnings");
      passes(dir, "test", "--min-coverage", "100");
    });
  }
});

sqliteTest("the invariants of all recipes hold together, and each exception is named", needs("cvc5"), () => {
  const { status, stdout, stderr } = cli(["policy", "prove", bundle(recipeFiles(...RECIPES))]);
  assert.equal(status, 0, stdout + stderr);
  const exceptions = "clearance, contractors, office-network, same-department, step-up";
  assert.ok(stdout.includes(`proved   an-owner-can-read (always allowed, except by ${exceptions})\n`), stdout);
});

sqliteTest("an exception excuses only its own forbid, and only from an always-invariant", needs("cvc5"), () => {
  const excused = '@id("a") @exceptionTo("other, an-owner-can-read") forbid (principal, action, resource is Tier)';
  const widening =
    '@id("b") @exceptionTo("only-its-user-confirms-an-intent") permit (principal, action, resource is Intent);';
  const unexcused = '@id("c") forbid (principal, action, resource is Tier) when { resource.rank > 9 };';
  const refuted = (...policies: string[]) => {
    const dir = bundle({ "a.cedar": [`${excused} when { resource.rank > 5 };`, ...policies].join("\n") });
    const { invariants } = JSON.parse(cli(["policy", "prove", dir, "--json"]).stdout);
    return invariants.filter(({ counterexample }) => counterexample).map(({ id }) => id);
  };
  assert.deepEqual(refuted(), []);
  assert.deepEqual(refuted(widening, unexcused), ["an-owner-can-read", "only-its-user-confirms-an-intent"]);
});

test("each recipe has a summary, a policy of its name, tests and invariants", () => {
  for (const name of RECIPES) {
    const files = recipeFiles(name);
    assert.match(files[`${name}.cedar`], new RegExp(`^// .+\\.\\n(//.*\\n)*@id\\("${name}"\\)`), name);
    assert.ok(files[`${name}.yaml`] && files[`${name}.invariants`], name);
  }
});

test("recipes about policy versions", async (t) => {
  const gateway = await Gateway.for(t);
  const { files } = await gateway.ok("GET", "/policies/1");
  const store = async (files) => (await gateway.ok("POST", "/policies", { files })).version;
  const activate = async (token, id) => ({
    call: await byRest(gateway, token, "POST", `/policies/${id}/activate`, { reason: "It is urgent" }),
    form: await byConsole(gateway, token, "activate", { id, reason: "It is urgent" }),
  });
  const active = async () => (await gateway.all("/policies")).find((version) => version.active).version;

  await t.test("tested-policies-only", async () => {
    const untested = await gateway.activate(withoutTests);
    const guarded = await useRecipe(gateway, "tested-policies-only");
    const failing = {
      ...files,
      "wrong.yaml": "tests: [{ subject: anonymous, action: policy:create, resource: system, expect: allow }]\n",
    };
    for (const version of [await store(failing), await store(withoutTests(files))]) {
      expectAll("tested-policies-only", await activate(gateway.operator, version));
      expectAll("tested-policies-only", { command: gateway.policy(["activate", String(version)]).stderr });
    }
    assert.equal(await active(), guarded);

    for (const version of [untested, await store(files)]) {
      expectAll(ALLOWED, await activate(gateway.operator, version));
      assert.equal(await active(), version);
      await gateway.ok("POST", "/policies/rollback");
    }
  });

  await t.test("four-eyes", async () => {
    const reviewer = await person(gateway);
    const approves = `@id("reviewer") permit (principal == User::"${reviewer.id}",
      action in [Action::"policy:activate", Action::"policy:create"], resource);`;
    const withReviewer = (files) => ({ ...files, "reviewer.cedar": approves });
    const guarded = await useRecipe(gateway, "four-eyes", withReviewer);
    const version = await store(withReviewer({ ...files, ...recipeFiles("four-eyes") }));
    const command = gateway.policy(["activate", String(version)]).stderr;
    for (const outcome of Object.values({ ...(await activate(gateway.operator, version)), command })) {
      assert.match(outcome, /policy forbids/);
    }
    assert.equal(await active(), guarded);

    expectAll(ALLOWED, await activate(reviewer.token, version));
    assert.equal(await active(), version);
    await useDefaults(gateway);
  });
});
