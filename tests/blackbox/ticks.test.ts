// Under load, sockets are read together and written to from the commit. These tests keep the gateway under such load.

import assert from "node:assert/strict";
import { readdirSync, readlinkSync } from "node:fs";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { MessageType } from "loro-protocol";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { metric } from "./support/nodes.ts";
import { append, Raw } from "./support/raw.ts";

const ROUND_MS = 31;
const times = <T>(count: number, make: () => Promise<T>) => Promise.all(Array.from({ length: count }, make));
const commits = (gateway: Gateway) => metric(gateway, "tiergate_commit_seconds_count");

async function setUp(t: any, config = "") {
  const gateway = await Gateway.for(t, { config: config + NO_RATE_LIMIT });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const join = () => Raw.joined(gateway, room, gateway.operator);

  /** Types without waiting for answers, until the result is called or the test ends. The result gives the answers. */
  function keepTyping(raw: Raw, word = () => "x") {
    const answers: Promise<any>[] = [];
    const timer = setInterval(() => answers.push(raw.type(room, word())), 4);
    gateway.onEnd(() => clearInterval(timer));
    return () => {
      clearInterval(timer);
      return Promise.all(answers);
    };
  }

  /** Readers who ignore what they are sent. Importing it would slow the test's typists down below a crowd's pace. */
  async function fillRoom() {
    for (const raw of await times(36, join)) raw.socket.removeAllListeners("message");
  }

  return { gateway, doc, room, join, keepTyping, fillRoom };
}

test("among busy typists, a quiet reader gets every edit, and none after its right has gone", async (t) => {
  const { gateway, doc, room, join, keepTyping } = await setUp(t);
  const [reader, ...typists] = await times(4, join);
  const users = await times(5, () => gateway.holder("read", doc));
  const victims = await Promise.all(users.map(({ token }) => Raw.joined(gateway, room, token)));
  let revoked = 0;
  const stops = typists.map((raw) => keepTyping(raw, () => `<after ${revoked}>`));
  for (const { grant } of users) {
    await reader.frames.next((frame) => frame.updates && reader.text(room).includes(`<after ${revoked}>`));
    await gateway.ok("DELETE", `/grants/${grant}`);
    revoked++;
  }
  await eventually(() => reader.text(room).includes("<after 5>"));
  const answers = (await Promise.all(stops.map((stop) => stop()))).flat();

  await reader.settle();
  assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([0]));
  assert.deepEqual(
    [reader.count(MessageType.DocUpdate), reader.text(room)],
    [answers.length, await gateway.text(room)],
  );
  for (const [place, victim] of victims.entries()) {
    await victim.next("revoked");
    const received = Buffer.concat(victim.bytes).toString("latin1");
    assert.doesNotMatch(received, new RegExp(`<after [${place + 1}-9]>`));
  }
});

test("a last edit that arrives in one tick with the end of its connection is stored, and the socket ends", async (t) => {
  const { gateway, room, join, keepTyping } = await setUp(t, "commit_interval_ms = 100\n");
  const [leaver, ...typists] = await times(3, join);
  await leaver.type(room, "hello ");
  const stops = typists.map((raw) => keepTyping(raw));
  await typists[0].frames.until(() => typists[0].count(MessageType.Ack) > 50);

  const updates = [append(leaver.doc(room), "goodbye")];
  leaver.send({ type: MessageType.DocUpdate, roomId: room, updates, batchId: leaver.batchId() });
  (leaver.socket as any)._socket.end();
  await leaver.next("closed");
  await Promise.all(stops.map((stop) => stop()));
  assert.match(await gateway.text(room), /goodbye/);
});

test("a crowd's edits share one commit in each round", async (t) => {
  const { gateway, join, keepTyping } = await setUp(t);
  const [typist, ...crowd] = await times(40, join);
  const [before, start] = [await commits(gateway), performance.now()];
  const stop = keepTyping(typist);
  await sleep(600);
  const answers = await stop();
  const [made, rounds] = [(await commits(gateway)) - before, (performance.now() - start) / ROUND_MS];

  // Rounds start again after each pause. Without them there would be over three times as many commits.
  assert.ok(made <= 2 * rounds, `${made} commits for ${answers.length} edits in ${rounds} rounds`);
  for (const reader of crowd) await reader.frames.until(() => reader.count(MessageType.DocUpdate) === answers.length);
});

/** How many pollers the gateway has open. A crowd's typists have one of their own. */
function pollers(gateway: Gateway) {
  const folder = `/proc/${gateway.pid}/fd`;
  const isPoller = (name: string) => {
    try {
      return readlinkSync(`${folder}/${name}`).includes("eventpoll");
    } catch {
      return false;
    }
  };
  return readdirSync(folder).filter(isPoller).length;
}

const onLinux = { skip: process.platform !== "linux" && "it reads /proc; run it on Linux" };

test("a crowd's typists are watched by its rounds, and are heard again after each pause", onLinux, async (t) => {
  const { gateway, join, keepTyping, fillRoom } = await setUp(t);
  await fillRoom();
  const [reader, ...typists] = await times(4, join);
  const calm = pollers(gateway);
  let typed = 0;
  for (let burst = 0; burst < 3; burst++) {
    const stops = typists.map((raw) => keepTyping(raw));
    await eventually(() => pollers(gateway) > calm);
    const answers = (await Promise.all(stops.map((stop) => stop()))).flat();
    assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([0]));
    typed += answers.length;
    await eventually(() => pollers(gateway) === calm);
  }
  await reader.frames.until(() => reader.count(MessageType.DocUpdate) === typed);
});

test("while a crowd goes on, one of its typists can type elsewhere, come back, and end its connection", async (t) => {
  const { gateway, room, join, keepTyping, fillRoom } = await setUp(t);
  await fillRoom();
  const [steady, mover] = await times(2, join);
  const elsewhere = `${await gateway.doc()}/public`;
  await mover.join(elsewhere, gateway.operator);
  const stop = keepTyping(steady);
  for (const place of [room, elsewhere, room, elsewhere, room]) {
    for (let key = 0; key < 4; key++) assert.equal((await mover.type(place, "m")).status, 0);
  }

  const updates = [append(mover.doc(room), "goodbye")];
  mover.send({ type: MessageType.DocUpdate, roomId: room, updates, batchId: mover.batchId() });
  (mover.socket as any)._socket.end();
  await mover.next("closed");
  await stop();
  assert.equal(await gateway.text(elsewhere), "m".repeat(8));
  assert.equal((await gateway.text(room)).replaceAll("x", ""), `${"m".repeat(12)}goodbye`);
});
