//! What REST handlers get from the gateway, and how much a denial may reveal.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use axum::http::{HeaderName, HeaderValue};
use parking_lot::Mutex;
use tiergate_admin_api::{
    Activity, ApiError, BoxFuture, ConfirmedCall, ConnectedCaller, Connection, Host, HypotheticalCaller, KeptWork,
    OpenTier, Route,
};
use tiergate_audit::SYSTEM_CHAIN;
use tiergate_authorizer::{Authorizer, Caller, PresentedToken};
use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, AuthzenQuestion, Bundle, CallEffect, Channel, Credential, DocId, Engine,
    Origin, Permit, Piece, Problems, Reason, Subject, Target, TestResults, TierTag, Timestamp, capability::Capability,
};
use tiergate_rooms::{Draft, PlannedTier};
use tiergate_store::{Document, Grant, ReadSet, Record};
use tiergate_sync_core::Part;
use tiergate_workbench::testing;
use tokio::task::block_in_place;

use super::{
    RestApi,
    headers::CallHeaders,
    shown::{CallTrace, mode_of_write},
};
use crate::{
    data_dir::signing_keys,
    gate::{Disclosure, agent_of},
    socket::{SocketInfo, TokenUse},
};

/// The gateway, as the handler of one caller's request sees it.
pub struct CallerHost<'a> {
    pub api: &'a RestApi,
    pub caller: &'a Caller,
    pub headers: &'a CallHeaders,
    pub kept: &'a KeptWork,
    pub operation: &'static str,
    pub now: Timestamp,
    /// What the decisions taken here rest on.
    pub read_set: Mutex<Option<ReadSet>>,
    pub trace: CallTrace,
}

impl CallerHost<'_> {
    /// A question about rights, which shows no content.
    fn may(&self, action: Action, target: Target) -> bool {
        self.probe(self.caller, &AccessRequest::new(action, target)).decision.is_allow()
    }

    fn decide_for(&self, caller: &Caller, request: &AccessRequest) -> Record {
        let record = self.probe(caller, request);
        self.trace.decided(request, &record.decision);
        record
    }

    fn probe(&self, caller: &Caller, request: &AccessRequest) -> Record {
        let authorization = self.api.gate.authorizer.probe(caller, request.clone(), self.now);
        self.read_set.lock().iter_mut().for_each(|read_set| read_set.include(&authorization.read_set));
        authorization.record(self.operation, self.now)
    }

    /// What the call would show to agents, once its handler has returned or has failed with `error`.
    pub fn disclosures(&self, route: &Route, request: &AccessRequest, error: Option<&ApiError>) -> Vec<Disclosure> {
        let authorizer = &self.api.gate.authorizer;
        let caller = self.credential();
        let is_a_read = request.tool().is_none() && mode_of_write(request.action, &authorizer.tools).is_none();
        if error.is_none() && is_a_read && route.effects.contains(&CallEffect::RevealsContent) {
            self.trace.shows_tier(caller, &request.target);
        }
        // Whoever may read a tier is told why an edit does not fit it, and that can quote its text.
        if error.is_some_and(|error| error.reason == Reason::Conflict) && agent_of(caller).is_some() {
            let readable = self.trace.opened_tiers().into_iter().filter(|tier| self.can_see(tier));
            readable.for_each(|tier| self.trace.shows_tier(caller, &tier));
        }
        self.trace.disclosures(&authorizer.index.read(), &authorizer.tools)
    }

    fn presented_by(&self, who: HypotheticalCaller) -> Arc<PresentedToken> {
        match who {
            HypotheticalCaller::Caller => Arc::clone(&self.caller.presented),
            HypotheticalCaller::Bearer(token) => self.api.issuers.recall(&token),
            HypotheticalCaller::Assumed(assumption) => PresentedToken::assumed(assumption),
        }
    }

    fn credential(&self) -> &Credential {
        self.caller.presented.credential(&self.api.gate.authorizer)
    }
}

