// The client package in Node.js, and a network between it and the gateway that a test can cut.
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { WebSocket } from "ws";
import { Tiergate } from "../../../client/src/index.ts";
import type { Gateway } from "./gateway.ts";

Object.assign(globalThis, { WebSocket });

export const clientFor = (gateway: { address: string }, token?: any) =>
  new Tiergate({ url: `http://${gateway.address}`, token });

export const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** How often the gateway has denied a subject's edits. */
export async function denials(gateway: Gateway, subject: string) {
  const rows = await gateway.all(`/audit?subject=${subject}&outcome=deny&operation=update`);
  return rows.reduce((sum, row) => sum + (row.repeats ?? 0) + 1, 0);
}

/** `down` refuses connections. `silent` takes them and passes nothing on. */
type Condition = "up" | "down" | "silent";

export class Network {
  address = "";
  /** How many bytes clients have sent. */
  sent = 0;
  #condition: Condition = "up";
  readonly #sockets = new Set<Socket>();

  static async to(t: any, gateway: Gateway) {
    const network = new Network();
    const server = createServer((near) => network.#accept(near, gateway));
    await once(server.listen(0, "127.0.0.1"), "listening");
    network.address = `127.0.0.1:${(server.address() as any).port}`;
    t.after(() => {
      network.set("down");
      server.close();
    });
    return network;
  }

  set(condition: Condition) {
    if (condition === this.#condition) return;
    this.#condition = condition;
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(near: Socket, gateway: Gateway) {
    if (this.#condition === "down") return near.destroy();
    const [host, port] = gateway.address.split(":");
    const ends = this.#condition === "up" ? [near, connect(Number(port), host)] : [near];
    if (ends[1]) near.pipe(ends[1]).pipe(near);
    near.on("data", (chunk) => {
      this.sent += chunk.length;
    });
    for (const end of ends) {
      this.#sockets.add(end.setNoDelay());
      end.on("error", () => ends.map((each) => each.destroy()));
      end.on("close", () => this.#sockets.delete(end));
    }
  }
}
