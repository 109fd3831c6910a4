// For tests of what policies can see.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cli, type Gateway, scratch } from "./gateway.ts";

/** Activates the default bundle with these policies, and these declarations of attributes. */
export const withRules = (gateway: Gateway, policies: string, schema = "") =>
  gateway.activate((files) => ({ ...files, "rules.cedar": policies, "rules.cedarschema": schema }));

export const forbid = (id: string, scope: string, condition: string) =>
  `@id("${id}") forbid (${scope}) when { ${condition} };\n`;

export const onAction = (...names: string[]) =>
  `principal, action in [${names.map((name) => `Action::"${name}"`).join(", ")}], resource`;

export const decisionOf = (answer: any): string => answer.headers.get("tiergate-decision-id");

export const explain = (gateway: Gateway, id: string) => gateway.ok("GET", `/decisions/${id}/explanation`);

/** The facts of one decision that start with `prefix`, without it. */
export async function factsOf(gateway: Gateway, id: string, prefix: string) {
  const own = Object.entries((await explain(gateway, id)).facts).filter(([name]) => name.startsWith(`${prefix}.`));
  return Object.fromEntries(own.map(([name, value]) => [name.slice(prefix.length + 1), value]));
}

/** The default bundle of release 0.1.0. */
export const firstRelease = (): Record<string, string> =>
  readFileSync("tests/released/0.1.0/audit.bundle", "utf8")
    .split("\n", 2)
    .map((line) => JSON.parse(line).policy?.files)
    .filter(Boolean)
    .map(({ "x.cedar": _, ...files }) => files)[0];

/** Turns these decisions into policy tests, which the active policies must pass. */
export async function assertTheyMakeTests(gateway: Gateway, ids: string[]) {
  const dir = scratch();
  for (const [name, text] of Object.entries<string>((await gateway.ok("GET", "/policies/active")).files)) {
    if (!name.endsWith(".yaml")) writeFileSync(join(dir, name), text);
  }
  for (const id of ids) {
    writeFileSync(join(dir, `${id}.yaml`), JSON.stringify(await gateway.ok("GET", `/decisions/${id}/test-case`)));
  }
  const { status, stdout, stderr } = cli(["policy", "test", dir]);
  assert.equal(status, 0, stdout + stderr);
  assert.match(stdout, new RegExp(`\\b${ids.length} passed`));
}
