// Runs the real binary on a throwaway data folder and a free loopback port.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { Events } from "./events.ts";
import { dump, newCluster, psql } from "./servers.ts";

export const binary = process.env.TIERGATE_TEST_BINARY ?? assert.fail("run these tests with tests/run");
const cleanEnv = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TIERGATE_")));

const JSON_TYPES = ["application/json", "application/scim+json"];

export const NO_RATE_LIMIT = `[rate.standard]
updates_per_second = 10000000
bytes_per_second = 10000000000
[limits.document]
updates_per_second = 10000000
`;

const root = mkdtempSync(join(tmpdir(), "tiergate-test-"));
const children = new Set<any>();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(root, { recursive: true, force: true });
});

export const onPostgres = process.env.TIERGATE_TEST_STORE === "postgres";
/** For a test of SQLite's own files. */
export const sqliteTest = onPostgres ? () => {} : test;
/** By data folder, the variables of the gateways that are on PostgreSQL. */
const clusters = new Map<string, Record<string, string>>();

export const scratch = () => mkdtempSync(join(root, "t"));

export function cli(args: string[], { env = {}, input = "" } = {}) {
  const cluster = clusters.get(args[args.indexOf("--data-dir") + 1]);
  const options = {
    encoding: "utf8",
    env: { ...cleanEnv, ...cluster, ...env },
    input,
    timeout: 300_000,
    cwd: root,
  } as const;
  return spawnSync(binary, args, options);
}

export function attenuate(token: string, ...flags: string[]) {
  const { status, stdout, stderr } = cli(["token", "attenuate", token, ...flags]);
  assert.equal(status, 0, stderr);
  return stdout.trim();
}

export const tokenId = (token: string) => JSON.parse(cli(["token", "inspect", token, "--json"]).stdout).tokenId;

export const needs = (program: string) => ({
  skip: spawnSync(program, ["--version"]).status === 0 ? false : `install ${program} to run this`,
});

export const needsSqlite = needs("sqlite3");

/** A new folder with the default bundle, and these files added or, where null, removed. */
export function bundle(files: Record<string, string | Buffer | null> = {}, ...flags: string[]) {
  const dir = join(scratch(), "policies");
  assert.equal(cli(["policy", "init", dir, ...flags]).status, 0);
  for (const [name, text] of Object.entries(files)) {
    if (text === null) rmSync(join(dir, name));
    else writeFileSync(join(dir, name), text);
  }
  return dir;
}

export function sql(dataDir: string, query: string): any[] {
  if (clusters.has(dataDir)) return psql(clusters.get(dataDir).TIERGATE_DATABASE_URL, query);
  const args = ["-json", "-cmd", ".timeout 5000", join(dataDir, "tiergate.db"), query];
  return JSON.parse(execFileSync("sqlite3", args, { encoding: "utf8", maxBuffer: 1 << 30 }) || "[]");
}

/** `source` is a data folder or a bundle. */
export function audit(command: "verify" | "replay", source: string, ...flags: string[]) {
  const from = statSync(source).isDirectory() ? "--data-dir" : "--bundle";
  const { status, stdout, stderr } = cli(["audit", command, from, source, "--json", ...flags]);
  assert.ok(status === 0 || status === 1, stderr);
  return { status, ...JSON.parse(stdout) };
}

export class Gateway {
  dataDir = join(scratch(), "data");
  readonly config = join(scratch(), "tiergate.toml");
  address = "127.0.0.1:0";
  env = {};
  operator = "";
  stdout = "";
  logs = new Events<string>();
  private child: any;
  private cleanups: (() => void)[] = [];

  /** Whatever a test does, its log must verify and replay at the end. */
  static async for(
    t: any,
    { config = "", args = [] as string[], audited = true, env = {}, cluster = undefined, prepare = undefined } = {},
  ) {
    const gateway = Object.assign(new Gateway(), { env });
    if (cluster || onPostgres) gateway.joinCluster(cluster ?? (await newCluster()));
    writeFileSync(gateway.config, config);
    prepare?.(gateway.dataDir);
    t.after(async () => {
      for (const cleanup of gateway.cleanups) cleanup();
      if (children.has(gateway.child)) assert.equal(await gateway.stop(), 0);
      if (audited) gateway.assertAuditHolds();
    });
    await gateway.start(...args);
    return gateway;
  }

