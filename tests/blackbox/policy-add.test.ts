// `tiergate policy add`. What each recipe forbids is tested elsewhere.
import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { filesIn, policy, read, releasedBundle } from "./support/folders.ts";
import { bundle, scratch } from "./support/gateway.ts";

const NAMES = readdirSync("policies/recipes", { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map((entry) => entry.name);

test("the list has every recipe with its summary, and marks those that a bundle has", () => {
  const lines = policy("add", "--list").stdout.trimEnd().split("\n");
  assert.deepEqual(
    lines.map((line) => /^(\S+) +(.*)/.exec(line).slice(1)),
    NAMES.sort().map((name) => [name, /\/\/ (.*)/.exec(read(`policies/recipes/${name}`, `${name}.cedar`))[1]]),
  );
  const marked = policy("add", "--list", bundle({}, "--four-eyes")).stdout.match(/^\S+(?= +\[added\])/gm);
  assert.deepEqual(marked, ["four-eyes"]);
});

test("a recipe is copied once, and an edited copy is left alone", () => {
  const dir = bundle();
  const expected = { ...filesIn(dir), ...filesIn("policies/recipes/four-eyes") };
  const added = policy("add", dir, "four-eyes", "four-eyes");
  assert.equal(added.status, 0, added.stderr);
  assert.match(added.stdout, /added four-eyes: four-eyes\.cedar.*tiergate policy test/s);
  assert.deepEqual(filesIn(dir), expected);

  for (const edit of ["", "// Ours.\n"]) {
    writeFileSync(join(dir, "four-eyes.cedar"), `${edit}${expected["four-eyes.cedar"]}`.replaceAll("\n", "\r\n"));
    const before = filesIn(dir);
    const again = policy("add", dir, "four-eyes");
    assert.deepEqual([again.status, again.stdout], [0, `${dir} already has four-eyes\n`]);
    assert.deepEqual(filesIn(dir), before);
  }
});

test("a refusal writes nothing, and says why", () => {
  const taken = '@id("four-eyes") forbid (principal is Link, action, resource);\n';
  for (const [files, names, status, expected] of [
    [{}, ["four-eyes", "four-eye"], 2, /no recipe "four-eye"\. Did you mean four-eyes\?/],
    [{}, ["../four-eyes/.."], 2, /there is no recipe/],
    [{}, [], 2, /NAME/],
    [{ "mine.cedar": taken }, ["four-eyes"], 1, /four-eyes\.cedar.*nothing was written: an @id is already used/s],
    [{ "four-eyes.yaml": "tests: []\n" }, ["four-eyes"], 1, /a file four-eyes\.yaml that is not this recipe's/],
    [{ "mine.cedar": "permit (" }, ["four-eyes"], 1, /mine\.cedar.*not valid as it is/s],
  ] as const) {
    const dir = bundle(files);
    const before = filesIn(dir);
    const refused = policy("add", dir, ...names);
    assert.match(refused.stderr, expected);
    assert.deepEqual([refused.status, filesIn(dir)], [status, before]);
  }
  const empty = scratch();
  assert.match(policy("add", empty, "four-eyes").stderr, /tiergate policy init/);
  assert.deepEqual(filesIn(empty), {});
});

test("a bundle of 0.1.0 takes each recipe, or is told to upgrade and then takes it", () => {
  const dir = releasedBundle();
  for (const name of NAMES) {
    const before = filesIn(dir);
    const added = policy("add", dir, name);
    if (added.status === 0) continue;
    assert.match(added.stderr, /schema is too old; first run: tiergate policy upgrade/, name);
    assert.deepEqual(filesIn(dir), before);
  }
  assert.equal(policy("upgrade", dir).status, 0);
  assert.equal(policy("add", dir, ...NAMES).status, 0);
  assert.equal(policy("check", dir).status, 0);
});
