import type { ContentChange } from "../content-change.js";
import { path } from "../http.js";
import type { Session } from "../session.js";
import type { Suggestion } from "../suggestions.js";

/** A call that waits for its user to confirm it. */
export interface Intent {
  id: string;
  state: "pending" | "confirmed" | "declined" | "expired";
  user: string;
  /** Null, like `run`, if the user made the call. */
  agent: string | null;
  run: string | null;
  document: string;
  tier: string;
  createdAt: string;
  expiresAt: string;
  /** Null unless it is a tool's call. */
  tool: string | null;
  arguments: Record<string, unknown>;
  /** The route, or `update` for a batch on a socket. */
  operation: string;
  /** The console's page on which the user can answer. */
  url: string;
  /** The policies that ask. It is empty if only the tool needs confirmation. */
  policies: { id: string; question: string | null; advice: string | null }[];
  /** What the caller said that the call is for. It is only the caller's claim. */
  purpose: string | null;
  /** The document's title. This and the fields below are only for the user, and only while the intent is pending. */
  title?: string | null;
  /** Names exactly what `changes` shows. */
  version?: string | null;
  changes?: IntentChange[];
  /** It also changes a tier that the user may not read, so the user cannot confirm it. */
  changesHidden?: boolean;
  /** Null if no agent made the call. */
  read?: IntentReading | null;
}

/** What an intent would do to one room. */
export interface IntentChange {
  tier: string;
  room: "content" | "comments" | "suggestion";
  /** Whose suggestion it is. */
  author?: string | null;
  /** The suggestion would be thrown away. */
  rejected?: boolean;
  diff: ChangeInContext[];
  /** It also changes something that `diff` cannot show. Show `containers` to the user then. */
  diffIncomplete: boolean;
  containers?: Suggestion["changes"];
  /** What it also writes that only the history keeps, such as a commit message. Show it too: every reader gets it. */
  historyOnly?: string[];
  /** In characters. */
  inserted: number;
  deleted: number;
  comments: CommentChange[];
}

/** A change with the words on each side of it. */
export interface ChangeInContext extends ContentChange {
  textBefore?: string;
  textAfter?: string;
}

/** What an intent would do to one comment. */
export interface CommentChange {
  type: "created" | "edited" | "deleted" | "resolved" | "reopened";
  id: string;
  author: string;
  body: string;
  previousBody?: string | null;
  quote?: string | null;
  replyTo?: string | null;
  /** What the thread of a reply says. */
  threadBody?: string | null;
}

/** What the agent's run had been shown. */
export interface IntentReading {
  /** With `titleOnly`, the run has seen only that document's title. */
  tiers: { document: string; title: string | null; tier: string; outsideText: boolean; titleOnly: boolean }[];
  /** How many more tiers there are, which the user may no longer read. */
  hidden: number;
  /** Someone outside the user's workspace wrote in one of the tiers. */
  outsideText: boolean;
}

/** The calls that wait for a user. An agent can only `get` its own. */
export class Intents {
  /** @internal */
  constructor(private readonly session: Session) {}

  /** Those that are pending. */
  list(): Promise<Intent[]> {
    return this.session.list("/intents");
  }

  get(id: string): Promise<Intent> {
    return this.session.request("GET", path`/intents/${id}`);
  }

  /**
   * Carries out the intent that the user was shown, and resolves to the answer of its call. If the change would now be
   * another, it fails with the reason `conflict`. Get the intent again then, and show it.
   */
  async confirm({ id, version }: Pick<Intent, "id" | "version">): Promise<unknown> {
    return (await this.session.request<{ result: unknown }>("POST", path`/intents/${id}/confirm`, { version })).result;
  }

  decline({ id }: Pick<Intent, "id">): Promise<void> {
    return this.session.request("POST", path`/intents/${id}/decline`);
  }
}
