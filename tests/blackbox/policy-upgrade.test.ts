// `tiergate policy upgrade`, and the notice that it is due. Nothing here spells out today's default.
import assert from "node:assert/strict";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { filesIn, policy, RELEASED, read, releasedBundle } from "./support/folders.ts";
import { bundle, Gateway, scratch } from "./support/gateway.ts";

const TODAY = filesIn(bundle());
const CORRECTED = "agents-stay-out-of-confidential";
const OWN = '\n// Ours.\n@id("ours")\nforbid (principal is Link, action == Action::"admin", resource);\n';
const OWN_TEST = "\n  - { subject: user:owner, action: read, resource: doc:plan/public, expect: allow }\n";

/** A policy with its comment. */
const block = (text: string, id: string) => text.split("\n\n").find((part) => part.includes(`@id("${id}")`));

function upgraded(dir: string, ...flags: string[]) {
  const { status, stdout, stderr } = policy("upgrade", dir, ...flags);
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

function assertSettled(dir: string) {
  const before = filesIn(dir);
  assert.match(upgraded(dir), /is up to date/);
  assert.deepEqual(filesIn(dir), before);
}

test("an unedited bundle of 0.1.0 becomes today's default, but not in a dry run", () => {
  const dir = releasedBundle();
  const planned = upgraded(dir, "--dry-run");
  assert.deepEqual(filesIn(dir), RELEASED);
  assert.ok(planned.startsWith(upgraded(dir)));
  assert.deepEqual(filesIn(dir), TODAY);
  assertSettled(dir);
  assert.match(policy("upgrade", dir, "--from", "0.0.9").stderr, /--from takes 0\.1\.0/);
});

test("the user's files, additions, edits and deletions are kept", () => {
  const edit = (text: string) => text.replace('     Action::"see:agents",\n', "");
  const dir = releasedBundle({
    "agents.cedar": edit(RELEASED["agents.cedar"]) + OWN,
    "agents.yaml": RELEASED["agents.yaml"] + OWN_TEST,
    "schema.cedarschema": `${RELEASED["schema.cedarschema"]}\nnamespace Corp { entity List; }\n`,
    "mine.cedar": OWN.replace("ours", "mine"),
    "notes.md": "Ours.",
    "management.yaml": null,
    "cascade.cedar": null,
  });
  upgraded(dir);
  const { "management.yaml": _tests, "cascade.cedar": _policies, ...kept } = TODAY;
  assert.deepEqual(filesIn(dir), {
    ...kept,
    "agents.cedar": edit(TODAY["agents.cedar"]) + OWN,
    "agents.yaml": TODAY["agents.yaml"] + OWN_TEST,
    "schema.cedarschema": `${TODAY["schema.cedarschema"]}\nnamespace Corp { entity List; }\n`,
    "mine.cedar": OWN.replace("ours", "mine"),
    "notes.md": "Ours.",
  });
  assertSettled(dir);
});

test("a corrected policy stays deleted, or is corrected where it was moved to", () => {
  const old = block(RELEASED["agents.cedar"], CORRECTED);
  const without = RELEASED["agents.cedar"].replace(`${old}\n\n`, "");
  const deleted = releasedBundle({ "agents.cedar": without });
  assert.match(upgraded(deleted), new RegExp(`left out: the default has changed ${CORRECTED}, which you deleted`));
  assert.ok(!read(deleted, "agents.cedar").includes(CORRECTED));
  assertSettled(deleted);

  const moved = releasedBundle({ "agents.cedar": without, "mine.cedar": old.replaceAll("\n  ", " ") });
  upgraded(moved);
  assert.equal(read(moved, "mine.cedar"), `${block(TODAY["agents.cedar"], CORRECTED)}\n`);
});

test("files keep the encoding and the line ends that they were saved with", () => {
  const crlf = (text: string) => text.replaceAll("\n", "\r\n");
  for (const save of [
    (text: string) => Buffer.from(crlf(text)),
    (text: string) => Buffer.from(`\ufeff${text}`),
    (text: string) => Buffer.from(`\ufeff${crlf(text)}`, "utf16le"),
    (text: string) => Buffer.from(`\ufeff${crlf(text)}`, "utf16le").swap16(),
  ]) {
    const dir = releasedBundle(Object.fromEntries(Object.entries(RELEASED).map(([name, text]) => [name, save(text)])));
    upgraded(dir);
    for (const name of Object.keys(RELEASED)) assert.ok(readFileSync(join(dir, name)).equals(save(TODAY[name])), name);
  }
});

test("a conflict is shown and marked, and no command passes it by", () => {
  const edited = RELEASED["agents.cedar"].replace('resource.tag == "confidential"', 'resource.tag == "secret"');
  const dir = releasedBundle({ "agents.cedar": edited });
  assert.equal(policy("upgrade", dir, "--dry-run").status, 1);
  assert.equal(read(dir, "agents.cedar"), edited);

  const { status, stdout } = policy("upgrade", dir);
  const marked = read(dir, "agents.cedar");
  const line = marked.split("\n").indexOf("<<<<<<< yours") + 1;
  assert.equal(status, 1);
  assert.match(stdout, new RegExp(`CONFLICT at agents\\.cedar:${line}\\n.*"secret".*=======.*1 conflict:`, "s"));
  assert.equal(read(dir, "schema.cedarschema"), TODAY["schema.cedarschema"]);
  for (const command of ["check", "test", "fmt", "prove", "upgrade"]) {
    const refused = policy(command, dir);
    assert.equal(refused.status, 1, command);
    assert.match(refused.stderr, new RegExp(`conflict marker.*agents\\.cedar:${line}`, "s"));
  }
  assert.equal(read(dir, "agents.cedar"), marked);

  writeFileSync(join(dir, "agents.cedar"), marked.replace(/<{7} .*\n([\s\S]*?)={7}\n[\s\S]*?>{7} .*\n/, "$1"));
  assert.equal(policy("check", dir).status, 0);
  assertSettled(dir);
});

test("what was undone in a current bundle stays undone, unless --from asks for it", () => {
  const dir = bundle({ "agents.cedar": RELEASED["agents.cedar"], "agents.yaml": RELEASED["agents.yaml"] });
  for (const added of Object.keys(TODAY).filter((name) => !(name in RELEASED))) rmSync(join(dir, added));
  assertSettled(dir);
  assert.match(upgraded(dir), /missing from agents\.cedar.*--from 0\.1\.0/);
  upgraded(dir, "--from", "0.1.0");
  assert.deepEqual(filesIn(dir), TODAY);
});

test("a schema that was copied in by hand does not hide the rest of an upgrade", () => {
  const dir = releasedBundle({ "schema.cedarschema": TODAY["schema.cedarschema"] });
  upgraded(dir);
  assert.deepEqual(filesIn(dir), TODAY);
});

test("policies that do not parse are not merged", () => {
  const dir = releasedBundle({ "mine.cedar": "permit (" });
  const { status, stderr } = policy("upgrade", dir);
  assert.match(stderr, /mine\.cedar.*nothing was written/s);
  assert.deepEqual([status, filesIn(dir)], [1, { ...RELEASED, "mine.cedar": "permit (" }]);
});

test("a gateway says at its start and in the console that an upgrade is due, until it is done", async (t) => {
  const gateway = await Gateway.for(t);
  const PAGES = ["/policies", "/policies/edit"];
  /** In the log of a start, and on each page. */
  async function notices() {
    const logged = gateway.logs.all.length;
    await gateway.restart();
    const { text } = await signIn(gateway);
    const pages = await Promise.all(PAGES.map(text));
    return [gateway.logs.all.slice(logged).join(""), ...pages].map((shown) => /out of date.*/.exec(shown)?.[0]);
  }
  assert.deepEqual(await notices(), [undefined, undefined, undefined]);

  await gateway.activate(() => ({ ...RELEASED, "agents.cedar": RELEASED["agents.cedar"].replaceAll("\n  ", " ") }));
  for (const notice of await notices()) {
    assert.match(notice, new RegExp(`0\\.1\\.0.*${CORRECTED}.*the schema.*policy pull.*policy upgrade.*policy push`));
  }
  const edited = RELEASED["agents.cedar"].replace('== "confidential"', '== "confidential" || resource.tag == "hr"');
  await gateway.activate(() => ({ ...RELEASED, "agents.cedar": edited }));
  for (const notice of await notices()) assert.match(notice, new RegExp(CORRECTED));
  await gateway.activate(() => RELEASED);
  const stranger = await signIn(gateway, (await gateway.user()).token);
  assert.doesNotMatch(await stranger.text("/policies"), /out of date/);

  const dir = join(scratch(), "pulled");
  assert.equal(gateway.policy(["pull", dir]).status, 0);
  upgraded(dir);
  assert.equal(gateway.policy(["push", dir]).status, 0);
  assert.deepEqual(await notices(), [undefined, undefined, undefined]);
});
