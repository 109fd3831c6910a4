import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { audit, Gateway, sqliteTest } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

/** A later release may add fields, but no items. */
function within(found: any, expected: any) {
  if (typeof expected !== "object" || expected === null || typeof found !== "object" || found === null) return found;
  if (Array.isArray(found)) return found.map((item, at) => within(item, expected[at]));
  return Object.fromEntries(Object.keys(expected).map((key) => [key, within(found[key], expected[key])]));
}

for (const { name } of readdirSync("tests/released", { withFileTypes: true }).filter((entry) => entry.isDirectory())) {
  sqliteTest(`what ${name} stored opens whole, verifies and replays`, async (t) => {
    const file = (path: string) => resolve("tests/released", name, path);
    const { records, answers } = JSON.parse(readFileSync(file("expected.json"), "utf8"));
    const kept = ["--checkpoint", file("kept.checkpoint"), "--key", file("data/checkpoint.pub")];
    const gateway = await Gateway.for(t, { prepare: (dataDir) => cpSync(file("data"), dataDir, { recursive: true }) });
    for (const [path, expected] of Object.entries(answers))
      assert.deepEqual(within(await gateway.ok("GET", path), expected), expected, path);
    assert.equal(
      (await (await Raw.joined(gateway, "doc:plan/public", gateway.operator)).type("doc:plan/public", "!")).status,
      0,
    );

    const [verified, replayed] = [
      audit("verify", file("audit.bundle"), ...kept),
      audit("replay", file("audit.bundle")),
    ];
    assert.deepEqual([verified.ok, verified.records, replayed.ok, replayed.mismatches], [true, records, true, 0]);
    assert.ok(replayed.replayed >= records && audit("verify", gateway.dataDir, ...kept).ok);
  });
}
