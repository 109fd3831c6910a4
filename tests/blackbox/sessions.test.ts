import assert from "node:assert/strict";
import { test } from "node:test";
import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { MessageType } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { attenuate, needsSqlite, sqliteTest } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

test("a session token verifies by the JWKS, and goes stale with a change of membership", async (t) => {
  const { gateway, login } = await withLogin(t);
  const session = await login();
  const keys = createLocalJWKSet((await gateway.send(null, "GET", "/.well-known/jwks.json")).body);
  const { payload }: any = await jwtVerify(session.token, keys, {
    issuer: `http://${gateway.address}`,
    audience: "tiergate",
  });
  assert.deepEqual([payload.sub, payload.exp - payload.iat, payload.workspaces], [session.user.id, 900, []]);
  assert.equal(Date.parse(session.refreshExpiresAt) / 1000 - payload.iat, 7 * 24 * 3600);
  const [head, , signature] = session.token.split(".");
  const forged = Buffer.from(JSON.stringify({ ...payload, exp: 4e9 })).toString("base64url");
  assert.equal(await gateway.outcome([head, forged, signature].join("."), "GET", "/documents"), "401 token-invalid");

  const room = `${await gateway.doc({ acl: [{ principal: session.user.id, permission: "read" }] })}/public`;
  const biscuit = await gateway.ok("POST", "/tokens", {}, session.token);
  const socket = await Raw.joined(gateway, room, session.token);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/editors/members/${session.user.id}`);
  assert.equal((await socket.join(room, session.token)).type, MessageType.JoinResponseOk);
  assert.equal(socket.count(MessageType.RoomError), 0);
  await gateway.restart();
  const stale = await gateway.call(session.token, "GET", "/documents");
  assert.deepEqual(
    [stale.status, stale.body.reason, /auth\/refresh/.test(stale.body.message)],
    [401, "claims-stale", true],
  );
  assert.equal(await gateway.outcome(biscuit.token, "GET", `/workspaces/${workspace}`), 200);

  const fresh = await gateway.ok("POST", "/auth/refresh", { refreshToken: session.refreshToken }, session.token);
  const claims = decodeJwt(fresh.token);
  assert.deepEqual(claims.workspaces, [{ id: workspace, role: "member", roles: ["role:editors"] }]);
  assert.equal(claims.workspaceClaimsVersion, payload.workspaceClaimsVersion + 1);
  await gateway.ok("DELETE", `/workspaces/${workspace}`);
  assert.equal(await gateway.outcome(fresh.token, "GET", "/documents"), "401 claims-stale");
  assert.equal(await gateway.outcome(fresh.token, "POST", "/auth/logout"), 204);
});

test("a refresh token works once, its reuse ends the session, and a guess does not", needsSqlite, async (t) => {
  const { gateway, login } = await withLogin(t);
  const [first, other] = [await login(), await login()];
  const refresh = (refreshToken: string) => gateway.call(null, "POST", "/auth/refresh", { refreshToken });
  assert.equal(await gateway.outcome(first.refreshToken, "POST", "/tokens"), "403 caveat-failed");
  assert.equal(await gateway.outcome(first.token, "POST", "/auth/refresh"), "400 invalid-request");
  assert.equal((await refresh(`tgr_${first.sessionId}.guess`)).body.reason, "token-invalid");
  const second = (await refresh(first.refreshToken)).body;
  assert.equal(second.refreshExpiresAt, first.refreshExpiresAt);
  await gateway.restart();
  const third = (await refresh(second.refreshToken)).body;

  const reused = await refresh(first.refreshToken);
  assert.deepEqual([reused.status, reused.body.reason], [401, "refresh-reused"]);
  const [row] = gateway.rows(`r.id = ${reused.body.decisionId}`);
  assert.deepEqual([row.reason, row.token_id], ["refresh-reused", first.sessionId]);
  assert.equal((await refresh(third.refreshToken)).body.reason, "session-ended");
  assert.equal(await gateway.outcome(third.token, "GET", "/documents"), "401 session-ended");
  assert.equal(await gateway.outcome(other.token, "GET", "/documents"), 200);
});

test("session tokens expire, and a Biscuit lasts no longer than its session", async (t) => {
  const { gateway, login } = await withLogin(t, "[session]\ntoken_seconds = 3\nrefresh_seconds = 600");
  const session = await login();
  const biscuit = await gateway.ok("POST", "/tokens", {}, session.token);
  assert.equal(biscuit.expiresAt, session.refreshExpiresAt);
  await eventually(async () => (await gateway.outcome(session.token, "GET", "/documents")) === "401 token-expired");
  assert.equal(await gateway.outcome(null, "POST", "/auth/logout", { refreshToken: session.refreshToken }), 204);
  assert.equal(await gateway.outcome(biscuit.token, "GET", "/documents"), "401 session-ended");
});

test("logout ends the session's sockets and agents, and no other's", async (t) => {
  const { gateway, login } = await withLogin(t);
  const [session, other] = [await login(), await login()];
  const room = `${(await gateway.ok("POST", "/documents", { type: "t" }, session.token)).id}/public`;
  const biscuit = (await gateway.ok("POST", "/tokens", {}, session.token)).token;
  const agent = attenuate(biscuit, "--agent", "helper");
  const sockets = await Promise.all([session.token, biscuit, agent].map((token) => Raw.joined(gateway, room, token)));
  const staying = await Raw.joined(gateway, room, other.token);
  assert.equal(await gateway.outcome(agent, "POST", "/auth/logout"), "403 forbidden");
  assert.equal(await gateway.outcome(biscuit, "POST", "/auth/api-tokens", { name: "n" }), "403 caveat-failed");
  const link = (token: string) => gateway.ok("POST", `/documents/${room.split("/")[0]}/links`, { mode: "read" }, token);
  assert.deepEqual([(await link(session.token)).expiresAt, !!(await link(biscuit)).expiresAt], [null, true]);

  await gateway.ok("POST", "/auth/logout", undefined, session.token);
  assert.equal((await staying.type(room, "after")).status, 0);
  for (const socket of sockets) {
    assert.equal((await socket.next("revoked")).reason, "session-ended");
    assert.deepEqual([(await socket.next("closed")).code, socket.text(room)], [4001, ""]);
  }
});

test("revoking a user ends their sessions, and an ID token from before starts no new one", async (t) => {
  const { gateway, login, exchange } = await withLogin(t);
  const { user, refreshToken } = await login();
  await gateway.ok("POST", "/revocations", { subject: user.id });
  assert.equal(await gateway.outcome(null, "POST", "/auth/refresh", { refreshToken }), "401 subject-revoked");
  assert.equal((await exchange({ iat: Math.floor(Date.now() / 1000) - 60 })).body.reason, "subject-revoked");
  assert.equal(await gateway.outcome((await login()).token, "GET", "/documents"), 200);
});

test("a user in 500 workspaces has a token under 4 KB, which reaches all of them", async (t) => {
  const { gateway, login } = await withLogin(t);
  const { user } = await login();
  let last = "";
  for (let count = 0; count < 500; count++) {
    last = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
    await gateway.ok("PUT", `/workspaces/${last}/roles/editors/members/${user.id}`);
  }
  const { token } = await login();
  const { workspaces, workspacesTruncated }: any = decodeJwt(token);
  assert.ok(token.length < 4096 && workspaces.length > 20 && workspacesTruncated);
  assert.equal(await gateway.outcome(token, "GET", `/workspaces/${last}`), 200);
  assert.equal((await gateway.ok("GET", "/auth/userinfo", undefined, token)).workspaces.length, 500);
});

sqliteTest("1,000 reconnects to a warm document read nothing from the database", async (t) => {
  const { gateway, login } = await withLogin(t, "[limits.user]\nconnections_per_minute = 2000");
  const { token } = await login();
  const room = `${(await gateway.ok("POST", "/documents", { type: "t" }, token)).id}/public`;
  const tokens = [token, (await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, token)).token];
  while (tokens.length < 20) tokens.push((await gateway.ok("POST", "/tokens", {}, token)).token);

  const cold = await gateway.ok("GET", "/stats");
  await (await Raw.joined(gateway, room, token)).type(room, "warm");
  const before = await gateway.ok("GET", "/stats");
  assert.ok(before.databaseReads > cold.databaseReads, "the counter sees a room load");
  for (let round = 0; round < 50; round++) {
    for (const socket of await Promise.all(tokens.map((each) => Raw.joined(gateway, room, each)))) {
      assert.equal(socket.text(room), "warm");
      socket.socket.close();
    }
  }
  const after = await gateway.ok("GET", "/stats");
  assert.deepEqual([after.databaseReads, after.databaseWrites > before.databaseWrites], [before.databaseReads, true]);
});
