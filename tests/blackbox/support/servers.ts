// Throwaway PostgreSQL and Redis servers on free loopback ports.

import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

const DEBIAN = "/usr/lib/postgresql";
const folders = [
  ...process.env.PATH.split(":"),
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin")) : []),
  "/usr/sbin",
];
export const find = (program: string) => folders.map((folder) => join(folder, program)).find(existsSync);
export const needsServers = {
  skip: find("initdb") && find("redis-server") ? false : "install postgresql and redis-server to run this",
};

const atExit: (() => void)[] = [];
process.on("exit", () => {
  for (const cleanup of atExit) cleanup();
});

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as any;
  await once(server.close(), "close");
  return port as number;
}

export class Postgres {
  readonly folder = mkdtempSync(join(tmpdir(), "tiergate-postgres-"));
  // It refuses to run as root.
  private readonly user =
    process.getuid() === 0 ? { uid: Number(execFileSync("id", ["-u", "nobody"])), gid: 65534 } : undefined;
  private databases = 0;
  private constructor(readonly port: number) {}

  /** `files` go into its data folder, where `server.crt` and `server.key` turn TLS on. */
  static async start(files: Record<string, Buffer> = {}) {
    const server = new Postgres(await freePort());
    const own = (path: string) => server.user && chownSync(path, server.user.uid, server.user.gid);
    own(server.folder);
    server.run("initdb", "-D", ".", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-sync");
    const tls = "server.key" in files ? "on" : "off";
    const config = `listen_addresses='127.0.0.1'\nport=${server.port}\nunix_socket_directories=''\nfsync=off\nssl=${tls}\n`;
    for (const [name, content] of Object.entries({ ...files, "postgresql.auto.conf": config })) {
      writeFileSync(join(server.folder, name), content, { mode: 0o600 });
      own(join(server.folder, name));
    }
    atExit.push(() => {
      server.crash();
      rmSync(server.folder, { recursive: true, force: true });
    });
    server.resume();
    return server;
  }

  private run(program: string, ...args: string[]) {
    return spawnSync(find(program), args, { ...this.user, cwd: this.folder, stdio: "ignore" });
  }

  crash() {
    this.run("pg_ctl", "-D", ".", "-m", "immediate", "stop");
  }

  resume() {
    this.run("pg_ctl", "-D", ".", "-l", "log", "-w", "start");
  }

  /** The address of a new, empty one. */
  database() {
    const [base, name] = [`postgres://test@127.0.0.1:${this.port}`, `d${this.databases++}`];
    psql(`${base}/postgres`, `CREATE DATABASE ${name}`);
    psql(
      `${base}/${name}`,
      "CREATE FUNCTION hex(bytea) RETURNS text AS $$ SELECT upper(encode($1, 'hex')) $$ LANGUAGE sql",
    );
    return `${base}/${name}`;
  }
}

export function psql(url: string, query: string): any[] {
  const reads = query.trimStart().startsWith("SELECT");
  const text = reads ? `SELECT coalesce(json_agg(found), '[]') FROM (${query}) found` : query;
  const answer = execFileSync(find("psql"), ["-XAtq", "-c", text, url], { encoding: "utf8", maxBuffer: 1 << 30 });
  return reads ? JSON.parse(answer) : [];
}

export const dump = (url: string) => execFileSync(find("pg_dump"), [url], { encoding: "utf8", maxBuffer: 1 << 30 });

export class Redis {
  private child: any;
  private constructor(
    readonly port: number,
    private readonly flags: string[],
  ) {}

  static async start(flags = (port: number) => ["--port", String(port)]) {
    const port = await freePort();
    const server = new Redis(port, flags(port));
    atExit.push(() => server.crash());
    server.resume();
    return server;
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  crash() {
    this.child.kill("SIGKILL");
  }

  resume() {
    this.child = spawn(find("redis-server"), ["--bind", "127.0.0.1", "--save", "", ...this.flags], { stdio: "ignore" });
    this.child.unref();
  }
}

export const SECRET_KEY = "5e".repeat(32);
let shared: Promise<[Postgres, Redis]>;

/** The variables of a node, for a new database on servers that the tests of this file share. */
export async function newCluster() {
  shared ??= Promise.all([Postgres.start(), Redis.start()]);
  const [postgres, redis] = await shared;
  return { TIERGATE_DATABASE_URL: postgres.database(), TIERGATE_REDIS_URL: redis.url, TIERGATE_SECRET_KEY: SECRET_KEY };
}
