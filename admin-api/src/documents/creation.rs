//! `POST /documents`

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    AccessRequest, Action, Arguments, AssumedSubject, AttributeOwner, AttributePatch, ChangeArguments, DocId, DocKind,
    Reason, Subject, SubjectKind, Target, TierTag, Timestamp, WorkspaceId, capability::Requirement,
};
use tiergate_rooms::Quota;
use tiergate_store::{Access, Change, Document};

use super::{
    check_labels, check_tiers, check_title,
    content::{initial, initial::TierContent},
    references, transfer,
    view::DocumentView,
};
use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller, IncomingCall, Reply, Request, check_patch, future, text},
    identity::owners,
    sharing::{acl, acl::AclEntry},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewDocument {
    id: Option<DocId>,
    #[serde(rename = "type")]
    doc_type: String,
    title: Option<String>,
    workspace: Option<WorkspaceId>,
    /// The caller, unless given.
    owner: Option<Subject>,
    tiers: Option<Vec<TierTag>>,
    labels: Option<BTreeSet<String>>,
    attributes: Option<AttributePatch>,
    acl: Option<Vec<AclEntry>>,
    expires_at: Option<Timestamp>,
    #[serde(default)]
    opaque_references: bool,
    /// By tier.
    content: Option<BTreeMap<TierTag, TierContent>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "CreatedDocument")]
pub struct CreatedDocument {
    #[serde(flatten)]
    doc: DocumentView,
    acl: Vec<AclEntry>,
    /// By tier, what had to be adjusted for its `content` to fit the document.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    notes: BTreeMap<TierTag, Vec<String>>,
}

pub fn is_ephemeral(request: &Request) -> bool {
    let body = request.json::<NewDocument>().ok().filter(|body| body.workspace.is_none());
    body.and_then(|body| body.id).is_some_and(|id| id.kind() == DocKind::Ephemeral)
}

pub fn home_in_body(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.json::<NewDocument>()?.workspace.map_or(Target::System, Target::Workspace))
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let body: NewDocument = call.request.json()?;
    let attributes = body.attributes.unwrap_or_default();
    check_patch(call.access, AttributeOwner::Doc, &attributes, None)?;
    let change = ChangeArguments {
        kind: Some(body.id.map_or(DocKind::Shared, |id| id.kind())),
        doc_type: Some(text("type", body.doc_type, 200)?),
        labels: Some(check_labels(body.labels.unwrap_or_default())?),
        attributes,
        owner: body.owner,
        expires_at: future(body.expires_at, call.now)?.map(Some),
        ..ChangeArguments::default()
    };
    Ok(change.into())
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
    let id = id_for(call, &name);
    let blank = Document::new(id.clone(), owner_of_new(call, kind, body.owner)?, String::new(), call.now);
    let doc = Document {
        workspace: body.workspace,
        tiers: check_tiers(&name, tiers)?,
        alias: (id != name).then_some(name),
        title: check_title(call, body.title)?,
        opaque_references: body.opaque_references,
        reference_key: body.opaque_references.then(references::new_key).transpose()?,
        ..blank.changed_by(&call.argument(|given| &given.change)?)
    };
    if doc.owner != call.principal() {
        transfer::check_membership(&call.store.index().read(), &doc, &doc.owner)?;
    }
    let mut changes = make_room_for(call, &doc)?;
    match &body.acl {
        Some(given) => decide_acl(call, &doc, given)?,
        None if kind == DocKind::Ephemeral => decide_default_acl(call, &doc)?,
        None => {}
    }
    let acl = body.acl.unwrap_or_else(|| Vec::from_iter((kind == DocKind::Ephemeral).then(AclEntry::public_write)));
    changes.push(Change::AddDocument(doc.clone()));
    changes.extend(acl::grants_for(call, &doc, &acl::distinct(&acl)?)?);
    let content = initial::stage(call, &doc, &changes, &body.content.unwrap_or_default())?;
    let created = CreatedDocument { doc: DocumentView::of_new(doc, content.bytes), acl, notes: content.notes };
    Ok(Reply { tiers: content.tiers, ..Reply::created(created, changes) })
}

/// An ID is used once, so a document whose name others have, or had, gets a random one.
fn id_for(call: &Call<'_>, name: &DocId) -> DocId {
    let is_random = match name.kind() {
        DocKind::App => true,
        DocKind::Ephemeral => call.store.index().read().is_document_id_taken(name),
        DocKind::Shared => false,
    };
    if is_random { DocId::generate(name.kind()) } else { name.clone() }
}

