//! How a handler refuses a caller who lacks a right, so that the log has a denial for it.

use std::sync::Arc;

use http::StatusCode;
use tiergate_policies::{AccessRequest, Action, Reason, Target, capability::Requirement};
use tiergate_store::Record;

use super::Call;
use crate::error::ApiError;

impl Call<'_> {
    /// Fails with `error` unless the caller meets `requirement`. The call is then denied after all.
    pub(crate) fn require_that(&mut self, requirement: Requirement, error: ApiError) -> Result<(), ApiError> {
        if requirement.is_met_by(self.permit.decision().credential()) {
            return Ok(());
        }
        let engine = Arc::clone(self.store.index().read().engine());
        let own = self.decide(self.access_request);
        let decision = Arc::new(own.decision.requiring(requirement, &engine, own.time));
        self.also.push(Record { decision, ..own });
        Err(error)
    }

    /// Fails with `error` unless the caller may read `tier`, which the request names. Only a denial is put on record.
    pub(crate) fn require_readable(&mut self, tier: Target, error: ApiError) -> Result<(), ApiError> {
        self.demand(&AccessRequest::new(Action::Read, tier)).map(drop).map_err(|_| error)
    }

    /// Fails if a `forbid` stops `request`, which needs no permit of its own.
    pub(crate) fn require_not_forbidden(&mut self, request: &AccessRequest) -> Result<(), ApiError> {
        let record = self.decide(request);
        let error = match record.decision.denial() {
            Some(denial) if denial.reason == Reason::NoPermit => return Ok(()),
            denial => denial.map(ApiError::denied),
        };
        self.also.push(record);
        error.map_or(Ok(()), Err)
    }

    /// Leaves `action` to operators if the active policies were written before it existed. Those let an admin do anything
    /// to their document or workspace. `what` names the action in the refusal.
    pub(crate) fn require_known(&mut self, action: Action, what: &str) -> Result<(), ApiError> {
        if self.store.index().read().engine().knows(action) {
            return Ok(());
        }
        self.require(action, Target::System).map_err(|error| {
            let message = format!(
                "the active policies are from before {what} could change, so only an operator may change them; \
                 `tiergate policy upgrade` brings the policies up to date"
            );
            ApiError { message, ..error }
        })
    }

    /// If `error` is a 404 that may hide something from the caller, puts the denial behind it on record.
    ///
    /// That is the denial of the right by which the caller would see the thing. Whether the thing exists plays no part,
    /// so the caller's own history tells no more than the 404.
    pub fn record_if_hidden(&mut self, error: &ApiError) {
        let has_denial = self.also.last().is_some_and(|last| !last.decision.is_allow());
        if error.status == StatusCode::NOT_FOUND && !has_denial {
            let denial = self.denial_of_sight();
            self.also.extend(denial);
        }
    }

    /// `None` if the route hides nothing from this caller.
    fn denial_of_sight(&self) -> Option<Record> {
        let denied = |action, target| {
            Some(self.decide(&AccessRequest::new(action, target))).filter(|record| !record.decision.is_allow())
        };
        let denied_the_log = || denied(Action::AuditRead, Target::System);
        match (self.access_request.action, self.target) {
            (Action::DecisionExplain | Action::DecisionExplainForOther, _) => {
                denied(Action::DecisionExplainForOther, Target::System).or_else(denied_the_log)
            }
            (Action::AuditReaders, Target::Doc(doc)) => {
                let tier = Target::Tier(doc.clone(), self.request.param("tier").ok()?);
                denied_the_log().and_then(|_| denied(Action::Read, tier))
            }
            (Action::CatalogueList, _) => {
                let Target::Doc(doc) = self.meant(Target::Doc(self.request.param("id").ok()?)) else { return None };
                let first_tier = self.store.index().read().metadata_tier(doc);
                denied(Action::Read, first_tier)
            }
            (Action::ErasureList | Action::ErasurePreview | Action::ErasureConfirm, _) => {
                denied(Action::ErasureConfirm, Target::System)
            }
            (Action::RevocationCreate, _) => denied(Action::RevocationCreateForOther, Target::System),
            _ => None,
        }
    }
}
