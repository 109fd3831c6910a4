import type { Tier } from "../document.js";
import { TiergateError } from "../error.js";
import type { Suggestion, SuggestionOutcome } from "../suggestions.js";
import { onStoredEdit } from "./edits.js";
import { ownKey } from "./people.js";
import { LiveValue, onePer } from "./value.js";

/** The gateway announces no suggestion. Clients tell each other by presence, and this finds those of agents. */
const POLL_MS = 15_000;
const AFTER_EDIT_MS = 600;
const HINT = "suggestions";

/** The suggestions that the caller may review, and what became of their own. */
export interface SuggestionList {
  waiting: Suggestion[];
  outcomes: SuggestionOutcome[];
  /** False if the tier changed while they were fetched, so that their offsets may be off. */
  isExact: boolean;
}

/** A tier's waiting suggestions. */
export const liveSuggestions = onePer(
  (tier: Tier) =>
    new LiveValue(
      () => load(tier),
      (live) => {
        const poll = setInterval(() => globalThis.document?.hidden || live.refresh(), POLL_MS);
        return [
          () => clearInterval(poll),
          tier.on("scope", () => live.refresh()),
          onStoredEdit(tier, () => live.current.value?.waiting.length && live.refreshWithin(2 * AFTER_EDIT_MS)),
          tier.presence().store.subscribe(({ added, updated }) => {
            if ([...added, ...updated].some((key) => key.startsWith(`${HINT}/`))) live.refreshWithin(AFTER_EDIT_MS);
          }),
        ];
      },
    ),
);

const hintTimers = new WeakSet<Tier>();

/** Has every client that shows this tier's suggestions fetch them again. */
export function announceSuggestions(tier: Tier): void {
  if (hintTimers.has(tier)) return;
  hintTimers.add(tier);
  setTimeout(() => {
    hintTimers.delete(tier);
    if (!tier.isClosed) tier.presence().store.set(ownKey(tier.presence(), HINT), Date.now());
  }, 200);
}

async function load(tier: Tier): Promise<SuggestionList> {
  if (!tier.actions.includes("suggest")) return { waiting: [], outcomes: [], isExact: true };
  const wasSaved = tier.isSaved;
  const opCount = tier.doc.opCount();
  const [authors, outcomes] = await Promise.all([tier.suggestions.authors(), tier.suggestions.outcomes(tier.author)]);
  const reviews = await Promise.all(authors.map((author) => tier.suggestions.review(author).catch(unlessSettled)));
  const waiting = reviews.filter((review) => review !== undefined);
  return { waiting, outcomes, isExact: wasSaved && opCount === tier.doc.opCount() };
}

/** One can be accepted or rejected between the list and its review. */
function unlessSettled(error: unknown): undefined {
  if (error instanceof TiergateError && error.status === 404) return undefined;
  throw error;
}
