//! The answers of the routes outside the gate, for the OpenAPI document.

#![expect(dead_code, reason = "they only stand for schemas")]

use schemars::JsonSchema;
use tiergate_policies::Timestamp;

#[derive(JsonSchema)]
pub struct HealthStatus {
    status: String,
}

#[derive(JsonSchema)]
#[schemars(rename = "{T}Set")]
pub struct KeySet<T> {
    keys: Vec<T>,
}

/// A JSON Web Key.
#[derive(JsonSchema)]
pub struct SessionKey {
    kty: String,
    crv: String,
    alg: String,
    r#use: String,
    kid: String,
    x: String,
}

#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BiscuitKey {
    id: u32,
    algorithm: String,
    public_key: String,
    signs: bool,
    retires_at: Option<Timestamp>,
}

#[derive(JsonSchema)]
pub struct AuthzenConfiguration {
    policy_decision_point: String,
    access_evaluation_endpoint: String,
    access_evaluations_endpoint: String,
    search_subject_endpoint: String,
    search_resource_endpoint: String,
    search_action_endpoint: String,
}
