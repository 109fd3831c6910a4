//! `/erasures`: a user asks, and the owners of what they took part in agree. The gateway then does the rest.

use std::{collections::BTreeSet, net::Ipv4Addr, sync::Arc};

use http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, Channel, DocId, DocKind, ErasureId, Subject, Target, TierTag, Timestamp,
};
use tiergate_store::{Access, Change, Document, Erasure, ErasureState};
use tiergate_sync_core::{Contribution, Part, is_work_of};
use tokio::task::block_in_place;

use super::{users, workspaces};
use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller, Items, Page, Reply, Request},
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

#[derive(Serialize, JsonSchema)]
pub struct Preview {
    user: Subject,
    tiers: Vec<AffectedTier>,
    grants: usize,
    roles: usize,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Affected")]
struct AffectedTier {
    /// Null if the caller cannot see it.
    tier: Option<String>,
    frozen: bool,
    content: Contribution,
    comments: Contribution,
    suggestions: usize,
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

fn party_of(doc: &Document) -> Target {
    doc.workspace.clone().map_or_else(|| Target::Doc(doc.id.clone()), Target::Workspace)
}

async fn written(call: &Call<'_>, user: &Subject) -> Result<BTreeSet<(DocId, TierTag)>, ApiError> {
    Ok(call.store.tiers_written_by(call.permit, user, |name| is_work_of(name, user.as_str())).await?)
}

/// Whose agreement it takes, as things stand. Someone other than the user always has to give it.
async fn parties(call: &Call<'_>, user: &Subject) -> Result<BTreeSet<String>, ApiError> {
    let tiers = written(call, user).await?;
    let access = call.store.index().read();
    let joined = access
        .workspaces()
        .keys()
        .filter(|id| workspaces::is_tied_to(&access, user, id))
        .cloned()
        .map(Target::Workspace);
    let is_anothers = |party: &Target| match party {
        Target::Workspace(id) => access.workspaces().get(id).is_some_and(|workspace| workspace.owner != *user),
        Target::Doc(id) => access.documents().get(id).is_some_and(|doc| doc.owner != *user),
        _ => false,
    };
    let all = tiers
        .iter()
        .filter_map(|(id, _)| access.document(id, call.now))
        .map(party_of)
        .chain(joined)
        .filter(is_anothers);
    let all: BTreeSet<_> = all.map(|party| party.to_string()).collect();
    Ok(if all.is_empty() { [Target::System.to_string()].into() } else { all })
}

async fn waiting_for(call: &Call<'_>, erasure: &Erasure) -> Result<Vec<String>, ApiError> {
    if erasure.state != ErasureState::Pending || erasure.confirmed.contains("system") {
        return Ok(Vec::new());
    }
    Ok(parties(call, &erasure.user).await?.difference(&erasure.confirmed).cloned().collect())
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

pub async fn preview(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user = concerning(call).await?.user.clone();
    let mut tiers = Vec::new();
    let is_within = |party: Target| *call.target == Target::System || *call.target == party;
    for (id, tag) in written(call, &user).await? {
        let Some(doc) =
            call.store.index().read().document(&id, call.now).filter(|doc| is_within(party_of(doc))).cloned()
        else {
            continue;
        };
        let target = Target::Tier(id, tag);
        let mut open = call.open(&target, &Part::Comments).await?;
        let suggestions = open.forks().await?.iter().filter(|author| is_work_of(author, user.as_str())).count();
        let [content, comments] = [Part::Content, Part::Comments]
            .map(|part| block_in_place(|| open.tier().contribution(&part, user.as_str())));
        let tier = call.host.can_see(&target).then(|| target.to_string());
        tiers.push(AffectedTier { tier, frozen: doc.frozen, content: content?, comments: comments?, suggestions });
    }
    let access = call.store.index().read();
    let mut grants = 0;
    let mut roles = 0;
    for change in access.removal_of_user(&user) {
        match change {
            Change::RemoveGrant(grant) => {
                let on = Target::from(grant.resource.clone());
                let doc = if let Target::Doc(id) = &on { access.documents().get(id) } else { None };
                grants += usize::from(is_within(doc.map_or(on.clone(), party_of)));
            }
            Change::RemoveMember(membership) => {
                roles += usize::from(is_within(Target::Workspace(membership.workspace)))
            }
            _ => {}
        }
    }
    Ok(Reply::ok(Preview { user, tiers, grants, roles }))
}

/// The user's private documents, which go with them.
fn private_documents<'a>(access: &'a Access, user: &'a Subject) -> impl Iterator<Item = &'a DocId> {
    let owned = access.documents().values().filter(move |doc| doc.owner == *user);
    owned.map(|doc| &doc.id).filter(|id| id.kind() != DocKind::Shared)
}

/// Fails if the policies keep a document that the erasure would change within `party`.
async fn check_not_kept(call: &mut Call<'_>, user: &Subject, party: &Target) -> Result<(), ApiError> {
    let mut affected: BTreeSet<_> = written(call, user).await?.into_iter().map(|(doc, _)| doc).collect();
    {
        let access = call.store.index().read();
        affected.extend(private_documents(&access, user).cloned());
        let is_within = |doc: &Document| *party == Target::System || *party == party_of(doc);
        affected.retain(|id| {
            access.engine().knows(Action::DocumentRedact) && access.document(id, call.now).is_some_and(is_within)
        });
    }
    for doc in affected {
        let gateway = AssumedSubject { subject: Subject::gateway(), delegator: None, asked_by: call.caller() };
        let request = AccessRequest::new(Action::DocumentRedact, Target::Doc(doc));
        let here = Some(Ipv4Addr::LOCALHOST.into());
        let record = call.host.suppose(HypotheticalCaller::Assumed(gateway), &request, here, Some(Channel::Local));
        if let Some(denial) = record.decision.denial() {
            let error =
                ApiError::forbidden(denial.reason, "the policies keep a document that the erasure would change");
            // The last confirmation is also about other owners' documents.
            let error = error.advising(denial.advice.as_ref().filter(|_| party == call.target));
            call.also.push(record);
            return Err(error);
        }
    }
    Ok(())
}

/// The last confirmation ends the user's access in the same commit.
pub async fn confirm(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut erasure = Erasure { changed_at: call.now, ..Arc::unwrap_or_clone(concerning(call).await?) };
    erasure.confirmed.insert(call.target.to_string());
    let mut changes = Vec::new();
    check_not_kept(call, &erasure.user, call.target).await?;
    if waiting_for(call, &erasure).await?.is_empty() {
        if *call.target != Target::System {
            check_not_kept(call, &erasure.user, &Target::System).await?;
        }
        let access = call.store.index().read();
        let id = &erasure.user;
        if access.users().get(id).is_some_and(|user| user.operator) {
            return Err(ApiError::conflict("the user has become an operator; take that role away first"));
        }
        changes = access.removal_of(private_documents(&access, id));
        changes.extend(
            access
                .sources()
                .all()
                .filter(|source| source.subject == *id)
                .map(|source| Change::RemoveSource(source.id.clone())),
        );
        changes.extend(access.removal_of_user(id));
        (erasure.state, erasure.email) =
            (ErasureState::Erasing, access.users().get(id).map(|user| user.email.clone()).unwrap_or_default());
    }
    let shown = show(call, &erasure).await?;
    changes.push(Change::PutErasure(Arc::new(erasure)));
    Ok(Reply { status: StatusCode::ACCEPTED, changes, ..Reply::ok(shown) })
}
