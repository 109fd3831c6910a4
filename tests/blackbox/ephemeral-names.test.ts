// An `eph:` name is free again once its document has gone, and the next document inherits nothing.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageType } from "loro-protocol";
import { Collector } from "./support/collector.ts";
import { signIn } from "./support/console.ts";
import { attenuate, Gateway, onPostgres } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { HOOK_SECRET } from "./support/sharing.ts";

const [NAME, PATH, ROOM] = ["eph:call", "/documents/eph:call", "eph:call/public"];

test("a name is used three times, across a restart, and no right carries over", async (t) => {
  const collector = await Collector.start(t);
  const gateway = await Gateway.for(t, {
    config: `[[webhooks]]\nurl = "${collector.url}/hook"\nsecret = "${HOOK_SECRET}"`,
  });
  const regular = await gateway.user();
  const reads = async (token: string) =>
    (await gateway.call(token, "GET", `${PATH}/tiers/public/content`)).status < 300;
  let earlier: { tokens: Record<string, string>; people: string[]; socket?: Raw } = { tokens: {}, people: [] };

  for (const use of [1, 2, 3]) {
    // It is issued while the name is free, so it is meant for the next document.
    const ahead = await gateway.ok("POST", "/tokens", { subject: regular.id, caveats: { docs: [NAME] } });
    const [owner, guest, asker] = await Promise.all([gateway.user(), gateway.user(), gateway.user()]);
    const as = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
    const body = { id: NAME, type: "t", acl: [{ principal: regular.id, permission: "write" }] };
    assert.equal((await as("POST", "/documents", body)).id, NAME);
    assert.equal(await gateway.outcome(guest.token, "POST", "/documents", body), "409 conflict");

    const seen = JSON.stringify(await gateway.all(`${PATH}/audit`, owner.token));
    assert.deepEqual([seen.includes(owner.id), earlier.people.filter((id) => seen.includes(id))], [true, []]);
    for (const [holder, token] of Object.entries(earlier.tokens)) assert.equal(await reads(token), false, holder);
    assert.deepEqual([await reads(regular.token), await reads(ahead.token)], [true, true]);
    assert.equal(await gateway.text(ROOM), "");
    for (const list of [`${PATH}/links`, `${PATH}/access-requests`, `/invitations?resource=${NAME}`]) {
      assert.deepEqual((await as("GET", list)).items, [], list);
    }
    assert.deepEqual((await gateway.ok("GET", "/intents", undefined, regular.token)).items, []);
    if (earlier.tokens.owner)
      assert.equal((await gateway.call(earlier.tokens.owner, "GET", `${PATH}/audit`)).status, 404);

    // Every way of sharing works under the name, and answers with it.
    const grant = await as("POST", "/grants", { subject: guest.id, resource: NAME, action: "read" });
    const link = await as("POST", `${PATH}/links`, { mode: "read" });
    const invitation = await as("POST", "/invitations", { email: "x@example.com", resource: NAME, action: "read" });
    const ask = (user) => gateway.ok("POST", "/access-requests", { document: NAME, action: "write" }, user.token);
    const approved = await as("POST", `${PATH}/access-requests/${(await ask(asker)).id}/approve`);
    await ask(guest);
    assert.deepEqual([grant.resource, link.document, invitation.resource, approved.resource], [NAME, NAME, NAME, NAME]);
    assert.equal((await as("GET", `/grants?resource=${NAME}`)).items.length, 3);
    assert.equal((await as("GET", `/invitations?resource=${NAME}`)).items.length, 1);

    assert.match(await (await signIn(gateway, owner.token)).text(`/access/${NAME}`), /Make a link/);

    const fresh = (await gateway.ok("POST", "/tokens", { subject: regular.id })).token;
    const script = await gateway.ok("POST", "/auth/api-tokens", { name: "s", scopes: { docs: [NAME] } }, fresh);
    const agent = attenuate(fresh, "--agent", "helper", "--doc", NAME);
    const tokens = {
      owner: owner.token,
      guest: guest.token,
      link: link.token,
      ahead: ahead.token,
      script: script.token,
      agent,
    };
    for (const [holder, token] of Object.entries(tokens)) assert.equal(await reads(token), true, holder);

    const socket = await Raw.joined(gateway, ROOM, regular.token);
    await socket.edit(ROOM, (doc) => {
      doc.getText("text").insert(0, `Use ${use}.`);
      doc.getTree("blocks").createNode();
    });
    const block = socket.doc(ROOM).getTree("blocks").roots()[0].id;
    assert.equal((await gateway.call(agent, "POST", `${PATH}/tools/block.delete`, { block })).status, 202);
    if (earlier.socket) {
      await earlier.socket.settle();
      assert.deepEqual([earlier.socket.text(ROOM), earlier.socket.count("tier-readable")], ["Use 1.", 0]);
      assert.equal((await earlier.socket.type(ROOM, "Late.")).reason, "not-joined");
    }

    earlier = { tokens, people: [owner.id, guest.id, asker.id], socket: use === 1 ? socket : undefined };
    // A restart ends the document on SQLite, and must keep its name on PostgreSQL.
    if (use === 2) await gateway.restart();
    if (use !== 2 || onPostgres) await as("DELETE", PATH);
    if (use === 1) assert.equal((await socket.next(MessageType.RoomError)).roomId, ROOM);
  }

  const ofName = (events) => events.filter((event) => event.data.id === NAME).map((event) => event.type);
  await collector.until(
    "/hook",
    (events) => new Set(events.filter((event) => event.data.id === NAME).map((event) => event.decisionId)).size === 6,
  );
  assert.equal(ofName(collector.rows("/hook")).at(-1), "document.deleted");
});
