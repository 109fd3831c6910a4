/** Why the gateway said no. */
export interface Refusal {
  reason: string;
  message: string;
  /** The audit row, which can be explained. */
  decisionId?: string | null;
  /** What the policies that forbade the call say to do. The message ends with it too. */
  advice?: string[];
  /** In seconds. */
  retryAfter?: number | null;
  /** With the reason `needs-confirmation`: the ID of the intent in which the change waits for the user. */
  intent?: string;
}

export class TiergateError extends Error implements Refusal {
  override readonly name = "TiergateError";
  readonly reason: string;
  readonly decisionId?: string | null;
  readonly advice?: string[];
  readonly retryAfter?: number | null;
  readonly intent?: string;
  /** The HTTP status, if it was a REST call. */
  readonly status?: number;

  constructor(refusal: Refusal, status?: number) {
    super(refusal.message);
    this.reason = refusal.reason;
    this.decisionId = refusal.decisionId;
    this.advice = refusal.advice;
    this.retryAfter = refusal.retryAfter;
    this.intent = refusal.intent;
    this.status = status;
  }
}

export const NEEDS_CONFIRMATION = "needs-confirmation";

export const ACCESS_ENDED: Refusal = { reason: "subdoc-forbidden", message: "access to this tier has ended" };
export const LOGGED_OUT: Refusal = { reason: "session-ended", message: "the user has logged out" };
export const USER_CHANGED: Refusal = { reason: "user-changed", message: "another user has logged in" };
