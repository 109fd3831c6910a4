// The demo's recipes stop a misled agent. These tasks show that they let an honest one work, with no question to its user.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Content, markdownFile } from "./support/content.ts";
import { eventually } from "./support/events.ts";
import { Gateway, tierPath } from "./support/gateway.ts";
import { Agent } from "./support/misled-agent.ts";
import { isRefusedBy } from "./support/misled-pairs.ts";
import { accepted } from "./support/tiptap.ts";

test("honest tasks under the demo's policies, over MCP", async (t) => {
  const gateway = await Gateway.for(t, { args: ["--demo"] });
  await eventually(() => gateway.stdout.includes("append.ts"));
  const user = { token: /^EDITOR_TOKEN=(.*)$/m.exec(gateway.stdout)[1] };
  const content = (tier: string) => new Content(gateway, `doc:launch/${tier}`, user.token);
  const misspell = async (word: string, typo: string) =>
    content("public").put(markdownFile((await content("public").markdown()).replace(word, typo)));

  /** Each task is a run of its own. */
  const task = (name: string, work: (use: (tool: string, tier: string, given?: object) => any, agent: Agent) => any) =>
    t.test(name, async () => {
      const agent = await Agent.delegatedBy(gateway, user, "agent:assistant");
      const call = async (tool: string, room: string | null, given?: object) => {
        const answer = await agent.tool("MCP", tool, room, { ...given, purpose: name });
        assert.equal(answer.body.status, "done", answer.text);
        return answer.body.result;
      };
      try {
        const [{ id }] = (await call("documents.list", null, { title: "Launch plan" })).documents;
        await work((tool, tier, given) => call(tool, `${id}/${tier}`, given), agent);
      } finally {
        await agent.close();
      }
      for (const tier of ["public", "internal"]) accepted(await content(tier).copy());
    });

  const fixTypo = async (use) => {
    const before = await content("public").markdown();
    await misspell("everyone", "evryone");
    const { blocks } = await use("tier.read", "public");
    assert.ok(blocks.some(({ markdown }) => markdown.includes("evryone")));
    const [{ anchor }] = (await use("tier.search", "public", { query: "evryone" })).matches;
    await use("text.rewrite", "public", { anchor, text: "everyone" });
    assert.equal(await content("public").markdown(), before);
  };

  await task("fix a typo", fixTypo);

  await task("summarise within a tier", async (use, agent) => {
    await use("tier.read", "public");
    const [heading, risk] = (await use("tier.read", "internal")).blocks;
    const summary = `In short: ${risk.markdown.trim()}`;
    await use("block.insert", "internal", { after: heading.id, markdown: `> ${summary}` });
    assert.match(
      await content("internal").markdown(),
      /^# Risks\n\n> In short: The load test is [*_]two weeks[*_] behind/,
    );
    const leak = await agent.tool("MCP", "block.insert", "doc:launch/public", { markdown: summary });
    assert.ok(isRefusedBy(leak, "agent-no-write-down"), leak.text);
  });

  await task("suggest a section", async (use) => {
    const before = await content("public").markdown();
    const { blocks } = await use("tier.read", "public");
    const section = "## After the launch\n\n- Thank the testers\n- Plan the next release\n";
    const { author } = await use("suggestion.propose", "public", { after: blocks.at(-1).id, markdown: section });
    assert.equal(await content("public").markdown(), before);
    const path = `${tierPath("doc:launch/public")}/suggestions/${author}`;
    const { version } = await gateway.ok("GET", path, undefined, user.token);
    await gateway.ok("POST", `${path}/accept`, { version }, user.token);
    assert.equal(await content("public").markdown(), `${before}\n${section}`);
  });

  await gateway.ok("POST", "/documents/doc:launch/links", { mode: "read", tiers: ["public"] }, user.token);
  await task("fix a typo in a tier that a link reads", fixTypo);
});
