/** An edit this soon after a reset may be the editor's answer to it. */
const AFTER_RESET_MS = 2000;
/** The same, after an edit from someone else. */
const AFTER_RECEIVING_MS = 250;
/** How many refusals in a row may each have new text before they count as a loop. */
const NEW_TEXTS = 2;
/** A person who holds down a key has let go after this long. */
const QUIET_MS = 500;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

/**
 * Decides when a refusal may reset a room. Many editors write when they are bound to a document. If that write is
 * refused, a reset binds them again, and so on for ever.
 *
 * A person who deletes the same character twice looks just like that. So the first repeat only delays the reset. If
 * the edit comes straight back after that reset too, it is the editor's, and it is left in the document.
 */
export class RefusalLoop {
  /** Whether the edits that are unsaved now began as an answer to something that the client did. */
  isPrompted = false;
  #resetAt = -Infinity;
  #receivedAt = -Infinity;
  #lastText: string | undefined;
  #newTexts = 0;
  #isConfirmed = false;
  #probe: ReturnType<typeof setTimeout> | undefined;
  #catchUp: ReturnType<typeof setTimeout> | undefined;
  #pauseMs = 0;

  constructor(private readonly reset: () => void) {}

  noteReset(): void {
    this.#resetAt = performance.now();
    this.stop();
  }

  noteReceived(): void {
    this.#receivedAt = performance.now();
  }

  noteFirstUnsavedEdit(): void {
    const now = performance.now();
    const isAnswer = now - this.#resetAt < AFTER_RESET_MS || now - this.#receivedAt < AFTER_RECEIVING_MS;
    this.isPrompted = isAnswer && this.#lastText !== undefined;
  }

  /** Whether the unsaved edits, which insert `text`, look like the last refused ones over again. */
  isRepeat(text: string): boolean {
    return this.isPrompted && (text === "" || text === this.#lastText || this.#newTexts >= NEW_TEXTS);
  }

  /**
   * Notes that the unsaved edits were refused, and says whether to reset at once. An agent may well send one new text
   * after another to be confirmed. The gateway holds only a few, so those need not be counted here.
   */
  shouldReset(text: string, isHeld = false): boolean {
    const isRepeat = this.isRepeat(text);
    this.#lastText = text;
    if (!this.isPrompted) {
      this.#newTexts = 0;
      this.#isConfirmed = false;
    } else if (!isRepeat) {
      if (!isHeld) this.#newTexts++;
    } else if (!this.#isConfirmed) {
      clearTimeout(this.#probe);
      this.#probe = setTimeout(() => {
        this.#isConfirmed = true;
        this.reset();
      }, QUIET_MS);
    }
    return !isRepeat;
  }

  /** Resets so that someone else's edit shows: at once the first time, and then less and less often. */
  resetToCatchUp(): void {
    const waitMs = this.#resetAt + this.#pauseMs - performance.now();
    this.#catchUp ??= setTimeout(
      () => {
        this.#pauseMs = waitMs < -LONGEST_PAUSE_MS ? 0 : this.#pauseMs;
        this.#pauseMs = Math.min(Math.max(FIRST_PAUSE_MS, 2 * this.#pauseMs), LONGEST_PAUSE_MS);
        this.reset();
      },
      Math.max(0, waitMs),
    );
  }

  stop(): void {
    clearTimeout(this.#probe);
    clearTimeout(this.#catchUp);
    this.#catchUp = undefined;
  }
}
