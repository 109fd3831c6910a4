import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, seeded } from "./support/events.ts";
import { audit, type Gateway } from "./support/gateway.ts";
import { isReady, nodes } from "./support/nodes.ts";
import { Raw } from "./support/raw.ts";
import { needsServers, Postgres, Redis, SECRET_KEY } from "./support/servers.ts";
import { stock } from "./support/stock.ts";

test("three nodes with writers of one document come through every fault", needsServers, async (t) => {
  const [random, postgres, redis] = [seeded(8), await Postgres.start(), await Redis.start()];
  const variables = {
    TIERGATE_DATABASE_URL: postgres.database(),
    TIERGATE_REDIS_URL: redis.url,
    TIERGATE_SECRET_KEY: SECRET_KEY,
  };
  const all = await nodes(t, 3, {
    variables,
    config: "compact_after_bytes = 5000\n[limits.user]\nconnections_per_minute = 10000",
  });
  const doc = await all[0].doc();
  const room = `${doc}/public`;
  const clients = await Promise.all(
    all.map(async (node) => stock(node, room, (await node.holder("write", doc)).token)),
  );
  const [acked, revocations, loops] = [[] as string[], new Map<string, number>(), [] as Promise<void>[]];
  let [isTyping, typed, sent] = [true, 0, 0];
  t.after(() => {
    isTyping = false;
  });

  // These resend what was not acked.
  for (const client of clients) {
    loops.push(
      (async () => {
        for (; isTyping; typed++) {
          client.type("x");
          await sleep(60);
        }
      })(),
    );
  }
  // These never resend, so an acked edit that was lost stays lost.
  const write = async (node: Gateway, token: string, goesOn: () => boolean) => {
    while (isTyping && goesOn()) {
      const raw = await Raw.connect(node).catch(() => undefined);
      if (raw) {
        const closed = new Promise<any>((resolve) => raw.socket.on("close", () => resolve({})));
        let isGood = (await Promise.race([raw.join(room, token), closed])).permission === "write";
        while (isGood && isTyping) {
          const key = `k${sent++}`;
          isGood =
            (await Promise.race([raw.edit(room, (content) => content.getMap("edits").set(key, true)), closed]))
              .status === 0;
          if (isGood) acked.push(key);
          await sleep(20);
        }
        raw.socket.close();
      }
      await sleep(200);
    }
  };
  for (const node of all) loops.push(write(node, (await node.holder("write", doc)).token, () => true));

  const faults = [
    async (node: Gateway) => {
      await node.stop("SIGKILL");
      await node.start();
    },
    async (node: Gateway) => {
      node.signal("SIGSTOP");
      const before = acked.length + 20;
      await Promise.all([sleep(3500), eventually(() => acked.length > before)]).finally(() => node.signal("SIGCONT"));
    },
    async () => {
      redis.crash();
      await sleep(1000);
      redis.resume();
    },
    async () => {
      postgres.crash();
      await sleep(500);
      postgres.resume();
    },
    async () => {
      for (const node of all) await node.restart();
    },
  ];
  for (const fault of faults) {
    const [at, victim] = [random(3), await all[0].holder("write", doc)];
    loops.push(write(all[at], victim.token, () => !revocations.has(victim.id)));
    await sleep(300 + random(500));
    await fault(all[random(3)]);
    const wrote = async () => all[0].rows(`subject = '${victim.id}' AND op_count > 0`).at(-1)?.id ?? 0;
    await eventually(async () => (await Promise.all(all.map(isReady))).every(Boolean));
    const earlier = await wrote();
    await eventually(async () => (await wrote()) > earlier);
    const answer = await all[(at + 1) % 3].call(all[0].operator, "DELETE", `/grants/${victim.grant}`);
    assert.equal(answer.status, 204, answer.text);
    revocations.set(victim.id, Number(answer.headers.get("tiergate-decision-id")));
  }
  await sleep(500);
  isTyping = false;
  await Promise.all(loops);

  await Promise.all(clients.map((client) => client.reaches("x".repeat(typed))));
  const stored = await all[0].ok("GET", `/documents/${doc}/tiers/public/content`);
  assert.deepEqual(
    acked.filter((key) => !stored.edits[key]),
    [],
    "acked, yet lost",
  );
  for (const node of all) assert.deepEqual(await node.ok("GET", `/documents/${doc}/tiers/public/content`), stored);
  for (const client of clients) {
    await eventually(() => client.doc.getMap("edits").size === Object.keys(stored.edits).length);
    assert.deepEqual(client.doc.toJSON(), stored);
  }
  const edits = all[0].rows("op_count > 0");
  assert.deepEqual(
    edits.filter((row) => row.id > revocations.get(row.subject)),
    [],
    "accepted after its revocation",
  );
  assert.equal(
    edits.reduce((sum, row) => sum + row.op_count, 0),
    typed + Object.keys(stored.edits).length,
    "each op has one row",
  );
  assert.equal(audit("verify", all[1].dataDir, ...(await all[2].checkpoint())).ok, true);
  t.diagnostic(`${acked.length} acked edits, ${typed} keystrokes`);
});
