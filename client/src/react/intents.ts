import { useMemo } from "react";
import type { Intent } from "../api/intents.js";
import { liveIntents } from "../live/intents.js";
import { useTiergate } from "./session.js";
import { useLoaded } from "./snapshot.js";

/** The calls that wait for the user, and the answers to them. */
export interface IntentsState {
  /** Undefined until they have arrived. */
  intents: Intent[] | undefined;
  error: Error | undefined;
  /** If the change would now be another, it fails with the reason `conflict`, and `intents` has the new one. */
  confirm(intent: Intent): Promise<unknown>;
  decline(intent: Intent): Promise<void>;
  refresh(): Promise<void>;
}

/** Follows the intents that wait for the user, in one document or in all. */
export function useIntents(documentId?: string): IntentsState {
  const client = useTiergate();
  const live = liveIntents(client);
  const { value, error } = useLoaded(live);
  return useMemo(
    () => ({
      intents: value?.filter(({ document }) => documentId === undefined || document === documentId),
      error,
      confirm: (intent) => client.intents.confirm(intent).finally(live.refresh),
      decline: (intent) => client.intents.decline(intent).finally(live.refresh),
      refresh: live.refresh,
    }),
    [client, live, value, error, documentId],
  );
}
