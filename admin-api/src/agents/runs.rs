//! `/runs`: each delegation to an agent, with what it has been shown.

use std::{fmt, str::FromStr, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{Action, Changed, RunId, Shown, Subject, Target, Timestamp};
use tiergate_store::{Change, Revocation, Run, ShownTier};

use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Paging, Reply, may_read_whole_log},
};

/// One delegation to an agent, with every token that is derived from it.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Run")]
pub struct RunView {
    id: RunId,
    user: Subject,
    agent: Subject,
    /// The time of its first allowed call.
    started_at: Timestamp,
    /// No token of the run is valid from then on.
    expires_at: Timestamp,
    /// Whether the run, its agent or its user has been revoked.
    revoked: bool,
    /// All that it has been shown, as policies see it.
    shown: Shown,
    /// All that it has changed, as policies see it.
    changed: Changed,
}

/// A run, with each tier that it has been shown.
#[derive(Serialize, JsonSchema)]
pub struct RunDetails {
    #[serde(flatten)]
    run: RunView,
    tiers: Vec<ShownTier>,
}

impl RunView {
    fn of(call: &Call<'_>, run: &Run) -> Self {
        Self {
            id: run.id.clone(),
            user: run.user.clone(),
            agent: run.agent.clone(),
            started_at: run.started_at,
            expires_at: run.expires_at,
            revoked: call.store.index().read().is_run_revoked(run),
            shown: run.summary(),
            changed: call.store.index().run_ledger().stored(&run.id),
        }
    }
}

impl RunDetails {
    pub(crate) fn of(call: &Call<'_>, run: &Run) -> Self {
        Self { run: RunView::of(call, run), tiers: run.shown.clone() }
    }
}

#[derive(Deserialize, JsonSchema)]
pub struct RunQuery {
    /// Only the runs of the agent of this name.
    agent: Option<String>,
    /// The caller, unless given. Another user's runs take the right to read the whole log.
    user: Option<Subject>,
    #[serde(flatten)]
    _paging: Paging,
}

/// A run's place in a list. It stays usable when that run is gone.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cursor(Timestamp, RunId);

impl Cursor {
    fn of(run: &Run) -> Self {
        Self(run.started_at, run.id.clone())
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0.millis(), self.1)
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (millis, id) = text.split_once('.').ok_or(())?;
        Ok(Self(Timestamp::from_millis(millis.parse().map_err(drop)?), id.parse().map_err(drop)?))
    }
}

/// Whether the run is the caller's. An agent has only its own run, and not all those of its user.
fn is_own(call: &Call<'_>, run: &Run) -> bool {
    match call.credential().delegator() {
        Some(_) => call.credential().capability().and_then(|token| token.run()).is_some_and(|id| id == run.id),
        None => run.user == call.caller(),
    }
}

/// The run in the path, if the caller may see it.
pub(crate) fn named(call: &mut Call<'_>) -> Result<Arc<Run>, ApiError> {
    let id = call.request.param("id")?;
    let run = call.store.index().read().run(&id).cloned();
    // The decision is taken whether the run exists or not, so that the caller's own history does not tell.
    let may_see = run.as_ref().is_some_and(|run| is_own(call, run)) || may_read_whole_log(call);
    run.filter(|_| may_see).ok_or_else(ApiError::not_found)
}

/// The run in the path, if the caller may end it.
pub(crate) fn named_to_end(call: &mut Call<'_>) -> Result<Arc<Run>, ApiError> {
    let run = named(call)?;
    if !is_own(call, &run) {
        call.require(Action::RevocationCreateForOther, Target::System)?;
    }
    Ok(run)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Cursor>::of(call.request)?;
    let RunQuery { agent, user, .. } = call.request.query()?;
    let agent = agent.map(|name| Subject::with_prefix("agent:", &name)).transpose()?;
    let user = user.unwrap_or_else(|| call.principal());
    let is_reviewer = user != call.principal();
    if is_reviewer {
        call.require(Action::AuditRead, Target::System)?;
    }
    let is_wanted = |run: &&Arc<Run>| {
        (is_reviewer || is_own(call, run))
            && agent.as_ref().is_none_or(|agent| run.agent == *agent)
            && page.after.as_ref().is_none_or(|after| Cursor::of(run) < *after)
    };
    let (runs, next_cursor) =
        page.take(call.store.index().read().runs_of(&user).rev().filter(is_wanted).cloned(), |run| Cursor::of(run));
    Ok(Reply::ok(Items { items: runs.iter().map(|run| RunView::of(call, run)).collect(), next_cursor }))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let run = named(call)?;
    Ok(Reply::ok(RunDetails::of(call, &run)))
}

/// Other runs of the same agent go on.
pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let run = named_to_end(call)?;
    let revocation = Revocation {
        id: call.store.index().version() + 1,
        token_id: Some(run.delegation.parse()?),
        subject: Some(run.user.clone()),
        delegator: None,
        revoked_by: call.caller(),
        created_at: call.now,
    };
    Ok(Reply::done(vec![Change::AddRevocation(revocation)]))
}
