// The tokens that an MCP client gets under a user's consent: what they allow, how they are renewed, and what ends them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { eventually } from "./support/events.ts";
import { RELEASED } from "./support/folders.ts";
import { attenuate, contents, Gateway, inSeconds, needsSqlite, onPostgres, tokenId } from "./support/gateway.ts";
import { nodes } from "./support/nodes.ts";
import { type Choice, connect, OAuthClient, open, outcomeOf } from "./support/oauth.ts";
import { Raw } from "./support/raw.ts";

const REFUSED = "400 invalid_grant";
const RACED = "400 temporarily_unavailable";

test("a consent's tokens", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, otherDoc] = [await gateway.doc(), await gateway.doc()];
  const use = (token: string, tool = "tier.read", body = {}, on = doc) =>
    gateway.outcome(token, "POST", `/documents/${on}/tools/${tool}`, body);
  const insert = (token: string) => use(token, "text.insert", { text: "Hello" });

  /** A new user who may write both documents, with a client that they have connected. */
  async function connected(choice: Choice = {}, metadata = {}) {
    const user = await gateway.holder("write", doc, { tier: "*" });
    await gateway.grant(user.id, "write", otherDoc);
    const session = await signIn(gateway, user.token);
    const client = await (await OAuthClient.registered(gateway, metadata)).connect(session, choice);
    const [consent] = await gateway.all("/auth/consents", user.token);
    return { user, session, client, consent };
  }

  await t.test("are an agent's, with the chosen documents, tiers and tools", async () => {
    const choice = { docs: [doc], tiers: ["public", "confidential"], tools: ["text.insert", "tier.read"] };
    const { user, client, consent } = await connected(choice);
    const { token_type, expires_in, scope } = client.tokens;
    assert.deepEqual([token_type, expires_in, scope], ["Bearer", 3600, "read tool:text.insert tool:tier.read"]);
    assert.deepEqual([consent.docs, consent.tiers.sort(), consent.tools], [[doc], choice.tiers.sort(), choice.tools]);
    assert.deepEqual([await insert(client.token), await use(client.token)], [200, 200]);
    const beyond = [
      await use(client.token, "tier.read", {}, otherDoc),
      await use(client.token, "tier.read", { tier: "internal" }),
      await use(client.token, "tier.read", { tier: "confidential" }),
      await use(client.token, "comment.add", { body: "Hello" }),
      await gateway.outcome(client.token, "POST", "/tokens", {}),
      await gateway.outcome(client.token, "GET", "/auth/consents"),
    ];
    for (const outcome of beyond) assert.match(String(outcome), /^40[34] /);
    const [edit] = gateway.rows(`action = 'tool:text.insert' AND delegator = '${user.id}'`);
    assert.equal(edit.subject, consent.agent);
    const rows = gateway.rows(`subject = '${user.id}' AND operation IN ('consent', 'oauth-token')`);
    assert.deepEqual(
      rows.map((row) => `${row.operation} ${row.action} ${row.decision}`),
      ["consent api-token:create allow", "oauth-token token:issue allow"],
    );
    assert.equal((await connected({ tools: ["text.insert"] })).client.tokens.scope, "tool:text.insert");
  });

  await t.test("have an agent's name of their own, and nothing of the client's in the log", async () => {
    const { user, session, client, consent } = await connected({}, { client_name: "Zebulon" });
    await client.connect(session);
    const agents = (await gateway.all("/auth/consents", user.token)).map(({ agent }) => agent);
    assert.equal(new Set(agents).size, 2);
    assert.match(consent.agent, /^agent:mcp-[0-9a-z]{10}$/);
    const log = JSON.stringify(gateway.rows("1"));
    assert.ok(log.includes(consent.id) && !/zebulon|callback/i.test(log) && !log.includes(client.id));
    assert.ok(!contents(gateway.dataDir).includes(client.tokens.refresh_token.split(".")[1]));
  });

  await t.test("come for a code once, with its verifier, address and client", async () => {
    const { session } = await connected();
    const [client, other] = [await OAuthClient.registered(gateway), await OAuthClient.registered(gateway)];
    const code = await client.code(session);
    const attempts = [
      [{ code_verifier: other.verifier }, REFUSED],
      [{ code_verifier: undefined }, "400 invalid_request"],
      [{ redirect_uri: "http://127.0.0.1:2/callback" }, REFUSED],
      [{ client_id: other.id }, REFUSED],
      [{ client_id: "unknown" }, "401 invalid_client"],
      [{ code: `${code}x` }, REFUSED],
      [{ code: [code, code] }, "400 invalid_request"],
      [{ resource: "https://other.example/mcp" }, "400 invalid_target"],
      [{ grant_type: "password" }, "400 unsupported_grant_type"],
      [{ grant_type: "refresh_token", refresh_token: code }, REFUSED],
    ] as [any, string][];
    for (const [fields, outcome] of attempts) {
      assert.equal(outcomeOf(await client.redeem(code, fields)), outcome, JSON.stringify(fields));
    }
    const answer = await client.redeem(code);
    assert.deepEqual([answer.status, answer.headers.get("cache-control")], [200, "no-store"]);
    assert.equal(outcomeOf(await client.redeem(code, { code_verifier: other.verifier })), REFUSED);
    assert.equal(await use(client.token), 200, "whoever only saw the code cannot end the consent");
    assert.equal(outcomeOf(await client.redeem(code)), REFUSED);
    assert.deepEqual([await use(client.token), outcomeOf(await client.refresh())], ["401 token-revoked", REFUSED]);
  });

  await t.test("stay in one run across a refresh, a restart and a new signing key", async () => {
    const { user, client, consent } = await connected({ tiers: ["public", "internal"] });
    assert.equal(await use(client.token, "tier.read", { tier: "internal" }), 200);
    const first = client.tokens;
    await gateway.ok("POST", "/keys", {});
    await gateway.restart();
    assert.equal(outcomeOf(await client.refresh()), 200);
    assert.ok(client.token !== first.access_token && client.tokens.refresh_token !== first.refresh_token);
    assert.equal(await use(attenuate(client.token, "--tier", "public")), 200);
    const runs = await gateway.all("/runs", user.token);
    assert.deepEqual(
      runs.map(({ id, shown, expiresAt }) => [id, shown.tiers, expiresAt]),
      [[consent.run, ["internal", "public"], consent.expiresAt]],
    );
  });

  await t.test("are renewed only by their client, never wider, and once for each refresh token", async () => {
    const { client } = await connected({ tools: ["tier.read", "text.insert"] });
    const { refresh_token } = client.tokens;
    const other = await OAuthClient.registered(gateway);
    assert.equal(outcomeOf(await client.refresh({ client_id: other.id })), REFUSED);
    assert.equal(outcomeOf(await client.refresh({ scope: "read write" })), "400 invalid_scope");
    assert.equal(outcomeOf(await client.refresh({ resource: "https://other.example/mcp" })), "400 invalid_target");
    assert.equal(outcomeOf(await client.refresh({ refresh_token: client.token })), REFUSED);
    for (const token of [refresh_token, refresh_token.split(".")[0]]) {
      assert.equal(await gateway.outcome(token, "POST", "/tokens", {}), "401 token-invalid");
      assert.equal(await gateway.outcome(null, "POST", "/auth/refresh", { refreshToken: token }), "401 token-invalid");
      assert.equal((await gateway.send(token, "POST", "/mcp", {})).status, 401);
    }
    assert.equal((await client.refresh({ scope: "tool:tier.read offline_access" })).body.scope, "tool:tier.read");
    assert.equal(await insert(client.token), "404 not-found");
    await client.refresh();
    assert.equal(await insert(client.token), 200);

    assert.equal(outcomeOf(await client.refresh({ refresh_token })), REFUSED);
    assert.deepEqual([await use(client.token), outcomeOf(await client.refresh())], ["401 token-revoked", REFUSED]);
    assert.equal(gateway.rows("operation = 'oauth-token' AND reason = 'refresh-reused'").at(-1).decision, "deny");
  });

  await t.test("cannot be piled up", async () => {
    const { client } = await connected();
    for (let count = 1; count < 100; count++) assert.equal(outcomeOf(await client.refresh()), 200);
    assert.equal(outcomeOf(await client.refresh()), "429 temporarily_unavailable");
    assert.equal(await use(client.token), 200);
  });

  type Connected = Awaited<ReturnType<typeof connected>> & { firstToken: string };
  const asUser = ({ user }: Connected, method: string, path: string, body?: object) =>
    gateway.ok(method, path, body, user.token);
  const endings: Record<string, (made: Connected) => Promise<unknown>> = {
    "the user disconnects": (made) => asUser(made, "DELETE", `/auth/consents/${made.consent.id}`),
    "the agent is revoked": (made) => asUser(made, "DELETE", `/agents/${made.consent.agent}`),
    "the run is revoked": (made) => asUser(made, "DELETE", `/runs/${made.consent.run}`),
    "the run is undone": (made) => asUser(made, "POST", `/runs/${made.consent.run}/undo`, {}),
    "an earlier token is revoked": (made) =>
      asUser(made, "POST", "/revocations", { tokenId: tokenId(made.firstToken) }),
    "the token that signed in is revoked": ({ user }) => gateway.ok("POST", "/revocations", { tokenId: user.tokenId }),
    "the user is revoked": ({ user }) => gateway.ok("POST", "/revocations", { subject: user.id }),
    "the user is suspended": ({ user }) => gateway.ok("PUT", `/users/${user.id}/suspended`, { suspended: true }),
    "the user is deleted": ({ user }) => gateway.ok("DELETE", `/users/${user.id}`),
    "the client revokes an access token": ({ client }) => client.post("/oauth/revoke", { token: client.token }),
    "the client revokes its refresh token": ({ client }) =>
      client.post("/oauth/revoke", { token: client.tokens.refresh_token }),
  };
  for (const [when, end] of Object.entries(endings)) {
    await t.test(`end, also on a socket, when ${when}`, async () => {
      const made = await connected({ tools: ["tier.read", "text.insert"] });
      const { client } = made;
      const firstToken = client.token;
      await client.refresh();
      assert.equal(await insert(client.token), 200);
      await client.refresh();
      const socket = await Raw.joined(gateway, `${doc}/public`, client.token);
      await end({ ...made, firstToken });
      await socket.next("revoked");
      const { status, headers } = await gateway.send(client.token, "POST", "/mcp", {});
      assert.deepEqual([status, outcomeOf(await client.refresh())], [401, REFUSED]);
      assert.match(headers.get("www-authenticate"), /resource_metadata=/);
    });
  }

  await t.test("are not ended, or shown, by another user or client", async () => {
    const [{ client, consent, user }, stranger] = [await connected(), await connected()];
    const { token } = stranger.user;
    assert.equal(await gateway.outcome(token, "DELETE", `/auth/consents/${consent.id}`), "404 not-found");
    assert.equal(await gateway.outcome(token, "GET", `/auth/consents?subject=${user.id}`), "403 no-permit");
    await gateway.ok("POST", "/revocations", { tokenId: tokenId(client.token) }, token);
    await gateway.ok("DELETE", `/agents/${consent.agent}`, undefined, token);
    assert.equal(outcomeOf(await stranger.client.post("/oauth/revoke", { token: client.token })), REFUSED);
    assert.equal(outcomeOf(await client.post("/oauth/revoke", { token: "unknown" })), 200);
    assert.deepEqual([await use(client.token), outcomeOf(await client.refresh())], [200, 200]);

    await gateway.ok("DELETE", `/grants/${user.grant}`);
    assert.equal(await use(client.token), "404 not-found", "they end with the user's rights");
  });

  await t.test("show in an access review, and an erasure takes the client's name", async () => {
    const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
    const reviewed = await gateway.doc({ workspace });
    const { user, client, consent } = await connected({}, { client_name: "Quillon" });
    await gateway.grant(user.id, "read", reviewed);
    assert.equal(await use(client.token, "tier.read", {}, reviewed), 200);
    const { tokens } = await gateway.ok("GET", `/workspaces/${workspace}/review`);
    const { kind, name, actsFor, unused } = tokens.find(({ id }) => id === consent.id);
    assert.deepEqual([kind, name, actsFor, unused], ["consent", "Quillon", user.id, false]);

    const erasure = await gateway.ok("POST", `/users/${user.id}/erasure`);
    await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource: "system" });
    await eventually(async () => (await gateway.ok("GET", `/erasures/${erasure.id}`)).state === "done");
    assert.equal(outcomeOf(await client.refresh()), REFUSED);
    assert.ok(!contents(gateway.dataDir).includes("Quillon"));
  });

  await t.test("need a user's whole token at the sign-in, and end when that does", async () => {
    const user = await gateway.user({ caveats: { expiresAt: inSeconds(600) } });
    const weaker = [
      attenuate(user.token, "--agent", "helper"),
      attenuate(user.token, "--action", "api-token:create"),
      (await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, user.token)).token,
      (await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read" })).token,
      (await gateway.ok("POST", "/tokens", { subject: "service:importer" })).token,
      "",
    ];
    const paste = (token: string, headers = {}) => open(gateway, "/console/sign-in", { form: { token }, headers });
    for (const token of weaker) assert.deepEqual((await paste(token)).headers.getSetCookie(), []);
    assert.equal((await paste(user.token, { origin: "https://other.example" })).status, 403);
    assert.equal((await paste(user.token)).location, "/console");
    assert.equal((await paste((await gateway.ok("POST", "/auth/console-links", {})).url)).location, "/console");

    const client = await connect(gateway, user.token);
    const [consent] = await gateway.all("/auth/consents", user.token);
    assert.ok(consent.expiresAt === user.expiresAt && client.tokens.expires_in <= 601, consent.expiresAt);
  });

  await t.test("are decided by the policies, as credentials", async () => {
    const { session, client } = await connected();
    const forbid = (condition: string) => {
      const rule = `@id("rule") @advice("Ask security.") forbid (principal, action == Action::"credential:create", resource)
        when { context has token && context.token.rateClass == "agent" && ${condition} };`;
      return gateway.activate((files) => ({ ...files, "rule.cedar": rule }));
    };
    await forbid(
      'context.token.kind == "consent" && context.token has lifetime && context.token.lifetime > duration("2h")',
    );
    const refused = await client.submit(session, { seconds: 86400 });
    assert.ok(refused.status === 403 && refused.text.includes("Ask security."), refused.text);
    await client.connect(session, { seconds: 3600 });
    await forbid('context.token.kind == "biscuit"');
    assert.equal(outcomeOf(await client.refresh()), REFUSED);

    const { version } = await gateway.ok("POST", "/policies", { files: RELEASED });
    await gateway.ok("POST", `/policies/${version}/activate`, { reason: "as after an upgrade" });
    assert.equal(outcomeOf(await client.refresh()), 200);
    assert.equal(await use((await connected()).client.token), 200);
  });

  await t.test("survive a refresh that comes twice within the grace that the settings give", async () => {
    await gateway.restart("[oauth]\nrefresh_grace_seconds = 60");
    const { client } = await connected();
    const { refresh_token } = client.tokens;
    const answers = await Promise.all([client.refresh(), client.refresh()]);
    answers.push(await client.refresh({ refresh_token }));
    assert.deepEqual(answers.map(outcomeOf).sort(), [200, RACED, RACED]);
    assert.equal(outcomeOf(await client.refresh()), 200);
    assert.equal(outcomeOf(await client.refresh({ refresh_token })), REFUSED, "only the last one has a grace");
    assert.equal(await use(client.token), "401 token-revoked");
  });

  await t.test("expire, as does a code, and the consent at the end of its duration", async () => {
    const { session, client } = await connected();
    await gateway.restart("[oauth]\naccess_token_seconds = 2\ncode_seconds = 3");
    const brief = await (await OAuthClient.registered(gateway)).connect(session, { seconds: 3 });
    await client.connect(session);
    const code = await client.code(session);
    const end = Date.now() + 3000;
    await eventually(() => Date.now() > end);
    assert.deepEqual([outcomeOf(await client.redeem(code)), outcomeOf(await brief.refresh())], [REFUSED, REFUSED]);
    const { status, headers } = await gateway.send(client.token, "POST", "/mcp", {});
    assert.ok(status === 401 && /invalid_token.*resource_metadata=/.test(headers.get("www-authenticate")));
    assert.equal(outcomeOf(await client.refresh()), 200);
  });
});

