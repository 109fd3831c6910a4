// What a denial says to its caller, and what an explanation adds for whoever may read the policies.
import assert from "node:assert/strict";
import { test } from "node:test";
import { decisionOf, explain, forbid, onAction, withRules } from "./support/facts.ts";
import { attenuate, bundle, cli, Gateway, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const ADVICE = 'Ask "legal" <first>.';
const advising = (more = "") => `@advice(${JSON.stringify(ADVICE)}) ${more}`;
const ON_INTERNAL = forbid("internal", "principal, action, resource is Tier", 'resource.tag == "internal"');

test("advice reaches a caller who can see the resource, by REST, by frame and by AuthZEN", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [room, writer] = [`${doc}/public`, await gateway.holder("write", doc)];
  await withRules(gateway, advising() + forbid("kept", onAction("write", "document:delete"), "true"));
  const byRest = (await gateway.call(gateway.operator, "DELETE", `/documents/${doc}`)).body;
  const byTool = (await gateway.call(writer.token, "POST", `/documents/${doc}/tools/text.insert`, { text: "a" })).body;
  const byFrame = await (await Raw.joined(gateway, room, writer.token)).type(room, "a");
  for (const { advice, message } of [byRest, byTool, byFrame]) {
    assert.deepEqual([advice, message.endsWith(`. ${ADVICE}`)], [[ADVICE], true], message);
  }
  const question = {
    subject: { type: "user", id: writer.id },
    action: { name: "write" },
    resource: { type: "doc", id: doc },
  };
  const asked = await gateway.send(gateway.operator, "POST", "/access/v1/evaluation", question);
  assert.deepEqual(asked.body.context, { reason: "forbidden", advice: [ADVICE] });
});

test("advice tells nobody that a hidden tier exists, unless its policy says so of those who hold it", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [holder, outsider] = [await gateway.holder("read", doc, { tier: "*" }), await gateway.holder("read", doc)];
  const callers = [holder, outsider].flatMap(({ token }) => [token, attenuate(token, "--agent", "a")]);
  const hears = async (token: string, room: string) => {
    const answer = await gateway.call(token, "GET", `${tierPath(room)}/content`);
    const { message } = await (await Raw.connect(gateway)).join(room, token);
    const asked = await gateway.call(token, "POST", "/explanations", { action: "read", resource: room });
    return [answer.status, answer.body.message, answer.body.advice, message, asked.body.advice, asked.body.conditions];
  };
  const told = async () => {
    const found = [];
    for (const token of callers) {
      const heard = await hears(token, `${doc}/internal`);
      const isTold = JSON.stringify(heard) !== JSON.stringify(await hears(token, `${doc}/absent`));
      if (isTold) assert.deepEqual([heard[0], heard[2], heard[3].endsWith(ADVICE)], [404, [ADVICE], true]);
      if (isTold && token === holder.token)
        assert.deepEqual(heard[4], [ADVICE], "an explanation says what the 404 does");
      found.push(isTold);
    }
    return found;
  };

  await withRules(gateway, advising() + ON_INTERNAL);
  assert.deepEqual(await told(), [false, false, false, false]);
  await withRules(gateway, advising("@tellHolders") + ON_INTERNAL);
  assert.deepEqual(await told(), [true, true, false, false]);
  await withRules(gateway, advising("@tellHolders") + ON_INTERNAL + ON_INTERNAL.replace('"internal")', '"quiet")'));
  assert.deepEqual(await told(), [false, false, false, false]);
});

test("an explanation shows the condition that failed with its values, to those who may read policies", async (t) => {
  const gateway = await Gateway.for(t);
  await withRules(
    gateway,
    `@id("seniors-list") permit (principal is User, action == Action::"user:list", resource)
     when { principal has level && principal.level >= 3 };`,
    "entity User { level?: Long };",
  );
  const user = await gateway.user();
  await gateway.ok("PATCH", `/users/${user.id}`, { attributes: { level: 2 } });
  const id = decisionOf(await gateway.call(user.token, "GET", "/users"));
  const { conditions, facts } = await explain(gateway, id);
  assert.deepEqual(
    conditions.find(({ policy }) => policy === "seniors-list"),
    { policy: "seniors-list", condition: "principal.level >= 3", holds: false, values: { "principal.level": 2 } },
  );
  assert.equal(facts["principal.level"], 2);
  const own = await gateway.ok("GET", `/decisions/${id}/explanation`, undefined, user.token);
  assert.deepEqual([own.reason, own.conditions, own.facts], ["no-permit", [], {}]);

  const wrong =
    "tests: [{ given: { users: [user:a] }, subject: user:a, action: user:list, resource: system, expect: allow }]";
  const { stdout } = cli(["policy", "test", bundle({ "mine.yaml": wrong })]);
  assert.match(stdout, /in operators-manage, this fails: principal.operator\n\s+principal.operator is false/);
});

test("an operator who cannot read a tier still gets the true answer about someone who can", async (t) => {
  const gateway = await Gateway.for(t);
  const doc = await gateway.doc();
  const [reader, stranger] = [await gateway.holder("read", doc), await gateway.user()];
  await withRules(
    gateway,
    `@id("blind") forbid (principal is User, action, resource is Tier) when { principal.operator };`,
  );
  assert.equal((await gateway.call(gateway.operator, "GET", `${tierPath(`${doc}/public`)}/content`)).status, 404);
  const about = ({ id }) =>
    gateway.ok("POST", "/explanations", { subject: id, action: "read", resource: `${doc}/public` });
  assert.equal((await about(reader)).decision, "allow");
  assert.equal((await about(stranger)).reason, "no-permit");
});
