// One document with a bit of everything in it, and for each route with an effect a call that has that effect.
import { LoroDoc, LoroText } from "loro-crdt";
import { binaryFile, markdownFile } from "./content.ts";
import { attenuate, type Gateway, inSeconds, tierPath } from "./gateway.ts";
import { append, Raw } from "./raw.ts";

export const TYPE = "test/effects";
/** Makes a block with no `kind` an offender, which a repair can mend. */
export const SCHEMA = `[schemas."${TYPE}"]\nroots = ["paragraph"]\nkinds.paragraph = {}\n`;

const TIER = "/documents/{id}/tiers/{tier}";

/** The calls are the operator's. Each can succeed once, in the order in which they are listed. */
export async function effectCalls(gateway: Gateway, refreshToken: string) {
  const [workspace, destination] = [await newWorkspace(gateway), await newWorkspace(gateway)];
  const doc = await gateway.doc({ workspace, type: TYPE, labels: ["guarded"] });
  const [room, user] = [`${doc}/public`, await gateway.user()];
  const [path, tier] = [`/documents/${doc}`, tierPath(room)];
  await gateway.grant("role:readers", "read", doc);
  await gateway.grant(user.id, "read", destination);
  await gateway.grant(user.id, "read", workspace, { tier: "*" });

  const editor = await Raw.joined(gateway, room, gateway.operator);
  await editor.edit(room, (content) => {
    content.getText("text").insert(0, "A clause.");
    content.getTree("blocks").createNode().data.setContainer("title", new LoroText());
    content.getTree("blocks").createNode();
  });
  const [block, offender] = editor.doc(room).getTree("blocks").roots();
  await gateway.ok("POST", `${path}/tools/text.insert`, { text: " Another." });
  await gateway.ok("POST", `${path}/tools/text.insert`, { text: "To be moved.", tier: "internal" });
  const edit = (await gateway.all(`/audit?document=${doc}&tier=public&action=tool:text.insert`))[0].decisionId;
  const comment = (await gateway.ok("POST", `${tier}/comments`, { body: "b" })).id;
  const use = (agent: string, tool: string, body: object) =>
    gateway.ok("POST", `${path}/tools/${tool}`, body, attenuate(gateway.operator, "--agent", agent));
  const suggestion = async (agent: string) =>
    `${tier}/suggestions/${(await use(agent, "suggestion.propose", { text: "x" })).result.author}`;
  const [accepted, rejected] = [await suggestion("a"), await suggestion("b")];
  const { version } = await gateway.ok("GET", accepted);
  const intent = (await use("a", "block.delete", { block: block.id })).intent.id;
  const pointer = { subdoc: "public", containerId: block.id };
  const leaver = await gateway.user();
  const other = await gateway.doc({ labels: ["guarded"], acl: [{ principal: leaver.id, permission: "write" }] });
  await gateway.ok("POST", `/documents/${other}/tools/text.insert`, { text: "Mine." }, leaver.token);
  const erasure = (await gateway.ok("POST", `/users/${leaver.id}/erasure`)).id;
  const [heir, retiring] = [await gateway.user(), await gateway.user()];
  const handedOn = await gateway.doc({ labels: ["guarded"] });
  await gateway.doc({ labels: ["guarded"], owner: retiring.id });
  const undone = attenuate(gateway.operator, "--agent", "undone");
  await gateway.ok("POST", `/documents/${handedOn}/tools/text.insert`, { text: "A mistake." }, undone);
  const [run] = await gateway.all("/runs?agent=undone");
  await gateway.ok("DELETE", `/runs/${run.id}`);
  const asked = (await gateway.ok("POST", "/access-requests", { document: doc, action: "read" }, user.token)).id;
  const entries = [{ principal: user.id, permission: "write" }];

  const calls: Record<string, [string, unknown?]> = {
    [`GET ${TIER}/content`]: [`${tier}/content`],
    [`GET ${TIER}/snapshot`]: [`${tier}/snapshot`],
    [`PUT ${TIER}/content`]: [`${tierPath(`${other}/confidential`)}/content`, markdownFile("# Title")],
    [`POST ${TIER}/updates`]: [`${tierPath(`${other}/internal`)}/updates`, binaryFile(append(new LoroDoc(), "x"))],
    [`GET ${TIER}/authors`]: [`${tier}/authors`],
    [`GET ${TIER}/blame`]: [`${tier}/blame`],
    [`GET ${TIER}/versions`]: [`${tier}/versions`],
    [`GET ${TIER}/compare`]: [`${tier}/compare?from=${edit}`],
    [`PUT ${TIER}/versions/{at}/name`]: [`${tier}/versions/${edit}/name`, { name: "n" }],
    [`GET ${TIER}/proof`]: [`${tier}/proof`],
    [`GET ${TIER}/quarantine`]: [`${tier}/quarantine`],
    [`GET ${TIER}/comments`]: [`${tier}/comments`],
    [`GET ${TIER}/suggestions`]: [`${tier}/suggestions`],
    [`GET ${TIER}/suggestions/{author}`]: [accepted],
    [`POST ${TIER}/references`]: [`${tierPath(`${doc}/internal`)}/references`, pointer],
    [`GET ${TIER}/references`]: [`${tierPath(`${doc}/internal`)}/references?${new URLSearchParams(pointer)}`],
    [`POST ${TIER}/suggestions/{author}/accept`]: [`${accepted}/accept`, { version }],
    [`POST ${TIER}/suggestions/{author}/reject`]: [`${rejected}/reject`],
    [`POST ${TIER}/comments`]: [`${tier}/comments`, { body: "b" }],
    [`POST ${TIER}/comments/{comment}/replies`]: [`${tier}/comments/${comment}/replies`, { body: "b" }],
    [`PATCH ${TIER}/comments/{comment}`]: [`${tier}/comments/${comment}`, { body: "c" }],
    [`DELETE ${TIER}/comments/{comment}`]: [`${tier}/comments/${comment}`],
    [`POST ${TIER}/revert`]: [`${tier}/revert`, { edit }],
    [`POST ${TIER}/restore`]: [`${tier}/restore`, { at: edit }],
    [`POST ${TIER}/repairs`]: [`${tier}/repairs`, { node: offender.id, set: { kind: "paragraph" } }],
    "POST /tools/{tool}": ["/tools/documents.search", { query: "clause" }],
    "POST /documents/{id}/tools/{tool}": [`${path}/tools/text.rewrite`, { quote: "clause", text: "term" }],
    "POST /intents/{id}/confirm": [`/intents/${intent}/confirm`],
    "POST /runs/{id}/undo": [`/runs/${run.id}/undo`],
    "POST /auth/refresh": ["/auth/refresh", { refreshToken }],
    "POST /auth/api-tokens": ["/auth/api-tokens", { name: "n" }],
    "POST /auth/console-links": ["/auth/console-links"],
    "POST /tokens": ["/tokens"],
    "POST /documents": [
      "/documents",
      { type: "t", labels: ["guarded"], acl: entries, content: { public: { text: "x" } } },
    ],
    "POST /documents/{id}/links": [`${path}/links`, { mode: "read" }],
    "POST /grants": ["/grants", { subject: "public", resource: doc, action: "read" }],
    "POST /invitations": ["/invitations", { email: "guest@example.com", resource: doc, action: "read" }],
    "POST /workspaces/{id}/roles/{role}/invitations": [
      `/workspaces/${workspace}/roles/readers/invitations`,
      { email: "guest@example.com" },
    ],
    "POST /documents/{id}/access-requests/{request}/approve": [`${path}/access-requests/${asked}/approve`],
    "PUT /workspaces/{id}/roles/{role}/members/{subject}": [
      `/workspaces/${workspace}/roles/readers/members/${user.id}`,
    ],
    "PATCH /documents/{id}": [`/documents/${handedOn}`, { owner: heir.id }],
    "PATCH /workspaces/{id}": [`/workspaces/${workspace}`, { owner: heir.id }],
    "POST /users/{id}/transfer": [`/users/${retiring.id}/transfer`, { owner: heir.id }],
    "PUT /documents/{id}/acl": [`${path}/acl`, { entries }],
    "POST /documents/{id}/tiers": [`${path}/tiers`, { tier: "legal" }],
    "PUT /documents/{id}/workspace": [`${path}/workspace`, { workspace: destination }],
    [`POST ${TIER}/rollback`]: [`${tier}/rollback`, { before: edit }],
    [`POST ${TIER}/remove`]: [`${tierPath(`${doc}/internal`)}/remove`, { into: "confidential" }],
    "PUT /documents/{id}/expiration": [`${path}/expiration`, { expiresAt: inSeconds(3600) }],
    "POST /erasures/{id}/confirm": [`/erasures/${erasure}/confirm`, { resource: "system" }],
    "DELETE /documents/{id}": [path],
  };
  return { calls, room };
}

const newWorkspace = async (gateway: Gateway): Promise<string> =>
  (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
