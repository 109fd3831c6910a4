import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType, RoomErrorCode, UpdateStatusCode } from "loro-protocol";
import { attenuate, Gateway, inSeconds, NO_RATE_LIMIT, needsSqlite, tokenId } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

/** A user who writes through a nested role of a workspace. */
async function setUp(t: any) {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const [doc, user] = [await gateway.doc({ workspace }), await gateway.user()];
  const member = `/workspaces/${workspace}/roles/team/members/${user.id}`;
  const nested = `/workspaces/${workspace}/roles/editors/members/role:team`;
  await gateway.ok("PUT", member);
  await gateway.ok("PUT", nested);
  const grant = await gateway.grant("role:editors", "write", workspace);
  const room = `${doc}/public`;
  const other = await Raw.joined(gateway, room, (await gateway.holder("write", doc)).token);
  return { gateway, doc, room, user, member, nested, grant, other };
}

const forbid = (user: string, action: string) => (files) => ({
  ...files,
  "stop.cedar": `@id("stop") forbid(principal == User::"${user}", action${action}, resource);`,
});

const losses = {
  "the grant is deleted": ({ gateway, grant }) => gateway.ok("DELETE", `/grants/${grant}`),
  "the user leaves the role": ({ gateway, member }) => gateway.ok("DELETE", member),
  "the role leaves its parent": ({ gateway, nested }) => gateway.ok("DELETE", nested),
  "the token's parent is revoked": ({ gateway, user }) => gateway.ok("POST", "/revocations", { tokenId: user.tokenId }),
  "the subject is revoked": ({ gateway, user }) => gateway.ok("POST", "/revocations", { subject: user.id }),
  "the user is deleted": ({ gateway, user }) => gateway.ok("DELETE", `/users/${user.id}`),
  "a policy forbids it": ({ gateway, user }) => gateway.activate(forbid(user.id, "")),
};

for (const [name, lose] of Object.entries(losses)) {
  test(`once ${name}, a busy socket neither writes nor reads`, async (t) => {
    const world = await setUp(t);
    const { gateway, room, user, other } = world;
    const victim = await Raw.joined(gateway, room, attenuate(user.token, "--ttl", "1h"));
    assert.equal((await victim.type(room, "early ")).status, 0);

    // Both type without pause, so that the change lands among edits in flight.
    let word = "during ";
    const busy = Promise.all(
      [victim, other].map(async (raw) => {
        while (word && !victim.count("closed")) {
          const updates = [append(raw.doc(room), raw === other ? word : word.toUpperCase())];
          raw.send({ type: MessageType.DocUpdate, roomId: room, updates, batchId: raw.batchId() });
          await raw.settle();
        }
      }),
    );
    await lose(world);
    word = "late ";
    for (let n = 0; n < 5; n++) assert.equal((await other.type(room, word)).status, 0);
    word = "";
    await busy;

    assert.equal((await victim.next(MessageType.RoomError)).code, RoomErrorCode.Evicted);
    assert.equal((await victim.next("revoked")).room, room);
    if (/subject|user is/.test(name)) {
      assert.deepEqual(await victim.next("closed"), { type: "closed", code: 4001, reason: "auth_failed" });
    } else {
      assert.equal((await victim.type(room, "LATE")).status, UpdateStatusCode.PermissionDenied);
      assert.equal((await victim.join(room, user.token)).type, MessageType.JoinError);
    }
    assert.doesNotMatch(Buffer.concat(victim.bytes).toString("latin1"), /late /);
    assert.match(await gateway.text(room), /^(?!.*LATE).*late /);
  });
}

