// Tenant A makes the same calls on two gateways. On one it is alone. The other it shares with tenant B, an auditor and
// an operator, and the tiers that are hidden from A hold other content there. A must get the same answers from both.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CrdtType } from "loro-protocol";
import { seeded } from "./support/events.ts";
import { Gateway } from "./support/gateway.ts";
import { type Caller, Client } from "./support/interference-client.ts";
import { signInToConsole, useConsole } from "./support/interference-console.ts";
import { auditQueries } from "./support/interference-neighbours.ts";
import {
  callRoute,
  isDestructive,
  isRequestFor,
  type Route,
  requestFor,
  useMcp,
} from "./support/interference-routes.ts";
import { RecordedSocket, usePresence, useRooms } from "./support/interference-sockets.ts";
import type { View } from "./support/interference-tenant.ts";
import { differences, type Mask } from "./support/interference-transcript.ts";
import { createWorld, MINUTES, NOTES, OPEN, REPORT, type World } from "./support/interference-world.ts";
import { MockProvider } from "./support/provider.ts";

const SEEDS = process.env.TIERGATE_MODEL_SEEDS?.split(",").map(Number) ?? [1];

// The exceptions: what a tenant may learn of others. docs/reference/threat-model.md has the same list.
//
// 1. Whether a document ID is taken: all tenants choose from one set of IDs. So A never picks an ID of B's.
// 2. Whether a user ID exists: sharing with a mistyped ID must fail. So A names only users who are on both gateways.
// 3. The tier names of a document that you manage: its grants show them. So A manages no document with hidden tiers.
// 4. That someone shared with you, or added you to a workspace: neither needs consent. So A never lists such a share.
// 5. A service may ask about anyone over AuthZEN: that is what the routes are for. So A has no service.
// 6. Checkpoint sizes, decision IDs, and access and policy versions: each counts for the whole gateway. See COUNTERS.
// 7. Other people's calls on your own document: showing them is what its audit is for. See isCallByNeighbour.
// 8. Whether the random ID of a grant, an erasure or a token exists: only its holder can ask. So A names
//    no grant of a hidden tier, and leaves B's things out of TELL_THAT_AN_ID_EXISTS.

const TELL_THAT_AN_ID_EXISTS = ["DELETE /erasures/{id}", "POST /revocations"];

