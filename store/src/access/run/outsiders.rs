//! Who counts as outside a user's workspace.

use std::collections::BTreeSet;

use tiergate_policies::{Author, GrantScope, Subject, SubjectKind, Timestamp, WorkspaceId};

use crate::access::{Access, Document, ReadSet};

/// An agent goes by its user. A name that cannot be read stands for anyone.
pub(super) fn responsible_for(author: &Author) -> Subject {
    author.delegator().or_else(|| author.as_str().parse().ok()).unwrap_or_else(Subject::anonymous)
}

impl Access {
    /// Whether one of those who wrote in `doc` is an outsider to `user`.
    pub(super) fn has_outsider(
        &self,
        user: &Subject,
        doc: &Document,
        writers: impl IntoIterator<Item = Subject>,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> bool {
        let is_other = |writer: &Subject| writer != user && writer.kind() != SubjectKind::Service;
        let others: BTreeSet<_> = writers.into_iter().filter(is_other).collect();
        if others.is_empty() {
            return false;
        }
        let workspaces = self.workspaces_of_insiders(user, doc, now, read_set);
        others.iter().any(|writer| {
            read_set.rests_on(writer.as_str());
            // Links, anonymous callers and deleted users are not found here.
            let Some(known) = self.users.get(writer) else { return true };
            !known.operator && !workspaces.iter().any(|id| self.belongs_to(id, writer, now, read_set))
        })
    }

    /// The workspaces whose members are insiders when they write in `doc`.
    fn workspaces_of_insiders(
        &self,
        user: &Subject,
        doc: &Document,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Vec<WorkspaceId> {
        read_set.rests_on(user.as_str());
        let candidates: Vec<_> = match &doc.workspace {
            Some(id) => vec![id],
            // Anyone can add anyone to a workspace, so sharing one counts only where the user owns it or the document.
            None => {
                let trusted =
                    self.workspaces.values().filter(|workspace| [&doc.owner, &workspace.owner].contains(&user));
                trusted.map(|workspace| &workspace.id).collect()
            }
        };
        let own: Vec<_> =
            candidates.into_iter().filter(|id| self.belongs_to(id, user, now, read_set)).cloned().collect();
        own.iter().for_each(|id| read_set.rests_on(id.as_str()));
        own
    }

    /// Whether `user` owns the workspace, has a role in it, or holds a grant on it.
    fn belongs_to(&self, id: &WorkspaceId, user: &Subject, now: Timestamp, read_set: &mut ReadSet) -> bool {
        let grant = self.grants.held(user, &GrantScope::Workspace(id.clone())).find(|grant| grant.is_current(now));
        read_set.ends_at(grant.and_then(|grant| grant.terms.expires_at));
        grant.is_some()
            || self.workspaces.get(id).is_some_and(|workspace| workspace.owner == *user)
            || !self.current_roles(id, user, now, read_set).is_empty()
    }
}
