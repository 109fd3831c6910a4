// Debian's Chromium, the example editor, and a real identity provider to log in at.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { chromium, type Page } from "playwright-core";
import { Gateway } from "./gateway.ts";
import { listen } from "./provider.ts";

const executablePath = process.env.PATH.split(":")
  .map((folder) => join(folder, "chromium"))
  .find(existsSync);
export const needsChromium = { skip: executablePath ? false : "install chromium to run this" };

/** Each call gives another browser. A script error, a policy violation or a request to elsewhere fails the test. */
export async function browsers(t: any) {
  const browser = await chromium.launch({ executablePath, args: ["--disable-quic", "--disable-gpu"] });
  const faults: string[] = [];
  t.after(async () => {
    await browser.close();
    assert.deepEqual(faults, []);
  });
  return async (options = {}) => {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(60_000);
    await context.route(
      (url) => url.hostname !== "127.0.0.1",
      (route) => {
        faults.push(route.request().url());
        return route.abort();
      },
    );
    context.on("weberror", (error) => faults.push(String(error.error().stack)));
    context.on("console", (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
    context.on("dialog", (dialog) => {
      if (dialog.type() === "alert") faults.push(dialog.message());
      return dialog.accept();
    });
    return context.newPage();
  };
}

export async function editorFor(t: any, gateway: Gateway) {
  const child = spawn(
    process.execPath,
    ["--import", "tsx", "client/examples/editor/serve.ts", `http://${gateway.address}`, "0"],
    { stdio: ["ignore", "pipe", "ignore"] },
  );
  t.after(() => child.kill());
  return /http:\S+(?=,)/.exec(String((await once(child.stdout, "data"))[0]))[0];
}

/** `admin` is an operator. `names` are the display names of others than their login. */
export async function withProvider(t: any, names: Record<string, string> = {}) {
  const [{ server, url: issuer }, gateway] = [await listen(t), await Gateway.for(t)];
  const editor = await editorFor(t, gateway);
  await gateway.restart(
    `allowed_origins = ["${editor}"]\n[oidc]\nissuer = "${issuer}"\nclient_id = "tiergate"\nclient_secret = "s"\noperators = ["admin"]`,
  );
  const provider = new Provider(issuer, {
    clients: [
      { client_id: "tiergate", client_secret: "s", redirect_uris: [`http://${gateway.address}/api/v1/auth/callback`] },
    ],
    jwks: { keys: [await exportJWK((await generateKeyPair("RS256")).privateKey)] },
    cookies: { keys: ["test"] },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    claims: { email: ["email"], profile: ["name"] },
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: `${sub}@example.com`, name: names[sub] ?? sub }),
    }),
  });
  // Its sample pages fetch a font from the web.
  provider.use(async (context, next) => {
    await next();
    if (typeof context.body === "string") context.body = context.body.replace(/@import url\(.*?\);/g, "");
  });
  server.on("request", provider.callback());
  return { gateway, editor, consoleUrl: `http://${gateway.address}/console` };
}

export async function logInAtProvider(page: Page, login: string) {
  await page.locator("[name=login]").fill(login);
  await page.locator("[name=password]").fill("any");
  await page.getByRole("button", { name: "Sign-in" }).click();
  // A popup closes itself at the end of this.
  await page
    .getByRole("button", { name: "Continue" })
    .click({ noWaitAfter: true })
    .catch((error) => assert.ok(page.isClosed(), error));
}
