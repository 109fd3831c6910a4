//! `/documents`

use std::{collections::BTreeSet, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{Action, DocId, GrantScope, Mode, Subject, Target, TierScope, TierTag, Timestamp, WorkspaceId};
use tiergate_store::{Access, Change, Document, Record};

use crate::{
    ApiError, Call, Reply, Request,
    grants::NewGrant,
    paging::Page,
    request::{future, text},
    workspaces,
};

const MAX_TIERS: usize = 16;
const MAX_LABELS: usize = 32;
/// A room ID has 128 bytes, and the longest is `{docId}/{tier}/suggestions/{user ID of 31 bytes}`.
const MAX_ID_AND_TIER_BYTES: usize = 128 - "/".len() - "/suggestions/".len() - 31;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct NewDocument {
    id: Option<DocId>,
    #[serde(rename = "type")]
    doc_type: String,
    workspace: Option<WorkspaceId>,
    tiers: Option<Vec<TierTag>>,
    labels: Option<BTreeSet<String>>,
    acl: Option<Vec<AclEntry>>,
    expires_at: Option<Timestamp>,
}

/// A grant on the new document.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct AclEntry {
    principal: Subject,
    permission: Mode,
    #[serde(default)]
    tier: TierScope,
}

pub fn home_in_body(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.json::<NewDocument>()?.workspace.map_or(Target::System, Target::Workspace))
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

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: NewDocument = call.request.json()?;
    let id = body.id.unwrap_or_else(DocId::generate);
    if id.kind() != "doc" {
        return Err(ApiError::invalid("only `doc:` documents can be created"));
    }
    let doc = Document {
        owner: call.owner()?,
        doc_type: text("type", body.doc_type, 200)?,
        workspace: body.workspace,
        tiers: check_tiers(&id, body.tiers.unwrap_or_else(TierTag::standard))?,
        labels: check_labels(body.labels.unwrap_or_default())?,
        created_at: call.now,
        expires_at: future(body.expires_at, call.now)?,
        id,
    };
    if call.store.index().read().is_document_id_taken(&doc.id) {
        return Err(ApiError::conflict(format!("the ID {} is, or was, in use; choose another", doc.id)));
    }
    let acl = body.acl.unwrap_or_default();
    if !acl.is_empty() {
        let record = call.host.decide_on_new(Action::GrantCreate, &doc);
        let denial = record.decision.denial().map(|denial| ApiError::forbidden(denial.reason, &denial.message));
        call.also.push(record);
        denial.map_or(Ok(()), Err)?;
    }

    let mut changes = vec![Change::AddDocument(doc.clone())];
    for AclEntry { principal, permission, tier } in &acl {
        let (subject, resource) = (principal.clone(), GrantScope::Doc(doc.id.clone()));
        let grant = NewGrant {
            subject,
            resource,
            action: *permission,
            tier: Some(tier.clone()),
            expires_at: None,
            reason: None,
        };
        changes.push(Change::AddGrant(grant.check(call, Some(&doc))?));
    }
    #[derive(Serialize)]
    struct Created {
        #[serde(flatten)]
        doc: Document,
        acl: Vec<AclEntry>,
    }
    Ok(Reply::created(json!(Created { doc, acl }), changes))
}

fn check_tiers(id: &DocId, tiers: Vec<TierTag>) -> Result<Vec<TierTag>, ApiError> {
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

/// `doc` with only the tiers that the caller may read, and the decisions that say so.
fn as_seen(call: &mut Call<'_>, mut doc: Document) -> (Document, Vec<Record>) {
    let readable = std::mem::take(&mut doc.tiers).into_iter().filter_map(|tag| {
        let record = call.may(Action::Read, Target::Tier(doc.id.clone(), tag.clone()))?;
        Some((tag, record))
    });
    let (tiers, records) = readable.unzip();
    (Document { tiers, ..doc }, records)
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = call.store.index().read().document(&call.request.param("id")?, call.now).cloned();
    let (doc, records) = as_seen(call, doc.ok_or_else(ApiError::not_found)?);
    // The first tier's decision is the call's own.
    call.also.extend(records.into_iter().skip(1));
    Ok(Reply::ok(doc))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (page, subject) = (Page::of(call.request)?, call.principal());
    let candidates: Vec<DocId> = {
        let access = call.store.index().read();
        let sees_all = workspaces::is_operator(&access, &subject);
        let tied = page.rest(access.documents()).filter(|doc| sees_all || is_tied_to(&access, &subject, doc));
        tied.map(|doc| doc.id.clone()).collect()
    };
    let visible = candidates.into_iter().filter_map(|id| {
        let doc = call.store.index().read().document(&id, call.now).cloned()?;
        call.may(Action::Read, Target::Tier(id, doc.tiers.first()?.clone()))?;
        Some(as_seen(call, doc))
    });
    let (shown, next) = tokio::task::block_in_place(|| page.take(visible, |(doc, _)| doc.id.clone()));
    let (docs, records): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
    call.also.extend(records.into_iter().flatten());
    let (owned, accessible): (Vec<_>, Vec<_>) = docs.into_iter().partition(|doc| doc.owner == subject);
    Ok(Reply::ok(json!({ "owned": owned, "accessible": accessible, "nextCursor": next })))
}

/// Whether a list need ask the policies about this document at all. It admits nobody.
fn is_tied_to(access: &Access, subject: &Subject, doc: &Document) -> bool {
    doc.owner == *subject
        || !access.grants_held(subject, &GrantScope::Doc(doc.id.clone())).is_empty()
        || doc.workspace.as_ref().is_some_and(|workspace| workspaces::is_tied_to(access, subject, workspace))
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (id, access) = (call.request.param("id")?, call.store.index().read());
    let doc = access.document(&id, call.now).ok_or_else(ApiError::not_found)?;
    let grants = access.grants_on(&GrantScope::Doc(id.clone())).map(Arc::clone).map(Change::RemoveGrant);
    Ok(Reply::done(grants.chain([Change::RemoveDocument(id, doc.tiers.clone())]).collect()))
}

pub async fn content(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (doc, tier) = (call.request.param("id")?, call.request.param("tier")?);
    let (value, lineage) = call.host.content(call.permit, &doc, &tier).await?;
    Ok(Reply { body: Some(value), lineage: Some(lineage), ..Reply::ok(()) })
}