if (onPostgres) {
  test("each step can go to another node, and of two redemptions at once only one gets tokens", async (t) => {
    const [a, b] = await nodes(t, 2, { config: "[oauth]\nrefresh_grace_seconds = 60" });
    const doc = await a.doc();
    const user = await a.holder("read", doc);
    const [session, client] = [await signIn(a, user.token), await OAuthClient.registered(b)];
    client.gateway = a;
    const code = await client.code(session);
    for (const [step, node] of [b, a, b].entries()) {
      client.gateway = node;
      assert.equal(outcomeOf(await (step === 0 ? client.redeem(code) : client.refresh())), 200);
      await (node === a ? b : a).ok("POST", `/documents/${doc}/tools/tier.read`, {}, client.token);
    }
    assert.equal((await a.all("/runs", user.token)).length, 1);

    const race = async (send: () => Promise<any>) => {
      const answers = [a, b].map((node) => {
        client.gateway = node;
        return send();
      });
      return (await Promise.all(answers)).map(outcomeOf).sort();
    };
    assert.deepEqual(await race(() => client.refresh()), [200, RACED]);
    assert.equal(await a.outcome(client.token, "GET", "/tools"), 200);
    const second = await client.code(session);
    assert.deepEqual(await race(() => client.redeem(second)), [200, REFUSED]);
    assert.equal(await a.outcome(client.token, "GET", "/tools"), "401 token-revoked");
  });
}
