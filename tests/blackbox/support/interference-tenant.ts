// A tenant: some users, and one of each kind of thing that a route can name.

import assert from "node:assert/strict";
import { attenuate } from "./gateway.ts";
import type { Caller, Client, User } from "./interference-client.ts";
import { Raw } from "./raw.ts";

/** The IDs that requests are built from. */
export type Things = ReturnType<typeof absentThings>;

/** A caller, and the things that they ask about. */
export interface View {
  name: string;
  caller: Caller;
  things: Things;
}

export type Tenant = Awaited<ReturnType<typeof createTenant>>;

let absentCount = 0;

/** New, well-formed IDs of things that do not exist. The user does exist, since that is no secret. */
export function absentThings(document: string, user: string) {
  const digits = String(++absentCount).padStart(6, "0");
  const id = `01ARZ3NDEKTSV4RRFFQ6${digits}`;
  return {
    user,
    workspace: `workspace:${id}`,
    document,
    tier: "public",
    grant: `grant:${id}`,
    invitation: `invitation:${id}`,
    accessRequest: `request:${id}`,
    link: `link:${id}`,
    block: `0@1234567890123${digits}`,
    comment: `0@1234567890123${digits}`,
    /** The author of a suggestion. */
    author: user,
    suggestionVersion: digits.padStart(22, "v"),
    /** The decision on an edit. */
    decision: `99${digits}`,
    intent: `intent:${id}`,
    run: `run:${digits.padStart(32, "0")}`,
    erasure: `erasure:${id}`,
    apiToken: `api-token:${id}`,
    tokenId: digits.padStart(128, "0"),
    impact: id,
  };
}

/** Gives a tier a text, a block and a comment by `writer`, and a suggestion by `author`. */
export async function fillTier(client: Client, room: string, text: string, writer: User, author: User) {
  const [document, tier] = room.split("/");
  const path = `/documents/${document}/tiers/${tier}`;
  const editor = await Raw.joined(client.gateway, room, writer.token);
  const ack = await editor.edit(room, (content) => {
    content.getText("text").insert(0, text);
    content.getTree("blocks").createNode().data.set("title", text);
  });
  assert.equal(ack.status, 0);
  editor.socket.close();
  await editor.next("closed");

  const edits = await client.ok(writer, "GET", `/audit/mine?document=${document}&tier=${tier}&action=write`);
  const comment = await client.ok(writer, "POST", `${path}/comments`, { body: `About: ${text}` });
  const proposal = { tier, container: "proposals", text: `Instead of: ${text}` };
  await client.ok(author, "POST", `/documents/${document}/tools/suggestion.propose`, proposal);
  const suggestion = await client.ok(author, "GET", `${path}/suggestions/${author.id}`);
  return {
    document,
    tier,
    block: editor.doc(room).getTree("blocks").roots()[0].id as string,
    decision: edits.items[0].decisionId as string,
    comment: comment.id as string,
    author: author.id,
    suggestionVersion: suggestion.version as string,
  };
}

/** Every tenant uses the same names for its roles, agents and API tokens, so that a mix-up would show. */
export async function createTenant(client: Client, name: string) {
  const owner = await client.createUser(`${name}-owner`);
  const member = await client.createUser(`${name}-member`);
  const create = async (path: string, body?: object) => client.ok(owner, "POST", path, body);

  // The member is in two workspaces, so one confirmation does not yet erase them.
  const workspace = await create("/workspaces", { name: `${name} main` });
  const archive = await create("/workspaces", { name: `${name} archive` });
  for (const { id } of [workspace, archive]) {
    await client.ok(owner, "PUT", `/workspaces/${id}/roles/editors/members/${member.id}`);
  }
  await create("/grants", { subject: "role:editors", resource: workspace.id, action: "write" });

  const document = `doc:${name}-plan`;
  await create("/documents", {
    id: document,
    title: `The plan of ${name}`,
    type: "test/note",
    workspace: workspace.id,
  });
  const grant = await create("/grants", { subject: member.id, resource: document, action: "read", tier: "internal" });
  const invitation = await create("/invitations", { email: "invited@example.com", resource: document, action: "read" });
  const accessRequest = await client.ok(member, "POST", "/access-requests", { document, action: "admin", tier: "*" });
  const link = await create(`/documents/${document}/links`, { mode: "comment" });
  const apiToken = await create("/auth/api-tokens", { name: "script", scopes: { docs: [document] } });
  const spareToken = await client.gateway.ok("POST", "/tokens", { subject: owner.id });
  const content = await fillTier(client, `${document}/public`, `The plan of ${name}.`, owner, member);

  const agent = { name: `${name}-agent`, token: attenuate(owner.token, "--agent", "helper") };
  const pending = await client.ok(agent, "POST", `/documents/${document}/tools/block.delete`, { block: content.block });
  const erasure = await client.ok(member, "POST", `/users/${member.id}/erasure`);

  const things: Things = {
    ...absentThings(document, member.id),
    ...content,
    workspace: workspace.id,
    grant: grant.id,
    invitation: invitation.id,
    accessRequest: accessRequest.id,
    link: link.id,
    intent: pending.intent.id,
    run: (await client.ok(owner, "GET", "/runs")).items[0].id,
    erasure: erasure.id,
    apiToken: apiToken.id,
    tokenId: spareToken.tokenId,
  };
  const otherCallers: Caller[] = [
    member,
    agent,
    { name: `${name}-link`, token: link.token },
    { name: `${name}-script`, token: apiToken.token },
  ];
  return { owner, member, agent, otherCallers, things };
}
