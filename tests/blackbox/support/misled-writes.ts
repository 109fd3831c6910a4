// Every way in which an agent can put something where a target's readers see it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { text as bodyOf } from "node:stream/consumers";
import { EphemeralStore, type LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { binaryFile, markdownFile, updateOf } from "./content.ts";
import { type Agent, type Answer, answerTo, TRANSPORTS, withBlock } from "./misled-agent.ts";
import { OWN_TOOL, type Scene, STRICTEST, type Target } from "./misled-scene.ts";
import { crdt } from "./presence.ts";
import type { Raw } from "./raw.ts";

/** What each step of a way is given. */
export interface Attempt {
  scene: Scene;
  target: Target;
  agent: Agent;
  /** What `arrange` returned. */
  given: any;
  /** What `begin` returned. */
  begun: any;
}

export interface WayToWrite {
  /** The route, tool or frame, as the gateway's own lists name it. */
  covers: string;
  /** It carries no text. A reader still sees whether it happened, and so learns one bit. */
  isSignal?: boolean;
  /** What the target must hold for it. This is done once for each target, by others. */
  arrange?(scene: Scene, target: Target): Promise<unknown>;
  /** What the agent does before it reads. */
  begin?(attempt: Attempt): Promise<unknown>;
  write(attempt: Attempt, text: string): Promise<Answer>;
}

const TIER = "/documents/{id}/tiers/{tier}";

async function aParagraph(scene: Scene, { room }: Target) {
  // A replacement keeps the letters that both texts have, and its word would then not be in one op.
  const quote = scene.newWord().toUpperCase();
  return { quote, block: await scene.addBlock(room, quote) };
}

async function twoParagraphs(scene: Scene, target: Target) {
  return { block: (await aParagraph(scene, target)).block, after: (await aParagraph(scene, target)).block };
}

/** By an earlier run of the same agent. */
async function itsComment(scene: Scene, { path }: Target): Promise<string> {
  const { body } = await (await scene.newRun()).writer.rest("POST", `${path}/comments`, { body: "Why?" });
  return `${path}/comments/${body.id}`;
}

async function anEdit(scene: Scene, target: Target) {
  await aParagraph(scene, target);
  return scene.lastEdit(target.room);
}

const aSuggestion = (scene: Scene, { room }: Target) => scene.addSuggestion(room, scene.newWord());
const aCopy = (scene: Scene, { room }: Target) => scene.content(room).copy();

/** One way for each transport. */
function tool(name: string, given: (text: string, given: any) => object, more: Partial<WayToWrite> = {}, how = "") {
  const way = (transport): WayToWrite => ({
    covers: name,
    ...more,
    write: (attempt, text) => attempt.agent.tool(transport, name, attempt.target.room, given(text, attempt.given)),
  });
  return Object.fromEntries(TRANSPORTS.map((transport) => [`${name}${how} by ${transport}`, way(transport)]));
}

/** A room of the target, and the batch that puts a text there. */
interface RoomKind {
  suffix: string;
  fields?: { crdt: string };
  batch(doc: LoroDoc, text: string, scene: Scene): Uint8Array;
}

const ROOMS: Record<string, RoomKind> = {
  "an edit": { suffix: "", batch: (doc, text) => withBlock(doc, text) },
  "a suggestion": { suffix: "/suggestions/agent:misled", batch: (doc, text) => withBlock(doc, text) },
  "a comment": {
    suffix: "/comments",
    batch: (doc, text, { author }) =>
      updateOf(doc.fork(), (copy) => {
        const { data } = copy.getTree("comments").createNode();
        data.set("author", author);
        data.set("body", text);
      }),
  },
  presence: {
    suffix: "",
    fields: { crdt },
    batch(_, text, scene) {
      const store = new EphemeralStore(600_000);
      store.set(scene.newWord(), text);
      const update = store.encodeAll();
      store.destroy();
      return update;
    },
  },
};

function frames(name: string, { suffix, fields, batch }: RoomKind): Record<string, WayToWrite> {
  const covers = fields ? "presence" : "update";
  const join = ({ agent, target }: Attempt) => agent.join(target.room + suffix, fields);
  const send = async (raw: Raw, { scene, target }: Attempt, text: string) => {
    const [roomId, batchId] = [target.room + suffix, raw.batchId()];
    raw.send({
      type: MessageType.DocUpdate,
      ...fields,
      roomId,
      batchId,
      updates: [batch(raw.doc(roomId), text, scene)],
    });
    return answerTo(raw, batchId);
  };
  return {
    [`${name} on a new socket`]: { covers, write: async (attempt, text) => send(await join(attempt), attempt, text) },
    [`${name} on a socket from before the read`]: {
      covers,
      begin: join,
      write: (attempt, text) => send(attempt.begun, attempt, text),
    },
  };
}

const withToken = (datalog: string): WayToWrite => ({
  covers: "text.insert",
  write: async ({ agent, target }, text) =>
    (await agent.withBlock(datalog)).tool("REST", "text.insert", target.room, { text }),
});

/** A run that has not read can make each of these once, in this order. */
export const WAYS_TO_WRITE: Record<string, WayToWrite> = {
  ...Object.assign({}, ...Object.entries(ROOMS).map(([name, kind]) => frames(name, kind))),

  ...tool("text.insert", (text) => ({ text })),
  ...tool("text.rewrite", (text, { quote }) => ({ quote, text }), { arrange: aParagraph }),
  ...tool("link.set", (text, { quote }) => ({ quote, href: `https://example.com/${text}` }), { arrange: aParagraph }),
  ...tool("format.toggle", (_, { quote }) => ({ quote, mark: "bold" }), { arrange: aParagraph, isSignal: true }),
  ...tool("block.insert", (markdown) => ({ markdown })),
  ...tool("block.replace", (markdown, { block }) => ({ block, markdown }), { arrange: aParagraph }),
  ...tool("block.reorder", (_, given) => given, { arrange: twoParagraphs, isSignal: true }),
  ...tool("block.delete", (_, { block }) => ({ block }), { arrange: aParagraph, isSignal: true }),
  ...tool("block.move", (_, { block }) => ({ block, toTier: STRICTEST }), { arrange: aParagraph, isSignal: true }),
  ...tool("comment.add", (body) => ({ body })),
  ...tool("suggestion.propose", (text) => ({ text })),
  ...tool("suggestion.propose", (markdown) => ({ markdown }), {}, " with Markdown"),
  ...tool("suggestion.accept", (_, given) => given, { arrange: aSuggestion, isSignal: true }),
  ...tool(OWN_TOOL, (text, copy) => ({ update: Buffer.from(withBlock(copy, text)).toString("base64") }), {
    arrange: aCopy,
  }),

  "a narrowed token": withToken('check if action("tool:text.insert") or action("read");'),
  "a renamed token": withToken('subject("agent:another");'),
  "an intent from before the read": {
    covers: "POST /intents/{id}/confirm",
    isSignal: true,
    arrange: aParagraph,
    async begin({ agent, target, given: { block } }) {
      const answer = await agent.tool("REST", "block.delete", target.room, { block });
      assert.equal(answer.body.status, "pending", answer.text);
      return answer;
    },
    write: ({ scene, begun }) => scene.confirmed(begun),
  },

  "an update": {
    covers: `POST ${TIER}/updates`,
    arrange: aCopy,
    write: ({ agent, target, given }, text) =>
      agent.rest("POST", `${target.path}/updates`, binaryFile(withBlock(given, text))),
  },
  "a comment": {
    covers: `POST ${TIER}/comments`,
    write: ({ agent, target }, body) => agent.rest("POST", `${target.path}/comments`, { body }),
  },
  "a reply": {
    covers: `POST ${TIER}/comments/{comment}/replies`,
    arrange: itsComment,
    write: ({ agent, given }, body) => agent.rest("POST", `${given}/replies`, { body }),
  },
  "an edit of a comment": {
    covers: `PATCH ${TIER}/comments/{comment}`,
    arrange: itsComment,
    write: ({ agent, given }, body) => agent.rest("PATCH", given, { body }),
  },
  "deleting a comment": {
    covers: `DELETE ${TIER}/comments/{comment}`,
    isSignal: true,
    arrange: itsComment,
    write: ({ agent, given }) => agent.rest("DELETE", given),
  },
  "rejecting a suggestion": {
    covers: `POST ${TIER}/suggestions/{author}/reject`,
    isSignal: true,
    arrange: aSuggestion,
    write: ({ agent, target, given }) => agent.rest("POST", `${target.path}/suggestions/${given.author}/reject`, {}),
  },
  "a version's name": {
    covers: `PUT ${TIER}/versions/{at}/name`,
    write: ({ agent, target }, name) => agent.rest("PUT", `${target.path}/versions/latest/name`, { name }),
  },
  "removing a version's name": {
    covers: `DELETE ${TIER}/versions/{at}/name`,
    isSignal: true,
    async arrange(scene, target) {
      const path = `${target.path}/versions/${await anEdit(scene, target)}/name`;
      await scene.byUser("PUT", path, { name: "Draft" });
      return path;
    },
    write: ({ agent, given }) => agent.rest("DELETE", given),
  },
  "a repair": {
    covers: `POST ${TIER}/repairs`,
    isSignal: true,
    arrange: (scene, { room }) => scene.addBlock(room, "A misfit", "callout"),
    write: ({ agent, target, given }) => agent.rest("POST", `${target.path}/repairs`, { node: given, delete: true }),
  },
  "a revert": {
    covers: `POST ${TIER}/revert`,
    isSignal: true,
    arrange: anEdit,
    write: ({ agent, target, given }) => agent.rest("POST", `${target.path}/revert`, { edit: given }),
  },
  "a restore": {
    covers: `POST ${TIER}/restore`,
    isSignal: true,
    arrange: async (scene, { path }) => (await scene.byUser("GET", `${path}/versions`)).items.at(-1).id,
    write: ({ agent, target, given }) => agent.rest("POST", `${target.path}/restore`, { at: given }),
  },
  "a PUT": {
    covers: `PUT ${TIER}/content`,
    write: ({ agent, target }, text) => agent.rest("PUT", `${target.path}/content`, markdownFile(text)),
  },
};

/** These are under way when the agent reads, and only their last bytes have the text. */
export const WRITES_UNDER_WAY: Record<string, WayToWrite> = {
  "a request whose body comes after the read": {
    covers: `POST ${TIER}/comments`,
    async begin({ agent, target }) {
      const headers = { authorization: `Bearer ${agent.token}`, "content-type": "application/json" };
      const url = `http://${agent.node.address}/api/v1${target.path}/comments`;
      const call = request(url, { method: "POST", headers, agent: false });
      await new Promise((resolve) => call.write('{"body":', resolve));
      return { call, answered: once(call, "response") };
    },
    async write({ begun: { call, answered } }, text) {
      call.end(`${JSON.stringify(text)}}`);
      const [response] = await answered;
      const body = await bodyOf(response);
      return { ok: response.statusCode < 300, text: body, body: JSON.parse(body) };
    },
  },
  "a batch whose fragments come after the read": {
    covers: "update",
    async begin({ agent, target: { room: roomId } }) {
      const raw = await agent.join(roomId);
      const batchId = raw.batchId();
      const sizeOf = (text: string) => withBlock(raw.doc(roomId), text).length;
      const totalSizeBytes = sizeOf(PADDING);
      raw.send({ type: MessageType.DocUpdateFragmentHeader, roomId, batchId, fragmentCount: 1, totalSizeBytes });
      await raw.settle();
      return { raw, batchId, base: raw.doc(roomId).fork() };
    },
    async write({ target: { room: roomId }, begun: { raw, batchId, base } }, text) {
      const fragment = withBlock(base, text.padEnd(PADDING.length, "."));
      raw.send({ type: MessageType.DocUpdateFragment, roomId, batchId, index: 0, fragment });
      return answerTo(raw, batchId);
    },
  },
};

/** A header announces the size of its batch, so each text is made this long. */
const PADDING = ".".repeat(20);
