// The client's status, the tiers that it joins, and what it does when a refusal would repeat.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc, LoroText } from "loro-crdt";
import { sharedDocument } from "../../client/src/live/documents.ts";
import { clientFor, denials, Network, pause } from "./support/client.ts";
import { Events, eventually } from "./support/events.ts";
import { forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, Gateway } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";

async function open(t: any, client: any, id: string) {
  const document = await client.open(id);
  t.after(() => document.close());
  const statuses = new Events<string>();
  document.on("status", (status) => statuses.push(status));
  const tier = document.tiers.get("public");
  return { document, tier, statuses, becomes: (wanted: string) => statuses.next((status) => status === wanted) };
}

function record(room: any) {
  const events = new Events<any>();
  for (const name of ["refused", "reset", "revoked"]) room.on(name, (event) => events.push({ name, ...event }));
  return {
    next: (name: string) => events.next((event) => event.name === name),
    all: (name: string) => events.all.filter((event) => event.name === name),
    names: () => events.all.map(({ name }) => name),
  };
}

function type(room: any, text: string) {
  room.doc.getText("text").insert(room.doc.getText("text").length, text);
  room.doc.commit();
}

test("the status and the tiers", { concurrency: 2 }, async (t) => {
  const { gateway, login } = await withLogin(t);

  // This one waits for a retry, so the others run meanwhile.
  const retrying = t.test("the hooks' document opens by itself once the gateway is in reach", async (t) => {
    const [doc, network] = [await gateway.doc(), await Network.to(t, gateway)];
    const shared = sharedDocument(clientFor(network, gateway.operator), doc);
    const changes = new Events<void>();
    network.set("down");
    t.after(shared.subscribe(() => changes.push()));
    await changes.until(() => shared.current.error);
    network.set("up");
    await changes.until(() => shared.current.value?.status === "connected");
  });

  await t.test("the status follows the network, and is connected only once the tier has caught up", async (t) => {
    const [doc, network] = [await gateway.doc(), await Network.to(t, gateway)];
    const { document, tier, statuses, becomes } = await open(t, clientFor(network, gateway.operator), doc);
    assert.equal(document.status, "connected");
    network.set("down");
    await becomes("offline");
    await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Missed." });
    await pause(400);
    const seen = [];
    document.on("status", (status) => seen.push([status, tier.doc.toJSON().text]));
    network.set("up");
    await becomes("connected");
    assert.deepEqual(seen.at(-1), ["connected", "Missed."]);
    document.close();
    assert.deepEqual(statuses.all, ["offline", "connecting", "connected", "closed"]);
  });

  await t.test("a logout closes it while offline too, and hands back what was not saved", async (t) => {
    const network = await Network.to(t, gateway);
    const client = clientFor(network);
    client.adopt(await login());
    const { document, tier, becomes } = await open(t, client, (await client.documents.create({ type: "t" })).id);
    const events = record(tier);
    network.set("down");
    await becomes("offline");
    type(tier, "Unsent.");
    await assert.rejects(client.logout());
    assert.deepEqual(
      [document.status, events.names(), events.all("refused")[0].text],
      ["closed", ["refused", "revoked"], "Unsent."],
    );
  });

  await t.test("one user's edits never go out under the next user's login", async (t) => {
    const [doc, network] = [await gateway.doc(), await Network.to(t, gateway)];
    const logins = [await login({ sub: "first" }), await login({ sub: "second" })];
    for (const { user } of logins) await gateway.grant(user.id, "write", doc);
    const client = clientFor(network);
    client.adopt(logins[0]);
    const { document, tier, becomes } = await open(t, client, doc);
    const events = record(tier);
    network.set("down");
    await becomes("offline");
    type(tier, "The first's.");
    client.adopt(logins[1]);
    network.set("up");
    assert.deepEqual([document.status, events.all("revoked")[0].reason], ["closed", "user-changed"]);
    assert.deepEqual((await document.refresh()).tiers.get("public").doc.toJSON(), {});
  });

  await t.test("a document opens by a later tier, for a user, a narrowed token and a link", async (t) => {
    const doc = await gateway.doc();
    await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Inner.", tier: "internal" });
    const tokens = [
      (await gateway.holder("read", doc, { tier: "internal" })).token,
      attenuate((await gateway.holder("read", doc, { tier: "*" })).token, "--tier", "internal"),
      (await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["internal"] })).token,
    ];
    for (const token of tokens) {
      const { document } = await open(t, clientFor(gateway, token), doc);
      assert.deepEqual(
        [...document.tiers].map(([name, tier]) => [name, tier.doc.toJSON().text]),
        [["internal", "Inner."]],
      );
    }
    await assert.rejects(clientFor(gateway, (await gateway.user()).token).open(doc), { status: 404 });
  });

  await t.test("a tier that becomes readable is joined: while connected, while offline, and once more", async (t) => {
    const [doc, network] = [await gateway.doc(), await Network.to(t, gateway)];
    const ann = await gateway.holder("read", doc);
    const { document, tier, becomes } = await open(t, clientFor(network, ann.token), doc);
    const lists = new Events<string[]>();
    document.on("tiers", (tiers) => lists.push([...tiers.keys()]));
    const nextList = () => lists.next(() => true);
    const grants = [ann.grant, await gateway.grant(ann.id, "read", doc, { tier: "confidential" })];
    assert.deepEqual(await nextList(), ["public", "confidential"]);
    network.set("down");
    grants.push(await gateway.grant(ann.id, "read", doc, { tier: "internal" }));
    network.set("up");
    assert.deepEqual(await nextList(), ["public", "internal", "confidential"]);
    assert.equal(document.tiers.get("public"), tier);

    for (const grant of grants) await gateway.ok("DELETE", `/grants/${grant}`);
    await becomes("closed");
    await gateway.grant(ann.id, "write", doc, { tier: "internal" });
    assert.deepEqual(await nextList(), ["internal"]);
    await eventually(() => document.status === "connected");
    type(document.tiers.get("internal"), "Back.");
    await document.tiers.get("internal").whenSaved();
  });
  await retrying;
});

