//! `/documents`

pub(crate) mod content;
pub(crate) mod quarantine;
pub(crate) mod references;
pub(crate) mod rollback;
pub(crate) mod tiers;

use std::{collections::BTreeSet, ops::Bound};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Action, DocId, DocKind, GrantScope, Grantee, Reason, Subject, SubjectKind, Target, TierTag, Timestamp, WorkspaceId,
};
use tiergate_rooms::Quota;
use tiergate_store::{Access, Change, Document, Record};

use crate::{
    error::ApiError,
    handler::{Call, Page, Reply, Request, future, may_read_whole_log, text},
    identity::workspaces,
    sharing::{acl, acl::AclEntry},
};

const MAX_TIERS: usize = 16;
const MAX_LABELS: usize = 32;
/// A room ID has 128 bytes, and the longest is `{docId}/{tier}/suggestions/{user ID of 31 bytes}`.
const MAX_ID_AND_TIER_BYTES: usize = 128 - "/".len() - "/suggestions/".len() - 31;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewDocument {
    id: Option<DocId>,
    #[serde(rename = "type")]
    doc_type: String,
    workspace: Option<WorkspaceId>,
    tiers: Option<Vec<TierTag>>,
    labels: Option<BTreeSet<String>>,
    acl: Option<Vec<AclEntry>>,
    expires_at: Option<Timestamp>,
    #[serde(default)]
    opaque_references: bool,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "CreatedDocument")]
