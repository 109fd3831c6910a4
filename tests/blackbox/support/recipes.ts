// Activates recipes from the checkout, and tries one effect by every route that has it.
//
// An attempt gives `ALLOWED`, or the text of its refusal. `expectAll` holds a set of attempts against one expectation.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { CrdtType, MessageType } from "loro-protocol";
import { type Gateway, tierPath } from "./gateway.ts";
import { Raw } from "./raw.ts";

const folder = new URL("../../../policies/recipes/", import.meta.url);

export const RECIPES = readdirSync(folder).sort();
export const ALLOWED = "allowed";
/** Refused with no recipe's advice, as if there were nothing to ask for. */
export const HIDDEN = "hidden";

export function recipeFiles(...names: string[]): Record<string, string> {
  const paths = names.flatMap((name) => readdirSync(new URL(name, folder)).map((file) => [file, `${name}/${file}`]));
  return Object.fromEntries(paths.map(([file, path]) => [file, readFileSync(new URL(path, folder), "utf8")]));
}

/** Activates the default bundle with this recipe, as `edit` changes the two. */
export const useRecipe = (gateway: Gateway, name: string, edit = (files: Record<string, string>) => files) =>
  gateway.activate((files) => edit({ ...files, ...recipeFiles(name) }));

export const useDefaults = (gateway: Gateway) => gateway.ok("POST", "/policies/1/activate");

/** For an edit that the bundle's tests do not expect. */
export const withoutTests = (files: Record<string, string>) =>
  Object.fromEntries(Object.entries(files).filter(([name]) => !name.endsWith(".yaml")));

const allPolicies = Object.values(recipeFiles(...RECIPES)).join("\n");
export const adviceById = new Map(
  [...allPolicies.matchAll(/@id\("(.*)"\)\n@advice\("(.*)"\)/g)].map(([, id, advice]) => [id, advice]),
);

/** `expected` is `ALLOWED`, `HIDDEN`, or the ID of the policy whose advice each refusal must carry. */
export function expectAll(expected: string, attempts: Record<string, string>) {
  for (const [way, outcome] of Object.entries(attempts)) {
    const advisers = [...adviceById].filter(([, advice]) => outcome.includes(advice)).map(([id]) => id);
    const looksAbsent = /^(401|404) |not-found|subdoc-forbidden/.test(outcome);
    const found = advisers.length > 0 ? advisers.join() : looksAbsent ? HIDDEN : outcome;
    assert.equal(found, expected, `${way}: expected ${expected}, but got ${outcome}`);
  }
}

export const inHours = (hours: number) => new Date(Date.now() + hours * 3600_000).toISOString();

export async function byRest(gateway: Gateway, token, method: string, path: string, body?: unknown, headers = {}) {
  const answer = await gateway.send(token, method, `/api/v1${path}`, body, headers);
  return answer.status < 300 ? ALLOWED : `${answer.status} ${answer.text}`;
}

export const ofAck = (answer) => (answer.status === 0 ? ALLOWED : JSON.stringify(answer));

export async function byMcp(gateway: Gateway, token: string, name: string, given: object, headers = {}) {
  const client = new Client({ name: "test", version: "1" });
  const requestInit = { headers: { authorization: `Bearer ${token}`, ...headers } };
  await client.connect(new StreamableHTTPClientTransport(new URL(`http://${gateway.address}/mcp`), { requestInit }));
  const result = await client.callTool({ name, arguments: { ...given } }).finally(() => client.close());
  return result.isError ? JSON.stringify(result.structuredContent) : ALLOWED;
}

const consoleSessions = new Map<string, { cookie: string; csrf: string }>();

async function signIn(gateway: Gateway, token: string) {
  const { url } = await gateway.ok("POST", "/auth/console-links", {}, token);
  const cookie = (await fetch(url, { redirect: "manual" })).headers.getSetCookie()[0].split(";")[0];
  const page = await gateway.send(null, "GET", "/console/mine", undefined, { cookie });
  return { cookie, csrf: /name="csrf" value="(.*?)"/.exec(page.text)[1] };
}

/** Sends one of the console's forms. */
export async function byConsole(gateway: Gateway, token: string, form: string, fields: object) {
  if (!consoleSessions.has(token)) consoleSessions.set(token, await signIn(gateway, token));
  const { cookie, csrf } = consoleSessions.get(token);
  const given = Object.entries({ ...fields, csrf }).filter(([, value]) => value !== undefined);
  const response = await fetch(`http://${gateway.address}/console/do/${form}`, {
    method: "POST",
    redirect: "manual",
    headers: { cookie, connection: "close" },
    body: new URLSearchParams(given),
  });
  const page = await response.text();
  const [flash] = response.headers.getSetCookie().map((line) => /=([^;]*)/.exec(line)[1]);
  if (!flash) return page.includes('id="secret"') ? ALLOWED : page;
  const [wentWell, message] = JSON.parse(Buffer.from(flash, "base64url").toString());
  return wentWell ? ALLOWED : message;
}

/** Adds `entry` to the ACL of a document, and takes it out again. */
async function byAcl(gateway: Gateway, token: string, doc: string, entry: object) {
  const path = `/documents/${doc}/acl`;
  const { entries } = await gateway.ok("GET", path);
  const outcome = await byRest(gateway, token, "PUT", path, { entries: [...entries, entry] });
  if (outcome === ALLOWED) await gateway.ok("PUT", path, { entries });
  else assert.deepEqual((await gateway.ok("GET", path)).entries, entries);
  return outcome;
}

