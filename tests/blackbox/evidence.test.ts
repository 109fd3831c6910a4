import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { eventually } from "./support/events.ts";
import {
  attenuate,
  audit,
  cli,
  files,
  Gateway,
  needsSqlite,
  onPostgres,
  scratch,
  sql,
  tierPath,
} from "./support/gateway.ts";
import { listen, withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";
import { verifyBundle } from "./support/verifier.ts";

/** An instant that is later than all so far, and earlier than all to come. */
async function instant() {
  const at = Date.now() + 1;
  await eventually(() => Date.now() > at);
  return new Date(at).toISOString();
}

async function history(t: any, config = "") {
  const gateway = await Gateway.for(t, { config });
  const [doc, other] = [await gateway.doc(), await gateway.doc()];
  const [room, ann, bob] = [`${doc}/public`, await gateway.holder("write", doc), await gateway.holder("write", other)];
  const [raw, elsewhere] = [
    await Raw.joined(gateway, room, ann.token),
    await Raw.joined(gateway, `${other}/public`, bob.token),
  ];
  const marks = [];
  for (const word of ["one ", "two ", "three"]) {
    marks.push(await instant());
    for (const letter of word) await Promise.all([raw.type(room, letter), elsewhere.type(`${other}/public`, letter)]);
  }
  const denied = (await gateway.call(ann.token, "GET", `${tierPath(`${doc}/internal`)}/content`)).body.decisionId;
  return { gateway, doc, other, room, ann, bob, raw, marks, denied };
}

const lines = (file: string) => readFileSync(file, "utf8").trim().split("\n");

test("the log is queried by each field, in pages and in both directions, and the query is recorded", async (t) => {
  const { gateway, doc, ann, marks, denied } = await history(t);
  const to = await instant();
  const everything = await gateway.all(`/audit?to=${to}&limit=500`);
  assert.deepEqual(
    everything.map((row) => Number(row.decisionId)),
    everything.map((_, at) => at + 1),
  );
  for (const [query, holds] of [
    [`document=${doc}`, (row) => JSON.stringify(row).includes(doc)],
    [`document=${doc}&tier=internal`, (row) => row.decisionId === denied],
    [`subject=${ann.id}`, (row) => row.subject === ann.id],
    [`tokenId=${ann.tokenId}&action=write`, (row) => row.subject === ann.id && row.opCount === 1],
    ["outcome=deny", (row) => row.decisionId === denied],
    [`from=${marks[2]}`, (row) => Date.parse(row.time) >= Date.parse(marks[2])],
  ] as const) {
    const expected = everything.filter(holds);
    assert.ok(expected.length > 0 && expected.length < everything.length, query);
    assert.deepEqual(await gateway.all(`/audit?${query}&to=${to}&limit=3`), expected, query);
    assert.deepEqual(await gateway.all(`/audit?${query}&to=${to}&limit=4&order=desc`), expected.reverse(), query);
  }
  const [read] = (await gateway.ok("GET", `/audit?action=audit:read&document=${doc}&limit=1`)).items;
  assert.deepEqual([read.changes[0].readLog.document, read.changes[0].readLog.rows], [doc, 3]);
  assert.equal(await gateway.outcome(gateway.operator, "GET", "/audit?subjet=user:x"), "400 invalid-request");

  const remote = ["--url", `http://${gateway.address}`, "--token", gateway.operator];
  for (const source of [remote, ["--data-dir", gateway.dataDir]]) {
    const { stdout } = cli(["audit", "query", ...source, "--to", to]);
    assert.deepEqual(
      stdout
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)),
      everything,
    );
  }
  const csv = await gateway.call(gateway.operator, "GET", "/audit?outcome=deny&format=csv");
  assert.match(csv.text, new RegExp(`^decisionId,time,.*\\r\\n${denied},.*,deny,no-permit,.*\\r\\n$`));
  assert.equal(cli(["audit", "query", ...remote, "--outcome", "deny", "--format", "csv"]).stdout, csv.text);
  const page = await gateway.call(gateway.operator, "GET", "/audit?format=ndjson&limit=2");
  assert.deepEqual([page.text.split("\n").length, page.headers.get("tiergate-next-cursor")], [3, "2"]);
});

