// The example editor in two browsers, and through it the client's React hooks and Tiptap extension.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroList, LoroMap, LoroText } from "loro-crdt";
import type { Page } from "playwright-core";
import { browsers, editorFor, needsChromium } from "./support/browser.ts";
import { becomes, editorText, openWithToken, press, select, shows, textbox, typeAfter } from "./support/editor.ts";
import { attenuate, Gateway, tierPath } from "./support/gateway.ts";
import { visit } from "./support/presence.ts";
import { useRecipe } from "./support/recipes.ts";

const MARKUP = `<img src=x onerror=alert(1)><b id="injected">"'&`;
const PLAN = `# Spring launch

We open the public beta in April, and launch to everyone six weeks later.

Pricing stays as it is until the autumn.

## Before the beta

- [x] Finish the security audit
- [ ] Run the load test with the new database
- [ ] Write the migration guide

| Milestone | Owner | Date |
|---|---|---|
| Public beta | Ann | 6 April |
| Launch | Bob | 18 May |
`;

const marked = (page: Page, selector: string) => textbox(page).locator(selector).allTextContents();
const isEditable = async (page: Page) => (await textbox(page).getAttribute("contenteditable")) === "true";

async function openFromList(page: Page, title: string) {
  await page.getByRole("navigation", { name: "Documents" }).getByRole("button", { name: title }).click();
  await becomes(() => page.getByLabel("Title").inputValue(), title);
  await becomes(() => isEditable(page), true);
}

