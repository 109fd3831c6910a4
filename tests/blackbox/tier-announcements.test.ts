// The frames `tier-readable`, `watch` and `tiers`.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { attenuate, Gateway } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { withoutTests } from "./support/recipes.ts";

/** The tiers that a socket has been told of so far. A second round trip lets it finish deciding. */
async function announced(raw: Raw) {
  await raw.settle();
  await raw.settle();
  return raw.frames.all.filter((frame) => frame.type === "tier-readable").map((frame) => frame.tier);
}

async function watch(raw: Raw, document: string, token?: string) {
  raw.socket.send(JSON.stringify({ type: "watch", document, token }));
  return raw.frames.next((frame) => frame.document === document && frame.type !== "tier-readable");
}

test("a socket hears of the tiers that its token may read", async (t) => {
  const gateway = await Gateway.for(t);

  await t.test("whatever makes a tier readable announces it once, and to nobody else", async () => {
    const workspace = (await gateway.ok("POST", "/workspaces", { name: "W" })).id;
    const doc = await gateway.doc({ workspace, tiers: ["public", "granted", "role", "policy", "attribute", "secret"] });
    const user = await gateway.holder("read", doc);
    const room = `${doc}/public`;
    const raw = await Raw.joined(gateway, room, user.token);
    await raw.join(`${room}/comments`, user.token);
    const narrow = await Raw.joined(gateway, room, attenuate(user.token, "--tier", "public"));
    const other = await Raw.joined(gateway, room, (await gateway.holder("read", doc)).token);
    const unjoined = await Raw.connect(gateway, {
      path: `/ws/${doc}`,
      protocols: ["tiergate.v1", user.token.replaceAll("=", "")],
    });
    await unjoined.settle();

    const grant = await gateway.grant(user.id, "read", doc, { tier: "granted" });
    const { decisionId, ...frame } = await raw.next("tier-readable");
    assert.deepEqual(frame, { type: "tier-readable", document: doc, tier: "granted", room: `${doc}/granted` });
    const rows = await gateway.all(`/audit?operation=announce&document=${doc}`);
    const row = rows.find((each) => each.decisionId === decisionId);
    assert.deepEqual([row.subject, row.action, row.resource, row.decision], [user.id, "read", frame.room, "allow"]);

    await gateway.grant("role:staff", "read", workspace, { tier: "role" });
    await gateway.ok("PUT", `/workspaces/${workspace}/roles/staff/members/${user.id}`);
    assert.equal((await raw.next("tier-readable")).tier, "role");
    const read = 'action == Action::"read", resource is Tier';
    await gateway.activate((files) => ({
      ...withoutTests(files),
      "own.cedar": `@id("named") permit (principal == User::"${user.id}", ${read}) when { resource.tag == "policy" };
        @id("labelled") permit (principal == User::"${user.id}", ${read})
        when { resource.tag == "attribute" && resource.doc.labels.contains("open") };`,
    }));
    assert.equal((await raw.next("tier-readable")).tier, "policy");
    await gateway.ok("PATCH", `/documents/${doc}`, { labels: ["open"] });
    assert.equal((await raw.next("tier-readable")).tier, "attribute");

    await gateway.ok("DELETE", `/grants/${grant}`);
    await Promise.all([announced(raw), announced(unjoined)]);
    await gateway.grant(user.id, "write", doc, { tier: "granted" });
    const expected = ["granted", "role", "policy", "attribute", "granted"];
    assert.deepEqual([await announced(raw), await announced(unjoined)], [expected, expected]);
    assert.deepEqual([await announced(narrow), await announced(other)], [[], []]);
    assert.ok(!Buffer.concat(raw.bytes).includes("secret"));
    assert.equal((await raw.join(frame.room, user.token)).type, MessageType.JoinResponseOk);
  });

  await t.test("a new tier is announced until the client leaves", async () => {
    const doc = await gateway.doc();
    const raw = await Raw.joined(gateway, `${doc}/public`, (await gateway.holder("read", doc, { tier: "*" })).token);
    await gateway.ok("POST", `/documents/${doc}/tiers`, { tier: "legal" });
    assert.deepEqual(await announced(raw), ["legal"]);
    raw.send({ type: MessageType.Leave, roomId: `${doc}/public` });
    await raw.settle();
    await gateway.ok("POST", `/documents/${doc}/tiers`, { tier: "later" });
    assert.deepEqual(await announced(raw), ["legal"]);
  });

  await t.test("`watch` lists the tiers without the first one, and waits for access", async () => {
    const [doc, hidden] = [await gateway.doc(), await gateway.doc()];
    const user = await gateway.holder("read", doc, { tier: "internal" });
    const raw = await Raw.connect(gateway);
    assert.deepEqual(await watch(raw, doc, user.token), { type: "tiers", document: doc, tiers: ["internal"] });
    for (const document of [hidden, "doc:absent"]) {
      assert.deepEqual(await watch(raw, document, user.token), { type: "tiers", document, tiers: [] });
    }
    const bound = await Raw.connect(gateway, { path: `/ws/${hidden}` });
    assert.deepEqual((await watch(bound, doc, user.token)).tiers, []);
    assert.deepEqual((await watch(bound, hidden)).tiers, []);
    assert.equal((await watch(bound, hidden, "wrong")).reason, "token-invalid");

    raw.socket.send(JSON.stringify({ type: "unwatch", document: doc }));
    await raw.settle();
    await gateway.grant(user.id, "read", doc);
    await gateway.grant(user.id, "read", hidden, { tier: "confidential" });
    assert.deepEqual(await announced(raw), ["confidential"]);

    await gateway.ok("POST", "/revocations", { tokenId: user.tokenId });
    assert.equal(
      (await raw.frames.next((frame) => frame.type === "error" && frame.document === hidden)).reason,
      "token-revoked",
    );
    await gateway.grant(user.id, "read", hidden);
    assert.deepEqual(await announced(raw), ["confidential"]);
  });
});
