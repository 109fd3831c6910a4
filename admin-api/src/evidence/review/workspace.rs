//! What a workspace and its documents give now, as far as the caller may learn it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use tiergate_policies::{
    AccessRequest, Action, DocId, GrantScope, Grantee, Subject, SubjectKind, Target, TierTag, WorkspaceId,
};
use tiergate_store::{Document, Grant, Membership, Source, Workspace};

use crate::{error::ApiError, handler::Call};

/// A copy, so that the index is not locked while the log is read.
pub(super) struct WorkspaceAccess {
    pub workspace: Workspace,
    pub partial: bool,
    /// Those whose access the caller may ask about.
    pub documents: BTreeMap<DocId, Document>,
    /// The others.
    pub hidden_documents: BTreeSet<DocId>,
    /// The tiers whose calls the caller may not learn of.
    pub hidden_tiers: BTreeSet<(DocId, TierTag)>,
    pub grants: BTreeMap<Grantee, Vec<Arc<Grant>>>,
    pub memberships: Vec<Membership>,
    /// For each role, everyone who is in it, directly or not.
    pub members: BTreeMap<Subject, BTreeSet<Subject>>,
    pub links: Vec<Arc<Source>>,
}

impl WorkspaceAccess {
    pub fn gather(call: &Call<'_>, id: &WorkspaceId, partial: bool) -> Result<Self, ApiError> {
        let all = documents_in(call, id);
        let may_ask_about = |doc: &Document| {
            call.decide(&AccessRequest::new(Action::AuditReaders, Target::Doc(doc.id.clone()))).decision.is_allow()
        };
        let (documents, hidden): (Vec<_>, Vec<_>) = all.into_iter().partition(may_ask_about);
        let tiers = documents.iter().flat_map(|doc| doc.tiers.iter().map(|tag| (doc.id.clone(), tag.clone())));
        let hidden_tiers =
            tiers.filter(|(doc, tag)| partial && !call.host.can_see(&Target::Tier(doc.clone(), tag.clone()))).collect();

        let access = call.store.index().read();
        let workspace = access.workspaces().get(id).cloned().ok_or_else(ApiError::not_found)?;
        let on_documents = documents.iter().map(|doc| GrantScope::Doc(doc.id.clone()));
        let scopes = std::iter::once(GrantScope::Workspace(id.clone())).chain(on_documents);
        let mut grants = BTreeMap::<_, Vec<_>>::new();
        let held = scopes.flat_map(|scope| access.grant_table().on(&scope));
        for grant in held.filter(|grant| grant.is_current(call.now)) {
            grants.entry(grant.subject.clone()).or_default().push(grant.to_grant());
        }
        let memberships: Vec<_> = access.memberships(id).filter(|each| each.is_current(call.now)).collect();
        let named = memberships.iter().flat_map(|each| [&each.role, &each.subject]);
        let named = named.chain(grants.keys().filter_map(Grantee::subject));
        let roles: BTreeSet<_> = named.filter(|subject| subject.kind() == SubjectKind::Role).collect();
        let members_of = |role: &Subject| access.members_of(id, role, call.now).into_iter().cloned().collect();
        let members = roles.into_iter().map(|role| (role.clone(), members_of(role))).collect();
        let links = documents.iter().flat_map(|doc| access.sources().of(doc.id.as_str()));
        let links = links.filter(|link| link.is_live(call.now) && !access.is_cut_off(link)).cloned().collect();

        Ok(Self {
            workspace,
            partial,
            documents: documents.into_iter().map(|doc| (doc.id.clone(), doc)).collect(),
            hidden_documents: hidden.into_iter().map(|doc| doc.id).collect(),
            hidden_tiers,
            grants,
            memberships,
            members,
            links,
        })
    }

    /// Everyone who owns or holds something here, or has made a link.
    pub fn named_subjects(&self) -> BTreeSet<&Subject> {
        let owners = self.documents.values().map(|doc| &doc.owner).chain([&self.workspace.owner]);
        let members = self.memberships.iter().map(|membership| &membership.subject);
        let creators = self.links.iter().map(|link| &link.subject);
        owners.chain(members).chain(creators).chain(self.grants.keys().filter_map(Grantee::subject)).collect()
    }

    pub fn grants_of(&self, holder: &Subject) -> &[Arc<Grant>] {
        self.grants.get(&Grantee::Subject(holder.clone())).map_or(&[], Vec::as_slice)
    }

    /// The grants of `role`, and of the roles that it is in.
    pub fn grants_through<'a>(&'a self, role: &'a Subject) -> impl Iterator<Item = &'a Arc<Grant>> {
        let above = self.members.iter().filter(|(_, members)| members.contains(role)).map(|(above, _)| above);
        std::iter::once(role).chain(above).flat_map(|role| self.grants_of(role))
    }
}

fn documents_in(call: &Call<'_>, id: &WorkspaceId) -> Vec<Document> {
    let access = call.store.index().read();
    let inside = access.documents().values().filter(|doc| doc.workspace.as_ref() == Some(id));
    inside.filter_map(|doc| access.document(&doc.id, call.now)).cloned().collect()
}
