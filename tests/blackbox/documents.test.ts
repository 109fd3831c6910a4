import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { attenuate, contents, Gateway, inSeconds, needsSqlite, onPostgres, sql } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";
import { stock } from "./support/stock.ts";

const entry = (principal: string, permission: string, tier = "public") => ({ principal, permission, tier });

/** The strongest of write and read that the token has on a tier. */
async function mode(gateway: Gateway, token: string, resource: string) {
  for (const action of ["write", "read"]) {
    if ((await gateway.ok("POST", "/explanations", { token, action, resource })).decision === "allow") return action;
  }
  return "none";
}

test("the first writer owns, and only those who manage a document change it", async (t) => {
  const gateway = await Gateway.for(t);
  const users = await Promise.all([1, 2, 3, 4].map(() => gateway.user()));
  const tries = await Promise.all(
    users.map(({ token }) => gateway.call(token, "POST", "/documents", { id: "doc:a", type: "t" })),
  );
  assert.deepEqual(tries.map(({ status }) => status).sort(), [201, 409, 409, 409]);
  const [owner] = users.splice(
    tries.findIndex(({ status }) => status === 201),
    1,
  );
  const [writer, reader] = users;
  const put = (part: string, body: unknown, by = owner) =>
    gateway.call(by.token, "PUT", `/documents/doc:a/${part}`, body);

  const kept = await gateway.grant(writer.id, "write", "doc:a", { reason: "kept", expiresAt: inSeconds(999) });
  const { entries } = await gateway.ok("GET", "/documents/doc:a/acl", undefined, owner.token);
  assert.equal(
    (await put("acl", { entries: [...entries, entry(reader.id, "read"), entry(reader.id, "read")] })).body.entries
      .length,
    2,
  );
  assert.equal((await gateway.ok("GET", `/grants/${kept}`)).reason, "kept");
  const expiresAt = inSeconds(999).replace(".000", "");
  for (const [part, body] of [
    ["type", { type: "new" }],
    ["expiration", { expiresAt }],
    ["acl", { entries }],
  ] as const) {
    assert.deepEqual(
      [(await put(part, body, writer)).status, (await put(part, {})).status, (await put(part, body)).status],
      [403, 400, 200],
    );
  }
  assert.equal((await put("acl", { entries: [entry("user:unknown", "read")] })).status, 400);
  await gateway.restart();
  const doc = await gateway.ok("GET", "/documents/doc:a", undefined, writer.token);
  assert.deepEqual(
    [doc.type, doc.expiresAt, await mode(gateway, reader.token, "doc:a/public")],
    ["new", expiresAt, "none"],
  );
  assert.equal((await put("expiration", { expiresAt: null })).body.expiresAt, null);
});

test("`public` reaches every caller on its tier, and lists the document for nobody", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, user] = [await gateway.doc({ acl: [entry("public", "read")] }), await gateway.user()];
  const [room, visitor] = [`${doc}/public`, await Raw.joined(gateway, `${doc}/public`, "")];
  assert.deepEqual(
    [await mode(gateway, user.token, room), await mode(gateway, user.token, `${doc}/internal`)],
    ["read", "none"],
  );
  assert.equal((await visitor.type(room, "no")).reason, "subdoc-readonly");
  assert.deepEqual((await gateway.ok("GET", `/documents/${doc}`, undefined, null as any)).tiers, ["public"]);
  assert.deepEqual((await gateway.ok("GET", "/documents", undefined, user.token)).accessible, []);
  assert.equal(
    await gateway.outcome(gateway.operator, "PUT", `/documents/${doc}/acl`, { entries: [entry("public", "admin")] }),
    "400 invalid-request",
  );
  await gateway.ok("PUT", `/documents/${doc}/acl`, { entries: [] });
  assert.equal((await visitor.next("revoked")).room, room);
});

