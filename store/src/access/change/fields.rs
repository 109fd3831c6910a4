//! Which fields a change sets. A row names them even where it cannot hold their values.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tiergate_policies::Attributes;

use super::{Change, is_identifier};
use crate::access::{Access, Document, Membership, Service, User, Workspace};

impl Change {
    /// An entry for the audit row, which names the fields in which this change differs from `before`.
    ///
    /// `None` if the change's own entry says it all, as it does for a removal or a new grant.
    pub fn changed_fields(&self, before: &Access) -> Option<Value> {
        let (id, fields) = match self {
            Self::UpdateDocument(doc) => (doc.id.as_str(), of_document(before.documents().get(&doc.id)?, doc)),
            Self::AddDocument(doc) if !doc.labels.is_empty() || !doc.attributes.is_empty() || doc.title.is_some() => {
                let bare =
                    Document { labels: BTreeSet::new(), attributes: Attributes::new(), title: None, ..doc.clone() };
                (doc.id.as_str(), of_document(&bare, doc))
            }
            Self::UpdateUser(user) => (user.id.as_str(), of_user(before.users().get(&user.id)?, user)),
            Self::PutService(service) => {
                let blank = Service::new(service.id.clone());
                (service.id.as_str(), of_service(before.services().get(&service.id).unwrap_or(&blank), service))
            }
            Self::UpdateWorkspace(new) => (new.id.as_str(), of_workspace(before.workspaces().get(&new.id)?, new)),
            Self::AddMember(new) => {
                let old = before.membership(&new.workspace, &new.role, &new.subject)?;
                (new.subject.as_str(), of_membership(&old, new))
            }
            _ => return None,
        };
        Some(json!({ "changed": { "id": id, "fields": fields } }))
    }
}

/// Each field is given with whether it differs.
fn names<const N: usize>(fields: [(&str, bool); N]) -> BTreeSet<String> {
    fields.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name.to_owned()).collect()
}

fn of_document(old: &Document, new: &Document) -> BTreeSet<String> {
    let mut fields = names([
        ("owner", old.owner != new.owner),
        ("type", old.doc_type != new.doc_type),
        ("title", old.title != new.title),
        ("workspace", old.workspace != new.workspace),
        ("tiers", old.tiers != new.tiers),
        ("labels", old.labels != new.labels),
        ("frozen", old.frozen != new.frozen),
        ("frozenByOperator", old.frozen_by_operator != new.frozen_by_operator),
        ("expiresAt", old.expires_at != new.expires_at),
        ("opaqueReferences", old.opaque_references != new.opaque_references),
    ]);
    fields.extend(of_attributes(&old.attributes, &new.attributes));
    fields
}

fn of_user(old: &User, new: &User) -> BTreeSet<String> {
    let mut fields = names([
        ("externalId", old.external_id != new.external_id),
        ("suspended", old.suspended_by != new.suspended_by),
        ("directory", old.directory != new.directory),
        ("email", old.email != new.email),
        ("name", old.name != new.name),
        ("operator", old.operator != new.operator),
        ("auditor", old.auditor != new.auditor),
        ("identity", old.identity != new.identity),
        ("tags", old.tags != new.tags),
        ("limits", old.limits != new.limits),
    ]);
    fields.extend(of_attributes(&old.attributes, &new.attributes));
    fields
}

fn of_service(old: &Service, new: &Service) -> BTreeSet<String> {
    let mut fields = names([("backend", old.backend != new.backend), ("directory", old.directory != new.directory)]);
    fields.extend(of_attributes(&old.attributes, &new.attributes));
    fields
}

fn of_workspace(old: &Workspace, new: &Workspace) -> BTreeSet<String> {
    names([
        ("externalId", old.external_id != new.external_id),
        ("name", old.name != new.name),
        ("owner", old.owner != new.owner),
        ("region", old.region != new.region),
    ])
}

fn of_membership(old: &Membership, new: &Membership) -> BTreeSet<String> {
    names([("expiresAt", old.expires_at != new.expires_at), ("reason", old.reason != new.reason)])
}

/// A schema can give an attribute any text as its name. Such a name is left out.
fn of_attributes(old: &Attributes, new: &Attributes) -> BTreeSet<String> {
    let changed = old.keys().chain(new.keys()).filter(|name| old.get(*name) != new.get(*name));
    let field = |name: &String| if is_identifier(name) { format!("attributes.{name}") } else { "attributes".into() };
    changed.map(field).collect()
}
