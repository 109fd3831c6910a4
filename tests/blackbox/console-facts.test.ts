// Attributes, labels and conditions in the console.
import assert from "node:assert/strict";
import { test } from "node:test";
import { browsers, needsChromium } from "./support/browser.ts";
import { signIn } from "./support/console.ts";
import { eventually } from "./support/events.ts";
import { Gateway, tierPath } from "./support/gateway.ts";

const MARKUP = `</textarea><b id="injected">"'&`;
const SCHEMA = `entity User { level?: Long, team?: String, staff?: Bool, regions?: Set<String> };
entity Doc { level?: Long, floors?: Set<Long> };`;
const RULE = `@id("levels") @advice("Ask for a <b>higher</b> level.")
forbid (principal is User, action == Action::"read", resource)
when { principal has level && resource.doc has level && principal.level < resource.doc.level };`;

async function withAttributes(t: any) {
  const gateway = await Gateway.for(t);
  await gateway.activate((files) => ({ ...files, "mine.cedarschema": SCHEMA, "mine.cedar": RULE }));
  const doc = await gateway.doc();
  return { gateway, doc, user: await gateway.holder("read", doc) };
}

test("the forms set attributes of each type and labels, as far as the gate allows", async (t) => {
  const { gateway, doc, user } = await withAttributes(t);
  const { visit, csrf, text } = await signIn(gateway);
  const setOfUser = (name: string, value: string) => visit("/do/user-attribute", { csrf, id: user.id, name, value });
  const ofUser = async () => (await gateway.ok("GET", `/users/${user.id}`)).attributes;
  await setOfUser("level", "3");
  await setOfUser("team", "007");
  await setOfUser("staff", "false");
  await setOfUser("regions", "us\r\n\r\n eu, west \r\n");
  const set = { level: 3, team: "007", staff: false, regions: ["eu, west", "us"] };
  assert.deepEqual(await ofUser(), set);

  await setOfUser("level", "1.5");
  await setOfUser("unknown", "x");
  const own = await signIn(gateway, user.token);
  await own.visit("/do/user-attribute", { csrf: own.csrf, id: user.id, name: "level", value: "9" });
  await own.visit("/do/add-label", { csrf: own.csrf, id: doc, label: "mine" });
  assert.deepEqual(await ofUser(), set);
  await setOfUser("team", "");
  assert.equal("team" in (await ofUser()), false);

  await visit("/do/document-attribute", { csrf, id: doc, name: "floors", value: "2\r\n1" });
  for (const label of ["draft", "secret"]) await visit("/do/add-label", { csrf, id: doc, label });
  await visit("/do/remove-label", { csrf, id: doc, label: "draft" });
  const { labels, attributes } = await gateway.ok("GET", `/documents/${doc}`);
  assert.deepEqual([labels, attributes], [["secret"], { floors: [1, 2] }]);
  assert.match(await text(`/access/${doc}`), /secret.*floors.*>1\n2</s);
  assert.doesNotMatch(await own.text(`/access/${doc}`), /do\/document-attribute|do\/add-label/);
});

test("a denial shows its advice, its conditions and its facts, also when it is only tried", async (t) => {
  const { gateway, doc, user } = await withAttributes(t);
  await gateway.ok("PATCH", `/users/${user.id}`, { attributes: { level: 1, team: MARKUP } });
  await gateway.ok("PATCH", `/documents/${doc}`, { attributes: { level: 47 } });
  await gateway.call(user.token, "GET", `${tierPath(`${doc}/public`)}/content`);
  const [{ decisionId }] = await gateway.all(`/audit?subject=${user.id}&outcome=deny`);

  const { visit, csrf, text } = await signIn(gateway);
  const tried = await visit("/access/try", { csrf, subject: user.id, action: "read", resource: `${doc}/public` });
  for (const page of [await text(`/decisions/${decisionId}`), await tried.text()]) {
    assert.match(page, /Advice: .*Ask for a &lt;b&gt;higher/);
    assert.match(page, /Conditions.*levels.*holds.*<code>resource\.doc\.level<.*?>47</s);
    assert.match(page, /<code>principal\.team<.*?&lt;b id=/s);
    assert.doesNotMatch(page, /<b[ >]/);
  }
});

test("an attribute that hides a document from its owner can be taken back", async (t) => {
  const { gateway, user } = await withAttributes(t);
  const doc = (await gateway.ok("POST", "/documents", { type: "note" }, user.token)).id;
  await gateway.ok("PATCH", `/users/${user.id}`, { attributes: { level: 1 } });
  const { visit, csrf, text } = await signIn(gateway, user.token);
  await visit("/do/document-attribute", { csrf, id: doc, name: "level", value: "4747" });
  const page = await text(`/access/${doc}`);
  assert.match(page, /do not let you read this document.*do\/document-attribute/s);
  assert.doesNotMatch(page, /"4747"/);
  await visit("/do/document-attribute", { csrf, id: doc, name: "level", value: "" });
  assert.match(await text(`/access/${doc}`), /Who can do what/);
  assert.equal((await visit("/access/doc:none")).status, 404);
});

test("a call is tried with its arguments", async (t) => {
  const { gateway, doc, user } = await withAttributes(t);
  const { visit, csrf } = await signIn(gateway);
  const tryWith = async (json: string) =>
    (await visit("/access/try", { csrf, action: "grant:create", resource: doc, with: json })).text();
  const grant = { to: user.id, mode: "read" };
  assert.match(await tryWith(JSON.stringify({ grant })), /context\.grant\.mode<.*?read/);
  assert.match(await tryWith("{ grant"), /The arguments are not JSON/);
});

test("the impact card counts the calls whose inputs were erased", async (t) => {
  const { gateway, doc, user } = await withAttributes(t);
  await gateway.text(`${doc}/public`, user.token);
  const { id } = await gateway.ok("POST", `/users/${user.id}/erasure`);
  await gateway.ok("POST", `/erasures/${id}/confirm`, { resource: "system" });
  await eventually(async () => (await gateway.ok("GET", `/erasures/${id}`)).state === "done");
  const impact = await gateway.ok("POST", "/impacts", { files: (await gateway.ok("GET", "/policies/1")).files });
  const { text } = await signIn(gateway);
  await eventually(async () =>
    /not assessed, because \w+ inputs were erased/.test(await text(`/impacts/${impact.id}`)),
  );
});

test("in a browser, attributes are saved, show as text, and fit a narrow window", needsChromium, async (t) => {
  const { gateway, doc, user } = await withAttributes(t);
  const page = await (await browsers(t))({ viewport: { width: 390, height: 800 } });
  await page.goto((await gateway.ok("POST", "/auth/console-links", {})).url);
  await page.goto(`http://${gateway.address}/console/access/${user.id}`);
  for (const name of ["team", "regions"]) {
    const field = page.getByLabel(name, { exact: true });
    await field.fill(MARKUP);
    await Promise.all([page.waitForEvent("load"), page.locator("form", { has: field }).getByRole("button").click()]);
    assert.equal(await field.inputValue(), MARKUP);
  }
  assert.deepEqual((await gateway.ok("GET", `/users/${user.id}`)).attributes, { team: MARKUP, regions: [MARKUP] });

  for (const path of [`access/${user.id}`, `access/${doc}`, "policies/recipes"]) {
    await page.goto(`http://${gateway.address}/console/${path}`);
    assert.equal(await page.locator("#injected").count(), 0, path);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), path);
  }
});
