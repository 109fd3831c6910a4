import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { CrdtType, encode, JoinErrorCode, MessageType, RoomErrorCode, UpdateStatusCode } from "loro-protocol";
import { attenuate, Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

const noise = (length: number) => randomBytes(length / 2).toString("hex");

async function setUp(t: any, config = "") {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const [room, users] = [`${doc}/public`, [await gateway.holder("write", doc), await gateway.holder("write", doc)]];
  const [raw, other] = await Promise.all(users.map(({ token }) => Raw.joined(gateway, room, token)));
  return { gateway, doc, room, raw, other, token: users[0].token };
}

test("garbage, truncated and oversized frames each get their own reason, and everyone carries on", async (t) => {
  const { gateway, room, raw, other } = await setUp(t);
  const [update, batchId] = [append(new LoroDoc(), "never lands"), "0x00000000000000ff"];
  const frame = encode({ type: MessageType.DocUpdate, crdt: CrdtType.Loro, roomId: room, updates: [update], batchId });
  const head = frame.subarray(0, 4 + 1 + room.length + 1);
  const unchecked = (size: number[], body: Buffer) =>
    Buffer.concat([head, Buffer.of(1, ...size), body, frame.subarray(-8)]);

  for (const [bytes, reason] of [
    [Buffer.from("garbage"), "malformed-frame"],
    [Buffer.alloc(0), "malformed-frame"],
    [Buffer.concat([head.subarray(0, -1), Buffer.of(0x7e)]), "malformed-frame"],
    ["some text", "malformed-frame"],
    [frame.subarray(0, -3), "truncated-frame"],
    [frame.subarray(0, 60), "truncated-frame"],
    [Buffer.concat([head, Buffer.of(0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f)]), "truncated-frame"],
    [unchecked([4], Buffer.from("junk")), "invalid-update"],
    [unchecked([30], Buffer.from(update.subarray(0, 30))), "invalid-update"],
    [unchecked([0x80, 0x80, 0x20], Buffer.alloc(1 << 19)), "too-large"],
    [Buffer.alloc(1 << 19), "too-large"],
    [Buffer.alloc(8 << 20), "too-large"],
  ] as const) {
    raw.socket.send(bytes);
    assert.equal((await raw.next("error")).reason, reason, `${bytes.length} bytes`);
    assert.equal((await other.type(room, ".")).status, 0);
  }
  assert.equal((await raw.next("closed")).code, 1009);
  assert.equal(await gateway.text(room), ".".repeat(12));
});

test("an update with missing dependencies is refused, leaves nothing behind, and never loops", async (t) => {
  const { gateway, room, raw, other, token } = await setUp(t);
  const first = append(other.doc(room), "first");
  raw.doc(room).import(first);
  const early = append(raw.doc(room), " smuggled");
  const refused = await raw.update(room, early);
  assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.InvalidUpdate, "missing-dependencies"]);
  assert.equal((await raw.next(MessageType.RoomError)).code, RoomErrorCode.RejoinSuggested);
  await raw.join(room, token);
  await raw.update(room, early);
  await other.update(room, first);
  await raw.settle();
  assert.equal(raw.count(MessageType.RoomError), 1);
  assert.equal(await gateway.text(room), "first");
});

test("a batch lands whole or not at all, and only new ops are relayed", async (t) => {
  const { gateway, room, raw, other } = await setUp(t);
  const updates = ["a", "b"].map((text) => append(raw.doc(room), text));
  assert.equal((await raw.update(room, ...updates, Uint8Array.of(1))).reason, "invalid-update");
  assert.equal(await gateway.text(room), "");

  const impostor = new LoroDoc();
  impostor.setPeerId(raw.doc(room).peerIdStr);
  const again = [updates, updates, [raw.doc(room).export({ mode: "snapshot" })], [append(impostor, "XY")]];
  for (const batch of again) assert.equal((await raw.update(room, ...batch)).status, 0);
  await other.settle();
  assert.deepEqual(
    [other.text(room), other.count(MessageType.DocUpdate), raw.count(MessageType.DocUpdate)],
    ["ab", 1, 0],
  );
});

