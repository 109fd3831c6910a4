export { authorColor, displayName } from "../live/people.js";
export { type DocumentState, type TierState, useConnectionStatus, useDocument, useTier } from "./document.js";
export { type IntentsState, useIntents } from "./intents.js";
export { type Person, usePresence } from "./presence.js";
export { type CommentsState, type SuggestionsState, useComments, useSuggestions } from "./review.js";
export { type SessionState, TiergateProvider, useSession, useTiergate } from "./session.js";
export { useVersions, type VersionsState } from "./versions.js";
