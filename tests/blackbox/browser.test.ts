import assert from "node:assert/strict";
import { test } from "node:test";
import type { Page } from "playwright-core";
import { withAgents } from "./support/agents.ts";
import { browsers, editorFor, logInAtProvider, needsChromium, withProvider } from "./support/browser.ts";
import { becomes, editorText, openWithToken, textbox, typeAfter } from "./support/editor.ts";
import { eventually } from "./support/events.ts";
import { Gateway, tierPath } from "./support/gateway.ts";

const MARKUP = `<img src=x onerror=alert(1)></textarea></title><b id="injected">"'&`;

const shows = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
const press = (page: Page, name: string) =>
  page
    .getByRole("button", { name, exact: true })
    .or(page.getByRole("link", { name, exact: true }))
    .first()
    .click();

async function consoleAs(t: any, gateway: Gateway, token = gateway.operator) {
  const page = await (await browsers(t))();
  await page.goto((await gateway.ok("POST", "/auth/console-links", {}, token)).url);
  return page;
}

test(
  "two browsers edit together after a popup login, and a downgrade in the console locks one",
  needsChromium,
  async (t) => {
    const newPage = await browsers(t);
    const { gateway, editor, consoleUrl } = await withProvider(t, { bob: "Second writer" });
    const doc = await gateway.doc();
    const pages = [];
    for (const login of ["ann", "bob"]) {
      const page = await newPage();
      await page.goto(`${editor}/?doc=${doc}`);
      const [popup] = await Promise.all([page.waitForEvent("popup"), press(page, "Log in")]);
      await logInAtProvider(popup, login);
      await shows(page, "you may not see it");
      await gateway.grant((await gateway.all("/users")).find((user) => user.email.startsWith(login)).id, "write", doc);
      await page.reload();
      await shows(page, "Saved");
      pages.push(page);
    }
    const [ann, bob] = pages;
    assert.deepEqual(
      await ann.evaluate(() => [localStorage.length, sessionStorage.length, location.href.includes("token")]),
      [0, 1, false],
    );
    await textbox(ann).pressSequentially("Hello");
    await becomes(() => editorText(bob), "Hello");
    await typeAfter(bob, "Hello", " world");
    await becomes(() => editorText(ann), "Hello world");
    await ann.locator(`.tiergate-cursor[data-name="Second writer"]`).waitFor({ state: "attached" });

    const admin = await newPage();
    await admin.goto(consoleUrl);
    await press(admin, "Sign in with your identity provider");
    await logInAtProvider(admin, "admin");
    await press(admin, "Live");
    await admin.getByRole("row", { name: "Second writer" }).getByText(`${doc}/public`, { exact: true }).waitFor();
    await press(admin, "Access");
    await press(admin, doc);
    const grant = admin.getByRole("region", { name: "Grants" }).getByRole("row", { name: "Second writer" });
    await grant.getByLabel("Mode").selectOption("suggest");
    await grant.getByRole("button", { name: "Change" }).click();
    await shows(admin, "The grant is now suggest.");
    await shows(bob, "Read-only. You can comment and suggest.");
    assert.equal(await textbox(bob).getAttribute("contenteditable"), "false");
    await textbox(bob).click();
    await bob.keyboard.type("nope");
    await typeAfter(ann, "world", "!");
    await becomes(() => editorText(bob), "Hello world!");

    await press(bob, "Log out");
    await shows(bob, "Or paste a token");
    await ann.locator(".tiergate-cursor").waitFor({ state: "detached" });
  },
);

