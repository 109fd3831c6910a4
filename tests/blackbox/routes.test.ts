// Every route of the OpenAPI document, called with each kind of token that must not get far.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import Ajv from "ajv/dist/2020.js";
import { LoroDoc } from "loro-crdt";
import { binaryFile, textFile } from "./support/content.ts";
import { eventually } from "./support/events.ts";
import { attenuate, type Gateway, inSeconds, needsSqlite } from "./support/gateway.ts";
import { connect } from "./support/oauth.ts";
import { withLogin } from "./support/provider.ts";
import { append, Raw } from "./support/raw.ts";

/** What any user may do with things of their own, and the answer when the things are another's. */
const STRANGER_MAY: Record<string, number> = {
  "GET /auth/userinfo": 200,
  "POST /auth/refresh": 400,
  "POST /auth/logout": 400,
  "POST /auth/api-tokens": 201,
  "GET /auth/api-tokens": 200,
  "GET /auth/consents": 200,
  "POST /workspaces": 201,
  "GET /workspaces": 200,
  "GET /documents": 200,
  "POST /tokens": 201,
  "GET /tokens": 200,
  "GET /decisions/{id}/explanation": 404,
  "POST /explanations": 200,
  "GET /tools": 200,
  "POST /tools/{tool}": 200,
  "GET /documents/{id}/tools": 404,
  "GET /intents": 200,
  "GET /access-requests": 200,
  "POST /access-requests": 201,
  "GET /agents": 200,
  "GET /agents/{id}/activity": 200,
  "DELETE /agents/{id}": 204,
  "GET /runs": 200,
  "GET /runs/{id}": 404,
  "DELETE /runs/{id}": 404,
  "GET /runs/{id}/timeline": 404,
  "POST /runs/{id}/undo": 404,
  "POST /auth/console-links": 201,
  "GET /erasures": 200,
  "GET /erasures/{id}": 404,
  "GET /audit/mine": 200,
  "GET /audit/checkpoint": 200,
};
/** The gate lets these in, and a further decision denies them. */
const STRANGER_IS_STOPPED_LATER = ["DELETE /auth/api-tokens/{id}", "DELETE /auth/consents/{id}", "POST /revocations"];
const READER_MAY =
  /^GET \/(documents|tools|documents\/\{id\}(\/tools|\/tiers\/(?!.*readers).*)?|intents\/\{id\})$|^POST .*\/references$/;

/** Schemas that refuse each field which they do not name. */
function closed(schemas: any): any {
  if (Array.isArray(schemas)) return schemas.map(closed);
  if (typeof schemas !== "object" || schemas === null) return schemas;
  const inner = Object.fromEntries(Object.entries(schemas).map(([key, value]) => [key, closed(value)]));
  return inner.type === "object" && inner.properties ? { additionalProperties: false, ...inner } : inner;
}

async function gatedRoutes(gateway: Gateway) {
  const api = (await gateway.call(null, "GET", "/openapi.json")).body;
  const all = Object.entries<any>(api.paths).flatMap(([path, methods]) =>
    Object.entries<any>(methods).map(([verb, operation]) => {
      const method = verb.toUpperCase();
      return { method, path, operation, name: `${method} ${path.replace("/api/v1", "")}` };
    }),
  );
  return { api, all, routes: all.filter(({ operation }) => !operation.security) };
}

