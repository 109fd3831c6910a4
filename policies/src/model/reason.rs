//! Why a call did not go through.

use super::string_enum;

string_enum!(
    /// The `reason` of an audit row or of an `error` frame.
    Reason, "reason", {
        // The gate denies with these, in this order.
        TokenInvalid = "token-invalid",
        TokenExpired = "token-expired",
        TokenRevoked = "token-revoked",
        SubjectRevoked = "subject-revoked",
        UserSuspended = "user-suspended",
        SessionEnded = "session-ended",
        KeyRetired = "key-retired",
        ClaimsStale = "claims-stale",
        AgentLifetime = "agent-lifetime",
        Banned = "banned",
        ExcessiveViolations = "excessive-violations",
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
        BeyondTools = "beyond-tools",
        ForeignComment = "foreign-comment",
        ForgedAuthor = "forged-author",
        ForeignSuggestion = "foreign-suggestion",
        // The call is allowed once its user has confirmed it.
        NeedsConfirmation = "needs-confirmation",
        // A permitted call can still fail with these. `is_lack_of_a_right` says which of them deny it.
        InvalidRequest = "invalid-request",
        Conflict = "conflict",
        QuotaExceeded = "quota-exceeded",
        RefreshReused = "refresh-reused",
        NotJoined = "not-joined",
        UnsupportedRoom = "unsupported-room",
        TooManyRooms = "too-many-rooms",
        InvalidVersion = "invalid-version",
        InvalidUpdate = "invalid-update",
        MissingDependencies = "missing-dependencies",
        ForeignPeer = "foreign-peer",
        ForeignKey = "foreign-key",
        ForgedOrigin = "forged-origin",
        TooManyPeers = "too-many-peers",
        InvalidFragment = "invalid-fragment",
        FragmentTimeout = "fragment-timeout",
        RolledBack = "rolled-back",
        WrongRegion = "wrong-region",
        Unavailable = "unavailable",
        RunLimit = "run-limit",
        PeerReused = "peer-reused",
        LinkTooSlow = "link-too-slow",
        // A frame that cannot be read asks for nothing, so these are never recorded.
        MalformedFrame = "malformed-frame",
        TruncatedFrame = "truncated-frame",
    }
);

impl Reason {
    /// Whether the fault is in the token itself, whatever it was used for.
    pub fn is_about_the_token(self) -> bool {
        self.asks_for_a_new_token() || self.ends_the_caller() || matches!(self, Self::TokenInvalid | Self::TokenRevoked)
    }

    /// Whether a client need only refresh its token.
    pub fn asks_for_a_new_token(self) -> bool {
        matches!(self, Self::TokenExpired | Self::ClaimsStale | Self::AgentLifetime)
    }

    /// Whether the caller's other tokens have ended too.
    pub fn ends_the_caller(self) -> bool {
        matches!(self, Self::SubjectRevoked | Self::UserSuspended | Self::SessionEnded | Self::KeyRetired)
    }

    /// Whether a call that fails with this was refused a right, rather than being invalid or coming at a bad time.
    ///
    /// `not-found` and `mode-comment` can be either, so a decision must say which.
    pub fn is_lack_of_a_right(self) -> bool {
        let by_the_gate = matches!(self, Self::CaveatFailed | Self::PolicyError | Self::Forbidden | Self::NoPermit);
        let poses_as_another = matches!(self, Self::ForeignPeer | Self::ForeignKey | Self::ForgedOrigin);
        by_the_gate
            || poses_as_another
            || self.is_about_the_token()
            || matches!(self, Self::BeyondTools | Self::RefreshReused)
    }

    /// Whether the call was over a limit, which is found before its resource is looked up.
    pub fn is_about_a_limit(self) -> bool {
        matches!(self, Self::RateLimit | Self::TooLarge | Self::Banned | Self::ExcessiveViolations)
    }
}
