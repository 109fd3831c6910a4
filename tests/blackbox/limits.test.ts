import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { eventually, seeded } from "./support/events.ts";
import { attenuate, Gateway, needsSqlite } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

const OPEN = { acl: [{ principal: "public", permission: "write" }] };
const noise = (bytes: number) => randomBytes(bytes / 2).toString("hex");

/** One point closes a socket, so a client that converges without a close was never penalised. */
const HAIR_TRIGGER = "[limits.penalty]\nslow_at = 1\nclose_at = 1\nban_at = 1\n";

for (const [name, act] of Object.entries<(writer: any, gateway: Gateway) => unknown>({
  "a burst of 500 keystrokes": (writer) => {
    for (let key = 0; key < 500; key++) writer.type(String(key % 10));
  },
  "a 2 MB paste": (writer) => {
    writer.type("first ");
    writer.type(noise(2 << 20));
    writer.type(" last");
  },
  "a return after 10,000 offline edits": async (writer) => {
    const [random, text] = [seeded(1), writer.doc.getText("text")];
    writer.client.close();
    for (let edit = 0; edit < 10_000; edit++) {
      text.insert(random(text.length + 1), `${edit} `);
      writer.doc.commit();
    }
    await writer.client.connect();
  },
})) {
  test(`the stock client converges after ${name}, and is not penalised`, needsSqlite, async (t) => {
    const gateway = await Gateway.for(t, { config: HAIR_TRIGGER });
    const doc = await gateway.doc();
    const [room, { token }] = [`${doc}/public`, await gateway.holder("write", doc)];
    const [writer, reader] = [await stock(gateway, room, token), await stock(gateway, room, gateway.operator)];
    await act(writer, gateway);
    await reader.reaches(writer.text());
    writer.type(" and on");
    await reader.reaches(writer.text());
    assert.equal(await gateway.text(room), writer.text());
    assert.deepEqual(gateway.rows("operation = 'disconnect'"), []);
  });
}

test("invalid frames slow a socket, close it with 4002, and in the end ban its subject", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, {
    config: "[limits.penalty]\ndecay_per_second = 0\n[rate.standard]\nupdates_per_second = 1\nburst_seconds = 60",
  });
  const doc = await gateway.doc(OPEN);
  const [room, user] = [`${doc}/public`, await gateway.user()];
  const offend = async (socket: Raw, frames: number) => {
    for (let sent = 0; sent < frames; sent++) socket.socket.send(Buffer.from("junk"));
    await socket.settle();
  };
  const first = await Raw.joined(gateway, room, user.token);
  await offend(first, 9);
  assert.equal(first.count("warning"), 0);
  await offend(first, 1);
  assert.equal((await first.next("warning")).retryAfter, 60);
  let accepted = 0;
  while ((await first.type(room, "x")).status === 0) accepted++;
  assert.ok(accepted >= 30 && accepted < 45, `${accepted} of a burst of 60`);
  await offend(first, 40);
  assert.deepEqual(await first.next("closed"), { type: "closed", code: 4002, reason: "excessive-violations" });

  const second = await Raw.joined(gateway, room, user.token);
  await offend(second, 50);
  assert.deepEqual(
    gateway.rows("operation = 'disconnect'").map((row) => [row.subject, row.reason]),
    [
      [user.id, "excessive-violations"],
      [user.id, "banned"],
    ],
  );
  const third = await Raw.connect(gateway);
  assert.equal((await third.join(room, user.token)).appCode, "banned");
  assert.ok((await third.next("error")).retryAfter > 200);
  await assert.rejects(Raw.connect(gateway, { headers: { authorization: `Bearer ${user.token}` } }), /429/);
  await Raw.joined(gateway, room, (await gateway.user()).token);
  assert.equal(await gateway.outcome(user.token, "POST", "/revocations", { tokenId: user.tokenId }), 201);
});

