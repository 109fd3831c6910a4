import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { xxHash32 } from "js-xxhash";
import { LoroDoc, LoroMap } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { appendBlock } from "./support/biscuit.ts";
import { eventually, seeded } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, needs, sqliteTest } from "./support/gateway.ts";
import { isReady } from "./support/nodes.ts";
import { append, Raw } from "./support/raw.ts";

const NO_PENALTY = "[limits.penalty]\nslow_at = 1000000\nclose_at = 2000000\nban_at = 3000000\n";
const limit = (gateway: Gateway, flag: string) => execFileSync("prlimit", ["--pid", String(gateway.pid), flag]);

function seal(blob: Uint8Array) {
  const sealed = Buffer.from(blob);
  sealed.writeUInt32LE(xxHash32(sealed.subarray(20), Buffer.from("LORO").readUInt32LE()), 16);
  return new Uint8Array(sealed);
}

sqliteTest(
  "with a full disk nothing is acked that is not stored, and all goes on once there is room",
  needs("prlimit"),
  async (t) => {
    const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
    const room = `${await gateway.doc()}/public`;
    const [writer, reader] = [
      await Raw.joined(gateway, room, gateway.operator),
      await Raw.joined(gateway, room, gateway.operator),
    ];
    const full = statSync(join(gateway.dataDir, "tiergate.db-wal")).size + 300_000;
    limit(gateway, `--fsize=${full}:`);
    let [acked, answer] = ["", undefined];
    for (let text = ""; !answer?.status; answer = await writer.type(room, text)) {
      acked += text;
      text = randomBytes(2000).toString("hex");
    }
    assert.deepEqual(
      [answer.reason, /cannot write to its store/.test(answer.message), acked.length > 0],
      ["unavailable", true, true],
    );
    assert.deepEqual([(await reader.next("closed")).code, reader.text(room)], [1013, acked]);
    limit(gateway, "--fsize=0:");
    assert.deepEqual(
      [await gateway.outcome(gateway.operator, "POST", "/workspaces", { name: "w" }), await isReady(gateway)],
      ["503 unavailable", false],
    );

    limit(gateway, "--fsize=unlimited:");
    await eventually(() => isReady(gateway));
    assert.deepEqual([await gateway.text(room), await gateway.all("/workspaces")], [acked, []]);
    const again = await Raw.joined(gateway, room, gateway.operator);
    assert.equal((await again.update(room, writer.doc(room).export({ mode: "update" }))).status, 0);
    await gateway.stop("SIGKILL");
    await gateway.start();
    assert.equal(await gateway.text(room), writer.text(room));
  },
);

test("under a cap on memory, input past each limit is refused by name", needs("prlimit"), async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT + NO_PENALTY });
  const doc = await gateway.doc();
  const [room, { token }] = [`${doc}/public`, await gateway.holder("write", doc)];
  // This counts address space, such as each thread's stack, and not only what is resident.
  limit(gateway, `--data=${1536 << 20}`);
  const send = async (update: Uint8Array) => (await Raw.joined(gateway, room, token)).update(room, update);
  const made = (change: (doc: LoroDoc) => unknown, mode = "update") => {
    const doc = new LoroDoc();
    change(doc);
    return doc.export({ mode } as any);
  };

  const keystroke = made((doc) => append(doc, "a"));
  const manyChanges = [
    ...keystroke.subarray(0, 22),
    keystroke[22] + 4,
    ...keystroke.subarray(23, 27),
    255,
    255,
    255,
    255,
    15,
    ...keystroke.subarray(28),
  ];
  const nested = Array.from({ length: 200 }).reduce((inner) => [inner], null);
  for (const [update, cause] of [
    [seal(Uint8Array.from(manyChanges)), /bytes expand to over 8 MiB/],
    [made((doc) => append(doc, "a".repeat(25 << 20)), "snapshot"), /bytes expand to over/],
    [made((doc) => doc.getMap("m").set("k", nested as any)), /nests more than 100 deep/],
  ] as const) {
    assert.match((await send(update)).message, cause);
  }
  const deepMaps = made((doc) =>
    Array.from({ length: 3000 }).reduce((map: any) => map.setContainer("k", new LoroMap()), doc.getMap("m")),
  );
  const deepTree = made((doc) =>
    Array.from({ length: 3000 }).reduce((node: any) => node.createNode(), doc.getTree("t")),
  );
  for (const update of [deepMaps, deepTree]) assert.equal((await send(update)).status, 0);
  assert.match((await gateway.call(token, "GET", `/documents/${doc}/tiers/public/content`)).body.message, /200 deep/);

  const facts = Array.from({ length: 50 }, (_, n) => `n(${n});`).join("");
  const costly = await appendBlock(
    gateway,
    token,
    `${facts} check if n($a), n($b), n($c), n($d), n($e), n($f), $a < 0;`,
  );
  const policy = `@id("p") permit (principal, action, resource) when { ${"(".repeat(50_000)}true${")".repeat(50_000)} };`;
  const { operator } = gateway;
  for (const [answer, status, cause] of [
    [await gateway.call(costly, "GET", "/documents"), 401, /too long to run/],
    [await gateway.call("A".repeat(20_000), "GET", "/documents"), 401, /16384 bytes/],
    [await gateway.call("A".repeat(70_000), "GET", "/documents"), 431, /^$/],
    [await gateway.call(operator, "POST", "/workspaces", { name: "n".repeat(300_000) }), 413, /256 KiB/],
    [await gateway.call(operator, "POST", "/documents", `{"labels":${"[".repeat(100_000)}`), 400, /in the body/],
    [await gateway.call(operator, "POST", "/policies", { files: { "p.cedar": policy } }), 400, /depth 50003 exceeds/],
  ] as const) {
    assert.equal(answer.status, status, answer.text);
    assert.match(answer.text, cause);
  }
});