test("in a crowd, each reader gets every edit in order, and none after its right has gone", async (t) => {
  const { gateway, room, user, grant, other } = await setUp(t);
  const victim = await Raw.joined(gateway, room, user.token);
  const crowd = await Promise.all(Array.from({ length: 40 }, () => Raw.joined(gateway, room, gateway.operator)));
  for (const word of ["early ", "late "]) {
    await Promise.all(Array.from({ length: 20 }, () => other.type(room, word)));
    for (let n = 0; n < 5; n++) await other.type(room, word);
    if (word === "early ") await gateway.ok("DELETE", `/grants/${grant}`);
  }
  const numbers = Array.from({ length: 50 }, (_, n) => n + 1);
  for (const reader of crowd) {
    await reader.frames.until(() => reader.count(MessageType.DocUpdate) === numbers.length);
    const updates = reader.frames.all.filter(({ type }) => type === MessageType.DocUpdate);
    assert.deepEqual([updates.map(({ batchId }) => Number(batchId)), reader.text(room)], [numbers, other.text(room)]);
  }
  await victim.next("revoked");
  assert.doesNotMatch(Buffer.concat(victim.bytes).toString("latin1"), /late /);
});

test("in the log, no edit is accepted after the row that removed its right", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
  const doc = await gateway.doc();
  for (let round = 0; round < 10; round++) {
    const user = await gateway.holder("write", doc);
    const raw = await Raw.joined(gateway, `${doc}/public`, user.token);
    let removed = false;
    const flood = Array.from({ length: 8 }, async () => {
      while (!removed) await raw.type(`${doc}/public`, "x");
    });
    await raw.frames.until(() => raw.count(MessageType.Ack));
    const id = (await gateway.call(gateway.operator, "DELETE", `/grants/${user.grant}`)).headers.get(
      "tiergate-decision-id",
    );
    removed = true;
    await Promise.all(flood);
    const edits = gateway.rows(`subject = '${user.id}' AND op_count > 0`);
    assert.ok(edits.length > 0 && edits.every((row) => row.id < Number(id)));
  }
});

test("a revocation that overtakes a slow import leaves nothing of it", async (t) => {
  const { gateway, doc, room, user, grant } = await setUp(t);
  const slow = await Raw.joined(gateway, room, user.token);
  const crowd = Array.from({ length: 900 }, () => append(new LoroDoc(), "slow"));
  const imported = slow.update(room, ...crowd);
  await gateway.ok("GET", `/documents/${doc}`);
  await gateway.ok("DELETE", `/grants/${grant}`);
  const late = await gateway.text(room);
  // The import nearly always loses the race. Either way, the answer and the content must agree.
  assert.equal(late, (await imported).status === 0 ? "slow".repeat(900) : "");
  assert.equal(await gateway.text(room), late);
});

test("a downgraded socket reads on, and is told which mode it has", async (t) => {
  const { gateway, doc, room, user, grant, other } = await setUp(t);
  const raw = await Raw.joined(gateway, room, user.token);
  let previous = grant;
  for (const [mode, reason, actions] of [
    ["suggest", "mode-suggest", ["read", "comment", "suggest"]],
    ["comment", "mode-comment", ["read", "comment"]],
    ["read", "subdoc-readonly", ["read"]],
  ] as const) {
    const weaker = await gateway.grant(user.id, mode, doc);
    await gateway.ok("DELETE", `/grants/${previous}`);
    previous = weaker;
    const refused = await raw.type(room, "LATE");
    assert.deepEqual([refused.status, refused.reason], [UpdateStatusCode.PermissionDenied, reason]);
    assert.deepEqual(await raw.next("scope-changed"), { type: "scope-changed", room, actions });
    assert.equal((await raw.next(MessageType.RoomError)).code, RoomErrorCode.RejoinSuggested);
    await other.type(room, mode);
    await raw.frames.until(() => raw.text(room).includes(mode));
  }
  assert.equal(await gateway.text(room), "suggestcommentread");
});

