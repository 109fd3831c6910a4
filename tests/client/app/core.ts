// An application with only the client and Loro. It runs in a browser, and in Node.js.
import { Tiergate, TiergateError } from "@tiergate/client";
import { delegate } from "@tiergate/client/delegate";
import { LoroDoc } from "loro-crdt";

/** Creates a document and edits it, and then lets an agent add to it. */
export async function run(url: string, token: string) {
  const gateway = new Tiergate({ url, token });
  const { id } = await gateway.documents.create({ type: "note" });
  const document = await gateway.open(id);
  const tier = document.tiers.get("public");
  if (!(tier?.doc instanceof LoroDoc)) throw new Error("the client has a Loro of its own");
  tier.doc.getText("text").insert(0, "Typed.");
  await tier.whenSaved();
  const { status } = document;
  document.close();

  const limits = { agent: "helper", docs: [id], actions: ["read", "tool:text.insert"] };
  const agent = new Tiergate({ url, token: delegate(await gateway.delegator(), limits) });
  await agent.request("POST", `/documents/${id}/tools/text.insert`, { text: " Delegated." });
  const refusal = await agent.documents.delete(id).catch((error) => error instanceof TiergateError && error.reason);
  return { id, status, refusal };
}

Object.assign(globalThis, { run });