test("a caller's half-sent batches are bounded over all of its sockets, and hold up nobody else", async (t) => {
  const gateway = await Gateway.for(t, { config: "max_batch_bytes = 1000000" });
  const doc = await gateway.doc();
  const [room, ann] = [`${doc}/public`, await gateway.holder("write", doc)];
  const begin = async (token: string) => {
    const raw = await Raw.joined(gateway, room, token);
    raw.send({
      type: MessageType.DocUpdateFragmentHeader,
      roomId: room,
      batchId: raw.batchId(),
      fragmentCount: 9,
      totalSizeBytes: 999_999,
    });
    await raw.type(room, "x");
    return { raw, refusal: raw.frames.all.find(({ type }) => type === "error")?.reason };
  };
  const held = [];
  while (held.length < 5) held.push(await begin(ann.token));
  assert.deepEqual(
    held.map(({ refusal }) => refusal),
    [...Array(4), "rate-limit"],
  );
  assert.equal((await begin(gateway.operator)).refusal, undefined);
  held[0].raw.socket.close();
  await eventually(async () => !(await begin(ann.token)).refusal);
  await held[1].raw.settle();
  assert.equal(held[1].raw.count("error"), 0, "the close made room, and no timeout");
});

test("a change that ends many sockets at once reaches each of them, and no other", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.user]\nconnections_per_minute = 1000" });
  const doc = await gateway.doc();
  const [room, ann] = [`${doc}/public`, await gateway.holder("read", doc)];
  const [writer, readers] = [
    await Raw.joined(gateway, room, gateway.operator),
    await Promise.all(Array.from({ length: 150 }, () => Raw.joined(gateway, room, ann.token))),
  ];
  await gateway.ok("DELETE", `/grants/${ann.grant}`);
  await Promise.all(readers.map((reader) => reader.next("revoked")));
  assert.deepEqual([(await writer.type(room, "x")).status, writer.count("revoked")], [0, 0]);
});

test("damaged updates with good checksums are answered, and nothing crosses between tiers", async (t) => {
  const [gateway, random] = [await Gateway.for(t, { config: NO_RATE_LIMIT + NO_PENALTY }), seeded(9)];
  const doc = await gateway.doc();
  const [room, hidden, { token }] = [`${doc}/public`, `${doc}/internal`, await gateway.holder("write", doc)];
  const insider = await Raw.joined(gateway, hidden, gateway.operator);
  await insider.type(hidden, "ZQXJKWVMARKER");
  const [raw, reasons] = [await Raw.joined(gateway, room, token), new Set()];
  for (let round = 0; round < 400; round++) {
    // Some of them build on the hidden tier's ops, and some go to the rooms beside the content.
    const source = random(8) ? new LoroDoc() : insider.doc(hidden).fork();
    source.setPeerId(BigInt(1 + round) << 32n);
    const update = append(source, "héllo");
    if (round % 40) update[22 + random(update.length - 22)] = random(2) ? random(17) : random(256);
    const { status, reason } = await raw.update(random(10) ? room : hidden, seal(update));
    reasons.add(status && reason);
  }
  for (const expected of [0, "invalid-update", "missing-dependencies", "subdoc-forbidden"])
    assert.ok(reasons.has(expected), `${[...reasons]}`);
  await insider.settle();
  const text = await gateway.text(room);
  await gateway.restart();
  assert.equal((await Raw.joined(gateway, room, token)).text(room), text);
  assert.deepEqual([insider.count(MessageType.DocUpdate), await gateway.text(hidden)], [0, "ZQXJKWVMARKER"]);
  assert.ok(!Buffer.concat(raw.bytes).includes("MARKER") && !text.includes("MARKER"));
});
