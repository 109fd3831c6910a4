// One tier with a socket on it, and its content over HTTP.
import assert from "node:assert/strict";
import { type Gateway, tierPath } from "./gateway.ts";
import { Raw } from "./raw.ts";
import { accepted, setBlocks } from "./tiptap.ts";

export async function richTier(gateway: Gateway, type: string, blocks?: object[], schema?) {
  const id = await gateway.doc({ type });
  const room = `${id}/public`;
  const socket = await Raw.joined(gateway, room, gateway.operator);
  if (blocks) assert.equal((await socket.edit(room, (doc) => setBlocks(doc, blocks, schema))).status, 0);
  const path = `${tierPath(room)}/content`;
  const send = async (body: string, format = "markdown") => {
    const headers = { "content-type": `text/${format}` };
    const answer = await gateway.send(gateway.operator, "PUT", `/api/v1${path}`, body, headers);
    await socket.settle();
    return answer;
  };
  return {
    id,
    room,
    socket,
    doc: socket.doc(room),
    send,
    async put(body: string, format = "markdown") {
      const answer = await send(body, format);
      assert.equal(answer.status, 200, answer.text);
      return answer.body;
    },
    get: async (format = "markdown") => (await gateway.call(gateway.operator, "GET", `${path}?format=${format}`)).text,
    /** What Tiptap shows, in ProseMirror's notation. */
    shown: () => accepted(socket.doc(room), schema).toString(),
    async use(tool: string, body: object) {
      const answer = await gateway.call(gateway.operator, "POST", `/documents/${id}/tools/${tool}`, body);
      await socket.settle();
      return answer;
    },
  };
}
