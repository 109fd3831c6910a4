// Real typing, from the editing-traces collection by Joseph Gentle and contributors (CC BY 4.0).

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { LoroAdaptor } from "loro-adaptors/loro";
import { Events } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { stock } from "./support/stock.ts";

const folder = process.env.TIERGATE_TEST_TRACES ?? "";
const needsTraces = { skip: existsSync(folder) ? false : "set TIERGATE_TEST_TRACES to a folder of editing traces" };
const load = (name: string) => JSON.parse(String(gunzipSync(readFileSync(`${folder}/${name}.json.gz`))));

// These traces stay within the Basic Multilingual Plane, so code points are UTF-16 units.
function play(doc: any, patches: [number, number, string][]) {
  for (const [position, deleted, inserted] of patches) doc.getText("text").splice(position, deleted, inserted);
  doc.commit();
}

async function setUp(t: any, config: string) {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const writer = async (make = LoroAdaptor) => stock(gateway, room, (await gateway.holder("write", doc)).token, make);
  const { token } = await gateway.holder("read", doc);
  const reader = await stock(gateway, room, token);

  async function everyoneHolds(endContent: string) {
    await reader.reaches(endContent);
    assert.equal((await stock(gateway, room, token)).text(), endContent, "a late joiner");
    assert.equal(await gateway.stop(), 0);
    await gateway.start();
    assert.equal(await gateway.text(room, token), endContent, "the server after a restart");
    assert.equal((await stock(gateway, room, token)).text(), endContent, "a joiner after a restart");
    return gateway.assertAuditHolds();
  }
  return { writer, everyoneHolds };
}

for (const name of ["sveltecomponent", "seph-blog1"]) {
  for (const limited of [false, true]) {
    test(
      `${name}, ${limited ? "far too fast for the default limits" : "one frame a keystroke"}`,
      needsTraces,
      async (t) => {
        const { txns, endContent } = load(name);
        const { writer, everyoneHolds } = await setUp(t, limited ? "" : NO_RATE_LIMIT);
        const typist = await writer();
        for (const [index, { patches }] of txns.entries()) {
          play(typist.doc, patches);
          if (index % 200 === 0) await setImmediate();
        }
        const records = await everyoneHolds(endContent);
        assert.equal(
          typist.events.all.some((event) => event.refused),
          limited,
        );
        if (!limited) assert.ok(records > 0.99 * txns.length, `${records} records for ${txns.length} transactions`);
      },
    );
  }
}

/** Holds back what the gateway relays, so that each typist sees the other's keystrokes when the trace did. */
class Delayed extends LoroAdaptor {
  readonly inbox = new Events<Uint8Array>();
  private seen = 0;

  applyUpdate(updates: Uint8Array[]) {
    for (const update of updates) this.inbox.push(update);
  }

  async see(count: number) {
    await this.inbox.until(() => this.inbox.all.length >= count);
    super.applyUpdate(this.inbox.all.slice(this.seen, count));
    this.seen = Math.max(this.seen, count);
  }
}

test("friendsforever, typed by two clients at once", needsTraces, async (t) => {
  const { txns, endContent } = load("friendsforever");
  const { writer, everyoneHolds } = await setUp(t, NO_RATE_LIMIT);
  const typists = [await writer(Delayed), await writer(Delayed)];

  // For each transaction, how many of each agent's lead up to it, itself included.
  const clocks: number[][] = [];
  for (const { parents, agent } of txns) {
    clocks.push([0, 1].map((who) => Math.max(0, ...parents.map((at) => clocks[at][who])) + Number(who === agent)));
  }
  await Promise.all(
    typists.map(async (typist, who) => {
      for (const [index, { agent, patches }] of txns.entries()) {
        if (agent !== who) continue;
        await (typist.adaptor as Delayed).see(clocks[index][1 - who]);
        play(typist.doc, patches);
      }
      await (typist.adaptor as Delayed).see(txns.filter(({ agent }) => agent !== who).length);
      assert.equal(typist.text(), endContent);
    }),
  );
  assert.ok((await everyoneHolds(endContent)) > txns.length);
});
