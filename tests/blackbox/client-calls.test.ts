// The client's typed REST calls, as a backend makes them.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { clientFor } from "./support/client.ts";
import { Gateway, scratch, tierPath } from "./support/gateway.ts";

const GENERATOR = resolve("tests/openapi/node_modules/.bin/openapi-typescript");
const ODD = `R&D #1 + 50% ?x=../ "é" 🚀`;

test("typed calls", async (t) => {
  const gateway = await Gateway.for(t);
  const newUser = async () => {
    const user = await gateway.user();
    const client = clientFor(gateway, user.token);
    return { id: user.id, client, documents: client.documents };
  };

  await t.test("documents are created, listed by page and by filter, renamed and deleted", async () => {
    const { id, documents } = await newUser();
    const first = await documents.create({ type: "note", title: ODD, labels: ["draft"] });
    const second = await documents.create({ type: "sheet" });
    const shared = await gateway.doc();
    await gateway.grant(id, "read", shared);
    const ids = async (filter = {}) => (await documents.list(filter)).map((each) => each.id).sort();
    assert.deepEqual(await ids(), [first.id, second.id, shared].sort());
    assert.deepEqual(
      [await ids({ title: ODD }), await ids({ type: "sheet", label: undefined }), await ids({ label: "draft" })],
      [[first.id], [second.id], [first.id]],
    );
    const page = await documents.page({ limit: 2 });
    const rest = await documents.page({ limit: 2, cursor: page.nextCursor });
    assert.deepEqual([page.items.length, rest.items.length, rest.nextCursor], [2, 1, null]);

    assert.equal((await documents.update(first.id, { title: "Plan" })).title, "Plan");
    await documents.delete(second.id);
    await assert.rejects(documents.get(second.id), { name: "TiergateError", status: 404 });
    // An ID cannot reach another route.
    for (const odd of [`${first.id}/acl`, `${first.id}?`, `${first.id}#`, "..", "."])
      await assert.rejects(documents.get(odd), { name: "TiergateError" });
    await assert.rejects(documents.sharing(first.id).revokeLink(".."), { reason: "invalid-request" });
    assert.equal((await documents.get(first.id)).title, "Plan");
  });

  await t.test("list() reads every kind of list, and says so if a route is none", async () => {
    const { id, client, documents } = await newUser();
    const doc = (await documents.create({ type: "note", acl: [{ principal: "public", permission: "read" }] })).id;
    await gateway.grant(id, "read", await gateway.doc());
    const routes = ["/documents?limit=1", `/documents/${doc}/acl`, `/documents/${doc}/tiers`];
    routes.push(`${tierPath(`${doc}/public`)}/quarantine`);
    const lengths = await Promise.all(routes.map(async (route) => (await client.list(route)).length));
    assert.deepEqual(lengths, [2, 1, 3, 0]);
    for (const route of ["/tools", `/documents/${doc}/tools`])
      assert.deepEqual(await client.list(route), (await client.request<any>("GET", route)).tools);
    await assert.rejects(client.list(`/documents/${doc}`), /does not answer with a list/);
  });

  await t.test("a document is shared by grant, invitation and link, and access is taken away", async () => {
    const [owner, guest, other] = [await newUser(), await newUser(), await newUser()];
    const { id } = await owner.documents.create({ type: "note" });
    const sharing = owner.documents.sharing(id);
    await sharing.grant({ subject: guest.id, action: "admin" });
    await sharing.grant({ subject: guest.id, action: "read", tier: "internal" });
    const kept = await sharing.grant({ subject: other.id, action: "read" });
    await assert.rejects(sharing.removeAccess(undefined), /needs a subject/);
    assert.equal((await guest.documents.sharing(id).removeAccess(guest.id)).length, 2);
    await assert.rejects(guest.documents.get(id), { status: 404 });
    assert.deepEqual(await sharing.grants(), [{ ...kept, subjectName: "Someone" }]);
    await sharing.removeGrant(kept.id);

    const invitation = await sharing.invite({ email: "guest@example.org", action: "comment" });
    assert.deepEqual(await sharing.invitations(), [invitation]);
    await sharing.revokeInvitation(invitation.id);
    const link = await sharing.createLink({ mode: "read" });
    const visitor = clientFor(gateway, link.token).documents;
    assert.deepEqual([(await visitor.get(id)).id, (await sharing.links())[0].id], [id, link.id]);
    await sharing.revokeLink(link.id);
    await assert.rejects(visitor.get(id), { name: "TiergateError" });
    assert.deepEqual([await sharing.grants(), await sharing.invitations(), await sharing.links()], [[], [], []]);
  });

  await t.test("content goes in and out, guarded by its ETag", async () => {
    const { documents } = await newUser();
    const { id } = await documents.create({ type: "note", content: { public: { markdown: "It is **é🚀**.\n" } } });
    const content = documents.content(id, "public");
    const { etag, content: markdown } = await content.get("markdown");
    assert.equal(markdown, "It is **é🚀**.\n");
    assert.deepEqual((await content.get("delta")).content[1], { insert: "é🚀", attributes: { bold: true } });
    const written = await content.put({ markdown: "It is done.\n" }, { ifMatch: etag });
    await assert.rejects(content.put({ text: "Stale." }, { ifMatch: etag }), { status: 412 });
    for (const source of ["Bare.", {}, { markdown: undefined }, { html: "<p>" }, { markdown: "a", text: "b" }])
      await assert.rejects(content.put(source as any), { reason: "invalid-request" });
    assert.deepEqual([written.changed, (await content.get("text")).etag], [true, written.etag]);

    const doc = new LoroDoc();
    doc.import((await content.snapshot()).content);
    const from = doc.oplogVersion();
    doc.getMap("meta").set("seen", true);
    await content.postUpdate(doc.export({ mode: "update", from }));
    assert.deepEqual((await content.get("json")).content, doc.toJSON());
  });

  await t.test("versions are listed, named, compared, restored and reverted", async () => {
    const { id: author, documents } = await newUser();
    const { id } = await documents.create({ type: "note" });
    const [content, history] = [documents.content(id, "public"), documents.history(id, "public")];
    const text = async (at?: string | Date) => (await content.get("text", { at })).content;
    for (const each of ["One", "One two"]) await content.put({ text: each });
    const [second, first] = await history.versions();
    assert.deepEqual([first.authors, first.authorNames, await text(first.id)], [[author], ["Someone"], "One"]);
    assert.equal(await text(new Date(second.time)), await text(second.time));
    assert.deepEqual((await history.page({ limit: 1 })).items, [second]);

    assert.equal((await history.name(first.id, ODD)).name, ODD);
    assert.equal((await history.versions({ named: true }))[0].id, first.id);
    await history.removeName(first.id);
    assert.deepEqual(await history.versions({ named: true }), []);
    assert.deepEqual(
      (await history.compare(first.id)).map(({ type, text }) => [type, text]),
      [["textInserted", " two"]],
    );
    await history.revert({ edit: second.id }, { dryRun: true });
    assert.equal(await text(), "One two");
    await history.revert({ subject: author, since: second.firstEdit });
    assert.equal(await text(), "One");
    await history.restore(second.id);
    assert.equal(await text(), "One two");
  });

  const skip = !existsSync(GENERATOR) && "tests/run installs the generator";
  await t.test("the types agree with the gateway's OpenAPI document", { skip }, async () => {
    const cwd = scratch();
    for (const name of ["client", "node_modules", "package.json"]) symlinkSync(resolve(name), join(cwd, name));
    cpSync("tests/client/types.ts", join(cwd, "tests/client/types.ts"));
    writeFileSync(join(cwd, "openapi.json"), (await gateway.call(null, "GET", "/openapi.json")).text);
    const run = (program: string, ...args: string[]) => {
      const { status, stdout, stderr } = spawnSync(program, args, { cwd, encoding: "utf8" });
      assert.equal(status, 0, stdout + stderr);
    };
    run(GENERATOR, "openapi.json", "--default-non-nullable", "false", "-o", "tests/client/api.d.ts");
    const strictly = ["--strict", "--noEmit", "--skipLibCheck", "--module", "nodenext", "--target", "es2022"];
    run(resolve("node_modules/.bin/tsc"), ...strictly, "tests/client/types.ts");
  });
});