test("a peer ID stays with its subject across a restart, and an agent is not its user", async (t) => {
  const { gateway, doc, room, raw, token } = await setUp(t);
  await raw.type(room, "mine");
  await gateway.stop();
  await gateway.start();
  const next = append(raw.doc(room), " too");
  for (const forger of [(await gateway.holder("write", doc)).token, attenuate(token, "--agent", "helper")]) {
    const refused = await (await Raw.joined(gateway, room, forger)).update(room, next);
    assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.PermissionDenied, "foreign-peer"]);
  }
  assert.equal((await (await Raw.joined(gateway, room, attenuate(token, "--ttl", "1m"))).update(room, next)).status, 0);
});

test("a joiner gets only what it lacks", async (t) => {
  const { gateway, room, raw, other, token } = await setUp(t);
  await raw.type(room, "OLD");
  await other.frames.until(() => other.text(room));
  const version = other.doc(room).oplogVersion().encode();
  await raw.type(room, "NEW");
  const late = await Raw.connect(gateway);
  await late.join(room, token, { version });
  await late.settle();
  assert.match(Buffer.concat(late.bytes).toString("latin1"), /^(?![\s\S]*OLD)[\s\S]*NEW/);
  assert.match((await late.join(room, token, { version: Uint8Array.of(9, 9) })).message, /^invalid-version/);
});

test("a 2 MB paste by the stock client goes in fragments both ways, after one rejoin", async (t) => {
  const { gateway, room, token } = await setUp(t);
  const [writer, reader] = [await stock(gateway, room, token), await stock(gateway, room, token)];
  const paste = noise(2_000_000);
  writer.type("a");
  await reader.reaches("a");
  writer.type(paste);
  writer.type("z");
  await reader.reaches(`a${paste}z`);
  assert.equal(writer.events.all.find((event) => event.refused).refused, UpdateStatusCode.PayloadTooLarge);
  assert.equal(writer.events.all.filter((event) => event.status === "reconnecting").length, 1);
  assert.equal((await stock(gateway, room, token)).text(), `a${paste}z`);
});

test("bad fragments are refused with their batch's ID, before anything is buffered", async (t) => {
  const { gateway, doc, room, raw } = await setUp(t);
  const header = (client: Raw, fragmentCount: number, totalSizeBytes: number) => {
    const batchId = client.batchId();
    client.send({ type: MessageType.DocUpdateFragmentHeader, roomId: room, batchId, fragmentCount, totalSizeBytes });
    return batchId;
  };
  const fragment = (batchId: string) => {
    raw.send({ type: MessageType.DocUpdateFragment, roomId: room, batchId, index: 0, fragment: new Uint8Array(20) });
    return batchId;
  };
  const huge = await raw.answer(fragment(header(raw, 5000, 1 << 30)));
  assert.deepEqual([huge.status, huge.reason], [UpdateStatusCode.PayloadTooLarge, "too-large"]);
  for (const batchId of [header(raw, 0, 10), fragment(header(raw, 2, 10)), fragment(raw.batchId())]) {
    assert.equal((await raw.answer(batchId)).reason, "invalid-fragment");
  }
  await raw.settle();
  assert.deepEqual([raw.count(MessageType.Ack), raw.count(MessageType.RoomError)], [4, 0]);
  const reader = await Raw.joined(gateway, room, (await gateway.holder("read", doc)).token);
  assert.equal((await reader.answer(header(reader, 2, 1000))).reason, "subdoc-readonly");
});

