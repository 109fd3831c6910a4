import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { Gateway } from "./support/gateway.ts";
import { metric } from "./support/nodes.ts";
import { listen } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";

test("the metrics count what happened, name nobody, and are for listed networks", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const ann = await gateway.holder("read", doc);
  const raw = await Raw.joined(gateway, `${doc}/public`, ann.token);
  await raw.type(`${doc}/public`, "x");
  const read = (...names: string[]) => Promise.all(names.map((name) => metric(gateway, `tiergate_${name}`)));
  assert.deepEqual(await read('decisions_total{outcome="deny"}', "rooms", "sockets"), [1, 1, 1]);
  await gateway.ok("DELETE", `/grants/${ann.grant}`);
  await eventually(async () => (await read("revocation_seconds_count"))[0] === 1);
  assert.ok((await read("commit_seconds_count", 'decisions_total{outcome="allow"}')).every((count) => count > 5));
  assert.doesNotMatch((await gateway.send(null, "GET", "/metrics")).text, /user:|doc:/);
  await gateway.restart('metrics_from = ["10.0.0.0/8"]');
  assert.equal((await gateway.send(null, "GET", "/metrics")).status, 403);
});

test("webhooks are signed, keep their order through failures and a restart, and follow no redirect", async (t) => {
  const [key, received, paths] = [Buffer.alloc(32, 7), [], new Set()];
  let isDown = true;
  const receiver = createServer(async (request, response) => {
    const [body, { "webhook-id": id, "webhook-timestamp": time, "webhook-signature": signature }] = [
      await text(request),
      request.headers,
    ];
    const isSigned = signature === `v1,${createHmac("sha256", key).update(`${id}.${time}.${body}`).digest("base64")}`;
    paths.add(request.url);
    if (!isDown) received.push({ isSigned, ...JSON.parse(body) });
    response.writeHead(isDown ? 302 : 204, { location: "/elsewhere" }).end();
  });
  const { url } = await listen(t, receiver);
  const gateway = await Gateway.for(t, {
    config: `[[webhooks]]\nurl = "${url}/hook"\nsecret = "whsec_${key.toString("base64")}"`,
  });
  const [workspace, ann] = [(await gateway.ok("POST", "/workspaces", { name: "w" })).id, await gateway.user()];
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/editors/members/${ann.id}`);
  await gateway.ok("DELETE", `/documents/${await gateway.doc()}`);
  await eventually(async () => (await metric(gateway, "tiergate_webhook_failures_total")) >= 1);
  await gateway.stop("SIGKILL");
  isDown = false;
  await gateway.start();
  await eventually(() => received.length >= 4);
  assert.deepEqual(
    received.map(({ type }) => type),
    ["workspace.created", "member.added", "document.created", "document.deleted"],
  );
  assert.deepEqual(
    [received.every(({ isSigned }) => isSigned), received[1].data.subject, [...paths]],
    [true, ann.id, ["/hook"]],
  );
});
