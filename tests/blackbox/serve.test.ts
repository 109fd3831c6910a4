import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bundle, cli, Gateway, needs, scratch, tokenId } from "./support/gateway.ts";

test("the commands that --demo prints do what it says, also after a second start", needs("curl"), async (t) => {
  const gateway = await Gateway.for(t, { args: ["--demo"] });
  await gateway.stop();
  await gateway.start("--demo");
  const script = gateway.stdout.slice(gateway.stdout.indexOf("API=")).replace("#   npm ci && ", "");
  const { status, stdout, stderr } = spawnSync("bash", ["-ec", script], { encoding: "utf8" });
  assert.equal(status, 0, stderr);
  const expected = [
    /launch/,
    /not_found/,
    /grant:/,
    /beta/,
    /^ok: .* 0 problems/,
    /^ok: .* 0 mismatches/,
    /launch/,
    /^Hello$/,
  ];
  const lines = stdout
    .trim()
    .split("\n")
    .filter((line) => !/^[A-Z][a-z]+ +/.test(line) || line.startsWith("The "));
  assert.equal(lines.length, expected.length, stdout);
  for (const [at, pattern] of expected.entries()) assert.match(lines[at], pattern);
  assert.equal((await gateway.ok("GET", "/users")).items.length, 3);
});

test("--demo stops an agent, unless other policies were chosen", needs("curl"), async (t) => {
  const gateway = await Gateway.for(t);
  const tryAgent = async (...flags: string[]) => {
    await gateway.stop();
    await gateway.start("--demo", ...flags);
    const script = `${/^API=.*?^}$/ms.exec(gateway.stdout)[0]}\ntry_agent`;
    return spawnSync("bash", ["-ec", script], { encoding: "utf8" }).stdout.trim().split("\n").slice(-3);
  };
  const [read, down, back] = await tryAgent();
  assert.match(read, /beta/);
  assert.match(down, /This run has read a tier that is stricter/);
  assert.match(back, /"status":"done"/);
  assert.ok(gateway.stdout.includes(`http://${gateway.address}/mcp?names=underscore`));
  assert.doesNotMatch(gateway.stdout, /policies lack/);

  for (const flags of [["--policies", bundle()], []]) {
    assert.match((await tryAgent(...flags))[1], /"status":"done"/);
    assert.match(gateway.stdout, /policies lack agent-no-write-down, agent-edit-budget, agent-confirms-after/);
  }
});

test("without --demo nothing is seeded, no token is printed, and the files are private", async (t) => {
  const gateway = await Gateway.for(t);
  assert.equal(gateway.stdout, `listening on http://${gateway.address}\n`);
  assert.deepEqual(
    (await gateway.ok("GET", "/users")).items.map((user) => user.operator),
    [true],
  );
  assert.deepEqual(
    [(await gateway.ok("GET", "/documents")).owned, (await gateway.ok("GET", "/workspaces")).items],
    [[], []],
  );
  for (const file of readdirSync(gateway.dataDir))
    assert.equal(statSync(join(gateway.dataDir, file)).mode & 0o777, 0o600, file);
  for (const path of ["healthz", "readyz"])
    assert.equal((await fetch(`http://${gateway.address}/${path}`)).status, 200);
});

test("a second serve on the same data folder is refused", async (t) => {
  const gateway = await Gateway.for(t);
  const second = cli(["serve", "--data-dir", gateway.dataDir, "--listen", "127.0.0.1:0"]);
  assert.equal(second.status, 2);
  assert.match(second.stderr, /in use by another `tiergate serve`/);
  await gateway.ok("GET", "/users");
});

test("the operator's token lasts across starts, and is replaced once revoked", async (t) => {
  const gateway = await Gateway.for(t);
  const first = gateway.operator;
  await gateway.stop();
  await gateway.start();
  assert.equal(gateway.operator, first);
  await gateway.ok("POST", "/revocations", { tokenId: tokenId(first) });
  await gateway.stop();
  await gateway.start();
  assert.equal((await gateway.call(first, "GET", "/users")).status, 401);
  await gateway.ok("GET", "/users");
});

test("a flag beats a variable, which beats the file, and a bad setting stops the start", () => {
  const config = join(scratch(), "tiergate.toml");
  const refusal = (text: string | Buffer, args: string[] = [], env = {}) => {
    writeFileSync(config, text);
    const { status, stderr } = cli(["serve", "--data-dir", scratch(), "--config", config, ...args], { env });
    assert.equal(status, 2);
    return stderr;
  };
  const [file, env] = ['\uFEFFlisten = "file"\r\n', { TIERGATE_LISTEN: "variable" }];
  assert.match(refusal(file), /cannot listen on "file"/);
  assert.match(refusal(file, [], env), /cannot listen on "variable"/);
  assert.match(refusal(file, ["--listen", "flag"], env), /cannot listen on "flag"/);
  assert.match(refusal('\nlisen = "x"'), /tiergate\.toml:2:1: unknown field `lisen`/);
  assert.match(refusal("[rate.standard]\nupdates_per_second = 0"), /tiergate\.toml:2:/);
  assert.match(refusal("\nlisten = “x”"), /tiergate\.toml:2:.*curly quotes/);
  assert.match(refusal(Buffer.from(file, "utf16le")), /cannot listen on "file"/);
  assert.match(refusal("", ["--base-url", "sync.example.com"]), /not an address such as/);
  assert.match(refusal("", [], { TIERGATE_DATABASE_URL: "postgres:" }), /TIERGATE_SECRET_KEY|TIERGATE_DATABASE_URL/);
});