test("updates over the rate are refused with retryAfter, then one rejoin lets the rest through", async (t) => {
  const { gateway, room, raw, token } = await setUp(t, "[rate.standard]\nupdates_per_second = 5\nburst_seconds = 1");
  const answers = await Promise.all(Array.from({ length: 50 }, () => raw.type(room, "x")));
  const refused = answers.find(({ status }) => status !== 0);
  assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.RateLimited, "rate-limit"]);
  assert.ok(refused.retryAfter >= 1 && answers.indexOf(refused) >= 5);
  await raw.next(MessageType.RoomError);
  await raw.join(room, token);
  assert.equal((await raw.update(room, raw.doc(room).export({ mode: "update" }))).status, 0);
  assert.deepEqual([await gateway.text(room), raw.count(MessageType.RoomError)], ["x".repeat(50), 1]);
});

test("a reader who stops reading is closed with 1013, and the writer is not held up", async (t) => {
  const { room, raw, other } = await setUp(
    t,
    `max_backlog_bytes = 100000\n${NO_RATE_LIMIT}[limits.user]\nmax_document_size = 99000000`,
  );
  other.socket.pause();
  for (let n = 0; n < 800; n++) {
    const from = raw.doc(room).oplogVersion();
    raw.doc(room).getMap("blobs").set("k", randomBytes(15_000).toString("hex"));
    assert.equal((await raw.update(room, raw.doc(room).export({ mode: "update", from }))).status, 0);
  }
  other.socket.resume();
  assert.deepEqual(await other.next("closed"), { type: "closed", code: 1013, reason: "slow-reader" });
});

test("a client that gave up on a slow batch is closed with 1013, so that it asks again", async (t) => {
  const { room, raw } = await setUp(t);
  raw.send({ type: MessageType.Ack, roomId: room, refId: raw.batchId(), status: UpdateStatusCode.FragmentTimeout });
  assert.deepEqual(await raw.next("closed"), { type: "closed", code: 1013, reason: "slow-reader" });
});

test("a token is taken from a header, a subprotocol or a first frame, and never from the URL", async (t) => {
  const { gateway, room, token } = await setUp(t);
  const byFrame = await Raw.connect(gateway);
  byFrame.socket.send(JSON.stringify({ type: "auth", token }));
  await byFrame.next("auth_ok");
  const byProtocol = await Raw.connect(gateway, { protocols: ["tiergate.v1", token] });
  assert.equal(byProtocol.socket.protocol, "tiergate.v1");
  for (const raw of [
    byFrame,
    byProtocol,
    await Raw.connect(gateway, { headers: { authorization: `bearer ${token}` } }),
  ]) {
    assert.equal((await raw.type(room, "x")).reason, "not-joined");
    assert.equal((await raw.join(room)).permission, "write");
  }
  assert.equal(
    (await (await Raw.connect(gateway, { path: `/sync?token=${token}` })).join(room)).code,
    JoinErrorCode.AuthFailed,
  );

  await assert.rejects(Raw.connect(gateway, { protocols: ["tiergate.v1", "wrong"] }), /401/);
  const wrong = await Raw.connect(gateway);
  wrong.socket.send(JSON.stringify({ type: "auth", token: "wrong" }));
  assert.equal((await wrong.next("auth_error")).reason, "token-invalid");
  assert.equal((await wrong.next("closed")).code, 4001);
});

test("/ws/{docId} serves that document alone, and other kinds of room are refused by name", async (t) => {
  const { gateway, doc, room } = await setUp(t);
  const raw = await Raw.connect(gateway, { path: `/ws/${encodeURIComponent(doc)}` });
  assert.equal((await raw.join(room, gateway.operator)).permission, "write");
  assert.match((await raw.join(`${await gateway.doc()}/public`, gateway.operator)).message, /^subdoc-forbidden/);
  assert.match((await raw.join(`${room}/other`, gateway.operator)).message, /^unsupported-room/);
  assert.match((await raw.join(room, gateway.operator, { crdt: CrdtType.Yjs })).message, /^unsupported-room/);
  assert.equal((await raw.type(room, "still joined")).status, 0);
});
