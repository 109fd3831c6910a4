import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, get } from "node:https";
import { join } from "node:path";
import { test } from "node:test";
import { WebSocket } from "ws";
import { cli, Gateway, NO_RATE_LIMIT, scratch } from "./support/gateway.ts";
import { APP, MockProvider } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

function certificate(dir = scratch()) {
  const [certFile, keyFile] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  const kind = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 2".split(" ");
  const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"];
  execFileSync("openssl", [...kind, ...extensions, "-out", certFile, "-keyout", keyFile], { stdio: "ignore" });
  return { dir, certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}

const needsOpenssl = (() => {
  try {
    return certificate() && {};
  } catch {
    return { skip: "install openssl to run this" };
  }
})();

test("X-Forwarded-For counts only from a trusted proxy, and only its last untrusted hop", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  await gateway.activate((files) => ({
    ...files,
    "office.cedar":
      '@id("office") permit(principal, action == Action::"read", resource) when { context.ip == ip("192.0.2.7") };',
  }));
  const from = async (hops: string) =>
    (await gateway.send(null, "GET", `/api/v1/documents/${doc}`, undefined, { "x-forwarded-for": hops })).status;
  assert.deepEqual([await from("192.0.2.7"), await from("junk")], [401, 401]);

  await gateway.restart(
    'trusted_proxies = ["127.0.0.1", "198.51.100.0/24"]\n[limits.anonymous]\nconnections_per_minute = 1',
  );
  for (const [hops, status] of Object.entries({
    "192.0.2.7": 200,
    "junk, 192.0.2.7:4711, 198.51.100.9": 200,
    "[::ffff:192.0.2.7]": 200,
    "192.0.2.7, 203.0.113.1": 401,
    "192.0.2.7, unknown": 400,
  })) {
    assert.equal(await from(hops), status, hops);
  }
  const outcomes = [];
  for (const ip of ["192.0.2.7", "192.0.2.7", "2001:db8::1", "2001:db8::2"]) {
    const socket = await Raw.connect(gateway, { headers: { "x-forwarded-for": ip } });
    outcomes.push((await socket.join(`${doc}/public`)).message?.split(":")[0] ?? "joined");
  }
  assert.deepEqual(outcomes, ["joined", "rate-limit", "subdoc-forbidden", "rate-limit"]);
});

test("only listed origins get CORS headers and sockets", async (t) => {
  const gateway = await Gateway.for(t, { config: `allowed_origins = ["${APP.toUpperCase()}:443/"]` });
  const allowed = async (origin: string, method: string) => {
    const asking = {
      origin,
      "access-control-request-method": "PUT",
      "access-control-request-headers": "authorization",
    };
    return (await gateway.send(null, method, "/api/v1/documents", undefined, asking)).headers.get(
      "access-control-allow-origin",
    );
  };
  for (const method of ["OPTIONS", "GET"]) {
    assert.deepEqual([await allowed(APP, method), await allowed("https://other.example.com", method)], [APP, null]);
  }
  for (const origin of [APP, `http://${gateway.address}`]) await Raw.connect(gateway, { headers: { origin } });
  for (const origin of ["https://other.example.com", "http://app.example.com", "null"]) {
    await assert.rejects(Raw.connect(gateway, { headers: { origin } }), /403/);
  }
});

test("a socket that never authenticates is dropped, and one that has is not", async (t) => {
  const gateway = await Gateway.for(t, { config: "auth_timeout_seconds = 2" });
  const room = `${await gateway.doc({ acl: [{ principal: "public", permission: "read" }] })}/public`;
  const staying = [
    await Raw.joined(gateway, room, ""),
    await Raw.connect(gateway, { protocols: ["tiergate.v1", gateway.operator] }),
  ];
  const [silent, wrong] = [await Raw.connect(gateway), await Raw.connect(gateway)];
  await wrong.join(room, "wrong");
  await wrong.join("doc:hidden/public");
  for (const socket of [silent, wrong])
    assert.deepEqual(await socket.next("closed"), { type: "closed", code: 4003, reason: "auth-timeout" });
  for (const socket of staying) {
    await socket.settle();
    assert.equal(socket.count("closed"), 0);
  }
});

