// Who agrees to an erasure, and how far an agreement reaches.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { firstRelease, forbid, onAction, withRules } from "./support/facts.ts";
import { Gateway } from "./support/gateway.ts";

async function withLeaver(t: any) {
  const gateway = await Gateway.for(t);
  const leaver = await gateway.user();
  const writeIn = (doc: string) =>
    gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Mine." }, leaver.token);
  /** Another user's workspace, in which the leaver may write. */
  const tenant = async () => {
    const owner = await gateway.user();
    const as = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
    const workspace = (await as("POST", "/workspaces", { name: "w" })).id;
    await as("POST", "/grants", { subject: "role:editors", resource: workspace, action: "write" });
    await as("PUT", `/workspaces/${workspace}/roles/editors/members/${leaver.id}`);
    const written = async (fields = {}): Promise<string> => {
      const { id } = await as("POST", "/documents", { type: "t", workspace, ...fields });
      await writeIn(id);
      return id;
    };
    const confirm = (path: string) => gateway.outcome(owner.token, "POST", `${path}/confirm`, { resource: workspace });
    return { as, workspace, written, confirm };
  };
  const own = async (fields = {}): Promise<string> => {
    const { id } = await gateway.ok("POST", "/documents", { type: "t", ...fields }, leaver.token);
    await writeIn(id);
    return id;
  };
  const request = async () =>
    `/erasures/${(await gateway.ok("POST", `/users/${leaver.id}/erasure`, {}, leaver.token)).id}`;
  const waitingFor = async (path: string) => (await gateway.ok("GET", path)).waitingFor;
  const done = (path: string) => eventually(async () => (await gateway.ok("GET", path)).state === "done");
  return { gateway, leaver, tenant, own, request, waitingFor, done };
}

test("a stranger who adds the user to a workspace after the request is no party to it", async (t) => {
  const { gateway, tenant, own, request, waitingFor } = await withLeaver(t);
  const doc = await own();
  const path = await request();
  const stranger = await tenant();
  await stranger.written();
  await gateway.restart();

  assert.deepEqual((await stranger.as("GET", "/erasures")).items, []);
  assert.equal(await stranger.confirm(path), "404 not-found");
  assert.deepEqual(await waitingFor(path), ["system"]);
  assert.equal(await gateway.text(`${doc}/public`), "Mine.");
});

test("a party's agreement reaches neither the user's own documents nor a frozen private one", async (t) => {
  for (const fields of [{}, { id: "app:notes" }]) {
    const { gateway, leaver, tenant, own, request, waitingFor } = await withLeaver(t);
    const doc = await own(fields);
    await gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: true }, leaver.token);
    const party = await tenant();
    const path = await request();
    assert.equal(await party.confirm(path), 202);
    assert.deepEqual(await waitingFor(path), ["system"]);
    assert.equal(await gateway.text(`${doc}/public`, leaver.token), "Mine.");
  }
});

test("a party is asked again about a document that the user wrote in after its agreement", async (t) => {
  const { tenant, request, waitingFor, done } = await withLeaver(t);
  const [first, second] = [await tenant(), await tenant()];
  const path = await request();
  await first.confirm(path);
  await first.written();
  await second.confirm(path);
  assert.deepEqual(await waitingFor(path), [first.workspace]);
  await first.confirm(path);
  await done(path);
});

test("an agreement does not outlast a later freeze, label or policy", async (t) => {
  const { gateway, tenant, request, waitingFor } = await withLeaver(t);
  const [first, second] = [await tenant(), await tenant()];
  const [doc, other] = [await first.written(), await second.written()];
  const path = await request();
  const changes = [
    () => gateway.ok("PATCH", `/documents/${doc}`, { labels: ["signed"] }),
    () => withRules(gateway, ""),
    () => gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen: true }),
  ];
  for (const change of changes) {
    assert.equal(await first.confirm(path), 202);
    assert.deepEqual(await waitingFor(path), [second.workspace]);
    await change();
    assert.ok((await waitingFor(path)).includes(first.workspace));
  }
  assert.deepEqual([await second.confirm(path), await first.confirm(path)], [202, "403 forbidden"]);
  for (const id of [doc, other]) assert.equal(await gateway.text(`${id}/public`), "Mine.");
});

