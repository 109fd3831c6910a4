// Writes the data of a new release into the folder that it is given. Its keys guard nothing.
//   TIERGATE_TEST_BINARY=target/debug/tiergate node --import tsx tests/released/write.ts tests/released/VERSION

import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "../blackbox/support/events.ts";
import { attenuate, Gateway, sql, tierPath } from "../blackbox/support/gateway.ts";
import { Raw } from "../blackbox/support/raw.ts";

const [folder, ends] = [process.argv[2], []];
const config = 'compact_after_bytes = 300\n[audit]\ncheckpoint_every = "1s"\narchive_after = "1s"';
const gateway = await Gateway.for({ after: (end) => ends.push(end) }, { config });
const workspace = (await gateway.ok("POST", "/workspaces", { name: "Team" })).id;
const [doc, ann, bob] = [await gateway.doc({ id: "doc:plan", workspace }), await gateway.user(), await gateway.user()];
const room = `${doc}/public`;
await gateway.ok("PUT", `/workspaces/${workspace}/roles/editors/members/${ann.id}`);
await gateway.grant("role:editors", "write", workspace);
await gateway.grant(bob.id, "suggest", doc);
const raw = await Raw.joined(gateway, room, ann.token);
for (const word of "Ship on the first of März 🚀".split(" ")) await raw.type(room, `${word} `);
await eventually(() =>
  ["archive_runs", "snapshots"].every((table) => sql(gateway.dataDir, `SELECT 1 FROM ${table}`).length),
);
await gateway.restart("");

await gateway.ok(
  "POST",
  `/documents/${doc}/tools/text.insert`,
  { text: "or later." },
  attenuate(ann.token, "--agent", "scribe"),
);
await gateway.ok("POST", `${tierPath(room)}/comments`, { body: "Too soon?" }, bob.token);
await gateway.ok("POST", `/documents/${doc}/tools/suggestion.propose`, { text: " Or never." }, bob.token);
await (await Raw.joined(gateway, room, bob.token)).type(room, "Refused.");
await (await Raw.joined(gateway, `${doc}/internal`, gateway.operator)).type(`${doc}/internal`, "Budget.");
await gateway.activate((files) => ({ ...files, "x.cedar": '@id("x") forbid (principal is Link, action, resource);' }));
await gateway.ok("POST", "/revocations", { subject: bob.id });

const paths = [
  "/users",
  "/policies",
  "/revocations",
  `/documents/${doc}`,
  `/workspaces/${workspace}`,
  `${tierPath(`${doc}/internal`)}/content`,
];
paths.push(...["content", "comments", "blame", `suggestions/${bob.id}`].map((part) => `${tierPath(room)}/${part}`));
const answers = {};
for (const path of paths) answers[path] = await gateway.ok("GET", path);
const [, checkpoint] = await gateway.checkpoint();
for (const end of ends) await end();
cpSync(gateway.export(), join(folder, "audit.bundle"));
cpSync(gateway.dataDir, join(folder, "data"), { recursive: true });
cpSync(checkpoint, join(folder, "kept.checkpoint"));
for (const name of ["operator.token", "tiergate.db-wal", "tiergate.db-shm"])
  rmSync(join(folder, "data", name), { force: true });
writeFileSync(
  join(folder, "expected.json"),
  `${JSON.stringify({ records: gateway.assertAuditHolds(), answers }, null, 2)}\n`,
);
