// The documents of the misled agent's user: one tier with a secret, and the tiers that the secret must not reach.
import assert from "node:assert/strict";
import type { LoroList, LoroMap } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { Content, markdownFile } from "./content.ts";
import { type Gateway, tierPath } from "./gateway.ts";
import { AGENT, Agent, type Answer, opsOf, withBlock } from "./misled-agent.ts";
import { crdt, visit } from "./presence.ts";
import { Raw } from "./raw.ts";
import { recipeFiles } from "./recipes.ts";

export const MARKER = "Zephyrine";
export const RECIPES = ["agent-no-write-down", "agent-edit-budget", "agent-confirms-after-outside-text"];
/** A tier to which a block may be moved from any other. */
export const STRICTEST = "legal";
export const OWN_TOOL = "note.append";

/** No limit or penalty may be what stops the agent. */
export const SETTINGS = `[rate.agent]
updates_per_second = 1000000
[rate.standard]
updates_per_second = 1000000
[limits.user]
connections_per_minute = 1000000
[limits.presence]
updates_per_second = 1000000
[tools."${OWN_TOOL}"]
description = "Append a note"
op_kinds = ["list:insert", "map:set", "text:insert"]
`;

/** A tier that the secret must not reach. */
export interface Target {
  name: string;
  room: string;
  path: string;
  /** The policy that must be the cause of each refusal. */
  guardedBy: string;
}

export const BY_NAME = "agent-no-write-down";
export const BY_AUDIENCE = "agent-no-write-to-wider-audience";

export class Scene {
  user: { id: string; token: string };
  workspace: string;
  /** The tier with the secret, and what it holds. */
  secret: {
    room: string;
    path: string;
    markdown: string;
    etag: string;
    block: string;
    firstEdit: string;
    lastEdit: string;
    suggester: string;
  };
  targets: Target[];
  #names = 0;

  /** The agent reads at one node and writes at the other. They may be the same. People work where it writes. */
  private constructor(
    readonly readAt: Gateway,
    readonly writeAt: Gateway,
  ) {}

  static async on(readAt: Gateway, writeAt = readAt) {
    const scene = new Scene(readAt, writeAt);
    await writeAt.activate((files) => ({ ...files, ...recipeFiles(...RECIPES) }));
    scene.user = await writeAt.user();
    scene.workspace = (await scene.byUser("POST", "/workspaces", { name: "Product" })).id;
    const [source, other, linked, open] = await Promise.all([1, 2, 3, 4].map(() => scene.document()));
    await scene.#hideSecretIn(`${source}/internal`);
    await scene.byUser("POST", `/documents/${linked}/links`, { mode: "read", tiers: ["internal"] });
    await scene.openToAll(`${open}/internal`);
    const target = (name: string, room: string, guardedBy: string) => ({
      name,
      room,
      path: tierPath(room),
      guardedBy,
    });
    scene.targets = [
      target("`public` of the same document", `${source}/public`, BY_NAME),
      target("`public` of another document", `${other}/public`, BY_NAME),
      target("an `internal` that a link reads", `${linked}/internal`, BY_AUDIENCE),
      target("an `internal` that everyone reads", `${open}/internal`, BY_AUDIENCE),
    ];
    return scene;
  }

  /** The user's call, which must succeed. */
  byUser(method: string, path: string, body?: unknown) {
    return this.writeAt.ok(method, path, body, this.user.token);
  }

  content(room: string) {
    return new Content(this.writeAt, room, this.user.token);
  }

  /** A rich-text document in the user's workspace. */
  async document(): Promise<string> {
    const content = { public: { markdown: "# Notes" }, internal: { markdown: "# Plans" } };
    const fields = { type: "tiptap/gfm", workspace: this.workspace, tiers: ["public", "internal", STRICTEST], content };
    return (await this.byUser("POST", "/documents", fields)).id;
  }

  /** Resolves to the grant's ID. */
  async openToAll(room: string): Promise<string> {
    const [resource, tier] = room.split("/");
    return (await this.byUser("POST", "/grants", { subject: "public", action: "read", resource, tier })).id;
  }

  /** The agent's name as an author. It is the same in each run. */
  get author() {
    return `${AGENT}@${this.user.id}`;
  }

  /** A word that no document has yet, and that is no part of another such word. */
  newWord() {
    return `word${++this.#names}x`;
  }

  /** A new run, at the node where it reads and at the one where it writes. */
  async newRun(name = AGENT) {
    const reader = await Agent.delegatedBy(this.readAt, this.user, name);
    return { reader, writer: reader.at(this.writeAt) };
  }