  joinCluster(variables: Record<string, string>) {
    clusters.set(this.dataDir, { TIERGATE_SHARED_DIR: this.dataDir, ...variables });
  }

  async start(...args: string[]) {
    const common = ["serve", "--data-dir", this.dataDir, "--listen", this.address, "--config", this.config];
    const child = spawn(binary, [...common, ...args], {
      env: { ...cleanEnv, ...clusters.get(this.dataDir), ...this.env },
    });
    this.child = child;
    children.add(child);
    child.on("exit", () => children.delete(child));
    child.stderr.on("data", (chunk) => this.logs.push(String(chunk)));
    const failed = once(child, "close").then(() => assert.fail(`serve ended: ${this.logs.all.join("")}`));
    failed.catch(() => {});
    this.stdout = "";
    child.stdout.on("data", (chunk) => {
      this.stdout += chunk;
    });
    await Promise.race([once(child.stdout, "data"), failed]);
    this.address = /^listening on https?:\/\/(\S+)\n/.exec(this.stdout)?.[1] ?? assert.fail(this.stdout);
    this.operator = readFileSync(join(this.dataDir, "operator.token"), "utf8").trim();
  }

  async stop(signal = "SIGTERM") {
    this.child.kill(signal);
    return (await once(this.child, "close"))[0];
  }

  async restart(config?: string) {
    assert.equal(await this.stop(), 0);
    if (config !== undefined) writeFileSync(this.config, config);
    await this.start();
  }

  get pid(): number {
    return this.child.pid;
  }

  signal(name: string) {
    this.child.kill(name);
  }

  /** The status of a call, and its reason if it has one. */
  async outcome(token: string | null, method: string, path: string, body?: unknown) {
    const answer = await this.call(token, method, path, body);
    return answer.status < 300 ? answer.status : `${answer.status} ${answer.body.reason}`;
  }

  onEnd(cleanup: () => void) {
    this.cleanups.push(cleanup);
  }

  assertAuditHolds() {
    const [verified, replayed] = [audit("verify", this.dataDir), audit("replay", this.dataDir)];
    assert.deepEqual([verified.status, verified.ok, verified.findings], [0, true, []]);
    assert.deepEqual([replayed.status, replayed.mismatches, replayed.findings], [0, 0, []]);
    assert.ok(verified.records > 0 && replayed.replayed + replayed.redacted >= verified.records);
    return verified.records;
  }

  /** The audit rows that match `where`, with their chain and verdict. */
  rows(where: string) {
    const columns = `r.id, c.name AS chain, r.seq, r.repeats, r.op_kinds, r.op_count, r.bytes, hex(r.sha256) AS sha256,
      r.detail, subject, delegator, token_id, operation, action, resource, decision, reason, policies, policy_version`;
    const tables = "audit_rows r JOIN audit_verdicts v ON v.id = r.verdict_id JOIN chains c ON c.id = r.chain_id";
    return sql(this.dataDir, `SELECT ${columns} FROM ${tables} WHERE ${where === "1" ? "TRUE" : where} ORDER BY r.id`);
  }

  async call(token: string | null, method: string, path: string, body?: unknown) {
    return this.send(token, method, `/api/v1${path}`, body);
  }

  async send(token: string | null, method: string, path: string, body?: unknown, headers = {}) {
    const response = await fetch(`http://${this.address}${path}`, {
      method,
      headers: {
        connection: "close",
        "content-type": body instanceof Blob ? body.type : "application/json",
        ...(token === null ? {} : { authorization: `Bearer ${token}` }),
        ...headers,
      },
      body: body === undefined || typeof body === "string" || body instanceof Blob ? body : JSON.stringify(body),
    });
    const [text, isJson] = [await response.text(), JSON_TYPES.includes(response.headers.get("content-type"))];
    return { status: response.status, headers: response.headers, text, body: isJson && text ? JSON.parse(text) : null };
  }