fn to_grant(doc: &Document, entry: Option<&AclEntry>) -> Result<AccessRequest, ApiError> {
    let grant = entry.map(|entry| entry.arguments(&doc.id)).transpose()?;
    let request = AccessRequest::new(Action::GrantCreate, Target::Doc(doc.id.clone()));
    Ok(request.with(Arguments { grant, ..Arguments::default() }))
}

/// Each entry is decided as a grant. For a document that no user owns, an empty list is a choice of ACL too.
fn decide_acl(call: &mut Call<'_>, doc: &Document, acl: &[AclEntry]) -> Result<(), ApiError> {
    let empty_list = (acl.is_empty() && doc.owner.kind() != SubjectKind::User).then_some(None);
    for entry in acl::distinct(acl)?.into_iter().map(Some).chain(empty_list) {
        let record = call.host.decide_on_planned(HypotheticalCaller::Caller, &to_grant(doc, entry)?, doc);
        let error = record.decision.denial().map(ApiError::denied);
        call.also.push(record);
        error.map_or(Ok(()), Err)?;
    }
    Ok(())
}

/// The permit to create an ephemeral document covers its default entry, unless a policy forbids that grant.
fn decide_default_acl(call: &mut Call<'_>, doc: &Document) -> Result<(), ApiError> {
    let request = to_grant(doc, Some(&AclEntry::public_write()))?;
    let mut record = call.host.decide_on_planned(HypotheticalCaller::Caller, &request, doc);
    if record.decision.denial().is_some_and(|denial| denial.reason == Reason::CaveatFailed) {
        // The policies were not asked. A narrower token must not be a way around them.
        let delegator = call.credential().delegator().cloned();
        let subject = AssumedSubject { subject: call.caller(), delegator, asked_by: call.caller() };
        let arguments =
            Arguments { session: Some(call.session()), ..AclEntry::public_write().arguments(&doc.id)?.into() };
        record = call.host.decide_on_planned(HypotheticalCaller::Assumed(subject), &request.with(arguments), doc);
    }
    let error = match record.decision.denial() {
        Some(denial) if denial.reason == Reason::NoPermit => return Ok(()),
        denial => denial.map(ApiError::denied),
    };
    call.also.push(record);
    error.map_or(Ok(()), |error| {
        let message = format!("an `eph:` document is open to `public` unless you give an `acl`, and {}", error.message);
        Err(ApiError { message, ..error })
    })
}

fn owner_of_new(call: &mut Call<'_>, kind: DocKind, named: Option<Subject>) -> Result<Subject, ApiError> {
    let is_anonymous = call.caller().kind() == SubjectKind::Anonymous;
    if is_anonymous && named.is_none() && kind == DocKind::Ephemeral && call.rules.anonymous_may_create {
        return Ok(call.caller());
    }
    let message = "this gateway creates no documents for anonymous callers; send a token";
    call.require_that(Requirement::Identified, ApiError::unauthorized(Reason::NoPermit, message))?;
    owners::of_new(call, named, Action::DocumentCreateForOther)
}

/// Checks the name and the quota. An app or ephemeral document that has expired gives up its name at once.
fn make_room_for(call: &Call<'_>, doc: &Document) -> Result<Vec<Change>, ApiError> {
    let access = call.store.index().read();
    call.rules.check_region(&access, doc.workspace.as_ref())?;
    let is_own = doc.owner == call.principal();
    let namesake = access.namesake(&doc.owner, doc.name());
    if namesake.is_some_and(|other| access.document(&other.id, call.now).is_some()) {
        return Err(ApiError::conflict(match doc.id.kind() {
            DocKind::App => format!("{} already have {}", if is_own { "you" } else { "they" }, doc.name()),
            _ => format!("the name {} is in use; choose another", doc.name()),
        }));
    } else if access.is_document_id_taken(&doc.id) {
        return Err(ApiError::conflict(format!("the ID {} is, or was, in use; choose another", doc.id)));
    }
    let limit = call.rules.allowance.of(&access, &doc.owner).max_documents;
    Quota::check("maxDocuments", access.count_owned(&doc.owner), 1, limit)
        .map_err(|quota| quota.told_to_owner(is_own))?;
    Ok(access.removal_of(namesake.map(|other| &other.id)))
}
