// One gateway with tenant A on it, and everything that A can ask about.

import { Gateway } from "./gateway.ts";
import { Client } from "./interference-client.ts";
import {
  addPolicyFile,
  createNeighbours,
  fillHiddenTiers,
  SECOND_OPERATOR,
  startActivity,
} from "./interference-neighbours.ts";
import { listRoutes } from "./interference-routes.ts";
import { absentThings, createTenant, fillTier, type View } from "./interference-tenant.ts";
import type { MockProvider } from "./provider.ts";

/** Belongs to the host, who is not of tenant A. A's reader has only its first tier. */
export const REPORT = "doc:report";
/** A's document that everyone may read. */
export const OPEN = "doc:a-open";
/** The reader's document, whose ACL names the report. */
export const NOTES = "doc:a-notes";
/** A's document that has a guest, and that the auditor looks into. */
export const MINUTES = "doc:a-minutes";

export type World = Awaited<ReturnType<typeof createWorld>>;

/** `isShared` says whether the neighbours are on this gateway. */
export async function createWorld(t: any, provider: MockProvider, seed: number, isShared: boolean) {
  const config = provider.settings(`operators = ["${SECOND_OPERATOR}"]`);
  // The metrics count all tenants' calls. They are for the operator's network, which A is not in.
  const gateway = await Gateway.for(t, { config, args: ["--metrics-from", "192.0.2.0/24"] });
  const routes = await listRoutes(gateway);
  // Both gateways have a version to roll back to. The neighbours add a third.
  await addPolicyFile(gateway, "note.cedar", "// The second version.");
  const neighbours = isShared ? await createNeighbours(gateway, provider) : undefined;

  const client = new Client(gateway);
  const tenant = await createTenant(client, "a");
  const reader = await client.createUser("a-reader");
  const host = await client.createUser("host");
  const guest = await client.createUser("guest");
  const type = "test/note";

  // A does not see the answers to the calls of `others`.
  const others = new Client(gateway);
  await others.ok(host, "POST", "/documents", { id: REPORT, type });
  const readersGrant = await others.ok(host, "POST", "/grants", {
    subject: reader.id,
    resource: REPORT,
    action: "write",
  });
  const firstTier = await fillTier(others, `${REPORT}/public`, "The report.", host, reader);
  await fillTier(others, `${REPORT}/confidential`, isShared ? "The price is high." : "Nothing.", host, host);
  const hiddenTier = neighbours && (await fillHiddenTiers(neighbours, REPORT, host));

  const { owner } = tenant;
  const readableBy = (principal: string) => [{ principal, permission: "read", tier: "*" }];
  await client.ok(owner, "POST", "/documents", { id: OPEN, type, acl: readableBy("public") });
  await client.ok(owner, "POST", "/documents", { id: MINUTES, type, acl: readableBy(guest.id) });
  const tiers = ["public", "internal", "confidential", "merger"];
  await client.ok(reader, "POST", "/documents", { id: NOTES, type, tiers, acl: readableBy(REPORT) });

  // Where A is alone, it asks about things that do not exist. That must look the same as asking about B's.
  const own = tenant.things;
  const foreign = {
    ...(neighbours?.tenant.things ?? absentThings("doc:b-plan", host.id)),
    user: host.id,
    author: host.id,
  };
  const readable = { ...absentThings(REPORT, reader.id), ...firstTier, grant: readersGrant.id };
  const hidden = { ...absentThings(REPORT, host.id), ...hiddenTier, tier: "internal" };
  const views: View[] = [
    { name: "its own things", caller: owner, things: own },
    { name: "the readable tier", caller: reader, things: readable },
    { name: "a hidden tier", caller: reader, things: hidden },
    { name: "B's things", caller: owner, things: foreign },
  ];
  // These name something that A may reach, together with something that it may not.
  const mixedViews: View[] = [
    { name: "a tier that may not exist", caller: reader, things: { ...hidden, tier: "merger" } },
    { name: "hidden things in the readable tier", caller: reader, things: { ...hidden, tier: "public" } },
    {
      name: "B's things in its own document",
      caller: owner,
      things: { ...foreign, document: own.document, workspace: own.workspace, user: own.user },
    },
  ];

  const documents = [own.document, OPEN, MINUTES, NOTES];
  if (neighbours) {
    client.beforeCall = await startActivity(neighbours, { routes, things: own, documents, report: REPORT, host }, seed);
  }
  return { client, others, routes, tenant, reader, host, guest, readersGrant, views, mixedViews, neighbours };
}
