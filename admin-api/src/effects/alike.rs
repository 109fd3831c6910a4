//! A workspace can have many documents, and a `forbid` can tell few of them apart.

use std::collections::{BTreeSet, HashSet};

use serde_json::{Value, json};
use tiergate_policies::{GrantScope, Subject, SubjectKind, Timestamp, WorkspaceId};
use tiergate_store::{Access, Document};

/// One of each kind of document in `workspace`. Two are of a kind if a decision has the same facts on both.
/// `parties` are the subjects that such a decision is about.
pub(super) fn one_of_each_kind<'a>(
    access: &'a Access,
    workspace: &WorkspaceId,
    parties: &BTreeSet<Subject>,
    now: Timestamp,
) -> Vec<&'a Document> {
    let within = access.documents().values().filter(|doc| doc.workspace.as_ref() == Some(workspace));
    let live = within.filter(|doc| access.document(&doc.id, now).is_some());
    let mut kinds = HashSet::new();
    live.filter(|doc| kinds.insert(kind(access, workspace, doc, parties).to_string())).collect()
}

fn kind(access: &Access, workspace: &WorkspaceId, doc: &Document, parties: &BTreeSet<Subject>) -> Value {
    let is_anothers = |holder: &Subject| holder.kind() != SubjectKind::Role && !parties.contains(holder);
    let grants = access.grants_on(&GrantScope::Doc(doc.id.clone()));
    let grants: BTreeSet<_> = grants
        .filter(|grant| !grant.subject.subject().is_some_and(|holder| is_anothers(holder) && *holder != doc.owner))
        .map(|grant| (&grant.subject, &grant.tier, grant.action, grant.expires_at))
        .collect();
    json!({
        "id": access.policies_single_out(doc.id.as_str()).then_some(&doc.id),
        "owner": owner_kind(access, workspace, &doc.owner, parties),
        "type": doc.doc_type,
        "tiers": [doc.tiers.as_slice(), doc.order()],
        "labels": doc.labels,
        "attributes": doc.attributes,
        "frozen": [doc.frozen, doc.frozen_by_operator],
        "expiresAt": doc.expires_at,
        "grants": grants,
    })
}

fn owner_kind(access: &Access, workspace: &WorkspaceId, owner: &Subject, parties: &BTreeSet<Subject>) -> Value {
    let stands_out = parties.contains(owner)
        || access.policies_single_out(owner.as_str())
        || access.workspaces().get(workspace).is_some_and(|workspace| workspace.owner == *owner)
        || !access.grants_held(owner, &GrantScope::Workspace(workspace.clone())).is_empty();
    match access.users().get(owner).filter(|_| !stands_out) {
        Some(user) => {
            json!([user.operator, user.auditor, user.tags, user.attributes, access.roles(workspace).get(owner)])
        }
        None => json!(owner),
    }
}
