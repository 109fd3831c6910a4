// Random grants, revocations, policy changes, edits and restarts, held against an oracle that knows no Cedar.

import assert from "node:assert/strict";
import { test } from "node:test";
import { LoroDoc } from "loro-crdt";
import { MessageType } from "loro-protocol";
import { seeded } from "./support/events.ts";
import { Gateway, needsSqlite, tierPath } from "./support/gateway.ts";
import { Raw } from "./support/raw.ts";

const STEPS = 250;
const SEEDS = process.env.TIERGATE_MODEL_SEEDS?.split(",").map(Number) ?? [1, 2];
const forbidWrite = (condition: string) => (files: object) => ({
  ...files,
  "x.cedar": `@id("x") forbid (principal, action == Action::"write", resource is Tier) when { ${condition} };`,
});
const POLICIES = {
  default: (files) => files,
  noCascade: ({ "cascade.cedar": _, ...rest }) => rest,
  internalIsFrozen: forbidWrite('resource.tag == "internal"'),
  writesFail: forbidWrite("9223372036854775807 + 1 < 0"),
  allReadPublic: (files) => ({
    ...files,
    "x.cedar":
      '@id("x") permit (principal is User, action == Action::"read", resource is Tier) when { resource.tag == "public" };',
  }),
};

for (const seed of SEEDS) {
  test(`the six promises hold through ${STEPS} random steps, from seed ${seed}`, needsSqlite, async (t) => {
    const [random, gateway] = [
      seeded(seed),
      await Gateway.for(t, { config: "compact_after_bytes = 500\nroom_idle_seconds = 0" }),
    ];
    const pick = <T>(items: T[]) => items[random(items.length)];
    const workspace = (await gateway.ok("POST", "/workspaces", { name: "w" })).id;
    const [inside, outside] = [await gateway.doc({ workspace }), await gateway.doc()];
    const rooms = [inside, outside].flatMap((doc) => [`${doc}/public`, `${doc}/internal`]);
    const users = [await gateway.user(), await gateway.user(), await gateway.user()];

    const [grants, members, revoked] = [new Map<string, any>(), new Set<string>(), new Set<string>()];
    const acked = new Map(rooms.map((room) => [room, {}]));
    let policy = "default";
    const may = ({ id, token }, room: string, action: string) => {
      const [doc, tier] = room.split("/");
      const isBarred =
        action === "write" && (policy === "writesFail" || (policy === "internalIsFrozen" && tier === "internal"));
      const holds = (grant) =>
        (grant.subject === id || (grant.subject === "role:r" && doc === inside && members.has(id))) &&
        (grant.resource === doc || (grant.resource === workspace && doc === inside && policy !== "noCascade")) &&
        ["*", tier].includes(grant.tier) &&
        ["write", action].includes(grant.action);
      const isOpen = policy === "allReadPublic" && action === "read" && tier === "public";
      return !revoked.has(token) && !isBarred && (isOpen || [...grants.values()].some(holds));
    };

    /** Each keeps the token that it joined with, and what it may have seen. */
    let sockets: { raw: Raw; user: any; room: string; isIn: boolean; sees: object }[] = [];
    const [edits, refusals] = [[] as string[], [] as string[]];
    const join = async () => {
      const [user, room, raw] = [{ ...pick(users) }, pick(rooms), await Raw.connect(gateway)];
      const isIn = (await raw.join(room, user.token)).type === MessageType.JoinResponseOk;
      assert.equal(isIn, may(user, room, "read"), `the join of ${room}`);
      sockets.push({ raw, user, room, isIn, sees: isIn ? { ...acked.get(room) } : {} });
      if (sockets.length > 12) sockets.shift().raw.socket.close();
    };
    const edit = async (step: number) => {
      const open = sockets.filter(({ raw }) => !raw.count("closed"));
      const sender = pick(random(3) ? open.filter(({ isIn }) => isIn) : open);
      return sender ? send(sender, `k${step}`) : join();
    };
    const send = async (sender: (typeof sockets)[number], key: string) => {
      const doc = new LoroDoc();
      const { raw, user, room, isIn } = sender;
      doc.getMap("keys").set(key, room);
      const answer = await raw.update(room, doc.export({ mode: "update" }));
      assert.equal(answer.status === 0, isIn && may(user, room, "write"), `the edit of ${room}: ${answer.reason}`);
      if (answer.status !== 0) {
        assert.ok(answer.reason && answer.message);
        return refusals.push(answer.decisionId);
      }
      raw.doc(room).import(doc.export({ mode: "update" }));
      edits.push(`${user.id} ${room}`);
      for (const seen of [
        acked.get(room),
        ...sockets
          .filter((other) => other.isIn && other.room === room && may(other.user, room, "read"))
          .map(({ sees }) => sees),
      ])
        seen[key] = room;
    };
    const grant = async () => {
      const subject = pick([...users.map(({ id }) => id), "role:r"]);
      const resource = pick(subject === "role:r" ? [workspace, inside] : [workspace, inside, outside]);
      const given = {
        subject,
        resource,
        action: pick(["read", "write", "write"]),
        tier: pick(["public", "internal", "*"]),
      };
      grants.set((await gateway.ok("POST", "/grants", given)).id, given);
    };
    const ungrant = async () => {
      const id = pick([...grants.keys()]);
      if (grants.delete(id)) await gateway.ok("DELETE", `/grants/${id}`);
    };
    const changeRole = async () => {
      const { id } = pick(users);
      const method = members.delete(id) ? "DELETE" : members.add(id) && "PUT";
      await gateway.ok(method, `/workspaces/${workspace}/roles/r/members/${id}`);
    };
    const revoke = async () => {
      const user = pick(users);
      await gateway.ok("POST", "/revocations", { tokenId: user.tokenId });
      revoked.add(user.token);
      assert.equal(await gateway.outcome(user.token, "GET", "/documents"), "401 token-revoked");
      Object.assign(user, await gateway.ok("POST", "/tokens", { subject: user.id }));
    };
    const activate = async () => {
      policy = pick(Object.keys(POLICIES).filter((name) => name !== policy));
      await gateway.activate(POLICIES[policy]);
    };
    const read = async () => {
      const [user, room] = [pick(users), pick(rooms)];
      const { status, body } = await gateway.call(user.token, "GET", `${tierPath(room)}/content`);
      assert.deepEqual(status === 200 ? (body.keys ?? {}) : status, may(user, room, "read") ? acked.get(room) : 404);
    };
    const restart = async () => {
      await gateway.stop(pick(["SIGKILL", "SIGTERM"]));
      await gateway.start();
      sockets = [];
    };

    const weights = new Map([
      [edit, 28],
      [join, 18],
      [grant, 8],
      [ungrant, 6],
      [read, 6],
      [changeRole, 3],
      [revoke, 2],
      [activate, 2],
      [restart, 1],
    ]);
    const steps = [...weights].flatMap(([step, weight]) => Array(weight).fill(step));
    for (let step = 0; step < STEPS; step++) {
      const writers = sockets.filter(({ isIn, user, room }) => isIn && may(user, room, "write"));
      const act = step < 12 ? grant : pick(steps);
      await act(step);
      // At once, before any notice is awaited. A revoked token's socket may be closing.
      if ([ungrant, changeRole, activate].includes(act))
        for (const [n, writer] of writers.entries()) await send(writer, `k${step}.${n}`);
      for (const socket of sockets) {
        const { raw, user, room, sees } = socket;
        if (socket.isIn && !may(user, room, "read")) {
          await raw.next("revoked");
          socket.isIn = false;
        }
        await raw.settle();
        assert.deepEqual(raw.doc(room).getMap("keys").toJSON(), sees, `after step ${step}`);
        assert.ok(!socket.isIn || !raw.count("revoked"));
      }
    }

    await restart();
    for (const room of rooms)
      assert.deepEqual((await gateway.ok("GET", `${tierPath(room)}/content`)).keys ?? {}, acked.get(room));
    assert.deepEqual(
      gateway.rows("op_count > 0").map(({ subject, chain }) => `${subject} ${chain}`),
      edits,
    );
    const recorded = gateway.rows("operation = 'update' AND reason IS NOT NULL").map(({ id }) => String(id));
    assert.deepEqual(recorded, [...new Set(refusals)]);
    assert.ok(edits.length >= 10 && refusals.length >= 10, `${edits.length} edits and ${refusals.length} refusals`);
  });
}
