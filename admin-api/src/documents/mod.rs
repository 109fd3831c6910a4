//! `/documents`

pub(crate) mod changes;
pub(crate) mod content;
pub(crate) mod creation;
pub(crate) mod filter;
pub(crate) mod quarantine;
pub(crate) mod references;
pub(crate) mod rollback;
pub(crate) mod tiers;
pub(crate) mod transfer;
pub(crate) mod view;

use std::{collections::BTreeSet, ops::Bound};

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Action, DocId, DocKind, GrantScope, Grantee, Subject, SubjectKind, Target, TierTag};
use tiergate_store::{Access, Document, Record, Title};

use self::{filter::DocumentFilter, view::DocumentView};
use crate::{
    error::ApiError,
    handler::{Call, Page, Reply, Request, may_read_whole_log, text},
    identity::workspaces,
};

const MAX_TIERS: usize = 16;
const MAX_LABELS: usize = 32;
const MAX_TITLE_CHARS: usize = 500;
/// A room ID has 128 bytes, and the longest is `{docId}/{tier}/suggestions/{user ID of 31 bytes}`.
const MAX_ID_AND_TIER_BYTES: usize = 128 - "/".len() - "/suggestions/".len() - 31;

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DocumentList {
    owned: Vec<DocumentView>,
    accessible: Vec<DocumentView>,
    next_cursor: Option<String>,
}

pub fn in_path(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.param("id").map(Target::Doc)
}

pub fn tier_in_path(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(Target::Tier(request.param("id")?, request.param("tier")?))
}

/// A document's metadata is as restricted as its first tier.
pub fn least_restricted_tier(request: &Request, access: &Access) -> Result<Target, ApiError> {
    Ok(access.metadata_tier(request.param("id")?))
}

pub(crate) fn check_tiers(id: &DocId, tiers: Vec<TierTag>) -> Result<Vec<TierTag>, ApiError> {
    if !(1..=MAX_TIERS).contains(&tiers.len()) || tiers.iter().collect::<BTreeSet<_>>().len() != tiers.len() {
        return Err(ApiError::invalid(format!(
            "`tiers` must be 1 to {MAX_TIERS} different names, least restricted first"
        )));
    }
    match tiers.iter().find(|tag| id.as_str().len() + tag.as_str().len() > MAX_ID_AND_TIER_BYTES) {
        Some(tag) => {
            Err(ApiError::invalid(format!("the ID and the tier {tag} must fit {MAX_ID_AND_TIER_BYTES} bytes together")))
        }
        None => Ok(tiers),
    }
}

fn check_labels(labels: BTreeSet<String>) -> Result<BTreeSet<String>, ApiError> {
    if labels.len() > MAX_LABELS {
        return Err(ApiError::invalid(format!("a document has at most {MAX_LABELS} `labels`")));
    }
    labels.into_iter().map(|label| text("labels", label, 64)).collect()
}

fn check_title(call: &Call<'_>, given: Option<String>) -> Result<Option<Title>, ApiError> {
    given.map(|given| Ok(Title { text: text("title", given, MAX_TITLE_CHARS)?, author: call.principal() })).transpose()
}