test("the example editor", needsChromium, async (t) => {
  const newPage = await browsers(t);
  const gateway = await Gateway.for(t);
  const editor = await editorFor(t, gateway);
  await gateway.restart(`allowed_origins = ["${editor}"]`);
  const complaints: string[] = [];
  const join = async (name: string) => {
    const { id } = await gateway.ok("POST", "/users", { email: `${name.split(" ")[0]}@example.com`, name });
    const { token } = await gateway.ok("POST", "/tokens", { subject: id });
    const page = await newPage({ viewport: { width: 1280, height: 720 }, locale: "en-GB" });
    page.on("console", (message) => ["error", "warning"].includes(message.type()) && complaints.push(message.text()));
    return { id, token, page };
  };
  const users = { ann: await join("Ann Okafor"), bob: await join("Bob Lindqvist") };
  const ann = users.ann.page;
  const bob = users.bob.page;
  const create = async (fields: object) =>
    (await gateway.ok("POST", "/documents", { type: "tiptap/gfm", ...fields }, users.ann.token)).id;
  const stored = async (doc: string) =>
    (await gateway.call(gateway.operator, "GET", `${tierPath(`${doc}/public`)}/content?format=markdown`)).text;
  const bothShow = async (text: string) => {
    for (const page of [ann, bob]) await becomes(() => editorText(page), text);
  };
  // Each step starts where the one before ended.
  let hasFailed = false;
  const step = (name: string, run: () => Promise<void>) =>
    t.test(name, { skip: hasFailed && "an earlier step failed" }, async () => {
      hasFailed = true;
      await run();
      hasFailed = false;
      assert.deepEqual(complaints.splice(0), []);
    });

  const otherShapes = await create({ title: "Imported notes", type: "test/note" });
  const oneWord = await create({ title: "Board meeting", content: { public: { markdown: "Kept" } } });
  const empty = await create({ title: "Hiring plan" });
  const grantOnEmpty = await gateway.grant(users.bob.id, "write", empty);
  const plan = await create({ title: "Launch plan", content: { public: { markdown: PLAN } } });

  await step("a document is shared in the dialog, and a reader's editor writes nothing", async () => {
    await openWithToken(ann, editor, users.ann.token);
    await becomes(() => ann.getByLabel("Title").inputValue(), "Launch plan");
    await press(ann, "Share");
    await ann.getByLabel("Access", { exact: true }).selectOption("read");
    for (const who of [users.bob.id, "carol@example.com"]) {
      await ann.getByLabel("E-mail address").fill(who);
      await ann.getByRole("dialog").getByRole("button", { name: "Add" }).click();
      await ann
        .getByRole("dialog")
        .getByText(who.includes("@") ? who : "Bob Lindqvist")
        .waitFor();
    }
    await openWithToken(bob, `${editor}/?doc=${plan}`, users.bob.token);
    await shows(bob, /^Read-only\.$/);
    assert.deepEqual(await bob.getByRole("navigation", { name: "Tiers" }).getByRole("button").allTextContents(), [
      "public",
    ]);
    await textbox(bob).click();
    await bob.keyboard.type("no");
    await textbox(bob).evaluate(({ editor }: any) => editor.commands.insertContent("nor by a command"));
    assert.equal(await editorText(bob), await editorText(ann));

    await ann.getByLabel("Access of Bob Lindqvist").selectOption("write");
    await becomes(() => isEditable(bob), true);
    await press(ann, "Close");
    await textbox(ann).click();
    await ann.getByRole("list", { name: "Here now" }).getByRole("img", { name: "Bob Lindqvist" }).waitFor();
    assert.equal((await gateway.ok("GET", `${tierPath(`${plan}/public`)}/versions?pause=0`)).items.length, 1);
    assert.deepEqual(gateway.rows("decision = 'deny'"), []);
  });

  const versions = ann.getByRole("region", { name: "Versions" }).getByRole("article");

  await step("a version is named", async () => {
    await press(ann, "History");
    await versions.getByRole("button").click();
    await ann.getByLabel("Name this version").fill("First draft");
    await press(ann, "Name");
    await versions.getByText("First draft").waitFor();
    await press(ann, "Review");
  });

  await step("text and formats go both ways, and a cursor has its user's name", async () => {
    await typeAfter(ann, "six weeks later.", " Support is ready.");
    await select(bob, "public beta");
    await press(bob, "Bold");
    await select(ann, "ready");
    await press(ann, "Italic");
    await becomes(() => marked(ann, "strong"), ["public beta"]);
    await becomes(async () => (await marked(bob, "em")).join(""), "ready");
    await becomes(async () => (await marked(ann, ".tiergate-selection")).join(""), "public beta");
    assert.equal(await textbox(ann).locator(".tiergate-cursor").getAttribute("data-name"), "Bob Lindqvist");
    assert.match(await stored(plan), /the \*\*public beta\*\* in April.* Support is [*_]ready[*_]\./);

    // The name inside a value is only its sender's claim.
    await textbox(bob).evaluate(({ editor }: any) => {
      const { store } = editor.storage.tiergate.room.presence();
      const own = store
        .keys()
        .find((key) => editor.storage.tiergate.room.presence().authorOf(key) === undefined && store.get(key).focus);
      store.set("claim", { ...store.get(own), user: { name: "The boss" } });
      store.set("junk", { focus: new Uint8Array([9, 9]), anchor: 7 });
    });
    const names = () =>
      textbox(ann)
        .locator(".tiergate-cursor")
        .evaluateAll((all) => all.map(({ dataset }) => dataset.name));
    await becomes(names, ["Bob Lindqvist", "Bob Lindqvist"]);
    await textbox(bob).evaluate(({ editor }: any) => editor.storage.tiergate.room.presence().store.delete("claim"));
  });

  await step("the extension works without React, and a destroyed editor is left alone", async () => {
    const seen = await textbox(ann).evaluate(async ({ editor }: any) => {
      const second = new editor.constructor({ extensions: editor.options.extensions });
      await new Promise((resolve) => second.on("create", resolve));
      second.commands.insertContentAt(1, "Our ");
      const texts = [editor.getText()];
      editor.commands.deleteRange({ from: 1, to: 5 });
      texts.push(second.getText());
      second.destroy();
      return texts.map((text) => text.split("\n")[0]);
    });
    assert.deepEqual(seen, ["Our Spring launch", "Spring launch"]);
  });

  await step("a comment spans blocks, survives Enter and a change to a heading, and gets replies", async () => {
    const commented = async (page: Page) => (await marked(page, ".tiergate-comment")).join("");
    await select(bob, "Support", "Pricing stays");
    await bob.getByLabel("Comment on the selection").fill(MARKUP);
    await press(bob, "Add");
    await shows(ann, MARKUP);
    await becomes(() => commented(ann), "Support is ready.Pricing stays");
    await typeAfter(ann, "Pricing", "\n");
    await ann.getByLabel("Style").selectOption("Heading 3");
    await becomes(() => marked(bob, "h3"), [" stays as it is until the autumn."]);
    // A new editor has only the gateway's word for where the comment is.
    for (const title of ["Hiring plan", "Launch plan"]) await openFromList(bob, title);
    for (const page of [ann, bob]) await becomes(() => commented(page), "Support is ready.Pricing stays");

    await ann.getByText(MARKUP).hover();
    await press(ann, "Reply");
    await ann.getByLabel("Reply to Bob Lindqvist").fill("What is this?");
    await press(ann, "Send");
    await shows(bob, "What is this?");
    assert.equal(await ann.locator("#injected, img[src=x]").count(), 0);
    await press(ann, "Resolve");
    await becomes(() => commented(bob), "");
    await typeAfter(ann, "Pricing", "");
    await ann.keyboard.press("Delete");
    await becomes(async () => (await editorText(bob)).includes("|Pricing stays as it is"), true);
  });

  await step("a demotion locks the editor, and a suggestion is marked, accepted or rejected", async () => {
    await press(ann, "Share");
    await ann.getByLabel("Access of Bob Lindqvist").selectOption("suggest");
    await shows(bob, "Read-only. You can comment and suggest.");
    assert.equal(await isEditable(bob), false);
    await press(ann, "Close");

    await bob.getByLabel("Suggest", { exact: true }).click();
    await becomes(() => isEditable(bob), true);
    await select(bob, "autumn");
    await bob.keyboard.type("end of the year");
    for (const page of [bob, ann]) {
      await becomes(async () => (await marked(page, "del")).join(""), "autumn");
      await becomes(async () => (await marked(page, "ins")).join(""), "end of the year");
    }
    assert.match(await stored(plan), /until the autumn/);
    // Bob's caret is in words that only his fork has.
    const withCaret = () => textbox(ann).locator("p:has(.tiergate-cursor)").allTextContents();
    await becomes(async () => (await withCaret()).map((text) => text.slice(0, 7)), ["Pricing"]);

    await select(bob, "load test");
    await bob.getByLabel("Comment on the selection").fill("Can we do this a week earlier?");
    await press(bob, "Add");
    await becomes(() => marked(ann, ".tiergate-comment"), ["load test"]);
    if (process.env.TIERGATE_TEST_SCREENSHOT) await takeScreenshot(ann, bob, process.env.TIERGATE_TEST_SCREENSHOT);

    await press(ann, "Accept");
    await shows(bob, "Ann Okafor accepted your last suggestion.");
    assert.match(await stored(plan), /until the end of the year\./);
    for (const page of [ann, bob]) await becomes(() => marked(page, "ins, del"), []);

    await typeAfter(bob, "Spring launch", " party");
    await becomes(() => marked(ann, "ins"), [" party"]);
    await select(bob, "party");
    await textbox(bob).evaluate(({ editor }: any) => editor.commands.setLink({ href: "https://example.org/" }));
    await becomes(() => marked(ann, 'ins a[href="https://example.org/"]'), ["party"]);
    await shows(ann, "party (link to https://example.org/)");
    await press(ann, "Reject");
    await shows(bob, "Ann Okafor rejected your last suggestion.");
    await bothShow(await editorText(ann));
    await typeAfter(bob, "Spring launch", " day");
    await becomes(() => marked(ann, "ins"), [" day"]);
    await bob.getByLabel("Style").selectOption("Heading 2");
    for (const page of [ann, bob]) await shows(page, "Change a heading: level 2");
    for (const page of [ann, bob])
      await becomes(async () => (await marked(page, ".tiergate-format")).join("").startsWith("Spring launch"), true);
    await press(bob, "Withdraw");
    await becomes(() => marked(ann, "ins"), []);
  });

  await step("a version is compared and restored", async () => {
    await press(ann, "History");
    await versions.filter({ hasText: "Bob Lindqvist" }).first().waitFor();
    await versions.getByRole("button", { name: "First draft" }).click();
    await ann.getByLabel("Compare with").selectOption({ index: 1 });
    const past = ann.getByRole("textbox", { name: "Past version" });
    await past.locator("del", { hasText: "autumn" }).waitFor();
    await past.locator("ins", { hasText: "Support is ready." }).waitFor();
    await press(ann, "Restore this version");
    await becomes(async () => /later\.\|Pricing stays as it is until the autumn\./.test(await editorText(bob)), true);
    await bothShow(await editorText(bob));
    assert.doesNotMatch(await stored(plan), /Support|\*\*/);
  });

  await step("two who start an empty tier at once lose nothing, mix no letters, and undo only their own", async () => {
    for (const page of [ann, bob]) await openFromList(page, "Hiring plan");
    gateway.signal("SIGSTOP");
    try {
      await textbox(ann).pressSequentially("Ann");
      await textbox(bob).pressSequentially("Bob");
      await shows(ann, "Saving…");
    } finally {
      gateway.signal("SIGCONT");
    }
    await becomes(async () => (await editorText(ann)).split("|").sort(), ["Ann", "Bob"]);
    const start = await editorText(ann);
    await bothShow(start);

    await typeAfter(ann, start.slice(-3), "\n");
    await bothShow(`${start}|`);
    await textbox(bob).press("Control+End");
    const runs = ["a😀aaaaaaaaaaaaaaaaaa", "bbbbbbbbbbbbbbbbbbbb"];
    await Promise.all([ann, bob].map((page, at) => page.keyboard.type(runs[at], { delay: 15 })));
    const both = [`${start}|${runs[0]}${runs[1]}`, `${start}|${runs[1]}${runs[0]}`];
    await becomes(async () => (await editorText(ann)).length, both[0].length);
    assert.ok(both.includes(await editorText(ann)), await editorText(ann));
    await bothShow(await editorText(ann));
    while (await textbox(bob).evaluate(({ editor }: any) => editor.can().undo())) await bob.keyboard.press("Control+z");
    await bothShow(`Ann|${runs[0]}`);

    // The page waits for this call, and so types before it can hear that its grant has gone.
    await textbox(bob).evaluate(
      ({ editor }: any, [url, token]) => {
        const call = new XMLHttpRequest();
        call.open("DELETE", url, false);
        call.setRequestHeader("authorization", `Bearer ${token}`);
        call.send();
        editor.commands.insertContent("Too late");
      },
      [`http://${gateway.address}/api/v1/grants/${grantOnEmpty}`, gateway.operator],
    );
    await shows(bob, "Your access to this document has ended.");
    assert.equal(await bob.getByLabel("These edits were not saved").inputValue(), "Too late");
  });

  await step("an editor goes on after a rollback and after a time offline", async () => {
    const room = tierPath(`${oneWord}/public`);
    await openFromList(ann, "Board meeting");
    await typeAfter(ann, "Kept", " secret");
    await becomes(() => stored(oneWord), "Kept secret\n");
    const { firstEdit } = (await gateway.ok("GET", `${room}/versions?pause=0`)).items.at(-2);
    await gateway.ok("POST", `${room}/rollback`, { before: firstEdit });
    await becomes(() => editorText(ann), "Kept");

    await bob.goto("about:blank");
    await gateway.stop();
    await shows(ann, /^Offline$/);
    await typeAfter(ann, "Kept", " offline");
    await shows(ann, "Offline, with unsaved edits");
    await gateway.start();
    await shows(ann, /^Saved$/);
    assert.equal(await stored(oneWord), "Kept offline\n");
    // The browser logs each attempt to connect.
    complaints.splice(0, Infinity, ...complaints.filter((text) => !/WebSocket|ERR_CONNECTION/.test(text)));
  });

  await step("a plain text stays one, and content that the editor cannot hold is shown read-only", async () => {
    const fill = async (tier: string, write: (doc: LoroDoc) => void) => {
      const content = new LoroDoc();
      write(content);
      const response = await fetch(`http://${gateway.address}/api/v1${tierPath(`${otherShapes}/${tier}`)}/updates`, {
        method: "POST",
        headers: { authorization: `Bearer ${users.ann.token}`, "content-type": "application/octet-stream" },
        body: content.export({ mode: "update" }),
      });
      assert.ok(response.ok, await response.text());
    };
    await fill("public", (content) => content.getText("text").insert(0, `One 😀\n${MARKUP}`));
    await fill("internal", (content) => {
      content.getTree("blocks").createNode().data.setContainer("text", new LoroText()).insert(0, "In a tree");
    });
    await fill("confidential", (content) => {
      content.getMap("doc").set("nodeName", "doc");
      const node = content.getMap("doc").setContainer("children", new LoroList()).insertContainer(0, new LoroMap());
      node.set("nodeName", "callout");
      node.setContainer("children", new LoroList()).insertContainer(0, new LoroText()).insert(0, "In a callout");
    });
    await openFromList(ann, "Imported notes");
    await typeAfter(ann, "😀", "\n# **two** ");
    await select(ann, "One");
    await ann.keyboard.press("Control+b");
    await becomes(() => gateway.ok("GET", `${tierPath(`${otherShapes}/public`)}/content`), {
      text: `One 😀\n# **two** \n${MARKUP}`,
    });
    await select(ann, "😀", "two");
    await ann.getByLabel("Comment on the selection").fill("Two lines");
    await press(ann, "Add");
    await becomes(() => marked(ann, ".tiergate-comment"), ["😀", "# **two"]);

    for (const [tier, text, cause] of [
      ["internal", "In a tree", "another kind of editor"],
      ["confidential", "In a callout", 'the editor has no node "callout"'],
    ]) {
      await press(ann, tier);
      await shows(ann, cause);
      assert.deepEqual([await editorText(ann), await isEditable(ann)], [text, false]);
    }
  });

  await step("an agent is seen by its user, who confirms or declines its changes from their diff", async () => {
    await useRecipe(gateway, "agent-confirms-after-outside-text");
    const doc = await create({ title: "Press release", content: { public: { markdown: "We launch in spring." } } });
    await gateway.grant(users.bob.id, "write", doc);
    await bob.goto("about:blank");
    await openWithToken(bob, `${editor}/?doc=${doc}`, users.bob.token);
    const agent = attenuate(users.bob.token, "--agent", "editor");
    const use = async (tool: string, given: object) => {
      assert.equal((await gateway.ok("POST", `/documents/${doc}/tools/${tool}`, given, agent)).status, "pending");
      await bob.evaluate(() => dispatchEvent(new Event("focus")));
    };
    await (await visit(gateway, `${doc}/public`, agent)).set({ working: true });
    await bob.getByRole("list", { name: "Here now" }).getByRole("img", { name: "editor" }).waitFor();

    const waiting = bob.getByRole("region", { name: "Waiting for you" });
    await use("text.rewrite", { quote: "spring", text: "summer", purpose: "Move the launch to the summer" });
    await becomes(() => waiting.locator("del, ins").allTextContents(), ["spring", "summer"]);
    await waiting.getByText("Move the launch to the summer").waitFor();
    await waiting.getByText("Press release, public (has text from outside your workspace)").waitFor();
    if (process.env.TIERGATE_TEST_INTENT_SCREENSHOT)
      await bob.screenshot({ path: process.env.TIERGATE_TEST_INTENT_SCREENSHOT });
    await press(bob, "Confirm");
    await becomes(() => editorText(bob), "We launch in summer.");
    await waiting.waitFor({ state: "detached" });

    await use("comment.add", { body: MARKUP, purpose: MARKUP });
    await becomes(() => waiting.getByText(MARKUP).count(), 2);
    assert.equal(await bob.locator("#injected, img[src=x]").count(), 0);
    await press(bob, "Decline");
    await waiting.waitFor({ state: "detached" });
    assert.deepEqual(await gateway.all(`${tierPath(`${doc}/public`)}/comments`), []);
  });

  await step("a new document gets a title, and a share link opens it for a guest", async () => {
    await press(ann, "New document");
    await ann.getByPlaceholder("Untitled").waitFor();
    await becomes(() => ann.getByLabel("Title").inputValue(), "");
    await ann.getByLabel("Title").fill(MARKUP);
    await ann.keyboard.press("Enter");
    await ann.getByRole("navigation", { name: "Documents" }).getByText(MARKUP).waitFor();
    await press(ann, "Share");
    await press(ann, "Create a link: can edit");
    await bob.goto(await ann.getByLabel("Share link").inputValue());
    await textbox(bob).pressSequentially("From a guest");
    await bothShow("From a guest");
    assert.equal(await textbox(ann).locator(".tiergate-cursor").getAttribute("data-name"), "Guest");
    await press(ann, "Revoke the link");
    await shows(bob, "Your access to this document has ended.");
  });
});

/** The README's picture. */
async function takeScreenshot(ann: Page, bob: Page, path: string) {
  await typeAfter(bob, "security audit", "");
  await select(ann, "load", null);
  await press(ann, "Reply");
  await ann.getByLabel("Reply to Bob Lindqvist").fill("Yes, the cluster is free from Monday.");
  await press(ann, "Send");
  await shows(ann, "the cluster is free");
  await ann.getByLabel("Reply to Bob Lindqvist").waitFor({ state: "detached" });
  await ann.mouse.move(0, 0);
  await ann.screenshot({ path });
}
