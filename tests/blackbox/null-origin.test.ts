// The origin `null`, which a page from a file has.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { browsers, needsChromium } from "./support/browser.ts";
import { signIn } from "./support/console.ts";
import { Gateway, scratch } from "./support/gateway.ts";
import { APP, MockProvider } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

test("only an entry of its own lets the origin null log in", async (t) => {
  const provider = await MockProvider.for(t);
  const allowing = (origin: string) => provider.settings().replace(APP, origin);
  const gateway = await Gateway.for(t, { config: allowing("*") });
  const cors = async (path: string, origin: string) => {
    const { headers } = await gateway.send(null, "GET", path, undefined, { origin });
    assert.equal(headers.get("access-control-allow-credentials"), null);
    return headers.get("access-control-allow-origin") === origin;
  };
  const admits = async (origin: string) => [
    await cors("/api/v1/documents", origin),
    await Raw.connect(gateway, { headers: { origin } }).then(Boolean, () => false),
    (await fetch(`http://${gateway.address}/api/v1/auth/login?origin=${origin}`, { redirect: "manual" })).status ===
      303,
  ];
  assert.deepEqual(await admits(APP), [true, true, false]);
  for (const origin of ["null", "file://"]) assert.deepEqual(await admits(origin), [true, true, false]);
  await gateway.restart(allowing(APP));
  for (const origin of ["null", "file://"]) assert.deepEqual(await admits(origin), [false, false, false]);

  await gateway.restart(allowing("null"));
  assert.deepEqual(await admits(APP), [false, false, false]);
  for (const origin of ["null", "file://"]) assert.deepEqual(await admits(origin), [true, true, true]);
  assert.equal(await cors("/console/mine", "null"), false);
  const { visit, csrf } = await signIn(gateway);
  assert.equal((await visit("/sign-out", { csrf }, { origin: "null", "sec-fetch-site": "cross-site" })).status, 403);

  await t.test(
    "a page from a file logs in once its user confirms, and then calls and connects",
    needsChromium,
    async (t) => {
      const file = join(scratch(), "tool.html");
      writeFileSync(
        file,
        `<!doctype html><script>
      const login = new Promise((resolve) => addEventListener("message", ({ data }) => resolve((window.told = data))));
      window.result = login.then(async ({ token }) => {
        const { status } = await fetch("http://${gateway.address}/api/v1/documents", { headers: { authorization: "Bearer " + token } });
        const socket = new WebSocket("ws://${gateway.address}/sync", ["tiergate.v1", token]);
        return [status, (await new Promise((resolve) => (socket.onopen = socket.onerror = resolve))).type];
      });
      </script><button onclick="window.open('http://${gateway.address}/api/v1/auth/login?origin=' + location.origin)">Log in</button>`,
      );
      const page = await (await browsers(t))();
      await page.route(/^file:/, (route) => route.continue());
      await page.goto(`file://${file}`);
      const [popup] = await Promise.all([page.waitForEvent("popup"), page.getByRole("button").click()]);
      await popup.waitForURL(/authorize/);
      const asked = new URL(popup.url()).searchParams;
      provider.codeClaims = { nonce: asked.get("nonce") };
      await popup.evaluate(`location = "${asked.get("redirect_uri")}?code=c&state=${asked.get("state")}"`);
      await popup.getByText("asks to act in your name").waitFor();
      assert.equal(await page.evaluate("window.told"), undefined);
      await popup.evaluate('setTimeout(() => document.getElementById("allow").click())');
      assert.deepEqual(await page.evaluate("window.result"), [200, "open"]);
    },
  );
});
