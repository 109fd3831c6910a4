//! A request to one route, as a call through the gate.

use std::sync::Arc;

use axum::http::StatusCode;
use tiergate_admin_api::{ApiError, Call, Host, Reply, Request, Route};
use tiergate_policies::{Action, Ask, Credential, Reason, Target, Timestamp};
use tiergate_store::{Change, DecisionId, Effect, Entry, Record, Turn};
use tokio::time::Instant;

use super::host::CallerHost;
use crate::{
    app::App,
    bootstrap,
    gate::{Caller, Decided, Kind, Load, Permitted},
    limits::{Payer, Spend},
};

pub async fn pass(app: &Arc<App>, route: &'static Route, caller: Caller, request: Request) -> Answer {
    let (judge, action) = (&app.gate.judge, route.action_for(&request));
    // A request that names no resource is still decided, and recorded, before it is told why.
    let target = (route.target)(&request, &judge.index.read());
    let target = target.map(|target| caller.presented.meant(judge, target));
    let ask = Ask::new(action, target.clone().unwrap_or(Target::Unknown));

    let credential = caller.presented.credential(judge);
    let budget = |spend: Spend| {
        let pace = spend.pace(credential, &app.settings.limits, &judge.index.read())?;
        let account = app.accounts.of(Payer::of(credential, caller.origin.ip));
        Some(account.with(spend, |bucket| bucket.take(pace, Instant::now())).map(|()| (account, pace)))
    };
    // A bad token is refused before any limit, and must not use up what anonymous callers share.
    let is_rejected = matches!(credential, Credential::Rejected(_));
    let creates = matches!(action, Action::DocumentCreate | Action::DocumentCreateEphemeral);
    let spent = if is_rejected { Ok(None) } else { budget(Spend::Request).transpose() };
    let creation =
        spent.and_then(|_| if creates && !is_rejected { budget(Spend::Document).transpose() } else { Ok(None) });
    let load = Load::waiting(creation.as_ref().err().copied());

    let call =
        RestCall { app: Arc::clone(app), route, request, caller: caller.clone(), ask: ask.clone(), target, load };
    let answer = app.gate.pass(caller, ask, Arc::new(call)).await;
    match (&answer, creation) {
        (Err(_), Ok(Some((account, pace)))) => account.with(Spend::Document, |bucket| bucket.give_back(pace)),
        (Ok(_), _) if action == Action::KeyRotate => {
            if let Err(error) = bootstrap::operator_token(app).await {
                tracing::error!(%error, "the operator's token is still under the old key; the next start replaces it");
            }
        }
        _ => {}
    }
    answer
}

struct RestCall {
    app: Arc<App>,
    route: &'static Route,
    request: Request,
    caller: Caller,
    ask: Ask,
    target: Result<Target, ApiError>,
    load: Load,
}

impl RestCall {
    fn host(&self, now: Timestamp) -> CallerHost<'_> {
        CallerHost { app: &self.app, caller: &self.caller, operation: self.route.operation, now }
    }
}

pub type Answer = Result<(DecisionId, StatusCode, Option<serde_json::Value>), ApiError>;

impl Kind for Arc<RestCall> {
    /// The handler's result, and the further decisions that it took.
    type Plan = (Result<Reply, ApiError>, Vec<Record>);
    type Answer = Answer;

    fn operation(&self) -> &'static str {
        self.route.operation
    }

    fn load(&self) -> Option<Load> {
        Some(self.load)
    }

    fn enters_room(&self) -> bool {
        self.route.reads_content()
    }

    async fn prepare(&self, Permitted { permit, now, .. }: &Permitted) -> Self::Plan {
        let (gate, host) = (&self.app.gate, self.host(*now));
        let mut call = Call {
            permit,
            target: &self.ask.target,
            request: &self.request,
            rules: &self.app.rules,
            keys: &gate.judge.keys,
            now: *now,
            store: &gate.store,
            tokens: &*gate.judge.tokens,
            token: self.caller.presented.text(),
            host: &host,
            impacts: &self.app.impacts,
            also: Vec::new(),
        };
        let mut reply = (self.route.handler)(&mut call).await;
        reply.iter_mut().for_each(|reply| gate.store.index().read().raise_claims(&mut reply.changes));
        (reply, call.also)
    }

    fn changes_access((reply, _): &Self::Plan) -> bool {
        reply.as_ref().is_ok_and(|reply| Change::any_affects_access(&reply.changes))
    }

    async fn commit(
        self,
        permitted: Permitted,
        (reply, mut also): Self::Plan,
        mut record: Record,
        turn: Turn,
    ) -> Answer {
        match reply {
            Ok(Reply { status, body, changes, failure, lineage, once_stored }) => {
                record.failure = failure.as_ref().map(|error| error.reason);
                let mut entry = Entry::new(record).after(also).with_effect(&permitted.permit, Effect::Changes(changes));
                if let Some(lineage) = &lineage {
                    entry = entry.resting_on(lineage);
                }
                let stored = turn.commit(entry, |id| {
                    once_stored.into_iter().for_each(|begin| begin());
                    id
                });
                let id = stored.await?;
                failure.map_or(Ok((id, status, body)), |error| Err(ApiError { decision_id: Some(id), ..error }))
            }
            Err(error) => {
                record.failure = Some(error.reason);
                // The caller is given the ID of the last row, which should be the one that denied.
                if let Some(denial) = also.last_mut().filter(|last| !last.decision.is_allow()) {
                    std::mem::swap(denial, &mut record);
                }
                fail(error, Entry::new(record).after(also), turn).await
            }
        }
    }

    async fn refuse(self, _: Arc<Decided>, record: Record, turn: Turn) -> Answer {
        if let Some((denial, wait)) = record.decision.denial().zip(self.load.retry_after())
            && denial.reason == Reason::RateLimit
        {
            return fail(ApiError::rate_limited(denial.reason, &denial.message, wait), Entry::new(record), turn).await;
        }
        let refusal = self.host(record.time).refusal(&self.ask, &record);
        let error = match &self.target {
            Err(unnamed) if refusal.status != StatusCode::UNAUTHORIZED => unnamed.clone(),
            _ => refusal,
        };
        fail(error, Entry::new(record), turn).await
    }
}

async fn fail(error: ApiError, entry: Entry, turn: Turn) -> Answer {
    Err(ApiError { decision_id: Some(turn.commit(entry, |id| id).await?), ..error })
}
