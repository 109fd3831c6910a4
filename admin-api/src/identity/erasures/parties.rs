//! Whose agreement an erasure takes. The parties are fixed when it is asked for, and each agrees only for what it
//! controls. An operator, as `system`, agrees for whatever none of them controls.

use std::collections::BTreeSet;

use serde_json::json;
use sha2::{Digest as _, Sha256};
use tiergate_policies::{
    AccessRequest, Action, Arguments, AssumedSubject, Digest, DocId, DocKind, Reason, Subject, Target, TierTag,
};
use tiergate_store::{Access, Document, Erasure, ErasureState};
use tiergate_sync_core::is_work_of;

use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller},
    identity::workspaces,
};

const SYSTEM: &str = "system";

pub(super) fn party_of(doc: &Document) -> Target {
    doc.workspace.clone().map_or_else(|| Target::Doc(doc.id.clone()), Target::Workspace)
}

pub(super) async fn written(call: &Call<'_>, user: &Subject) -> Result<BTreeSet<(DocId, TierTag)>, ApiError> {
    Ok(call.store.tiers_written_by(call.permit, user, |name| is_work_of(name, user.as_str())).await?)
}

/// The shared documents that hold the user's work or their title. Nobody is asked about an ephemeral one, even where it is stored.
pub(super) async fn written_documents(call: &Call<'_>, user: &Subject) -> Result<Vec<Document>, ApiError> {
    let mut ids: BTreeSet<_> = written(call, user).await?.into_iter().map(|(doc, _)| doc).collect();
    let access = call.store.index().read();
    ids.extend(access.documents().values().filter(|doc| doc.is_titled_by(user)).map(|doc| doc.id.clone()));
    Ok(ids
        .iter()
        .filter_map(|id| access.document(id, call.now))
        .filter(|doc| doc.id.kind() == DocKind::Shared)
        .cloned()
        .collect())
}

/// These go with their user.
pub(super) fn private_documents(call: &Call<'_>, user: &Subject) -> Vec<Document> {
    let access = call.store.index().read();
    let private = access.documents().values().filter(|doc| is_private(doc, user));
    private.filter(|doc| access.document(&doc.id, call.now).is_some()).cloned().collect()
}

fn is_private(doc: &Document, user: &Subject) -> bool {
    doc.owner == *user && doc.id.kind() != DocKind::Shared
}

/// `None` if it does not exist.
fn owner_of<'a>(access: &'a Access, party: &Target) -> Option<&'a Subject> {
    match party {
        Target::Workspace(id) => access.workspaces().get(id).map(|workspace| &workspace.owner),
        Target::Doc(id) => access.documents().get(id).map(|doc| &doc.owner),
        _ => None,
    }
}

fn of_others(access: &Access, user: &Subject, places: impl Iterator<Item = Target>) -> BTreeSet<String> {
    let anothers = places.filter(|place| owner_of(access, place).is_some_and(|owner| owner != user));
    anothers.map(|party| party.to_string()).collect()
}

/// The parties of a request that is made now. Someone other than the user always has to agree.
pub(super) async fn as_things_stand(call: &Call<'_>, user: &Subject) -> Result<BTreeSet<String>, ApiError> {
    let docs = written_documents(call, user).await?;
    let access = call.store.index().read();
    let joined = access.workspaces().keys().filter(|id| workspaces::is_tied_to(&access, user, id)).cloned();
    let parties = of_others(&access, user, docs.iter().map(party_of).chain(joined.map(Target::Workspace)));
    Ok(if parties.is_empty() { [SYSTEM.to_owned()].into() } else { parties })
}

/// What an agreement for `doc` is decided on. A freeze, a label or a policy that comes later must not be passed over.
pub(super) fn fingerprint(access: &Access, doc: &Document) -> Digest {
    let facts = json!([access.engine().version(), doc, doc.frozen_by_operator]);
    Sha256::digest(facts.to_string()).into()
}

/// Who has yet to agree. A party that has agreed is asked again if the user has since written in another of its
/// documents, or if the [`fingerprint`] of one has changed.
pub(super) async fn outstanding(call: &Call<'_>, erasure: &Erasure) -> Result<BTreeSet<String>, ApiError> {
    if erasure.state != ErasureState::Pending || erasure.confirmed.contains(SYSTEM) {
        return Ok(BTreeSet::new());
    }
    let docs = written_documents(call, &erasure.user).await?;
    let access = call.store.index().read();
    let parties =
        erasure.parties.clone().unwrap_or_else(|| of_others(&access, &erasure.user, docs.iter().map(party_of)));
    let exists =
        |party: &&String| *party == SYSTEM || party.parse().is_ok_and(|party| owner_of(&access, &party).is_some());
    let mut waiting: BTreeSet<_> = parties.difference(&erasure.confirmed).filter(exists).cloned().collect();
    for doc in docs.iter().filter(|doc| erasure.cleared.get(&doc.id) != Some(&fingerprint(&access, doc))) {
        let party = party_of(doc).to_string();
        waiting.insert(if parties.contains(&party) { party } else { SYSTEM.to_owned() });
    }
    drop(access);
    if !private_documents(call, &erasure.user).iter().all(|doc| could_delete(call, &erasure.user, doc)) {
        waiting.insert(SYSTEM.to_owned());
    }
    Ok(waiting)
}

/// The same, for an answer. If the last party has gone away without agreeing, an operator can finish the erasure.
pub(super) async fn waiting_for(call: &Call<'_>, erasure: &Erasure) -> Result<Vec<String>, ApiError> {
    let waiting = outstanding(call, erasure).await?;
    let is_stranded = waiting.is_empty() && erasure.state == ErasureState::Pending;
    Ok(if is_stranded { vec![SYSTEM.to_owned()] } else { Vec::from_iter(waiting) })
}

/// A private document needs nobody's agreement, as long as no policy keeps its user from deleting it.
fn could_delete(call: &Call<'_>, user: &Subject, doc: &Document) -> bool {
    let on_document = [Action::DocumentDelete, Action::ErasureConfirm]
        .map(|action| AccessRequest::new(action, Target::Doc(doc.id.clone())));
    let on_tiers = doc.tiers.iter().map(|tag| {
        let request = AccessRequest::new(Action::ContentDestroy, Target::Tier(doc.id.clone(), tag.clone()));
        request.with(Arguments { effect_of: Some(Action::ErasureConfirm), ..Arguments::default() })
    });
    on_document.into_iter().chain(on_tiers).all(|request| {
        let user = AssumedSubject { subject: user.clone(), delegator: None, asked_by: call.caller() };
        let record = call.host.suppose(HypotheticalCaller::Assumed(user), &request, None, None);
        record.decision.denial().is_none_or(|denial| denial.reason == Reason::NoPermit)
    })
}