test("users see their own history, owners their document's, and an auditor the log but no content", async (t) => {
  const { gateway, doc, room, ann, bob, denied } = await history(t);
  await gateway.call(attenuate(ann.token, "--agent", "helper"), "GET", `${tierPath(room)}/content`);
  await gateway.ok("POST", "/explanations", { subject: ann.id, action: "read", resource: room });
  const own = await gateway.all("/audit/mine", ann.token);
  assert.deepEqual([...new Set(own.map((row) => row.subject))], [ann.id, "agent:helper"]);
  assert.ok(!JSON.stringify(own).includes("internal") && own.every((row) => row.operation !== "explain"));
  assert.equal(own.find((row) => row.decisionId === denied).reason, "not-found");
  assert.equal(await gateway.outcome(ann.token, "GET", `/audit/mine?subject=${bob.id}`), "400 invalid-request");
  assert.equal(await gateway.outcome(ann.token, "GET", "/audit"), "403 no-permit");
  assert.equal(await gateway.outcome(ann.token, "GET", `/documents/${doc}/audit`), "403 no-permit");
  const ofDoc = await gateway.all(`/documents/${doc}/audit`, (await gateway.holder("admin", doc)).token);
  assert.ok(ofDoc.some((row) => row.decisionId === denied) && !JSON.stringify(ofDoc).includes(bob.id));

  await gateway.ok("PUT", `/users/${bob.id}/auditor`, { auditor: true });
  assert.equal((await gateway.all("/audit?outcome=deny", bob.token))[0].resource, `${doc}/internal`);
  assert.equal((await gateway.ok("GET", `/decisions/${denied}/explanation`, undefined, bob.token)).reason, "no-permit");
  for (const part of ["content", "blame", "comments", "quarantine"]) {
    assert.equal(await gateway.outcome(bob.token, "GET", `${tierPath(room)}/${part}`), "404 not-found");
  }
  const { text } = await gateway.call(bob.token, "GET", "/audit/export");
  assert.ok(verifyBundle(Buffer.from(text), (await gateway.checkpoint())[3]) > 30 && !text.includes("three"));
});

test("a login, and a socket that its logout closes, are in the user's history", async (t) => {
  const { gateway, login } = await withLogin(t);
  const session = await login();
  const raw = await Raw.connect(gateway, { headers: { authorization: `Bearer ${session.token}` } });
  await gateway.ok("POST", "/auth/logout", {}, session.token);
  await raw.next("closed");
  const own = await gateway.all("/audit/mine", (await login()).token);
  assert.deepEqual(
    own.map((row) => [row.operation, row.reason]),
    [
      ["login", null],
      ["POST /auth/logout", null],
      ["connect", "session-ended"],
      ["login", null],
    ],
  );
});

test("blame names the author and the decision of each range, after compaction too", needsSqlite, async (t) => {
  const gateway = await Gateway.for(t, { config: "compact_after_bytes = 1" });
  const doc = await gateway.doc();
  const [room, ann, sam] = [`${doc}/public`, await gateway.holder("write", doc), await gateway.holder("suggest", doc)];
  const raw = await Raw.joined(gateway, room, ann.token);
  await raw.type(room, "Hello 🚀 world");
  await gateway.ok(
    "POST",
    `/documents/${doc}/tools/text.insert`,
    { quote: "🚀", text: " big" },
    attenuate(ann.token, "--agent", "a"),
  );
  await gateway.ok("POST", `/documents/${doc}/tools/suggestion.propose`, { text: "!" }, sam.token);
  const { version } = await gateway.ok("GET", `${tierPath(room)}/suggestions/${sam.id}`);
  await gateway.ok("POST", `${tierPath(room)}/suggestions/${sam.id}/accept`, { version }, ann.token);
  await gateway.restart();
  const edits = (await gateway.all(`/audit?document=${doc}`)).filter(
    (row) => row.opCount && !row.changes.some((change) => change.edit),
  );
  const ranges = await gateway.all(`${tierPath(room)}/blame?container=text`, sam.token);
  assert.deepEqual(
    ranges.map((range) => [range.start, range.text, range.author, range.decisionId, range.acceptedBy]),
    [
      [0, "Hello 🚀", ann.id, edits[0].decisionId, null],
      [7, " big", `agent:a@${ann.id}`, edits[1].decisionId, null],
      [11, " world", ann.id, edits[0].decisionId, null],
      [17, "!", sam.id, edits[2].decisionId, ann.id],
    ],
  );
  await (await Raw.joined(gateway, room, ann.token)).type(room, "x".repeat(25_000));
  assert.equal(
    (await gateway.all(`${tierPath(room)}/blame`)).map((range) => range.text).join(""),
    await gateway.text(room),
  );
});

