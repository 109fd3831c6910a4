// The misled agent reads on one node, and writes at once on another.
import { test } from "node:test";
import { tryEveryPair } from "./support/misled-pairs.ts";
import { Scene, SETTINGS } from "./support/misled-scene.ts";
import { tryStories } from "./support/misled-stories.ts";
import { nodes } from "./support/nodes.ts";
import { needsServers } from "./support/servers.ts";

test("a misled agent on two nodes", needsServers, async (t) => {
  const [one, other] = await nodes(t, 2, { config: SETTINGS });
  const scene = await Scene.on(one, other);
  await tryStories(t, scene);
  await tryEveryPair(t, scene);
});
