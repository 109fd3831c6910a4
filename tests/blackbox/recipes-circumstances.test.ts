// The recipes about how, from where and when a call is made.
import assert from "node:assert/strict";
import { test } from "node:test";
import { attenuate, Gateway, tierPath } from "./support/gateway.ts";
import { withLogin } from "./support/provider.ts";
import { Raw } from "./support/raw.ts";
import {
  ALLOWED,
  byConsole,
  byMcp,
  byRest,
  documentOf,
  expectAll,
  HIDDEN,
  ofAck,
  person,
  useDefaults,
  useRecipe,
  waysToCommentAndSuggest,
  waysToRead,
  waysToWrite,
  withoutTests,
} from "./support/recipes.ts";

test("step-up", async (t) => {
  const { gateway, login } = await withLogin(t);
  const session = (amr, secondsAgo = 0) => login({ amr, auth_time: Math.floor(Date.now() / 1000) - secondsAgo });
  const password = await session(["pwd"]);
  const doc = await documentOf(gateway, password, { tiers: ["public", "confidential", "board"] });
  const secret = `${doc}/confidential`;
  const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read", tiers: ["board"] }, password.token);
  // By default no agent reaches these tiers at all.
  await useRecipe(gateway, "step-up", (files) => {
    const agents = files["agents.cedar"].replace(/@id\("agents-stay-out-of-confidential"\).*?\};/s, "");
    return withoutTests({ ...files, "agents.cedar": agents });
  });

  const ending = await session(["pwd", "mfa"], 3600 - 5);
  const socket = await Raw.joined(gateway, secret, ending.token);
  expectAll(ALLOWED, { "in the last seconds": ofAck(await socket.type(secret, "x")) });

  const derived = async ({ token }) => {
    const biscuit = (await gateway.ok("POST", "/tokens", {}, token)).token;
    const apiToken = (await gateway.ok("POST", "/auth/api-tokens", { name: "script" }, token)).token;
    return [token, biscuit, apiToken, attenuate(biscuit, "--agent", "helper")];
  };
  const strong = await session(["pwd", "mfa"]);
  for (const token of await derived(strong)) {
    expectAll(ALLOWED, {
      ...(await waysToRead(gateway, token, secret)),
      ...(await waysToWrite(gateway, token, secret)),
    });
  }
  // The same user's login with MFA has not upgraded this session.
  for (const token of await derived(password)) expectAll("step-up", await waysToRead(gateway, token, secret));
  const [old, silent] = [await session(["mfa"], 3601), await login()];
  const refreshed = await gateway.ok("POST", "/auth/refresh", { refreshToken: old.refreshToken }, null);
  for (const { token } of [refreshed, silent, { token: gateway.operator }]) {
    expectAll("step-up", await waysToRead(gateway, token, `${doc}/board`));
  }
  expectAll("step-up", await waysToRead(gateway, link.token, `${doc}/board`, { tools: false }));
  const drain = await byRest(gateway, password.token, "POST", `${tierPath(secret)}/remove`, { into: "public" });
  expectAll("step-up", { drain });
  expectAll(ALLOWED, await waysToRead(gateway, password.token, `${doc}/public`));
  expectAll(HIDDEN, await waysToRead(gateway, (await person(gateway)).token, secret));

  expectAll("step-up", { eviction: JSON.stringify(await socket.next("revoked")) });
  expectAll("step-up", await waysToRead(gateway, ending.token, secret));
});

test("office-network", async (t) => {
  const gateway = await Gateway.for(t, { args: ["--trusted-proxies", "127.0.0.1"] });
  const [owner, stranger] = [await person(gateway), await person(gateway)];
  const doc = await documentOf(gateway, owner);
  const room = `${doc}/public`;
  const link = await gateway.ok("POST", `/documents/${doc}/links`, { mode: "read" }, owner.token);
  const agent = attenuate(owner.token, "--agent", "helper");
  const socket = await Raw.joined(gateway, room, owner.token);
  await useRecipe(gateway, "office-network");
  await socket.next("revoked");

  const from = (address) => (address ? { "x-forwarded-for": address } : {});
  for (const [address, expected] of [
    ["192.0.2.7", ALLOWED],
    ["2001:db8::7", ALLOWED],
    ["203.0.113.7", "office-network"],
    ["192.0.2.7, 203.0.113.7", "office-network"],
    [null, "office-network"],
  ]) {
    const headers = from(address);
    for (const token of [owner.token, agent]) expectAll(expected, await waysToRead(gateway, token, room, { headers }));
    expectAll(expected, {
      ...(await waysToRead(gateway, link.token, room, { headers, tools: false })),
      comment: await byRest(gateway, owner.token, "POST", `${tierPath(room)}/comments`, { body: "Why?" }, headers),
      insertion: await byMcp(gateway, agent, "text.insert", { document: doc, text: "x" }, headers),
    });
  }
  expectAll(HIDDEN, await waysToRead(gateway, stranger.token, room));
  expectAll("office-network", await waysToRead(gateway, gateway.operator, room));

  // The operator is outside, and still manages.
  await gateway.ok("PATCH", `/documents/${doc}`, { labels: ["seen"] });
  await useDefaults(gateway);
  expectAll(ALLOWED, await waysToRead(gateway, owner.token, room));
});

