import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { binary, Gateway, needs, scratch } from "./support/gateway.ts";

const PAGES = [
  "access",
  "tokens",
  "collaboration",
  "agents",
  "policies",
  "policy-tests",
  "policy-changes",
  "authzen",
  "audit",
  "recovery",
  "console",
];
const skip = ["curl", "jq", "cvc5", "sqlite3"].map((program) => needs(program).skip).find(Boolean);

const blocks = (page: string) =>
  [...readFileSync(`docs/reference/${page}.md`, "utf8").matchAll(/^```sh\n(.*?)^```/gms)].map(([, commands]) => commands);

test("the docs' commands work when pasted in order", { skip }, async (t) => {
  const [gateway, cwd] = [await Gateway.for(t), scratch()];
  symlinkSync(gateway.dataDir, join(cwd, "tiergate-data"));
  const paste = (commands: string[]) => {
    const script = commands.join("").replaceAll("127.0.0.1:8787", gateway.address);
    const env = { PATH: `${dirname(binary)}:${process.env.PATH}` };
    const ran = spawnSync("bash", ["--norc", "-euo", "pipefail", "-c", script], {
      cwd,
      env,
      encoding: "utf8",
      timeout: 300_000,
    });
    assert.equal(ran.status, 0, ran.stdout + ran.stderr);
    assert.doesNotMatch(ran.stdout, /"error"|"decision":false/);
    return ran.stdout;
  };
  const [all, isOffline] = [PAGES.flatMap(blocks), (commands: string) => commands.includes("policy recover")];

  const output = paste(all.filter((commands) => !isOffline(commands)));
  for (const expected of [
    /coverage 100%/,
    /proved +signed-is-never-written/,
    /write: narrower/,
    /version 3 runs in the shadow/,
    /"id": "workspace-cascade"/,
    /{"decision":true}.*{"decision":true}/s,
    /the first \d+ rows are those of your checkpoint/,
    /"removed":\["legal"\]/,
  ]) {
    assert.match(output, expected);
  }
  assert.equal(await gateway.stop(), 0);
  assert.match(paste(all.filter(isOffline)), /a copy of version 1, is active/);
});
