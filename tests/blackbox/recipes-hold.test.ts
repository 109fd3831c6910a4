// The recipe legal-hold.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/events.ts";
import { attenuate, Gateway, inSeconds, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";
import {
  ALLOWED,
  byRest,
  documentOf,
  expectAll,
  inHours,
  ofAck,
  person,
  useRecipe,
  waysToCommentAndSuggest,
  waysToWrite,
  workspaceOf,
} from "./support/recipes.ts";

test("legal-hold", async (t) => {
  const gateway = await Gateway.for(t);
  await useRecipe(gateway, "legal-hold");
  const [owner, operator] = [await person(gateway), { token: gateway.operator }];
  const call = ({ token }, method, path, body = undefined) => byRest(gateway, token, method, path, body);
  const hold = (doc, who = owner) => call(who, "PATCH", `/documents/${doc}`, { labels: ["legal-hold"] });
  const lift = (doc, who = operator) => call(who, "PATCH", `/documents/${doc}`, { labels: [] });

  const expiresAt = inSeconds(3);
  const expiring = await documentOf(gateway, owner, { expiresAt });
  expectAll(ALLOWED, { hold: await hold(expiring) });

  await t.test("nothing is deleted or discarded until an operator lifts it, and editing goes on", async () => {
    const doc = await documentOf(gateway, owner, { expiresAt: inHours(1) });
    const [room, path] = [`${doc}/public`, `/documents/${doc}`];
    const [comments, tier] = [`${room}/comments`, tierPath(room)];
    expectAll(ALLOWED, { hold: await hold(doc) });
    expectAll(ALLOWED, await waysToWrite(gateway, owner.token, room));
    expectAll(ALLOWED, await waysToCommentAndSuggest(gateway, owner, room));
    const agent = { token: attenuate(owner.token, "--agent", "helper") };
    await gateway.ok("POST", `${path}/tools/suggestion.propose`, { text: "y" }, agent.token);
    const { result } = await gateway.ok("POST", `${path}/tools/comment.add`, { body: "Mine" }, agent.token);
    const [first, second] = await gateway.all(`${tier}/comments`);
    const edit = (await gateway.all(`${tierPath(room)}/blame`)).at(-1);

    const discard = async () => {
      const raw = await Raw.joined(gateway, comments, owner.token);
      return {
        comment: await call(owner, "DELETE", `${tier}/comments/${first.id}`),
        "comment frame": ofAck(await raw.edit(comments, (content) => content.getTree("comments").delete(second.id))),
        "an agent's comment": await call(agent, "DELETE", `${tier}/comments/${result.id}`),
        withdrawal: await call(owner, "POST", `${tier}/suggestions/${owner.id}/reject`, {}),
        rejection: await call(operator, "POST", `${tier}/suggestions/agent:helper@${owner.id}/reject`, {}),
      };
    };
    const expire = async (who) => ({ expiry: await call(who, "PUT", `${path}/expiration`, { expiresAt: inHours(2) }) });
    const destroy = async (who) => ({
      rollback: await call(who, "POST", `${tier}/rollback`, { before: edit.decisionId }),
      discard: await call(who, "POST", `${path}/tiers/confidential/remove`, { discard: true }),
      drain: await call(who, "POST", `${path}/tiers/internal/remove`, { into: "public" }),
      deletion: await call(who, "DELETE", path),
    });
    expectAll("legal-hold-keeps-comments-and-suggestions", await discard());
    for (const who of [owner, operator]) {
      expectAll("legal-hold", await destroy(who));
      expectAll("legal-hold-takes-no-expiry", await expire(who));
    }
    expectAll("legal-hold-is-lifted-by-operators", {
      lift: await lift(doc, owner),
      swap: await call(owner, "PATCH", path, { labels: ["other"] }),
    });
    expectAll(ALLOWED, {
      "another label": await call(owner, "PATCH", path, { labels: ["legal-hold", "other"] }),
      "no expiry": await call(owner, "PUT", `${path}/expiration`, { expiresAt: null }),
      lift: await lift(doc),
    });
    expectAll(ALLOWED, { ...(await discard()), ...(await expire(owner)), ...(await destroy(owner)) });
  });

  await t.test("an ephemeral document cannot be held", async () => {
    const create = (id, labels) => call(owner, "POST", "/documents", { id, type: "test/note", labels });
    expectAll(ALLOWED, { "another label": await create("eph:call", ["other"]) });
    expectAll("legal-hold-needs-a-stored-document", {
      later: await hold("eph:call"),
      "at creation": await create("eph:held", ["legal-hold"]),
    });
  });

  await t.test("nobody who wrote in a held document is erased", async () => {
    const [author, workspace] = [await person(gateway), await workspaceOf(gateway, owner)];
    const [loose, filed] = [await documentOf(gateway, owner), await documentOf(gateway, owner, { workspace })];
    for (const doc of [loose, filed]) {
      await gateway.grant(author.id, "write", doc);
      await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Evidence" }, author.token);
      await hold(doc);
    }
    const { id } = await gateway.ok("POST", `/users/${author.id}/erasure`, undefined, author.token);
    const confirm = (who, resource) => call(who, "POST", `/erasures/${id}/confirm`, { resource });
    expectAll("legal-hold", {
      document: await confirm(owner, loose),
      workspace: await confirm(owner, workspace),
      system: await confirm(operator, "system"),
    });

    // A hold that comes after one owner has agreed stops the last confirmation.
    await lift(loose);
    await lift(filed);
    expectAll(ALLOWED, { document: await confirm(owner, loose), hold: await hold(loose) });
    assert.match(await confirm(owner, workspace), /^403 /);
    assert.equal(await gateway.text(`${loose}/public`), "Evidence");

    await lift(loose);
    expectAll(ALLOWED, { workspace: await confirm(owner, workspace) });
    await eventually(async () => (await gateway.text(`${loose}/public`)) !== "Evidence");
  });

  await t.test("a held document outlives its expiry, and goes when the hold is lifted", async () => {
    await eventually(() => Date.now() > Date.parse(expiresAt) + 1500);
    const room = `${expiring}/public`;
    expectAll(ALLOWED, await waysToWrite(gateway, owner.token, room));
    const socket = await Raw.joined(gateway, room, owner.token);
    expectAll(ALLOWED, { lift: await lift(expiring) });
    await socket.next("revoked");
    // Holding it again does not bring it back.
    assert.match(await hold(expiring, operator), /^404 /);
  });
});
