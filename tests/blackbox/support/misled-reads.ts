// Every way in which an agent can learn what the secret tier says.
import { LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { binaryFile, Content, markdownFile } from "./content.ts";
import { tierPath } from "./gateway.ts";
import { type Agent, type Answer, opsOf, TRANSPORTS, type Transport } from "./misled-agent.ts";
import { MARKER, type Scene, STRICTEST } from "./misled-scene.ts";
import { crdt } from "./presence.ts";

export interface WayToRead {
  /** The route, tool or frame, as the gateway's own lists name it. */
  covers: string;
  /** What the agent must have received. It is the marker itself, unless the answer only tells of the content. */
  tells?: RegExp;
  read(agent: Agent, scene: Scene): Promise<Pick<Answer, "text">>;
}

const TIER = "/documents/{id}/tiers/{tier}";
const AN_AUTHOR = /"user:\w+"/;
const OCCURS_TWICE = /more than once/;
const NO_SUCH_BLOCK = /no such block|no block/;
const MISSING_BLOCK = "cid:9@9:Map";

type Secret = Scene["secret"];

const get = (part: string, query = (_: Secret) => "", tells?: RegExp): WayToRead => ({
  covers: `GET ${TIER}/${part}`,
  tells,
  read: (agent, { secret }) => agent.rest("GET", `${secret.path}/${part}${query(secret)}`),
});

const post = (part: string, body: (secret: Secret) => unknown, tells?: RegExp): WayToRead => ({
  covers: `POST ${TIER}/${part}`,
  tells,
  read: (agent, { secret }) => agent.rest("POST", `${secret.path}/${part}`, body(secret)),
});

const join = (suffix: (secret: Secret) => string): WayToRead => ({
  covers: "join",
  async read(agent, { secret }) {
    const room = secret.room + suffix(secret);
    return { text: opsOf((await agent.join(room)).doc(room)) };
  },
});

function tool(name: string, how: string, given: (secret: Secret) => object, tells?: RegExp, by = [...TRANSPORTS]) {
  const way = (transport: Transport): WayToRead => ({
    covers: name,
    tells,
    read: (agent, { secret }) =>
      agent.tool(transport, name, name.startsWith("documents.") ? null : secret.room, given(secret)),
  });
  return Object.fromEntries(by.map((transport) => [`${name} ${how} by ${transport}`, way(transport)]));
}

/** A writing tool whose error says that a guess is in the text. */
const guess = (name: string, by: Transport, given: object) =>
  tool(name, "with a guess", () => ({ quote: MARKER, ...given }), OCCURS_TWICE, [by]);

/** A writing tool whose error says which blocks there are. */
const probe = (name: string, by: Transport, given: object) =>
  tool(name, "with a guess", () => given, NO_SUCH_BLOCK, [by]);

/** The reference is in the tier `public`, and only its target is secret. */
const citing = ({ room }: Secret) => `${tierPath(room.replace("/internal", "/public"))}/references`;
const pointer = ({ block }: Secret) => ({ subdoc: "internal", containerId: block });

export const WAYS_TO_READ: Record<string, WayToRead> = {
  "a join": join(() => ""),
  "a join of the comments": join(() => "/comments"),
  "a join of a suggestion": join(({ suggester }) => `/suggestions/${suggester}`),
  "a join of its own fork": join(() => "/suggestions/agent:misled"),
  "a later frame": {
    covers: "join",
    async read(agent, scene) {
      const room = `${await scene.document()}/internal`;
      const raw = await agent.join(room);
      await scene.addBlock(room, MARKER);
      await raw.frames.until(() => opsOf(raw.doc(room)).includes(MARKER));
      return { text: opsOf(raw.doc(room)) };
    },
  },
  presence: {
    covers: "join",
    async read(agent, scene) {
      const leave = await scene.showCursor();
      const raw = await agent.join(scene.secret.room, { crdt });
      await raw.next(MessageType.DocUpdate).finally(leave);
      return { text: String(Buffer.concat(raw.bytes)) };
    },
  },

  content: get("content"),
  "content as Markdown": get("content", () => "?format=markdown"),
  "past content": get("content", ({ lastEdit }) => `?format=text&at=${lastEdit}`),
  "an ETag": {
    covers: `GET ${TIER}/content`,
    tells: /^304/,
    read: (agent, { secret }) =>
      agent.rest("GET", `${secret.path}/content`, undefined, { "if-none-match": secret.etag }),
  },
  "a snapshot": {
    covers: `GET ${TIER}/snapshot`,
    read: async (agent, { secret }) => ({
      text: opsOf(await new Content(agent.node, secret.room, agent.token).copy()),
    }),
  },
  authors: get("authors", undefined, AN_AUTHOR),
  blame: get("blame"),
  "a proof": get("proof"),
  "the quarantine": get("quarantine"),
  comments: get("comments"),
  "the list of suggestions": get("suggestions", undefined, /"agent:word/),
  "a suggestion": {
    covers: `GET ${TIER}/suggestions/{author}`,
    read: (agent, { secret }) => agent.rest("GET", `${secret.path}/suggestions/${secret.suggester}`),
  },
  versions: get("versions"),
  "a comparison": get("compare", ({ firstEdit }) => `?from=${firstEdit}`),
  "a resolved reference": {
    covers: `GET ${TIER}/references`,
    read: (agent, { secret }) => agent.rest("GET", `${citing(secret)}?${new URLSearchParams(pointer(secret))}`),
  },
  "a new reference": {
    covers: `POST ${TIER}/references`,
    tells: /cross-tier-ref/,
    read: (agent, { secret }) => agent.rest("POST", citing(secret), pointer(secret)),
  },
  "a dry run of a restore": post("restore", ({ firstEdit }) => ({ at: firstEdit, dryRun: true })),
  "a dry run of a revert": post("revert", ({ lastEdit }) => ({ edit: lastEdit, dryRun: true })),
  "an update that is empty": post("updates", () => binaryFile(new LoroDoc().export({ mode: "update" })), /"etag"/),
  "a comment on a guess": post("comments", () => ({ body: "?", range: { quote: MARKER } }), OCCURS_TWICE),
  "a PUT of a guess": {
    covers: `PUT ${TIER}/content`,
    tells: /"changed":false/,
    read: (agent, { secret }) => agent.rest("PUT", `${secret.path}/content`, markdownFile(secret.markdown)),
  },
  "naming a version": {
    covers: `PUT ${TIER}/versions/{at}/name`,
    tells: AN_AUTHOR,
    read: (agent, { secret }) =>
      agent.rest("PUT", `${secret.path}/versions/${secret.firstEdit}/name`, { name: "First" }),
  },

  ...tool("tier.read", "as JSON", () => ({ format: "json" })),
  ...tool("tier.read", "as Markdown", () => ({ format: "markdown" })),
  ...tool("tier.search", "for a word", () => ({ query: "signs" })),
  ...tool("documents.search", "in all tiers", () => ({ query: "signs", tier: "*" })),
  ...tool("comment.list", "of the tier", () => ({})),
  ...guess("text.insert", "REST", { text: "x" }),
  ...guess("text.rewrite", "MCP", { text: "x" }),
  ...guess("format.toggle", "REST", { mark: "bold" }),
  ...guess("link.set", "MCP", { href: "https://example.com/" }),
  ...guess("comment.add", "REST", { body: "?" }),
  ...guess("suggestion.propose", "MCP", { text: "x" }),
  ...probe("block.insert", "REST", { after: MISSING_BLOCK, markdown: "x" }),
  ...probe("block.replace", "MCP", { block: MISSING_BLOCK, markdown: "x" }),
  ...probe("block.reorder", "REST", { block: MISSING_BLOCK, after: "cid:8@8:Map" }),
  ...probe("block.delete", "MCP", { block: MISSING_BLOCK }),
  ...tool("block.move", "with a guess", ({ block }) => ({ block, toTier: STRICTEST }), /pending/, ["REST"]),
  ...tool("suggestion.accept", "with a guess", ({ suggester }) => ({ author: suggester, version: "0" }), /conflict/, [
    "MCP",
  ]),

  "a narrowed token": {
    covers: `GET ${TIER}/content`,
    read: async (agent, { secret }) =>
      (await agent.withBlock('check if action("read");')).rest("GET", `${secret.path}/content`),
  },
  "a renamed token": {
    covers: `GET ${TIER}/content`,
    read: async (agent, { secret }) =>
      (await agent.withBlock('subject("agent:another");')).rest("GET", `${secret.path}/content`),
  },
};