impl Host for CallerHost<'_> {
    fn decide(&self, request: &AccessRequest) -> Record {
        self.decide_for(self.caller, request)
    }

    fn decide_on_planned(&self, who: HypotheticalCaller, request: &AccessRequest, doc: &Document) -> Record {
        let caller = Caller { presented: self.presented_by(who), origin: self.caller.origin };
        self.api.gate.authorizer.probe_new(&caller, request.clone(), doc, self.now).record(self.operation, self.now)
    }

    fn decide_with_planned_grants(&self, request: &AccessRequest, doc: &Document, grants: &[Grant]) -> Record {
        let authorizer = &self.api.gate.authorizer;
        let authorization = authorizer.probe_new_with_grants(self.caller, request.clone(), doc, grants, self.now);
        authorization.record(self.operation, self.now)
    }

    fn origin(&self) -> Origin {
        self.caller.origin
    }

    fn request_header(&self, name: &HeaderName) -> Option<String> {
        self.headers.in_request(name)
    }

    fn set_answer_header(&self, name: HeaderName, value: HeaderValue) {
        self.headers.set_in_answer(name, value);
    }

    fn reads_edits(&self) -> bool {
        self.api.gate.authorizer.reads_edits()
    }

    fn suppose(
        &self,
        who: HypotheticalCaller,
        request: &AccessRequest,
        ip: Option<IpAddr>,
        channel: Option<Channel>,
    ) -> Record {
        let presented = self.presented_by(who);
        let own = self.caller.origin;
        let origin = Origin { ip: ip.unwrap_or(own.ip), channel: channel.unwrap_or(own.channel) };
        let authorization = self.api.gate.authorizer.probe(&Caller { presented, origin }, request.clone(), self.now);
        // A tier's chain is for calls that were really made on it.
        Record { chain: SYSTEM_CHAIN.into(), ..authorization.record(self.operation, self.now) }
    }

    fn subject_of(&self, token: &str) -> Result<Subject, ApiError> {
        let presented = self.api.issuers.recall(token);
        let authorizer = &self.api.gate.authorizer;
        match presented.credential(authorizer) {
            Credential::Rejected(cause) => Err(ApiError::invalid(&**cause)),
            _ => Ok(presented.principal(authorizer)),
        }
    }

    fn ask(&self, question: AuthzenQuestion) -> Record {
        let authorization = self.api.gate.authorizer.decide_authzen(
            self.credential().subject(),
            self.caller.origin,
            question,
            self.now,
        );
        authorization.record(self.operation, self.now)
    }

    fn allows_subject(&self, request: &AccessRequest, engine: Option<&Arc<Engine>>) -> bool {
        let authorizer = &self.api.gate.authorizer;
        let subject = self.credential().subject();
        let delegator = self.credential().delegator().cloned();
        let presented = PresentedToken::assumed(AssumedSubject { asked_by: subject.clone(), subject, delegator });
        let engine = engine.cloned().unwrap_or_else(|| Arc::clone(authorizer.index.read().engine()));
        authorizer
            .probe_under(&engine, &Caller { presented, origin: self.caller.origin }, request.clone(), self.now)
            .decision
            .is_allow()
    }

    fn can_see(&self, target: &Target) -> bool {
        match target {
            Target::System => true,
            Target::Unknown => false,
            // A version's number is no secret.
            Target::Policy(_) => true,
            Target::Subject(_) => {
                self.may(Action::UserList, Target::System) || self.may(Action::UserGet, target.clone())
            }
            Target::Workspace(_) => self.may(Action::WorkspaceGet, target.clone()),
            Target::Piece(.., Piece::Intent { .. }) => self.may(Action::IntentGet, target.clone()),
            Target::Tier(..) | Target::Piece(..) => self.may(Action::Read, target.whole()),
            Target::Doc(id) => {
                let first_tier = self.api.gate.store.index().read().metadata_tier(id.clone());
                self.may(Action::Read, first_tier)
            }
        }
    }

    fn refusal(&self, request: &AccessRequest, denied: &Record) -> ApiError {
        let Some(denial) = denied.decision.denial() else { return ApiError::not_found() };
        if denial.reason.is_about_the_token() {
            return ApiError::unauthorized(denial.reason, &denial.message);
        }
        if matches!(denied.decision.credential(), Credential::Anonymous) {
            let how = if request.action == Action::SessionRefresh {
                r#"send {"refreshToken": …}"#
            } else {
                "send a token as `Authorization: Bearer TOKEN`"
            };
            return ApiError::unauthorized(Reason::NoPermit, how);
        }
        match (&request.target, self.can_see(&request.target)) {
            (_, true) if denial.reason != Reason::NotFound => ApiError::denied(denial),
            // Users are not secrets to be denied, so the same 403 stands for those who do not exist.
            (Target::Subject(_), false) => {
                ApiError::forbidden(Reason::NoPermit, format!("you may not {}", request.action))
                    .advising(denial.advice_to_holder())
            }
            _ => ApiError::not_found().advising(denial.advice_to_holder()),
        }
    }

    fn create_key(&self, id: u32) -> Result<(), ApiError> {
        let RestApi { data_dir, gate, .. } = self.api;
        let created = signing_keys::load_or_create_key(data_dir, &gate.store, &gate.authorizer.keys, id);
        block_in_place(|| tokio::runtime::Handle::current().block_on(created)).map_err(|error| {
            tracing::error!(%error, "cannot create a signing key");
            ApiError::unavailable("the new key cannot be stored")
        })
    }

    fn activity(&self) -> Activity {
        Activity { sockets: self.api.sockets.count(), rooms: self.api.rooms.count() }
    }

    fn connections(&self, after: u64, limit: usize) -> Vec<Connection> {
        let sockets = self.api.sockets.list(after, limit);
        sockets.into_iter().map(|socket| describe(&self.api.gate.authorizer, socket)).collect()
    }

    fn run_tests(&self, bundle: &Bundle) -> Result<serde_json::Value, Problems> {
        testing::run(bundle).map(|report| serde_json::json!(report))
    }

    fn test_results(&self, bundle: &Bundle) -> TestResults {
        // A handler runs again if access changes meanwhile, and then holds up every edit.
        let known = self.api.last_tested.lock().filter(|(hash, _)| *hash == bundle.hash());
        let results = known.map_or_else(|| testing::results(bundle), |(_, results)| results);
        *self.api.last_tested.lock() = Some((bundle.hash(), results));
        results
    }

    fn decide_as(&self, agent: &Arc<Capability>, request: &AccessRequest) -> Record {
        self.decide_for(&Caller { presented: PresentedToken::restored(agent), origin: self.caller.origin }, request)
    }

    fn decide_confirmed(
        &self,
        agent: Option<&Arc<Capability>>,
        call: &ConfirmedCall,
        request: &AccessRequest,
    ) -> Record {
        let presented = agent.map_or_else(|| Arc::clone(&self.caller.presented), PresentedToken::restored);
        let caller = Caller { presented, origin: call.origin }.stating(call.purpose.as_ref());
        self.decide_for(&caller.confirmed(&self.api.gate.authorizer, call.confirmation.clone()), request)
    }

    fn open<'a>(
        &'a self,
        permit: &'a Permit,
        doc: &'a DocId,
        tier: &'a TierTag,
    ) -> BoxFuture<'a, Result<Box<dyn OpenTier>, ApiError>> {
        Box::pin(async move {
            self.api.rooms.check_region(doc)?;
            let live = self.api.rooms.get(permit, doc, tier).ok_or_else(ApiError::not_found)?;
            let allowance =
                self.api.rules.allowance.of(&self.api.gate.authorizer.index.read(), &live.usage.current_owner());
            let mut draft = Draft::open(&live, permit, &Part::Content, allowance, None).await?;
            self.trace.opened(draft.opened_rooms());
            Ok(Box::new(draft) as Box<dyn OpenTier>)
        })
    }

    fn open_planned(&self, permit: &Permit, doc: &DocId, tier: &TierTag) -> Result<Box<dyn OpenTier>, ApiError> {
        Ok(Box::new(PlannedTier::new(&self.api.rooms, permit, doc, tier)?))
    }

    fn shows_tier(&self, to: &Credential, tier: &Target) {
        self.trace.shows_tier(to, tier);
    }

    fn shows_title(&self, to: &Credential, doc: &DocId) {
        self.trace.shows_title(to, doc);
    }

    fn kept_between_attempts(&self) -> Option<&KeptWork> {
        Some(self.kept)
    }
}

/// Groups a socket's rooms by the token that joined them.
fn describe(authorizer: &Authorizer, SocketInfo { id, ip, since, uses }: SocketInfo) -> Connection {
    let mut callers = BTreeMap::new();
    for TokenUse { token, room } in uses {
        let credential = token.credential(authorizer);
        let token_id = credential.capability().and_then(|token| token.token_id()).map(ToString::to_string);
        let caller = callers.entry(token_id.clone()).or_insert(ConnectedCaller {
            subject: credential.subject(),
            delegator: credential.delegator().cloned(),
            token_id,
            rooms: Vec::new(),
        });
        caller.rooms.extend(room.map(|room| room.to_string()));
        caller.rooms.sort();
        caller.rooms.dedup();
    }
    Connection { id, ip, since, callers: callers.into_values().collect() }
}
