//! `/intents`: calls that wait for their user.
//!
//! A call that can wait is first run in full, as a rehearsal. `hold.rs` turns that into an intent, and `confirm.rs` runs
//! the same handler again once the user has agreed.

mod confirm;
mod held_call;
mod hold;
mod rehearsal;
mod view;

use std::sync::Arc;

use tiergate_policies::{Action, IntentId, Subject, Target, capability::Requirement};
use tiergate_store::{Access, Change, Intent, IntentState};

pub(crate) use self::{
    confirm::{Confirmation, confirm},
    hold::hold_if_needed,
    view::{IntentView, Outcome},
};
use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply, Request},
};

fn named(request: &Request, access: &Access) -> Result<Arc<Intent>, ApiError> {
    access.intents().get(&request.param("id")?).cloned().ok_or_else(ApiError::not_found)
}

pub fn in_path(request: &Request, access: &Access) -> Result<Target, ApiError> {
    Ok(named(request, access)?.target())
}

fn pending_for(call: &Call<'_>, user: &Subject) -> Vec<Arc<Intent>> {
    let is_pending = |intent: &&Arc<Intent>| intent.user == *user && intent.state_at(call.now) == IntentState::Pending;
    call.store.index().read().intents().values().filter(is_pending).cloned().collect()
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<IntentId>::of(call.request)?;
    let rest = pending_for(call, &call.principal()).into_iter().filter(|intent| Some(&intent.id) > page.after.as_ref());
    let visible = rest.filter_map(|intent| Some((call.may(Action::IntentGet, intent.target())?, intent)));
    let (shown, next_cursor) = page.take(visible, |(_, intent)| intent.id.clone());
    let items = shown.iter().map(|(_, intent)| IntentView::for_viewer(call, intent)).collect();
    call.also.extend(shown.into_iter().map(|(record, _)| record));
    Ok(Reply::ok(Items { items, next_cursor }))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let intent = named(call.request, &call.store.index().read())?;
    // An agent sees only its own intents, and not all those of its user.
    if call.credential().delegator().is_some() {
        let owner = intent.agent.as_ref().map(|agent| agent.subject.clone());
        call.require_that(Requirement::Owner { owner }, ApiError::not_found())?;
    }
    Ok(Reply::ok(IntentView::for_viewer(call, &intent)))
}

/// The intent in the path, if it still waits.
fn waiting(call: &Call<'_>) -> Result<Arc<Intent>, ApiError> {
    let intent = named(call.request, &call.store.index().read())?;
    match intent.state_at(call.now) {
        IntentState::Pending => Ok(intent),
        IntentState::Expired => Err(ApiError::conflict(format!("the intent expired at {}", intent.expires_at))),
        IntentState::Confirmed => Err(ApiError::conflict("the intent was confirmed already")),
        IntentState::Declined => Err(ApiError::conflict("the intent was declined")),
    }
}

pub async fn decline(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let declined = waiting(call)?.answered(IntentState::Declined);
    Ok(Reply::done(vec![Change::PutIntent(Arc::new(declined))]))
}
