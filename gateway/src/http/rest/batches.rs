//! Holds a socket's batch in the way that a request is held.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde_json::Value;
use tiergate_admin_api::{ApiError, ApiResponse, HELD_BATCH, KeptWork, batch_request};
use tiergate_authorizer::{Caller, LimitStatus};
use tiergate_policies::{AccessRequest, Reason};
use tiergate_store::DecisionId;
use tiergate_sync_core::Part;

use super::{RestApi, call::RestCall};
use crate::socket::{BatchHolder, wire::Refusal};

impl BatchHolder for Arc<RestApi> {
    fn hold<'a>(
        &'a self,
        caller: Caller,
        request: AccessRequest,
        part: &'a Part,
        updates: &'a [Vec<u8>],
    ) -> BoxFuture<'a, Result<(), (Refusal, Option<DecisionId>)>> {
        let caller = caller.rehearsing(&self.gate.authorizer);
        let call = RestCall {
            api: Arc::clone(self),
            route: &HELD_BATCH,
            request: batch_request(part, updates),
            headers: Arc::default(),
            kept: KeptWork::new(),
            caller: caller.clone(),
            access_request: request.clone(),
            target: Ok(request.target.clone()),
            bad_input: None,
            // The socket has its own budgets.
            limit_status: LimitStatus::default(),
        };
        Box::pin(async move {
            match self.gate.pass(caller, request, Arc::new(call)).await {
                Ok(ApiResponse { id, body: Some(pending), .. }) => Err((waiting(&pending), Some(id))),
                Ok(_) => Ok(()),
                Err(error) => Err((refused(&error), error.decision_id)),
            }
        })
    }
}

/// `pending` is the body of a 202.
fn waiting(pending: &Value) -> Refusal {
    let text = |pointer| pending.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
    let policies = pending.pointer("/intent/policies").and_then(Value::as_array).into_iter().flatten();
    let advice: Vec<_> = policies.filter_map(|policy| Some(policy.get("advice")?.as_str()?.to_owned())).collect();
    let mut message = format!("the edit waits at {} for its user to confirm it", text("/intent/url"));
    if !advice.is_empty() {
        message = format!("{message}. {}", advice.join(" "));
    }
    Refusal { advice, intent: text("/intent/id").parse().ok(), ..Refusal::new(Reason::NeedsConfirmation, message) }
}

fn refused(error: &ApiError) -> Refusal {
    let advice = error.advice.as_deref().cloned().unwrap_or_default();
    Refusal { advice, quota: error.quota.clone(), ..Refusal::new(error.reason, &error.message) }
}