test("a policy is edited, previewed, activated and rolled back", needsChromium, async (t) => {
  const gateway = await Gateway.for(t);
  const docs = [await gateway.doc({ type: "memo" }), await gateway.doc({ type: "memo" })];
  const ann = await gateway.user();
  const write = (doc: string) =>
    gateway.outcome(ann.token, "POST", `${tierPath(`${doc}/public`)}/repairs`, { node: "n" });
  for (const doc of docs) {
    await gateway.grant(ann.id, "write", doc);
    assert.equal(await write(doc), "409 conflict");
  }
  const page = await consoleAs(t, gateway);
  await press(page, "Policies");
  await press(page, "Edit the active version");
  await page.getByLabel("New file").fill("memos.cedar");
  await press(page, "Add the file");
  const [area, policy] = [
    page.getByLabel("memos.cedar"),
    '// Memos are final.\n@id("memos")\nforbid (principal, action == Action::"write", resource)\nwhen { resource.doc.typo == "memo" };\n',
  ];
  await area.fill(policy);
  await press(page, "Check and run the tests");
  await shows(page, "memos.cedar, line 4");
  assert.match(await page.locator(".line.wrong").innerText(), /typo/);
  assert.equal(await page.locator(".paint .keyword").first().innerText(), "forbid");

  await area.fill(policy.replace("typo", "type"));
  await press(page, "Preview");
  await shows(page, "1 person loses write on 2 documents");
  await shows(page, /\d+ passed and 0 failed/);
  assert.equal(await page.locator(".diff ins, .diff del").count(), 4);
  await page.getByLabel("Message").fill("Lock memos");
  const cookies = await page.context().cookies();
  await page.context().clearCookies();
  await press(page, "Save as a version");
  await shows(page, /Your draft is still here/);
  await page.context().addCookies(cookies);
  await press(page, "Save as a version");
  await press(page, "Run in the shadow");
  await shows(page, "None so far");
  assert.equal(await write(docs[0]), "409 conflict");
  await page.reload();
  await page.getByRole("row", { name: docs[0] }).getByText("forbidden").waitFor();
  await press(page, "Activate");
  await shows(page, "Version 2 is active.");
  assert.equal(await write(docs[0]), "403 forbidden");
  await press(page, "Policies");
  await press(page, "Roll back to version 1");
  await shows(page, "Rolled back: version 1 is active.");
  assert.equal(await write(docs[0]), "409 conflict");
});

test("a denial is found as it happens, explained, replayed and made a test, by keyboard", needsChromium, async (t) => {
  const { gateway, doc, agent, use } = await withAgents(t);
  const page = await consoleAs(t, gateway);
  await page.getByLabel("Outcome").selectOption("deny");
  await page.getByRole("heading", { name: "Decisions" }).click();
  await page.keyboard.press("/");
  await page.keyboard.type("agent:helper\n");
  await shows(page, "No decision matches");
  const { decisionId } = (await use(agent("tool:tier.read"), "tier.read", { tier: "confidential" })).body;
  await page.getByRole("link", { name: `Explain decision ${decisionId}` }).press("Enter");
  assert.match(
    await page.locator(".policy.deny").innerText(),
    /agents-stay-out-of-confidential.*agents\.cedar, line \d+.*forbid/s,
  );
  await shows(page, `${doc}/confidential`);
  await press(page, "Replay");
  await shows(page, "deny, the same as recorded");
  await press(page, "Make a test case");
  await press(page, "Add it to a draft");
  await shows(page, /\d+ passed and 0 failed/);
  assert.match(await page.getByLabel(`decision-${decisionId}.yaml`).inputValue(), /expect: deny/);
});

test("a user confirms their agent's intent, and then revokes the agent", needsChromium, async (t) => {
  const { gateway, user, room, block, agent, use } = await withAgents(t);
  const token = agent("tool:block.delete");
  assert.equal((await use(token, "block.delete", { block })).status, 202);
  const page = await consoleAs(t, gateway, user.token);
  await press(page, "Mine");
  await page.getByRole("row", { name: block }).getByRole("button", { name: "Confirm" }).click();
  await shows(page, "Nothing is waiting");
  assert.deepEqual((await gateway.ok("GET", `${tierPath(room)}/content`)).blocks, []);
  await press(page, "Revoke");
  await shows(page, "agent:helper was revoked.");
  assert.equal((await use(token, "block.delete", { block })).status, 401);

  await page.getByText("Make an API token").click();
  await page.getByLabel("Name").fill("script");
  await press(page, "Make the token");
  assert.equal(
    (await gateway.ok("GET", "/auth/userinfo", undefined, await page.locator("#secret").innerText())).sub,
    user.id,
  );
});

