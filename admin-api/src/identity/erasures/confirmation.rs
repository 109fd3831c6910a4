//! One party agrees to an erasure. That is decided on every document and tier that the agreement reaches.

use std::{collections::BTreeSet, net::Ipv4Addr, sync::Arc};

use http::StatusCode;
use tiergate_policies::{AccessRequest, Action, AssumedSubject, Channel, Reason, Subject, Target, Timestamp};
use tiergate_store::{Access, Change, Document, Erasure, ErasureState, Workspace};

use super::{
    concerning,
    parties::{fingerprint, outstanding, party_of, private_documents, written, written_documents},
    show,
};
use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller, Reply},
};

/// The last confirmation ends the user's access in the same commit.
pub async fn confirm(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut erasure = Erasure { changed_at: call.now, ..Arc::unwrap_or_clone(concerning(call).await?) };
    let mut all = written_documents(call, &erasure.user).await?;
    let private = private_documents(call, &erasure.user);
    all.extend(private.iter().cloned());
    let is_reached = |doc: &Document| *call.target == Target::System || *call.target == party_of(doc);
    let (reached, others): (Vec<_>, Vec<_>) = all.into_iter().partition(is_reached);

    check_not_kept(call, &reached, Advice::Shown)?;
    check_not_forbidden(call, &reached)?;
    for (id, tag) in written(call, &erasure.user).await? {
        if reached.iter().any(|doc| doc.id == id && doc.tiers.contains(&tag)) {
            call.require_destruction(Target::Tier(id, tag))?;
        }
    }
    erasure.confirmed.insert(call.target.to_string());
    for doc in reached {
        erasure.cleared.insert(doc.id.clone(), fingerprint(&call.store.index().read(), &doc));
    }

    let mut changes = Vec::new();
    let waiting = outstanding(call, &erasure).await?;
    // The last party to answer hears of a hold that was put on since the others agreed.
    if waiting.is_subset(&erasure.confirmed) {
        check_not_kept(call, &others, Advice::Withheld)?;
    }
    if waiting.is_empty() {
        let access = call.store.index().read();
        let user = access.users().get(&erasure.user);
        if user.is_some_and(|user| user.operator) {
            return Err(ApiError::conflict("the user has become an operator; take that role away first"));
        }
        changes = removal(&access, &erasure.user, &private, call.now);
        erasure.state = ErasureState::Erasing;
        erasure.email = user.map(|user| user.email.clone()).unwrap_or_default();
    }
    let shown = show(call, &erasure).await?;
    changes.push(Change::PutErasure(Arc::new(erasure)));
    Ok(Reply { status: StatusCode::ACCEPTED, changes, ..Reply::ok(shown) })
}

fn removal(access: &Access, user: &Subject, private: &[Document], now: Timestamp) -> Vec<Change> {
    let mut changes = access.removal_of(private.iter().map(|doc| &doc.id));
    let sources = access.sources().all().filter(|source| source.subject == *user);
    changes.extend(sources.map(|source| Change::RemoveSource(source.id.clone())));
    changes.extend(access.removal_of_user(user));
    let stays = |doc: &&Document| private.iter().all(|gone| gone.id != doc.id);
    let titled = access.documents().values().filter(|doc| doc.is_titled_by(user)).filter(stays);
    changes.extend(titled.map(|doc| Change::UpdateDocument(doc.clone().renamed(None, now))));
    // An application often calls a personal workspace by its user's ID.
    let named =
        access.workspaces().values().filter(|workspace| workspace.owner == *user && workspace.external_id.is_some());
    changes
        .extend(named.map(|workspace| Change::UpdateWorkspace(Workspace { external_id: None, ..workspace.clone() })));
    changes
}

/// The permit on a workspace covers its documents, and the one on `system` covers everything. A `forbid` on any of
/// those still counts.
fn check_not_forbidden(call: &mut Call<'_>, reached: &[Document]) -> Result<(), ApiError> {
    let engine = Arc::clone(call.store.index().read().engine());
    let places = reached.iter().flat_map(|doc| [party_of(doc), Target::Doc(doc.id.clone())]);
    let mut seen = BTreeSet::from([call.target.to_string()]);
    for place in places.filter(|place| seen.insert(place.to_string())) {
        let record = call.decide(&AccessRequest::new(Action::ErasureConfirm, place));
        let Some(denial) = record.decision.denial().filter(|denial| denial.reason != Reason::NoPermit) else {
            continue;
        };
        if denial.reason == Reason::Forbidden && denial.policies.iter().all(|id| engine.predates_effects(id)) {
            continue;
        }
        let message = format!("the erasure would change a document on which {}", denial.message);
        let error = ApiError { message, ..ApiError::denied(denial) };
        call.also.push(record);
        return Err(error);
    }
    Ok(())
}

/// Advice about another owner's document is withheld.
#[derive(PartialEq)]
enum Advice {
    Shown,
    Withheld,
}

/// Fails if the policies would not let the gateway carry out the erasure in one of `docs`.
fn check_not_kept(call: &mut Call<'_>, docs: &[Document], advice: Advice) -> Result<(), ApiError> {
    let engine = Arc::clone(call.store.index().read().engine());
    for request in docs.iter().flat_map(|doc| Access::requests_of_gateway(&engine, Action::DocumentRedact, doc)) {
        let gateway = AssumedSubject { subject: Subject::gateway(), delegator: None, asked_by: call.caller() };
        let here = Some(Ipv4Addr::LOCALHOST.into());
        let record = call.host.suppose(HypotheticalCaller::Assumed(gateway), &request, here, Some(Channel::Local));
        if let Some(denial) = record.decision.denial() {
            let error =
                ApiError::forbidden(denial.reason, "the policies keep a document that the erasure would change");
            let error = error.advising(denial.advice.as_ref().filter(|_| advice == Advice::Shown));
            call.also.push(record);
            return Err(error);
        }
    }
    Ok(())
}
