// Appends a block to a token as any holder can, with the Biscuit project's own library.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import type { Gateway } from "./gateway.ts";

// The package is built for bundlers, and Node.js 20 imports no WebAssembly by itself.
const folder = pathToFileURL("node_modules/@biscuit-auth/biscuit-wasm/module/");
const compiled = new WebAssembly.Module(readFileSync(new URL("biscuit_bg.wasm", folder)));
const imports: any = {};
for (const { module } of WebAssembly.Module.imports(compiled))
  imports[module] ??= await import(new URL(module, folder).href);
const biscuit = imports["./biscuit_bg.js"];
biscuit.__wbg_set_wasm(new WebAssembly.Instance(compiled, imports).exports);

export async function appendBlock(gateway: Gateway, token: string, datalog: string): Promise<string> {
  const [{ publicKey }] = (await gateway.send(null, "GET", "/.well-known/biscuit-keys")).body.keys;
  const block = new biscuit.BlockBuilder();
  block.addCode(datalog);
  const padded = token.padEnd(Math.ceil(token.length / 4) * 4, "=");
  return biscuit.Biscuit.fromBase64(padded, biscuit.PublicKey.fromString(publicKey, 0)).appendBlock(block).toBase64();
}
