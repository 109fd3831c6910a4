//! `eph:` names that are used again.
//!
//! An ID is used once. A later document of the same name gets a random ID, so it shares no grant, chain, room or cached
//! decision with an earlier one. Only what callers hold still has the name: their requests, and their tokens' caveats.

use std::collections::HashMap;

use serde_json::Value;
use tiergate_policies::{DocId, DocKind, ResourceFacts, SourceKind, capability::Claims};

use super::{Access, Document};

/// The fields of an answer or an event that can hold a document's ID.
const ID_FIELDS: [&str; 3] = ["id", "document", "resource"];

/// Which document has each reused name, and which had it.
#[derive(Default)]
pub(super) struct EphemeralNames {
    current: HashMap<DocId, DocId>,
    /// By random ID, also of the documents that are gone.
    names: HashMap<DocId, DocId>,
    /// For each name, the access version from which its last document was gone. Earlier releases did not note it.
    freed_at: HashMap<DocId, u64>,
}

impl EphemeralNames {
    pub fn add(&mut self, doc: &Document) {
        if let Some(name) = doc.reused_name() {
            self.current.insert(name.clone(), doc.id.clone());
            self.names.insert(doc.id.clone(), name.clone());
        }
    }

    /// Notes that the document `id` is gone from the access version `from` on.
    pub fn free(&mut self, id: &DocId, from: u64) {
        let name = self.names.get(id).unwrap_or(id).clone();
        if self.current.get(&name) == Some(id) {
            self.current.remove(&name);
        }
        let latest = self.freed_at.entry(name).or_default();
        *latest = from.max(*latest);
    }
}

impl Document {
    /// Its name, if it is ephemeral and another document had that name before.
    pub fn reused_name(&self) -> Option<&DocId> {
        self.alias.as_ref().filter(|name| name.kind() == DocKind::Ephemeral)
    }
}

impl Access {
    /// The ID of the document that `name` stands for now, whoever says it.
    pub fn id_behind(&self, name: DocId) -> DocId {
        self.documents.ephemeral.current.get(&name).cloned().unwrap_or(name)
    }

    /// Puts each reused name in the place of its random ID.
    pub fn show_reused_names(&self, value: &mut Value) {
        let names = &self.documents.ephemeral.names;
        match value {
            _ if names.is_empty() => {}
            Value::Array(items) => items.iter_mut().for_each(|item| self.show_reused_names(item)),
            Value::Object(fields) => {
                for (key, field) in fields {
                    let id = field.as_str().filter(|_| ID_FIELDS.contains(&key.as_str()));
                    match id.and_then(|id| names.get(&id.parse::<DocId>().ok()?)) {
                        Some(name) => *field = name.as_str().into(),
                        None => self.show_reused_names(field),
                    }
                }
            }
            _ => {}
        }
    }

    /// Takes in what is stored of a document that is gone.
    pub(crate) fn load_retired(&mut self, id: DocId, name: Option<DocId>, freed_at: Option<u64>) {
        self.documents.ephemeral.names.extend(name.map(|name| (id.clone(), name)));
        self.documents.retire(id, freed_at);
    }

    /// `resource` under its ID, if that is what the caveats of this token must see in place of a reused name.
    ///
    /// A link's caveat has the ID. A token that was issued before the name became free meant an earlier document by it.
    pub fn resource_by_id(&self, resource: &ResourceFacts, token: &Claims) -> Option<ResourceFacts> {
        let facts = resource.doc().filter(|doc| doc.name != doc.id && doc.id.kind() == DocKind::Ephemeral)?;
        let is_a_link = token.root.source.as_ref().is_some_and(|source| source.kind() == SourceKind::Link);
        let is_older = match self.documents.ephemeral.freed_at.get(&facts.name) {
            Some(freed_at) => token.root.access_version < *freed_at,
            None => self.documents().get(&facts.id).is_none_or(|doc| token.root.issued_at <= doc.created_at),
        };
        let meant_an_earlier_one = is_older && token.named_documents.contains(&facts.name);
        if !is_a_link && !meant_an_earlier_one {
            return None;
        }
        let mut by_id = resource.clone();
        if let ResourceFacts::Doc(doc) | ResourceFacts::Tier(doc, _) | ResourceFacts::Piece(doc, ..) = &mut by_id {
            doc.name = doc.id.clone();
        }
        Some(by_id)
    }
}
