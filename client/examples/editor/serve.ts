// Builds the example editor and serves it on loopback.
//
//   npm run editor [-- GATEWAY_URL [PORT]]

import { fileURLToPath } from "node:url";
import { context } from "esbuild";

const [gateway = "http://127.0.0.1:8787", port = "5173"] = process.argv.slice(2);
const here = fileURLToPath(new URL(".", import.meta.url));
const build = await context({
  entryPoints: [`${here}main.ts`],
  outdir: here,
  write: false,
  bundle: true,
  format: "esm",
  // This build of Loro has its WebAssembly inside, and so needs no plug-in.
  alias: { "loro-crdt": "loro-crdt/base64" },
  external: ["fs", "path", "util", "node:*"],
  define: { GATEWAY_URL: JSON.stringify(gateway) },
});
const served = await build.serve({ servedir: here, host: "127.0.0.1", port: Number(port) });
console.log(`the editor is at http://127.0.0.1:${served.port}, for the gateway at ${gateway}`);
