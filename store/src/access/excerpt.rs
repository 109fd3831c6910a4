//! The part of the access tables that those who manage one document may learn about.

use std::{collections::BTreeSet, sync::Arc};

use tiergate_policies::{DocId, GrantScope, Grantee, Subject, WorkspaceId};

use super::{Access, Change, IndexedGrant, Source, User};

impl Access {
    /// `docs`, with their workspaces, their grants, the links of `linked`, and the subjects that these name.
    ///
    /// Nobody in it is an operator or an auditor, and a grant to any other document leads nowhere. So a decision that
    /// is made on it tells nothing of those.
    pub fn excerpt(&self, docs: &BTreeSet<DocId>, linked: &DocId) -> Self {
        let mut excerpt = Self { engine: Arc::clone(&self.engine), ..Self::at_version(self.version) };
        let mut named = BTreeSet::new();
        let mut scopes = Vec::new();
        let mut workspaces = BTreeSet::new();
        for doc in docs.iter().filter_map(|id| self.documents().get(id)) {
            named.insert(doc.owner.clone());
            scopes.push(GrantScope::Doc(doc.id.clone()));
            workspaces.extend(doc.workspace.clone());
            excerpt.apply(Change::AddDocument(doc.clone()));
        }
        for id in workspaces {
            self.copy_workspace(&id, &mut excerpt, &mut named);
            scopes.push(GrantScope::Workspace(id));
        }
        for grant in scopes.iter().flat_map(|scope| self.grants.on(scope)) {
            named.extend(grant.subject.subject().cloned());
            excerpt.apply(Change::AddGrant(grant.to_grant()));
        }
        for link in self.sources.of(linked.as_str()).filter(|link| !self.is_cut_off(link)) {
            named.insert(link.subject.clone());
            excerpt.apply(Change::PutSource(Arc::new(Source { ancestors: Vec::new(), ..Source::clone(link) })));
        }
        for subject in &named {
            self.copy_subject(subject, &mut excerpt);
        }
        excerpt
    }

    /// The documents that `doc` is directly shared with.
    pub fn sources_of(&self, doc: &DocId) -> BTreeSet<DocId> {
        let source = |grant: &IndexedGrant| if let Grantee::Doc(id) = &grant.subject { Some(id.clone()) } else { None };
        self.grants.beyond_subjects(&GrantScope::Doc(doc.clone())).filter_map(source).collect()
    }

    fn copy_workspace(&self, id: &WorkspaceId, excerpt: &mut Self, named: &mut BTreeSet<Subject>) {
        let Some(workspace) = self.workspaces.get(id) else { return };
        named.insert(workspace.owner.clone());
        excerpt.apply(Change::AddWorkspace(workspace.clone()));
        for membership in self.memberships(id) {
            named.insert(membership.subject.clone());
            excerpt.apply(Change::AddMember(membership));
        }
    }

    fn copy_subject(&self, subject: &Subject, excerpt: &mut Self) {
        if let Some(user) = self.users.get(subject) {
            excerpt.apply(Change::AddUser(User { operator: false, auditor: false, ..user.clone() }));
        }
        if let Some(service) = self.services.get(subject) {
            excerpt.apply(Change::PutService(service.clone()));
        }
    }
}