test("a client that floods on instead of rejoining is closed", async (t) => {
  for (const rule of ["grace_seconds = 0", "grace_seconds = 999\nfree_refusals = 200"]) {
    const gateway = await Gateway.for(t, { config: `[limits.penalty]\n${rule}` });
    const room = `${await gateway.doc(OPEN)}/public`;
    const socket = await Raw.joined(gateway, room, (await gateway.user()).token);
    await eventually(() => {
      for (let sent = 0; sent < 100; sent++) {
        socket.send({
          type: MessageType.DocUpdate,
          roomId: room,
          updates: [append(socket.doc(room), "x")],
          batchId: socket.batchId(),
        });
      }
      return socket.count("closed");
    });
    assert.equal((await socket.next("closed")).code, 4002);
  }
});

test("a document's cap and a user's bandwidth span sockets, and refused edits arrive later", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.document]\nupdates_per_second = 2" });
  const [busy, quiet, user] = [await gateway.doc(OPEN), await gateway.doc(OPEN), await gateway.user()];
  const [spender, room] = [await Raw.joined(gateway, `${busy}/internal`, gateway.operator), `${busy}/public`];
  const writer = await stock(gateway, room, user.token);
  let refusal: any;
  do refusal = await spender.type(`${busy}/internal`, "x");
  while (refusal.status === 0);
  assert.deepEqual([refusal.reason, refusal.retryAfter >= 1], ["rate-limit", true]);
  for (const key of "later") writer.type(key);
  await writer.events.next((event) => event.refused);
  await eventually(async () => (await gateway.text(room)) === "later");

  await gateway.ok("PUT", `/users/${user.id}/limits`, { bytesPerMinute: 1000 });
  const [one, two] = [
    await Raw.joined(gateway, `${quiet}/public`, user.token),
    await Raw.joined(gateway, `${quiet}/public`, user.token),
  ];
  assert.equal((await one.type(`${quiet}/public`, noise(2000))).status, 0);
  assert.ok((await two.type(`${quiet}/public`, "x")).retryAfter > 30);
});

test("anonymous limits bind those who stay anonymous, and not an office behind the same address", async (t) => {
  const gateway = await Gateway.for(t, {
    config: "[limits.anonymous]\ncreate_ephemeral = true\nrequests_per_minute = 12",
  });
  const room = `${await gateway.doc(OPEN)}/public`;
  const office = async () => {
    for (let desk = 0; desk < 10; desk++) await Raw.joined(gateway, room, (await gateway.user()).token);
  };
  await office();
  const visitors = await Promise.all([1, 2, 3, 4, 5].map(() => Raw.joined(gateway, room, "")));
  const sixth = await Raw.connect(gateway);
  assert.equal((await sixth.join(room)).appCode, "rate-limit");
  assert.deepEqual([(await sixth.next("error")).retryAfter > 0, (await sixth.next("closed")).code], [true, 1013]);
  await office();

  let accepted = 0;
  while ((await visitors[0].type(room, "x")).status === 0) accepted++;
  assert.ok(accepted >= 99 && accepted < 140, `${accepted} in a burst of 100`);
  assert.equal((await visitors[1].update(room, append(new LoroDoc(), "y"))).status, 0);

  const create = (id: string) => gateway.call(null, "POST", "/documents", { id, type: "t" });
  for (let count = 0; count < 10; count++) assert.equal((await create(`eph:${count}`)).status, 201);
  const { status, body, headers } = await create("eph:more");
  assert.deepEqual(
    [status, body.error, body.retryAfter > 300, headers.get("retry-after")],
    [429, "rate_limited", true, `${body.retryAfter}`],
  );
  await eventually(async () => (await gateway.outcome(null, "GET", "/documents/eph:0")) === "429 rate-limit");
  assert.equal(
    await gateway.outcome((await gateway.user()).token, "POST", "/documents", { id: "eph:more", type: "t" }),
    201,
  );
});

