import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroText } from "loro-crdt";
import { Gateway, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

test("a reference resolves to its content, or to a placeholder that says nothing more", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, other] = [await gateway.doc(), await gateway.doc({ opaqueReferences: true })];
  const [outsider, insider] = [await gateway.holder("read", doc), await gateway.holder("read", doc, { tier: "*" })];
  const [room, path] = [`${doc}/confidential`, `${tierPath(`${doc}/public`)}/references`];
  const editor = await Raw.joined(gateway, room, gateway.operator);
  const block = editor.doc(room).getTree("blocks").createNode();
  const text = block.data.setContainer("text", new LoroText());
  text.insert(0, "The budget");
  await editor.update(room, editor.doc(room).export({ mode: "update" }));
  const resolve = async (query: any, token: string, at = path) =>
    (await gateway.call(token, "GET", `${at}?${new URLSearchParams(query)}`)).text;

  const target = { subdoc: "confidential", containerId: block.id };
  assert.deepEqual(await gateway.ok("POST", path, target), { type: "cross-tier-ref", target });
  assert.equal(await gateway.outcome(outsider.token, "POST", path, target), "404 not-found");
  assert.deepEqual(JSON.parse(await resolve(target, insider.token)).content.meta, { text: "The budget" });
  assert.equal(JSON.parse(await resolve({ ...target, containerId: text.id }, insider.token)).content, "The budget");

  await gateway.ok("PUT", `/documents/${doc}/options`, { opaqueReferences: true });
  const [{ handle, ...rest }, second] = [
    await gateway.ok("POST", path, target),
    await gateway.ok("POST", path, { ...target, containerId: text.id }),
  ];
  assert.deepEqual(
    [rest, handle.length, Buffer.from(handle, "base64url").includes("confidential")],
    [{ type: "cross-tier-ref" }, second.handle.length, false],
  );
  await gateway.ok("PUT", `/documents/${doc}/options`, { opaqueReferences: false });
  await gateway.restart();
  assert.deepEqual(JSON.parse(await resolve({ handle }, insider.token)).target, target);

  const placeholder = '{"status":"restricted"}';
  for (const query of [
    target,
    { handle },
    { handle: "junk" },
    { ...target, subdoc: "none" },
    { ...target, containerId: "9@9" },
  ]) {
    assert.equal(await resolve(query, outsider.token), placeholder);
  }
  assert.equal(await resolve({ handle }, gateway.operator, `${tierPath(`${other}/public`)}/references`), placeholder);
  await (await Raw.joined(gateway, room, gateway.operator)).edit(room, (doc) => doc.getTree("blocks").delete(block.id));
  for (const query of [{ handle }, { handle: second.handle }, { ...target, containerId: "cid:nonsense" }]) {
    assert.equal(await resolve(query, insider.token), '{"status":"gone"}');
  }
});
