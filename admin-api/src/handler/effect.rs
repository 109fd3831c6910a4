//! Has one effect of a call decided.

use tiergate_policies::{AccessRequest, Action, Arguments, Target};
use tiergate_store::Record;

use super::Call;
use crate::error::ApiError;

impl Call<'_> {
    pub(crate) fn effect_request(
        &self,
        effect: Action,
        target: Target,
        arguments: impl Into<Arguments>,
    ) -> AccessRequest {
        let effect_of = Some(self.access_request.action);
        let session = self.argument(|given| &given.session).ok();
        AccessRequest::new(effect, target).with(Arguments { effect_of, session, ..arguments.into() })
    }

    /// Fails the call if a policy forbids it to destroy content of `tier`.
    pub(crate) fn require_destruction(&mut self, tier: Target) -> Result<(), ApiError> {
        let is_this = |record: &Record| {
            record.decision.action() == Action::ContentDestroy.as_str()
                && record.decision.resource() == tier.to_string()
        };
        if self.also.iter().any(is_this) {
            return Ok(());
        }
        let request = self.effect_request(Action::ContentDestroy, tier, Arguments::default());
        let record = self.decide(&request);
        self.settle_effect(&request, record)
    }

    /// Puts the decision on an effect on record, and fails the call if it denies. The message names no tier, since the
    /// caller may not know of it.
    pub(crate) fn settle_effect(&mut self, request: &AccessRequest, record: Record) -> Result<(), ApiError> {
        let Some(denial) = record.decision.denial() else {
            if self.is_worth_a_row(request) || record.decision.disagreement().is_some() {
                self.also.push(record);
            }
            return Ok(());
        };
        let what = match request.action {
            Action::ContentDestroy => "destroy content",
            Action::AccessWiden => "give access to a tier",
            _ => "make a credential",
        };
        let message = format!("this call would {what}, and {}", denial.message);
        let error = ApiError { message, ..ApiError::denied(denial) };
        self.also.push(record);
        Err(error)
    }

    /// Whether an allowed effect is recorded. One call can reach every document of a workspace, so only the one that it
    /// names or creates counts. The row of a grant says all there is to say, unless a policy is about widening itself.
    fn is_worth_a_row(&self, request: &AccessRequest) -> bool {
        let creates = matches!(self.access_request.action, Action::DocumentCreate | Action::DocumentCreateEphemeral);
        let is_the_calls_own =
            creates || request.target.tier().is_none_or(|(doc, _)| *self.target == Target::Doc(doc.clone()));
        let is_named = || self.store.index().read().policies_single_out(request.action.as_str());
        is_the_calls_own && (request.action != Action::AccessWiden || is_named())
    }
}
