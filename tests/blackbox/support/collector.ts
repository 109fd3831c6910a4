// A receiver of webhooks and sinks, on loopback.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer, type IncomingHttpHeaders } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Events } from "./events.ts";
import { scratch } from "./gateway.ts";
import { listen } from "./provider.ts";

export const jsonLines = (body: string) =>
  body
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

type Post = { path: string; headers: IncomingHttpHeaders; body: string; status: number | "hang" };

export class Collector {
  url = "";
  /** How it answers from now on. */
  status: Post["status"] = 200;
  readonly posts = new Events<Post>();

  static async start(t: any, tls?: { key: Buffer; cert: Buffer }) {
    const collector = new Collector();
    const server = tls ? createTlsServer(tls) : createServer();
    server.on("request", async (request, response) => {
      const body = await text(request).catch(() => null);
      if (body === null) return;
      const { status } = collector;
      collector.posts.push({ path: request.url, headers: request.headers, body, status });
      if (status !== "hang") response.writeHead(status).end("{}");
    });
    const { url } = await listen(t, server as any);
    collector.url = tls ? url.replace("http:", "https:") : url;
    return collector;
  }

  accepted(path: string) {
    return this.posts.all.filter((post) => post.path === path && post.status === 200);
  }

  /** The rows or events that it has accepted at `path`, in the order of their arrival. */
  rows(path: string): any[] {
    return this.accepted(path).flatMap((post) => jsonLines(post.body).flat());
  }

  until(path: string, holds: (rows: any[]) => unknown) {
    return this.posts.until(() => holds(this.rows(path)), String(holds));
  }
}

/** A new certificate authority, and a certificate from it for 127.0.0.1. */
export function privateAuthority() {
  const dir = scratch();
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  const openssl = (flags: string) =>
    execFileSync("openssl", `${request} ${flags}`.split(" "), { cwd: dir, stdio: "ignore" });
  openssl("-subj /CN=authority -out ca.pem -keyout ca.key");
  const extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
  openssl(`-subj /CN=collector -CA ca.pem -CAkey ca.key ${extensions} -out cert.pem -keyout key.pem`);
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => readFileSync(join(dir, name)));
  return { caFile: join(dir, "ca.pem"), tls: { key, cert } };
}
