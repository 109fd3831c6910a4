// The recipes about giving access.
import assert from "node:assert/strict";
import { test } from "node:test";
import { attenuate } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";
import {
  ALLOWED,
  byConsole,
  byRest,
  documentOf,
  expectAll,
  HIDDEN,
  inHours,
  ofAck,
  person,
  useDefaults,
  useRecipe,
  waysToAddMember,
  waysToGrant,
  waysToLink,
  waysToList,
  waysToRead,
  waysToShare,
  waysToWrite,
  workspaceOf,
} from "./support/recipes.ts";

test("recipes about sharing", async (t) => {
  const { gateway, login } = await withLogin(t);
  const operator = { token: gateway.operator };
  const create = ({ token }, fields) => byRest(gateway, token, "POST", "/documents", { type: "test/note", ...fields });
  const move = ({ token }, doc, workspace) =>
    byRest(gateway, token, "PUT", `/documents/${doc}/workspace`, { workspace });

  await t.test("no-outside-sharing", async () => {
    const recipe = "no-outside-sharing";
    const owner = await person(gateway);
    const colleague = await person(gateway, { email: "colleague@EXAMPLE.com" });
    const outsider = await person(gateway, { email: "someone@example.org" });
    const lookAlikes = [
      "a@example.com.example.org",
      "a@notexample.com",
      "a@mail.example.com",
      "a@example.com@example.org",
    ];
    const strangers = await Promise.all(lookAlikes.map((email) => person(gateway, { email })));
    const { user: verified } = await login({ sub: "verified", email: "v@example.com", email_verified: true });
    const { user: unverified } = await login({ sub: "unverified", email: "u@example.com", email_verified: false });
    const [ours, theirs, operators] = await Promise.all(
      [owner, outsider, operator].map((who) => workspaceOf(gateway, who)),
    );
    const [doc, other] = [await documentOf(gateway, owner, { workspace: ours }), await documentOf(gateway, owner)];
    for (const workspace of [theirs, operators]) await gateway.grant(owner.id, "write", workspace);
    const earlier = await gateway.grant(outsider.id, "read", other);
    await useRecipe(gateway, recipe);

    const share = (subject) =>
      waysToShare(gateway, owner.token, { subject, resource: doc, action: "read" }, { workspace: ours });
    const shareWorkspace = (subject) => waysToGrant(gateway, owner.token, { subject, resource: ours, action: "read" });
    for (const subject of [outsider.id, unverified.id, ...strangers.map(({ id }) => id), "anonymous"]) {
      expectAll(recipe, await share(subject));
      expectAll(recipe, await shareWorkspace(subject));
      expectAll(recipe, await waysToAddMember(gateway, owner.token, ours, "editors", subject));
    }
    for (const subject of ["public", other]) expectAll(recipe, await share(subject));
    expectAll(recipe, await waysToLink(gateway, owner.token, doc));
    expectAll(recipe, {
      "eph: default": await create(owner, { id: "eph:open" }),
      move: await move(owner, other, theirs),
      "change form": await byConsole(gateway, owner.token, "change-grant", { id: earlier, action: "write" }),
      operator: await byRest(gateway, operator.token, "POST", "/grants", {
        subject: outsider.id,
        resource: doc,
        action: "read",
      }),
    });

    for (const subject of [colleague.id, verified.id, "service:search", "role:readers", "agent:helper"]) {
      expectAll(ALLOWED, await share(subject));
      expectAll(ALLOWED, await shareWorkspace(subject));
    }
    expectAll(ALLOWED, await waysToAddMember(gateway, owner.token, ours, "editors", colleague.id));
    expectAll(ALLOWED, {
      "eph: with an acl": await create(owner, {
        id: "eph:closed",
        acl: [{ principal: colleague.id, permission: "write" }],
      }),
      "an outsider's own document": await create(outsider, {}),
      "emptying an acl": await byRest(gateway, owner.token, "PUT", `/documents/${other}/acl`, { entries: [] }),
      "move to ours": await move(owner, other, ours),
      "move to an operator's": await move(owner, other, operators),
    });
    // The grant to the agent's name does nothing for an outsider.
    expectAll(HIDDEN, await waysToRead(gateway, attenuate(outsider.token, "--agent", "helper"), `${doc}/public`));
  });

  await t.test("short-links", async () => {
    await useRecipe(gateway, "short-links");
    const owner = await person(gateway);
    const doc = await documentOf(gateway, owner);
    const link = (expiresAt) => waysToLink(gateway, owner.token, doc, { expiresAt });
    expectAll("short-links", await link(undefined));
    expectAll("short-links", await link(inHours(7 * 24 + 0.1)));
    assert.deepEqual(await gateway.all(`/documents/${doc}/links`), []);
    expectAll(ALLOWED, await link(inHours(7 * 24 - 0.1)));
  });

  await t.test("labelled-stay-private", async () => {
    const recipe = "labelled-stay-private";
    await useRecipe(gateway, recipe);
    const [owner, stranger, reader, teammate] = await Promise.all([1, 2, 3, 4].map(() => person(gateway)));
    const [doc, team] = [await documentOf(gateway, owner), await documentOf(gateway, owner)];
    const [room, inner, labels] = [`${doc}/public`, `${doc}/internal`, ["secret"]];
    const share = (subject, fields = {}) =>
      waysToShare(gateway, owner.token, { subject, resource: doc, action: "comment" }, fields);
    for (const subject of ["public", "anonymous", team]) expectAll(ALLOWED, await share(subject));
    expectAll(ALLOWED, await waysToLink(gateway, owner.token, doc));

    await gateway.grant("public", "write", doc);
    await gateway.grant(reader.id, "read", doc);
    await gateway.grant(team, "write", doc, { tier: "internal" });
    await gateway.grant(teammate.id, "write", team, { tier: "internal" });
    const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "write" }, owner.token);
    const visitors = [
      { token: stranger.token, room, tools: true },
      { token: attenuate(stranger.token, "--agent", "helper"), room, tools: true },
      { token: teammate.token, room: inner, tools: true },
      { token: link.token, room, tools: false },
      { token: null, room, tools: false },
    ];
    const visit = ({ token, room, tools }) => waysToRead(gateway, token, room, { tools });
    for (const visitor of visitors) expectAll(ALLOWED, await visit(visitor));
    expectAll(ALLOWED, await waysToWrite(gateway, reader.token, room));
    const sockets = await Promise.all(visitors.map(({ token, room }) => Raw.joined(gateway, room, token ?? "")));
    const reading = await Raw.joined(gateway, room, reader.token);

    await gateway.ok("PATCH", `/documents/${doc}`, { labels }, owner.token);
    for (const socket of sockets) await socket.next("revoked");
    await reading.next("scope-changed");
    for (const visitor of visitors) expectAll(HIDDEN, await visit(visitor));
    expectAll(ALLOWED, await waysToRead(gateway, reader.token, room));
    expectAll(`${recipe}-from-indirect-grants`, {
      ...(await waysToWrite(gateway, reader.token, room)),
      "open socket": ofAck(await reading.type(room, "x")),
    });
    expectAll(ALLOWED, await waysToWrite(gateway, owner.token, room));

    const fresh = await documentOf(gateway, owner, { labels });
    for (const subject of ["public", "anonymous", team]) {
      expectAll(
        recipe,
        await waysToShare(gateway, owner.token, { subject, resource: fresh, action: "read" }, { labels }),
      );
    }
    expectAll(recipe, await waysToLink(gateway, owner.token, doc));
    expectAll(recipe, { "eph: default": await create(owner, { id: "eph:labelled", labels }) });
    expectAll(ALLOWED, await share(stranger.id, { labels }));
  });

  await t.test("only-admins-grant-admin", async () => {
    const recipe = "only-admins-grant-admin";
    const [founder, manager, author, sharer, guest] = await Promise.all([1, 2, 3, 4, 5].map(() => person(gateway)));
    const [workspace, sharers] = [await workspaceOf(gateway, founder), await workspaceOf(gateway, sharer)];
    await gateway.grant("role:managers", "admin", workspace);
    await gateway.ok("PUT", `/workspaces/${workspace}/roles/managers/members/${manager.id}`);
    await gateway.ok("PUT", `/workspaces/${workspace}/roles/managers/members/role:deputies`);
    for (const { id } of [author, sharer]) await gateway.grant(id, "write", workspace);
    const [inside, outside] = [await documentOf(gateway, author, { workspace }), await documentOf(gateway, author)];
    await gateway.grant(sharer.id, "write", outside);
    const mayShare = `@id("sharer") permit (principal == User::"${sharer.id}",
      action in [Action::"grant:create", Action::"member:add", Action::"document:move"], resource);`;
    await useRecipe(gateway, recipe, (files) => ({ ...files, "sharer.cedar": mayShare }));

    const grant = (resource, action) => ({ subject: guest.id, resource, action });
    for (const { token } of [author, sharer]) {
      expectAll(recipe, await waysToShare(gateway, token, grant(inside, "admin"), { workspace }));
      expectAll(ALLOWED, await waysToShare(gateway, token, grant(inside, "write"), { workspace }));
    }
    const [{ id }] = await gateway.all(`/grants?resource=${inside}`);
    expectAll(recipe, {
      "change form": await byConsole(gateway, author.token, "change-grant", { id, action: "admin" }),
      move: await move(sharer, outside, sharers),
    });
    for (const resource of [workspace, outside])
      expectAll(recipe, await waysToGrant(gateway, sharer.token, grant(resource, "admin")));
    for (const role of ["managers", "deputies"]) {
      expectAll(recipe, await waysToAddMember(gateway, sharer.token, workspace, role, sharer.id));
    }
    expectAll(ALLOWED, await waysToAddMember(gateway, sharer.token, workspace, "guests", guest.id));

    for (const { token } of [founder, manager, operator]) {
      expectAll(ALLOWED, await waysToShare(gateway, token, grant(inside, "admin"), { workspace }));
      expectAll(ALLOWED, await waysToAddMember(gateway, token, workspace, "deputies", guest.id));
    }
    expectAll(ALLOWED, await waysToShare(gateway, author.token, grant(outside, "admin")));
    expectAll(ALLOWED, { move: await move(author, outside, workspace) });
  });

  await t.test("break-glass", async () => {
    const recipe = "break-glass";
    await useDefaults(gateway);
    const [owner, helper] = [await person(gateway), await person(gateway)];
    const [workspace, helpers] = [await workspaceOf(gateway, owner), await workspaceOf(gateway, helper)];
    const tiers = ["public", "internal", "confidential", "board"];
    const doc = await documentOf(gateway, owner, { tiers });
    await gateway.grant("role:managers", "admin", workspace);
    await useRecipe(gateway, recipe);

    const [reason, expiresAt] = ["The outage of this morning", inHours(23)];
    const give = (grant) => waysToGrant(gateway, owner.token, grant);
    for (const reach of [{ tier: "confidential" }, { tier: "board" }, { tier: "*" }, { action: "admin" }]) {
      const grant = { subject: helper.id, resource: doc, action: "read", ...reach };
      for (const terms of [{}, { reason }, { expiresAt }, { reason, expiresAt: inHours(25) }]) {
        expectAll(recipe, await give({ ...grant, ...terms }));
      }
      expectAll(recipe, await give({ ...grant, resource: workspace }));
      expectAll(recipe, await waysToList(gateway, owner.token, { ...grant, expiresAt }, { tiers }));
    }
    const usual = { subject: helper.id, resource: doc, action: "read", tier: "internal" };
    const blank = await byRest(gateway, owner.token, "POST", "/grants", {
      ...usual,
      tier: "*",
      reason: " ",
      expiresAt,
    });
    assert.match(blank, /^40[03] /);
    expectAll(recipe, await waysToLink(gateway, owner.token, doc, { tier: "confidential", expiresAt }));
    expectAll(recipe, await waysToAddMember(gateway, owner.token, workspace, "managers", helper.id));
    expectAll(HIDDEN, await waysToRead(gateway, helper.token, `${doc}/confidential`));

    expectAll(ALLOWED, await waysToShare(gateway, owner.token, usual));
    expectAll(ALLOWED, await waysToLink(gateway, owner.token, doc, { tier: "internal" }));
    expectAll(ALLOWED, await waysToAddMember(gateway, owner.token, workspace, "guests", helper.id));
    expectAll(ALLOWED, await give({ subject: helper.id, resource: doc, action: "admin", reason, expiresAt }));
    expectAll(ALLOWED, await waysToRead(gateway, helper.token, `${doc}/confidential`));
    expectAll(`${recipe}-not-by-a-move`, { "keeping it for good": await move(helper, doc, helpers) });
    expectAll(ALLOWED, { "to its owner's workspace": await move(owner, doc, workspace) });
  });
});
