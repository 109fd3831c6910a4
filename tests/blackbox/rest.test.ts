import assert from "node:assert/strict";
import { test } from "node:test";
import { Gateway } from "./support/gateway.ts";

test("a user builds, shares, lists and takes down a workspace, and it all survives a restart", async (t) => {
  const gateway = await Gateway.for(t);
  const [owner, guest, stranger] = [await gateway.user(), await gateway.user(), await gateway.user()];
  const as = (user: any) => (method: string, path: string, body?: unknown) =>
    gateway.ok(method, path, body, user.token);
  const status = async (user: any, method: string, path: string, body?: unknown) =>
    (await gateway.call(user.token, method, path, body)).status;

  const name = `<b>"Robert'); DROP TABLE --" 日本</b>`;
  const workspace = await as(owner)("POST", "/workspaces", { name });
  const roles = `/workspaces/${workspace.id}/roles`;
  for (const role of ["editors", "role:editors"]) await as(owner)("PUT", `${roles}/${role}/members/${guest.id}`);
  const acl = [{ principal: "role:editors", permission: "write", tier: "draft" }];
  const fields = { id: "doc:plan", type: name, workspace: workspace.id, tiers: ["draft", "legal"] };
  const { acl: echoed, ...doc } = await as(owner)("POST", "/documents", { ...fields, acl });
  assert.deepEqual([doc.owner, echoed], [owner.id, acl]);
  await gateway.stop();
  await gateway.start();

  assert.deepEqual(await as(guest)("GET", "/workspaces"), { items: [{ ...workspace, name }], nextCursor: null });
  assert.deepEqual((await as(owner)("GET", roles)).items, [{ id: "role:editors" }]);
  assert.deepEqual(
    (await as(owner)("GET", `${roles}/editors/members`)).items.map((item) => item.subject),
    [guest.id],
  );
  assert.deepEqual(await as(owner)("GET", "/documents"), { owned: [doc], accessible: [], nextCursor: null });
  assert.deepEqual((await as(guest)("GET", "/documents")).accessible, [{ ...doc, tiers: ["draft"] }]);
  assert.deepEqual(await as(stranger)("GET", "/documents"), { owned: [], accessible: [], nextCursor: null });
  const [grant] = (await as(owner)("GET", "/grants?resource=doc:plan")).items;
  assert.deepEqual(await as(owner)("GET", `/grants/${grant.id}`), grant);
  assert.equal((await as(guest)("GET", `/users/${guest.id}`)).name, "Someone");

  const forbidden = [
    ["DELETE", "/documents/doc:plan"],
    ["DELETE", `/grants/${grant.id}`],
    ["POST", "/grants", { subject: guest.id, resource: "doc:plan", action: "admin" }],
    ["PUT", `${roles}/admins/members/${guest.id}`],
    ["POST", "/documents", { type: "t", workspace: workspace.id }],
    ["DELETE", `/workspaces/${workspace.id}`],
  ] as [string, string, unknown?][];
  for (const call of forbidden)
    assert.deepEqual([await status(guest, ...call), await status(stranger, ...call)], [403, 404]);
  assert.equal(await status(guest, "GET", `/users/${owner.id}`), 403);

  assert.equal(await status(owner, "DELETE", `/workspaces/${workspace.id}`), 409);
  assert.equal((await gateway.call(gateway.operator, "DELETE", `/users/${owner.id}`)).status, 409);
  await as(owner)("DELETE", "/documents/doc:plan");
  await as(owner)("DELETE", `/workspaces/${workspace.id}`);
  await gateway.ok("DELETE", `/users/${owner.id}`);
  await gateway.stop();
  await gateway.start();
  assert.equal(await status(owner, "GET", "/documents"), 401);
  for (const path of [
    `/users/${owner.id}`,
    `/workspaces/${workspace.id}`,
    "/documents/doc:plan",
    `/grants/${grant.id}`,
  ]) {
    assert.equal((await gateway.call(gateway.operator, "GET", path)).status, 404);
  }
  assert.equal(await status(stranger, "POST", "/documents", { id: "doc:plan", type: "t" }), 409, "an ID is used once");
});

test("lists are paged by cursor, without gaps or repeats", async (t) => {
  const gateway = await Gateway.for(t);
  const [user, shared] = [await gateway.user(), [] as string[]];
  for (let n = 0; n < 9; n++) {
    const doc = await gateway.doc();
    await gateway.grant(user.id, "read", doc, { tier: n % 3 ? "public" : "internal" });
    if (n % 3) shared.push(doc);
  }
  const pages: string[][] = [];
  for (let query = "limit=4"; query; ) {
    const { accessible, nextCursor } = await gateway.ok("GET", `/documents?${query}`, undefined, user.token);
    pages.push(accessible.map((doc) => doc.id));
    query = nextCursor && `limit=4&cursor=${nextCursor}`;
  }
  assert.deepEqual(pages, [shared.sort().slice(0, 4), shared.slice(4)]);
});

test("more grants than a start loads at once all survive a restart, each with its own terms", async (t) => {
  const gateway = await Gateway.for(t);
  const acl = Array.from({ length: 1000 }, (_, n) => ({
    principal: `service:s${Math.floor(n / 2)}`,
    permission: n % 2 ? "write" : "read",
  }));
  const { id } = await gateway.ok("POST", "/documents", { type: "note", acl });
  await gateway.ok("POST", "/grants", { subject: "service:s0", resource: id, action: "admin", reason: "On call" });
  const listed = async () => {
    const grants: unknown[] = [];
    for (let cursor: string | null = ""; cursor !== null; ) {
      const page = await gateway.ok("GET", `/grants?resource=${id}&limit=500${cursor && `&cursor=${cursor}`}`);
      grants.push(...page.items);
      cursor = page.nextCursor;
    }
    return grants;
  };
  const before = await listed();
  assert.equal(before.length, acl.length + 1);
  await gateway.stop();
  await gateway.start();
  assert.deepEqual(await listed(), before);
});