/** What editors write when they are bound to a document. */
const MOUNTS: Record<string, (doc: LoroDoc) => void> = {
  "a root": (doc) => void (doc.getMap("root").get("body") ?? doc.getMap("root").setContainer("body", new LoroText())),
  "a line's end": (doc) => doc.getText("text").insert(0, "\n"),
  "new text each time": (doc) => doc.getText("text").insert(0, String(Math.random())),
  "two commits": (doc) => {
    doc.getMap("root").set("opened", Math.random());
    doc.commit();
    setTimeout(() => {
      doc.getList("log").push(1);
      doc.commit();
    }, 30);
  },
};

function mountOn(room: any, write: (doc: LoroDoc) => void, delayMs = 0) {
  const mount = () => {
    write(room.doc);
    room.doc.commit();
  };
  const events = record(room);
  room.on("reset", () => (delayMs ? setTimeout(mount, delayMs) : mount()));
  mount();
  return events;
}

/** Waits until there has been a refusal, and then no reset for longer than the client would wait with one. */
async function settled(events: ReturnType<typeof record>) {
  await events.next("reset");
  for (let seen = 0; seen < events.all("reset").length && seen < 20; await pause(1200))
    seen = events.all("reset").length;
  return events.all("reset").length;
}

test("an editor that writes on mount is not reset in a loop", { concurrency: true }, async (t) => {
  const gateway = await Gateway.for(t);
  const ruled = (label: string, condition: string) =>
    forbid(label, onAction("write", "suggest"), `resource.doc.labels.contains("${label}") && ${condition}`);
  await withRules(
    gateway,
    ruled("no-maps", `context.edit.kinds.contains("map:set")`) + ruled("no-deletes", "context.edit.deleted > 0"),
  );
  const causes: Record<string, () => Promise<{ doc: string; user: any; denied: number }>> = {
    reader: () => withMode("read"),
    commenter: () => withMode("comment"),
    "frozen document": async () => {
      const setting = await withMode("write");
      await gateway.ok("PUT", `/documents/${setting.doc}/frozen`, { frozen: true });
      return setting;
    },
    policy: async () => ({ ...(await withMode("write", { labels: ["no-maps"] })), denied: 3 }),
    quota: async () => {
      const user = await gateway.user();
      const doc = await gateway.doc({ owner: user.id });
      await gateway.ok("PUT", `/users/${user.id}/limits`, { maxDocumentSize: 1 });
      return { doc, user, denied: 0 };
    },
  };
  async function withMode(mode: string, fields = {}) {
    const doc = await gateway.doc(fields);
    return { doc, user: await gateway.holder(mode, doc), denied: 1 };
  }
  const cases: Promise<unknown>[] = [];
  const check = (name: string, body: (t: any) => Promise<void>) => cases.push(t.test(name, body));

  for (const [cause, prepare] of Object.entries(causes)) {
    check(cause, async (t) => {
      const { doc, user, denied } = await prepare();
      const { tier } = await open(t, clientFor(gateway, user.token), doc);
      assert.equal(await settled(mountOn(tier, MOUNTS["a root"], 20)), 2);
      assert.deepEqual([await denials(gateway, user.id), tier.isSaved], [denied, true]);
      await tier.whenSaved();
    });
  }

  for (const [what, write] of Object.entries(MOUNTS)) {
    check(`a reader whose editor writes ${what} gets others' edits, and can write once they may`, async (t) => {
      const { doc, user } = await withMode("read");
      const { tier } = await open(t, clientFor(gateway, user.token), doc);
      const events = mountOn(tier, write);
      assert.ok((await settled(events)) <= 4);
      assert.ok((await denials(gateway, user.id)) <= 4);

      // The lowest peer ID loses the key `body` to the reader's own, unless the reader's is taken away.
      const writer = (await open(t, clientFor(gateway, gateway.operator), doc)).tier;
      LoroDoc.prototype.setPeerId.call(writer.doc, "1");
      const body = writer.doc.getMap("root").setContainer("body", new LoroText());
      for (const key of "Theirs.") {
        body.insert(body.length, key);
        type(writer, key);
        await writer.whenSaved();
      }
      await eventually(() => tier.doc.toJSON().root?.body === "Theirs." && tier.doc.toJSON().text.includes("Theirs."));
      assert.ok(events.all("reset").length <= 5);

      await gateway.grant(user.id, "write", doc);
      await eventually(() => tier.actions.includes("write"));
      type(tier, "Mine.");
      await tier.whenSaved();
      assert.match(await gateway.text(`${doc}/public`), /Mine\./);
    });
  }

  check("a writer who is demoted hears of each edit that is refused, and a commenter can comment", async (t) => {
    const { doc, user } = await withMode("write");
    const { tier } = await open(t, clientFor(gateway, user.token), doc);
    type(tier, "Kept.");
    const events = mountOn(tier, (doc) => doc.getMap("root").set("opened", Math.random()));
    await tier.whenSaved();
    await gateway.grant(user.id, "comment", doc);
    await gateway.ok("DELETE", `/grants/${user.grant}`);
    for (const text of ["First.", "Second."]) {
      type(tier, text);
      await assert.rejects(tier.whenSaved(), { reason: "mode-comment" });
      assert.equal(events.all("refused").filter((refused) => refused.text === text).length, 1);
      await settled(events);
      assert.equal(tier.doc.toJSON().text, "Kept.");
      // The next edit must not look like an answer to the reset.
      if (text === "First.") await pause(900);
    }
    const comments = await tier.comments();
    await comments.add("Why?", { text: tier.doc.getText("text"), start: 0, end: 4 });
  });

  check("a person who repeats a refused edit gets the text back, and can go on", async (t) => {
    const { doc, user } = await withMode("write", { labels: ["no-deletes"] });
    const { tier } = await open(t, clientFor(gateway, user.token), doc);
    type(tier, "Kept.");
    await tier.whenSaved();
    for (let presses = 0; presses < 3; presses++) {
      tier.doc.getText("text").delete(0, 1);
      await assert.rejects(tier.whenSaved(), { reason: "forbidden" });
    }
    await eventually(() => tier.doc.toJSON().text === "Kept.");
    type(tier, " More.");
    await tier.whenSaved();
    assert.equal(await gateway.text(`${doc}/public`), "Kept. More.");
  });

  check("a fork whose edits a policy refuses", async (t) => {
    const { doc, user } = await withMode("suggest", { labels: ["no-maps"] });
    const fork = await (await open(t, clientFor(gateway, user.token), doc)).tier.fork();
    assert.equal(await settled(mountOn(fork, MOUNTS["a root"])), 2);
  });
  await Promise.all(cases);
});