test("a user's connections and new documents are limited, and an operator can adjust that", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.user]\nconnections_per_minute = 2\ndocuments_per_hour = 2" });
  const [room, user] = [`${await gateway.doc(OPEN)}/public`, await gateway.user()];
  const create = (fields = {}) => gateway.outcome(user.token, "POST", "/documents", { type: "t", ...fields });
  assert.deepEqual(
    [await create({ type: "" }), await create(), await create(), await create()],
    ["400 invalid-request", 201, 201, "429 rate-limit"],
  );

  const first = await Raw.joined(gateway, room, user.token);
  for (let again = 0; again < 3; again++)
    assert.equal((await first.join(room, user.token)).type, MessageType.JoinResponseOk);
  await Raw.joined(gateway, room, attenuate(user.token, "--agent", "own-budget"));
  await Raw.joined(gateway, room, user.token);
  await assert.rejects(Raw.connect(gateway, { protocols: ["tiergate.v1", user.token] }), /429/);
  const byFrame = await Raw.connect(gateway);
  byFrame.socket.send(JSON.stringify({ type: "auth", token: user.token }));
  assert.deepEqual(
    [(await byFrame.next("auth_error")).retryAfter > 0, (await byFrame.next("closed")).code],
    [true, 1013],
  );

  const limits = `/users/${user.id}/limits`;
  assert.equal(await gateway.outcome(user.token, "PUT", limits, { documentsPerHour: 9 }), "403 no-permit");
  await gateway.ok("PUT", limits, { documentsPerHour: 9, connectionsPerMinute: 30 });
  assert.equal(await create(), 201);
  await gateway.restart();
  assert.equal((await gateway.ok("GET", limits, undefined, user.token)).limits.documentsPerHour, 9);
});

test("a client that holds edits is slowed by the limit on connections, not turned away", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.user]\nconnections_per_minute = 20" });
  const [room, { token }] = [`${await gateway.doc(OPEN)}/public`, await gateway.user()];
  const writer = await stock(gateway, room, token);
  writer.client.close();
  writer.type("offline");
  while ((await (await Raw.connect(gateway)).join(room, token)).type === MessageType.JoinResponseOk);
  await writer.client.connect();
  await eventually(async () => (await gateway.text(room)) === "offline");
});

test("quotas count documents, a document's tiers and an owner's total, across a restart", async (t) => {
  const gateway = await Gateway.for(t, {
    config: "[limits.user]\nmax_documents = 2\nmax_document_size = 30000\nmax_total_storage = 40000",
  });
  const [owner, guest] = [await gateway.user(), await gateway.user()];
  const create = () => gateway.call(owner.token, "POST", "/documents", { type: "t", ...OPEN });
  const [a, b, third] = [(await create()).body.id, (await create()).body.id, await create()];
  const { error, quota, current, limit } = third.body;
  assert.deepEqual([third.status, error, quota, current, limit], [403, "quota_exceeded", "maxDocuments", 2, 2]);

  const write = async (room: string, bytes: number, by = owner) =>
    (await Raw.joined(gateway, room, by.token)).type(room, noise(bytes));
  assert.equal((await write(`${a}/internal`, 20_000)).status, 0);
  await gateway.restart();
  const [own, guests] = [await write(`${a}/public`, 20_000), await write(`${a}/public`, 20_000, guest)];
  assert.deepEqual(
    [own.reason, own.quota, own.current > 20_000, own.limit],
    ["quota-exceeded", "maxDocumentSize", true, 30_000],
  );
  assert.deepEqual(
    [guests.quota, guests.current, await gateway.text(`${a}/public`)],
    ["maxDocumentSize", undefined, ""],
  );
  const resender = await Raw.joined(gateway, `${a}/internal`, owner.token);
  append(resender.doc(`${a}/internal`), "!");
  assert.equal(
    (await resender.update(`${a}/internal`, resender.doc(`${a}/internal`).export({ mode: "update" }))).status,
    0,
  );
  assert.equal((await write(`${b}/public`, 25_000)).quota, "maxTotalStorage");

  await gateway.ok("DELETE", `/documents/${a}`);
  // A tier that has refused an edit is compacted soon after, which would change its size at any moment.
  assert.deepEqual([(await write(`${b}/internal`, 25_000)).status, (await create()).status], [0, 201]);
  const usage = await gateway.ok("PUT", `/users/${owner.id}/limits`, {
    maxDocumentSize: 99_000,
    maxTotalStorage: 99_000,
  });
  assert.deepEqual(
    [usage.documents, Math.round(usage.bytes / 1000), (await write(`${b}/public`, 25_000)).status],
    [2, 25, 0],
  );
});

