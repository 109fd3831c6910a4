//! Why a call did not go through.

use crate::words::words;

words!(
    /// The `reason` of an audit row or of an `error` frame.
    Reason, "reason", {
        // The gate denies with these, in this order.
        TokenInvalid = "token-invalid",
        TokenExpired = "token-expired",
        TokenRevoked = "token-revoked",
        SubjectRevoked = "subject-revoked",
        RateLimit = "rate-limit",
        TooLarge = "too-large",
        NotFound = "not-found",
        CaveatFailed = "caveat-failed",
        PolicyError = "policy-error",
        Forbidden = "forbidden",
        NoPermit = "no-permit",
        // A socket is told these in place of the five above, which would show what exists.
        SubdocForbidden = "subdoc-forbidden",
        SubdocReadonly = "subdoc-readonly",
        ModeComment = "mode-comment",
        ModeSuggest = "mode-suggest",
        // A permitted call can still fail with these.
        InvalidRequest = "invalid-request",
        Conflict = "conflict",
        NotJoined = "not-joined",
        UnsupportedRoom = "unsupported-room",
        TooManyRooms = "too-many-rooms",
        InvalidVersion = "invalid-version",
        InvalidUpdate = "invalid-update",
        MissingDependencies = "missing-dependencies",
        ForeignPeer = "foreign-peer",
        TooManyPeers = "too-many-peers",
        InvalidFragment = "invalid-fragment",
        FragmentTimeout = "fragment-timeout",
        Unavailable = "unavailable",
        // A frame that cannot be read asks for nothing, so these are never recorded.
        MalformedFrame = "malformed-frame",
        TruncatedFrame = "truncated-frame",
    }
);

impl Reason {
    /// Whether the fault is in the token itself, whatever it was used for.
    pub fn is_about_the_token(self) -> bool {
        matches!(self, Self::TokenInvalid | Self::TokenExpired | Self::TokenRevoked | Self::SubjectRevoked)
    }
}
