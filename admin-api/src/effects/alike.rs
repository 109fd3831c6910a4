//! A workspace can have many documents, and a `forbid` can tell few of them apart.

use std::collections::{BTreeSet, HashSet};

use serde_json::{Value, json};
use tiergate_policies::{GrantScope, Subject, SubjectKind, WorkspaceId};
use tiergate_store::{Access, Document};

/// The attributes by which a policy learns who holds a grant on a document.
const GRANT_ATTRIBUTES: [&str; 5] = ["admins", "grants", "directGrants", "publicGrants", "inheritedGrants"];

/// One of each kind among `docs`, which are in `workspace`. Two are of a kind if they agree in all that a `forbid` reads.
/// `parties` are the subjects that such a decision is about.
pub(super) fn one_of_each_kind<'a>(
    access: &Access,
    workspace: &WorkspaceId,
    docs: impl Iterator<Item = &'a Document>,
    parties: &BTreeSet<Subject>,
) -> Vec<&'a Document> {
    let mut kinds = HashSet::new();
    docs.filter(|doc| kinds.insert(kind(access, workspace, doc, parties).to_string())).collect()
}

fn kind(access: &Access, workspace: &WorkspaceId, doc: &Document, parties: &BTreeSet<Subject>) -> Value {
    let is_anothers = |holder: &Subject| holder.kind() != SubjectKind::Role && !parties.contains(holder);
    let grants = access.grant_table().on(&GrantScope::Doc(doc.id.clone()));
    let grants: BTreeSet<_> = grants
        .filter(|grant| !grant.subject.subject().is_some_and(|holder| is_anothers(holder) && *holder != doc.owner))
        .map(|grant| (&grant.subject, &grant.terms.tier, grant.terms.action, grant.terms.expires_at))
        .collect();
    let reads_grants = GRANT_ATTRIBUTES.iter().any(|name| access.forbids_read(name));
    let attributes: Vec<_> = doc.attributes.iter().filter(|(name, _)| access.forbids_read(name)).collect();
    json!({
        "id": access.policies_single_out(doc.id.as_str()).then_some(&doc.id),
        "owner": owner_kind(access, workspace, &doc.owner, parties),
        "type": access.forbids_read("type").then_some(&doc.doc_type),
        "tiers": [doc.tiers.as_slice(), doc.order()],
        "labels": access.forbids_read("labels").then_some(&doc.labels),
        "attributes": attributes,
        "frozen": [doc.frozen, doc.frozen_by_operator],
        "expiresAt": access.forbids_read("expiresAt").then_some(doc.expires_at),
        "grants": reads_grants.then_some(grants),
    })
}

fn owner_kind(access: &Access, workspace: &WorkspaceId, owner: &Subject, parties: &BTreeSet<Subject>) -> Value {
    let stands_out = parties.contains(owner)
        || access.policies_single_out(owner.as_str())
        || access.workspaces().get(workspace).is_some_and(|workspace| workspace.owner == *owner)
        || access.grant_table().holds_any(owner, &GrantScope::Workspace(workspace.clone()));
    match access.users().get(owner).filter(|_| !stands_out) {
        Some(user) => {
            json!([user.operator, user.auditor, user.tags, user.attributes, access.roles(workspace).get(owner)])
        }
        None => json!(owner),
    }
}