const DAYS = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];

/** The time zone in which it is now half past `hour`, to the minute. */
function zoneAt(hour) {
  const minutes = ((hour * 60 + 30 - (Math.floor(Date.now() / 60_000) % 1440) + 2160) % 1440) - 720;
  const size = new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
  const local = () => new Date(Date.now() + minutes * 60_000);
  return { flag: `--time-zone=${minutes < 0 ? "-" : "+"}${size}`, local, day: DAYS[local().getUTCDay()] };
}

test("working-hours", async (t) => {
  const noon = zoneAt(12);
  const anotherDay = DAYS.at(DAYS.indexOf(noon.day) - 3);
  const gateway = await Gateway.for(t, { args: [noon.flag] });
  const owner = await person(gateway);
  const doc = await documentOf(gateway, owner, { tiers: ["public", "a", "b", "c"] });
  const [room, spareTiers] = [`${doc}/public`, ["a", "b", "c"]];
  const edit = async () => ({
    ...(await waysToWrite(gateway, owner.token, room)),
    ...(await waysToCommentAndSuggest(gateway, owner, room)),
  });
  const removeTier = () =>
    byRest(gateway, owner.token, "POST", `/documents/${doc}/tiers/${spareTiers.pop()}/remove`, { discard: true });
  /** No time zone makes a weekday of every hour of the weekend, so the test names the day off. */
  const restOn = (dayOff, end = "17h") =>
    useRecipe(gateway, "working-hours", (files) => {
      const policy = files["working-hours.cedar"].replace('["saturday", "sunday"]', JSON.stringify([dayOff]));
      return withoutTests({ ...files, "working-hours.cedar": policy.replace('"17h"', `"${end}"`) });
    });

  await useRecipe(gateway, "working-hours");
  expectAll(["saturday", "sunday"].includes(noon.day) ? "working-hours" : ALLOWED, await edit());
  await restOn(noon.day);
  expectAll("working-hours", await edit());
  await restOn(anotherDay);
  expectAll(ALLOWED, { ...(await edit()), removal: await removeTier() });

  const agent = attenuate(owner.token, "--agent", "helper");
  const socket = await Raw.joined(gateway, room, owner.token);
  await socket.edit(room, (content) => content.getTree("blocks").createNode());
  const block = socket.doc(room).getTree("blocks").roots()[0].id;
  const { intent } = await gateway.ok("POST", `/documents/${doc}/tools/block.delete`, { block }, agent);
  const suggestion = `${tierPath(room)}/suggestions/${owner.id}`;
  const { version } = await gateway.ok("GET", suggestion);
  const { decisionId } = (await gateway.all(`${tierPath(room)}/blame`)).at(-1);

  // The day ends under the open socket.
  const secondOfDay = () => Math.floor(noon.local().getTime() / 1000) % 86_400;
  const end = secondOfDay() + 3;
  await restOn(anotherDay, `${end}s`);
  await socket.next("scope-changed");
  assert.ok(secondOfDay() >= end);
  const approve = async () => ({
    acceptance: await byRest(gateway, owner.token, "POST", `${suggestion}/accept`, { version }),
    "confirmation form": await byConsole(gateway, owner.token, "confirm", { id: intent.id }),
    rollback: await byRest(gateway, owner.token, "POST", `${tierPath(room)}/rollback`, { before: decisionId }),
  });
  expectAll("working-hours", {
    "open socket": ofAck(await socket.type(room, "x")),
    removal: await removeTier(),
    ...(await approve()),
  });
  expectAll(ALLOWED, await waysToRead(gateway, owner.token, room));
  await restOn(anotherDay);
  expectAll(ALLOWED, await approve());

  await gateway.stop();
  await gateway.start(zoneAt(17).flag);
  expectAll("working-hours", await waysToWrite(gateway, owner.token, room));
});