test("keystrokes that fill a quota only until they are compacted still arrive", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.user]\nmax_document_size = 5000" });
  const room = `${await gateway.doc()}/public`;
  const writer = await stock(gateway, room, gateway.operator);
  for (let key = 0; key < 100; key++) writer.type("x");
  await writer.events.next((event) => event.refused);
  await eventually(async () => (await gateway.text(room)) === writer.text());
});

test("an image counts once against a quota, though a snapshot would hold it twice", async (t) => {
  // Each image is over the cap of one update too, so it needs a resend before it meets the quota.
  const config = `compact_after_bytes = 10000
    [rate.standard]
    max_update_bytes = 30000
    [limits.user]
    max_document_size = 100000`;
  const gateway = await Gateway.for(t, { config });
  const addImages = async (sizes: number[]) => {
    const doc = await gateway.doc();
    const [room, images] = [`${doc}/public`, sizes.map((size) => new Uint8Array(randomBytes(size)))];
    const writer = await stock(gateway, room, (await gateway.holder("write", doc)).token);
    for (const [index, image] of images.entries()) {
      writer.doc.getMap("images").set(`${index}`, image);
      writer.type("an image, ");
      await eventually(async () => (await gateway.text(room)) === writer.text());
      await eventually(async () =>
        (await gateway.all(`/audit?document=${doc}`)).some((row) => row.operation === "compact"),
      );
    }
    writer.type("and a caption");
    await eventually(async () => (await gateway.text(room)) === writer.text());
    return { room, writer };
  };
  const [one, two] = await Promise.all([addImages([60_000]), addImages([40_000, 50_000])]);
  const quotaRefusals = ({ room }: any) => gateway.rows(`c.name = '${room}' AND reason = 'quota-exceeded'`).length;
  assert.deepEqual([one, two].map(quotaRefusals), [0, 1]);

  await gateway.restart();
  for (const { room, writer } of [one, two]) {
    const reader = await stock(gateway, room, gateway.operator);
    assert.deepEqual(reader.doc.toJSON(), writer.doc.toJSON());
  }
});

test("a client that was over a quota catches up once the quota is raised", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.user]\nmax_document_size = 5000" });
  const [room, { sub }] = [`${await gateway.doc()}/public`, await gateway.ok("GET", "/auth/userinfo")];
  const writer = await stock(gateway, room, gateway.operator);
  writer.type(noise(10_000));
  for (const _ of ["the paste", "its resend"]) await writer.events.next((event) => event.refused);
  await gateway.ok("PUT", `/users/${sub}/limits`, { maxDocumentSize: 99_000 });
  writer.type("!");
  await eventually(async () => (await gateway.text(room)) === writer.text());
});

test("a rejoin that cannot wait its turn is closed unanswered, and bad tokens have a budget of their own", async (t) => {
  const gateway = await Gateway.for(t, {
    config: "[limits.anonymous]\nconnections_per_minute = 1\nrequests_per_minute = 2",
  });
  const doc = await gateway.doc(OPEN);
  const [room, late] = [`${doc}/public`, await Raw.connect(gateway)];
  await Raw.joined(gateway, room, "");
  append(late.doc(room), "offline");
  late.send({
    type: MessageType.JoinRequest,
    roomId: room,
    auth: new Uint8Array(),
    version: late.doc(room).oplogVersion().encode(),
  });
  assert.deepEqual([(await late.next("closed")).code, late.count(MessageType.JoinError)], [1013, 0]);

  const outcomes = [];
  for (const token of ["a", "b", "c", null]) outcomes.push(await gateway.outcome(token, "GET", `/documents/${doc}`));
  assert.deepEqual(outcomes, ["401 token-invalid", "401 token-invalid", "429 rate-limit", 200]);
});
