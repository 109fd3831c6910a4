// Everyone who is on only one of the two gateways: tenant B, an auditor, a second operator and a service.

import { CrdtType, MessageType } from "loro-protocol";
import { seeded } from "./events.ts";
import type { Gateway } from "./gateway.ts";
import { Client, type User } from "./interference-client.ts";
import { authzenQuestion, callRoute, isDestructive, type Route } from "./interference-routes.ts";
import { presenceUpdate } from "./interference-sockets.ts";
import { createTenant, fillTier, type Things } from "./interference-tenant.ts";
import type { MockProvider } from "./provider.ts";
import { Raw } from "./raw.ts";

/** The `sub` of a user whom the settings make an operator. */
export const SECOND_OPERATOR = "second-operator";

export type Neighbours = Awaited<ReturnType<typeof createNeighbours>>;

/** Activates a new policy version. It leaves out the bundle's tests, which take seconds to run. */
export function addPolicyFile(gateway: Gateway, name: string, text: string) {
  return gateway.activate((files) => {
    const kept = Object.entries(files).filter(([file]) => !file.endsWith(".yaml"));
    return { ...Object.fromEntries(kept), [name]: text };
  });
}

export async function createNeighbours(gateway: Gateway, provider: MockProvider) {
  const client = new Client(gateway);
  const tenant = await createTenant(client, "b");

  const idToken = await provider.idToken({ sub: SECOND_OPERATOR });
  const session = await client.ok({ name: "operator" }, "POST", "/auth/exchange", { idToken });
  const operator = { name: "operator", id: session.user.id, token: session.token };
  const auditor = await client.createUser("auditor");
  await client.ok(operator, "PUT", `/users/${auditor.id}/auditor`, { auditor: true });
  const service = { name: "service", ...(await gateway.ok("POST", "/tokens", { subject: "service:importer" })) };

  // A further policy version, whose new rule is only about tenant B.
  const rule = `@id("b-never-freezes")
    forbid (principal, action == Action::"document:freeze", resource == Doc::"${tenant.things.document}");`;
  await addPolicyFile(gateway, "b.cedar", rule);

  const ids = [tenant.owner.id, tenant.member.id, operator.id, auditor.id];
  return { client, tenant, operator, auditor, service, ids };
}

/** Fills the tiers of `host`'s document that tenant A may not read, and shares them with tenant B. */
export async function fillHiddenTiers({ client, tenant }: Neighbours, document: string, host: User) {
  const create = (path: string, body: object) => client.ok(host, "POST", path, body);
  const share = (subject: string, action: string, tier: string) =>
    create("/grants", { subject, resource: document, action, tier });

  await create(`/documents/${document}/tiers`, { tier: "merger" });
  await share(tenant.owner.id, "write", "internal");
  await share(tenant.member.id, "read", "confidential");
  await share("service:importer", "read", "merger");
  await share(host.id, "suggest", "internal");
  const link = await create(`/documents/${document}/links`, { mode: "read", tiers: ["internal"] });
  const content = await fillTier(client, `${document}/internal`, "The merger is on.", tenant.owner, host);
  return { ...content, link: link.id };
}

/** What the neighbours can aim at. */
export interface Targets {
  routes: Route[];
  /** Tenant A's things. */
  things: Things;
  /** Tenant A's documents. */
  documents: string[];
  /** The document of which tenant A reads one tier, and its owner. */
  report: string;
  host: User;
}

/** Returns a function that makes one of the neighbours do something, chosen by `seed`. */
export async function startActivity(neighbours: Neighbours, targets: Targets, seed: number) {
  const { client, tenant, auditor, operator, service } = neighbours;
  const { routes, things, documents, report, host } = targets;
  const random = seeded(seed);
  const pick = <T>(items: T[]) => items[random(items.length)];

  const hiddenRoom = `${report}/internal`;
  const editor = await Raw.joined(client.gateway, hiddenRoom, tenant.owner.token);
  const crdt = CrdtType.LoroEphemeralStore;
  await editor.join(hiddenRoom, tenant.owner.token, { crdt });

  const useOwnThings = () => {
    const route = pick(routes.filter((route) => !isDestructive(route)));
    return callRoute(client, route, { name: "B's things", caller: tenant.owner, things: tenant.things });
  };
  const tryThingsOfA = () => callRoute(client, pick(routes), { name: "A's things", caller: tenant.owner, things });
  const editHiddenTier = () => editor.type(hiddenRoom, " More.");
  const showPresence = () => {
    const batchId = editor.batchId();
    editor.send({
      type: MessageType.DocUpdate,
      crdt,
      roomId: hiddenRoom,
      batchId,
      updates: [presenceUpdate("cursor")],
    });
    return editor.answer(batchId);
  };
  const changeHiddenGrants = async () => {
    const grant = { subject: tenant.member.id, resource: report, action: "write", tier: pick(["internal", "merger"]) };
    const { id } = await client.ok(host, "POST", "/grants", grant);
    if (random(4) > 0) await client.ok(host, "DELETE", `/grants/${id}`);
  };
  const audit = () => client.call(auditor, "GET", pick(auditQueries(pick(documents))));
  const operate = () => client.ok(operator, "GET", pick(["/users", "/documents", "/connections", "/erasures"]));
  const askOverAuthzen = () =>
    client.send(service, "AuthZEN", { method: "POST", url: "/access/v1/evaluation", body: authzenQuestion(things) });

  const actions = [
    useOwnThings,
    useOwnThings,
    tryThingsOfA,
    tryThingsOfA,
    editHiddenTier,
    showPresence,
    changeHiddenGrants,
    audit,
    operate,
    askOverAuthzen,
  ];
  return async () => {
    if (random(4) === 0) await pick<() => Promise<unknown>>(actions)();
  };
}

/** The ways in which an auditor can look into one document. */
export function auditQueries(document: string) {
  return [
    `/documents/${document}/audit?limit=5`,
    `/audit?document=${document}&limit=5`,
    `/documents/${document}/access`,
    `/audit/readers?document=${document}&tier=public`,
  ];
}
