// The console's pages of agents' runs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { attenuate, Gateway } from "./support/gateway.ts";
import { OAuthClient } from "./support/oauth.ts";
import { documentOf, person, useRecipe } from "./support/recipes.ts";

const MARKUP = '<b id="injected">';

test("a user sees what a run was shown and did, and stops or undoes it", async (t) => {
  const gateway = await Gateway.for(t);
  await useRecipe(gateway, "agent-no-write-down");
  const user = await person(gateway);
  const doc = await documentOf(gateway, user, { title: `Roadmap ${MARKUP}` });
  const use = (token: string, tool: string, body: object) =>
    gateway.call(token, "POST", `/documents/${doc}/tools/${tool}`, body);
  await use(user.token, "text.insert", { tier: "internal", text: "Late. " });
  const agent = attenuate(user.token, "--agent", "helper");
  await use(agent, "tier.read", { tier: "internal", purpose: `Summarise ${MARKUP}` });
  await use(agent, "text.insert", { tier: "public", text: "Leaked" });
  await use(agent, "text.insert", { tier: "internal", text: "Summary" });

  const { visit, csrf, text } = await signIn(gateway, user.token);
  const path = /href="\/console(\/mine\/runs\/.*?)"/.exec(await text("/mine"))[1];
  const id = path.split("/").at(-1);

  await t.test("its page has titles, counts, purposes and the policy that stopped it", async () => {
    const page = await text(path);
    assert.match(page, /What it was shown.*Roadmap.*internal.*What it changed.*7 inserted, 0 deleted.*Roadmap/s);
    assert.match(page, /tier\.read.*Summarise &lt;b.*denied.*agent-no-write-down.*text\.insert.*allowed/s);
    assert.ok(!page.includes(MARKUP));
  });

  await t.test("to another user it does not exist", async () => {
    const other = await signIn(gateway, (await person(gateway)).token);
    assert.doesNotMatch(await other.text("/mine"), /mine\/runs/);
    assert.equal((await other.visit(path)).status, 404);
    assert.equal((await other.visit(`${path}/undo`, { csrf: other.csrf })).status, 404);
  });

  await t.test("the preview of an undo changes nothing", async () => {
    assert.match(await text(`${path}/undo`), /Nothing has been done yet.*Roadmap.*<del.*Summary/s);
    assert.equal((await visit(`${path}/undo`, { csrf: "wrong" })).status, 403);
    assert.equal(await gateway.text(`${doc}/internal`), "Late. Summary");
    assert.equal((await use(agent, "tier.read", {})).status, 200);
  });

  await t.test("a stopped run keeps its changes, until it is undone", async () => {
    await visit("/do/stop-run", { csrf, id });
    assert.equal((await use(agent, "tier.read", {})).status, 401);
    assert.match(await text(path), /stopped/);
    assert.equal(await gateway.text(`${doc}/internal`), "Late. Summary");

    assert.match(await (await visit(`${path}/undo`, { csrf })).text(), /its changes are undone/);
    assert.equal(await gateway.text(`${doc}/internal`), "Late. ");
  });

  await t.test("a client's run and its question go by the name that the user has connected", async () => {
    const content = { public: { markdown: "See [the plan](https://example.com/plan).\n\nMore." } };
    const rich = await documentOf(gateway, user, { type: "tiptap/gfm", content });
    const client = await OAuthClient.registered(gateway, { client_name: `Desk ${MARKUP}` });
    await client.connect(await signIn(gateway, user.token), { tools: ["tier.read", "block.delete"] });
    const call = (tool: string, body: object) =>
      gateway.call(client.token, "POST", `/documents/${rich}/tools/${tool}`, body);
    const [block] = (await call("tier.read", { format: "markdown" })).body.result.blocks;
    const { intent } = (await call("block.delete", { block: block.id })).body;

    const name = "<q><bdi>Desk &lt;b id=&quot;injected&quot;&gt;</bdi></q>";
    const question = await text(`/intents/${intent.id}`);
    assert.ok(question.includes(`Your agent ${name}`));
    assert.ok(question.includes("[link (href: &quot;https://example.com/plan&quot;)]"));
    assert.ok((await text(`/mine/runs/${intent.run}`)).includes(`Run of ${name}`));
    // It stands beside the question, the agent and the run, and not beside the other agent.
    assert.equal((await text("/mine")).split(name).length - 1, 3);

    await visit("/do/decline", { csrf, id: intent.id });
    assert.match(await text(`/intents/${intent.id}`), /asked to use <code>block\.delete<\/code> on <code>doc:/);
  });
});
