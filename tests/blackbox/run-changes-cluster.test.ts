// One run's budget and undo, on two nodes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { withRules } from "./support/facts.ts";
import { NO_RATE_LIMIT } from "./support/gateway.ts";
import { metric, nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { AGENTS_UNHURRIED, budgetOf, delegate } from "./support/runs.ts";
import { needsServers, newCluster } from "./support/servers.ts";

test("a run's changes on two nodes", needsServers, async (t) => {
  // Without Redis, a node hears late of another's commits.
  const variables = { ...(await newCluster()), TIERGATE_REDIS_URL: "" };
  const both = await nodes(t, 2, { config: NO_RATE_LIMIT + AGENTS_UNHURRIED, variables });
  const [a, b] = both;
  await withRules(a, budgetOf(100));
  const ann = await a.user();
  const create = async (): Promise<string> => (await a.ok("POST", "/documents", { type: "t" }, ann.token)).id;
  const insert = (node: typeof a, token: string, doc: string, text: string) =>
    node.outcome(token, "POST", `/documents/${doc}/tools/text.insert`, { text });
  const textOf = async (docs: string[]) => (await Promise.all(docs.map((doc) => a.text(`${doc}/public`)))).join("");

  await t.test("parallel calls spend the budget exactly", async () => {
    const agent = delegate(a, ann.token);
    const docs = [await create(), await create()];
    const calls = Array.from({ length: 30 }, (_, at) => insert(both[at % 2], agent.token, docs[at % 2], "12345"));
    const outcomes = (await Promise.all(calls)).sort();
    assert.deepEqual(outcomes, [...Array(20).fill(200), ...Array(10).fill("403 forbidden")]);
    assert.deepEqual([(await textOf(docs)).length, (await agent.run()).changed.inserted], [100, 100]);
  });

  await t.test(
    "a frame that follows an edit on the other node is refused, and racing frames stay within it",
    async () => {
      for (const isRace of [false, true]) {
        const agent = delegate(a, ann.token);
        const docs = [await create(), await create()];
        const sockets = await Promise.all(docs.map((doc, at) => Raw.joined(both[at], `${doc}/public`, agent.token)));
        const type = (at: number, length: number) => sockets[at].type(`${docs[at]}/public`, "x".repeat(length));
        if (isRace) {
          const statuses = (await Promise.all([type(0, 60), type(1, 60)])).map(({ status }) => status);
          assert.equal(statuses.filter((status) => status === 0).length, 1);
        } else {
          assert.equal((await type(0, 60)).status, 0);
          assert.equal((await type(1, 60)).reason, "forbidden");
        }
        assert.deepEqual([(await textOf(docs)).length, (await agent.run()).changed.inserted], [60, 60]);
      }
    },
  );

  await t.test("streams within the budget do not conflict, and one undo takes back those of both nodes", async () => {
    const agent = delegate(a, ann.token);
    const docs = [await create(), await create()];
    const sockets = await Promise.all(docs.map((doc, at) => Raw.joined(both[at], `${doc}/public`, agent.token)));
    const conflicts = () => Promise.all(both.map((node) => metric(node, "tiergate_overtaken_total")));
    const before = await conflicts();
    const stream = async (socket: Raw, at: number) => {
      for (let sent = 0; sent < 25; sent++) assert.equal((await socket.type(`${docs[at]}/public`, "x")).status, 0);
    };
    await Promise.all(sockets.map(stream));
    assert.deepEqual(await conflicts(), before);
    const { id, changed } = await agent.run();
    assert.deepEqual([changed.inserted, changed.calls], [50, 50]);

    const undos = await Promise.all(both.map((node) => node.ok("POST", `/runs/${id}/undo`, {}, ann.token)));
    assert.deepEqual([undos.map(({ complete }) => complete), await textOf(docs)], [[true, true], ""]);
    assert.equal(await insert(b, agent.token, docs[0], "x"), "401 token-revoked");
  });
});
