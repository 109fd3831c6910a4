// Clients that published generators make of the OpenAPI document, against the real binary. tests/run installs them.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { copyFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { Gateway, scratch } from "./support/gateway.ts";

const pythonBin = process.env.TIERGATE_TEST_OPENAPI_PYTHON_BIN;
const FOLDER = resolve("tests/openapi");

/** What each of the two programs prints. */
const EXPECTED = {
  pages: [2, 1],
  first: "# First\n",
  markdown: "# Plan\n\nIt is **ready**.\n",
  stale: [412, "conflict"],
  unchanged: 304,
  decisions: [true, false],
  found: [2, 1],
};

test("generated clients", { skip: !pythonBin && "tests/run installs the generators" }, async (t) => {
  const gateway = await Gateway.for(t);
  const cwd = scratch();
  const description = await gateway.call(null, "GET", "/openapi.json");
  writeFileSync(join(cwd, "openapi.json"), description.text);
  const run = (program: string, args: string[], env = {}) =>
    promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } }).catch((error) =>
      assert.fail(`${program}: ${error.stdout}${error.stderr}`),
    );
  const callers = async () => {
    const [owner, reader] = [await gateway.user(), await gateway.user()];
    return { URL: `http://${gateway.address}`, OPERATOR: gateway.operator, OWNER: owner.token, READER: reader.id };
  };

  await t.test("Python", async () => {
    const generate = (...flags: string[]) =>
      run("openapi-python-client", ["generate", "--path", "openapi.json", "--meta", "none", ...flags], {
        PATH: `${pythonBin}:${process.env.PATH}`,
      });
    await generate("--output-path", "configured", "--config", join(FOLDER, "python.yaml"), "--fail-on-warning");
    // With no settings, it has all operations too. It only cannot send a body under a text type.
    const generated = await generate("--output-path", "tiergate_client");
    const warnings = [...(generated.stdout + generated.stderr).matchAll(/^(?:WARNING|Unable|Skipping).*\s+(.*)/gm)];
    assert.deepEqual(
      warnings.map(([, cause]) => cause),
      ["Unsupported content type text/markdown", "Unsupported content type text/plain"],
    );
    const env = { ...(await callers()), PYTHONPATH: cwd, PYTHONDONTWRITEBYTECODE: "1" };
    const { stdout } = await run(join(pythonBin, "python"), [join(FOLDER, "calls.py")], env);
    const operations = Object.values<object>(description.body.paths).flatMap(Object.keys).length;
    assert.deepEqual(JSON.parse(stdout), { ...EXPECTED, operations });
  });

  await t.test("TypeScript", async () => {
    symlinkSync(join(FOLDER, "node_modules"), join(cwd, "node_modules"));
    copyFileSync(join(FOLDER, "calls.ts"), join(cwd, "calls.mts"));
    const generated = await run("node_modules/.bin/openapi-typescript", ["openapi.json", "-o", "api.d.ts"]);
    assert.doesNotMatch(generated.stdout + generated.stderr, /⚠|✘|warn/i);
    const strictly = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "", "calls.mts"];
    await run(resolve("node_modules/.bin/tsc"), strictly);
    const { stdout } = await run(process.execPath, ["calls.mjs"], await callers());
    assert.deepEqual(JSON.parse(stdout), EXPECTED);
  });
});
