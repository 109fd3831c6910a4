//! The documents in the index, and the ways in which they are looked up.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use tiergate_policies::{
    ChangeArguments, DocId, DocKind, GrantScope, Grantee, Piece, Region, Subject, Target, TierTag, Timestamp,
    WorkspaceId,
};

use super::{Access, Change, Document, ReadSet, ephemeral_names::EphemeralNames};

#[derive(Default)]
pub(super) struct Documents {
    all: BTreeMap<DocId, Document>,
    retired: HashSet<DocId>,
    /// By owner and alias.
    apps: HashMap<(Subject, DocId), DocId>,
    owned: HashMap<Subject, u64>,
    expiring: BTreeSet<(Timestamp, DocId)>,
    pub ephemeral: EphemeralNames,
}

impl Documents {
    pub fn put(&mut self, doc: Document) {
        self.take(&doc.id);
        let app_name = doc.alias.clone().filter(|alias| alias.kind() == DocKind::App);
        self.apps.extend(app_name.map(|alias| ((doc.owner.clone(), alias), doc.id.clone())));
        self.ephemeral.add(&doc);
        self.expiring.extend(doc.expires_at.map(|end| (end, doc.id.clone())));
        *self.owned.entry(doc.owner.clone()).or_default() += 1;
        self.all.insert(doc.id.clone(), doc);
    }

    /// `from` is the first access version without it, if that is known.
    pub fn retire(&mut self, id: DocId, from: Option<u64>) {
        self.take(&id);
        if let Some(from) = from.filter(|_| id.kind() == DocKind::Ephemeral) {
            self.ephemeral.free(&id, from);
        }
        self.retired.insert(id);
    }

    fn take(&mut self, id: &DocId) {
        let Some(Document { id, alias, owner, expires_at, .. }) = self.all.remove(id) else { return };
        expires_at.map(|end| self.expiring.remove(&(end, id)));
        alias.map(|alias| self.apps.remove(&(owner.clone(), alias)));
        self.owned.entry(owner).and_modify(|count| *count -= 1);
    }
}

impl Access {
    /// Expired ones too, until they are swept away.
    pub fn documents(&self) -> &BTreeMap<DocId, Document> {
        &self.documents.all
    }

    /// An expired document is as good as deleted.
    pub fn document(&self, id: &DocId, now: Timestamp) -> Option<&Document> {
        let doc = self.documents.all.get(id)?;
        if doc.is_expired(now) { self.live_document(id, now, &mut ReadSet::new(self.version, now)) } else { Some(doc) }
    }

    /// `doc` as it is once `caller` has made `change`.
    pub fn after_change(&self, doc: Document, change: &ChangeArguments, caller: &Subject) -> Document {
        let mut changed = doc.changed_by(change);
        let is_operator = self.users.get(caller).is_some_and(|user| user.operator);
        changed.frozen_by_operator |= is_operator && change.frozen == Some(true);
        changed
    }

    /// The region that a workspace's documents belong in, if it is not `here`.
    pub fn foreign_region(&self, workspace: Option<&WorkspaceId>, here: Option<&Region>) -> Option<&Region> {
        self.workspaces.get(workspace?)?.region.as_ref().filter(|region| here.is_some_and(|here| here != *region))
    }

    /// Those whose time is up, including any that a policy keeps.
    pub fn expired_documents(&self, now: Timestamp) -> impl Iterator<Item = &DocId> {
        self.documents.expiring.iter().take_while(move |(end, _)| *end <= now).map(|(_, id)| id)
    }

    pub fn count_owned(&self, owner: &Subject) -> u64 {
        self.documents.owned.get(owner).copied().unwrap_or(0)
    }

    /// The app document that `owner` has under this name.
    pub fn app(&self, owner: &Subject, alias: &DocId) -> Option<&Document> {
        let id = (alias.kind() == DocKind::App).then(|| self.documents.apps.get(&(owner.clone(), alias.clone())));
        self.documents.all.get(id??)
    }

    /// The document that holds `name` for `owner`, even if it has expired. Only an `app:` or `eph:` name comes free.
    pub fn namesake(&self, owner: &Subject, name: &DocId) -> Option<&Document> {
        match name.kind() {
            DocKind::App => self.app(owner, name),
            DocKind::Ephemeral => self.documents.all.get(&self.id_behind(name.clone())),
            DocKind::Shared => None,
        }
    }

    /// What `target` means when `user` says it.
    pub fn as_meant_by(&self, user: &Subject, target: Target) -> Target {
        let own = |id: DocId| self.app(user, &id).map_or_else(|| self.id_behind(id), |doc| doc.id.clone());
        match target {
            Target::Doc(id) => Target::Doc(own(id)),
            Target::Tier(id, tag) => Target::Tier(own(id), tag),
            Target::Piece(id, tag, Piece::Suggestion(author)) => {
                Target::Piece(own(id), tag, Piece::Suggestion(author.as_meant_by(user)))
            }
            Target::Piece(id, tag, piece) => Target::Piece(own(id), tag, piece),
            other => other,
        }
    }

    /// Reading a document's metadata counts as reading its least restricted tier.
    pub fn metadata_tier(&self, id: DocId) -> Target {
        let first = self.documents.all.get(&id).and_then(|doc| doc.tiers.first()).cloned();
        Target::Tier(id, first.unwrap_or_else(TierTag::public))
    }

    /// An ID is used once, so that no old token or chain ever speaks of a new document.
    pub fn is_document_id_taken(&self, id: &DocId) -> bool {
        self.documents.all.contains_key(id) || self.documents.retired.contains(id)
    }

    /// Removes these documents with their links and intents, the grants on them, and the grants to them.
    pub fn removal_of<'a>(&self, ids: impl IntoIterator<Item = &'a DocId>) -> Vec<Change> {
        let mut grants = BTreeMap::new();
        let mut rest = Vec::new();
        for doc in ids.into_iter().filter_map(|id| self.documents.all.get(id)) {
            let on = self.grants.on(&GrantScope::Doc(doc.id.clone()));
            grants.extend(
                on.chain(self.grants.to_document(&Grantee::Doc(doc.id.clone()))).map(|grant| (&grant.id, grant)),
            );
            rest.extend(self.sources.of(doc.id.as_str()).map(|link| Change::RemoveSource(link.id.clone())));
            let intents = self.intents.values().filter(|intent| intent.document == doc.id);
            rest.extend(intents.map(|intent| Change::RemoveIntent(intent.id.clone())));
            rest.push(Change::RemoveDocument(doc.id.clone(), doc.tiers.clone()));
        }
        grants.into_values().map(|grant| Change::RemoveGrant(grant.to_grant())).chain(rest).collect()
    }
}
