// Reading the past, versions and their names, through all that happens to a stored tier.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { decisionOf } from "./support/facts.ts";
import { contents, Gateway, NO_RATE_LIMIT, onPostgres, sql, sqliteTest, tierPath } from "./support/gateway.ts";
import { documentWithHistory, reasons } from "./support/history.ts";
import { accepted, edit, positionOf } from "./support/tiptap.ts";

const nextMillisecond = () => new Promise((resolve) => setTimeout(resolve, 3));

test("the past of a tier", async (t) => {
  const gateway = await Gateway.for(t, { config: `compact_after_bytes = 1\n${NO_RATE_LIMIT}` });
  const outcome = (method: string, path: string, body?: unknown) =>
    gateway.outcome(gateway.operator, method, path, body);

  await t.test("is read at a decision or a time, in every format, and a snapshot has no later op", async () => {
    const { tier, writer, textAt } = await documentWithHistory(gateway);
    const ann = await writer();
    const first = await ann.edit((doc) => {
      doc.getText("text").insert(0, "Pay 100");
      doc.getText("text").mark({ start: 4, end: 7 }, "bold", true);
    });
    const held = (await ann.content()).oplogVersion().toJSON();
    const read = decisionOf(await gateway.call(ann.token, "GET", `${tier}/content`));
    await nextMillisecond();
    await ann.type(" and a secret", 3);
    const { time } = (await gateway.all(`${tier}/versions?pause=0`))[1];
    const withOffset = `${new Date(Date.parse(time) + 3600_000).toISOString().slice(0, -1)}+01:00`;
    for (const at of [first, read, time, withOffset]) assert.equal(await textAt(at), "Pay 100", at);
    assert.equal(await textAt("2001-01-01T00:00:00Z"), "");
    for (const at of ["latest", "2999-01-01T00:00:00Z"]) assert.equal(await textAt(at), "Pay and a secret 100");

    const shown = async (format: string) =>
      (await gateway.call(ann.token, "GET", `${tier}/content?at=${first}&format=${format}`)).text.trim();
    assert.deepEqual([await shown("markdown"), await shown("text")], ["Pay **100**", "Pay 100"]);
    assert.deepEqual(JSON.parse(await shown("delta"))[1], { insert: "100", attributes: { bold: true } });
    const answer = await fetch(`http://${gateway.address}/api/v1${tier}/snapshot?at=${first}`, {
      headers: { authorization: `Bearer ${ann.token}`, connection: "close" },
    });
    const past = LoroDoc.fromSnapshot(new Uint8Array(await answer.arrayBuffer()));
    assert.deepEqual([past.toJSON(), past.oplogVersion().toJSON()], [{ text: "Pay 100" }, held]);

    const { changes } = await gateway.ok("GET", `${tier}/compare?from=${first}`);
    assert.deepEqual(
      changes.map((change) => [change.type, change.text.trim()]),
      [["textInserted", "and a secret"]],
    );
    assert.deepEqual((await gateway.ok("GET", `${tier}/compare?from=${first}&to=${read}`)).changes, []);
  });

  await t.test("answers for another tier's decision as for none, and says what is wrong with a point", async () => {
    const { doc, tier, writer } = await documentWithHistory(gateway);
    await (await writer()).type("Public.");
    const hidden = decisionOf(
      await gateway.call(gateway.operator, "POST", `/documents/${doc}/tools/text.insert`, {
        text: "Hidden.",
        tier: "internal",
      }),
    );
    const ways = (at: string): [string, string, object?][] => [
      ["GET", `${tier}/content?at=${at}`],
      ["GET", `${tier}/snapshot?at=${at}`],
      ["GET", `${tier}/compare?from=${at}`],
      ["GET", `${tier}/versions?cursor=${at}`],
      ["PUT", `${tier}/versions/${at}/name`, { name: "n" }],
      ["POST", `${tier}/restore`, { at }],
      ["POST", `${tier}/revert`, { edit: at }],
      ["POST", `${tier}/revert`, { subject: "user:a", since: at }],
    ];
    const refusals = (at: string) =>
      Promise.all(
        ways(at).map(async (way) => {
          const { status, body } = await gateway.call(gateway.operator, ...way);
          return `${status} ${body.message}`;
        }),
      );
    for (const at of [hidden, "1", "0", "99999999"]) {
      assert.deepEqual(new Set(await refusals(at)), new Set(["404 this tier has no decision with that ID"]), at);
    }
    for (const at of ["yesterday", "-1", "2030-01-01", "9".repeat(30)]) {
      for (const refusal of await refusals(at)) assert.match(refusal, /^400 `\w+` (must be|is not)/, at);
    }
    for (const query of ["pause=soon", "pause=-1", "named=yes", "limit=0"]) {
      assert.equal(await outcome("GET", `${tier}/versions?${query}`), "400 invalid-request", query);
    }
    const { id } = await gateway.ok("POST", "/documents", { id: "eph:history", type: "t" });
    assert.equal(await outcome("GET", `${tierPath(`${id}/public`)}/versions`), "409 conflict");
  });

  await t.test("is listed as versions with their authors, which pauses, names and restores end", async () => {
    const { tier, writer, restore, textAt } = await documentWithHistory(gateway);
    assert.deepEqual(await gateway.ok("GET", `${tier}/versions`), { items: [], nextCursor: null });
    assert.equal(await outcome("PUT", `${tier}/versions/latest/name`, { name: "Empty" }), "409 conflict");
    const [ann, bob] = [await writer(), await writer()];
    const edits = [await ann.type("a"), await bob.type("b"), await ann.type("c")];
    await gateway.ok("POST", `${tier}/comments`, { body: "No edit of the content." });
    const list = (query = "") => gateway.all(`${tier}/versions?${query}`, ann.token);
    const page = await gateway.ok("GET", `${tier}/versions`, undefined, ann.token);
    const [{ startedAt, time, ...only }] = page.items;
    const authors = [ann.id, bob.id].sort();
    assert.deepEqual(only, {
      id: edits[2],
      firstEdit: edits[0],
      edits: 3,
      kind: "edit",
      authors,
      name: null,
      namedBy: null,
    });
    assert.ok(Date.parse(startedAt) <= Date.parse(time));
    assert.deepEqual(page.names, { [ann.id]: "Someone", [bob.id]: "Someone" });
    assert.deepEqual(
      (await list("pause=0&limit=1")).map((version) => version.id),
      edits.toReversed(),
    );

    const name = (at: string, name: string) => gateway.ok("PUT", `${tier}/versions/${at}/name`, { name }, bob.token);
    await name(edits[1], "Draft");
    assert.equal((await name(edits[1], "<b>Sent</b> to Zoë")).namedBy, bob.id);
    await restore(edits[0], ann.token);
    await bob.type("d");
    const summary = (version) => [version.kind, version.edits, version.name];
    const named = ["edit", 2, "<b>Sent</b> to Zoë"];
    assert.deepEqual((await list("limit=2")).map(summary), [
      ["edit", 1, null],
      ["restore", 1, null],
      ["edit", 1, null],
      named,
    ]);
    await name("latest", "Last");
    assert.deepEqual((await list("named=true&limit=1")).map(summary), [["edit", 1, "Last"], named]);
    assert.ok(!JSON.stringify(await gateway.all("/audit?action=history:name")).includes("Zo"));
    for (const bad of ["", "two\nlines", "x".repeat(201)]) {
      assert.equal(await outcome("PUT", `${tier}/versions/latest/name`, { name: bad }), "400 invalid-request");
    }
    await gateway.ok("DELETE", `${tier}/versions/latest/name`);
    assert.equal((await gateway.call(gateway.operator, "DELETE", `${tier}/versions/latest/name`)).status, 404);

    await gateway.restart();
    assert.deepEqual((await list("named=true")).map(summary), [named]);
    assert.deepEqual(await Promise.all(edits.map(textAt)), ["a", "ab", "abc"]);
  });

  await t.test("has nothing that a rollback took out, and its names go with their document", async () => {
    const { doc, tier, writer, textAt } = await documentWithHistory(gateway);
    const ann = await writer();
    const edits = [await ann.type("Good."), await ann.type(" BAD")];
    for (const at of edits) await gateway.ok("PUT", `${tier}/versions/${at}/name`, { name: "n" });
    await gateway.ok("POST", `${tier}/rollback`, { before: edits[1] });
    assert.equal(await textAt(edits[1]), "Good.");
    for (const query of ["pause=0", "named=true"]) {
      assert.deepEqual(
        (await gateway.all(`${tier}/versions?${query}`)).map((version) => version.id),
        [edits[0]],
      );
    }
    assert.equal(await outcome("POST", `${tier}/revert`, { edit: edits[1] }), "409 conflict");
    const stored = () => sql(gateway.dataDir, `SELECT id FROM version_names WHERE id LIKE '${doc}/%'`).length;
    assert.equal(stored(), 1);
    await gateway.ok("DELETE", `/documents/${doc}`);
    assert.equal(stored(), 0);
  });

  await t.test("keeps erased text erased, also where a revert had brought it back", async () => {
    const { tier, writer, text, textAt, revert, restore } = await documentWithHistory(gateway);
    const [leaver, bob] = [await writer(), await writer()];
    await bob.type("Kept. ");
    const whole = await leaver.type("Zanzibar Quixote");
    await gateway.ok("PUT", `${tier}/versions/${whole}/name`, { name: "Xylophone" }, leaver.token);
    await revert({ edit: await bob.remove("Zanzibar ") });
    const deletion = await bob.remove("Quixote");
    assert.equal(await text(), "Kept. Zanzibar ");

    const rich = await documentWithHistory(gateway, { type: "tiptap/gfm" });
    await gateway.grant(leaver.id, "write", rich.doc);
    const markdown = { "content-type": "text/markdown" };
    await gateway.send(leaver.token, "PUT", `/api/v1${rich.tier}/content`, "- Quixote", markdown);
    const editor = await rich.writer();
    await editor.edit((doc) => edit(doc, (tr) => tr.insertText("Mine", positionOf(tr.doc, "Quixote"))));

    const { id, waitingFor } = await gateway.ok("POST", `/users/${leaver.id}/erasure`);
    for (const resource of waitingFor) await gateway.ok("POST", `/erasures/${id}/confirm`, { resource });
    await eventually(async () => (await gateway.ok("GET", `/erasures/${id}`)).state === "done");
    const blank = (length: number) => `Kept. ${"\ufffd".repeat(length)}`;
    assert.equal(await textAt(whole), blank(16));
    for (const done of [await revert({ edit: deletion }), await restore(whole)]) {
      assert.deepEqual([done.changed, reasons(done)], [false, ["erased"]]);
    }
    assert.equal(await text(), blank(9));
    const reopened = accepted(await (await rich.writer()).content()).toString();
    assert.equal(reopened, `doc(bulletList(listItem(paragraph("Mine${"\ufffd".repeat(7)}"))))`);
    const versions = JSON.stringify(await gateway.all(`${tier}/versions`));
    assert.ok(!versions.includes(leaver.id) && !versions.includes("Xylophone"));
    if (!onPostgres) assert.doesNotMatch(contents(gateway.dataDir).toString("latin1"), /Zanzibar|Quixote|Xylophone/);
  });
});

