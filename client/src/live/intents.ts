import type { Tiergate } from "../index.js";
import { LiveValue, onePer } from "./value.js";

/** The gateway announces no intent, and each listing is a row in its log. */
const POLL_MS = 10_000;

/** The intents that wait for a client's user. */
export const liveIntents = onePer(
  (client: Tiergate) =>
    new LiveValue(
      () => client.intents.list(),
      (live) => {
        const refreshIfShown = () => void (globalThis.document?.hidden || live.refresh());
        const poll = setInterval(refreshIfShown, POLL_MS);
        // The user has probably just come from the agent's window.
        const listening = new AbortController();
        globalThis.addEventListener?.("focus", refreshIfShown, { signal: listening.signal });
        return [
          () => clearInterval(poll),
          () => listening.abort(),
          client.on("intent", live.refresh),
          client.on("login", live.refresh),
          client.on("logout", live.refresh),
        ];
      },
    ),
);
