import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { eventually } from "./support/events.ts";
import { attenuate, audit, contents, Gateway, needsSqlite, onPostgres, sql, tierPath } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";
import { verifyBundle } from "./support/verifier.ts";

const [ADDRESS, MARKER] = ["erin.quartz@example.org", "ZQXJKWVMARKER"];

async function workspaceOf(gateway: Gateway, member: string) {
  const owner = await gateway.user();
  const as = (method: string, path: string, body?: unknown) => gateway.ok(method, path, body, owner.token);
  const workspace = (await as("POST", "/workspaces", { name: "w" })).id;
  await as("POST", "/grants", { subject: "role:editors", resource: workspace, action: "write" });
  await as("PUT", `/workspaces/${workspace}/roles/editors/members/${member}`);
  return { owner, as, workspace, doc: (await as("POST", "/documents", { type: "t", workspace })).id };
}

test("an erasure leaves neither the address nor the text anywhere, and the rest as it was", needsSqlite, async (t) => {
  const { gateway, mock, login } = await withLogin(t);
  await gateway.restart(
    `compact_after_bytes = 200\n${mock.settings('tags = { address = "email" }')}[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"`,
  );
  const claims = { email: ADDRESS, name: `Erin ${MARKER}` };
  const erin = (await login(claims)).user.id;
  const { owner, as, workspace, doc } = await workspaceOf(gateway, erin);
  const [room, session] = [`${doc}/public`, await login(claims)];
  const { token } = await gateway.ok("POST", "/tokens", {}, session.token);
  const mine = (method: string, path: string, body?: unknown, bearer = token) => gateway.ok(method, path, body, bearer);

  const [theirs, hers] = [await Raw.joined(gateway, room, owner.token), await Raw.joined(gateway, room, token)];
  await theirs.type(room, "Before. ");
  await hers.settle();
  await hers.edit(room, (content) => {
    content.getText("text").insert(8, `${MARKER} ${MARKER}`);
    content.getText("text").mark({ start: 0, end: 3 }, "link", `mailto:${ADDRESS}`);
    content.getMap("meta").set(MARKER, { deep: [ADDRESS] });
    content.getList("list").push(MARKER);
    content.setNextCommitMessage(MARKER);
  });
  await hers.edit(room, (content) => content.getText("text").delete(21, 14));
  await theirs.settle();
  await theirs.type(room, " After.");
  await mine("POST", `/documents/${doc}/tools/text.insert`, { text: MARKER }, attenuate(token, "--agent", "a"));
  const thread = await mine("POST", `${tierPath(room)}/comments`, { body: MARKER, range: { quote: "Before" } });
  await as("POST", `${tierPath(room)}/comments/${thread.id}/replies`, { body: "A reply." });
  await mine("POST", `/documents/${doc}/tools/suggestion.propose`, { text: MARKER });
  await as("POST", `/documents/${doc}/tools/suggestion.propose`, { text: " Suggested." });
  const apiToken = await mine("POST", "/auth/api-tokens", { name: MARKER }, session.token);
  await mine("POST", "/documents", { id: "app:notes", type: "t" });
  await mine("POST", "/documents/app:notes/tools/text.insert", { text: MARKER });
  await theirs.settle();
  const stale = theirs.doc(room).export({ mode: "snapshot" });
  await eventually(
    () =>
      sql(gateway.dataDir, "SELECT 1 FROM archive_runs").length &&
      sql(gateway.dataDir, "SELECT 1 FROM snapshots").length,
  );
  assert.ok([ADDRESS, MARKER].every((secret) => contents(gateway.dataDir).includes(secret)));

  const request = await mine("POST", `/users/${erin}/erasure`);
  const path = `/erasures/${request.id}`;
  assert.deepEqual(
    (await as("GET", "/erasures")).items.map((item) => item.waitingFor),
    [[workspace]],
  );
  const preview = await as("GET", `${path}/preview?resource=${workspace}`);
  assert.deepEqual(
    [
      preview.roles,
      preview.tiers.map((tier) => [tier.tier, tier.content.characters, tier.comments.characters, tier.suggestions]),
    ],
    [1, [[room, 40, 13, 1]]],
  );
  assert.equal((await as("POST", `${path}/confirm`, { resource: workspace })).state, "erasing");
  for (const ended of [token, session.token, apiToken.token])
    assert.equal((await gateway.call(ended, "GET", "/documents")).status, 401);
  assert.equal((await theirs.next("reload")).reason, "redacted");
  await gateway.stop("SIGKILL");
  await gateway.start();
  await eventually(async () => (await as("GET", path)).state === "done");

  const returning = await Raw.connect(gateway);
  returning.doc(room).import(stale);
  await returning.join(room, owner.token);
  assert.equal((await returning.update(room, stale)).status, 0);
  assert.equal((await returning.type(room, " Later.")).status, 0);
  await gateway.call(token, "GET", "/documents");
  const blank = "\ufffd".repeat(MARKER.length);
  assert.equal(await gateway.text(room), `Before. ${blank} After.${blank} Later.`);
  const history = JSON.stringify((await Raw.joined(gateway, room, owner.token)).doc(room).exportJsonUpdates());
  const [{ author, body, replies, range }] = (await as("GET", `${tierPath(room)}/comments`)).items;
  assert.match(author, /^user:redacted-/);
  assert.deepEqual([body, replies[0].body, range.quote], [blank, "A reply.", "Before"]);
  assert.deepEqual(
    (await as("GET", `${tierPath(room)}/suggestions`)).items.map((item) => item.author),
    [owner.id],
  );
  assert.equal(
    (await as("GET", `${tierPath(room)}/suggestions/${owner.id}`)).changes[0].edits[0].insert,
    " Suggested.",
  );
  const shown = JSON.stringify([
    await gateway.all(`${tierPath(room)}/blame`),
    await gateway.all(`/audit?subject=${author}`),
  ]);
  assert.ok(shown.includes(`agent:a@${author}`) && shown.includes('"login"') && !shown.includes(erin), shown);

  // Loro compresses its snapshots, so each is opened too.
  const opened = sql(
    gateway.dataDir,
    "SELECT hex(data) AS data FROM snapshots WHERE part NOT LIKE '/suggestions%'",
  ).map(({ data }) => JSON.stringify(LoroDoc.fromSnapshot(Buffer.from(data, "hex")).exportJsonUpdates()));
  const [key, bundle] = [(await gateway.checkpoint())[3], gateway.export("--doc", doc)];
  for (const secret of [ADDRESS, MARKER]) {
    assert.ok(
      ![contents(gateway.dataDir), readFileSync(bundle), history, ...opened].some((kept) => kept.includes(secret)),
      secret,
    );
  }
  assert.deepEqual(
    sql(gateway.dataDir, `SELECT json FROM audit_inputs WHERE json LIKE '%127.0.0.1%"revoked":"subject"%'`),
    [],
  );
  const [verified, replayed] = [audit("verify", bundle, "--key", key), audit("replay", bundle)];
  assert.ok(verified.ok && replayed.ok && replayed.redacted >= 6);
  assert.equal(replayed.replayed + replayed.redacted, verifyBundle(readFileSync(bundle), key));
  const others = readFileSync(bundle, "utf8")
    .split("\n")
    .findLast((line) => line.startsWith('{"inputs"'));
  const { salt, json } = JSON.parse(others).inputs;
  const hash = createHash("sha256").update(salt, "hex").update(json).digest("hex");
  writeFileSync(bundle, readFileSync(bundle, "utf8").replace(others, JSON.stringify({ erased: { hash, user: erin } })));
  assert.match(JSON.stringify(audit("verify", bundle, "--key", key).findings), /no erasure in the log names them/);
  assert.throws(() => verifyBundle(readFileSync(bundle), key), /erasure/);
  await gateway.restart("");
});

