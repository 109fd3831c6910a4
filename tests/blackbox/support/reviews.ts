// What the tests of readers and access reviews share.
import { setTimeout } from "node:timers/promises";
import { cli, type Gateway } from "./gateway.ts";

/** A time after all earlier calls, and before all later ones. */
export async function instant() {
  await setTimeout(3);
  const now = new Date().toISOString();
  await setTimeout(3);
  return now;
}

export async function newAuditor(gateway: Gateway) {
  const auditor = await gateway.user();
  await gateway.ok("PUT", `/users/${auditor.id}/auditor`, { auditor: true });
  return auditor;
}

/** A workspace with one document, both of a user who is not an operator. */
export async function newTenant(gateway: Gateway, document = {}) {
  const owner = await gateway.user();
  const call = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
  const workspace = (await call("POST", "/workspaces", { name: "Product" })).id;
  const doc = (await call("POST", "/documents", { type: "test/note", workspace, ...document })).id;
  return { owner, call, workspace, doc };
}

/** The readers of a tier by subject, as the operator gets them. */
export async function readersOf(gateway: Gateway, room: string, query = "") {
  const [document, tier] = room.split("/");
  const items = await gateway.all(`/audit/readers?document=${document}&tier=${tier}&${query}`);
  return Object.fromEntries<any>(items.map((item) => [item.subject, item]));
}

export const auditCli = (gateway: Gateway, token: string, ...args: string[]) =>
  cli(["audit", ...args, "--url", `http://${gateway.address}`, "--token", token]);
