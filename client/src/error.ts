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
}

export class TiergateError extends Error implements Refusal {
  override readonly name = "TiergateError";
  readonly reason: string;
  readonly decisionId?: string | null;
  readonly advice?: string[];
  readonly retryAfter?: number | null;
  /** The HTTP status, if it was a REST call. */
  readonly status?: number;

  constructor(refusal: Refusal, status?: number) {
    super(refusal.message);
    this.reason = refusal.reason;
    this.decisionId = refusal.decisionId;
    this.advice = refusal.advice;
    this.retryAfter = refusal.retryAfter;
    this.status = status;
  }
}

export const ACCESS_ENDED: Refusal = { reason: "subdoc-forbidden", message: "access to this tier has ended" };
export const LOGGED_OUT: Refusal = { reason: "session-ended", message: "the user has logged out" };
export const USER_CHANGED: Refusal = { reason: "user-changed", message: "another user has logged in" };
