//! A request to one route, as a call through the gate.

use std::sync::Arc;

use axum::http::StatusCode;
use serde_json::Value;
use tiergate_admin_api::{ApiError, ApiResponse, ApiResult, Call, Host, KeptWork, Reply, Request, Route};
use tiergate_authorizer::{Authorization, Caller, LimitStatus};
use tiergate_policies::{AccessRequest, Changed, Reason, Target, Timestamp};
use tiergate_store::{AccessIndex, Change, Effect, Entry, ReadSet, Record, Turn};

use super::{RestApi, failure, headers::CallHeaders, host::CallerHost, shown::CallTrace};
use crate::gate::{CallKind, Disclosure, Permitted};

/// One request on its way through the gate.
pub(super) struct RestCall {
    pub api: Arc<RestApi>,
    pub route: &'static Route,
    pub request: Request,
    pub headers: Arc<CallHeaders>,
    pub kept: KeptWork,
    pub caller: Caller,
    pub access_request: AccessRequest,
    pub target: Result<Target, ApiError>,
    /// The handler must then not run: the call may have been decided without its arguments.
    pub bad_input: Option<ApiError>,
    pub limit_status: LimitStatus,
}

impl RestCall {
    fn host(&self, now: Timestamp) -> CallerHost<'_> {
        CallerHost {
            api: &self.api,
            caller: &self.caller,
            headers: &self.headers,
            kept: &self.kept,
            operation: self.route.operation,
            now,
            read_set: None.into(),
            trace: CallTrace::default(),
        }
    }
}

pub(super) struct HandlerOutput {
    reply: Result<Reply, ApiError>,
    /// For the call's row: which fields the reply's changes set.
    changed_fields: Vec<Value>,
    /// The further decisions that the handler took.
    also: Vec<Record>,
    /// What those rest on, as of the time of the call.
    read_set: Option<(ReadSet, Timestamp)>,
    disclosures: Vec<Disclosure>,
}

impl CallKind for Arc<RestCall> {
    type Plan = HandlerOutput;
    type Response = ApiResult;