pub struct CreatedDocument {
    #[serde(flatten)]
    doc: Document,
    acl: Vec<AclEntry>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DocumentList {
    owned: Vec<Document>,
    accessible: Vec<Document>,
    next_cursor: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewType {
    #[serde(rename = "type")]
    doc_type: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewExpiration {
    /// Null for never. It cannot be left out, so that no slip keeps a document for good.
    #[serde(deserialize_with = "Option::deserialize")]
    expires_at: Option<Timestamp>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Options {
    opaque_references: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrozenFlag {
    frozen: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentMove {
    /// Null for none.
    #[serde(deserialize_with = "Option::deserialize")]
    workspace: Option<WorkspaceId>,
}

pub fn is_ephemeral(request: &Request) -> bool {
    let body = request.json::<NewDocument>().ok().filter(|body| body.workspace.is_none());
    body.and_then(|body| body.id).is_some_and(|id| id.kind() == DocKind::Ephemeral)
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
    let name = body.id.unwrap_or_else(|| DocId::generate(DocKind::Shared));
    let kind = name.kind();
    let is_plain = body.workspace.is_none() && body.tiers.as_ref().is_none_or(|tiers| *tiers == [TierTag::public()]);
    if kind != DocKind::Shared && !is_plain {
        return Err(ApiError::invalid(format!("an `{kind}:` document has the one tier `public`, and no workspace")));
    }
    let tiers =
        if kind == DocKind::Shared { body.tiers.unwrap_or_else(TierTag::standard) } else { vec![TierTag::public()] };
    let doc = Document {
        owner: owner_of_new(call, kind)?,
        doc_type: text("type", body.doc_type, 200)?,
        workspace: body.workspace,
        tiers: check_tiers(&name, tiers)?,
        labels: check_labels(body.labels.unwrap_or_default())?,
        removed_tiers: Vec::new(),
        frozen: false,
        created_at: call.now,
        expires_at: future(body.expires_at, call.now)?,
        id: if kind == DocKind::App { DocId::generate(kind) } else { name.clone() },
        alias: (kind == DocKind::App).then_some(name),
        opaque_references: body.opaque_references,
        reference_key: body.opaque_references.then(references::new_key).transpose()?,
    };
    let mut changes = make_room_for(call, &doc)?;
    if body.acl.as_ref().is_some_and(|acl| !acl.is_empty() || doc.owner.kind() != SubjectKind::User) {
        let record = call.host.decide_on_new(Action::GrantCreate, &doc);
        let denial = record.decision.denial().map(|denial| ApiError::forbidden(denial.reason, &denial.message));
        call.also.push(record);
        denial.map_or(Ok(()), Err)?;
    }
    let acl = body.acl.unwrap_or_else(|| Vec::from_iter((kind == DocKind::Ephemeral).then(AclEntry::public_write)));
    changes.push(Change::AddDocument(doc.clone()));
    changes.extend(acl::grants_for(call, &doc, &acl)?);
    Ok(Reply::created(CreatedDocument { doc: by_name(doc), acl }, changes))
}

fn owner_of_new(call: &Call<'_>, kind: DocKind) -> Result<Subject, ApiError> {
    match (call.caller().kind(), kind) {
        (SubjectKind::Anonymous, DocKind::Ephemeral) if call.rules.anonymous_may_create => Ok(call.caller()),
        (SubjectKind::Anonymous, _) => Err(ApiError::unauthorized(
            Reason::NoPermit,
            "this gateway creates no documents for anonymous callers; send a token",
        )),
        _ => call.owner(),
    }
}

/// Checks the name and the quota. An app document that has expired gives up its name at once.
fn make_room_for(call: &Call<'_>, doc: &Document) -> Result<Vec<Change>, ApiError> {
    let access = call.store.index().read();
    call.rules.check_region(&access, doc.workspace.as_ref())?;
    let namesake = access.app(&doc.owner, doc.name());
    if namesake.is_some_and(|other| !other.is_expired(call.now)) {
        return Err(ApiError::conflict(format!("you already have {}", doc.name())));
    } else if access.is_document_id_taken(&doc.id) {
        return Err(ApiError::conflict(format!("the ID {} is, or was, in use; choose another", doc.id)));
    }
    let limit = call.rules.allowance.of(&access, &doc.owner).max_documents;
    Quota::check("maxDocuments", access.count_owned(&doc.owner), 1, limit)?;
    Ok(access.removal_of(namesake.map(|other| &other.id)))
}

/// `doc` under the ID by which its owner knows it.
fn by_name(doc: Document) -> Document {
    Document { id: doc.name().clone(), ..doc }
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

/// `doc` with only the tiers that the caller may read, and the decisions that say so.
pub(crate) fn as_seen(call: &mut Call<'_>, mut doc: Document) -> (Document, Vec<Record>) {
    let readable = std::mem::take(&mut doc.tiers).into_iter().filter_map(|tag| {
        let record = call.may(Action::Read, Target::Tier(doc.id.clone(), tag.clone()))?;
        Some((tag, record))
    });
    let (tiers, records) = readable.unzip();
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
    Ok(Reply::ok(by_name(doc)))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let subject = call.principal();
    let candidates = tied_to_caller(call, page.after.as_ref());
    let visible = candidates.into_iter().filter_map(|id| {
        let doc = call.store.index().read().document(&id, call.now).cloned()?;
        call.may(Action::Read, Target::Tier(id, doc.tiers.first()?.clone()))?;
        Some(as_seen(call, doc))
    });
    let (shown, next) = tokio::task::block_in_place(|| page.take(visible, |(doc, _)| doc.id.clone()));
    let (docs, records): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
    call.also.extend(records.into_iter().flatten());
    let (owned, accessible) = docs.into_iter().map(by_name).partition(|doc| doc.owner == subject);
    Ok(Reply::ok(DocumentList { owned, accessible, next_cursor: next }))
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
        || !access.grants_held(subject, &GrantScope::Doc(doc.id.clone())).is_empty()
        || doc.workspace.as_ref().is_some_and(|workspace| workspaces::is_tied_to(access, subject, workspace))
        || doc.tiers.first().into_iter().flat_map(inherited).any(|grant| !grant.through.contains(&Grantee::Public))
}

pub async fn set_type(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc_type = text("type", call.request.json::<NewType>()?.doc_type, 200)?;
    update(call, Document { doc_type, ..call.document()? })
}

pub async fn set_expiration(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let expires_at = future(call.request.json::<NewExpiration>()?.expires_at, call.now)?;
    update(call, Document { expires_at, ..call.document()? })
}

pub async fn set_options(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Options { opaque_references } = call.request.json()?;
    let doc = call.document()?;
    let reference_key = Some(doc.reference_key.map_or_else(references::new_key, Ok)?);
    update(call, Document { opaque_references, reference_key, ..doc })
}

pub async fn set_frozen(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    update(call, Document { frozen: call.request.json::<FrozenFlag>()?.frozen, ..call.document()? })
}

pub async fn set_workspace(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let DocumentMove { workspace } = call.request.json()?;
    let doc = call.document()?;
    if doc.id.kind() != DocKind::Shared {
        return Err(ApiError::invalid(format!("an `{}:` document has no workspace", doc.id.kind())));
    } else if workspace == doc.workspace {
        return update(call, doc);
    }
    if let Some(old) = doc.workspace.clone().map(Target::Workspace) {
        call.require(Action::DocumentMove, old).map_err(|error| {
            ApiError::forbidden(
                Reason::NoPermit,
                format!("the workspace that it is in has to let it go: {}", error.message),
            )
        })?;
    }
    call.require(Action::DocumentCreate, workspace.clone().map_or(Target::System, Target::Workspace))?;
    call.rules.check_region(&call.store.index().read(), workspace.as_ref())?;
    let mut reply = update(call, Document { workspace, ..doc.clone() })?;
    // A role is its workspace's. The new one may have a role of the same name, with other members.
    let access = call.store.index().read();
    let to_roles = access
        .grants_on(&GrantScope::Doc(doc.id))
        .filter(|grant| grant.subject.subject().is_some_and(|id| id.kind() == SubjectKind::Role));
    reply.changes.extend(to_roles.cloned().map(Change::RemoveGrant));
    Ok(reply)
}

fn update(call: &mut Call<'_>, doc: Document) -> Result<Reply, ApiError> {
    let (shown, records) = as_seen(call, doc.clone());
    call.also.extend(records);
    Ok(Reply { changes: vec![Change::UpdateDocument(doc)], ..Reply::ok(by_name(shown)) })
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id = call.document()?.id;
    Ok(Reply::done(call.store.index().read().removal_of([&id])))
}
