import type { ContentChange } from "../content-change.js";
import { path, withQuery } from "../http.js";
import { getPage, type Page, type Paging } from "../pages.js";
import type { Session } from "../session.js";

/** All that an agent did with one delegation, and with the tokens that were derived from it. */
export interface Run {
  id: string;
  user: string;
  agent: string;
  startedAt: string;
  expiresAt: string;
  revoked: boolean;
  shown: RunShown;
  changed: RunChanged;
}

/** A run, with each tier that it has been shown. */
export interface RunDetails extends Run {
  tiers: ShownTier[];
}

/** Who can read a tier without a grant of their own. */
export interface OpenTo {
  public: boolean;
  /** The IDs of share links. */
  links: string[];
}

/** All that a run has been shown, taken together. */
export interface RunShown {
  documents: string[];
  workspaces: string[];
  labels: string[];
  tiers: string[];
  /** Those tiers, and the less restricted ones of their documents. */
  atLeast: string[];
  strictestTier?: { tag: string; rank: number } | null;
  /** Who could read every one of the tiers. */
  openTo: OpenTo;
  /** Someone outside the user's workspace wrote in one of the tiers. */
  outsideText: boolean;
}

/** One tier that a run has been shown. */
export interface ShownTier {
  document: string;
  tier: string;
  rank: number;
  atLeast: string[];
  workspaces: string[];
  labels: string[];
  openTo: OpenTo;
  outsideText: boolean;
  /** The run has seen only the document's title. */
  titleOnly: boolean;
  firstShownAt: string;
}

/** All that a run has changed. `inserted` and `deleted` are characters. */
export interface RunChanged {
  inserted: number;
  deleted: number;
  documents: string[];
  calls: number;
}

/** Which runs to list. */
export interface RunFilter {
  agent?: string;
  /** The caller, unless given. Another user's runs need the right to read the whole audit log. */
  user?: string;
}

/** One call in a run's timeline. */
export interface RunCall {
  decisionId: string;
  time: string;
  /** The route, or the kind of frame. */
  operation: string;
  action: string;
  tool: string | null;
  document: string | null;
  tier: string | null;
  /** A call that `failed` was allowed, but was not carried out. */
  outcome: "allowed" | "denied" | "failed";
  reason: string | null;
  policies: string[];
  repeats: number;
  inserted: number;
  deleted: number;
  edits: RunEdit[];
  /** Null if the call gave none, or if it has been erased. */
  purpose: string | null;
  /** The intent that the call was held as. Such a call has changed nothing itself. */
  intent: string | null;
}

/** What one call changed in one room. */
export interface RunEdit {
  decisionId: string;
  document: string | null;
  tier: string | null;
  room: "content" | "comments" | "suggestions";
  inserted: number;
  deleted: number;
}

/** What undoing a run did, or would do. */
export interface RunUndo {
  dryRun: boolean;
  /** The run's tokens are revoked. */
  ended: boolean;
  /** False if something of the run is left. `tiers` says what. */
  complete: boolean;
  declinedIntents: string[];
  /** How many intents the caller may not decline. Nobody can confirm them. */
  pendingIntents: number;
  /** How many calls the audit log no longer has. Those are not undone. */
  lostCalls: number;
  tiers: TierUndo[];
}

/** What undoing a run did to one tier. */
export interface TierUndo {
  document: string;
  tier: string;
  status: "undone" | "unchanged" | "partial" | "refused" | "gone";
  edits: number;
  changes: ContentChange[];
  removedComments: number;
  withdrawnSuggestions: number;
  /** What was left as it is, and why. */
  skipped: { reason: string; count: number; message: string }[];
  refusal: { reason: string; message: string } | null;
}

/** The runs of a user's agents. */
export class Runs {
  /** @internal */
  constructor(private readonly session: Session) {}

  /** Every run, newest first. */
  list(filter: RunFilter = {}): Promise<Run[]> {
    return this.session.list(withQuery("/runs", filter));
  }

  /** One page of `list`. */
  async page(query: RunFilter & Paging = {}): Promise<Page<Run>> {
    const { items, nextCursor } = await getPage<Run>(this.session, withQuery("/runs", query));
    return { items, nextCursor };
  }

  get(id: string): Promise<RunDetails> {
    return this.session.request("GET", path`/runs/${id}`);
  }

  /** Every call of the run, oldest first. */
  timeline(id: string): Promise<RunCall[]> {
    return this.session.list(path`/runs/${id}/timeline`);
  }

  /** Revokes the run's tokens, and leaves its changes. */
  stop(id: string): Promise<void> {
    return this.session.request("DELETE", path`/runs/${id}`);
  }

  /** Stops the run and reverts its changes. Everyone else's work stays. */
  undo(id: string, options: { dryRun?: boolean } = {}): Promise<RunUndo> {
    return this.session.request("POST", path`/runs/${id}/undo`, options);
  }
}