test("an entry that names a document gives the weaker mode, to depth 10, past cycles, and on the same tier", async (t) => {
  const gateway = await Gateway.for(t);
  const [writer, reader] = [await gateway.user(), await gateway.user()];
  const chain = [await gateway.doc({ acl: [entry(writer.id, "write"), entry(reader.id, "read")] })];
  while (chain.length < 12)
    chain.push(await gateway.doc({ acl: [entry(chain.at(-1) ?? "", chain.length === 5 ? "read" : "write", "*")] }));
  for (const later of [chain[0], chain[3], chain[11]]) await gateway.grant(later, "write", chain[0], { tier: "*" });
  await gateway.restart();

  const modes = (token: string) => Promise.all(chain.map((doc) => mode(gateway, token, `${doc}/public`)));
  assert.deepEqual(await modes(writer.token), [...Array(5).fill("write"), ...Array(6).fill("read"), "none"]);
  assert.deepEqual(await modes(reader.token), [...Array(11).fill("read"), "none"]);
  assert.equal(await mode(gateway, writer.token, `${chain[1]}/confidential`), "none");
  assert.equal((await gateway.ok("GET", "/documents", undefined, reader.token)).accessible.length, 11);
  const { paths } = await gateway.ok("POST", "/explanations", {
    subject: writer.id,
    action: "write",
    resource: `${chain[2]}/public`,
  });
  assert.ok(paths.some(({ holds }) => holds.endsWith(`through ${chain[1]} and ${chain[0]}`)));

  await gateway.grant(chain[4], "write", chain[6]);
  assert.equal(await mode(gateway, writer.token, `${chain[7]}/public`), "write");
  const naming = (principal: string) =>
    gateway.call(reader.token, "POST", "/documents", { type: "t", acl: [entry(principal, "read")] });
  const [hidden, absent] = [await naming(await gateway.doc({ id: "doc:hidden" })), await naming("doc:absent")];
  assert.deepEqual([hidden.status, hidden.body.message.replace("hidden", "absent")], [400, absent.body.message]);
});

test("a change anywhere on the path binds live sockets", async (t) => {
  const gateway = await Gateway.for(t);
  const changes: Record<string, (world: any) => Promise<unknown>> = {
    "the role": ({ roles, user }) => gateway.ok("DELETE", `${roles}/inner/members/${user.id}`),
    "the nested role": ({ roles }) => gateway.ok("DELETE", `${roles}/team/members/role:inner`),
    "the far list": ({ far }) => gateway.ok("PUT", `/documents/${far}/acl`, { entries: [] }),
    "the middle list": ({ middle }) => gateway.ok("PUT", `/documents/${middle}/acl`, { entries: [] }),
    "a deletion": ({ middle }) => gateway.ok("DELETE", `/documents/${middle}`),
    "an expiry": ({ far }) => gateway.ok("PUT", `/documents/${far}/expiration`, { expiresAt: inSeconds(1) }),
  };
  for (const [name, change] of Object.entries(changes)) {
    const [user, workspace] = [await gateway.user(), (await gateway.ok("POST", "/workspaces", { name })).id];
    const roles = `/workspaces/${workspace}/roles`;
    await gateway.ok("PUT", `${roles}/inner/members/${user.id}`);
    await gateway.ok("PUT", `${roles}/team/members/role:inner`);
    const far = await gateway.doc({ workspace, acl: [entry("role:team", "write")] });
    const middle = await gateway.doc({ acl: [entry(far, "write")] });
    const room = `${await gateway.doc({ acl: [entry(middle, "write")] })}/public`;
    const socket = await Raw.joined(gateway, room, user.token);
    assert.equal((await socket.type(room, "a")).status, 0, name);
    await change({ user, roles, far, middle });
    assert.equal((await socket.next("revoked")).room, room, name);
  }
});

test("two users with one app ID have two private documents", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const [id, users] = ["app:com.example.notes", [await gateway.user(), await gateway.user()]];
  const [room, body] = [`${id}/public`, { id, type: "t" }];
  for (const { id: user, token } of users) {
    assert.equal(await gateway.outcome(token, "GET", `/documents/${id}`), "404 not-found");
    const doc = await gateway.ok("POST", "/documents", body, token);
    assert.deepEqual([doc.id, doc.owner, doc.tiers], [id, user, ["public"]]);
    const [writer, tab] = [
      await stock(gateway, room, attenuate(token, "--doc", id)),
      await stock(gateway, room, token),
    ];
    writer.type(user);
    await tab.reaches(user);
    for (const { client } of [writer, tab]) client.destroy();
  }
  await gateway.restart();
  for (const { id: user, token } of users) assert.equal(await gateway.text(room, token), user);

  const [{ token }, other] = users;
  assert.deepEqual(
    (await gateway.ok("GET", "/documents", undefined, token)).owned.map((doc) => doc.id),
    [id],
  );
  assert.equal(await gateway.outcome(token, "POST", "/documents", body), "409 conflict");
  for (const [method, path, sharing] of [
    ["PUT", `/documents/${id}/acl`, { entries: [entry(other.id, "read")] }],
    ["POST", `/documents/${id}/links`, { mode: "read" }],
    ["POST", "/grants", { subject: other.id, resource: id, action: "read" }],
    ["POST", "/documents", { id: "app:b", type: "t", acl: [entry("public", "read")] }],
  ] as const) {
    assert.match((await gateway.call(token, method, path, sharing)).body.message, /cannot be shared/, path);
  }
  assert.deepEqual((await gateway.ok("GET", "/documents")).accessible, []);
  const [{ id: real }] = sql(gateway.dataDir, `SELECT id FROM documents WHERE owner = '${users[0].id}'`);
  for (const prying of [other.token, gateway.operator]) {
    assert.equal(await gateway.outcome(prying, "GET", `/documents/${real}/tiers/public/content`), "404 not-found");
  }

  await gateway.ok("DELETE", `/documents/${id}`, undefined, token);
  await gateway.ok("POST", "/documents", body, token);
  assert.deepEqual([await gateway.text(room, token), await gateway.text(room, other.token)], ["", other.id]);
});

