// Writes the entry points that package.json names for the condition `development`. src/development.ts says why.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const { exports } = JSON.parse(readFileSync(`${root}package.json`, "utf8"));

async function exportedNames(file) {
  const options = { bundle: true, packages: "external", format: "esm", write: false, metafile: true };
  const { metafile } = await build({ ...options, absWorkingDir: root, entryPoints: [file] });
  return Object.values(metafile.outputs)[0].exports;
}

mkdirSync(`${root}dist/development`, { recursive: true });
for (const entry of Object.values(exports).filter(({ browser }) => browser)) {
  const names = await exportedNames(entry.default);
  const target = JSON.stringify(entry.default.replace("./dist/", "../"));
  const lines = [
    'import { withLoroLinked } from "../development.js";',
    `export const { ${names.join(", ")} } = await withLoroLinked(() => import(${target}));`,
  ];
  writeFileSync(root + entry.browser.development, `${lines.join("\n")}\n`);
}
