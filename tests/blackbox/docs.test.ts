import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { binary, Gateway, needs, scratch } from "./support/gateway.ts";

const PAGES = ["guides/application-developer", "guides/security-engineer", "guides/reviewer", "guides/operator"];
const skip = ["curl", "jq", "cvc5", "sqlite3"].map((program) => needs(program).skip).find(Boolean);

const blocks = (page: string) =>
  [...readFileSync(`docs/${page}.md`, "utf8").matchAll(/^```sh\n(.*?)^```/gms)].map(([, commands]) => commands);

/** Returns a function that runs commands in `cwd` against `gateway`, and gives their output. */
function terminal(gateway: Gateway, cwd: string) {
  return (commands: string[]) => {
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
}

test("the docs' commands work when pasted in order", { skip }, async (t) => {
  const [gateway, cwd] = [await Gateway.for(t), scratch()];
  symlinkSync(gateway.dataDir, join(cwd, "tiergate-data"));
  const paste = terminal(gateway, cwd);
  const [all, isOffline] = [PAGES.flatMap(blocks), (commands: string) => commands.includes("policy recover")];

  const output = paste(all.filter((commands) => !isOffline(commands)));
  for (const expected of [
    /"outcome":"allowed","purpose":"Use plainer words"}\ntrue\n"undone"/,
    /"type": "blockDeleted",\s+"text": "Old news\."/,
    /done\nWe offer 5\.\s*.*This run has read a tier that is stricter.*\ndone\n/,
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

test("the backend's guide works from nothing", { skip: needs("curl").skip || needs("jq").skip }, async (t) => {
  const [gateway, cwd] = [await Gateway.for(t), scratch()];
  symlinkSync(gateway.dataDir, join(cwd, "tiergate-data"));
  const output = terminal(gateway, cwd)(blocks("guides/backend"));
  assert.match(output, /"A writer"\n"A writer".*"documents":\["doc:agenda"\],"remaining":0/s);
  assert.equal(await gateway.text("doc:agenda/public"), "First item.");
  const minutes = await gateway.call(
    gateway.operator,
    "GET",
    "/documents/doc:minutes/tiers/public/content?format=markdown",
  );
  assert.equal(minutes.text, "# Minutes\n\n- [ ] Book a room\n- [ ] Send the agenda\n");
});

test("the tutorial's commands work against the demo", { skip: needs("curl").skip || needs("jq").skip }, async (t) => {
  const gateway = await Gateway.for(t, { args: ["--demo"] });
  const cwd = scratch();
  symlinkSync(gateway.dataDir, join(cwd, "tiergate-data"));
  await eventually(() => gateway.stdout.includes("append.ts"));
  const [fiveLines] = /^API=.*\n(?:.*\n){3}api\(\).*\n/m.exec(gateway.stdout) ?? assert.fail(gateway.stdout);

  const output = terminal(gateway, cwd)([fiveLines, ...blocks("tutorial")]);
  for (const expected of [
    /"action": "write"/,
    /version 2 is active/,
    /"decision": "deny".*"id": "only-editors-write-notes"/s,
    /^ok: .* 0 problems/m,
    /^ok: .* 0 mismatches/m,
    /version 1 is active/,
  ]) {
    assert.match(output, expected);
  }
});

/** A page without its fenced code, where a `#` starts no heading and brackets make no link. */
const prose = (file: string) => readFileSync(file, "utf8").replace(/^```.*?^```/gms, "");

/** The anchors that GitHub gives a page's headings. */
const anchors = (file: string) =>
  [...prose(file).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

test("each relative link in the README and the docs leads to a file, and to a heading if it names one", () => {
  const pages = readdirSync("docs", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".md"));
  const broken = [];
  for (const page of ["README.md", ...pages.map((name) => join("docs", name))]) {
    for (const [, link] of prose(page)
      .replace(/`[^`\n]*`/g, "")
      .matchAll(/\]\((?!https?:)([^)]+)\)/g)) {
      const [path, anchor] = link.split("#");
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(target) || (anchor && !anchors(target).includes(anchor))) broken.push(`${page}: ${link}`);
    }
  }
  assert.deepEqual(broken, []);
});