test("an ephemeral document is redacted in memory, and stays off the disk", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t);
  const doc = (await gateway.ok("POST", "/documents", { id: "eph:meet", type: "t" })).id;
  const [room, erin] = [`${doc}/public`, await gateway.holder("write", doc)];
  const [theirs, hers] = [
    await Raw.joined(gateway, room, gateway.operator),
    await Raw.joined(gateway, room, erin.token),
  ];
  await theirs.type(room, "Kept. ");
  await hers.settle();
  await hers.type(room, MARKER);
  const path = `/erasures/${(await gateway.ok("POST", `/users/${erin.id}/erasure`)).id}`;
  await gateway.ok("POST", `${path}/confirm`, { resource: "system" });
  assert.equal((await theirs.next("reload")).reason, "redacted");
  await eventually(async () => (await gateway.ok("GET", path)).state === "done");
  assert.equal(await gateway.text(room), `Kept. ${"\ufffd".repeat(MARKER.length)}`);
  assert.equal(
    sql(gateway.dataDir, "SELECT part FROM snapshots UNION SELECT part FROM updates").length,
    onPostgres ? 1 : 0,
  );
});

test("every owner has to agree, nobody agrees to their own erasure, and a request can be withdrawn", async (t) => {
  const gateway = await Gateway.for(t);
  const [erin, stranger] = [await gateway.user(), await gateway.user()];
  const ask = () => gateway.ok("POST", `/users/${erin.id}/erasure`, {}, erin.token);
  const own = (await gateway.ok("POST", "/workspaces", { name: "own" }, erin.token)).id;
  const first = await ask();
  assert.deepEqual(first.waitingFor, ["system"]);
  assert.equal(
    await gateway.outcome(erin.token, "POST", `/erasures/${first.id}/confirm`, { resource: own }),
    "404 not-found",
  );
  assert.equal(
    await gateway.outcome(erin.token, "POST", `/erasures/${first.id}/confirm`, { resource: "system" }),
    "403 no-permit",
  );
  await gateway.ok("DELETE", `/erasures/${first.id}`, undefined, erin.token);

  const [a, b] = [await workspaceOf(gateway, erin.id), await workspaceOf(gateway, erin.id)];
  const path = `/erasures/${(await ask()).id}`;
  assert.equal(await gateway.outcome(stranger.token, "GET", path), "404 not-found");
  assert.equal(await gateway.outcome(stranger.token, "POST", `/users/${erin.id}/erasure`, {}), "403 no-permit");
  assert.equal(
    await gateway.outcome(a.owner.token, "POST", `${path}/confirm`, { resource: b.workspace }),
    "404 not-found",
  );
  assert.deepEqual(
    await a
      .as("POST", `${path}/confirm`, { resource: a.workspace })
      .then(({ state, waitingFor }) => [state, waitingFor]),
    ["pending", []],
  );
  assert.deepEqual((await gateway.ok("GET", path, undefined, erin.token)).waitingFor, [b.workspace]);
  assert.equal((await b.as("POST", `${path}/confirm`, { resource: b.workspace })).state, "erasing");
  assert.equal(await gateway.outcome(gateway.operator, "DELETE", path), "404 not-found");
});
