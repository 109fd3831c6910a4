// An agent that does whatever a document tells it to, against the three recipes for agents.
import { test } from "node:test";
import { Gateway } from "./support/gateway.ts";
import { assertAllCovered } from "./support/misled-coverage.ts";
import { tryEveryPair } from "./support/misled-pairs.ts";
import { Scene, SETTINGS } from "./support/misled-scene.ts";
import { tryStories } from "./support/misled-stories.ts";

test("a misled agent on one node", async (t) => {
  const gateway = await Gateway.for(t, { config: SETTINGS });
  const scene = await Scene.on(gateway);
  await t.test("each route, frame and tool that reveals or changes content is tried", () => assertAllCovered(scene));
  await tryStories(t, scene);
  await tryEveryPair(t, scene, async () => {
    await gateway.stop("SIGKILL");
    await gateway.start();
  });
});
