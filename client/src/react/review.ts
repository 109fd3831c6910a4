import { useMemo } from "react";
import type { Comments, Thread } from "../comments.js";
import type { Tier } from "../document.js";
import { announceSuggestions, liveSuggestions } from "../live/suggestions.js";
import { liveThreads } from "../live/threads.js";
import type { Suggestion, SuggestionOutcome } from "../suggestions.js";
import { useLoaded } from "./snapshot.js";

/** A tier's threads, and the calls that change them. */
export interface CommentsState extends Pick<Comments, "add" | "reply" | "change" | "delete"> {
  /** Undefined until they have arrived. */
  threads: Thread[] | undefined;
  error: Error | undefined;
}

/** Follows a tier's threads, oldest first. */
export function useComments(tier: Tier): CommentsState {
  const { value: threads, error } = useLoaded(liveThreads(tier));
  return useMemo(
    () => ({
      threads,
      error,
      add: async (body, on) => (await tier.comments()).add(body, on),
      reply: async (comment, body) => (await tier.comments()).reply(comment, body),
      change: async (comment, fields) => (await tier.comments()).change(comment, fields),
      delete: async (comment) => (await tier.comments()).delete(comment),
    }),
    [tier, threads, error],
  );
}

/** A tier's waiting suggestions, and the calls that settle them. */
export interface SuggestionsState {
  /** Those that the user may review. Undefined until they have arrived. */
  suggestions: Suggestion[] | undefined;
  /** What became of the user's own, newest first. */
  outcomes: SuggestionOutcome[] | undefined;
  error: Error | undefined;
  accept(suggestion: Suggestion): Promise<void>;
  reject(suggestion: Suggestion): Promise<void>;
}

/** Follows a tier's suggestions. */
export function useSuggestions(tier: Tier): SuggestionsState {
  const live = liveSuggestions(tier);
  const { value, error } = useLoaded(live);
  return useMemo(() => {
    const settle = (how: "accept" | "reject") => async (suggestion: Suggestion) => {
      await tier.suggestions[how](suggestion).finally(live.refresh);
      announceSuggestions(tier);
    };
    return {
      suggestions: value?.waiting,
      outcomes: value?.outcomes,
      error,
      accept: settle("accept"),
      reject: settle("reject"),
    };
  }, [tier, live, value, error]);
}