test("who could read a tier at a time follows the grants, roles, links and policies of that time", async (t) => {
  const gateway = await Gateway.for(t);
  const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
  const [doc, ann, operator] = [
    await gateway.doc({ workspace, type: "open" }),
    await gateway.user(),
    (await gateway.ok("GET", "/auth/userinfo")).sub,
  ];
  const grant = await gateway.grant("role:legal", "read", workspace, { tier: "internal" });
  const [member, times] = [`/workspaces/${workspace}/roles/legal/members/${ann.id}`, [await instant()]];
  let link: any;
  for (const step of [
    () => gateway.ok("PUT", member),
    async () => {
      await gateway.ok("DELETE", member);
      link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["internal"] });
    },
    async () => {
      await gateway.ok("DELETE", `/documents/${doc}/links/${link.id}`);
      const open =
        '@id("open") permit(principal is User, action == Action::"read", resource is Tier) when { resource.doc.type == "open" };';
      await gateway.activate((files) => ({ ...files, "open.cedar": open }));
    },
    () => gateway.ok("PUT", `/documents/${doc}/type`, { type: "closed" }),
  ]) {
    await step();
    times.push(await instant());
  }
  assert.equal((await gateway.all(`${tierPath(`${doc}/internal`)}/readers?at=${times[1]}`)).length, 2);
  await gateway.ok("DELETE", `/documents/${doc}`);
  const answers = [];
  for (const at of times)
    answers.push(
      (await gateway.all(`/audit/readers?document=${doc}&tier=internal&limit=1&at=${at}`)).filter(
        ({ subject }) => subject !== operator,
      ),
    );
  assert.deepEqual(
    answers.map((readers) => readers.map(({ subject, policies }) => [subject, policies.at(-1)])),
    [[], [[ann.id, "workspace-cascade"]], [[link.id, "workspace-cascade"]], [[ann.id, "open"]], []],
  );
  const [{ paths, grants }] = answers[1];
  const [made] = await gateway.all("/audit?action=grant:create");
  assert.deepEqual(
    [paths[0].roles, grants.map(({ id, decisionId }) => [id, decisionId])],
    [["role:legal"], [[grant, made.decisionId]]],
  );
  assert.equal(
    await gateway.outcome(gateway.operator, "GET", `/audit/readers?document=${doc}&tier=internal`),
    "404 not-found",
  );
});

