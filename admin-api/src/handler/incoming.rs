//! A call that has not been decided yet, from which a route reads its arguments.

use tiergate_policies::{Credential, Target, Timestamp, capability::Capability};
use tiergate_store::{Access, Source};

use super::{HandlerSettings, Request};
use crate::error::ApiError;

/// What a route may look at to say what a call would do. Its errors reach only a caller who is then permitted.
pub struct IncomingCall<'a> {
    pub request: &'a Request,
    pub target: &'a Target,
    pub credential: &'a Credential,
    pub access: &'a Access,
    pub rules: &'a HandlerSettings,
    pub now: Timestamp,
}

impl IncomingCall<'_> {
    pub(crate) fn capability(&self) -> Result<&Capability, ApiError> {
        self.credential.capability().ok_or_else(|| ApiError::invalid("this call needs a token"))
    }

    /// The session, API token or link that the caller's token is, or is derived from.
    pub(crate) fn source(&self) -> Option<&Source> {
        let id = self.credential.capability()?.claims.root.source.as_ref()?;
        self.access.sources().get(id).map(AsRef::as_ref)
    }
}