test(
  "markup in a name, title, reason or policy comment shows as text, and no page overflows a narrow window",
  needsChromium,
  async (t) => {
    const gateway = await Gateway.for(t);
    const { id } = await gateway.ok("POST", "/users", { email: "a@example.com", name: MARKUP });
    const workspace = (await gateway.ok("POST", "/workspaces", { name: MARKUP })).id;
    const doc = await gateway.doc({ type: MARKUP, workspace });
    await gateway.grant(id, "read", doc, { reason: MARKUP });
    await gateway.ok("POST", "/auth/api-tokens", { name: MARKUP });
    const policy = `// ${MARKUP}\n@id("odd")\nforbid (principal == User::"${id}", // ${MARKUP}\naction, resource is Doc);`;
    const { files } = await gateway.ok("GET", "/policies/1");
    await gateway.ok("POST", "/policies", { files: { ...files, "odd.cedar": policy }, message: MARKUP });
    await gateway.ok("POST", "/policies/2/activate");
    const { token } = await gateway.ok("POST", "/tokens", { subject: id });
    const { decisionId } = (await gateway.call(token, "DELETE", `/documents/${doc}`)).body;

    const page = await consoleAs(t, gateway);
    await page.setViewportSize({ width: 390, height: 800 });
    const odd = encodeURIComponent(MARKUP);
    for (const path of [
      "access",
      ...[id, workspace, doc].map((each) => `access/${each}`),
      "decisions",
      `decisions/${decisionId}`,
      "policies",
      "policies/1",
      "policies/2",
      "policies/edit?open=odd.cedar",
      "mine",
      `decisions?subject=${odd}`,
      `access/try?action=${odd}`,
      "evidence",
      "live",
    ]) {
      await page.goto(`http://${gateway.address}/console/${path}`);
      const shown = await page.evaluate(() =>
        [document.body.textContent, ...[...document.querySelectorAll("input")].map((input) => input.value)].join(),
      );
      assert.equal(shown.includes(MARKUP), !["evidence", "live"].includes(path), path);
      assert.equal(await page.locator("#injected, img[src=x]").count(), 0, path);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), path);
    }
  },
);

test(
  "--demo prints a link to a console that has something to show, and tokens that the editor takes",
  needsChromium,
  async (t) => {
    const [newPage, gateway] = [await browsers(t), await Gateway.for(t)];
    const editor = await editorFor(t, gateway);
    await gateway.stop();
    await gateway.start("--demo", "--allowed-origins", editor);
    await eventually(() => gateway.stdout.includes("append.ts"));
    const page = await newPage();
    await page.goto(/http\S+sign-in\S+/.exec(gateway.stdout)[0]);
    assert.ok(Number(await page.locator(".stat .deny").innerText()) >= 4);
    await press(page, "Mine");
    await shows(page, "suggestion.accept");
    const token = /READER_TOKEN=(\S+)/.exec(gateway.stdout)[1];
    await openWithToken(page, editor, token);
    await shows(page, "Read-only.");
    await shows(page, "Is this date firm?");
    assert.deepEqual(await textbox(page).locator("h1").allTextContents(), ["Spring launch"]);
    await openWithToken(page, `${editor}/?doc=doc:demo`, token);
    await shows(page, "Can we name a month?");
    assert.match(await editorText(page), /^The launch is planned for spring/);
    const allowed = await gateway.send(null, "GET", "/healthz", undefined, { origin: "http://127.0.0.1:5173" });
    assert.equal(allowed.headers.get("access-control-allow-origin"), "http://127.0.0.1:5173");
  },
);
