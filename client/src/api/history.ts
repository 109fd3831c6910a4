import type { ContentChange } from "../content-change.js";
import { json, path, withQuery } from "../http.js";
import { type Names, nameIn } from "../names.js";
import { getAll, getPage, type Page, type Paging } from "../pages.js";
import type { Session } from "../session.js";
import type { Point } from "./content.js";

/** A run of edits with no long pause in it. */
export interface Version {
  /** The decision ID of its last edit. */
  id: string;
  firstEdit: string;
  startedAt: string;
  time: string;
  edits: number;
  kind: "edit" | "replace" | "restore" | "revert";
  authors: string[];
  name: string | null;
  namedBy: string | null;
}

export interface ListedVersion extends Version {
  /** In the order of `authors`. Null if there is none that the caller may see. */
  authorNames: (string | null)[];
}

export interface VersionFilter {
  /** The seconds without an edit that end a version: 300 by default, and 0 to list each edit. */
  pause?: number;
  /** Only those with a name. */
  named?: boolean;
}

/** One edit by its decision ID, or all of a subject's in a period. */
export type RevertTarget = { edit: string } | { subject: string; since: Point; until?: Point };

/** What a restore or a revert did, or would do. */
export interface HistoryOutcome {
  changed: boolean;
  edits: number;
  changes: ContentChange[];
  /** What was left as it is, and why. */
  skipped: {
    reason: "changed-later" | "holds-later-work" | "block-deleted" | "erased" | "unsupported" | "maybe-moved";
    count: number;
    message: string;
  }[];
}

/** One tier's past. */
export class History {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly base: string,
  ) {}

  /** Every version, newest first. */
  async versions(filter: VersionFilter = {}): Promise<ListedVersion[]> {
    return withNames(await getAll<Version>(this.session, withQuery(`${this.base}/versions`, filter)));
  }

  /** One page of `versions`. It can be short without being the last. */
  async page(query: VersionFilter & Paging = {}): Promise<Page<ListedVersion>> {
    const page = await getPage<Version>(this.session, withQuery(`${this.base}/versions`, query));
    return { items: withNames(page), nextCursor: page.nextCursor };
  }

  name(at: Point, name: string): Promise<Version> {
    return this.session.request("PUT", this.#nameRoute(at), { name });
  }

  removeName(at: Point): Promise<void> {
    return this.session.request("DELETE", this.#nameRoute(at));
  }

  /** `to` is the present, unless given. */
  async compare(from: Point, to?: Point): Promise<ContentChange[]> {
    const route = withQuery(`${this.base}/compare`, { from, to });
    return (await this.session.request<{ changes: ContentChange[] }>("GET", route)).changes;
  }

  /** Brings back the content as it was, as a new edit. */
  restore(at: Point, options: { dryRun?: boolean } = {}): Promise<HistoryOutcome> {
    return this.session.change("POST", `${this.base}/restore`, json({ ...options, at }));
  }

  /** Undoes edits, and keeps everyone's later work. */
  revert(target: RevertTarget, options: { dryRun?: boolean } = {}): Promise<HistoryOutcome> {
    return this.session.change("POST", `${this.base}/revert`, json({ ...options, ...target }));
  }

  #nameRoute(at: Point): string {
    return this.base + path`/versions/${at instanceof Date ? at.toISOString() : at}/name`;
  }
}

function withNames({ items, names }: { items: Version[]; names?: Names }): ListedVersion[] {
  return items.map((version) => ({ ...version, authorNames: version.authors.map((author) => nameIn(names, author)) }));
}
