//! A request, in the form in which it is kept until its user answers, and back.

use std::{collections::BTreeMap, sync::Arc};

use base64::{Engine as _, engine::general_purpose::STANDARD};
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, IF_MATCH, IF_NONE_MATCH};
use serde_json::Value;
use tiergate_policies::{AccessRequest, Action, Origin};
use tiergate_store::{HeldCall, Intent};

use crate::{
    error::ApiError,
    handler::{Call, Request},
};

pub(super) fn of(call: &Call<'_>) -> Result<HeldCall, ApiError> {
    // These are all that a handler of content reads. No credential is among them.
    let headers = [CONTENT_TYPE, CONTENT_ENCODING, IF_MATCH, IF_NONE_MATCH];
    let headers = headers.into_iter().filter_map(|name| Some((name.to_string(), call.header(&name)?)));
    Ok(HeldCall {
        action: call.access_request.action,
        resource: call.target.to_string(),
        arguments: call.access_request.arguments.as_deref().cloned(),
        origin: call.host.origin(),
        params: call.request.params.clone(),
        query: call.request.query.clone(),
        headers: headers.collect(),
        body: STANDARD.encode(call.request.body.as_deref().map_err(Clone::clone)?),
    })
}

/// The call that `intent` holds. One from before calls were kept whole has only a tool's arguments, and takes `origin`.
pub(super) fn in_intent(intent: &Intent, origin: Origin) -> Result<HeldCall, ApiError> {
    if let Some(held) = &intent.held {
        return Ok(held.clone());
    }
    let tool = intent.tool.ok_or_else(unreadable)?;
    Ok(HeldCall {
        action: Action::Tool(tool),
        resource: intent.target().whole().to_string(),
        arguments: None,
        origin,
        params: vec![("id".to_owned(), intent.document.to_string()), ("tool".to_owned(), tool.to_string())],
        query: String::new(),
        headers: BTreeMap::new(),
        body: STANDARD.encode(Value::from(intent.arguments.clone()).to_string()),
    })
}

/// What the handler reads, and what the gate decided.
pub(super) fn restore(held: &HeldCall) -> Result<(Request, AccessRequest), ApiError> {
    let body = STANDARD.decode(&held.body).map_err(|_| unreadable())?;
    let request =
        Request { params: held.params.clone(), query: held.query.clone(), body: Ok(body), ..Request::default() };
    let target = held.resource.parse().map_err(|_| unreadable())?;
    let arguments = held.arguments.clone().map(Arc::new);
    Ok((request, AccessRequest { arguments, ..AccessRequest::new(held.action, target) }))
}

pub(super) fn unreadable() -> ApiError {
    ApiError::conflict("this gateway cannot read the call that the intent holds; decline it")
}