test("a bundle, whole or partial, verifies and replays alone, and an independent verifier agrees", async (t) => {
  const { gateway, doc, other, room, bob, raw, marks } = await history(t);
  const kept = await gateway.checkpoint();
  await raw.type(room, "!");
  const [whole, key] = [gateway.export(), kept[3]];
  const part = gateway.export("--doc", doc, "--from", marks[1], "--to", marks[2], "--checkpoint", kept[1]);
  const zipped = join(scratch(), "doc.bundle.gz");
  assert.equal(cli(["audit", "export", "--data-dir", gateway.dataDir, "--out", zipped, "--doc", doc]).status, 0);
  assert.ok(![bob.id, other].some((id) => gunzipSync(readFileSync(zipped)).includes(id)));
  for (const [bundle, flags] of [
    [whole, kept],
    [part, kept],
    [zipped, ["--key", key]],
  ] as const) {
    const [verified, replayed] = [audit("verify", bundle, ...flags), audit("replay", bundle)];
    assert.deepEqual([verified.findings, verified.unsigned, replayed.mismatches], [[], 0, 0]);
    assert.deepEqual(
      [verifyBundle(readFileSync(bundle), key), replayed.replayed],
      [verified.records, verified.records],
    );
  }
  assert.equal(audit("verify", part).records, "two ".length);
  const backwards = ["--data-dir", gateway.dataDir, "--out", zipped, "--from", marks[2], "--to", marks[1]];
  assert.match(cli(["audit", "export", ...backwards]).stderr, /`from` must come before `to`/);
  assert.match(cli(["audit", "verify", "--bundle", gateway.export("--doc", "doc:none")]).stdout, /no such row/);
  assert.match(
    cli(["audit", "verify", "--bundle", part, ...kept]).stdout,
    new RegExp(`only rows about ${doc}, from .*as you gave it.*ok: 4 records`, "s"),
  );

  const changed = join(scratch(), "changed");
  const agreeOnFailure = (text: string | Buffer, what: string) => {
    writeFileSync(changed, text);
    assert.equal(audit("verify", changed, "--key", key).status, 1, what);
    assert.throws(() => verifyBundle(readFileSync(changed), key), what);
  };
  const all = lines(part);
  for (const [at, line] of all.entries()) {
    const isSpare = line.startsWith('{"checkpoint"');
    if (at > 0 && !isSpare)
      agreeOnFailure(all.filter((_, other) => other !== at).join("\n"), `without ${line.slice(0, 60)}`);
  }
  for (const [from, to] of [
    ['"opCount":1', '"opCount":2'],
    ["127.0.0.1", "127.0.0.2"],
    ["permit (", "forbid ("],
    [`"document":"${doc}"`, `"document":"${other}"`],
    [/"scope":\{.*?\}/, '"scope":{"document":null,"from":null,"to":null}'],
  ]) {
    agreeOnFailure(all.join("\n").replace(from, to as string), String(from));
  }
  agreeOnFailure(all.filter((line) => !line.startsWith('{"checkpoint"')).join("\n"), "unsigned");
  agreeOnFailure(gzipSync(readFileSync(whole)).subarray(0, -500), "half a gzip");
  assert.equal(audit("replay", changed).status, 1);
  writeFileSync(changed, `\ufeff${all.join("\r\n")}\r\n\r\n`);
  assert.equal(audit("verify", changed, "--key", key).ok, true);
  assert.match(cli(["audit", "verify", "--bundle", kept[1]]).stderr, /does not begin as a bundle/);
  assert.equal(audit("verify", whole, "--key", (await (await Gateway.for(t)).checkpoint())[3]).status, 1);
});

test("checkpoints are written to a folder, and to a bucket that was down at first", async (t) => {
  const [folder, puts] = [join(scratch(), "new"), new Map<string, string>()];
  const { server, url } = await listen(t);
  let isDown = true;
  server.on("request", async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    if (
      !isDown &&
      request.method === "PUT" &&
      /^AWS4-HMAC-SHA256 Credential=test\//.test(request.headers.authorization)
    )
      puts.set(request.url, body);
    response.writeHead(isDown ? 403 : 200, { etag: '"1"' }).end();
  });
  const env = {
    AWS_ENDPOINT: url,
    AWS_ALLOW_HTTP: "true",
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test",
    AWS_REGION: "test",
    NO_PROXY: "127.0.0.1",
  };
  const config = (to: string) => `[audit]\ncheckpoint_every = "1s"\ncheckpoint_to = "${to}"`;
  const gateway = await Gateway.for(t, { config: config("s3://evidence/prod"), env });
  await gateway.logs.next((line) => line.includes("a checkpoint failed"));
  isDown = false;
  await eventually(() => puts.has("/evidence/prod/latest.checkpoint"));
  assert.match([...puts.keys()][0], /^\/evidence\/prod\/\d{8}T[\d.]+Z-\d+\.checkpoint$/);

  await gateway.restart(config(folder));
  await gateway.doc();
  await gateway.stop();
  const [fromBucket, key] = [join(scratch(), "checkpoint"), ["--key", join(gateway.dataDir, "checkpoint.pub")]];
  writeFileSync(fromBucket, puts.get("/evidence/prod/latest.checkpoint"));
  const report = audit(
    "verify",
    gateway.dataDir,
    "--checkpoint",
    fromBucket,
    "--checkpoint",
    join(folder, "latest.checkpoint"),
    ...key,
  );
  assert.deepEqual(
    [report.ok, report.checkpointsMatched.length, report.checkpointsMatched[1]],
    [true, 2, report.records],
  );
  assert.ok(readdirSync(folder).length >= 2);

  if (onPostgres) sql(gateway.dataDir, "DELETE FROM secrets WHERE name = 'checkpoint.key'");
  else rmSync(join(gateway.dataDir, "checkpoint.key"));
  await gateway.start();
  assert.equal(audit("verify", gateway.dataDir, ...(await gateway.checkpoint())).ok, true);
});

