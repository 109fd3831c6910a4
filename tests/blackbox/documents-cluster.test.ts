// Details of documents, edit events, announcements and `eph:` names, on two nodes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Collector } from "./support/collector.ts";
import { attenuate, tierPath } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { needsServers } from "./support/servers.ts";
import { HOOK_SECRET } from "./support/sharing.ts";

test("what one node does, the other shows, announces and reports once", needsServers, async (t) => {
  const collector = await Collector.start(t);
  const hook = `url = "${collector.url}/hook"\nsecret = "${HOOK_SECRET}"\nevents = ["document.edited", "comment.*"]`;
  const [a, b] = await nodes(t, 2, { config: `[[webhooks]]\n${hook}\ndebounce_seconds = 0` });
  const doc = await a.doc({ title: "Plan" });
  const [room, path] = [`${doc}/public`, `/documents/${doc}`];
  const alike = async () => {
    const shown = await a.ok("GET", path);
    assert.deepEqual(await b.ok("GET", path), shown);
    return shown;
  };

  const editor = await Raw.joined(a, room, a.operator);
  await editor.type(room, "First.");
  await editor.type(room, crypto.getRandomValues(Buffer.alloc(1000)).toString("hex"));
  const edited = await alike();
  const [bad] = (await a.ok("GET", `/audit?document=${doc}&action=write&order=desc&limit=1`)).items;
  await a.ok("POST", `${tierPath(room)}/rollback`, { before: bad.decisionId });
  const rolledBack = await alike();
  assert.ok(rolledBack.title === "Plan" && rolledBack.size < edited.size && rolledBack.updatedAt !== edited.updatedAt);

  const user = await a.holder("read", doc);
  const reader = await Raw.joined(b, room, user.token);
  await a.grant(user.id, "read", doc, { tier: "internal" });
  assert.equal((await reader.next("tier-readable")).tier, "internal");

  await a.doc({ id: "eph:call" });
  const old = attenuate(user.token, "--doc", "eph:call");
  await a.ok("POST", "/documents/eph:call/tools/text.insert", { text: "Old." });
  assert.equal(await b.text("eph:call/public", old), "Old.");
  await a.ok("DELETE", "/documents/eph:call");
  await b.doc({ id: "eph:call" });
  for (const node of [a, b]) {
    assert.equal(await node.text("eph:call/public", user.token), "");
    assert.equal((await node.call(old, "GET", "/documents/eph:call")).status, 404);
  }

  await b.ok("POST", `${tierPath(room)}/comments`, { body: "Done." });
  await b.ok("POST", `${path}/tools/text.insert`, { tier: "internal", text: "Last." });
  await collector.until("/hook", (events) => events.some((event) => event.data.tier === "internal"));
  await collector.until("/hook", (events) => events.some((event) => event.type === "comment.created"));
  const ids = collector.rows("/hook").map((event) => event.decisionId);
  assert.equal(new Set(ids).size, ids.length);
});