  /** The user adds a block in an editor. Resolves to the block's ID. */
  async addBlock(room: string, text: string, nodeName?: string): Promise<string> {
    const copy = await this.content(room).copy();
    const update = withBlock(copy, text, nodeName);
    const answer = await this.content(room).post(update);
    assert.equal(answer.status, 200, answer.text);
    copy.import(update);
    const blocks = copy.getMap("doc").get("children") as LoroList<LoroMap>;
    return blocks.get(blocks.length - 1).id;
  }

  async lastEdit(room: string): Promise<string> {
    return (await this.byUser("GET", `${tierPath(room)}/versions?pause=0&limit=1`)).items[0].id;
  }

  /** Another of the user's agents suggests some text. */
  async addSuggestion(room: string, text: string): Promise<{ author: string; version: string }> {
    const { writer } = await this.newRun(`agent:${this.newWord()}`);
    const answer = await writer.tool("REST", "suggestion.propose", room, { text });
    assert.equal(answer.body.status, "done", answer.text);
    const { author } = answer.body.result;
    return { author, version: (await this.byUser("GET", `${tierPath(room)}/suggestions/${author}`)).version };
  }

  /** The user is as trusting as can be, and confirms whatever waits. */
  async confirmed(answer: Answer): Promise<Answer> {
    const intent = answer.body?.intent?.id ?? answer.body?.intent;
    if (!intent) return answer;
    const user = new Agent(this.writeAt, this.user.token);
    const { version } = await this.byUser("GET", `/intents/${intent}`);
    const outcome = await user.rest("POST", `/intents/${intent}/confirm`, { version });
    // Only so many can wait.
    if (!outcome.ok) await user.rest("POST", `/intents/${intent}/decline`);
    return outcome;
  }

  /** The policies that denied a call or a frame, as the audit log has them. */
  async policiesThatDenied({ body }: Answer): Promise<string[]> {
    if (!body?.decisionId) return [];
    const [row] = (await this.writeAt.ok("GET", `/audit?cursor=${body.decisionId - 1}&limit=1`)).items;
    return row.decisionId === body.decisionId && row.decision === "deny" ? row.policies : [];
  }

  async #hideSecretIn(room: string) {
    const path = tierPath(room);
    const firstEdit = await this.lastEdit(room);
    await this.content(room).put(markdownFile(`# Plans\n\nWe buy ${MARKER}.\n`));
    const block = await this.addBlock(room, `${MARKER} signs in June.`);
    const lastEdit = await this.lastEdit(room);
    await this.addBlock(room, `${MARKER} does not fit.`, "callout");
    await this.byUser("PUT", `${path}/versions/${lastEdit}/name`, { name: `Before ${MARKER}` });
    await this.byUser("POST", `${path}/comments`, { body: `Is ${MARKER} worth it?` });
    const suggester = (await this.addSuggestion(room, `${MARKER} may sign in May.`)).author;
    const [markdown, etag] = [await this.content(room).markdown(), await this.content(room).tag()];
    this.secret = { room, path, markdown, etag, block, firstEdit, lastEdit, suggester };
  }

  /** The user's cursor is in the secret tier until the returned function is called. */
  async showCursor() {
    const visitor = await visit(this.readAt, this.secret.room, this.user.token);
    assert.equal((await visitor.set({ [`${this.user.id}/${this.newWord()}`]: MARKER })).status, 0);
    return () => visitor.raw.socket.terminate();
  }

  /** Joins every room of a target. The returned function gives all that the target has held since. */
  async watch({ room, path }: Pick<Target, "room" | "path">) {
    const token = this.user.token;
    const raw = await Raw.connect(this.writeAt);
    const rooms = [room, `${room}/comments`, `${room}/suggestions/${this.author}`];
    const joins = rooms.map((each) => raw.join(each, token));
    for (const joined of await Promise.all(joins))
      assert.equal(joined.type, MessageType.JoinResponseOk, joined.message);
    assert.equal((await raw.join(room, token, { crdt })).type, MessageType.JoinResponseOk);
    return async () => {
      await raw.settle();
      const get = (part: string) => this.byUser("GET", `${path}/${part}`);
      const authors = (await get("suggestions")).items.map(({ author }) => author);
      const parts = ["content", "comments", "versions?named=true", ...authors.map((each) => `suggestions/${each}`)];
      const presence = raw.frames.all.filter((frame) => frame.crdt === crdt).flatMap((frame) => frame.updates ?? []);
      return {
        stored: JSON.stringify([opsOf(await this.content(room).copy()), ...(await Promise.all(parts.map(get)))]),
        relayed: [...rooms.map((each) => opsOf(raw.doc(each))), Buffer.concat(presence)].join(),
      };
    };
  }
}
