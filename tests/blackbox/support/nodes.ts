import { Gateway, scratch } from "./gateway.ts";
import { newCluster } from "./servers.ts";

/** They start at once, on one database. */
export async function nodes(t: any, count: number, { config = "", variables = undefined, env = {} } = {}) {
  const cluster = { TIERGATE_SHARED_DIR: scratch(), ...(variables ?? (await newCluster())) };
  const started = Array.from({ length: count }, (_, at) => Gateway.for(t, { config, cluster, env, audited: at === 0 }));
  return Promise.all(started);
}

export const isReady = async (node: Gateway) => (await node.send(null, "GET", "/readyz")).status === 200;

export async function metric(node: Gateway, name: string) {
  const lines = (await node.send(null, "GET", "/metrics")).text.split("\n");
  return Number(lines.find((line) => line.startsWith(`${name} `))?.split(" ")[1]);
}
