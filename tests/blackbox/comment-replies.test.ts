import assert from "node:assert/strict";
import { test } from "node:test";
import { WebSocket } from "ws";
import { Tiergate } from "../../client/src/index.ts";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import { paragraph, setBlocks } from "./support/tiptap.ts";

Object.assign(globalThis, { WebSocket });

async function open(gateway: Gateway) {
  const doc = await gateway.doc();
  const [ann, bob] = await Promise.all([gateway.holder("comment", doc), gateway.holder("comment", doc)]);
  const path = `${tierPath(`${doc}/public`)}/comments`;
  const room = `${doc}/public/comments`;
  const { id: thread } = await gateway.ok("POST", path, { body: "thread" }, ann.token);
  const reply = async (to: string, body: string, { token }): Promise<string> =>
    (await gateway.ok("POST", `${path}/${to}/replies`, { body }, token)).id;
  const inRoom = async (change, { token }) =>
    (await Raw.joined(gateway, room, token)).edit(room, (comments) => change(comments.getTree("comments")));
  /** Each reply of the first thread, as its body and that of what it answers. */
  const outline = async () => {
    const [first] = (await gateway.ok("GET", path)).items;
    const bodyOf = (id: string) => [first, ...first.replies].find((comment) => comment.id === id).body;
    return first.replies.map(({ body, replyTo }) => `${body} < ${bodyOf(replyTo)}`);
  };
  return { doc, ann, bob, path, thread, reply, inRoom, outline };
}

function add(tree, thread: string | undefined, fields: object) {
  const node = tree.createNode(thread);
  for (const [key, value] of Object.entries({ body: "frame", ...fields })) node.data.set(key, value);
  return node;
}

test("replies to replies", async (t) => {
  const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });

  await t.test("are made over REST, by the tool and in the room, and deleted one decision each", async () => {
    const { doc, ann, bob, path, thread, reply, inRoom, outline } = await open(gateway);
    const first = await reply(thread, "first", ann);
    const rest = await reply(first, "rest", ann);
    await reply(thread, "second", bob);
    await gateway.ok("POST", `/documents/${doc}/tools/comment.add`, { replyTo: rest, body: "tool" }, bob.token);
    assert.equal((await inRoom((tree) => add(tree, thread, { author: ann.id, replyTo: first }), ann)).status, 0);
    const all = ["first < thread", "rest < first", "second < thread", "tool < rest", "frame < first"];
    assert.deepEqual(await outline(), all);

    assert.equal(await gateway.outcome(bob.token, "PATCH", `${path}/${rest}`, { body: "x" }), "403 no-permit");
    assert.equal(await gateway.outcome(ann.token, "DELETE", `${path}/${first}`), "403 no-permit");
    assert.deepEqual(await outline(), all);
    assert.equal((await inRoom((tree) => tree.delete(rest), ann)).status, 0);
    assert.deepEqual(await outline(), ["first < thread", "second < thread", "tool < first", "frame < first"]);
    await gateway.ok("DELETE", `${path}/${first}`);
    assert.deepEqual(await outline(), ["second < thread"]);
    const rows = await gateway.all(`/audit?document=${doc}&action=comment:delete&outcome=allow`);
    assert.equal(rows.filter((row) => row.subject !== ann.id).length, 3);
    assert.equal(await gateway.outcome(ann.token, "POST", `${path}/${rest}/replies`, { body: "x" }), "404 not-found");
  });

  await t.test("nest 20 deep, and answer only a comment of their own thread", async () => {
    const { doc, ann, bob, path, thread, reply, inRoom, outline } = await open(gateway);
    const other = (await gateway.ok("POST", path, { body: "other" }, ann.token)).id;
    const chain = [thread];
    for (let depth = 1; depth <= 20; depth++) chain.push(await reply(chain.at(-1), `${depth}`, ann));
    const { status, body } = await gateway.call(ann.token, "POST", `${path}/${chain[20]}/replies`, { body: "x" });
    assert.deepEqual([status, /at most 20 deep/.test(body.message)], [400, true]);

    const author = ann.id;
    const circle = (tree) => {
      const first = add(tree, thread, { author });
      first.data.set("replyTo", add(tree, thread, { author, replyTo: first.id }).id);
    };
    for (const [message, change] of [
      [/at most 20 deep/, (tree) => add(tree, thread, { author, replyTo: chain[20] })],
      [/at most 20 deep/, circle],
      [/own thread/, (tree) => add(tree, other, { author, replyTo: chain[1] })],
      [/own thread/, (tree) => add(tree, undefined, { author, replyTo: chain[1] })],
      [/own thread/, (tree) => add(tree, thread, { author, replyTo: "nothing" })],
      [/for good/, (tree) => tree.getNodeByID(chain[3]).data.set("replyTo", chain[1])],
      [/name that in `replyTo`/, (tree) => add(tree, chain[1], { author })],
    ] as const) {
      // Such a refusal uses up its sender's budget for a second.
      const answer = await inRoom(change, await gateway.holder("comment", doc));
      assert.deepEqual([answer.reason, message.test(answer.message)], ["invalid-update", true], answer.message);
    }
    const forged = await inRoom((tree) => add(tree, thread, { author, replyTo: chain[1] }), bob);
    assert.deepEqual([forged.reason, (await outline()).length], ["forged-author", 20]);
  });

  await t.test("the client comments across blocks, and answers a reply", async () => {
    const doc = await gateway.doc();
    const { token } = await gateway.holder("write", doc);
    const document = await new Tiergate({ url: `http://${gateway.address}`, token }).open(doc);
    gateway.onEnd(() => document.close());
    const tier = document.tiers.get("public");
    setBlocks(tier.doc, [paragraph("One two"), paragraph("Three 🚀 four")]);
    const [first, second] = [0, 1].map((at) => tier.doc.getByPath(`doc/children/${at}/children/0`) as any);
    const comments = await tier.comments();
    const id = await comments.add("Both", [
      { text: first, start: 4, end: 7 },
      { text: second, start: 0, end: 8 },
    ]);
    const reply = await comments.reply(id, "a");
    await comments.reply(reply, "b");
    const [thread] = await comments.list();
    assert.deepEqual(
      [thread.quote, thread.ranges.map(({ container }) => container), thread.replies.map(({ replyTo }) => replyTo)],
      ["two\nThree 🚀", [first.id, second.id], [id, reply]],
    );
  });

  await t.test("keep their places when an author among them is erased", async () => {
    const { ann, bob, thread, reply, outline } = await open(gateway);
    await reply(await reply(await reply(thread, "a", ann), "mine", bob), "b", ann);
    const erasure = await gateway.ok("POST", `/users/${bob.id}/erasure`);
    await gateway.ok("POST", `/erasures/${erasure.id}/confirm`, { resource: "system" });
    await eventually(async () => !(await outline()).includes("mine < a"));
    assert.deepEqual(await outline(), ["a < thread", "���� < a", "b < ����"]);
  });
});