test("after an upgrade, a socket writes at once and the stock client resends what was refused", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [room, user] = [`${doc}/public`, await gateway.holder("read", doc)];
  const [client, watcher] = [await stock(gateway, room, user.token), await stock(gateway, room, user.token)];
  const raw = await Raw.joined(gateway, room, user.token);
  client.type("refused at first");
  await client.events.next((event) => event.refused === UpdateStatusCode.PermissionDenied);

  await gateway.grant(user.id, "write", doc);
  await watcher.reaches("refused at first");
  await raw.frames.until(() => raw.text(room));
  assert.equal((await raw.type(room, ", then fine")).status, 0);
  await client.reaches("refused at first, then fine");
});

test("revoking a socket's own token closes it, and revoking an agent spares its user", async (t) => {
  const { gateway, room, user } = await setUp(t);
  const agentToken = attenuate(user.token, "--agent", "helper");
  const [agent, own] = await Promise.all(
    [agentToken, user.token].map((token) => Raw.connect(gateway, { headers: { authorization: `Bearer ${token}` } })),
  );
  await agent.join(room);
  await gateway.ok("POST", "/revocations", { tokenId: tokenId(agentToken) }, user.token);
  assert.deepEqual(await agent.next("closed"), { type: "closed", code: 4001, reason: "auth_failed" });
  assert.equal((await agent.next("revoked")).reason, "token-revoked");
  assert.equal(await gateway.text(room, user.token), "");

  // It has joined no room.
  await gateway.ok("POST", "/revocations", { tokenId: user.tokenId });
  assert.equal((await own.next("closed")).code, 4001);
});

test("an agent loses access with its user", async (t) => {
  const { gateway, room, user, member } = await setUp(t);
  const agent = await Raw.joined(gateway, room, attenuate(user.token, "--agent", "helper"));
  assert.equal((await agent.type(room, "a")).status, 0);
  await gateway.ok("DELETE", member);
  assert.equal((await agent.type(room, "b")).status, UpdateStatusCode.PermissionDenied);
  assert.equal((await agent.next(MessageType.RoomError)).code, RoomErrorCode.Evicted);
});

test("a grant, a document, a token and a policy each end on time, on a quiet socket", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [room, lasting, timed] = [
    `${doc}/public`,
    await gateway.holder("write", doc),
    await gateway.holder("read", doc),
  ];
  const expiresAt = inSeconds(3);
  const shortDoc = await gateway.doc({ expiresAt });
  const byGrant = await Raw.joined(gateway, room, (await gateway.holder("read", doc, { expiresAt })).token);
  const byDoc = await Raw.joined(gateway, `${shortDoc}/public`, gateway.operator);
  const byPolicy = await Raw.joined(gateway, room, timed.token);
  let { token } = await gateway.ok("POST", "/tokens", { subject: lasting.id, caveats: { expiresAt } });
  const [byToken, refreshing] = [await Raw.joined(gateway, room, token), await stock(gateway, room, () => token)];
  token = lasting.token;
  const cedarTime = expiresAt.replace(".000", "");
  await gateway.activate((files) => ({
    ...files,
    "hours.cedar": `@id("hours") forbid(principal == User::"${timed.id}", action, resource)
      when { context.now >= datetime("${cedarTime}") };`,
  }));

  for (const raw of [byGrant, byDoc, byPolicy]) {
    assert.equal((await raw.next(MessageType.RoomError)).code, RoomErrorCode.Evicted);
    assert.ok(Date.now() >= Date.parse(expiresAt));
  }
  assert.equal((await byToken.next(MessageType.RoomError)).code, RoomErrorCode.RejoinSuggested);
  assert.equal((await byToken.type(room, "LATE")).reason, "token-expired");

  await refreshing.events.next((event) => event.status === "reconnecting");
  const watcher = await stock(gateway, room, lasting.token);
  refreshing.type("with a fresh token");
  await watcher.reaches("with a fresh token");
  for (const raw of [byGrant, byPolicy, byToken]) {
    await raw.settle();
    assert.equal(raw.count(MessageType.DocUpdate), 0);
  }
});
