// A request for each route of the OpenAPI document, and for each MCP tool.

import assert from "node:assert/strict";
import { LoroDoc } from "loro-crdt";
import { binaryFile, textFile, updateOf } from "./content.ts";
import type { Gateway } from "./gateway.ts";
import type { Client, Request } from "./interference-client.ts";
import type { Things, View } from "./interference-tenant.ts";
import { APP } from "./provider.ts";

export interface Route {
  method: string;
  /** From the root of the gateway, with `{placeholders}`. */
  path: string;
  /** As in the manual: `GET /documents/{id}`. */
  name: string;
}

const TIER = "/documents/{id}/tiers/{tier}";

export async function listRoutes(gateway: Gateway): Promise<Route[]> {
  const { paths } = await gateway.ok("GET", "/openapi.json");
  return Object.entries<object>(paths).flatMap(([path, operations]) =>
    Object.keys(operations).map((verb) => {
      const method = verb.toUpperCase();
      return { method, path, name: `${method} ${path.replace("/api/v1", "")}` };
    }),
  );
}

export function isRequestFor(route: Route, request: Request) {
  const pattern = new RegExp(`^${route.path.replace(/\{\w+\}/g, "[^/?]+")}(\\?|$)`);
  return request.method === route.method && pattern.test(request.url);
}

/** Whether the route ends something that other routes need. */
export function isDestructive({ method, name }: Route) {
  return (
    method === "DELETE" ||
    /^(POST .*\/(remove|approve|accept|reject|confirm|decline|revocations|leave|transfer)|PUT .*\/(acl|suspended))$/.test(
      name,
    )
  );
}

/** By the part of the path that comes before the placeholder. */
function pathValues(things: Things) {
  return {
    users: things.user,
    members: things.user,
    workspaces: things.workspace,
    documents: things.document,
    ws: things.document,
    tiers: things.tier,
    grants: things.grant,
    invitations: things.invitation,
    "access-requests": things.accessRequest,
    links: things.link,
    comments: things.comment,
    suggestions: things.author,
    decisions: things.decision,
    versions: things.decision,
    intents: things.intent,
    runs: things.run,
    erasures: things.erasure,
    impacts: things.impact,
    "api-tokens": things.apiToken,
    consents: "consent:01ARZ3NDEKTSV4RRFFQ69G5FAV",
    agents: "helper",
    roles: "editors",
    tools: "tier.read",
    services: "service:importer",
    connections: "1",
    callback: "staff",
    keys: "1",
    policies: "2",
    Users: things.user,
    Groups: "group:1",
    ResourceTypes: "User",
    Schemas: "urn:ietf:params:scim:schemas:core:2.0:User",
    "authzen-configuration": "App",
    "": "App",
  };
}

function queries({ document, tier, workspace, block, decision }: Things) {
  return {
    "GET /audit/mine": `?document=${document}&tier=${tier}&order=desc&limit=5`,
    "GET /audit/readers": `?document=${document}&tier=${tier}`,
    "GET /auth/callback": "?state=unknown&code=unknown",
    "GET /auth/callback/{provider}": "?state=unknown&code=unknown",
    "GET /auth/login": `?origin=${APP}`,
    "GET /documents/{id}/audit": "?action=grant:create&outcome=allow",
    [`PUT ${TIER}/content`]: "?root=put",
    [`GET ${TIER}/compare`]: `?from=${decision}`,
    [`GET ${TIER}/references`]: `?subdoc=${tier}&containerId=${block}`,
    "GET /erasures/{id}/preview": `?resource=${workspace}`,
    "GET /grants": `?resource=${document}`,
    "GET /invitations": `?resource=${document}`,
  };
}

function sameUpdateEverywhere() {
  const doc = new LoroDoc();
  doc.setPeerId(7);
  return binaryFile(updateOf(doc, () => doc.getText("sent").insert(0, "Sent.")));
}