test("of many calls that race for one ID or for a cycle of roles, one wins", async (t) => {
  const gateway = await Gateway.for(t);
  const race = async (calls: [string, string, unknown?][]) =>
    (await Promise.all(calls.map((call) => gateway.call(gateway.operator, ...call))))
      .map(({ status }) => status)
      .sort();
  assert.deepEqual(await race(Array(20).fill(["POST", "/documents", { id: "doc:one", type: "t" }])), [
    201,
    ...Array(19).fill(409),
  ]);
  const roles = `/workspaces/${(await gateway.ok("POST", "/workspaces", { name: "w" })).id}/roles`;
  assert.deepEqual(
    await race([
      ["PUT", `${roles}/a/members/role:b`],
      ["PUT", `${roles}/b/members/role:a`],
    ]),
    [204, 409],
  );
  const chain = Array.from({ length: 16 }, (_, n): [string, string] => [
    "PUT",
    `${roles}/r${n}/members/role:r${n + 1}`,
  ]);
  assert.deepEqual(await race(chain), [...Array(15).fill(204), 409]);
});

test("an ACL on a new document is a grant, and policy decides it as one", async (t) => {
  const gateway = await Gateway.for(t);
  await gateway.activate((files) => ({
    ...files,
    "private.cedar": `@id("private") forbid(principal, action == Action::"grant:create", resource is Doc)
      when { resource.type == "diary" };`,
  }));
  const body = { id: "doc:diary", type: "diary", acl: [{ principal: "anonymous", permission: "read" }] };
  const refused = await gateway.call(gateway.operator, "POST", "/documents", body);
  assert.deepEqual([refused.status, refused.body.reason], [403, "forbidden"]);
  await gateway.doc({ ...body, acl: [] });
});

test("bad input gets an error that names the cause, and changes nothing", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, user] = [await gateway.doc(), await gateway.user()];
  const grant = { subject: user.id, resource: doc, action: "read" };
  for (const [path, body, status, message] of [
    ["/users", "{nope", 400, /line 1 column 2/],
    ["/users", "[]", 400, /JSON object/],
    ["/users", { name: "n" }, 400, /missing field `email`/],
    ["/users", { name: "n", email: "n" }, 400, /`email` must be an address/],
    ["/workspaces", { name: " " }, 400, /`name` must be/],
    ["/workspaces", { name: "x".repeat(300_000) }, 413, /over 256 KiB/],
    ["/documents", { type: "t", id: "doc:a/b" }, 400, /id: .*not a document ID/],
    ["/documents", { type: "t", tiers: [] }, 400, /`tiers` must be/],
    ["/documents", { type: "t", tiers: ["a", "a"] }, 400, /different names/],
    ["/documents", { type: "t", id: `doc:${"x".repeat(60)}`, tiers: ["y".repeat(20)] }, 400, /83 bytes together/],
    ["/documents", { type: "t", workspace: "workspace:none" }, 404, /does not exist/],
    ["/documents", { type: "t", acl: [{ principal: "user:none", permission: "read" }] }, 400, /user:none does not/],
    ["/grants", { ...grant, expires_at: "2099-01-01T00:00:00Z" }, 400, /unknown field `expires_at`/],
    ["/grants", { ...grant, expiresAt: "2099-01-01" }, 400, /RFC 3339/],
    ["/grants", { ...grant, expiresAt: "2001-01-01T00:00:00Z" }, 400, /has passed/],
    ["/grants", { ...grant, action: "edit" }, 400, /not one of read, comment, suggest, write, admin/],
    ["/grants", { ...grant, tier: "secret" }, 400, /no tier secret/],
    ["/grants", { ...grant, subject: "role:editors" }, 400, /roles belong to a workspace/],
    ["/tokens", { subject: "role:editors" }, 400, /issued to `user:` and `service:`/],
    ["/tokens", { subject: "service:tiergate" }, 400, /gateway's own name/],
    ["/tokens", { caveats: { doc: [doc] } }, 400, /unknown field `doc`/],
    ["/revocations", {}, 400, /either `tokenId` or `subject`/],
    ["/revocations", { tokenId: "abc" }, 400, /128 lower-case hex/],
    ["/policies", { files: { "../a.cedar": "" } }, 400, /relative path/],
    ["/policies", { files: {} }, 400, /no \.cedar file/],
  ] as const) {
    const answer = await gateway.call(gateway.operator, "POST", path, body);
    assert.equal(answer.status, status, answer.text);
    assert.match(answer.body.message, message);
    assert.match(answer.body.decisionId, /^\d+$/);
  }
  assert.match((await gateway.call(gateway.operator, "GET", "/users?limit=0")).body.message, /`limit` must be/);
  assert.equal((await gateway.call(gateway.operator, "GET", "/nothing")).body.error, "not_found");
  assert.equal((await gateway.ok("GET", "/documents")).owned.length, 1);
  assert.deepEqual((await gateway.ok("GET", `/grants?resource=${doc}`)).items, []);
});
