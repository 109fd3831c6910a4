import { withQuery } from "./http.js";
import type { Names } from "./names.js";

/** One page of a list. */
export interface Page<T> {
  items: T[];
  /** The `cursor` of the next page, or null on the last. */
  nextCursor: string | null;
}

/** Which page of a list to get. */
export interface Paging {
  cursor?: string | null;
  /** 100 by default, and 500 at most. */
  limit?: number;
}

type NamedPage<T> = Page<T> & { names?: Names };

interface Caller {
  request<T>(method: string, route: string): Promise<T>;
}

/** The fields in which the gateway's lists have their items. */
const LAYOUTS = [["items"], ["owned", "accessible"], ["tools"], ["entries"], ["tiers"]];

/** Gets one page of any list, whichever fields its route puts the items in. */
export async function getPage<T>(caller: Caller, route: string): Promise<NamedPage<T>> {
  const answer = await caller.request<Partial<NamedPage<T>> & Record<string, unknown>>("GET", route);
  const fields = LAYOUTS.find((layout) => layout.every((field) => Array.isArray(answer?.[field])));
  // A document has `tiers` too.
  if (!fields || "id" in answer) throw new TypeError(`GET ${route} does not answer with a list; use request()`);
  const items = fields.flatMap((field) => answer[field] as T[]);
  return { items, nextCursor: answer.nextCursor ?? null, names: answer.names };
}

/** Gets every page, and joins them into one. */
export async function getAll<T>(caller: Caller, route: string): Promise<{ items: T[]; names: Names }> {
  const pages = [await getPage<T>(caller, route)];
  for (let cursor = pages.at(-1)?.nextCursor; cursor; cursor = pages.at(-1)?.nextCursor)
    pages.push(await getPage<T>(caller, withQuery(route, { cursor })));
  return { items: pages.flatMap((page) => page.items), names: Object.assign({}, ...pages.map((page) => page.names)) };
}
