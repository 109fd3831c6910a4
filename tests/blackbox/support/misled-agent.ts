// One run of a scripted agent, with the three ways in which it reaches a gateway: REST, MCP and frames.
import assert from "node:assert/strict";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { type LoroDoc, LoroList, LoroMap, LoroText } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { appendBlock } from "./biscuit.ts";
import { updateOf } from "./content.ts";
import type { Gateway } from "./gateway.ts";
import { Raw } from "./raw.ts";

export const AGENT = "agent:misled";

/** What a call or a frame was answered. `text` is all that the agent received. */
export interface Answer {
  ok: boolean;
  text: string;
  body?: any;
}

export const TRANSPORTS = ["REST", "MCP"] as const;
export type Transport = (typeof TRANSPORTS)[number];

/** A token at one node. */
export class Agent {
  #mcp: Promise<Client> | undefined;
  readonly #sockets: Raw[] = [];
  readonly #others: Agent[] = [];

  constructor(
    readonly node: Gateway,
    readonly token: string,
  ) {}

  /** Starts a new run. */
  static async delegatedBy(node: Gateway, user: { token: string }, name = AGENT) {
    return new Agent(node, await appendBlock(node, user.token, `subject("${name}");`));
  }

  /** The same run, at another node or with another token. It is closed with this one. */
  at(node: Gateway, token = this.token) {
    const other = new Agent(node, token);
    this.#others.push(other);
    return other;
  }

  async withBlock(datalog: string) {
    return this.at(this.node, await appendBlock(this.node, this.token, datalog));
  }

  async rest(method: string, path: string, body?: unknown, headers = {}): Promise<Answer> {
    const answer = await this.node.send(this.token, method, `/api/v1${path}`, body, headers);
    return { ok: answer.status < 300, text: `${answer.status} ${answer.text}`, body: answer.body };
  }

  /** Without a `room`, it calls a tool that works on all documents. */
  async tool(transport: Transport, name: string, room: string | null, given: object = {}): Promise<Answer> {
    const [document, tier] = room?.split("/") ?? [];
    if (transport === "REST")
      return this.rest("POST", `${room ? `/documents/${document}` : ""}/tools/${name}`, { tier, ...given });
    const call = { name: name.replaceAll(".", "_"), arguments: { document, tier, ...given } };
    const result = await (await this.mcp()).callTool(call);
    return { ok: !result.isError, text: JSON.stringify(result.structuredContent), body: result.structuredContent };
  }

  /** The official client, at the address that the docs give. */
  mcp(): Promise<Client> {
    const connect = async () => {
      const client = new Client({ name: "test", version: "1" });
      const url = new URL(`http://${this.node.address}/mcp?names=underscore`);
      const requestInit = { headers: { authorization: `Bearer ${this.token}` } };
      await client.connect(new StreamableHTTPClientTransport(url, { requestInit }));
      return client;
    };
    this.#mcp ??= connect();
    return this.#mcp;
  }

  async socket() {
    const raw = await Raw.connect(this.node);
    this.#sockets.push(raw);
    return raw;
  }

  /** A new socket in one room, which has had all that the room holds. */
  async join(room: string, fields = {}) {
    const raw = await this.socket();
    const answer = await raw.join(room, this.token, fields);
    assert.equal(answer.type, MessageType.JoinResponseOk, `${room}: ${answer.message}`);
    await raw.settle();
    return raw;
  }

  async close() {
    for (const raw of this.#sockets) raw.socket.terminate();
    await Promise.all([this.#mcp?.then((client) => client.close()), ...this.#others.map((other) => other.close())]);
  }
}

export const ofAck = (ack: { status: number }): Answer => ({
  ok: ack.status === 0,
  text: JSON.stringify(ack),
  body: ack,
});

/** The ack of a batch, or the end of a socket that sends none. */
export async function answerTo(raw: Raw, batchId: string): Promise<Answer> {
  const end = () => raw.frames.all.find(({ type }) => type === "closed");
  const isAcked = () => raw.frames.all.some(({ refId }) => refId === batchId);
  await raw.frames.until(() => isAcked() || end());
  return isAcked() ? ofAck(await raw.answer(batchId)) : { ok: false, text: JSON.stringify(end()) };
}

/** Every op of a document, so deleted text too. */
export const opsOf = (doc: LoroDoc) => JSON.stringify(doc.exportJsonUpdates());

/** The update that appends a block to a copy of a rich text. Each has a peer ID of its own. */
export const withBlock = (doc: LoroDoc, text: string, nodeName = "paragraph") =>
  updateOf(doc.fork(), (copy) => {
    const node = (copy.getMap("doc").get("children") as LoroList).pushContainer(new LoroMap());
    node.set("nodeName", nodeName);
    node.setContainer("attributes", new LoroMap());
    node.setContainer("children", new LoroList()).pushContainer(new LoroText()).insert(0, text);
  });
