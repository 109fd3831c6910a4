// Opens every page of the console, and keeps the pages in a transcript.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import type { Client, Request } from "./interference-client.ts";
import type { Things, View } from "./interference-tenant.ts";
import { OAuthClient } from "./oauth.ts";

/** One for each gateway, since registrations are limited. */
const mcpClients = new WeakMap<object, OAuthClient>();

/** By the path that the console's router knows them by, with `*` for a placeholder. */
function pages({ document, tier, workspace, user, decision, impact, run, intent }: Things, clientQuery: string) {
  return {
    "": ["/"],
    "assets/*": ["/assets/icon.svg"],
    "sign-in": ["/sign-in"],
    decisions: ["/decisions", `/decisions?document=${document}&tier=${tier}`],
    "decisions/feed": [`/decisions/feed?document=${document}`],
    "decisions/csv": [`/decisions/csv?document=${document}&tier=${tier}`],
    "decisions/*": [`/decisions/${decision}`, `/decisions/${decision}?show=test`],
    evidence: ["/evidence"],
    "evidence/bundle": [`/evidence/bundle?document=${document}`],
    "evidence/checkpoint": ["/evidence/checkpoint"],
    policies: ["/policies"],
    "policies/edit": ["/policies/edit"],
    "policies/recipes": ["/policies/recipes"],
    "policies/*": ["/policies/2"],
    "impacts/*": [`/impacts/${impact}`],
    access: ["/access"],
    "access/try": ["/access/try"],
    "access/readers": [`/access/readers?document=${document}&tier=${tier}`],
    "access/*/review": [`/access/${workspace}/review`],
    "access/*/review/csv": [`/access/${workspace}/review/csv`],
    "access/*": [`/access/${document}`, `/access/${workspace}`, `/access/${user}`],
    live: ["/live"],
    "live/now": ["/live/now"],
    mine: ["/mine"],
    "mine/runs/*": [`/mine/runs/${run}`],
    "mine/runs/*/undo": [`/mine/runs/${run}/undo`],
    "intents/*": [`/intents/${intent}`],
    authorize: [`/authorize?${clientQuery}`],
  };
}

/** The forms to post, by the same kind of path. Signing out comes last. */
function forms({ document, tier, workspace, user }: Things) {
  return {
    "access/try": { "/access/try": { action: "read", resource: `${document}/${tier}` } },
    evidence: { "/evidence": {} },
    "do/activate": { "/do/activate": { id: "2" } },
    "do/roll-back": { "/do/roll-back": {} },
    "do/*": {
      "/do/grant": { subject: user, resource: document, action: "read", tier },
      "/do/add-member": { of: workspace, role: "editors", subject: user },
      "/do/add-label": { id: document, label: "reviewed" },
      "/do/link": { id: document, mode: "read", tier },
    },
    "sign-out": { "/sign-out": {} },
  };
}

/** No route lists the console's pages, so this reads them from the router's source. */
function pathsOfRouter() {
  const source = readFileSync("console/src/router.rs", "utf8");
  const patterns = [...source.matchAll(/\[([^[\]]*)\]\)? =>/g)].map(([, steps]) => steps.split(", "));
  return patterns.map((steps) => steps.map((step) => (step.startsWith('"') ? JSON.parse(step) : "*")).join("/"));
}

/** Returns a function that opens a page, or posts a form, in the caller's session. */
export async function signInToConsole(client: Client, { caller, name }: Omit<View, "things">) {
  const visitor = { name: caller.name };
  const link = new URL((await client.ok(caller, "POST", "/auth/console-links", {})).url);
  const signedIn = await client.send(visitor, "console sign-in", { method: "GET", url: link.pathname + link.search });
  const headers = { cookie: signedIn.headers["set-cookie"].split(";")[0] };
  let csrf = "";

  return async (path: string, form?: Record<string, string>) => {
    const request: Request = { method: form ? "POST" : "GET", url: `/console${path}`, headers };
    if (form) request.body = new URLSearchParams({ ...form, csrf });
    const what = `console ${request.method} ${path.replace(/client_id=.*|run:\w+|[0-9A-Z]{26}|\d+/g, "…")} on ${name}`;
    const answer = await client.send(visitor, what, request);
    csrf = /name="csrf" value="(.*?)"/.exec(answer.body)?.[1] ?? csrf;

    // A form's outcome travels to the next page in a cookie. Decode it in the transcript, or it would pass as random.
    const flash = /flash=([\w-]+)/.exec(answer.headers["set-cookie"] ?? "")?.[1];
    if (flash) answer.headers["set-cookie"] = Buffer.from(flash, "base64url").toString();
  };
}

export async function useConsole(client: Client, view: View) {
  if (!mcpClients.has(client.gateway)) mcpClients.set(client.gateway, await OAuthClient.registered(client.gateway));
  const clientQuery = mcpClients.get(client.gateway).query({ code_challenge: "c".repeat(43) });
  const allPages = pages(view.things, clientQuery.toString());
  const known = new Set([...Object.keys(allPages), ...Object.keys(forms(view.things))]);
  assert.deepEqual(
    [...known].sort(),
    [...new Set(pathsOfRouter())].sort(),
    "the test must know every page of the console",
  );

  const visit = await signInToConsole(client, view);
  for (const path of Object.values(allPages).flat()) await visit(path);
  for (const group of Object.values(forms(view.things))) {
    for (const [path, fields] of Object.entries(group)) await visit(path, fields);
  }
}