test("TLS serves requests and sockets, and SIGHUP takes a new certificate", needsOpenssl, async (t) => {
  const first = certificate();
  const gateway = await Gateway.for(t, { args: ["--tls-cert", first.certFile, "--tls-key", first.keyFile] });
  const status = async (ca: Buffer) =>
    (await once(get(`https://${gateway.address}/readyz`, { ca, agent: false }), "response"))[0].resume().statusCode;
  assert.match(gateway.stdout, /^listening on https:/);
  await assert.rejects(fetch(`http://${gateway.address}/readyz`));
  const socket = new WebSocket(`wss://${gateway.address}/sync`, ["tiergate.v1", gateway.operator], { ca: first.cert });
  await once(socket, "open");

  writeFileSync(first.keyFile, "damaged");
  gateway.signal("SIGHUP");
  await gateway.logs.next((line) => line.includes("old certificate stays"));
  assert.equal(await status(first.cert), 200);
  const second = certificate(first.dir);
  gateway.signal("SIGHUP");
  await gateway.logs.next((line) => line.includes("read the certificate again"));
  assert.equal(await status(second.cert), 200);
  socket.send("ping");
  assert.equal(String((await once(socket, "message"))[0]), "pong");
  socket.close();
});

test("under TLS, a reader that paused gets every edit once it reads again", needsOpenssl, async (t) => {
  const { cert, certFile, keyFile } = certificate();
  const gateway = await Gateway.for(t);
  const room = `${await gateway.doc()}/public`;
  await gateway.restart(`tls_cert = "${certFile}"\ntls_key = "${keyFile}"\n${NO_RATE_LIMIT}`);
  const [writer, reader] = await Promise.all([0, 1].map(() => Raw.connect(gateway, { ca: String(cert) })));
  for (const raw of [writer, reader]) await raw.join(room, gateway.operator);

  reader.socket.pause();
  for (let n = 0; n < 60; n++) await writer.type(room, randomBytes(8000).toString("hex"));
  reader.socket.resume();
  await reader.frames.until(() => reader.text(room) === writer.text(room));
});

test("a provider under a private authority is trusted only with ca_file", needsOpenssl, async (t) => {
  const own = certificate();
  const mock = await MockProvider.for(t, createServer(own) as any, "https");
  const gateway = await Gateway.for(t, { config: mock.settings() });
  const login = async () => gateway.outcome(null, "POST", "/auth/exchange", { idToken: await mock.idToken() });
  assert.equal(await login(), "503 unavailable");
  await gateway.restart(mock.settings(`ca_file = "${own.certFile}"`));
  assert.equal(await login(), 200);
});

test("a bad network or login setting stops the start, and says which", () => {
  for (const [text, cause] of [
    ['allowed_origins = ["app.example.com"]', /allowed origin "app.example.com"/],
    ['allowed_origins = ["https://*.example.com"]', /no path or wildcard/],
    ['trusted_proxies = ["proxy"]', /trusted proxy "proxy"/],
    ['tls_cert = "a.pem"', /needs both/],
    ['tls_cert = "a.pem"\ntls_key = "b.pem"', /cannot read the certificate .*a\.pem/],
    ['[oidc]\nissuer = "http://login.example.com"\nclient_id = "c"', /give an https address/],
    ['[oidc]\nissuer = "https://login.example.com"', /missing field `client_id`/],
    ["[limits.user]\nmax_document = 1", /:2:1: unknown field `max_document`/],
    ["[limits.anonymous]\nmessages_per_minute = 0", /:2:/],
    ["[limits.penalty]\nban_at = 0", /close_at <= ban_at/],
  ] as const) {
    const config = join(scratch(), "tiergate.toml");
    writeFileSync(config, text);
    const { status, stderr } = cli(["serve", "--data-dir", scratch(), "--listen", "127.0.0.1:0", "--config", config]);
    assert.deepEqual([status, cause.test(stderr)], [2, true], stderr);
  }
});
