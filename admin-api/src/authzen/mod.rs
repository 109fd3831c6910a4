//! The OpenID AuthZEN Authorization API 1.0: other services ask the same engine about a subject.
//!
//! Unlike the REST API, it ignores unknown fields, as its specification requires.

mod batch;
mod native;
pub(crate) mod schemas;
pub(crate) mod search;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tiergate_policies::{AuthzenEntity, AuthzenQuestion, Denial};
use tiergate_store::Record;

pub use self::batch::evaluations;
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

const MAX_RECORDED_NAME_BYTES: usize = 256;

/// Flattened into a struct, it keeps serde from taking an array of the fields in their order.
type Object = ();

#[derive(Clone, Deserialize, JsonSchema)]
struct EntityBody {
    #[serde(rename = "type")]
    kind: String,
    id: Option<String>,
    properties: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schemars(skip)]
    _object: Object,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct ActionBody {
    name: String,
    properties: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schemars(skip)]
    _object: Object,
}

/// Each kind of request leaves out some of these.
#[derive(Clone, Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenRequest")]
pub struct AuthzenBody {
    subject: Option<EntityBody>,
    action: Option<ActionBody>,
    resource: Option<EntityBody>,
    context: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schemars(skip)]
    _object: Object,
}

impl AuthzenBody {
    fn or(self, defaults: &Self) -> Self {
        Self {
            subject: self.subject.or_else(|| defaults.subject.clone()),
            action: self.action.or_else(|| defaults.action.clone()),
            resource: self.resource.or_else(|| defaults.resource.clone()),
            context: self.context.or_else(|| defaults.context.clone()),
            _object: (),
        }
    }

    /// The first of `subject`, `action` and `resource` that is left out.
    fn missing_part(&self) -> Option<&'static str> {
        let parts = [
            ("subject", self.subject.is_none()),
            ("action", self.action.is_none()),
            ("resource", self.resource.is_none()),
        ];
        parts.into_iter().find_map(|(name, is_missing)| is_missing.then_some(name))
    }

    fn into_question(self, namespace: &str) -> Result<AuthzenQuestion, ApiError> {
        let missing = |field: &str| ApiError::invalid(format!("`{field}` is missing"));
        let party = |given: Option<EntityBody>, field: &str| {
            let EntityBody { kind, id, properties, .. } = given.ok_or_else(|| missing(field))?;
            let id = id.ok_or_else(|| missing(&format!("{field}.id")))?;
            Ok::<_, ApiError>(AuthzenEntity { kind, id, properties: properties.unwrap_or_default() })
        };
        let subject = party(self.subject, "subject")?;
        let resource = party(self.resource, "resource")?;
        let action = self.action.ok_or_else(|| missing("action"))?;
        let mut context = self.context.unwrap_or_default();
        // Cedar's actions have no attributes.
        context.extend(action.properties.map(|properties| ("action".to_owned(), properties.into())));
        Ok(AuthzenQuestion { namespace: namespace.to_owned(), subject, action: action.name, resource, context })
    }
}

/// The namespace in the path, which is empty for the gateway's own, and the body.
fn read<'a>(call: &Call<'a>) -> Result<(&'a str, AuthzenBody), ApiError> {
    let namespace = call.request.raw_param("namespace");
    let is_known = call.store.index().read().engine().applications().is_some_and(|all| all.has_namespace(namespace));
    if !namespace.is_empty() && !is_known {
        return Err(ApiError::missing("the active policies have no such namespace"));
    }
    if !call.request.is_json {
        return Err(ApiError::invalid("the Content-Type must be application/json"));
    }
    // Only a body that is wrong pays for the reader that says where.
    let sound = call.request.body.as_ref().ok().and_then(|body| serde_json::from_slice(body).ok());
    Ok((namespace, sound.map_or_else(|| call.request.json(), Ok)?))
}

/// An error is about this one question: it names something that cannot be decided.
fn decide(call: &Call<'_>, question: AuthzenQuestion) -> Result<Record, ApiError> {
    if question.namespace.is_empty() {
        return native::decide(call, &question);
    }
    let record = call.host.ask(question);
    schema_error(&record).map_or(Ok(record), Err)
}

/// Like [`decide`]. It also records a question that another schema may have a place for, which impact and a shadow
/// version should see.
fn decide_or_record(call: &mut Call<'_>, question: AuthzenQuestion) -> Result<Record, ApiError> {
    if !could_be_declared(&question) {
        return decide(call, question);
    }
    let record = call.host.ask(question);
    let Some(error) = schema_error(&record) else { return Ok(record) };
    call.also.push(record);
    Err(error)
}

fn schema_error(record: &Record) -> Option<ApiError> {
    record.decision.schema_mismatch().map(ApiError::invalid)
}

fn could_be_declared(AuthzenQuestion { namespace, action, resource, .. }: &AuthzenQuestion) -> bool {
    let is_identifier = resource.kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    !namespace.is_empty() && is_identifier && resource.kind.len().max(action.len()) <= MAX_RECORDED_NAME_BYTES
}

fn answer(call: &mut Call<'_>, question: Result<AuthzenQuestion, ApiError>) -> (bool, Value) {
    match question.and_then(|question| decide_or_record(call, question)) {
        Ok(record) => {
            let context = record.decision.denial().map(denial_context);
            call.also.push(record);
            match context {
                None => (true, json!({ "decision": true })),
                Some(context) => (false, refusal(context)),
            }
        }
        Err(error) => (false, refusal(error_context(error))),
    }
}

fn refusal(context: Value) -> Value {
    Value::from_iter([("decision", false.into()), ("context", context)])
}

fn denial_context(denial: &Denial) -> Value {
    match &denial.advice {
        Some(advice) => json!({ "reason": denial.reason, "advice": advice.texts }),
        None => json!({ "reason": denial.reason }),
    }
}

fn error_context(ApiError { status, message, .. }: ApiError) -> Value {
    json!({ "error": { "status": status.as_u16(), "message": message } })
}

pub async fn evaluation(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (namespace, given) = read(call)?;
    Ok(Reply::ok_json(answer(call, Ok(given.into_question(namespace)?)).1))
}
