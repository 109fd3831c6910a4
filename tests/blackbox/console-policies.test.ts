// The console's recipes, and its stop before a version whose tests fail.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { browsers, needsChromium } from "./support/browser.ts";
import { signIn } from "./support/console.ts";
import { filesIn, policy } from "./support/folders.ts";
import { Gateway, sqliteTest } from "./support/gateway.ts";

const FAILING = `given: { users: [user:a] }
tests:
  - { name: "<b>anyone</b> lists users", subject: user:a, action: user:list, resource: system, expect: allow }
`;
const active = async (gateway: Gateway) => (await gateway.ok("GET", "/policies/active")).version;

async function store(gateway: Gateway, more: Record<string, string>) {
  const { files } = await gateway.ok("GET", "/policies/1");
  return String((await gateway.ok("POST", "/policies", { files: { ...files, ...more } })).version);
}

test("activating or rolling back to failing tests takes a reason, which is recorded", async (t) => {
  const gateway = await Gateway.for(t);
  const id = await store(gateway, { "mine.yaml": FAILING });
  const { visit, csrf, text } = await signIn(gateway);
  assert.match(await text("/policies"), /Version 2.*>1 failed<.*Version 1.*>not recorded</s);

  for (const form of ["activate", "roll-back"]) {
    for (const reason of [{}, { reason: " " }]) {
      const stopped = await visit(`/do/${form}`, { csrf, id, ...reason });
      assert.match(await stopped.text(), /1 of its tests fails.*name="reason".*&lt;b&gt;anyone.*mine\.yaml, line 3/s);
      assert.deepEqual([stopped.status, await active(gateway)], [409, 1]);
    }
    await visit(`/do/${form}`, { csrf, id, reason: `<i>${form}</i> now` });
    assert.equal(await active(gateway), 2);
    const rows = await gateway.all("/audit?action=policy:activate");
    const latest = Math.max(...rows.map((row) => Number(row.decisionId)));
    assert.match(await text(`/decisions/${latest}`), new RegExp(`context\\.reason.*&lt;i&gt;${form}&lt;/i&gt; now`));

    // The tests of version 1 pass.
    await visit("/do/roll-back", { csrf });
    assert.equal(await active(gateway), 1);
  }
});

test("tests that cannot be read stop an activation too, and a reason gives nobody a right", async (t) => {
  const gateway = await Gateway.for(t);
  const id = await store(gateway, { "mine.yaml": "tests: [" });
  const { visit, csrf } = await signIn(gateway);
  assert.match(await (await visit("/do/activate", { csrf, id })).text(), /Its tests could not be run/);
  const stranger = await signIn(gateway, (await gateway.user()).token);
  await stranger.visit("/do/activate", { csrf: stranger.csrf, id, reason: "Please" });
  assert.equal(await active(gateway), 1);
});

test("a policy that wants a reason for an activation gets one", async (t) => {
  const gateway = await Gateway.for(t);
  const rule =
    '@id("why") forbid (principal, action == Action::"policy:activate", resource) unless { resource.wasActive || context has reason };';
  await gateway.activate((files) => ({ ...files, "mine.cedar": rule }));
  const id = await store(gateway, {});
  const { visit, csrf, text } = await signIn(gateway);
  assert.match(await text(`/policies/${id}`), /do\/activate.*>\d+ passed</s);
  assert.match(await (await visit("/do/activate", { csrf, id })).text(), /policies ask for a reason/);
  await visit("/do/activate", { csrf, id, reason: "As agreed" });
  assert.equal(await active(gateway), 3);
});

sqliteTest("a version that 0.1.0 stored has its tests run when it is activated", async (t) => {
  const prepare = (dataDir: string) => cpSync("tests/released/0.1.0/data", dataDir, { recursive: true });
  const gateway = await Gateway.for(t, { prepare });
  const { visit, csrf, text } = await signIn(gateway);
  assert.match(await text("/policies"), /Version 2.*not recorded.*Version 1.*not recorded/s);
  await visit("/do/roll-back", { csrf });
  assert.equal(await active(gateway), 1);
  // Version 2 forbids links everything, which the default's tests do not expect.
  assert.match(await (await visit("/do/roll-back", { csrf })).text(), /of its tests fail.*Failing tests/s);
  assert.equal(await active(gateway), 1);
});

test("the recipes page lists every recipe, for those who may read policies", async (t) => {
  const gateway = await Gateway.for(t);
  await gateway.activate((files) => ({ ...files, ...filesIn("policies/recipes/four-eyes") }));
  const user = await gateway.user();
  const { visit, text } = await signIn(gateway, user.token);
  assert.equal((await visit("/policies/recipes")).status, 403);

  await gateway.ok("PUT", `/users/${user.id}/auditor`, { auditor: true });
  const page = await text("/policies/recipes");
  const names = [...page.matchAll(/<h2><code>(.*?)</g)].map(([, name]) => name);
  assert.deepEqual(names, policy("add", "--list").stdout.match(/^\S+/gm));
  assert.deepEqual(page.match(/[\w-]+(?=<\/code> <span[^>]*>in the active version)/g), ["four-eyes"]);
  assert.match(page, /@id\(&quot;four-eyes&quot;\)/);
  assert.doesNotMatch(page, /Add it to a draft/);
});

test("a recipe joins the draft that is open, and replaces no file of it", async (t) => {
  const gateway = await Gateway.for(t);
  const { visit, csrf } = await signIn(gateway);
  const add = async (recipe: string, draft: Record<string, string>) =>
    (await visit("/policies/edit", { csrf, step: "recipe", recipe, ...draft })).text();
  const draft = { "file:mine.cedar": "// My draft." };
  assert.match(await add("four-eyes", draft), /name="file:four-eyes\.cedar".*\/\/ My draft\./s);
  assert.match(await add("none", draft), /There is no such recipe.*\/\/ My draft\./s);
  const taken = await add("four-eyes", { ...draft, "file:four-eyes.yaml": "# Mine." });
  assert.match(taken, /a file four-eyes\.yaml that is not this recipe.*# Mine\./s);
  assert.doesNotMatch(taken, /name="file:four-eyes\.cedar"/);
});

test("in a browser, a recipe is added, and failing tests are overridden", needsChromium, async (t) => {
  const gateway = await Gateway.for(t);
  const id = await store(gateway, { "mine.yaml": FAILING });
  const page = await (await browsers(t))();
  const press = (name: string) => page.getByRole("button", { name, exact: true }).click();
  await page.goto((await gateway.ok("POST", "/auth/console-links", {})).url);

  await page.goto(`http://${gateway.address}/console/policies`);
  await page.getByRole("link", { name: "Recipes" }).click();
  await page.getByRole("region", { name: "four-eyes" }).getByRole("button").click();
  await page.getByText(/passed and 0 failed/).waitFor();
  await press("Save as a version");
  await page.getByText("Saved as version 3").waitFor();
  assert.ok("four-eyes.cedar" in (await gateway.ok("GET", "/policies/3")).files);

  await page.goto(`http://${gateway.address}/console/policies/${id}`);
  await press("Activate");
  await page.getByLabel("Reason").fill("The test is wrong");
  assert.equal(await active(gateway), 1);
  await press("Activate anyway");
  await page.getByText("Version 2 is active.").waitFor();
});