test("an ephemeral document relays, stores nothing, and goes after its last peer", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const [body, room, marker] = [{ id: "eph:call", type: "t" }, "eph:call/public", "a passing remark"];
  assert.equal(await gateway.outcome(null, "POST", "/documents", body), "401 no-permit");
  const settings = "ephemeral_idle_seconds = 2\nroom_idle_seconds = 0\ncompact_after_bytes = 1\n";
  await gateway.restart(`${settings}[limits.anonymous]\ncreate_ephemeral = true`);
  assert.equal(await gateway.outcome(null, "POST", "/documents", { type: "t" }), "401 no-permit");
  assert.equal((await gateway.call(null, "POST", "/documents", body)).body.owner, "anonymous");
  const first = await Raw.joined(gateway, room, "");
  assert.equal(await gateway.outcome(null, "DELETE", "/documents/eph:call"), "401 no-permit");
  assert.equal((await first.type(room, marker)).status, 0);

  const unused = await gateway.doc({ id: "eph:unused", acl: [] });
  assert.equal((await first.join(`${unused}/public`)).type, MessageType.JoinError);
  await eventually(async () => (await gateway.outcome(gateway.operator, "GET", `/documents/${unused}`)) !== 200);
  await first.type(room, "!");
  // A refusal after the import makes the room load again, from memory.
  const gap = new LoroDoc();
  append(gap, "never sent");
  assert.equal((await first.update(room, append(gap, "x"))).reason, "missing-dependencies");
  const late = await Raw.joined(gateway, room, gateway.operator);
  assert.equal(late.text(room), `${marker}!`);
  assert.ok(!contents(gateway.dataDir).includes(marker));
  assert.equal(gateway.rows("op_count > 0").length, 2);
  // Nodes pass it to each other through the database, encrypted.
  if (!onPostgres) assert.deepEqual(sql(gateway.dataDir, "SELECT 1 FROM updates UNION SELECT 1 FROM snapshots"), []);
  gateway.assertAuditHolds();

  for (const { socket } of [first, late]) socket.close();
  await eventually(async () => (await gateway.outcome(gateway.operator, "GET", "/documents/eph:call")) !== 200);
  assert.equal(await gateway.outcome(null, "POST", "/documents", body), 201);
  assert.equal(await gateway.text(room), "");
  await gateway.doc({ id: "eph:last" });
  await gateway.restart("");
  if (!onPostgres) assert.deepEqual((await gateway.ok("GET", "/documents")).owned, []);
});

test(
  "an expired or deleted document evicts, loses its content, and hands nothing to a new owner",
  needsSqlite,
  async (t) => {
    const gateway = await Gateway.for(t);
    const [guest, newcomer] = [await gateway.user(), await gateway.user()];
    for (const [method, part] of [
      ["PUT", "/expiration"],
      ["DELETE", ""],
    ]) {
      const id = await gateway.doc({ acl: [entry(guest.id, "write")] });
      const [room, link] = [`${id}/public`, await gateway.ok("POST", `/documents/${id}/links`, { mode: "read" })];
      const sockets = [await Raw.joined(gateway, room, guest.token), await Raw.joined(gateway, room, link.token)];
      await sockets[0].type(room, "text");
      await gateway.ok(method, `/documents/${id}${part}`, part ? { expiresAt: inSeconds(1) } : undefined);
      for (const socket of sockets) assert.equal((await socket.next("revoked")).room, room);
      await eventually(
        () =>
          sql(gateway.dataDir, "SELECT 1 FROM updates UNION SELECT 1 FROM grants UNION SELECT 1 FROM sources")
            .length === 0,
      );
      assert.equal(await gateway.outcome(newcomer.token, "POST", "/documents", { id, type: "t" }), "409 conflict");
    }
  },
);