test("the past is read from the archive, and once that is pruned only named versions are left", async (t) => {
  const archiving = '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n';
  const gateway = await Gateway.for(t, { config: archiving });
  const { tier, writer, text, textAt, restore } = await documentWithHistory(gateway);
  const ann = await writer();
  const edits = [await ann.type("a"), await ann.type("b"), await ann.type("c")];
  await gateway.ok("PUT", `${tier}/versions/${edits[1]}/name`, { name: "Kept" });
  await eventually(() => gateway.rows("op_count IS NOT NULL").length === 0);
  assert.deepEqual(await Promise.all(edits.map(textAt)), ["a", "ab", "abc"]);
  const listed = await gateway.all(`${tier}/versions?pause=0&limit=1`);
  assert.deepEqual(
    listed.map((version) => version.id),
    edits.toReversed(),
  );

  await gateway.restart(`${archiving}retention = "1s"`);
  const read = (at: string) => gateway.call(gateway.operator, "GET", `${tier}/content?at=${at}`);
  await eventually(async () => (await read(edits[2])).status === 409);
  assert.match((await read(listed[2].time)).body.message, /retention has deleted/);
  assert.equal(await textAt(new Date().toISOString()), "abc");
  assert.deepEqual(await gateway.all(`${tier}/versions?named=true`), [
    { ...listed[1], firstEdit: edits[0], startedAt: listed[2].time, edits: 2 },
  ]);
  await restore(edits[1]);
  assert.equal(await text(), "ab");
});

sqliteTest("what 0.1.0 stored has a past, which its policies open to no writer", async (t) => {
  const prepare = (dataDir: string) => cpSync("tests/released/0.1.0/data", dataDir, { recursive: true });
  const gateway = await Gateway.for(t, { prepare });
  const tier = tierPath("doc:plan/public");
  const content = (query = "") => gateway.ok("GET", `${tier}/content${query}`);
  const versions = await gateway.all(`${tier}/versions?pause=0`);
  const [present, first] = [await content(), await content(`?at=${versions.at(-1).id}`)];
  assert.notDeepEqual(first, present);
  await gateway.ok("POST", `${tier}/restore`, { at: versions.at(-1).id });
  assert.equal((await content()).text, first.text);
  await gateway.ok("POST", `${tier}/restore`, { at: versions[0].id });
  assert.equal((await content()).text, present.text);
  const writer = await gateway.holder("write", "doc:plan");
  assert.equal(await gateway.outcome(writer.token, "GET", `${tier}/versions`), "403 no-permit");
});
