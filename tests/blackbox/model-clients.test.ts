// Honest clients that go offline, pass on one another's edits, come back from copies, hold trimmed history or hundreds
// of rooms, on a gateway that crashes and goes back to backups.

import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { clientFor, pause } from "./support/client.ts";
import { reconnectNow, restoredCopy } from "./support/client-editor.ts";
import { eventually, seeded } from "./support/events.ts";
import { type Client, type Copy, emptyRooms, ourClient, stockClient } from "./support/model-clients.ts";
import { Oracle, textOf } from "./support/model-oracle.ts";
import { type Restore, restorable } from "./support/restorable.ts";

const SEEDS = process.env.TIERGATE_MODEL_SEEDS?.split(",").map(Number) ?? [1];
const ROUNDS = 3;
const PAST_PEERS = 40;
const MANY_DOCUMENTS = 13;
const TIERS = Array.from({ length: 16 }, (_, tier) => `t${tier}`);
const CONFIG = `compact_after_bytes = 500
room_idle_seconds = 0
[limits.user]
connections_per_minute = 10000`;

for (const seed of SEEDS) {
  test(`honest clients converge, or end with a reason, from seed ${seed}`, async (t) => {
    const random = seeded(seed);
    const pick = <T>(items: T[]) => items[random(items.length)];
    const { gateway, backUp } = await restorable(t, CONFIG);
    const oracle = new Oracle(gateway);
    const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
    const newWriter = () => gateway.holder("write", workspace, { tier: "*" });
    const id = await gateway.doc({ workspace, tiers: TIERS.slice(0, 2) });
    const rooms = TIERS.slice(0, 2).map((tier) => `${id}/${tier}`);
    const [visitor, archivist] = [await gateway.user(), await newWriter()];
    const late = [await newWriter(), await newWriter()];

    const clients: Client[] = [];
    for (const name of ["ours 1", "ours 2"]) clients.push(await ourClient(t, gateway, name, await newWriter(), id));
    for (const name of ["stock 1", "stock 2"])
      clients.push(await stockClient(t, gateway, name, await newWriter(), emptyRooms(rooms)));
    // The gateway imports into a trimmed copy of a room that has many peer IDs, so one room gets those.
    const past = new LoroDoc();
    for (let peer = 1; peer <= PAST_PEERS; peer++) {
      past.setPeerId(peer);
      past.getMap("shape").set("x", peer);
      past.commit();
    }
    const history = past.export({ mode: "update" });
    await clientFor(gateway, archivist.token).documents.content(id, TIERS[0]).postUpdate(history);
    const ours = () => clients.filter(({ kind }) => kind === "ours");

    const write = (doc: LoroDoc, word: string) => {
      doc.getText("text").insert(random(2) ? textOf(doc).length : 0, word);
      doc.commit();
    };
    const typeIn = (client: Client, copy: Copy, doc = copy.doc) =>
      write(doc, oracle.newWord(client, copy.room, 1 + random(6)));
    const typeEverywhere = (client: Client) => {
      for (const copy of client.copies) typeIn(client, copy);
    };
    const copyIn = (client: Client, room: string) => client.copies.find((copy) => copy.room === room);
    const connect = (client: Client) => {
      client.network.set("up");
      reconnectNow();
    };
    const rest = async () => {
      for (const client of clients) connect(client);
      await oracle.waitForRest(clients);
      for (const { copies } of clients) for (const copy of copies) await copy.whenSaved?.();
    };

    const type = () => {
      const client = pick(clients);
      typeIn(client, pick(client.copies));
    };
    /** More commits at once than the rate allows. */
    const drag = () => {
      const client = pick(clients);
      const copy = pick(client.copies);
      for (let x = 0; x < 170; x++) {
        copy.doc.getMap("shape").set("x", `${client.name} ${x}`);
        copy.doc.commit();
      }
      typeIn(client, copy);
    };
    const goOffline = () => pick(clients).network.set("down");
    const goOnline = () => connect(pick(clients));
    /** One client gets another's offline edit by a side channel, and types on. */
    const relay = () => {
      const whole = clients.filter(({ copies }) => !copies[0].doc.isShallow());
      const author = pick(whole);
      const importer = pick(whole.filter((client) => client !== author));
      const room = pick(rooms);
      author.network.set("down");
      typeIn(author, copyIn(author, room));
      copyIn(importer, room).doc.import(copyIn(author, room).doc.export({ mode: pick(["update", "snapshot"]) }));
      typeIn(importer, copyIn(importer, room));
    };
    /** An application goes on from an old copy under the same peer ID, and hands the result to our client. */
    const restoreCopy = async () => {
      const client = pick(ours());
      const copy = pick(client.copies);
      const old = restoredCopy(copy.doc.export({ mode: "snapshot" }), copy.doc.peerIdStr);
      typeIn(client, copy);
      typeIn(client, copy, old);
      copy.doc.import(old.export({ mode: "snapshot" }));
    };
    /** Someone edits offline, and has lost their access when they come back. */
    const loseAccess = async () => {
      const grant = await gateway.grant(visitor.id, "write", id, { tier: TIERS[0] });
      const client = await ourClient(t, gateway, "visitor", visitor, id);
      const [copy] = client.copies;
      const text = oracle.newText(3);
      client.network.set("down");
      write(copy.doc, text);
      await gateway.ok("DELETE", `/grants/${grant}`);
      connect(client);
      await eventually(() => copy.finalReasons.length > 0);
      assert.deepEqual([copy.finalReasons[0], copy.handedBack], ["subdoc-forbidden", [text]]);
      client.close();
    };
    const crash = async () => {
      await gateway.stop("SIGKILL");
      await gateway.start();
      reconnectNow();
    };
    const weights = new Map<() => unknown, number>([
      [type, 16],
      [goOffline, 3],
      [goOnline, 5],
      [relay, 2],
      [restoreCopy, 2],
      [drag, 1],
    ]);
    /** Each round has every kind of step, and the seed gives their order. */
    const wander = async (...rare: (() => unknown)[]) => {
      const steps = [...rare, ...[...weights].flatMap(([step, weight]) => Array(weight).fill(step))];
      while (steps.length > 0) {
        await steps.splice(random(steps.length), 1)[0]();
        await pause(random(20));
      }
    };

    /** The page is loaded again, so only the gateway and the others have what it called saved. */
    const reload = async () => {
      const old = pick(ours());
      old.close();
      const client = await ourClient(t, gateway, old.name, old.user, id);
      clients[clients.indexOf(old)] = client;
      typeEverywhere(client);
    };
    const openTrimmed = async () => {
      const trim = ({ room, doc }: Copy) => {
        const trimmed = new LoroDoc();
        trimmed.import(doc.export({ mode: "shallow-snapshot", frontiers: doc.frontiers() }));
        return [room, trimmed] as const;
      };
      const client = await stockClient(t, gateway, "trimmed", archivist, new Map(clients[0].copies.map(trim)));
      clients.push(client);
      typeEverywhere(client);
    };
    /** A backup from before them does not know whose their peer IDs are. */
    const admitNewcomers = async () => {
      const newcomers = [
        await ourClient(t, gateway, "ours 3", late[0], id),
        await stockClient(t, gateway, "stock 3", late[1], emptyRooms(rooms)),
      ];
      clients.push(...newcomers);
      for (const client of newcomers) typeEverywhere(client);
      await rest();
    };
    const goBack = async (restore: Restore) => {
      await restore();
      await eventually(() => {
        for (const client of clients) connect(client);
        return clients.every(({ copies }) => copies.every(({ isJoined }) => isJoined));
      });
      // That shows whose a forgotten peer ID is. Otherwise the gateway would first wait for more holders of it.
      for (const client of clients) typeEverywhere(client);
    };

    // The first to send a peer ID owns it, so each client does that before anyone can pass its edits on.
    for (const client of clients) typeEverywhere(client);
    await rest();
    const restoredRound = 1 + random(ROUNDS - 1);
    for (let round = 0; round < ROUNDS; round++) {
      const restore = round === restoredRound ? await backUp() : undefined;
      if (restore) await admitNewcomers();
      await wander(...[[loseAccess], [crash], []][round]);
      if (restore) await goBack(restore);
      await rest();
      await oracle.assertStored(rooms);
      await (round === 0 ? openTrimmed() : reload());
      await rest();
    }

    const documents = [];
    for (let count = 0; count < MANY_DOCUMENTS; count++) documents.push(await gateway.doc({ workspace, tiers: TIERS }));
    const many = documents.flatMap((document) => TIERS.map((tier) => `${document}/${tier}`));
    const hoarder = await stockClient(t, gateway, "hundreds of rooms", await newWriter(), emptyRooms(many));
    const neighbour = await ourClient(t, gateway, "sixteen rooms", await newWriter(), pick(documents));
    clients.push(hoarder, neighbour);
    for (const client of [hoarder, neighbour]) {
      client.network.set("down");
      typeEverywhere(client);
    }
    await rest();

    for (const client of clients) client.close();
    await crash();
    await oracle.assertStored([...rooms, ...many]);
    t.diagnostic(`${oracle.size} words in ${rooms.length + many.length} rooms`);
  });
}
