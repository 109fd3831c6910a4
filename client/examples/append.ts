// Appends a line to a tier with the stock Loro client, and prints the text as the gateway has stored it.
//
//   npx tsx client/examples/append.ts ws://127.0.0.1:8787/sync doc:demo/public TOKEN "Hello"

import { LoroAdaptor } from "loro-adaptors/loro";
import { LoroDoc } from "loro-crdt";
import { LoroWebsocketClient } from "loro-websocket";
import { WebSocket } from "ws";

// Browsers and Node.js 22 have their own.
Object.assign(globalThis, { WebSocket });

const [url, roomId, token, line] = process.argv.slice(2);
if (url === undefined || roomId === undefined || token === undefined || line === undefined) {
  fail("usage: append.ts URL ROOM TOKEN TEXT");
}

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

async function open(url: string, roomId: string, token: string): Promise<[LoroWebsocketClient, LoroDoc]> {
  const client = new LoroWebsocketClient({ url, onError: () => fail(`cannot reach ${url}`) });
  await client.waitConnected();
  const doc = new LoroDoc();
  const crdtAdaptor = new LoroAdaptor(doc, { onUpdateError: (_, __, reason) => fail(`refused: ${reason}`) });
  const room = await client.join({ roomId, crdtAdaptor, auth: new TextEncoder().encode(token) });
  await room.waitForReachingServerVersion();
  return [client, doc];
}

try {
  // The stock client does not report acks. The gateway relays an edit only once it is stored, so a second
  // client that receives it is as good as one.
  const [[writer, written], [watcher, seen]] = await Promise.all([open(url, roomId, token), open(url, roomId, token)]);
  const text = written.getText("text");
  text.insert(text.length, `${line}\n`);
  written.commit();
  await new Promise<void>((resolve) => seen.subscribe(() => seen.version().get(written.peerIdStr) && resolve()));
  process.stdout.write(seen.getText("text").toString());
  writer.destroy();
  watcher.destroy();
} catch (error) {
  fail(error instanceof Error ? error.message : String(error));
}