/// `doc` with only the tiers that the caller may read, and the decisions that say so. Its title goes with its first
/// tier. A reviewer who lists the tiers gets them all, since the log names them too.
pub(crate) fn as_seen(call: &mut Call<'_>, mut doc: Document) -> (Document, Vec<Record>) {
    if call.access_request.action == Action::TierList && workspaces::lists_for_review(call) {
        return (doc, Vec::new());
    }
    let first_tier = doc.tiers.first().cloned();
    let readable = std::mem::take(&mut doc.tiers).into_iter().filter_map(|tag| {
        let record = call.may(Action::Read, Target::Tier(doc.id.clone(), tag.clone()))?;
        Some((tag, record))
    });
    let (tiers, records): (Vec<_>, _) = readable.unzip();
    if tiers.first() != first_tier.as_ref() {
        doc.title = None;
        doc.renamed_at = None;
    }
    // Nobody can be asked about a tier that is gone, and its name may have been a secret.
    if !doc.removed_tiers.is_empty() && !may_read_whole_log(call) {
        doc.removed_tiers.clear();
    }
    (Document { tiers, ..doc }, records)
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (doc, records) = as_seen(call, call.document()?);
    // The first tier's decision is the call's own.
    call.also.extend(records.into_iter().skip(1));
    Ok(Reply::ok(DocumentView::of(call, doc).await?))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let filter = DocumentFilter::of(call.request)?;
    let subject = call.principal();
    let is_reviewer = workspaces::lists_for_review(call);
    let candidates = match is_reviewer {
        true => page.rest(call.store.index().read().documents()).map(|doc| doc.id.clone()).collect(),
        false => tied_to_caller(call, page.after.as_ref()),
    };
    let is_an_agent = call.caller().kind() == SubjectKind::Agent;
    let visible = candidates.into_iter().filter_map(|id| {
        if is_an_agent {
            count_searched_title(call, &filter, &id);
        }
        let doc = call.store.index().read().document(&id, call.now).filter(|doc| filter.matches(doc)).cloned()?;
        if call.may(Action::Read, Target::Tier(id.clone(), doc.tiers.first()?.clone())).is_some() {
            return Some(as_seen(call, doc));
        }
        // An app document is never shared, so it has nothing to review.
        if !is_reviewer || id.kind() == DocKind::App {
            return None;
        }
        let reviewed = call.may(Action::AuditReaders, Target::Doc(id))?;
        let (doc, mut records) = as_seen(call, doc);
        records.push(reviewed);
        // A title that the reviewer is not shown must not find its document.
        filter.matches(&doc).then_some((doc, records))
    });
    let (shown, next) = tokio::task::block_in_place(|| page.take(visible, |(doc, _)| doc.id.clone()));
    let (docs, records): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
    call.also.extend(records.into_iter().flatten());
    let views = DocumentView::of_all(call, docs).await?;
    let (owned, accessible) = views.into_iter().partition(|view| view.doc.owner == subject);
    Ok(Reply::ok(DocumentList { owned, accessible, next_cursor: next }))
}

/// That a title does not match tells of it too, so it counts as shown either way.
fn count_searched_title(call: &Call<'_>, filter: &DocumentFilter, id: &DocId) {
    let is_searched = call.store.index().read().document(id, call.now).is_some_and(|doc| filter.looks_at_title_of(doc));
    if is_searched && call.host.can_see(&Target::Doc(id.clone())) {
        call.host.shows_title(call.credential(), id);
    }
}

/// The IDs after `after`, in order. An operator is tied to all.
pub fn tied_to_caller(call: &Call<'_>, after: Option<&DocId>) -> Vec<DocId> {
    let subject = call.principal();
    let access = call.store.index().read();
    let sees_all = workspaces::is_operator(&access, &subject);
    let rest = access.documents().range((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
    rest.filter(|(_, doc)| sees_all || is_tied_to(call, &access, &subject, doc)).map(|(id, _)| id.clone()).collect()
}

/// Whether a list need ask the policies about this document at all. It admits nobody. A grant to
/// `public` is no tie, or every caller would learn the ID of every such document.
fn is_tied_to(call: &Call<'_>, access: &Access, subject: &Subject, doc: &Document) -> bool {
    let inherited = |tag| access.inherited(subject, &doc.id, tag, call.now, &mut call.store.index().read_set(call.now));
    doc.owner == *subject
        || access.grant_table().holds_any(subject, &GrantScope::Doc(doc.id.clone()))
        || doc.workspace.as_ref().is_some_and(|workspace| workspaces::is_tied_to(access, subject, workspace))
        || doc.tiers.first().into_iter().flat_map(inherited).any(|grant| !grant.through.contains(&Grantee::Public))
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id = call.document()?.id;
    Ok(Reply::done(call.store.index().read().removal_of([&id])))
}
