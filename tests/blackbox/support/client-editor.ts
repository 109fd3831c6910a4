// One user with our client on one tier, behind a network of their own.
import { LoroDoc } from "loro-crdt";
import { clientFor, Network } from "./client.ts";
import { Events, eventually } from "./events.ts";
import { type Gateway, tierPath } from "./gateway.ts";
import { slowLink } from "./slow-link.ts";

export function typeInto(doc: LoroDoc, text: string) {
  doc.getText("text").insert(doc.getText("text").length, text);
  doc.commit();
}

/** What an application gets when it loads a snapshot and goes on under a peer ID that it has kept. */
export function restoredCopy(snapshot: Uint8Array, peer: `${number}`) {
  const doc = LoroDoc.fromSnapshot(snapshot);
  doc.setPeerId(peer);
  return doc;
}

/** The room's text, as runs of `[author, text]`. */
export async function textByAuthor(gateway: Gateway, room: string) {
  const runs: [string, string][] = [];
  for (const { author, text } of await gateway.all(`${tierPath(room)}/blame`)) {
    if (runs.at(-1)?.[0] !== author) runs.push([author, ""]);
    runs.at(-1)[1] += text;
  }
  return runs;
}

export async function editor(t: any, gateway: Gateway, id: string, { user = undefined, bytesPerSecond = 0 } = {}) {
  user ??= await gateway.holder("write", id);
  const network = await Network.to(t, bytesPerSecond ? await slowLink(t, gateway, bytesPerSecond) : gateway);
  const client = clientFor(network, user.token);
  const document = await client.open(id);
  t.after(() => document.close());
  const tier = document.tiers.get("public");
  const events = new Events<any>();
  for (const name of ["refused", "reset", "revoked"] as const)
    tier.on(name, (event) => events.push({ name, ...event }));
  const text = () => tier.doc.getText("text").toString();
  return {
    user,
    client,
    network,
    document,
    tier,
    events,
    text,
    type: (more: string) => typeInto(tier.doc, more),
    async save(more: string) {
      typeInto(tier.doc, more);
      await tier.whenSaved();
    },
    reaches: (expected: string) => eventually(() => text() === expected),
    /** As `name reason`. */
    heard: () => events.all.map(({ name, reason }) => `${name} ${reason}`),
    async goOffline() {
      network.set("down");
      await eventually(() => document.status === "offline");
    },
    goOnline() {
      network.set("up");
      reconnectNow();
    },
  };
}

/** The stock client takes this event as a browser's word that the network is back. */
export function reconnectNow() {
  process.emit("online" as any);
}

// Each client listens for that event.
process.setMaxListeners(0);
