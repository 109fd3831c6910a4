// Holds the tables of ways to read and to write against the gateway's own lists, so that a new route or tool is not missed.
import assert from "node:assert/strict";
import { WAYS_TO_READ } from "./misled-reads.ts";
import { OWN_TOOL, type Scene } from "./misled-scene.ts";
import { WAYS_TO_WRITE } from "./misled-writes.ts";

const TIER = "/documents/{id}/tiers/{tier}";

/** No agent may call these, whatever it has read. Each has a body that is valid. */
const CLOSED_TO_AGENTS: Record<string, (scene: Scene) => object> = {
  "POST /documents": ({ workspace }) => ({ type: "note", workspace, content: { public: { text: "x" } } }),
  [`POST ${TIER}/remove`]: () => ({ into: "public" }),
  [`POST ${TIER}/rollback`]: ({ secret }) => ({ before: secret.lastEdit, dryRun: true }),
  [`POST ${TIER}/suggestions/{author}/accept`]: () => ({ version: "0" }),
  "POST /intents/{id}/confirm": () => ({}),
  "POST /runs/{id}/undo": () => ({ dryRun: true }),
};

const FORBIDS = ["agents-manage-nothing", "agents-accept-by-tool"];

/** Each tool is tried through these. */
const TOOL_ROUTES = ["POST /documents/{id}/tools/{tool}", "POST /tools/{tool}"];

/** These tell nothing of a tier that is stricter than a document's first. */
const TOOLS_THAT_SHOW_NO_SECRET = {
  "documents.list": "it gives titles, which belong to the first tier",
  [OWN_TOOL]: "its answer is empty",
};

export async function assertAllCovered(scene: Scene) {
  const api = (await scene.readAt.call(null, "GET", "/openapi.json")).body;
  const effects = new Map<string, string[]>();
  for (const [frame, about] of Object.entries<any>(api["x-frames"])) effects.set(frame, about["x-effects"]);
  for (const [path, methods] of Object.entries<any>(api.paths)) {
    for (const [method, operation] of Object.entries<any>(methods))
      effects.set(`${method.toUpperCase()} ${path.replace("/api/v1", "")}`, operation["x-effects"] ?? []);
  }
  const having = (effect: string) => [...effects].filter(([, each]) => each.includes(effect)).map(([name]) => name);
  const { tools } = await scene.byUser("GET", "/tools");
  const names = (some: { name: string }[]) => some.map(({ name }) => name);
  const missing = (all: string[], ways: Record<string, { covers: string }>, excepted: string[] = []) => {
    const covered = Object.values(ways).map(({ covers }) => covers);
    const known = [...covered, ...Object.keys(CLOSED_TO_AGENTS), ...TOOL_ROUTES, ...excepted];
    return all.filter((name) => !known.includes(name));
  };

  const reading = [...having("reveals-content"), ...names(tools)];
  const writing = [...having("changes-content"), ...names(tools.filter(({ mode }) => mode !== "read"))];
  assert.ok(["join", "tier.read", `GET ${TIER}/content`].every((name) => reading.includes(name)));
  assert.ok(["update", "text.insert", `PUT ${TIER}/content`].every((name) => writing.includes(name)));
  assert.deepEqual(missing(reading, WAYS_TO_READ, Object.keys(TOOLS_THAT_SHOW_NO_SECRET)), [], "add a way to read");
  assert.deepEqual(missing(writing, WAYS_TO_WRITE), [], "add a way to write");
  await assertClosedToAgents(scene);
}

async function assertClosedToAgents(scene: Scene) {
  const { writer } = await scene.newRun();
  const { room, path, block, suggester } = scene.secret;
  const { intent } = (await writer.tool("REST", "block.delete", room, { block })).body;
  for (const [route, body] of Object.entries(CLOSED_TO_AGENTS)) {
    const [method, template] = route.split(" ");
    const filled = template
      .replace(TIER, path)
      .replace("{author}", suggester)
      .replace("/intents/{id}", `/intents/${intent.id}`)
      .replace("/runs/{id}", `/runs/${intent.run}`);
    const answer = await writer.rest(method, filled, body(scene));
    const forbids = await scene.policiesThatDenied(answer);
    assert.ok(!answer.ok && forbids.some((id) => FORBIDS.includes(id)), `${route}: ${forbids} ${answer.text}`);
  }
  await scene.byUser("POST", `/intents/${intent.id}/decline`);
}