test(
  "archived rows are still verified, replayed, found and explained, and pruning leaves a signed start",
  needsSqlite,
  async (t) => {
    const { gateway, doc, room, ann, denied } = await history(t);
    const [to, early] = [await instant(), await gateway.checkpoint()];
    const look = async () => [
      await gateway.all(`/audit?to=${to}&limit=7`),
      await gateway.all(`/audit?to=${to}&limit=7&document=${doc}&order=desc`),
      await gateway.all(`${tierPath(room)}/blame`),
      await gateway.ok("GET", `/decisions/${denied}/explanation`),
    ];
    const [before, config] = [await look(), '[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"\n'];
    await gateway.restart(config);
    await eventually(() => gateway.rows("op_count IS NOT NULL OR decision = 'deny'").length === 0);
    await gateway.restart("");
    assert.deepEqual(await look(), before);
    const archived = files(join(gateway.dataDir, "archive")).find((file) => file.includes(`/doc=${doc}/tier=public/`));
    assert.match(archived, /\/year=\d{4}\/month=\d\d\/day=\d\d\/hour=\d\d\/[^/]+$/);
    assert.match(archived, onPostgres ? /\/\d+-\d+\.ndjson\.gz$/ : /\/\d+\.ndjson\.gz$/);
    assert.equal(audit("verify", gateway.dataDir, ...early).ok, true);
    gateway.assertAuditHolds();

    sql(gateway.dataDir, "UPDATE archive_runs SET latest = latest - 1");
    assert.match(JSON.stringify(audit("verify", gateway.dataDir).findings), /outside the recorded bounds/);
    sql(gateway.dataDir, "UPDATE archive_runs SET latest = latest + 1");
    const intact = readFileSync(archived);
    for (const damage of [gzipSync(String(gunzipSync(intact)).replace('"allow"', '"deny"')), intact.subarray(0, 50)]) {
      writeFileSync(archived, damage);
      assert.equal(audit("verify", gateway.dataDir).status, 1);
    }
    await gateway.restart(`${config}retention = "1s"`);
    await gateway.logs.next((line) => line.includes("cannot prune"));
    writeFileSync(archived, intact);
    await eventually(() => !JSON.stringify(sql(gateway.dataDir, "SELECT json FROM audit_inputs")).includes("doc:"));
    await gateway.restart("");
    await (await Raw.joined(gateway, room, ann.token)).type(room, "!");
    const kept = await gateway.checkpoint();
    const report = audit("verify", gateway.dataDir, ...kept);
    assert.ok(report.ok && report.pruned >= Number(denied) && !files(gateway.dataDir).includes(archived));
    assert.equal(verifyBundle(readFileSync(gateway.export()), kept[3]), report.records);
    assert.deepEqual(
      (await gateway.all(`${tierPath(room)}/blame`)).map((range) => [range.author, range.decisionId === null]),
      [
        [ann.id, true],
        [ann.id, false],
      ],
    );
    assert.equal((await gateway.all(`${tierPath(room)}/readers`)).length, 2);
    assert.equal((await gateway.all("/audit?order=desc&limit=2")).at(-1).decisionId, String(report.pruned + 1));

    await gateway.stop();
    const [{ note }] = sql(gateway.dataDir, "SELECT note FROM tree_heads WHERE claim = 'start'");
    const setStart = (text: string) =>
      sql(gateway.dataDir, `UPDATE tree_heads SET note = '${text}' WHERE claim = 'start'`);
    setStart(note.replace("/start", ""));
    assert.match(JSON.stringify(audit("verify", gateway.dataDir).findings), /no signed start/);
    setStart(note);
  },
);
