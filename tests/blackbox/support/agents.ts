import { LoroText } from "loro-crdt";
import { attenuate, Gateway } from "./gateway.ts";
import { Raw } from "./raw.ts";

/** A writer of every tier, and a document with a text and a block that has a child. */
export async function withAgents(t: any, config = "") {
  const gateway = await Gateway.for(t, { config });
  const doc = await gateway.doc();
  const [user, room] = [await gateway.holder("write", doc, { tier: "*" }), `${doc}/public`];
  const editor = await Raw.joined(gateway, room, gateway.operator);
  await editor.edit(room, (content) => {
    content.getText("text").insert(0, "Tëxt 🚀 the plan is late. The end.");
    const node = content.getTree("blocks").createNode();
    const title = node.data.setContainer("title", new LoroText());
    title.insert(0, "Budget");
    title.mark({ start: 0, end: 3 }, "bold", true);
    node.createNode().data.set("amount", 12);
  });
  const actions = (names: string[]) => names.flatMap((name) => ["--action", name]);
  return {
    gateway,
    doc,
    user,
    room,
    editor,
    block: editor.doc(room).getTree("blocks").roots()[0].id,
    agent: (...names: string[]) => attenuate(user.token, "--agent", "helper", "--doc", doc, ...actions(names)),
    use: (token: string, tool: string, body = {}) =>
      gateway.call(token, "POST", `/documents/${doc}/tools/${tool}`, body),
  };
}
