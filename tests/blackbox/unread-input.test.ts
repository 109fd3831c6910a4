// Input that a route does not read is refused or named, and never dropped in silence.
import assert from "node:assert/strict";
import { test } from "node:test";
import { signIn } from "./support/console.ts";
import { Gateway, tierPath } from "./support/gateway.ts";

test("audit and access routes refuse an unknown parameter, with a suggestion", async (t) => {
  const gateway = await Gateway.for(t);
  const [doc, user] = [await gateway.doc(), await gateway.user()];
  const tier = tierPath(`${doc}/public`);
  const hints = {
    [`${tier}/readers?att=2020-01-01T00:00:00Z`]: '"att"; did you mean `at`?',
    [`/audit/readers?document=${doc}&tier=public&AT=2020-01-01T00:00:00Z`]: '"AT"; did you mean `at`?',
    [`/documents/${doc}/access?at=2020-01-01T00:00:00Z`]: '"at"; this route takes `cursor`, `limit`',
    [`/users/${user.id}/access?tier=public`]: '"tier"; this route takes `cursor`, `limit`',
    [`/documents/${doc}/audit?token_id=1`]: '"token_id"; did you mean `tokenId`?',
    "/audit?subjct=anonymous": '"subjct"; did you mean `subject`?',
    "/audit/mine?form=2020-01-01T00:00:00Z": '"form"; did you mean `from`?',
    [`/audit/export?documnet=${doc}`]: '"documnet"; did you mean `document`?',
    [`${tier}/blame?contaner=text`]: '"contaner"; did you mean `container`?',
  };
  for (const [path, hint] of Object.entries(hints)) {
    const answer = await gateway.call(gateway.operator, "GET", path);
    assert.deepEqual([answer.status, answer.body.message], [400, `the query has no parameter ${hint}`], path);
  }
  assert.equal(await gateway.outcome(user.token, "GET", `${tier}/readers?att=1`), "404 not-found");
  assert.equal(
    await gateway.outcome(gateway.operator, "GET", `/documents/${doc}/audit?document=doc:b`),
    "400 invalid-request",
  );
});

test("the console's list of decisions refuses a misspelt filter too", async (t) => {
  const { text } = await signIn(await Gateway.for(t));
  for (const page of ["/decisions", "/decisions/csv"]) {
    assert.match(await text(`${page}?subjet=anonymous`), /did you mean .*subject/, page);
  }
});

test("a call is not carried out if the input that it would ignore changes its meaning", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  await gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text: "Kept." });
  const [{ decisionId: before }] = await gateway.all("/audit?action=tool:text.insert");
  const answer = await gateway.call(gateway.operator, "POST", `${tierPath(`${doc}/public`)}/rollback?dryRun=true`, {
    before,
  });
  assert.deepEqual([answer.status, answer.body.message], [400, "`dryRun` belongs in the body, and not in the query"]);
  const slips = [
    ["POST", `${tierPath(`${doc}/public`)}/rollback?dry_run=true`, { before }],
    ["DELETE", `/documents/${doc}?dryRun=true`],
    ["DELETE", `/documents/${doc}`, { dryRun: true }],
    ["POST", `/documents/${doc}/tools/text.insert`, { text: "First. ", before: true }],
    ["POST", "/audit/verifications", { checkpoint: "c" }],
  ] as const;
  for (const [method, path, body] of slips) {
    assert.equal(await gateway.outcome(gateway.operator, method, path, body), "400 invalid-request", path);
  }
  assert.equal(await gateway.text(`${doc}/public`), "Kept.");
});

test("other routes answer, and name what they ignored in a header", async (t) => {
  const gateway = await Gateway.for(t);
  const warning = async (method: string, path: string, body?: unknown) => {
    const answer = await gateway.call(gateway.operator, method, path, body);
    assert.ok(answer.status < 300, answer.text);
    return answer.headers.get("tiergate-warning");
  };
  assert.equal(await warning("GET", "/documents?limit=5"), null);
  assert.equal(await warning("GET", "/documents?limit=5&typ=a&owner"), 'ignored query parameters: "owner", "typ"');
  assert.equal(await warning("POST", "/workspaces?name=b", { name: "a" }), 'ignored query parameters: "name"');
  assert.equal(
    await warning("DELETE", `/documents/${await gateway.doc()}`, { reason: "r" }),
    'ignored body fields: "reason"',
  );
  assert.equal(await warning("GET", "/users?a%0D%0Ab%22%C3%A9=1"), 'ignored query parameters: "a\\r\\nb\\"\\u{e9}"');
  const many = Array.from({ length: 200 }, (_, index) => `${index}${"x".repeat(50)}`).join("&");
  assert.match(await warning("GET", `/users?${many}`), /^.{0,500} and 190 more$/);
});
