//! AuthZEN's requests and answers, for the OpenAPI document.

#![expect(dead_code, reason = "the handlers read a request part by part, so that a malformed evaluation fails alone")]

use schemars::JsonSchema;
use tiergate_policies::Reason;

use super::{AuthzenBody, batch::Options, search::Page};

/// `subject`, `action`, `resource` and `context` are the defaults of each evaluation.
#[derive(JsonSchema)]
pub struct BatchRequest {
    #[serde(flatten)]
    defaults: AuthzenBody,
    evaluations: Option<Vec<AuthzenBody>>,
    options: Option<Options>,
}

/// What is searched for needs no `id`. A search for actions needs no `action`.
#[derive(JsonSchema)]
pub struct SearchRequest {
    #[serde(flatten)]
    pattern: AuthzenBody,
    page: Option<Page>,
}

#[derive(JsonSchema)]
pub struct AuthzenDecision {
    decision: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<AuthzenContext>,
}

/// A request with no `evaluations` is one question, and is answered with `decision` and `context`.
#[derive(JsonSchema)]
pub struct AuthzenDecisions {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Vec<AuthzenDecision>")]
    evaluations: Option<Vec<AuthzenDecision>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    decision: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<AuthzenContext>,
}

/// Why a question was denied, or could not be decided.
#[derive(JsonSchema)]
struct AuthzenContext {
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<AuthzenError>,
}

#[derive(JsonSchema)]
struct AuthzenError {
    status: u16,
    message: String,
}

/// One page of a search.
#[derive(JsonSchema)]
#[schemars(rename = "{T}Results")]
pub struct Results<T> {
    results: Vec<T>,
    page: AuthzenPage,
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<AuthzenContext>,
}

#[derive(JsonSchema)]
struct AuthzenPage {
    /// The `page.token` of the next request. It is empty on the last page.
    next_token: String,
    count: usize,
}

#[derive(JsonSchema)]
pub struct AuthzenEntity {
    #[serde(rename = "type")]
    kind: String,
    id: String,
}

#[derive(JsonSchema)]
pub struct AuthzenAction {
    name: String,
}
