// How an MCP client finds the OAuth routes, says who it is, and asks for a consent.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { test } from "node:test";
import { privateAuthority } from "./support/collector.ts";
import { signIn } from "./support/console.ts";
import { cli, Gateway, scratch } from "./support/gateway.ts";
import { CALLBACK, OAuthClient, open, outcomeOf, register } from "./support/oauth.ts";
import { listen } from "./support/provider.ts";

const SERVER_METADATA = "/.well-known/oauth-authorization-server";
const needsOpenssl = { skip: spawnSync("openssl", ["version"]).status !== 0 && "install openssl to run this" };
const challengeOf = async (gateway: Gateway, token: string | null, path = "/mcp") =>
  (await gateway.send(token, "POST", path, {})).headers.get("www-authenticate");

test("clients and their requests", async (t) => {
  const gateway = await Gateway.for(t, { config: "[limits.anonymous]\nregistrations_per_hour = 1000" });
  const base = `http://${gateway.address}`;
  const session = await signIn(gateway);

  await t.test("a 401 leads to metadata that names the very address which was called", async () => {
    for (const path of ["/mcp", "/mcp?names=underscore"]) {
      const address = `/.well-known/oauth-protected-resource${path}`;
      assert.equal(await challengeOf(gateway, null, path), `Bearer resource_metadata="${base}${address}"`);
      const { body } = await gateway.send(null, "GET", address);
      assert.deepEqual([body.resource, body.authorization_servers], [base + path, [base]]);
    }
    assert.match(await challengeOf(gateway, "wrong"), /^Bearer error="invalid_token", resource_metadata="/);
    assert.equal(
      (await gateway.send(null, "GET", "/.well-known/oauth-protected-resource")).body.resource,
      `${base}/mcp`,
    );
    const { body } = await gateway.send(null, "GET", SERVER_METADATA);
    assert.deepEqual(
      [body.issuer, body.code_challenge_methods_supported, body.client_id_metadata_document_supported],
      [base, ["S256"], false],
    );
  });

  await t.test("any page may call the OAuth routes, and no other", async () => {
    const headers = { origin: "https://client.example.com", "access-control-request-method": "POST" };
    const allowed = async (path: string) =>
      (await gateway.send(null, "OPTIONS", path, undefined, headers)).headers.has("access-control-allow-origin");
    for (const path of [SERVER_METADATA, "/oauth/register", "/oauth/token", "/oauth/revoke"])
      assert.ok(await allowed(path), path);
    for (const path of ["/oauth/authorize", "/console/authorize", "/mcp"]) assert.ok(!(await allowed(path)), path);
  });

  await t.test("registration takes https, loopback and apps' schemes, within bounds", async () => {
    const good = ["https://a.example/cb?x=1", "http://localhost:3/", "http://[::1]:3/", "cursor://a/b", "com.a.b:/cb"];
    assert.deepEqual((await register(gateway, { redirect_uris: good })).body.redirect_uris, good);
    const bad = [
      ["javascript:alert(1)", "JavaScript:alert(1)", " javascript:alert(1)", "data:text/html,x", "file:///a"],
      ["http://a.example/", "http://localhost.a.example/", "https://a.example/#", "https://u@a.example/", "/cb"],
      ["https://*.example/", "https://a.example\\@b.example/", "https://a.example/?code=1", "https://ä.example/"],
    ].flat();
    for (const redirect_uris of [...bad.map((uri) => [CALLBACK, uri]), [], undefined, Array(11).fill(CALLBACK)]) {
      assert.equal(
        outcomeOf(await register(gateway, { redirect_uris })),
        "400 invalid_redirect_uri",
        `${redirect_uris}`,
      );
    }
    const badMetadata = [
      { client_name: "x".repeat(101) },
      { client_name: "a\u202eb" },
      { client_name: 1 },
      { grant_types: ["client_credentials"] },
      { response_types: ["token"] },
      { token_endpoint_auth_method: "private_key_jwt" },
      { redirect_uris: Array(4).fill(`https://a.example/${"x".repeat(400)}`) },
      { logo_uri: "x".repeat(20_000) },
    ];
    for (const metadata of badMetadata) {
      assert.equal(
        outcomeOf(await register(gateway, metadata)),
        "400 invalid_client_metadata",
        Object.keys(metadata)[0],
      );
    }
  });

  await t.test("a client with a secret needs it, in the form or in the header", async () => {
    const client = await OAuthClient.registered(gateway, { token_endpoint_auth_method: undefined });
    const code = await client.code(session);
    for (const client_secret of [undefined, "wrong"]) {
      assert.equal(outcomeOf(await client.redeem(code, { client_secret })), "401 invalid_client");
    }
    const basic = { authorization: `Basic ${btoa(`${client.id}:${client.secret}`)}` };
    assert.equal(outcomeOf(await client.redeem(code, {}, basic)), "400 invalid_request");
    assert.equal(outcomeOf(await client.redeem(code, { client_id: undefined, client_secret: undefined }, basic)), 200);
    assert.equal(outcomeOf(await client.refresh()), 200);
  });

  await t.test("a browser is never sent to an address that is not exactly the client's", async () => {
    const client = await OAuthClient.registered(gateway);
    const [key, nonce, , mac] = client.id.split(".");
    const other = "https://other.example/";
    const forged = [key, nonce, Buffer.from(JSON.stringify({ r: [other] })).toString("base64url"), mac].join(".");
    const near = ["/", "?a", "/../b"].map((end) => CALLBACK + end);
    near.push(CALLBACK.replace(":1/", ":2/"), CALLBACK.replace("http", "HTTP"), other);
    const requests = [
      ...near.map((redirect_uri) => ({ redirect_uri })),
      { redirect_uri: [CALLBACK, other] },
      { client_id: forged, redirect_uri: other },
      { client_id: undefined },
    ];
    for (const fields of requests) {
      const form = { csrf: session.csrf, do: "deny" };
      const direct = await open(gateway, `/console/authorize?${client.query(fields)}`, { ...session, form });
      for (const { status, location } of [await client.authorize(fields), direct]) {
        assert.deepEqual([status, location], [400, null], JSON.stringify(fields));
      }
    }
    assert.match((await client.authorize({ redirect_uri: undefined })).location, /^\/console\/authorize\?/);
  });

  await t.test("a faulty request goes back to its client, with state and iss", async () => {
    const client = await OAuthClient.registered(gateway);
    const faults = [
      [{ code_challenge: undefined }, "invalid_request"],
      [{ code_challenge: "short" }, "invalid_request"],
      [{ code_challenge_method: "plain" }, "invalid_request"],
      [{ code_challenge_method: undefined }, "invalid_request"],
      [{ response_type: "token" }, "unsupported_response_type"],
      [{ resource: "https://other.example/mcp" }, "invalid_target"],
      [{ resource: `${base}/mcp/other` }, "invalid_target"],
      [{ resource: `${base}/mcp#a` }, "invalid_target"],
    ] as const;
    for (const [fields, error] of faults) {
      const { origin, pathname, searchParams: got } = new URL((await client.authorize(fields)).location);
      const answer = [origin + pathname, got.get("error"), got.get("state"), got.get("iss"), got.get("code")];
      assert.deepEqual(answer, [CALLBACK, error, "a b&c", base, null]);
    }
    const resource = [`${base}/mcp`, `${base}/mcp?names=underscore`, `${base.toUpperCase()}/mcp/`];
    assert.match((await client.authorize({ resource })).location, /^\/console\/authorize\?/);

    const redirect_uri = "https://a.example/cb";
    const onTheWeb = await OAuthClient.registered(gateway, { redirect_uris: [redirect_uri] });
    const page = await onTheWeb.authorize({ redirect_uri, response_type: "token" });
    assert.deepEqual([page.status, page.location], [400, null], "anyone can register, so it is no open redirector");
    assert.match(page.text, /href="https:\/\/a\.example\/cb\?error=unsupported_response_type/);
  });

  await t.test("the consent page cannot be framed, forged, or filled in by the client", async () => {
    const client = await OAuthClient.registered(gateway, { client_name: "<b>Bold</b>" });
    const path = `/console/authorize?${client.query()}`;
    const page = await open(gateway, `${path}&do=allow&all=yes&tool=text.insert&tier=internal`, session);
    assert.match(page.headers.get("content-security-policy"), /frame-ancestors 'none'/);
    assert.ok(page.text.includes("&lt;b&gt;Bold") && !page.text.includes("<b>"));
    const ticked = [...page.text.matchAll(/value="([^"]+)" checked/g)].map(([, value]) => value);
    assert.ok(ticked.includes("public") && ticked.includes("tier.read"), String(ticked));
    assert.ok(
      ["yes", "text.insert", "internal"].every((value) => !ticked.includes(value) && !page.text.includes(`=${value}`)),
    );

    assert.equal((await client.submit({ ...session, csrf: "wrong" })).status, 403);
    assert.equal((await client.submit(session, {}, {}, { "sec-fetch-site": "cross-site" })).status, 403);
    assert.equal((await client.submit({ ...session, cookie: "" })).location, "/console/sign-in");
    const tooMany = Array.from({ length: 51 }, (_, at) => `doc:${at}`);
    const choices = [
      { docs: [] },
      { docs: tooMany },
      { tiers: [] },
      { tools: [] },
      { tools: ["none"] },
      { seconds: 1e8 },
    ];
    for (const choice of choices)
      assert.equal((await client.submit(session, choice)).status, 400, JSON.stringify(choice));
    const denied = new URL((await client.submit(session, {}, { do: "deny" })).location).searchParams;
    assert.deepEqual([denied.get("error"), denied.get("iss"), denied.get("code")], ["access_denied", base, null]);
    assert.ok((await gateway.all("/auth/consents")).every(({ clientId }) => clientId !== client.id));

    await client.connect(session, { docs: tooMany.slice(1).map((id) => id.padEnd(64, "x")) });
    assert.ok(client.token.length < 8000, `${client.token.length} bytes must fit a proxy's header`);
  });

  await t.test("behind a proxy, addresses come from the base URL, and each caller has its own limit", async () => {
    const proxied = "https://sync.example.com";
    const limit = "[limits.anonymous]\nregistrations_per_hour = 2";
    await gateway.restart(`base_url = "${proxied}"\ntrusted_proxies = ["127.0.0.1"]\n${limit}`);
    assert.equal((await gateway.send(null, "GET", SERVER_METADATA)).body.token_endpoint, `${proxied}/oauth/token`);
    assert.ok((await challengeOf(gateway, null)).includes(`"${proxied}/.well-known/`));
    const answers = [];
    for (const last of [1, 1, 1, 2])
      answers.push(await register(gateway, {}, { "x-forwarded-for": `192.0.2.${last}` }));
    assert.deepEqual(answers.map(outcomeOf), [201, 201, "429 temporarily_unavailable", 201]);
    assert.ok(Number(answers[2].headers.get("retry-after")) > 0);
  });

  await t.test(
    "a metadata document is fetched only from a listed host, and nothing else is",
    needsOpenssl,
    async (t) => {
      const { caFile, tls } = privateAuthority();
      const hosts = [await listen(t, createServer(tls) as any), await listen(t, createServer(tls) as any)];
      const [listed, unlisted] = hosts.map(({ url }) => url.replace("http", "https"));
      let unlistedConnections = 0;
      hosts[1].server.on("connection", () => unlistedConnections++);
      const fetched: string[] = [];
      hosts[0].server.on("request", (request, response) => {
        fetched.push(request.url);
        if (request.url === "/moved") return response.writeHead(302, { location: `${unlisted}/good` }).end();
        const own = { client_id: listed + request.url, client_name: "Listed", redirect_uris: [CALLBACK] };
        const faults = {
          "/another": { client_id: `${listed}/good` },
          "/large": { padding: "x".repeat(20_000) },
          "/secret": { token_endpoint_auth_method: "client_secret_basic" },
          "/script": { redirect_uris: [CALLBACK, "javascript:alert(1)"] },
        };
        const links = { logo_uri: `${listed}/logo`, jwks_uri: `${listed}/keys` };
        response.end(JSON.stringify({ ...own, ...links, ...faults[request.url] }));
      });
      const only = `dynamic_registration = false\nclient_metadata_hosts = ["${new URL(listed).host}"]`;
      await gateway.restart(`[oauth]\n${only}\nca_file = "${caFile}"`);
      const { body } = await gateway.send(null, "GET", SERVER_METADATA);
      assert.deepEqual([body.client_id_metadata_document_supported, body.registration_endpoint], [true, undefined]);
      assert.equal((await register(gateway)).status, 404);

      const faulty = ["/moved", "/another", "/large", "/secret", "/script"];
      const neverFetched = [`${unlisted}/good`, `${hosts[0].url}/good`, `${listed}/a/../good`, `${listed}/`];
      neverFetched.push(`${listed}@${new URL(unlisted).host}/good`);
      for (const id of [...faulty.map((path) => listed + path), ...neverFetched]) {
        const { status, location } = await new OAuthClient(gateway, id).authorize();
        assert.deepEqual([status, location], [400, null], id);
      }
      const client = await new OAuthClient(gateway, `${listed}/good`).connect(session);
      assert.equal(outcomeOf(await client.refresh()), 200);
      const page = await open(gateway, `/console/authorize?${client.query()}`, session);
      assert.match(page.text, /published by <strong>127\.0\.0\.1</);
      assert.deepEqual([fetched, unlistedConnections, page.text.includes("/logo")], [[...faulty, "/good"], 0, false]);

      await gateway.restart("");
      assert.equal(outcomeOf(await client.refresh()), "401 invalid_client", "its host is no longer listed");
    },
  );

  await t.test("a setting switches it all off, and bad settings stop the start", async () => {
    const client = await (await OAuthClient.registered(gateway)).connect(session);
    await gateway.restart("[oauth]\nenabled = false");
    const answers = [
      await gateway.send(null, "GET", SERVER_METADATA),
      await gateway.send(null, "GET", "/.well-known/oauth-protected-resource"),
      await register(gateway),
      await client.authorize(),
      await client.submit(session),
      await client.refresh(),
    ];
    assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([404]));
    assert.equal(await challengeOf(gateway, null), "Bearer");

    const config = join(scratch(), "tiergate.toml");
    for (const line of [
      'client_metadata_hosts = ["*.example.com"]',
      "access_token_seconds = 3601",
      "code_seconds = 601",
    ]) {
      writeFileSync(config, `[oauth]\n${line}`);
      const { status, stderr } = cli(["serve", "--config", config, "--data-dir", scratch(), "--listen", "127.0.0.1:0"]);
      assert.ok(status === 2 && stderr.includes(`oauth.${line.split(" ")[0]}`), stderr);
    }
  });
});