/** `grant` is the body of `POST /grants`. */
export async function waysToGrant(gateway: Gateway, token: string, grant) {
  return {
    grant: await byRest(gateway, token, "POST", "/grants", grant),
    "grant form": await byConsole(gateway, token, "grant", grant),
  };
}

/** By an ACL: that of the grant's document, and that of a new one with `fields`. */
export async function waysToList(gateway: Gateway, token: string, grant, fields = {}) {
  const entry = { principal: grant.subject, permission: grant.action, tier: grant.tier, expiresAt: grant.expiresAt };
  // It sorts first, so that `entry` is not the one with which the call enters the gate.
  const harmless = { principal: "agent:a", permission: "read" };
  const created = { type: "test/note", acl: [harmless, entry], ...fields };
  return {
    acl: await byAcl(gateway, token, grant.resource, entry),
    "acl at creation": await byRest(gateway, token, "POST", "/documents", created),
  };
}

export async function waysToShare(gateway: Gateway, token: string, grant, fields = {}) {
  return { ...(await waysToList(gateway, token, grant, fields)), ...(await waysToGrant(gateway, token, grant)) };
}

export async function waysToLink(
  gateway: Gateway,
  token: string,
  doc: string,
  { tier = "public", ...terms }: any = {},
) {
  return {
    link: await byRest(gateway, token, "POST", `/documents/${doc}/links`, { mode: "read", tiers: [tier], ...terms }),
    "link form": await byConsole(gateway, token, "link", { id: doc, mode: "read", tier, ...terms }),
  };
}

export async function waysToAddMember(gateway: Gateway, token: string, of: string, role: string, subject: string) {
  return {
    membership: await byRest(gateway, token, "PUT", `/workspaces/${of}/roles/${role}/members/${subject}`),
    "membership form": await byConsole(gateway, token, "add-member", { of, role, subject }),
  };
}

async function byTool(gateway: Gateway, token: string, room: string, tool: string, given = {}, headers = {}) {
  const [document, tier] = room.split("/");
  return {
    [tool]: await byRest(gateway, token, "POST", `/documents/${document}/tools/${tool}`, { tier, ...given }, headers),
    [`${tool} by MCP`]: await byMcp(gateway, token, tool, { document, tier, ...given }, headers),
  };
}

/** Links and anonymous callers have no `tools`. */
export async function waysToRead(gateway: Gateway, token, room: string, { tools = true, headers = {} } = {}) {
  const raw = await Raw.connect(gateway, { headers });
  const join = async (id: string, fields = {}) => {
    const answer = await raw.join(id, token ?? "", fields);
    return answer.type === MessageType.JoinResponseOk ? ALLOWED : JSON.stringify(answer);
  };
  const get = (part: string) => byRest(gateway, token, "GET", `${tierPath(room)}/${part}`, undefined, headers);
  const attempts = {
    content: await get("content"),
    blame: await get("blame"),
    comments: await get("comments"),
    join: await join(room),
    "join of comments": await join(`${room}/comments`),
    "join of presence": await join(room, { crdt: CrdtType.LoroEphemeralStore, version: new Uint8Array() }),
    ...(tools && (await byTool(gateway, token, room, "tier.read", {}, headers))),
  };
  raw.socket.terminate();
  return attempts;
}

/** For a caller who can read `room`. */
export async function waysToWrite(gateway: Gateway, token: string, room: string) {
  const raw = await Raw.joined(gateway, room, token);
  const frame = ofAck(await raw.type(room, "x"));
  raw.socket.terminate();
  return { frame, ...(await byTool(gateway, token, room, "text.insert", { text: "x" })) };
}

export function addComment(doc, author: string) {
  const node = doc.getTree("comments").createNode();
  node.data.set("author", author);
  node.data.set("body", "Why?");
}

/** For a user who can read `room`. */
export async function waysToCommentAndSuggest(gateway: Gateway, { id, token }, room: string) {
  const [comments, fork] = [`${room}/comments`, `${room}/suggestions/${id}`];
  const raw = await Raw.joined(gateway, comments, token);
  const joined = await raw.join(fork, token);
  await raw.settle();
  const attempts = {
    comment: await byRest(gateway, token, "POST", `${tierPath(room)}/comments`, { body: "Why?" }),
    "comment frame": ofAck(await raw.edit(comments, (doc) => addComment(doc, id))),
    "fork frame": joined.type === MessageType.JoinResponseOk ? ofAck(await raw.type(fork, "x")) : joined.message,
    ...(await byTool(gateway, token, room, "comment.add", { body: "Why?" })),
    ...(await byTool(gateway, token, room, "suggestion.propose", { text: "x" })),
  };
  raw.socket.terminate();
  return attempts;
}

/** A user with an address, attributes and a token. */
export async function person(gateway: Gateway, { email = "someone@example.com", attributes = undefined } = {}) {
  const { id } = await gateway.ok("POST", "/users", { email, name: "Someone" });
  if (attributes) await gateway.ok("PATCH", `/users/${id}`, { attributes });
  return { id, token: (await gateway.ok("POST", "/tokens", { subject: id })).token };
}

export const documentOf = async (gateway: Gateway, { token }, fields = {}): Promise<string> =>
  (await gateway.ok("POST", "/documents", { type: "test/note", ...fields }, token)).id;

export const workspaceOf = async (gateway: Gateway, { token }): Promise<string> =>
  (await gateway.ok("POST", "/workspaces", { name: "Product" }, token)).id;
