// A row says what its call changed. It holds no free text, which a reviewer finds among the row's inputs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { effectCalls, SCHEMA } from "./support/effect-calls.ts";
import { decisionOf, explain, withRules } from "./support/facts.ts";
import { Gateway, inSeconds } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";

const PRIVATE = "About Ann <ann@example.org>";
const ATTRIBUTES = 'entity User, Service, Doc { team?: String, "of Ann"?: String };';

/** One call, and what its row must say. */
interface Setting {
  path: string;
  body?: object;
  /** The fields that the row names as changed. */
  fields?: string[];
  /** A kind of change, and some of the values that the row has for it. */
  values?: [string, object];
}

/** Makes a call as the operator, and returns its row. */
async function rowOf(gateway: Gateway, method: string, path: string, body?: unknown) {
  const answer = await gateway.call(gateway.operator, method, path, body);
  assert.ok(answer.status < 300, `${method} ${path}: ${answer.text}`);
  return (await gateway.ok("GET", `/audit?cursor=${Number(decisionOf(answer)) - 1}&limit=1`)).items[0];
}

const entryOf = (row: any, kind: string) => row.changes.find((change) => kind in change)?.[kind];

/** By route, in the order in which they are made. */
async function settings(gateway: Gateway): Promise<Record<string, Setting[]>> {
  await withRules(gateway, "", ATTRIBUTES);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: PRIVATE })).id;
  const { id: user } = await gateway.ok("POST", "/users", { email: "ann@example.org", name: PRIVATE });
  const doc = `/documents/${await gateway.doc({ type: PRIVATE, labels: ["draft"] })}`;
  await gateway.ok("POST", `${doc}/tools/text.insert`, { text: "A first version." });
  const member = `/workspaces/${workspace}/roles/editors/members/${user}`;
  const expiresAt = inSeconds(3600).replace(".000", "");
  const attributes = { team: PRIVATE };
  const ofDocument = (route: string, body: object, fields = Object.keys(body)): Setting => ({
    path: `${doc}/${route}`,
    body,
    fields,
    values: ["updateDocument", body],
  });
  return {
    "PATCH /documents/{id}": [
      { path: doc, body: { labels: [PRIVATE] }, fields: ["labels"] },
      { path: doc, body: { attributes }, fields: ["attributes.team"] },
      { path: doc, body: { attributes: { team: null, "of Ann": PRIVATE } }, fields: ["attributes", "attributes.team"] },
      { path: doc, body: { owner: user }, fields: ["owner"], values: ["updateDocument", { owner: user }] },
    ],
    "PUT /documents/{id}/type": [
      ofDocument("type", { type: "com.example/contract+v2" }),
      ofDocument("type", { type: "com.example/contract+v2" }, []),
      { ...ofDocument("type", { type: "doc:another" }), values: ["updateDocument", { type: null }] },
      { ...ofDocument("type", { type: PRIVATE }), values: ["updateDocument", { type: null }] },
    ],
    "PUT /documents/{id}/tiers/{tier}/versions/{at}/name": [
      {
        path: `${doc}/tiers/public/versions/latest/name`,
        body: { name: "For Ann" },
        values: ["putVersionName", { tier: "public" }],
      },
    ],
    "PUT /documents/{id}/options": [ofDocument("options", { opaqueReferences: true })],
    "PUT /documents/{id}/expiration": [ofDocument("expiration", { expiresAt })],
    "PUT /documents/{id}/workspace": [ofDocument("workspace", { workspace })],
    "PUT /documents/{id}/acl": [
      {
        path: `${doc}/acl`,
        body: { entries: [{ principal: user, permission: "read" }] },
        values: ["addGrant", { subject: user, action: "read" }],
      },
    ],
    "PUT /documents/{id}/frozen": [ofDocument("frozen", { frozen: true }, ["frozen", "frozenByOperator"])],
    "PATCH /users/{id}": [
      { path: `/users/${user}`, body: { attributes }, fields: ["attributes.team"] },
      { path: `/users/${user}`, body: { name: "Ann", externalId: "ann" }, fields: ["externalId", "name"] },
    ],
    "PATCH /workspaces/{id}": [
      { path: `/workspaces/${workspace}`, body: { name: "Ann", externalId: "ann" }, fields: ["externalId", "name"] },
      {
        path: `/workspaces/${workspace}`,
        body: { owner: user },
        fields: ["owner"],
        values: ["updateWorkspace", { owner: user }],
      },
    ],
    "PUT /users/{id}/suspended": [
      {
        path: `/users/${user}/suspended`,
        body: { suspended: true },
        fields: ["suspended"],
        values: ["updateUser", { suspended: true }],
      },
    ],
    "PUT /services/{id}/roles": [
      {
        path: "/services/importer/roles",
        body: { backend: true },
        fields: ["backend"],
        values: ["putService", { backend: true }],
      },
    ],
    "PATCH /services/{id}": [{ path: "/services/importer", body: { attributes }, fields: ["attributes.team"] }],
    "PUT /users/{id}/auditor": [
      {
        path: `/users/${user}/auditor`,
        body: { auditor: true },
        fields: ["auditor"],
        values: ["updateUser", { auditor: true }],
      },
    ],
    "PUT /users/{id}/limits": [
      {
        path: `/users/${user}/limits`,
        body: { maxDocuments: 5 },
        fields: ["limits"],
        values: ["updateUser", { limits: { maxDocuments: 5 } }],
      },
    ],
    "PUT /workspaces/{id}/region": [
      {
        path: `/workspaces/${workspace}/region`,
        body: { region: "eu" },
        fields: ["region"],
        values: ["updateWorkspace", { region: "eu" }],
      },
    ],
    "PUT /workspaces/{id}/roles/{role}/members/{subject}": [
      { path: member, values: ["addMember", { subject: user, role: "role:editors" }] },
      { path: member, body: { reason: PRIVATE }, fields: ["reason"] },
    ],
    "PUT /policies/{version}/shadow": [{ path: "/policies/1/shadow", values: ["shadow", { version: 1 }] }],
  };
}

