// Serves the example editor on loopback, with Vite's development server.
//
//   npm run editor [-- GATEWAY_URL [PORT]]

import { mkdtempSync, rmSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createServer } from "vite";

const [gateway = "http://127.0.0.1:8787", port = "5173"] = process.argv.slice(2);
// A folder of its own, so that several can run at once.
const cacheDir = mkdtempSync(join(tmpdir(), "tiergate-editor-"));
process.on("exit", () => rmSync(cacheDir, { recursive: true, force: true }));
process.on("SIGINT", () => process.exit());

const server = await createServer({
  root: fileURLToPath(new URL(".", import.meta.url)),
  configFile: false,
  cacheDir,
  logLevel: "warn",
  define: { GATEWAY_URL: JSON.stringify(gateway) },
  // This build of Loro has its WebAssembly inside, and so needs no plug-in.
  resolve: { alias: [{ find: /^loro-crdt$/, replacement: "loro-crdt/base64" }] },
  server: { host: "127.0.0.1", port: Number(port), strictPort: true },
});
await server.listen();
const address = server.httpServer?.address() as AddressInfo;
console.log(`the editor is at http://127.0.0.1:${address.port}, for the gateway at ${gateway}`);
