// Packs the client, installs the tarball in the application of tests/client/app, and runs that as its developer would.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { browsers, needsChromium } from "./support/browser.ts";
import { Events, eventually } from "./support/events.ts";
import { Gateway, scratch, tierPath } from "./support/gateway.ts";

const { devDependencies: versions } = JSON.parse(readFileSync("package.json", "utf8"));
const env = { ...process.env, PATH: `${resolve("node_modules/.bin")}:${process.env.PATH}`, NO_COLOR: "1" };
const FOR_AN_EDITOR = ["react", "react-dom", "@types/react", "@types/react-dom", "loro-prosemirror"].concat(
  ["core", "pm", "react", "starter-kit"].map((name) => `@tiptap/${name}`),
);

async function run(cwd: string, program: string, ...args: string[]) {
  const ran = promisify(execFile)(program, args, { cwd, env });
  return (await ran.catch((error) => assert.fail(`${program}: ${error.stdout}${error.stderr}`))).stdout.trim();
}

/** From a copy, since another test may be packing the original. */
async function pack() {
  const folder = scratch();
  cpSync("client", join(folder, "client"), { recursive: true, filter: (path) => path !== join("client", "dist") });
  for (const name of ["node_modules", "tsconfig.json"]) symlinkSync(resolve(name), join(folder, name));
  return join(folder, await run(folder, "npm", "pack", "--silent", "--ignore-scripts=false", "./client"));
}

/** The repository's lock file gives the versions, whose tarballs `npm ci` has left in the cache. */
async function install(tarball: string, entry: string, packages: string[]) {
  const app = scratch();
  cpSync("tests/client/app", app, { recursive: true });
  cpSync("package-lock.json", join(app, "package-lock.json"));
  const others = Object.fromEntries(["loro-crdt", ...packages].map((name) => [name, versions[name]]));
  const dependencies = { "@tiergate/client": `file:${tarball}`, ...others };
  writeFileSync(join(app, "package.json"), JSON.stringify({ type: "module", dependencies }));
  writeFileSync(join(app, "main.ts"), `import "./${entry}.js";`);
  await run(app, "npm", "install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund");
  const strictly = ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022"];
  await run(app, "tsc", ...strictly, "--outDir", "compiled", "main.ts");
  return app;
}

/** Starts a server on a free port, and returns its URL. */
async function serve(t: any, cwd: string, program: string, ...args: string[]) {
  const child = spawn(program, args, { cwd, env });
  t.after(() => child.kill());
  const output = new Events<string>();
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => output.push(String(chunk)));
  const url = () => /http:\/\/127\.0\.0\.1:\d+(?=\/)/.exec(output.all.join(""))?.[0];
  await output.until(url, `${program} ${args} to listen`);
  return url();
}

const vite = (t: any, app: string, ...args: string[]) =>
  serve(t, app, "vite", ...args, "--host", "127.0.0.1", "--port", "0");

test("the packed client", needsChromium, async (t) => {
  const tarball = await pack();
  const [core, editor] = await Promise.all([install(tarball, "core", []), install(tarball, "editor", FOR_AN_EDITOR)]);
  for (const name of ["react", "@tiptap", "loro-prosemirror"]) assert.ok(!existsSync(join(core, "node_modules", name)));

  // As docs/reference/client.md has it.
  const forEsbuild = ["--alias:loro-crdt=loro-crdt/base64", "--external:fs", "--external:path", "--external:util"];
  await run(core, "esbuild", "main.ts", "--bundle", "--format=esm", "--outdir=bundled", ...forEsbuild);
  writeFileSync(join(core, "bundled/index.html"), '<script type="module" src="main.js"></script>');
  const unbundled = { optimizeDeps: { exclude: ["loro-crdt"] }, cacheDir: "node_modules/.unbundled" };
  writeFileSync(join(core, "unbundled.js"), `export default ${JSON.stringify(unbundled)};`);
  await run(editor, "vite", "build");
  const servers = {
    "Vite's dev server, without React and Tiptap": vite(t, core, "dev"),
    "Vite's dev server, without bundling Loro": vite(t, core, "dev", "--config", "unbundled.js"),
    "esbuild, without React and Tiptap": serve(t, core, "esbuild", "--servedir=bundled", "--serve=127.0.0.1:0"),
    "Vite's dev server": vite(t, editor, "dev"),
    "Vite's production build": vite(t, editor, "preview"),
  };
  const [origins, newPage] = await Promise.all([Promise.all(Object.values(servers)), browsers(t)]);
  const gateway = await Gateway.for(t, { config: `allowed_origins = ${JSON.stringify(origins)}` });
  const [url, user] = [`http://${gateway.address}`, await gateway.user()];
  const assertItRan = async ({ id, status, refusal }) =>
    assert.deepEqual(
      [await gateway.text(`${id}/public`), status, refusal],
      ["Typed. Delegated.", "connected", "caveat-failed"],
    );

  await t.test("Node.js with no flag", async () => {
    const script = `
      globalThis.WebSocket ??= (await import("ws")).WebSocket;
      const { run } = await import("./compiled/core.js");
      console.log(JSON.stringify(await run(...process.argv.slice(1))));`;
    const output = await run(core, process.execPath, "--input-type=module", "-e", script, url, user.token);
    await assertItRan(JSON.parse(output.split("\n").at(-1)));
  });

  for (const [name, origin] of Object.entries(servers)) {
    await t.test(name, async (t) => {
      const page = await newPage();
      t.after(() => page.context().close());
      const hasEditor = !name.includes("without");
      await page.goto(await origin);
      await page.waitForFunction((last) => last in window, hasEditor ? "show" : "run");
      await assertItRan(await page.evaluate((args) => (window as any).run(...args), [url, user.token]));
      if (!hasEditor) return;

      const doc = await gateway.doc({ owner: user.id });
      await page.evaluate((args) => (window as any).show(...args), [url, user.token, doc]);
      await page.locator("main.connected [contenteditable=true]").pressSequentially("Rich.");
      const stored = () => gateway.call(user.token, "GET", `${tierPath(`${doc}/public`)}/content`);
      await eventually(async () => (await stored()).text.includes("Rich."));
      await page.evaluate(() => (window as any).client.logout());
      await page.locator("main.closed", { hasText: "the user has logged out" }).waitFor();
    });
  }
});
