// An intent that one node holds is shown and carried out by another.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { needsServers } from "./support/servers.ts";

test("a held batch is confirmed once, on any node, and reaches its sender", needsServers, async (t) => {
  const [a, b] = await nodes(t, 2);
  await withRules(a, `@confirm ${forbid("ask", onAction("write"), "principal is Agent")}`);
  const doc = await a.doc();
  const [user, room] = [await a.holder("write", doc), `${doc}/public`];
  const sender = await Raw.joined(a, room, attenuate(user.token, "--agent", "helper"));
  const path = `/intents/${(await sender.type(room, "Hello")).intent}`;

  await eventually(async () => (await b.call(user.token, "GET", path)).status === 200);
  const { changes, version } = await b.ok("GET", path, undefined, user.token);
  assert.deepEqual([changes[0].diff[0].text, await b.text(room)], ["Hello", ""]);
  const outcomes = await Promise.all(
    [b, a].map((node) => node.outcome(user.token, "POST", `${path}/confirm`, { version })),
  );
  assert.deepEqual(outcomes.sort(), [200, "409 conflict"]);
  await eventually(async () => (await a.text(room)) === "Hello" && (await b.text(room)) === "Hello");
  assert.equal((await sender.next("attribution")).subject, "agent:helper");
});