test("a stranger's ephemeral document that a policy keeps does not hold up an erasure", async (t) => {
  const { gateway, leaver, request, done } = await withLeaver(t);
  await withRules(gateway, forbid("kept", onAction("content:destroy"), 'resource.doc.labels.contains("kept")'));
  const doc = await gateway.doc({ id: "eph:board", labels: ["kept"] });
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Mine." }, leaver.token);
  const path = await request();
  await gateway.ok("POST", `${path}/confirm`, { resource: "system" });
  await done(path);
  assert.equal(await gateway.text(`${doc}/public`), "Mine.");
});

test("a forbid on one document stops the agreement for its workspace, and the operator's", async (t) => {
  const { gateway, tenant, request, done } = await withLeaver(t);
  const party = await tenant();
  const doc = await party.written({ labels: ["kept"] });
  const path = await request();
  const rules = [
    forbid(
      "kept",
      'principal, action == Action::"erasure:confirm", resource is Doc',
      'resource.labels.contains("kept")',
    ),
    forbid("kept", onAction("write"), 'resource.doc.labels.contains("kept")'),
  ];
  for (const base of [undefined, firstRelease()]) {
    for (const rule of rules) {
      await gateway.activate((files) => ({ ...(base ?? files), "rule.cedar": rule }));
      assert.equal(await party.confirm(path), "403 forbidden", rule);
      assert.equal(
        await gateway.outcome(gateway.operator, "POST", `${path}/confirm`, { resource: "system" }),
        "403 forbidden",
      );
    }
  }
  assert.equal(await gateway.text(`${doc}/public`), "Mine.");
  await gateway.ok("PATCH", `/documents/${doc}`, { labels: [] });
  assert.equal(await party.confirm(path), 202);
  await done(path);
});

test("the last party learns nothing of the others from its own history", async (t) => {
  const { tenant, request } = await withLeaver(t);
  const [first, last] = [await tenant(), await tenant()];
  await first.written();
  const path = await request();
  await first.confirm(path);
  assert.equal(await last.confirm(path), 202);
  const history = JSON.stringify(await last.as("GET", "/audit/mine"));
  assert.ok(history.includes("erasure:confirm") && !history.includes(first.workspace));
});

test("an erasure takes the addresses that others gave for the user", async (t) => {
  const { gateway, leaver, request, done } = await withLeaver(t);
  const schema =
    "namespace App { entity User, Page; action view appliesTo { principal: User, resource: Page, context: { ip: String } }; }";
  await withRules(gateway, "", schema);
  const doc = await gateway.doc();
  const service = (await gateway.ok("POST", "/tokens", { subject: "service:app" })).token;
  const ask = async (prefix: string, type: string, id: string, name: string, resource: object, ip: string) => {
    const question = { subject: { type, id }, action: { name }, resource, context: { ip } };
    assert.equal((await gateway.send(service, "POST", `${prefix}/access/v1/evaluation`, question)).status, 200);
  };
  const addresses = ["198.51.100.71", "198.51.100.72", "198.51.100.73"];
  const others = "198.51.100.99";
  await ask("", "user", leaver.id, "read", { type: "doc", id: doc }, addresses[0]);
  await ask("/App", "User", leaver.id.replace("user:", ""), "view", { type: "Page", id: "home" }, addresses[1]);
  await ask("", "user", (await gateway.user()).id, "read", { type: "doc", id: doc }, others);
  const byAgent = { subject: "agent:a", delegator: leaver.id, action: "read", resource: `${doc}/public` };
  await gateway.ok("POST", "/explanations", { ...byAgent, context: { ip: addresses[2] } });
  const exported = () => [...addresses, others].filter((ip) => readFileSync(gateway.export(), "utf8").includes(ip));
  assert.deepEqual(exported(), [...addresses, others]);

  const path = await request();
  await gateway.ok("POST", `${path}/confirm`, { resource: "system" });
  await done(path);
  assert.deepEqual(exported(), [others]);
});