  /** A call that must succeed, as the operator unless a token is given. */
  async ok(method: string, path: string, body?: unknown, token = this.operator) {
    const answer = await this.call(token, method, path, body);
    assert.ok(answer.status < 300, `${method} ${path}: ${answer.status} ${answer.text}`);
    return answer.body;
  }

  /** Every item of a paged list. */
  async all(path: string, token = this.operator) {
    const items = [];
    for (let cursor = ""; ; ) {
      const page = await this.ok("GET", `${path}${path.includes("?") ? "&" : "?"}${cursor}`, undefined, token);
      items.push(...page.items);
      if (page.nextCursor === null) return items;
      cursor = `cursor=${page.nextCursor}`;
    }
  }

  /** Writes a bundle, and returns its path. */
  export(...flags: string[]) {
    const out = join(scratch(), "audit.bundle");
    const { status, stdout, stderr } = cli(["audit", "export", "--data-dir", this.dataDir, "--out", out, ...flags]);
    assert.equal(status, 0, stdout + stderr);
    return out;
  }

  /** The flags that hold a log against its checkpoint as of now. */
  async checkpoint() {
    const file = join(scratch(), "kept.checkpoint");
    writeFileSync(file, (await this.call(this.operator, "GET", "/audit/checkpoint")).text);
    return ["--checkpoint", file, "--key", (await this.send(null, "GET", "/.well-known/checkpoint-key")).text.trim()];
  }

  /** Runs `tiergate policy …` against this gateway. */
  policy(args: string[], token = this.operator) {
    return cli(["policy", ...args, "--url", `http://${this.address}`, "--token", token]);
  }

  async user(tokenFields = {}) {
    const { id } = await this.ok("POST", "/users", { email: "someone@example.com", name: "Someone" });
    return { id, ...(await this.ok("POST", "/tokens", { subject: id, ...tokenFields })) };
  }

  async doc(fields = {}): Promise<string> {
    return (await this.ok("POST", "/documents", { type: "test/note", ...fields })).id;
  }

  async grant(subject: string, action: string, resource: string, fields = {}): Promise<string> {
    return (await this.ok("POST", "/grants", { subject, action, resource, ...fields })).id;
  }

  /** A new user with one grant. */
  async holder(action: string, resource: string, fields = {}) {
    const user = await this.user();
    return { ...user, grant: await this.grant(user.id, action, resource, fields) };
  }

  async text(room: string, token = this.operator): Promise<string> {
    const [doc, tier] = room.split("/");
    return (await this.ok("GET", `/documents/${doc}/tiers/${tier}/content`, undefined, token)).text ?? "";
  }

  /** Activates the first policy version as `edit` changes it. */
  async activate(edit: (files: Record<string, string>) => Record<string, string>) {
    const { version } = await this.ok("POST", "/policies", {
      files: edit((await this.ok("GET", "/policies/1")).files),
    });
    await this.ok("POST", `/policies/${version}/activate`);
    return version;
  }
}

/** A whole second that is `seconds` or a little more away. */
export const inSeconds = (seconds: number) => new Date((Math.ceil(Date.now() / 1000) + seconds) * 1000).toISOString();

/** Every byte in a data folder, decompressed, and in its database. */
export function contents(dir: string, among = files(dir)) {
  const read = (file: string) => {
    try {
      return file.endsWith(".gz") ? gunzipSync(readFileSync(file)) : readFileSync(file);
    } catch (error) {
      // The archive's draft has been renamed.
      if (error.code === "ENOENT") return Buffer.alloc(0);
      throw error;
    }
  };
  const dumped = clusters.has(dir) ? dump(clusters.get(dir).TIERGATE_DATABASE_URL) : "";
  const blobs = [...dumped.matchAll(/\\x([0-9a-f]+)/g)].map(([, hex]) => Buffer.from(hex, "hex"));
  return Buffer.concat([...among.map(read), Buffer.from(dumped), ...blobs]);
}

export const files = (dir: string): string[] =>
  readdirSync(dir, { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? files(join(dir, entry.name)) : [join(dir, entry.name)],
  );

export const tierPath = (room: string) => `/documents/${room.replace("/", "/tiers/")}`;