const COUNTERS: Mask[] = [
  [/((decisionId|decision-id|nextCursor|next-cursor)\\?":\\?")\d+/g, "$1<decision>"],
  // A tier's version is known by the decisions of its first and last edit.
  [/("(body\.)?(id|firstEdit)":")\d+"/g, '$1<decision>"'],
  [/(putVersionName.*?edit(?:"|\\|&quot;)*: ?)\d+/g, "$1<decision>"],
  [/(decisions\/|[Dd]ecision |#|cursor=)\d+/g, "$1<decision>"],
  [/(policyVersion":|activeVersion":|policy:|policies\/|[Vv]ersion )\d+/g, "$1<version>"],
  // The console's form that activates a version.
  [/(name="(id|active)" value=")\d+"/g, '$1<version>"'],
  // A revocation's ID is the version of access that it made.
  [/^("body.id":)\d+$/g, "$1<version>"],
  // A row of CSV starts with its decision ID, and has the policy version after the list of policies.
  [/^\d+(,\d{4}-.*?\]"?),\d+,/g, "<decision>$1,<version>,"],
  // A content proof has its row's place in the log and in its chain, and the subtrees before it.
  [/^("body.row.(id|seq)":)\d+$/g, "$1<place>"],
  // A checkpoint has the size of the log on a line of its own.
  [/^\d+$/g, "<size>"],
  [/(The log has <strong>)\d+/g, "$1<size>"],
];

/** An audit query is about the log and not about the document, so it is no exception. */
function isCallByNeighbour(row: any, document: string, neighbours: string[]) {
  const isOnDocument = row.resource?.split("/")[0] === document;
  const isAuditQuery = row.action.startsWith("audit:") && row.decision === "allow";
  const isByNeighbour = neighbours.includes(row.delegator ?? row.subject) || row.operation.includes("/access/v1/");
  return isOnDocument && isByNeighbour && !isAuditQuery;
}

/** Each route from each view. A request that a caller makes from two views is listed once. */
function plannedCalls({ routes, views, mixedViews }: World) {
  const calls = new Map<string, { route: Route; view: View }>();
  for (const view of [...views, ...mixedViews]) {
    for (const route of routes) {
      if (view.name.startsWith("B's things") && TELL_THAT_AN_ID_EXISTS.includes(route.name)) continue;
      const key = JSON.stringify([view.caller.name, requestFor(route, view.things)]);
      if (!calls.has(key)) calls.set(key, { route, view });
    }
  }
  return [...calls.values()];
}

/** Makes the calls in a seeded order, and repeats some as a member, an agent, a link, a script or with no token. */
async function callHarmlessRoutes(world: World, seed: number) {
  const random = seeded(seed);
  const callers = [...world.tenant.otherCallers, { name: "anonymous" }];
  const calls = plannedCalls(world).filter(({ route }) => !isDestructive(route));
  while (calls.length > 0) {
    const [{ route, view }] = calls.splice(random(calls.length), 1);
    await callRoute(world.client, route, view);
    if (random(3) === 0) await callRoute(world.client, route, { ...view, caller: callers[random(callers.length)] });
  }
}

/** These take away what other destructive routes need, so they come last, in this order. */
const LAST_ROUTES = [
  "PUT /documents/{id}/acl",
  "POST /documents/{id}/tiers/{tier}/remove",
  "DELETE /runs/{id}",
  "DELETE /agents/{id}",
  "DELETE /documents/{id}",
  "POST /erasures/{id}/confirm",
  "DELETE /workspaces/{id}/roles/{role}/members/{subject}",
  "DELETE /workspaces/{id}",
];

async function callDestructiveRoutes(world: World) {
  const calls = plannedCalls(world).filter(({ route }) => isDestructive(route));
  calls.sort((a, b) => LAST_ROUTES.indexOf(a.route.name) - LAST_ROUTES.indexOf(b.route.name));
  for (const { route, view } of calls) await callRoute(world.client, route, view);
}

/** The visitor has the same e-mail address as a user of B. */
async function logInAndOut({ client }: World, provider: MockProvider) {
  const nobody = { name: "a-visitor" };
  const idToken = await provider.idToken({ sub: "a-visitor", email: "b-owner@example.com" });
  const first = await client.ok(nobody, "POST", "/auth/exchange", { idToken });
  const second = await client.ok(nobody, "POST", "/auth/refresh", { refreshToken: first.refreshToken });
  await client.ok({ ...nobody, token: second.token }, "POST", "/auth/logout", {});
}

async function askWhoHasAccess({ client }: World, caller: Caller, document: string) {
  await client.ok(caller, "GET", `/documents/${document}/access`);
  await client.ok(caller, "GET", `/documents/${document}/access?limit=1`);
  for (const tier of (await client.ok(caller, "GET", `/documents/${document}`)).tiers) {
    await client.ok(caller, "GET", `/documents/${document}/tiers/${tier}/readers`);
    await client.ok(caller, "GET", `/documents/${document}/tiers/${tier}/readers?from=2020-01-01T00:00:00Z`);
  }
  await client.ok(caller, "GET", `/documents/${document}/tiers/internal/readers?action=write`);
  const visit = await signInToConsole(client, { caller, name: document });
  await visit(`/access/${document}`);
}

/** The guest's token names A's document on both gateways. The other documents that it names differ. */
async function receiveGuestAndAuditor({ client, others, tenant, guest, neighbours }: World) {
  const docs = [MINUTES, neighbours ? "doc:b-takeover" : "doc:other"];
  const { token } = await others.ok(guest, "POST", "/auth/api-tokens", { name: docs[1], scopes: { docs } });
  await others.ok({ name: "script", token }, "GET", `/documents/${MINUTES}`);
  await others.ok(guest, "POST", "/tokens", { caveats: { docs } });
  await others.ok(guest, "POST", "/documents", {
    id: docs[1],
    type: "test/note",
    acl: [{ principal: MINUTES, permission: "read" }],
  });

  if (neighbours) {
    for (const path of auditQueries(MINUTES)) await others.ok(neighbours.auditor, "GET", path);
    await others.ok(neighbours.auditor, "GET", `/audit/export?document=${MINUTES}`);
  }
  // A row that is left out must not leave an empty page behind.
  await client.ok(tenant.owner, "GET", `/documents/${MINUTES}/audit?action=audit:read&limit=1`);
}

/** B adds a user of A to its workspace, and then agrees to the erasure that the user had asked an operator for. */
async function askForErasure({ client, others, neighbours }: World) {
  const leaver = await client.createUser("a-leaver");
  const { id } = await client.ok(leaver, "POST", `/users/${leaver.id}/erasure`);
  if (neighbours) {
    const { owner, things } = neighbours.tenant;
    await others.ok(owner, "PUT", `/workspaces/${things.workspace}/roles/editors/members/${leaver.id}`);
    await others.call(owner, "POST", `/erasures/${id}/confirm`, { resource: things.workspace });
  }
  await client.call(leaver, "GET", `/erasures/${id}`);
  await client.call(leaver, "DELETE", `/erasures/${id}`);
}

async function readDocumentAudit({ client, neighbours }: World, caller: Caller, document: string) {
  const rows = await client.gateway.all(`/documents/${document}/audit?limit=500`, caller.token);
  // The neighbours' calls can fill a page, and the next page then shows that this test has read that one.
  const isOwnPaging = (row) => row.changes.some((change) => change.readLog?.rows === 500);
  const compared = rows.filter((row) => !isOwnPaging(row) && !isCallByNeighbour(row, document, neighbours?.ids ?? []));
  client.transcript.record(`${caller.name}: the whole audit of ${document}`, compared);
}

async function readOwnAudit({ client }: World, caller: Caller) {
  const rows = await client.gateway.all("/audit/mine?limit=500", caller.token);
  client.transcript.record(`${caller.name}: the whole of /audit/mine`, rows);
}

/** The comparison masks times, so this checks `updatedAt` itself. The hidden tiers were all edited later. */
async function askAboutTheReport({ client, reader }: World, socket: RecordedSocket) {
  const before = await client.ok(reader, "GET", `/documents/${REPORT}`);
  for (const filter of ["type=test/note", "title=PLAN", "title=a&limit=1", "label=draft"]) {
    await client.ok(reader, "GET", `/documents?${filter}`);
  }
  for (const document of [REPORT, "doc:b-plan"]) socket.raw.socket.send(JSON.stringify({ type: "watch", document }));
  await socket.record("watching");
  const [lastEdit] = (await client.gateway.ok("GET", `/audit?document=${REPORT}&tier=public&action=write`)).items;
  const after = await client.ok(reader, "GET", `/documents/${REPORT}`);
  assert.deepEqual([after.updatedAt, after.size], [lastEdit.time, before.size]);
}

async function actAsTenantA(world: World, provider: MockProvider, seed: number) {
  const { client, others, tenant, reader, host, views } = world;
  const { owner } = tenant;

  // This socket stays in the readable tier while the neighbours work in the hidden ones.
  const watcher = await RecordedSocket.open(client, reader, "the readable tier");
  await watcher.raw.join(`${REPORT}/public`);
  await watcher.raw.join(`${REPORT}/public`, "", { crdt: CrdtType.LoroEphemeralStore });
  await watcher.record("joining");

  await askAboutTheReport(world, watcher);
  await callHarmlessRoutes(world, seed);
  await logInAndOut(world, provider);
  for (const view of views) {
    await useRooms(client, view);
    await useMcp(client, view.caller === owner ? { ...view, caller: tenant.agent } : view);
    await useConsole(client, view);
  }
  await watcher.record("waiting");
  await watcher.close();

  await askWhoHasAccess(world, owner, OPEN);
  await askWhoHasAccess(world, reader, NOTES);
  await receiveGuestAndAuditor(world);
  await askForErasure(world);

  // A user's history counts the rows that they have read, and the neighbours' calls add rows. So it is read first.
  for (const caller of [owner, reader, tenant.member]) await readOwnAudit(world, caller);
  for (const document of [tenant.things.document, OPEN, MINUTES]) await readDocumentAudit(world, owner, document);
  await readDocumentAudit(world, reader, NOTES);

  for (const view of views) await usePresence(client, view);
  await callDestructiveRoutes(world);

  // The ACL still names the report after the reader has lost all access to it.
  await others.ok(host, "DELETE", `/grants/${world.readersGrant.id}`);
  await askWhoHasAccess(world, reader, NOTES);
}

function assertEveryRouteWasCalled({ client, routes }: World) {
  for (const route of routes) {
    const calls = client.sent.filter((request) => isRequestFor(route, request));
    assert.ok(calls.length > 0, `${route.name} was never called`);

    // Two refusals are equal too, so requests that are all malformed would prove nothing.
    const isAboutOwnThings = /^GET \/(documents|workspaces|grants|erasures|intents|runs)/.test(route.name);
    const wasAnswered = calls.some(({ status }) => status === 200);
    assert.ok(wasAnswered || !isAboutOwnThings, `${route.name} never answered 200`);
  }
}

for (const seed of SEEDS) {
  test(`a tenant gets the same answers with and without neighbours, from seed ${seed}`, async (t) => {
    const provider = await MockProvider.for(t);
    // The mock provider hands out the access token "a" for any authorization code.
    provider.userinfo.a = { sub: "someone" };
    const run = async (isShared: boolean) => {
      const world = await createWorld(t, provider, seed, isShared);
      await actAsTenantA(world, provider, seed);
      return world;
    };
    const [alone, shared] = await Promise.all([run(false), run(true)]);

    assertEveryRouteWasCalled(alone);

    const found = differences(alone.client.transcript, shared.client.transcript, COUNTERS);
    assert.ok(found.length === 0, `${found.length} answers differ:\n\n${found.join("\n\n")}`);
  });
}

test("the comparison ignores IDs and times, and finds a planted difference", async (t) => {
  const run = async (label: string) => {
    const client = new Client(await Gateway.for(t));
    const user = await client.createUser("a-owner");
    const { id } = await client.ok(user, "POST", "/documents", { type: "test/note" });
    await client.gateway.ok("PATCH", `/documents/${id}`, { labels: [label] });
    await client.ok(user, "GET", `/documents/${id}`);
    return client.transcript;
  };
  const [alone, shared] = await Promise.all([run("plain"), run("planted")]);
  assert.deepEqual(differences(alone, shared, COUNTERS), [
    'a-owner: GET /documents/doc:…\n  alone: body.labels[] "plain"\n  shared: body.labels[] "planted"',
  ]);
});
