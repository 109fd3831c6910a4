// For tests of agents' runs.
import { forbid, onAction } from "./facts.ts";
import { attenuate, type Gateway } from "./gateway.ts";

export const NO_PUBLIC_AFTER_INTERNAL = forbid(
  "no-public-after-internal",
  onAction("write", "presence:show"),
  `principal is Agent && principal.run.shown.tiers.contains("internal") &&
   resource is Tier && resource.tag == "public"`,
);

let delegations = 0;

/** A new run, under an agent's name that no other run has. */
export function delegate(gateway: Gateway, userToken: string, ...flags: string[]) {
  const name = `run-${++delegations}`;
  const token = attenuate(userToken, "--agent", name, ...flags);
  const run = async () => {
    const [{ id }] = await gateway.all(`/runs?agent=${name}`, userToken);
    return gateway.ok("GET", `/runs/${id}`, undefined, userToken);
  };
  return {
    token,
    run,
    call: (method: string, path: string, body?: unknown) => gateway.call(token, method, path, body),
    /** The tiers that it has been shown, as `DOCUMENT/TIER`. */
    rooms: async (): Promise<string[]> => (await run()).tiers.map(({ document, tier }) => `${document}/${tier}`),
  };
}

/** An edit that would bring the run's inserted and deleted characters over `limit` is forbidden. */
export const budgetOf = (limit: number) =>
  forbid(
    "budget",
    "principal is Agent, action, resource",
    `context has edit && context.edit.inserted + context.edit.deleted > 0 &&
     principal.run.changed.inserted + principal.run.changed.deleted +
     context.edit.inserted + context.edit.deleted > ${limit}`,
  );

/** Settings under which an agent may send its edits all at once. */
export const AGENTS_UNHURRIED = "[rate.agent]\nupdates_per_second = 100000\n";
