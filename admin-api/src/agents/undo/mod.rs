//! `/runs/{id}/undo`: takes back all that one run has changed, in one commit.
//!
//! The run is ended before that, by a call of its own. So nothing that it still sends can slip in behind the undo.

mod outcome;
mod tier;
mod work;

use std::{collections::BTreeMap, sync::Arc};

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::{Action, IntentId, Target};
use tiergate_store::{Access, Change, Intent, IntentState, LoggedCall, Run};

pub(crate) use self::outcome::RunUndo;
use self::{
    outcome::TierUndo,
    work::{TierKey, Work},
};
use super::runs;
use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Reply, Request},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Undo {
    /// Says what would be undone. It changes nothing, and the run goes on.
    #[serde(default)]
    dry_run: bool,
}

impl Undo {
    fn of(request: &Request) -> Result<Self, ApiError> {
        if !request.query.is_empty() {
            return Err(ApiError::invalid("this route takes no query; `dryRun` belongs in the body"));
        }
        request.json()
    }
}

/// Whether the run that `request` would undo has to be ended first.
pub(crate) fn needs_ending(request: &Request, access: &Access) -> bool {
    let run = request.param("id").ok().and_then(|id| access.run(&id));
    Undo::of(request).is_ok_and(|undo| !undo.dry_run) && run.is_none_or(|run| !access.is_run_revoked(run))
}

pub(crate) async fn run(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Undo { dry_run } = Undo::of(call.request)?;
    let run = runs::named_to_end(call)?;
    let is_revoked = call.store.index().read().is_run_revoked(&run);
    if !dry_run && !is_revoked {
        return Err(ApiError::unavailable("the run could not be ended, so nothing was undone; try again"));
    }
    call.store.log().try_flush().await?;
    let counted_calls = call.store.index().run_ledger().stored(&run.id).calls;
    let edits = call.store.audit_log(call.permit).await?.edits_of_run(&run.id).await?;
    let lost_calls = counted_calls.saturating_sub(edits.len() as u64);

    let (tiers, edited) = undo_tiers(call, &edits).await?;
    let DeclinedIntents { ids, changes, left } = decline_intents(call, &run);
    let reply = Reply::ok(RunUndo {
        dry_run,
        ended: is_revoked || run.expires_at <= call.now,
        complete: lost_calls == 0 && tiers.iter().all(TierUndo::is_complete),
        declined_intents: ids,
        pending_intents: left,
        lost_calls,
        tiers,
    });
    if !dry_run {
        return Ok(Reply { changes, tiers: edited, ..reply });
    }
    // That undoes the undo. The answer must still show only what is stored.
    drop(edited);
    call.store.log().try_flush().await?;
    Ok(reply)
}

/// Returns what became of each tier, and the tiers that are to be committed.
async fn undo_tiers(
    call: &mut Call<'_>,
    edits: &[LoggedCall],
) -> Result<(Vec<TierUndo>, Vec<Box<dyn OpenTier>>), ApiError> {
    let mut failed = BTreeMap::<TierKey, ApiError>::new();
    'again: loop {
        let mut outcomes = Vec::new();
        let mut edited = Vec::new();
        // Every call that locks several tiers locks them in this order.
        for (key, work) in Work::by_tier(edits, |key| failed.contains_key(key)) {
            let target = Target::Tier(key.0.clone(), key.1.clone());
            let undone = match failed.get(&key) {
                Some(error) => Err(error.clone()),
                None => tier::undo(call, &target, &work).await,
            };
            match undone {
                Ok((open, done)) => {
                    outcomes.push(TierUndo::done(key, &work, done, !open.staged().is_empty()));
                    edited.push(open);
                }
                Err(error) if error.status.is_server_error() => return Err(error),
                // What was moved to or from this tier must stay where it is, or it would be lost or be there twice.
                Err(error) if work.has_moves && !failed.contains_key(&key) => {
                    failed.insert(key, error);
                    continue 'again;
                }
                Err(error) => {
                    outcomes.push(TierUndo::refused(key.clone(), &work, &error));
                    failed.insert(key, error);
                }
            }
        }
        return Ok((outcomes, edited));
    }
}

#[derive(Default)]
struct DeclinedIntents {
    ids: Vec<IntentId>,
    changes: Vec<Change>,
    /// Those that the caller may not decline.
    left: usize,
}

fn decline_intents(call: &mut Call<'_>, run: &Run) -> DeclinedIntents {
    let is_waiting = |intent: &&Arc<Intent>| {
        intent.run.as_ref() == Some(&run.id) && intent.state_at(call.now) == IntentState::Pending
    };
    let waiting: Vec<_> = call.store.index().read().intents().values().filter(is_waiting).cloned().collect();
    let mut declined = DeclinedIntents::default();
    for intent in waiting {
        let Some(record) = call.may(Action::IntentDecline, intent.target()) else {
            declined.left += 1;
            continue;
        };
        call.also.push(record);
        declined.ids.push(intent.id.clone());
        declined.changes.push(Change::PutIntent(Arc::new(intent.answered(IntentState::Declined))));
    }
    declined
}
