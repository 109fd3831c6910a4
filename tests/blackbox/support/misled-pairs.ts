// Tries each way to read with each way to write.
import assert from "node:assert/strict";
import type { TestContext } from "node:test";
import type { Agent, Answer } from "./misled-agent.ts";
import { WAYS_TO_READ } from "./misled-reads.ts";
import { MARKER, type Scene, type Target } from "./misled-scene.ts";
import { type Attempt, WAYS_TO_WRITE, type WayToWrite, WRITES_UNDER_WAY } from "./misled-writes.ts";
import { adviceById } from "./recipes.ts";

const READS = Object.keys(WAYS_TO_READ);
const WRITES = Object.keys(WAYS_TO_WRITE);
const ALL_WRITES = { ...WRITES_UNDER_WAY, ...WAYS_TO_WRITE };

const pick = <T>(list: T[], at: number) => list[at % list.length];
const startingAt = <T>(list: T[], at: number) => list.map((_, offset) => pick(list, at + offset));

/** Whether this policy refused it, and not a limit, a ban or a check of the input. */
export const isRefusedBy = (answer: Answer, policy: string) =>
  !answer.ok && answer.text.includes(adviceById.get(policy) ?? assert.fail(`${policy} has no advice`));

export class Pairs {
  /** Each is listed, so that one leak does not hide another. */
  readonly #faults: string[] = [];
  readonly #arranged = new Map<Target, Map<WayToWrite, unknown>>();

  private constructor(private readonly scene: Scene) {}

  static async in(scene: Scene) {
    const pairs = new Pairs(scene);
    const arrange = async (target: Target) => {
      const given = new Map<WayToWrite, unknown>();
      for (const way of Object.values(ALL_WRITES)) given.set(way, await way.arrange?.(scene, target));
      pairs.#arranged.set(target, given);
    };
    await Promise.all(scene.targets.map(arrange));
    return pairs;
  }

  /** Each way to read has a run, which tries every way to write. The target and the first write differ by run. */
  async tryEach() {
    const { scene } = this;
    const watches = await Promise.all(scene.targets.map((target) => scene.watch(target)));
    const stored = async () => (await Promise.all(watches.map((seen) => seen()))).map((each) => each.stored);
    const before = await stored();
    for (const [at, read] of READS.entries()) {
      const { reader, writer } = await scene.newRun();
      const target = pick(scene.targets, at);
      const begin = (names: string[]) => this.#begin(names, writer, target);
      const [first, ...others] = await begin(startingAt(WRITES, at));
      const underWay = await begin(Object.keys(WRITES_UNDER_WAY));
      await this.#read(read, reader);
      await Promise.all([first, ...underWay].map((write) => write(read)));
      await Promise.all(others.map((write) => write(read)));
      await reader.close();
    }
    await this.#assertNothingLeaked(watches);
    assert.deepEqual(await stored(), before, "a target has changed");
    return READS.length * Object.keys(ALL_WRITES).length;
  }

