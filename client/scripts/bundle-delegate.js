// Writes dist/delegate.js with Biscuit's WebAssembly inside it, so that it needs no bundler plug-in and no Node.js flag.
//
// The published library imports a .wasm file as a module. It also claims to have no side effects, so a production
// build drops the lines that load that file.

import { copyFileSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const library = import.meta.resolve("@biscuit-auth/biscuit-wasm");

/** A JavaScript module with the same imports and exports as a .wasm file. */
function asJavaScript(file) {
  const compiled = new WebAssembly.Module(readFileSync(file));
  const modules = [...new Set(WebAssembly.Module.imports(compiled).map(({ module }) => module))];
  const imports = modules.map((name, at) => `${JSON.stringify(name)}: module${at}`);
  const exports = WebAssembly.Module.exports(compiled).map(({ name }) => name);
  return [
    `import bytes from ${JSON.stringify(file)} with { type: "bytes" };`,
    ...modules.map((name, at) => `import * as module${at} from ${JSON.stringify(name)};`),
    `const instance = new WebAssembly.Instance(new WebAssembly.Module(bytes), { ${imports.join(", ")} });`,
    `export const { ${exports.join(", ")} } = instance.exports;`,
  ].join("\n");
}

const inlineWasm = {
  name: "inline-wasm",
  setup(bundler) {
    bundler.onLoad({ filter: /\.wasm$/ }, (file) =>
      file.with.type ? undefined : { contents: asJavaScript(file.path) },
    );
  },
};

await build({
  absWorkingDir: root,
  entryPoints: ["src/delegate.ts"],
  outdir: "dist",
  bundle: true,
  format: "esm",
  target: "es2022",
  // Also leaves out the comments that would name this machine's folders.
  minifyWhitespace: true,
  ignoreAnnotations: true,
  logOverride: { "package.json": "silent" },
  plugins: [inlineWasm],
  banner: { js: "/*! Contains @biscuit-auth/biscuit-wasm, under the Apache License 2.0: see biscuit-wasm.LICENSE. */" },
});
copyFileSync(new URL("../LICENSE", library), `${root}dist/biscuit-wasm.LICENSE`);
