// Policy bundles in folders.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cli, scratch } from "./gateway.ts";

export const policy = (...args: string[]) => cli(["policy", ...args]);
export const read = (dir: string, name: string) => readFileSync(join(dir, name), "utf8");

/** The text of each file at the top of a folder. */
export const filesIn = (dir: string) =>
  Object.fromEntries(
    readdirSync(dir)
      .filter((name) => !name.startsWith("."))
      .map((name) => [name, read(dir, name)]),
  );

export const RELEASED = filesIn("policies/released/0.1.0");

/** A new folder with the default bundle of 0.1.0, and these files replaced or, where null, removed. */
export function releasedBundle(files: Record<string, string | Buffer | null> = {}) {
  const dir = join(scratch(), "policies");
  cpSync("policies/released/0.1.0", dir, { recursive: true });
  for (const [name, text] of Object.entries(files)) {
    if (text === null) rmSync(join(dir, name));
    else writeFileSync(join(dir, name), text);
  }
  return dir;
}