    fn operation(&self) -> &'static str {
        self.route.operation
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        Some(self.limit_status)
    }

    fn runs_outside_turns(&self) -> bool {
        self.route.runs_outside_turns()
    }

    async fn prepare(&self, Permitted { permit, authorization, now }: &Permitted) -> Self::Plan {
        let read_set = self.runs_outside_turns().then(|| authorization.read_set.clone()).into();
        let gate = &self.api.gate;
        // An earlier attempt may have set some.
        self.headers.take_answer();
        let trace = CallTrace::new(&self.access_request, &authorization.decision);
        let host = CallerHost { read_set, trace, ..self.host(*now) };
        let mut call = Call {
            permit,
            target: &self.access_request.target,
            request: &self.request,
            access_request: &self.access_request,
            rules: &self.api.rules,
            keys: &gate.authorizer.keys,
            now: *now,
            store: &gate.store,
            tokens: &*gate.authorizer.tokens,
            token: self.caller.presented.text(),
            host: &host,
            impacts: &self.api.impacts,
            also: Vec::new(),
            acting: None,
            confirmed: None,
            edited: Changed::default(),
        };
        let mut reply = match &self.bad_input {
            Some(error) => Err(error.clone()),
            None => self.route.run(&mut call).await,
        };
        // The headers of a call that was only rehearsed tell of content that does not exist.
        if reply.as_ref().is_ok_and(|reply| self.route.can_be_held() && reply.status == StatusCode::ACCEPTED) {
            self.headers.take_answer();
        }
        let mut changed_fields = Vec::new();
        match &mut reply {
            Ok(Reply { changes, body, .. }) => {
                let access = gate.store.index().read();
                changed_fields.extend(changes.iter().filter_map(|change| change.changed_fields(&access)));
                access.end_obsolete_pending_access(changes);
                access.remove_obsolete_version_names(changes);
                access.end_invitations_to_leavers(changes);
                access.remove_own_grants_of_leavers(changes);
                access.end_consents_of_revoked_tokens(changes);
                access.raise_claims(changes);
                body.iter_mut().for_each(|body| access.show_aliases(body));
            }
            Err(error) => call.record_if_hidden(error),
        }
        let disclosures = host.disclosures(self.route, &self.access_request, reply.as_ref().err());
        HandlerOutput {
            reply,
            disclosures,
            changed_fields,
            also: call.also,
            read_set: host.read_set.into_inner().map(|read_set| (read_set, *now)),
        }
    }

    fn still_holds(plan: &HandlerOutput, index: &AccessIndex) -> bool {
        plan.read_set.as_ref().is_none_or(|(read_set, at)| index.still_holds(read_set, *at))
    }

    fn read_set(plan: &HandlerOutput) -> Option<&ReadSet> {
        plan.read_set.as_ref().map(|(read_set, _)| read_set)
    }

    fn disclosures(&self, _: &Permitted, plan: &HandlerOutput) -> Vec<Disclosure> {
        plan.disclosures.clone()
    }

    fn changes_access(plan: &HandlerOutput) -> bool {
        plan.reply.as_ref().is_ok_and(|reply| Change::any_affects_access(&reply.changes))
    }

    async fn commit(
        self,
        Permitted { permit, .. }: Permitted,
        HandlerOutput { reply, changed_fields, also, .. }: HandlerOutput,
        mut record: Record,
        turn: Turn,
    ) -> ApiResult {
        let Reply { status, body, download, changes, note, failure, mut tiers, once_stored } = match reply {
            Ok(reply) => reply,
            Err(error) => {
                let rows = failure::rows(&self.api.gate, record, also, error.reason);
                return fail(error, rows, turn).await;
            }
        };
        if let Some(error) = &failure {
            record = self.api.gate.refused(record, error.reason);
        }
        let mut entry = match status {
            StatusCode::ACCEPTED => failure::rows_of_waiting_call(&self.api.gate, record, also),
            _ => Entry::new(record).after(also),
        };
        let mut announcements = Vec::new();
        for tier in &mut tiers {
            let announce;
            (entry, announce) = tier.seal().add_to(entry, &permit);
            announcements.push(announce);
        }
        let mut effects = Vec::from_iter(note.map(Effect::Note));
        effects.push(Effect::Changes(changes));
        // These come last, so that each change keeps its position in the row.
        effects.extend(changed_fields.into_iter().map(Effect::Note));
        let stored = turn.commit_with_outcome(entry.with_effects(&permit, None, effects), move |stored| {
            announcements.into_iter().for_each(|announce| announce(stored.is_ok()));
            stored.inspect(|_| once_stored.into_iter().for_each(|begin| begin()))
        });
        drop(tiers);
        let id = stored.await?;
        failure.map_or(Ok(ApiResponse { id, status, body, download }), |error| {
            Err(ApiError { decision_id: Some(id), ..error })
        })
    }

    async fn refuse(self, _: Arc<Authorization>, record: Record, turn: Turn) -> ApiResult {
        if let Some((denial, wait)) = record.decision.denial().zip(self.limit_status.retry_after())
            && denial.reason == Reason::RateLimit
        {
            return fail(ApiError::rate_limited(denial.reason, &denial.message, wait), Entry::new(record), turn).await;
        }
        let refusal = match record.decision.denial() {
            // The call was allowed, and its run could not be stored.
            Some(denial) if denial.reason == Reason::Unavailable => ApiError::unavailable(&denial.message),
            Some(denial) if denial.reason == Reason::RunLimit => ApiError::denied(denial),
            _ => self.host(record.time).refusal(&self.access_request, &record),
        };
        let error = match &self.target {
            Err(unnamed) if refusal.status != StatusCode::UNAUTHORIZED => unnamed.clone(),
            _ => refusal,
        };
        fail(error, Entry::new(record), turn).await
    }
}

async fn fail(error: ApiError, entry: Entry, turn: Turn) -> ApiResult {
    Err(ApiError { decision_id: Some(turn.commit(entry, |id| id).await?), ..error })
}
