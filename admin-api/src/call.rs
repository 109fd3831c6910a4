//! What a handler is given, and what it gives back.

use std::{collections::BTreeMap, net::IpAddr, pin::Pin, sync::Arc, time::Duration};

use http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};
use tiergate_audit::Signer;
use tiergate_policies::{
    Action, Ask, Assumption, Bundle, Channel, Credential, DocId, Engine, Keyring, Permit, Problems, Question, Reason,
    Region, Subject, SubjectKind, Target, TierTag, Timestamp, WorkspaceId,
    capability::{Capability, TokenFormat},
};
use tiergate_rooms::Allowance;
use tiergate_store::{Access, Change, Document, Record, Source, Store};
use tiergate_sync_core::integrity::Schema;

use crate::{
    connections::Connection, error::ApiError, impacts::Impacts, request::Request, rooms::OpenTier, sessions::Lifetimes,
    stats::Activity, tools::toolbox::Toolbox,
};

pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

pub enum Supposed {
    Caller,
    /// Whoever holds this token.
    Bearer(String),
    Assumed(Assumption),
}

/// What a handler needs from the gateway around it, on behalf of one caller.
pub trait Host: Send + Sync {
    /// Decides a further call by the same caller.
    fn decide(&self, ask: &Ask) -> Record;

    /// Decides a call on a document as it will be once created.
    fn decide_on_new(&self, action: Action, doc: &Document) -> Record;

    /// Decides a call that nobody has made. The context is the caller's, unless given.
    fn suppose(&self, who: Supposed, ask: &Ask, ip: Option<IpAddr>, channel: Option<Channel>) -> Record;

    /// Whose rights a token of any kind uses.
    fn subject_of(&self, token: &str) -> Result<Subject, ApiError>;

    /// Decides a question in an application's namespace.
    fn ask(&self, question: Question) -> Record;

    /// Whether the policies, or these in their place, allow the caller's subject; its caveats aside.
    fn allows_subject(&self, ask: &Ask, engine: Option<&Arc<Engine>>) -> bool;

    /// Whether the caller could learn by other means that `target` exists.
    fn can_see(&self, target: &Target) -> bool;

    /// What the caller may be told about a denial of `ask`.
    fn refusal(&self, ask: &Ask, denied: &Record) -> ApiError;

    /// Makes sure that this version of the signing key exists, and will outlast a crash.
    fn create_key(&self, id: u32) -> Result<(), ApiError>;

    fn activity(&self) -> Activity;

    /// Up to `limit` open sockets, in the order of their IDs.
    fn connections(&self, after: u64, limit: usize) -> Vec<Connection>;

    /// Runs a bundle's own tests.
    fn run_tests(&self, bundle: &Bundle) -> Result<Value, Problems>;

    /// Decides a call as an agent that is not here, by what was kept of its token.
    fn decide_as(&self, agent: &Arc<Capability>, ask: &Ask) -> Record;

    /// Locks a tier's rooms, until the result is dropped.
    fn open<'a>(
        &'a self,
        permit: &'a Permit,
        doc: &'a DocId,
        tier: &'a TierTag,
    ) -> BoxFuture<'a, Result<Box<dyn OpenTier>, ApiError>>;
}

/// The settings that handlers go by.
pub struct Rules {
    pub allowance: Allowance,
    pub lifetimes: Lifetimes,
    pub anonymous_may_create: bool,
    pub tools: Toolbox,
    pub intent_lifetime: Duration,
    /// The gateway's address, which issues session tokens.
    pub base_url: String,
    pub region: Option<Region>,
    /// The address of each other region's gateway.
    pub regions: BTreeMap<Region, String>,
    /// By type of document.
    pub schemas: Arc<BTreeMap<String, Schema>>,
    pub signer: Arc<Signer>,
}

impl Rules {
    /// Refuses the documents of a workspace that belongs in another region.
    pub fn check_region(&self, access: &Access, workspace: Option<&WorkspaceId>) -> Result<(), ApiError> {
        let foreign = access.foreign_region(workspace, self.region.as_ref());
        foreign.map_or(Ok(()), |region| Err(ApiError::wrong_region(region, self.regions.get(region))))
    }
}

pub struct Call<'a> {
    pub permit: &'a Permit,
    /// What the permit is for, with an app document's name resolved.
    pub target: &'a Target,
    pub request: &'a Request,
    pub rules: &'a Rules,
    pub keys: &'a Arc<Keyring>,
    pub now: Timestamp,
    pub store: &'a Store,
    pub tokens: &'a dyn TokenFormat,
    /// The token that the caller presented.
    pub token: Option<Arc<str>>,
    pub host: &'a dyn Host,
    pub impacts: &'a Impacts,
    /// Further decisions that the answer rests on, for the log. A denial ends the call, so it is last.
    pub also: Vec<Record>,
    /// The agent whose intent is being carried out. From then on the call is that agent's.
    pub acting: Option<Credential>,
}

