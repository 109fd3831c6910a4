// A proxy that passes so many bytes a second, in each direction.

import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Gateway } from "./gateway.ts";

async function carry(from: Socket, to: Socket, bytesPerSecond: number) {
  let freeAt = 0;
  for await (const chunk of from) {
    freeAt = Math.max(freeAt, performance.now()) + (1000 * chunk.length) / bytesPerSecond;
    await sleep(freeAt - performance.now());
    to.write(chunk);
  }
}

/** The result stands in for the gateway, for a client to connect to. */
export async function slowLink(t: any, gateway: Gateway, bytesPerSecond: number) {
  const sockets: Socket[] = [];
  const server = createServer((near) => {
    const [host, port] = gateway.address.split(":");
    const far = connect(Number(port), host);
    sockets.push(near, far);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      to.on("error", () => {});
      carry(from, to, bytesPerSecond).then(
        () => to.end(),
        () => to.destroy(),
      );
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    address: `127.0.0.1:${(server.address() as any).port}`,
    onEnd: gateway.onEnd.bind(gateway),
    connections: () => sockets.length / 2,
  } as Gateway & { connections(): number };
}
