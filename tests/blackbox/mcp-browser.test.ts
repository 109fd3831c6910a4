// The whole way in for an MCP client: the official TypeScript client, and its user in a real browser.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import type { Page } from "playwright-core";
import { browsers, logInAtProvider, needsChromium, withProvider } from "./support/browser.ts";
import { textFile } from "./support/content.ts";
import { Gateway } from "./support/gateway.ts";
import { listen } from "./support/provider.ts";

const NAME = "Notes <script>alert(1)</script>";

/** An application around the official client. Its callback sends the browser on to another origin, as hosted ones do. */
async function application(t: any, gateway: Gateway, page: Page) {
  const [callback, elsewhere] = [await listen(t), await listen(t)];
  const kept: Record<string, any> = {};
  callback.server.on("request", (request, response) => {
    kept.answer = new URL(request.url, callback.url).searchParams;
    response.writeHead(302, { location: `${elsewhere.url}/done` }).end();
  });
  elsewhere.server.on("request", (_, response) => response.end("Done"));
  const keep = (name: string) => (value: unknown) => {
    kept[name] = value;
  };
  const authProvider = {
    redirectUrl: `${callback.url}/callback`,
    clientMetadata: { client_name: NAME, redirect_uris: [`${callback.url}/callback`] },
    state: () => "the-state",
    clientInformation: () => kept.client,
    saveClientInformation: keep("client"),
    tokens: () => kept.tokens,
    saveTokens: keep("tokens"),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: keep("verifier"),
    discoveryState: () => kept.discovery,
    saveDiscoveryState: keep("discovery"),
    invalidateCredentials: (what: string) => keep(what)(undefined),
    redirectToAuthorization: async (url: URL) => void (await page.goto(url.href)),
  };
  const address = new URL(`http://${gateway.address}/mcp?names=underscore`);
  const transport = () => new StreamableHTTPClientTransport(address, { authProvider });
  async function connect() {
    const client = new Client({ name: "test", version: "1" });
    t.after(() => client.close());
    await client.connect(transport());
    return client;
  }
  async function press(button: string) {
    await page.getByRole("button", { name: button }).click();
    await page.waitForURL(`${elsewhere.url}/done`);
    assert.equal(kept.answer.get("state"), "the-state");
    return kept.answer as URLSearchParams;
  }
  return {
    kept,
    host: new URL(callback.url).host,
    start: () => assert.rejects(connect(), UnauthorizedError),
    deny: () => press("Deny"),
    async allow() {
      await transport().finishAuth(await press("Allow"));
      return connect();
    },
  };
}

test("the official client connects through a browser", needsChromium, async (t) => {
  const newPage = await browsers(t);

  await t.test("by the identity provider: consent, a call, a refresh in the same run, and the end", async (t) => {
    const { gateway, consoleUrl } = await withProvider(t, { ann: "Ann" });
    const page = await newPage();
    const app = await application(t, gateway, page);
    await app.start();
    await page.getByRole("link", { name: /^Sign in with/ }).click();
    await logInAtProvider(page, "ann");
    await page.getByRole("heading", { name: NAME }).waitFor();
    await page.getByText(app.host).waitFor();

    const ann = (await gateway.all("/users")).find(({ name }) => name === "Ann").id;
    const owned = (title: string) => gateway.doc({ title, owner: ann });
    await Promise.all(Array.from({ length: 25 }, (_, at) => owned(`Minutes ${at}`)));
    const [plan, budget, diary] = [await owned("Launch plan"), await owned("Budget"), await owned("Diary")];
    await gateway.ok("PUT", `/documents/${plan}/tiers/internal/content`, textFile("The beta is late."));
    await page.getByRole("button", { name: "Allow" }).click();
    await page.getByText("Choose at least one document").waitFor();
    await page.getByRole("button", { name: "Show the next ones" }).click();
    await page.getByLabel("Budget").check();
    await page.getByRole("searchbox").fill("LAUNCH");
    await page.getByRole("searchbox").press("Enter");
    await page.getByLabel("Diary").waitFor({ state: "detached" });
    await page.getByLabel("Launch plan").check();
    await page.getByRole("checkbox", { name: "internal", exact: true }).check();
    await page.getByRole("checkbox", { name: /^text\.insert/ }).check();
    await page.getByRole("combobox").selectOption("7 days");
    const client = await app.allow();

    const names = (await client.listTools()).tools.map(({ name }) => name);
    assert.ok(names.includes("text_insert") && !names.includes("block_delete"), String(names));
    const call = (name: string, given: object) => client.callTool({ name, arguments: { ...given } });
    assert.match(JSON.stringify(await call("tier_read", { document: plan, tier: "internal" })), /The beta is late/);
    assert.equal((await call("tier_read", { document: diary })).isError, true);

    // A consent from a login outlasts it. A retired key gives the 401 that an expiry would.
    await page.goto(`${consoleUrl}/mine`);
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByRole("heading", { name: "Sign in" }).waitFor();
    const first = app.kept.tokens;
    await gateway.ok("POST", "/keys", {});
    await gateway.restart();
    await gateway.ok("DELETE", "/keys/1");
    assert.ok(!(await call("text_insert", { document: budget, text: "Hello" })).isError);
    assert.notEqual(app.kept.tokens.refresh_token, first.refresh_token);
    const [consent] = await gateway.all(`/auth/consents?subject=${ann}`);
    assert.equal(Math.round((Date.parse(consent.expiresAt) - Date.parse(consent.createdAt)) / 3600_000), 7 * 24);
    const runs = await gateway.all(`/runs?user=${ann}`);
    assert.deepEqual(
      runs.map(({ id, shown, changed }) => [id, shown.tiers.includes("internal"), changed.documents]),
      [[consent.run, true, [budget]]],
    );

    await page.getByRole("link", { name: /^Sign in with/ }).click();
    await page.getByRole("link", { name: "Mine" }).click();
    await page.getByRole("region", { name: "Connected clients" }).getByText(NAME).waitFor();
    await page.getByRole("button", { name: "Disconnect" }).click();
    await page.getByText("The client was disconnected.").waitFor();
    await assert.rejects(call("tier_read", { document: plan }), UnauthorizedError);
    assert.equal((await app.deny()).get("error"), "access_denied");
  });

  await t.test("in the demo, with a token that it prints, or with its link", async (t) => {
    const gateway = await Gateway.for(t, { args: ["--demo"] });
    const signIns = [
      async (page: Page) => {
        await page.getByLabel("Your token").fill(/EDITOR_TOKEN=(\S+)/.exec(gateway.stdout)[1]);
        await page.getByRole("button", { name: "Sign in" }).click();
      },
      (page: Page) => page.goto(/http\S+sign-in\?code=\S+/.exec(gateway.stdout)[0]),
    ];
    for (const signIn of signIns) {
      const page = await newPage();
      const app = await application(t, gateway, page);
      await app.start();
      await signIn(page);
      await page.getByLabel("doc:demo").check();
      const client = await app.allow();
      const read = await client.callTool({ name: "tier_read", arguments: { document: "doc:demo" } });
      assert.match(JSON.stringify(read), /The launch is planned/);
    }
  });
});
