//! `/erasures`: a user asks, and the owners of what they took part in agree. The gateway then does the rest.

mod confirmation;
mod parties;
mod preview;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{Action, ErasureId, Subject, Target, Timestamp};
use tiergate_store::{Access, Change, Erasure, ErasureState};

use self::parties::waiting_for;
pub use self::{
    confirmation::confirm,
    preview::{Preview, preview},
};
use super::users;
use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply, Request},
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Erasure")]
pub struct ErasureView {
    id: ErasureId,
    user: Subject,
    state: ErasureState,
    /// The workspaces and documents whose owners have yet to agree, or `system` for an operator. An owner sees only their own.
    waiting_for: Vec<String>,
    created_at: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConsentingParty {
    /// One of `waitingFor`, or `system` for all of them.
    resource: Target,
}

fn named(request: &Request, access: &Access) -> Result<Arc<Erasure>, ApiError> {
    access.erasures().get(&request.param("id")?).cloned().ok_or_else(ApiError::not_found)
}

pub fn user_in_path(request: &Request, access: &Access) -> Result<Target, ApiError> {
    named(request, access).map(|erasure| Target::Subject(erasure.user.clone()))
}

pub fn party_in_query(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.query().map(|ConsentingParty { resource }| resource).and_then(checked)
}

pub fn party_in_body(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.json().map(|ConsentingParty { resource }| resource).and_then(checked)
}

fn checked(party: Target) -> Result<Target, ApiError> {
    Some(party)
        .filter(|party| Action::ErasureConfirm.applies_to(party))
        .ok_or_else(|| ApiError::invalid("`resource` must be a workspace, a document or `system`"))
}

/// `None` if it is none of the caller's business.
async fn show(call: &mut Call<'_>, erasure: &Erasure) -> Result<Option<ErasureView>, ApiError> {
    let mut waiting_for = waiting_for(call, erasure).await?;
    let mut is_concerned = erasure.user == call.principal();
    if !is_concerned {
        let mut may_confirm = |party: &String| {
            let record = party.parse().ok().and_then(|party| call.may(Action::ErasureConfirm, party));
            record.map(|record| call.also.push(record)).is_some()
        };
        waiting_for.retain(&mut may_confirm);
        is_concerned =
            !waiting_for.is_empty() || erasure.confirmed.iter().chain([&Target::System.to_string()]).any(may_confirm);
    }
    let Erasure { id, user, state, created_at, .. } = erasure.clone();
    Ok(is_concerned.then_some(ErasureView { id, user, state, waiting_for, created_at }))
}

pub async fn request(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user = users::named(call)?;
    if user.operator {
        return Err(ApiError::conflict("an operator cannot be erased; take that role away first"));
    } else if let Some(earlier) = call.store.index().read().erasures().values().find(|erasure| erasure.user == user.id)
    {
        return Err(ApiError::conflict(format!("{} asks for this already", earlier.id)));
    }
    let erasure = Erasure {
        id: ErasureId::generate(),
        parties: Some(parties::as_things_stand(call, &user.id).await?),
        cleared: BTreeMap::new(),
        user: user.id,
        alias: Subject::generate_redacted(),
        state: ErasureState::Pending,
        confirmed: BTreeSet::new(),
        email: String::new(),
        created_at: call.now,
        changed_at: call.now,
    };
    let id = erasure.id.clone();
    let user = erasure.user.clone();
    let waiting_for = waiting_for(call, &erasure).await?;
    let shown = ErasureView { id, user, state: erasure.state, waiting_for, created_at: call.now };
    Ok(Reply::created(shown, vec![Change::PutErasure(Arc::new(erasure))]))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let mut items = Vec::new();
    let rest: Vec<_> = page.rest(call.store.index().read().erasures()).cloned().collect();
    for erasure in rest {
        if items.len() <= page.limit {
            items.extend(show(call, &erasure).await?);
        }
    }
    let (items, next_cursor) = page.take(items, |shown| shown.id.clone());
    Ok(Reply::ok(Items { items, next_cursor }))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let erasure = named(call.request, &call.store.index().read())?;
    show(call, &erasure).await?.map(Reply::ok).ok_or_else(ApiError::not_found)
}

fn pending(call: &Call<'_>) -> Result<Arc<Erasure>, ApiError> {
    let erasure =
        Some(named(call.request, &call.store.index().read())?).filter(|erasure| erasure.state == ErasureState::Pending);
    erasure.ok_or_else(|| ApiError::conflict("the erasure has been confirmed already"))
}

/// The pending erasure in the path, if the call's resource is one of its parties.
async fn concerning(call: &Call<'_>) -> Result<Arc<Erasure>, ApiError> {
    let erasure = named(call.request, &call.store.index().read())?;
    let party = call.target.to_string();
    let is_party = *call.target == Target::System
        || erasure.confirmed.contains(&party)
        || waiting_for(call, &erasure).await?.contains(&party);
    if is_party { pending(call) } else { Err(ApiError::not_found()) }
}

pub async fn withdraw(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    Ok(Reply::done(vec![Change::RemoveErasure(pending(call)?.id.clone())]))
}