function bodies(things: Things) {
  const { user, workspace, document, tier, block } = things;
  const files = { "all.cedar": '@id("all") permit (principal, action, resource);' };
  return {
    "POST /auth/api-tokens": { name: "script", scopes: { docs: [document], tiers: [tier] } },
    "POST /auth/exchange": { idToken: "unknown" },
    "POST /auth/token": { code: "code", codeVerifier: "v".repeat(43), redirectUri: `${APP}/callback` },
    "POST /documents": { type: "test/note", workspace, acl: [{ principal: document, permission: "read" }] },
    "PATCH /documents/{id}": { labels: ["draft"] },
    "PUT /documents/{id}/acl": { entries: [{ principal: user, permission: "read", tier }] },
    "PUT /documents/{id}/expiration": { expiresAt: null },
    "PUT /documents/{id}/frozen": { frozen: false },
    "POST /documents/{id}/links": { mode: "read", tiers: [tier] },
    "PUT /documents/{id}/options": { opaqueReferences: false },
    "POST /documents/{id}/tiers": { tier: "legal", after: tier },
    "POST /documents/{id}/tools/{tool}": { tier },
    "PUT /documents/{id}/type": { type: "test/note" },
    "PUT /documents/{id}/workspace": { workspace },
    [`POST ${TIER}/comments`]: { body: "A comment." },
    [`PATCH ${TIER}/comments/{comment}`]: { resolved: true },
    [`POST ${TIER}/comments/{comment}/replies`]: { body: "A reply." },
    [`POST ${TIER}/references`]: { subdoc: tier, containerId: block },
    [`POST ${TIER}/remove`]: { discard: true },
    [`PUT ${TIER}/content`]: textFile("Put."),
    [`POST ${TIER}/updates`]: sameUpdateEverywhere(),
    [`POST ${TIER}/repairs`]: { node: block },
    [`POST ${TIER}/restore`]: { at: things.decision, dryRun: true },
    [`POST ${TIER}/revert`]: { edit: things.decision, dryRun: true },
    [`PUT ${TIER}/versions/{at}/name`]: { name: "Draft" },
    [`POST ${TIER}/rollback`]: { before: things.decision, dryRun: true },
    [`POST ${TIER}/suggestions/{author}/accept`]: { version: things.suggestionVersion },
    "POST /erasures/{id}/confirm": { resource: workspace },
    "POST /explanations": { action: "read", resource: `${document}/${tier}` },
    "POST /grants": { subject: user, resource: document, action: "comment", tier },
    "POST /invitations": { email: "guest@example.com", resource: document, action: "comment", tier },
    "POST /workspaces/{id}/roles/{role}/invitations": { email: "guest@example.com" },
    "POST /access-requests": { document, action: "comment", tier },
    "POST /impacts": { files },
    "POST /policies": { files },
    "POST /policy-checks": { files },
    "POST /revocations": { tokenId: things.tokenId },
    "POST /runs/{id}/undo": { dryRun: true },
    "PATCH /services/{id}": { attributes: {} },
    "POST /tools/{tool}": { query: "e", tier: "*", limit: 2 },
    "POST /tokens": { caveats: { docs: [document] } },
    "POST /users": { email: "new@example.com", name: "New" },
    "PATCH /users/{id}": { attributes: {} },
    "PUT /users/{id}/auditor": { auditor: true },
    "PUT /users/{id}/limits": { maxDocuments: 5 },
    "PUT /users/{id}/suspended": { suspended: true },
    "POST /users/{id}/transfer": { owner: user, workspace },
    "PUT /services/{id}/roles": { backend: true },
    "PATCH /workspaces/{id}": { name: "Renamed" },
    "POST /workspaces": { name: "Another" },
    "PUT /workspaces/{id}/region": { region: null },
  };
}

export function authzenQuestion({ user, document }: Things) {
  return { subject: { type: "user", id: user }, action: { name: "read" }, resource: { type: "doc", id: document } };
}

export function requestFor({ method, path, name }: Route, things: Things): Request {
  const values = { ...pathValues(things), ...(name === "POST /tools/{tool}" && { tools: "documents.search" }) };
  const filled = path.replace(/([\w-]*)\/\{\w+\}/g, (_, kind) => {
    assert.ok(kind in values, `${name} has a new kind of placeholder. Add "${kind}" to pathValues`);
    return `${kind}/${values[kind]}`;
  });
  const url = filled + (queries(things)[name] ?? "");
  if (path.includes("/access/v1/")) return { method, url, body: authzenQuestion(things) };
  return { method, url, body: bodies(things)[name] ?? (method === "POST" ? {} : undefined) };
}

export function callRoute(client: Client, route: Route, view: View) {
  return client.send(view.caller, `${route.name} on ${view.name}`, requestFor(route, view.things));
}

/** Lists the caller's tools, and calls every built-in tool. */
export async function useMcp(client: Client, { name, caller, things }: View) {
  const send = (what: string, method: string, params: object) =>
    client.send(caller, `MCP ${what} on ${name}`, {
      method: "POST",
      url: "/mcp",
      headers: { accept: "application/json, text/event-stream" },
      body: { jsonrpc: "2.0", id: 1, method, params },
    });
  const clientInfo = { name: "test", version: "1" };
  await send("initialize", "initialize", { protocolVersion: "2025-06-18", capabilities: {}, clientInfo });
  const listed = await send("tools/list", "tools/list", {});
  assert.equal(listed.status, 200);

  const calls = {
    "tier.read": {},
    "tier.search": { query: "The" },
    "comment.list": {},
    "comment.add": { body: "From a tool.", quote: "The" },
    "suggestion.propose": { container: "proposals", text: "More." },
    "text.insert": { text: " And more." },
    "format.toggle": { mark: "bold", quote: "The" },
    "text.rewrite": { text: "The new", quote: "The" },
    "suggestion.accept": { author: things.author, version: things.suggestionVersion },
    "link.set": { quote: "The", href: "/plan" },
    "block.insert": { markdown: "A block.", after: things.block },
    "block.reorder": { block: things.block, after: things.block },
    "block.replace": { block: things.comment, markdown: "Another." },
    "block.delete": { block: things.block },
    "block.move": { block: things.block, toTier: "internal" },
  };
  const acrossDocuments = { "documents.list": { limit: 1 }, "documents.search": { query: "e", limit: 1 } };
  for (const { name } of listed.body.result.tools) {
    assert.ok(name in calls || name in acrossDocuments, `add a call of ${name}`);
  }
  for (const [tool, given] of Object.entries(acrossDocuments)) {
    await send(tool, "tools/call", { name: tool, arguments: given });
  }
  for (const [tool, given] of Object.entries(calls)) {
    await send(tool, "tools/call", {
      name: tool,
      arguments: { document: things.document, tier: things.tier, ...given },
    });
  }
}