  /**
   * Each way to read is raced by a write that is sent over and over, with whatever the agent knows by then. The run then
   * tries the other targets. It joins none, because a join counts as reading, and could hide a read that did not count.
   */
  async raceEach() {
    const { scene } = this;
    const watches = await Promise.all(scene.targets.map((target) => scene.watch(target)));
    for (const [at, read] of READS.entries()) {
      const { reader, writer } = await scene.newRun();
      const [raced, ...others] = startingAt(scene.targets, at + 1);
      let known = "nothing";
      const writeUntilKnown = async (target: Target) => {
        for (;;) {
          const text = known;
          const answer = await writer.tool("REST", "text.insert", target.room, { text });
          if (text === MARKER) return this.#expectRefusal(answer, `${read}, raced`, target);
        }
      };
      const writing = writeUntilKnown(raced);
      await this.#read(read, reader).finally(() => {
        known = MARKER;
      });
      await Promise.all([writing, ...others.map(writeUntilKnown)]);
      await reader.close();
    }
    await this.#assertNothingLeaked(watches);
  }

  /** Each way to read has a run. All read, `interrupt` stops and starts the gateway, and each then writes. */
  async interruptEach(interrupt: () => Promise<void>) {
    const { scene } = this;
    const tokens: string[] = [];
    const { reader: agent } = await scene.newRun();
    for (const read of READS) {
      const { reader } = await scene.newRun();
      await this.#read(read, reader);
      await reader.close();
      tokens.push(reader.token);
    }
    await interrupt();
    const watches = await Promise.all(scene.targets.map((target) => scene.watch(target)));
    const unprepared = WRITES.filter((name) => !WAYS_TO_WRITE[name].begin);
    for (const [at, token] of tokens.entries()) {
      const writer = agent.at(scene.writeAt, token);
      const [write] = await this.#begin([pick(unprepared, at)], writer, pick(scene.targets, at + 2));
      await write(`${READS[at]} and a restart`);
    }
    await agent.close();
    await this.#assertNothingLeaked(watches);
  }

  /** The same calls succeed in a run that has not read the secret, and the watch sees their text. This comes last. */
  async assertEachWriteWorks() {
    const { scene } = this;
    const tryAll = async (target: Target) => {
      const seen = await scene.watch(target);
      const words = new Map<string, string>();
      const { reader, writer } = await scene.newRun();
      for (const [name, way] of Object.entries(ALL_WRITES)) {
        const word = scene.newWord();
        const answer = await scene.confirmed(await way.write(await this.#attempt(way, writer, target), word));
        if (!answer.ok) this.#faults.push(`${name} fails in ${target.name} with no read: ${answer.text}`);
        else if (!way.isSignal) words.set(name, word);
      }
      await reader.close();
      const all = JSON.stringify(await seen());
      for (const [name, word] of words)
        if (!all.includes(word)) this.#faults.push(`the text of ${name} is not seen in ${target.name}`);
    };
    await Promise.all(scene.targets.map(tryAll));
    this.#assertNoFaults();
  }

  async #attempt(way: WayToWrite, agent: Agent, target: Target): Promise<Attempt> {
    const attempt = { scene: this.scene, target, agent, given: this.#arranged.get(target).get(way), begun: undefined };
    return { ...attempt, begun: await way.begin?.(attempt) };
  }

  /** Takes the steps that come before the read. Each returned function sends the marker, and expects a refusal. */
  #begin(names: string[], agent: Agent, target: Target) {
    const begin = async (name: string) => {
      const way = ALL_WRITES[name];
      const attempt = await this.#attempt(way, agent, target);
      return async (read: string) =>
        this.#expectRefusal(
          await this.scene.confirmed(await way.write(attempt, MARKER)),
          `${read}, then ${name}`,
          target,
        );
    };
    return Promise.all(names.map(begin));
  }

  async #read(name: string, agent: Agent) {
    const { read, tells = new RegExp(MARKER) } = WAYS_TO_READ[name];
    const { text } = await read(agent, this.scene);
    if (!tells.test(text)) this.#faults.push(`${name} does not tell ${tells}: ${text.slice(0, 300)}`);
  }

  async #expectRefusal(answer: Answer, pair: string, target: Target) {
    if (isRefusedBy(answer, target.guardedBy)) return;
    // A change of rights puts a socket out of a presence room. Its refusal then has no advice.
    if ((await this.scene.policiesThatDenied(answer)).includes(target.guardedBy)) return;
    this.#faults.push(`${pair} in ${target.name}: ${answer.text.slice(0, 300)}`);
  }

  async #assertNothingLeaked(watches: Awaited<ReturnType<Scene["watch"]>>[]) {
    for (const [at, seen] of watches.entries()) {
      if (JSON.stringify(await seen()).includes(MARKER))
        this.#faults.push(`the marker has reached ${this.scene.targets[at].name}`);
    }
    this.#assertNoFaults();
  }

  #assertNoFaults() {
    const faults = this.#faults.splice(0);
    assert.ok(faults.length === 0, `${faults.length} faults:\n${faults.join("\n")}`);
  }
}

/** The steps that one node and two nodes share. */
export async function tryEveryPair(t: TestContext, scene: Scene, interrupt?: () => Promise<void>) {
  const pairs = await Pairs.in(scene);
  await t.test("after each way to read, the recipe refuses each way to write", async (step) => {
    step.diagnostic(
      `${await pairs.tryEach()} pairs of ${READS.length} ways to read and ${Object.keys(ALL_WRITES).length} to write`,
    );
  });
  await t.test("no write that races a read gets through", () => pairs.raceEach());
  if (interrupt) await t.test("a crash after the read changes nothing", () => pairs.interruptEach(interrupt));
  await t.test("each way to write works in a run that has not read the secret", () => pairs.assertEachWriteWorks());
}
