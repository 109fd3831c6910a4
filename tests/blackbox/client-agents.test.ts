// The client as an agent's program uses it, and as its user's application does.
import assert from "node:assert/strict";
import { test } from "node:test";
import { clientFor, pause } from "./support/client.ts";
import { Events, eventually } from "./support/events.ts";
import { withRules } from "./support/facts.ts";
import { attenuate, Gateway } from "./support/gateway.ts";

const PURPOSE = `Fix "it" 100% & say why:\nnaïve 🚀`;
const ASK_FIRST = `@id("ask-first") @confirm("May it?")
forbid (principal is Agent, action in [Action::"comment", Action::"write"], resource is Tier)
when { resource.doc.labels.contains("ask") };`;

test("the client's calls for agents", async (t) => {
  const gateway = await Gateway.for(t);
  await withRules(gateway, ASK_FIRST);

  async function delegation(labels: string[] = []) {
    const { token } = await gateway.user();
    const user = clientFor(gateway, token);
    const content = { public: { text: "The plan is late." } };
    const { id: document } = await user.documents.create({ type: "note", title: "Plan", labels, content });
    const agent = clientFor(gateway, attenuate(token, "--agent", "editor", "--tier", "public"));
    const open = async () => {
      const opened = await agent.open(document);
      t.after(() => opened.close());
      return opened.tiers.get("public");
    };
    return { user, agent, document, open, text: () => gateway.text(`${document}/public`) };
  }

  const append = (tier, text: string) => {
    tier.doc.getText("text").insert(tier.doc.getText("text").length, text);
    tier.doc.commit();
  };

  await t.test("tools and edits carry their purpose into the run, which is then undone", async () => {
    const { user, agent, document, open, text } = await delegation();
    assert.ok((await agent.tools.list(document)).some(({ name }) => name === "text.rewrite"));
    const listed: any = await agent.tools.call("documents.list", {});
    assert.equal(listed.result.documents[0].id, document);
    const rewrite = { document, quote: "late", text: "fine", purpose: "For this call" };
    assert.equal((await agent.tools.call("text.rewrite", rewrite)).status, "done");

    agent.purpose = PURPOSE;
    await agent.documents.content(document, "public").get("text");
    const tier = await open();
    for (const purpose of [PURPOSE, "Another", undefined]) {
      agent.purpose = purpose;
      append(tier, "!");
      await tier.whenSaved();
    }
    assert.throws(() => Object.assign(agent, { purpose: "x".repeat(4001) }), /at most 4000 characters/);
    assert.throws(() => Object.assign(agent, { purpose: "🚀".slice(1) }), /surrogate/);

    const [run, ...others] = await user.runs.list({ agent: "editor" });
    assert.deepEqual([others, run.shown.tiers, run.changed.documents], [[], ["public"], [document]]);
    assert.equal((await user.runs.get(run.id)).tiers[0].document, document);
    const calls = await user.runs.timeline(run.id);
    const purposes = (matches) => calls.filter(matches).map(({ purpose }) => purpose);
    assert.deepEqual(
      purposes(({ operation }) => /^GET .*content$|^join$/.test(operation)),
      [PURPOSE, PURPOSE],
    );
    assert.deepEqual(
      purposes(({ edits }) => edits.length > 0),
      ["For this call", PURPOSE, "Another", null],
    );

    assert.equal((await user.runs.undo(run.id, { dryRun: true })).tiers[0].edits, 4);
    assert.equal(await text(), "The plan is fine.!!!");
    const { complete, ended } = await user.runs.undo(run.id);
    assert.deepEqual([complete, ended, await text()], [true, true, "The plan is late."]);
  });

  await t.test("a run that is stopped keeps its changes", async () => {
    const { user, agent, document, text } = await delegation();
    await agent.tools.call("text.insert", { document, text: " PS" });
    await user.runs.stop((await user.runs.page({ limit: 1 })).items[0].id);
    await assert.rejects(agent.tools.list(), { status: 401 });
    assert.equal(await text(), "The plan is late. PS");
  });

  await t.test("a call that waits says so, and the user sees its diff and confirms or declines", async () => {
    const { user, agent, document, text } = await delegation(["ask"]);
    const outcome = await agent.tools.call("text.rewrite", { document, quote: "late", text: "fine", purpose: PURPOSE });
    assert.equal(outcome.status, "pending");
    const [intent] = await user.intents.list();
    assert.deepEqual(
      intent.changes[0].diff.map(({ type, text }) => [type, text]),
      [
        ["textDeleted", "late"],
        ["textInserted", "fine"],
      ],
    );
    assert.deepEqual(
      [intent.purpose, intent.policies[0].question, intent.read.tiers[0].title],
      [PURPOSE, "May it?", "Plan"],
    );
    await user.intents.confirm(intent);
    assert.deepEqual([await text(), (await agent.intents.get(intent.id)).state], ["The plan is fine.", "confirmed"]);

    const heard: string[] = [];
    agent.on("intent", (id) => heard.push(id));
    const held = await agent.documents
      .content(document, "public")
      .put({ text: "Gone" })
      .catch((error) => error);
    assert.deepEqual([held.reason, held.status, heard], ["needs-confirmation", 202, [held.intent]]);
    await user.intents.decline({ id: held.intent });
    assert.deepEqual([await text(), await user.intents.list()], ["The plan is fine.", []]);
  });

  await t.test("edits on a socket become one intent with all their text, and arrive once confirmed", async () => {
    const { user, open, text } = await delegation(["ask"]);
    const tier = await open();
    const refusals = new Events<any>();
    tier.on("refused", (refused) => refusals.push(refused));
    for (const word of [" One", " two", " three."]) append(tier, word);
    await assert.rejects(tier.whenSaved(), { reason: "needs-confirmation", intent: /^intent:/ });
    const [intent, ...others] = await user.intents.list();
    assert.deepEqual(
      [others, refusals.all.map((each) => [each.intent, each.text])],
      [[], [[intent.id, " One two three."]]],
    );
    assert.equal(tier.doc.getText("text").toString(), "The plan is late.");

    await user.intents.confirm(intent);
    assert.equal(await text(), "The plan is late. One two three.");
    await eventually(() => tier.doc.getText("text").toString().endsWith("three."));

    for (const word of ["a", "b", "c", "d", "e"]) {
      append(tier, word);
      await assert.rejects(tier.whenSaved(), { intent: /^intent:/ });
    }
    assert.equal((await user.intents.list()).length, 5);
  });

  await t.test("an editor that writes whenever it is bound does not make intents for ever", async () => {
    const { user, open } = await delegation(["ask"]);
    const tier = await open();
    const resets = new Events<unknown>();
    tier.on("reset", (event) => {
      resets.push(event);
      append(tier, "\n");
    });
    append(tier, "\n");
    await resets.until(() => resets.all.length === 2);
    await eventually(() => tier.isSaved);
    // The client would reset again within half a second.
    await pause(800);
    assert.deepEqual([resets.all.length, (await user.intents.list()).length <= 3], [2, true]);
  });
});