impl Call<'_> {
    pub(crate) fn credential(&self) -> &Credential {
        self.acting.as_ref().unwrap_or(self.permit.decision().credential())
    }

    pub(crate) fn capability(&self) -> Result<&Capability, ApiError> {
        self.credential().capability().ok_or_else(|| ApiError::invalid("this call needs a token"))
    }

    /// The caller's token, if it may obtain a credential to which its caveats cannot be carried over.
    pub(crate) fn unnarrowed(&self, what: &str) -> Result<&Capability, ApiError> {
        let refusal =
            || ApiError::forbidden(Reason::CaveatFailed, format!("a token with caveats cannot obtain {what}"));
        Some(self.capability()?).filter(|token| !token.claims.is_narrowed).ok_or_else(refusal)
    }

    /// The session, API token or link that the caller's token is, or is derived from.
    pub(crate) fn source(&self) -> Option<Arc<Source>> {
        self.store.index().read().sources().get(self.credential().capability()?.claims.root.source.as_ref()?).cloned()
    }

    /// The document that the call is about.
    pub(crate) fn document(&self) -> Result<Document, ApiError> {
        let (Target::Doc(id) | Target::Tier(id, _) | Target::Piece(id, ..)) = self.target else {
            return Err(ApiError::not_found());
        };
        self.store.index().read().document(id, self.now).cloned().ok_or_else(ApiError::not_found)
    }

    /// What `target` means when the caller says it.
    pub(crate) fn meant(&self, target: Target) -> Target {
        self.store.index().read().as_meant_by(&self.principal(), target)
    }

    pub(crate) fn caller(&self) -> Subject {
        self.credential().subject()
    }

    /// Whose rights the caller uses: an agent's delegator, or else the caller.
    pub(crate) fn principal(&self) -> Subject {
        self.credential().delegator().cloned().unwrap_or_else(|| self.caller())
    }

    pub(crate) fn owner(&self) -> Result<Subject, ApiError> {
        let owner = Some(self.principal()).filter(|owner| owner.kind() == SubjectKind::User);
        owner.ok_or_else(|| ApiError::invalid("only a user can own something; make this call with a user's token"))
    }

    /// Fails the call unless the caller may also do `action`.
    pub(crate) fn require(&mut self, action: Action, target: Target) -> Result<(), ApiError> {
        let record = self.demand(&Ask::new(action, target))?;
        self.also.push(record);
        Ok(())
    }

    /// The decision that allows `ask`, for the handler to put on record. A denial is put there.
    pub(crate) fn demand(&mut self, ask: &Ask) -> Result<Record, ApiError> {
        let record = self.decide(ask);
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        let error = match self.acting {
            Some(_) if self.host.can_see(&ask.target) => {
                ApiError::forbidden(denial.reason, format!("the agent may no longer do this: {}", denial.message))
            }
            Some(_) => ApiError::not_found(),
            None => self.host.refusal(ask, &record),
        };
        self.also.push(record);
        Err(error)
    }

    pub(crate) fn decide(&self, ask: &Ask) -> Record {
        match &self.acting {
            Some(Credential::Token(agent)) => self.host.decide_as(agent, ask),
            _ => self.host.decide(ask),
        }
    }

    /// The decision that lets an answer include something, if there is one. It belongs in `also`
    /// once that thing is shown.
    pub(crate) fn may(&mut self, action: Action, target: Target) -> Option<Record> {
        self.if_allowed(self.decide(&Ask::new(action, target)))
    }

    /// What an answer leaves out was never asked for, and is logged only if a shadow version would show it.
    pub(crate) fn if_allowed(&mut self, record: Record) -> Option<Record> {
        if record.decision.is_allow() {
            return Some(record);
        }
        self.also.extend(record.decision.disagreement().is_some().then_some(record));
        None
    }
}

/// An answer that is not JSON.
pub struct Download {
    pub media_type: &'static str,
    pub file_name: &'static str,
    pub content: Box<dyn std::io::Read + Send + Sync>,
    pub next_cursor: Option<String>,
}

pub struct Reply {
    pub status: StatusCode,
    pub body: Option<Value>,
    /// In place of the body.
    pub download: Option<Download>,
    pub changes: Vec<Change>,
    /// For the detail of the call's row: IDs and numbers, and no free text.
    pub note: Option<Value>,
    /// The answer in place of the body, for a refusal that changes something.
    pub failure: Option<ApiError>,
    /// The tiers that the body was read from or that the call edits. They stay locked until its record is queued.
    pub tiers: Vec<Box<dyn OpenTier>>,
    /// Work to begin once the call's record is stored. It must not block.
    pub once_stored: Option<Box<dyn FnOnce() + Send>>,
}

impl Reply {
    fn new(status: StatusCode, body: Option<Value>, changes: Vec<Change>) -> Self {
        Self { status, body, download: None, changes, note: None, failure: None, tiers: Vec::new(), once_stored: None }
    }

    pub(crate) fn ok(body: impl Serialize) -> Self {
        Self::new(StatusCode::OK, Some(json!(body)), Vec::new())
    }

    pub(crate) fn created(body: impl Serialize, changes: Vec<Change>) -> Self {
        Self::new(StatusCode::CREATED, Some(json!(body)), changes)
    }

    pub(crate) fn download(download: Download) -> Self {
        Self { download: Some(download), ..Self::new(StatusCode::OK, None, Vec::new()) }
    }

    pub(crate) fn holding(mut self, tier: Box<dyn OpenTier>) -> Self {
        self.tiers.push(tier);
        self
    }

    pub(crate) fn done(changes: Vec<Change>) -> Self {
        Self::new(StatusCode::NO_CONTENT, None, changes)
    }
}
