//! What a handler needs from the gateway around it.

use std::{
    any::Any,
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use http::{HeaderName, HeaderValue};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;
use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, AuthzenQuestion, Bundle, Channel, Credential, DocId, Engine, Origin, Permit,
    Problems, Subject, Target, TestResults, TierTag, Timestamp, capability::Capability,
};
use tiergate_store::{Document, Grant, Record};

use super::{BoxFuture, ConfirmedCall, OpenTier};
use crate::error::ApiError;

/// Whom to decide for, when a call is only described and not made.
pub enum HypotheticalCaller {
    Caller,
    /// Whoever holds this token.
    Bearer(String),
    Assumed(AssumedSubject),
}

/// The result of a handler's slow work, which must follow from the request and the caller alone.
pub type KeptWork = OnceLock<Box<dyn Any + Send + Sync>>;

/// What a handler needs from the gateway around it, on behalf of one caller.
pub trait Host: Send + Sync {
    /// Decides a further call by the same caller.
    fn decide(&self, request: &AccessRequest) -> Record;

    /// Decides a call on a document as it will be once created.
    fn decide_on_planned(&self, who: HypotheticalCaller, request: &AccessRequest, doc: &Document) -> Record;

    /// The same for the caller, on a document that is to have these grants from the start.
    fn decide_with_planned_grants(&self, request: &AccessRequest, doc: &Document, _grants: &[Grant]) -> Record {
        self.decide_on_planned(HypotheticalCaller::Caller, request, doc)
    }

    #[deprecated(note = "use `decide_on_planned`")]
    fn decide_on_new(&self, action: Action, doc: &Document) -> Record {
        let request = AccessRequest::new(action, Target::Doc(doc.id.clone()));
        self.decide_on_planned(HypotheticalCaller::Caller, &request, doc)
    }

    /// Where the call comes from.
    fn origin(&self) -> Origin;

    /// A header of the request, with commas between its lines. A call that is made inside the process has none.
    fn request_header(&self, _name: &HeaderName) -> Option<String> {
        None
    }

    /// Sets a header of the answer, in case the call succeeds.
    fn set_answer_header(&self, _name: HeaderName, _value: HeaderValue) {}

    /// Whether a policy reads what an edit does. Each edit then needs a decision that has seen its ops.
    fn reads_edits(&self) -> bool;

    /// Decides a call that nobody has made. The context is the caller's, unless given.
    fn suppose(
        &self,
        who: HypotheticalCaller,
        request: &AccessRequest,
        ip: Option<IpAddr>,
        channel: Option<Channel>,
    ) -> Record;

    /// Whose rights a token of any kind uses.
    fn subject_of(&self, token: &str) -> Result<Subject, ApiError>;

    /// Decides a question in an application's namespace.
    fn ask(&self, question: AuthzenQuestion) -> Record;

    /// Whether the policies, or these in their place, allow the caller's subject; its caveats aside.
    fn allows_subject(&self, request: &AccessRequest, engine: Option<&Arc<Engine>>) -> bool;

    /// Whether the caller could learn by other means that `target` exists.
    fn can_see(&self, target: &Target) -> bool;

    /// What the caller may be told about a denial of `request`.
    fn refusal(&self, request: &AccessRequest, denied: &Record) -> ApiError;

    /// Makes sure that this version of the signing key exists, and will outlast a crash.
    fn create_key(&self, id: u32) -> Result<(), ApiError>;

    fn activity(&self) -> Activity;

    /// Up to `limit` open sockets, in the order of their IDs.
    fn connections(&self, after: u64, limit: usize) -> Vec<Connection>;

    /// Runs a bundle's own tests.
    fn run_tests(&self, bundle: &Bundle) -> Result<Value, Problems>;

    /// Their totals. A test that is malformed counts as one that fails.
    fn test_results(&self, bundle: &Bundle) -> TestResults;

    /// Decides a call as an agent that is not here, by what was kept of its token.
    fn decide_as(&self, agent: &Arc<Capability>, request: &AccessRequest) -> Record;

    /// Decides a call that its user has confirmed: as `agent`, or else as the caller.
    ///
    /// A host that records no confirmations waives no policy.
    fn decide_confirmed(&self, agent: Option<&Arc<Capability>>, _: &ConfirmedCall, request: &AccessRequest) -> Record {
        agent.map_or_else(|| self.decide(request), |agent| self.decide_as(agent, request))
    }

    /// Locks a tier's rooms, until the result is dropped.
    fn open<'a>(
        &'a self,
        permit: &'a Permit,
        doc: &'a DocId,
        tier: &'a TierTag,
    ) -> BoxFuture<'a, Result<Box<dyn OpenTier>, ApiError>>;

    /// An empty tier of the document that the call creates.
    fn open_planned(&self, _permit: &Permit, _doc: &DocId, _tier: &TierTag) -> Result<Box<dyn OpenTier>, ApiError> {
        Err(ApiError::unavailable("this host cannot create a document with content"))
    }

    /// Counts `tier` as shown `to` an agent. A tier that is opened for more than a blind write counts without this.
    fn shows_tier(&self, _to: &Credential, _tier: &Target) {}

    /// Counts the document's title as shown `to` an agent.
    fn shows_title(&self, _to: &Credential, _doc: &DocId) {}

    /// What a handler finds again if the gate runs it once more for the same call.
    fn kept_between_attempts(&self) -> Option<&KeptWork> {
        None
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Connection {
    pub id: u64,
    pub ip: IpAddr,
    pub since: Timestamp,
    /// A socket can join each room with another token.
    pub callers: Vec<ConnectedCaller>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Connected")]
pub struct ConnectedCaller {
    pub subject: Subject,
    pub delegator: Option<Subject>,
    pub token_id: Option<String>,
    pub rooms: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Activity {
    pub sockets: usize,
    /// Those in memory.
    pub rooms: usize,
}