/** Those parts of `actual` that `expected` has too. */
const narrowedTo = (expected: any, actual: any) =>
  expected && actual && typeof expected === "object"
    ? Object.fromEntries(Object.keys(expected).map((key) => [key, narrowedTo(expected[key], actual[key])]))
    : actual;

test("each route that sets a field names it, with the value in the row or among its inputs", async (t) => {
  const gateway = await Gateway.for(t);
  const all = await settings(gateway);
  const { paths } = (await gateway.call(null, "GET", "/openapi.json")).body;
  const setters = Object.entries<any>(paths).flatMap(([path, methods]) =>
    // The rows of SCIM's routes are in scim-protocol.test.ts.
    (path.startsWith("/scim/") ? [] : ["put", "patch"])
      .filter((verb) => methods[verb] && !methods[verb]["x-effects"]?.includes("changes-content"))
      .map((verb) => `${verb.toUpperCase()} ${path.replace("/api/v1", "")}`),
  );
  assert.deepEqual(Object.keys(all).sort(), setters.sort(), "each route that sets a field needs a call here");

  for (const [route, calls] of Object.entries(all)) {
    for (const { path, body, fields, values } of calls) {
      const row = await rowOf(gateway, route.split(" ")[0], path, body);
      const what = `${route}: ${JSON.stringify(row.changes)}`;
      assert.deepEqual(entryOf(row, "changed")?.fields, fields, what);
      if (values) assert.deepEqual(narrowedTo(values[1], entryOf(row, values[0])), values[1], what);
      if (JSON.stringify(body ?? {}).includes(PRIVATE)) {
        const { facts } = await explain(gateway, row.decisionId);
        const given = Object.entries(facts).filter(([name]) => name.startsWith("context."));
        assert.ok(JSON.stringify(given).includes(PRIVATE), `${what} has ${JSON.stringify(given)}`);
      }
    }
  }
  const created = await rowOf(gateway, "POST", "/documents", { type: "memo", labels: [PRIVATE] });
  assert.deepEqual([created.changes[0].addDocument.type, entryOf(created, "changed").fields], ["memo", ["labels"]]);
  assert.doesNotMatch(JSON.stringify(await gateway.all("/audit?limit=500")), /\bann\b/i);
});

test("each route that has an effect leaves a row with its changes or its edit", async (t) => {
  const { gateway, mock, login } = await withLogin(t);
  await gateway.restart(`${mock.settings()}${SCHEMA}`);
  const { calls } = await effectCalls(gateway, (await login()).refreshToken);
  const onlyReads = (name: string) => /^GET |\/references$|^POST \/tools\//.test(name);
  const changing = Object.keys(calls).filter((name) => !onlyReads(name));
  let cursor = (await gateway.ok("GET", "/audit?order=desc&limit=1")).items[0].decisionId;
  for (const name of changing) await gateway.ok(name.split(" ")[0], ...calls[name]);
  const rows = [];
  while (cursor) {
    const page = await gateway.ok("GET", `/audit?cursor=${cursor}&limit=500`);
    rows.push(...page.items);
    cursor = page.nextCursor;
  }
  const telling = new Set(rows.filter((row) => row.changes.length > 0 || row.opCount).map((row) => row.operation));
  assert.deepEqual(
    changing.filter((name) => !telling.has(name)),
    [],
  );
});