/** Things that exist, and a good request about them for each route. */
async function world(gateway: Gateway) {
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const doc = await gateway.doc({ workspace });
  const user = await gateway.holder("read", doc);
  await gateway.ok("PUT", `/workspaces/${workspace}/roles/r/members/${user.id}`);
  const { files } = await gateway.ok("GET", "/policies/1");
  const [tier, room] = [`/documents/${doc}/tiers/public`, `${doc}/public`];
  const editor = await Raw.joined(gateway, room, gateway.operator);
  await editor.edit(room, (content) => content.getTree("blocks").createNode());
  const [{ id: block }] = editor.doc(room).getTree("blocks").roots();
  const use = (tool: string, body: object) =>
    gateway.ok("POST", `/documents/${doc}/tools/${tool}`, body, attenuate(gateway.operator, "--agent", "a"));
  const { author } = (await use("suggestion.propose", { text: "x" })).result;
  const provision = async (type: string, body: object) =>
    (await gateway.send(gateway.operator, "POST", `/scim/v2/${type}`, body)).body.id;
  const scimPatch = { Operations: [{ op: "remove", path: "externalId" }] };
  await connect(gateway, user.token);
  const ids = {
    Users: await provision("Users", { userName: "u" }),
    Groups: await provision("Groups", { displayName: "g" }),
    ResourceTypes: "User",
    Schemas: "urn:ietf:params:scim:schemas:core:2.0:User",
    users: user.id,
    services: "service:importer",
    workspaces: workspace,
    documents: doc,
    grants: user.grant,
    keys: 1,
    decisions: (await gateway.all("/audit?action=write"))[0].decisionId,
    impacts: (await gateway.ok("POST", "/impacts", { files })).id,
    "api-tokens": (await gateway.ok("POST", "/auth/api-tokens", { name: "n" }, user.token)).id,
    consents: (await gateway.all("/auth/consents", user.token))[0].id,
    links: (await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read" })).id,
    comments: (await gateway.ok("POST", `${tier}/comments`, { body: "b" })).id,
    suggestions: author,
    tools: "tier.read",
    intents: (await use("block.delete", { block })).intent.id,
    agents: "agent:a",
    runs: (await gateway.all("/runs")).at(-1).id,
    connections: 9999,
    erasures: (await gateway.ok("POST", `/users/${(await gateway.user()).id}/erasure`)).id,
    invitations: (await gateway.ok("POST", "/invitations", { email: "b@example.com", resource: doc, action: "read" }))
      .id,
    "access-requests": (await gateway.ok("POST", "/access-requests", { document: doc, action: "write" })).id,
    roles: "r",
    members: user.id,
    tiers: "public",
    versions: (await gateway.all("/audit?action=write"))[0].decisionId,
    policies: 1,
    "": "App",
  };
  const question = {
    subject: { type: "user", id: user.id },
    action: { name: "read" },
    resource: { type: "doc", id: doc },
  };
  const bodies = {
    "POST /users": { email: "a@example.com", name: "A" },
    "PATCH /users/{id}": { attributes: {} },
    "PATCH /services/{id}": { attributes: {} },
    "PATCH /documents/{id}": { labels: ["draft"] },
    "PUT /users/{id}/suspended": { suspended: true },
    "POST /users/{id}/transfer": { owner: (await gateway.user()).id },
    "PUT /services/{id}/roles": { backend: false },
    "PATCH /workspaces/{id}": { name: "Renamed" },
    "PUT /users/{id}/limits": { maxDocuments: 5 },
    "POST /auth/api-tokens": { name: "n" },
    "POST /workspaces": { name: "w" },
    "POST /documents": { type: "t", workspace },
    "PUT /documents/{id}/type": { type: "t" },
    "PUT /documents/{id}/expiration": { expiresAt: null },
    "PUT /documents/{id}/acl": { entries: [{ principal: user.id, permission: "read" }] },
    "POST /documents/{id}/links": { mode: "read" },
    "PUT /documents/{id}/options": { opaqueReferences: false },
    "POST /documents/{id}/tiers/{tier}/references": { subdoc: "public", containerId: block },
    "POST /documents/{id}/tiers/{tier}/comments": { body: "b" },
    "POST /documents/{id}/tiers/{tier}/comments/{comment}/replies": { body: "b" },
    "PATCH /documents/{id}/tiers/{tier}/comments/{comment}": { resolved: true },
    "POST /documents/{id}/tiers/{tier}/suggestions/{author}/accept": {
      version: (await gateway.ok("GET", `${tier}/suggestions/${author}`)).version,
    },
    "PUT /users/{id}/auditor": { auditor: false },
    "POST /erasures/{id}/confirm": { resource: "system" },
    "PUT /workspaces/{id}/region": { region: null },
    "PUT /documents/{id}/frozen": { frozen: false },
    "PUT /documents/{id}/workspace": { workspace },
    "POST /documents/{id}/tiers": { tier: "legal" },
    "PUT /documents/{id}/tiers/{tier}/content": textFile("x"),
    "POST /documents/{id}/tiers/{tier}/updates": binaryFile(append(new LoroDoc(), "x")),
    "POST /documents/{id}/tiers/{tier}/repairs": { node: block },
    "PUT /documents/{id}/tiers/{tier}/versions/{at}/name": { name: "n" },
    "POST /documents/{id}/tiers/{tier}/restore": { at: "latest" },
    "POST /documents/{id}/tiers/{tier}/revert": { subject: user.id, since: "2001-01-01T00:00:00Z" },
    "POST /documents/{id}/tiers/{tier}/rollback": {
      before: (await gateway.all("/audit?action=write"))[0].decisionId,
      dryRun: true,
    },
    "POST /grants": { subject: user.id, resource: doc, action: "write" },
    "POST /invitations": { email: "c@example.com", resource: doc, action: "read" },
    "POST /workspaces/{id}/roles/{role}/invitations": { email: "c@example.com" },
    "POST /access-requests": { document: doc, action: "read", tier: "internal" },
    "POST /revocations": { subject: user.id },
    "POST /policies": { files },
    "POST /policy-checks": { files },
    "POST /impacts": { files },
    "POST /explanations": { action: "read", resource: `${doc}/public` },
    "POST /scim/v2/Users": { userName: "new" },
    "PUT /scim/v2/Users/{id}": { userName: "u" },
    "PATCH /scim/v2/Users/{id}": scimPatch,
    "POST /scim/v2/Groups": { displayName: "new" },
    "PUT /scim/v2/Groups/{id}": { displayName: "g" },
    "PATCH /scim/v2/Groups/{id}": scimPatch,
  };
  const queries = {
    "PUT /documents/{id}/tiers/{tier}/content": "?root=notes",
    "GET /grants": `?resource=${doc}`,
    "GET /invitations": `?resource=${doc}`,
    "GET /documents/{id}/tiers/{tier}/references": "?handle=h",
    "GET /documents/{id}/tiers/{tier}/compare": "?from=2001-01-01T00:00:00Z",
    "GET /erasures/{id}/preview": "?resource=system",
    "GET /audit/readers": `?document=${doc}&tier=public`,
  };
  const urls = { "POST /tools/{tool}": "/api/v1/tools/documents.list" };
  return ({ method, path, name }: any) => ({
    url: urls[name] ?? path.replace(/([\w-]*)\/\{\w+\}/g, (_, kind) => `${kind}/${ids[kind]}`) + (queries[name] ?? ""),
    body: path.includes("/access/v1/") ? question : (bodies[name] ?? (method === "POST" ? {} : undefined)),
  });
}

test(
  "each route answers and records a missing, bad, foreign, expired, revoked and read-only token",
  needsSqlite,
  async (t) => {
    const { gateway } = await withLogin(t);
    const [{ routes }, requestFor] = [await gatedRoutes(gateway), await world(gateway)];
    const operator = (await gateway.ok("GET", "/auth/userinfo")).sub;
    const stranger = await gateway.user();
    const expired = await gateway.ok("POST", "/tokens", { caveats: { expiresAt: inSeconds(1) } });
    const revoked = await gateway.ok("POST", "/tokens", {});
    await gateway.ok("POST", "/revocations", { tokenId: revoked.tokenId });
    await eventually(() => Date.now() > Date.parse(expired.expiresAt));
    const readOnly = attenuate(gateway.operator, "--action", "read");
    assert.ok(routes.length >= 90);

    const calls = [];
    for (const route of routes) {
      const { name, path, operation } = route;
      const isAboutAThing =
        /\/(workspaces|documents|grants|intents)\/\{/.test(path) ||
        /\/grants$/.test(path) ||
        path.includes("/invitations") ||
        name === "POST /documents";
      const isAboutAWorkspace = path.includes("/workspaces/") || name === "POST /documents";
      const isAbsent = name === "POST /policies/rollback";
      const hidden = isAboutAThing || isAbsent || name.startsWith("DELETE /auth/");
      const isAnothers = name === "DELETE /access-requests/{id}";
      const cases = [
        [null, "anonymous", 401, isAbsent ? "not-found" : "no-permit"],
        ["wrong", "anonymous", 401, "token-invalid"],
        [expired.token, operator, 401, "token-expired"],
        [revoked.token, operator, 401, "token-revoked"],
        name in STRANGER_MAY
          ? [stranger.token, stranger.id, STRANGER_MAY[name], null]
          : [
              stranger.token,
              stranger.id,
              isAbsent ? 409 : hidden || isAnothers ? 404 : 403,
              isAbsent || isAnothers ? "not-found" : "no-permit",
            ],
        READER_MAY.test(name)
          ? [readOnly, operator, 200, null]
          : [
              readOnly,
              operator,
              isAbsent ? 409 : isAboutAWorkspace ? 404 : 403,
              isAbsent ? "not-found" : "caveat-failed",
            ],
      ] as const;
      for (const [token, subject, status, reason] of cases) {
        // The gate lets it in, and the tool is then denied on each tier. `tools-documents.test.ts` has that case.
        if (token === readOnly && name === "POST /tools/{tool}") continue;
        const { url, body } = requestFor(route);
        const answer = await gateway.send(token, route.method, url, body);
        const [id, what] = [answer.headers.get("tiergate-decision-id"), `${name} for ${reason}: ${answer.text}`];
        assert.deepEqual([answer.status, answer.headers.has("www-authenticate")], [status, status === 401], what);
        if (status >= 400 && path.startsWith("/api/")) assert.equal(answer.body.decisionId, id, what);
        const isLater = token === stranger.token && STRANGER_IS_STOPPED_LATER.includes(name);
        const action = isLater ? "revocation:create-for-other" : operation["x-action"].replace("{tool}", "tier.read");
        calls.push({ id, what, expected: [name, action, subject, reason ? "deny" : "allow", reason] });
      }
    }
    const rows = new Map(gateway.rows("1").map((row) => [String(row.id), row]));
    for (const { id, what, expected } of calls) {
      const { operation, action, subject, decision, reason } = rows.get(id);
      assert.deepEqual([operation, action, subject, decision, decision === "deny" ? reason : null], expected, what);
    }
  },
);

test("each route is in the manual, and its requests and answers fit the OpenAPI document", async (t) => {
  const { gateway, login } = await withLogin(t);
  const { api, all, routes } = await gatedRoutes(gateway);
  const manual = readFileSync("docs/reference/routes.md", "utf8");
  for (const { name, path } of all.filter(({ path }) => !path.includes("{namespace}"))) {
    assert.ok(manual.includes(`\`${name}`) || manual.includes(`\`${path}\``), `${name} is not documented`);
  }
  assert.equal(new Set(all.map(({ operation }) => operation.operationId)).size, all.length);

  const ajv = new (Ajv as any)({ strict: false, validateFormats: false });
  const components = closed(api.components);
  const misfits: string[] = [];
  const check = (described: any, mediaType: string | null, value: unknown, what: string) => {
    const { schema } = described?.content
      ? (described.content[mediaType?.split(";")[0]] ?? assert.fail(`${what}: ${mediaType} is not described`))
      : { schema: { type: "null" } };
    if (!ajv.validate({ ...schema, components }, value ?? null)) misfits.push(`${what}: ${JSON.stringify(ajv.errors)}`);
  };
  const requestFor = await world(gateway);
  const session = await login({ email: "someone@example.com", email_verified: true });
  const last = routes.filter(({ method }) => method === "DELETE").sort((a, b) => b.path.length - a.path.length);
  const unanswered = [];
  const first = routes.filter(({ method, name }) => method !== "DELETE" && name !== "POST /auth/logout");
  for (const route of [...first, ...last, ...routes.filter(({ name }) => name === "POST /auth/logout")]) {
    const { url, body } = requestFor(route);
    const token = { "POST /auth/refresh": session.refreshToken, "POST /auth/logout": session.refreshToken }[route.name];
    if (route.name === "DELETE /keys/{id}") await gateway.restart();
    const answer = await gateway.send(token ?? gateway.operator, route.method, url, body);
    const { requestBody, responses } = route.operation;
    const [mediaType, sent] =
      body instanceof Blob ? [body.type, await body.text()] : [Object.keys(requestBody?.content ?? {})[0], body];
    if (requestBody) check(requestBody, mediaType, sent, `the body of ${route.name}`);
    check(
      answer.status < 300 ? (responses[answer.status] ?? assert.fail(route.name)) : responses.default,
      answer.headers.get("content-type"),
      answer.body ?? (answer.text || null),
      route.name,
    );
    if (answer.status >= 300 && !route.path.includes("{namespace}")) unanswered.push(route.name);
  }
  assert.deepEqual(misfits, []);
  assert.deepEqual(unanswered.sort(), [
    "DELETE /access-requests/{id}",
    "DELETE /connections/{id}",
    "DELETE /erasures/{id}",
    "DELETE /grants/{id}",
    "DELETE /policies/{version}/shadow",
    "DELETE /workspaces/{id}",
    "GET /erasures/{id}/preview",
    "POST /documents/{id}/access-requests/{request}/decline",
    "POST /documents/{id}/tiers/{tier}/remove",
    "POST /documents/{id}/tiers/{tier}/repairs",
    "POST /documents/{id}/tiers/{tier}/suggestions/{author}/reject",
    "POST /intents/{id}/decline",
    "POST /policies/rollback",
    "POST /workspaces/{id}/leave",
    "PUT /policies/{version}/shadow",
  ]);
});
