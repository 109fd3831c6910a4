import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { MessageType, RoomErrorCode, UpdateStatusCode } from "loro-protocol";
import { WebSocket } from "ws";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { slowLink } from "./support/slow-link.ts";
import { stock } from "./support/stock.ts";

const ROOMY = `${NO_RATE_LIMIT}[limits.user]\nmax_document_size = 99000000\n`;
/** The link and the stock client's deadline for fragments both run this many times as fast as in life. */
const SPEED = 12;
const MEGABIT = 125_000;

async function setUp(t: any) {
  const gateway = await Gateway.for(t, { config: ROOMY });
  const doc = await gateway.doc();
  const room = `${doc}/public`;
  const author = await stock(gateway, room, (await gateway.holder("write", doc)).token);
  const addImage = (name: string, bytes = 2_000_000) => {
    const image = new Uint8Array(randomBytes(bytes));
    author.doc.getMap("images").set(name, image);
    author.doc.commit();
    return image;
  };
  return { gateway, room, author, addImage, reader: await gateway.holder("write", doc) };
}

test("2 MB images reach the stock client at 1 Mbit/s on one connection, at its join and later", async (t) => {
  const { gateway, room, author, addImage, reader } = await setUp(t);
  const first = addImage("first");
  author.type("stored");
  await eventually(async () => (await gateway.text(room)) === "stored");

  const { setTimeout } = globalThis;
  t.mock.method(globalThis, "setTimeout", (run: any, delay: number) =>
    setTimeout(run, new Error().stack?.includes("handleFragmentHeader") ? delay / SPEED : delay),
  );
  const link = await slowLink(t, gateway, MEGABIT * SPEED);
  const slow = await stock(link, room, reader.token);
  assert.deepEqual(slow.doc.getMap("images").get("first"), first);

  const second = addImage("second");
  author.type(" twice");
  await eventually(() => slow.text() === "stored twice");
  assert.deepEqual([slow.doc.getMap("images").get("second"), link.connections()], [second, 1]);
});

test("a stock client that gives up on one op is told why, keeps its edit, and may try again", async (t) => {
  const { gateway, room, author, addImage, reader } = await setUp(t);
  const { setTimeout, setInterval } = globalThis;
  const isIn = (name: string) => new Error().stack?.includes(name);
  // Its deadlines for fragments and for a pong become 50 ms and 600 ms. The image takes 2 s.
  t.mock.method(globalThis, "setTimeout", (run: any, delay: number) =>
    setTimeout(run, isIn("handleFragmentHeader") ? 50 : delay),
  );
  t.mock.method(globalThis, "setInterval", (run: any, delay: number) =>
    setInterval(run, isIn("startPingTimer") ? 200 : delay),
  );
  const logged = t.mock.method(console, "error", () => {});
  const link = await slowLink(t, gateway, 500_000);
  const slow = await stock(link, room, reader.token);
  Object.assign((slow.client as any).ops, { pingTimeoutMs: 100 });
  // It waits 30 s for the answer to its close, which becomes 100 ms.
  const { close } = WebSocket.prototype;
  t.mock.method(WebSocket.prototype, "close", function (this: WebSocket, ...args: any[]) {
    close.apply(this, args);
    setTimeout(() => this.terminate(), 100);
  });

  const image = addImage("large", 1_000_000);
  author.type("theirs ");
  await slow.events.next((event) => event.status === "reconnecting");
  slow.type("mine ");
  await slow.events.next((event) => event.status === "error");
  const said = logged.mock.calls.map((call) => call.arguments.join(" ")).join("\n");
  assert.match(said, /link-too-slow: the client gave up waiting for 1000\d{3} bytes/);
  assert.match(await gateway.text(room), /mine /);
  assert.equal(gateway.rows("reason = 'link-too-slow'").length, 1);

  const again = await stock(gateway, room, reader.token);
  assert.deepEqual(again.doc.getMap("images").get("large"), image);
});

test("only a client that has reported a timeout is sent a frame over 256 KiB", async (t) => {
  const { gateway, room, addImage, reader } = await setUp(t);
  const raw = await Raw.joined(gateway, room, reader.token);
  const largest = () => Math.max(...raw.bytes.map((frame) => frame.length));
  const image = addImage("only", 600_000);
  const { batchId } = await raw.next(MessageType.DocUpdateFragmentHeader);
  await raw.frames.until(() => raw.count(MessageType.DocUpdateFragment) === 3);
  assert.ok(largest() <= 256 << 10);

  const timeout = { type: MessageType.Ack, roomId: room, refId: batchId, status: UpdateStatusCode.FragmentTimeout };
  raw.send(timeout);
  raw.send(timeout);
  assert.equal((await raw.next(MessageType.RoomError)).code, RoomErrorCode.RejoinSuggested);
  await raw.join(room, reader.token, { version: new Uint8Array() });
  await raw.next(MessageType.DocUpdate);
  assert.deepEqual(raw.doc(room).getMap("images").get("only"), image);
  assert.deepEqual([largest() > 600_000, raw.count(MessageType.RoomError)], [true, 1]);
});

test("a client that is behind with reading can still edit, and gets no more once its right has gone", async (t) => {
  const { gateway, room, author, addImage, reader } = await setUp(t);
  const raw = await Raw.joined(gateway, room, reader.token);
  raw.socket.pause();
  addImage("large", 3_000_000);
  author.doc.getText("caption").insert(0, "a secret caption");
  author.type("theirs ");
  await eventually(async () => (await gateway.text(room)) === "theirs ");

  const answer = raw.type(room, "mine ");
  await eventually(async () => (await gateway.text(room)).includes("mine "));
  await gateway.ok("DELETE", `/grants/${reader.grant}`);
  raw.socket.resume();
  assert.equal((await answer).status, UpdateStatusCode.Ok);
  await raw.next("revoked");
  assert.doesNotMatch(Buffer.concat(raw.bytes).toString("latin1"), /secret caption/);
});
