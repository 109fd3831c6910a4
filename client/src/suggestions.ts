import type { ContentChange } from "./content-change.js";
import { json, path } from "./http.js";
import { type Names, nameIn } from "./names.js";
import type { Session } from "./session.js";

export interface TextEdit {
  /** In Unicode code points. */
  at: number;
  delete: string;
  insert: string;
  /** The text whose marks change, if it is not the inserted one. */
  format?: string;
  /** By name. A mark that is removed is null. */
  marks?: Record<string, unknown>;
}

export interface Suggestion {
  author: string;
  /** For an agent, the name of its user. Null if there is none that the caller may see. */
  authorName?: string | null;
  /** Names exactly what is shown here. */
  version: string;
  /** The words, marks and blocks that would change. `before` is the tier. */
  diff: ContentChange[];
  /** It also changes something that `diff` cannot show. Show `changes` to the reviewer then. */
  diffIncomplete: boolean;
  /** All that would change, by container. */
  changes: { container: string; path: string[]; edits?: TextEdit[]; at?: number; before?: unknown; after?: unknown }[];
  /** Edits whose target has been deleted since. */
  stranded: { container: string; edit: TextEdit | null }[];
}

/** How one suggestion ended. */
export interface SuggestionOutcome {
  outcome: "accepted" | "rejected";
  /** If this is the suggestion's author, a rejected one was withdrawn. */
  by: string;
  byName: string | null;
  /** In RFC 3339. */
  at: string;
}

/** The suggestions that wait on a tier. */
export class Suggestions {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly base: string,
  ) {}

  /** The authors of those that the caller may review. */
  async authors(): Promise<string[]> {
    return (await this.session.list<{ author: string }>(this.base)).map(({ author }) => author);
  }

  async review(author: string): Promise<Suggestion> {
    const route = this.base + path`/${author}`;
    const { names, ...suggestion } = await this.session.request<Suggestion & { names?: Names }>("GET", route);
    return { ...suggestion, authorName: nameIn(names, suggestion.author) };
  }

  /** What became of an author's latest suggestions, newest first. Authors may ask this about their own. */
  async outcomes(author: string): Promise<SuggestionOutcome[]> {
    const route = this.base + path`/${author}/outcomes`;
    const { items, names } = await this.session.request<{ items: SuggestionOutcome[]; names?: Names }>("GET", route);
    return items.map((item) => ({ ...item, byName: nameIn(names, item.by) }));
  }

  /** Fails with the reason `conflict` if its author has changed it since the review. */
  async accept({ author, version }: Suggestion): Promise<void> {
    await this.session.change("POST", this.base + path`/${author}/accept`, json({ version }));
  }

  reject({ author, version }: Suggestion): Promise<void> {
    return this.session.change("POST", this.base + path`/${author}/reject`, json({ version }));
  }
}
