//! What goes with a user's last tie to a workspace, and what comes back with a new one.

use std::collections::BTreeSet;

use tiergate_policies::{GrantId, GrantScope, Grantee, InvitationId, Subject, Timestamp, WorkspaceId};

use super::{Access, Change, Document, Grant, IndexedGrant, InvitationOutcome};

/// A workspace, and a user.
type Member = (WorkspaceId, Subject);

impl Access {
    /// Adds to `changes` the removal of the grants by which a leaver would keep what they had only as a member. Those are
    /// the ones that they made on the workspace's documents, to themselves or to a document of theirs elsewhere.
    pub fn remove_own_grants_of_leavers(&self, changes: &mut Vec<Change>) {
        let leavers = self.leavers(changes);
        if leavers.is_empty() {
            return;
        }
        let workspaces: BTreeSet<_> = leavers.iter().map(|(workspace, _)| workspace).collect();
        let removed = removed_grants(changes);
        let mut own_grants = Vec::new();
        for doc in self.documents().values() {
            let Some(workspace) = doc.workspace.as_ref().filter(|id| workspaces.contains(id)) else { continue };
            let is_of_a_leaver = |grant: &&IndexedGrant| {
                self.benefits_its_maker(grant, workspace)
                    && leavers.contains(&(workspace.clone(), grant.terms.granted_by.clone()))
            };
            let grants = self.grants.on(&GrantScope::Doc(doc.id.clone())).filter(is_of_a_leaver);
            own_grants.extend(grants.filter(|grant| !removed.contains(&grant.id)).map(IndexedGrant::to_grant));
        }
        changes.extend(own_grants.into_iter().map(Change::RemoveGrant));
    }

    /// Adds to `changes` the end of the invitations by which a leaver would be back at their next sign-in.
    pub fn end_invitations_to_leavers(&self, changes: &mut Vec<Change>) {
        for (workspace, user) in self.leavers(changes) {
            let address = self.users.get(&user).and_then(|user| user.verified_email());
            let invitations = address.into_iter().flat_map(|address| self.invitations.to_address(address));
            let within = invitations.filter(|invitation| self.workspace_of(&invitation.resource) == Some(&workspace));
            let ends: Vec<_> = within
                .filter(|each| !is_ended(changes, &each.id))
                .map(|each| each.ended(InvitationOutcome::Obsolete))
                .collect();
            changes.extend(ends);
        }
    }

    /// The documents of `user` in `workspace` whose ownership would count for longer if they were a member `until` then.
    pub fn ownership_prolonged(
        &self,
        workspace: &WorkspaceId,
        user: &Subject,
        until: Option<Timestamp>,
    ) -> Vec<&Document> {
        if self.count_owned(user) == 0 || self.member_until(workspace, user) >= Some(until.unwrap_or(Timestamp::NEVER))
        {
            return Vec::new();
        }
        self.documents()
            .values()
            .filter(|doc| doc.owner == *user && doc.workspace.as_ref() == Some(workspace))
            .collect()
    }

    /// When the last of the user's roles and grants in the workspace ends. `None` if they have none.
    fn member_until(&self, workspace: &WorkspaceId, user: &Subject) -> Option<Timestamp> {
        let as_owner = self.workspaces.get(workspace).filter(|each| each.owner == *user).map(|_| None);
        let roles = self.roles(workspace).get(user).into_iter().flatten();
        let by_roles = roles.filter_map(|role| self.membership(workspace, role, user)).map(|each| each.expires_at);
        let by_grants =
            self.grants.held(user, &GrantScope::Workspace(workspace.clone())).map(|each| each.terms.expires_at);
        by_roles.chain(by_grants).chain(as_owner).map(|end| end.unwrap_or(Timestamp::NEVER)).max()
    }

    fn workspace_of<'a>(&'a self, resource: &'a GrantScope) -> Option<&'a WorkspaceId> {
        match resource {
            GrantScope::Workspace(id) => Some(id),
            GrantScope::Doc(id) => self.documents().get(id)?.workspace.as_ref(),
        }
    }

    fn benefits_its_maker(&self, grant: &IndexedGrant, workspace: &WorkspaceId) -> bool {
        let maker = &grant.terms.granted_by;
        match &grant.subject {
            Grantee::Subject(holder) => holder == maker,
            Grantee::Doc(id) => self
                .documents()
                .get(id)
                .is_some_and(|source| source.owner == *maker && source.workspace.as_ref() != Some(workspace)),
            Grantee::Public => false,
        }
    }

    /// The users whom `changes` leave with no role in a workspace, no grant on it, and not its owner.
    fn leavers(&self, changes: &[Change]) -> BTreeSet<Member> {
        let mut losing = BTreeSet::new();
        let mut gaining = BTreeSet::new();
        let mut removed_roles = BTreeSet::new();
        for change in changes {
            match change {
                Change::RemoveMember(each) => {
                    losing.insert((each.workspace.clone(), each.subject.clone()));
                    removed_roles.insert((&each.workspace, &each.subject, &each.role));
                }
                Change::AddMember(each) => drop(gaining.insert((each.workspace.clone(), each.subject.clone()))),
                Change::RemoveGrant(grant) => losing.extend(member_by(grant)),
                Change::AddGrant(grant) => gaining.extend(member_by(grant)),
                Change::UpdateWorkspace(new) => {
                    losing.extend(self.workspaces.get(&new.id).map(|old| (old.id.clone(), old.owner.clone())));
                    gaining.insert((new.id.clone(), new.owner.clone()));
                }
                _ => {}
            }
        }
        if losing.is_empty() {
            return losing;
        }
        let removed_grants = removed_grants(changes);
        let is_transferred = |id: &WorkspaceId| {
            changes.iter().any(|change| matches!(change, Change::UpdateWorkspace(new) if new.id == *id))
        };
        let keeps_a_tie = |(workspace, user): &Member| {
            let mut roles = self.roles(workspace).get(user).into_iter().flatten();
            let mut grants = self.grants.held(user, &GrantScope::Workspace(workspace.clone()));
            roles.any(|role| !removed_roles.contains(&(workspace, user, role)))
                || grants.any(|grant| !removed_grants.contains(&grant.id))
                || (self.workspaces.get(workspace).is_some_and(|each| each.owner == *user)
                    && !is_transferred(workspace))
        };
        losing
            .difference(&gaining)
            .filter(|member| self.users.contains_key(&member.1) && !keeps_a_tie(member))
            .cloned()
            .collect()
    }
}

/// Whom a grant on a workspace makes a member.
fn member_by(grant: &Grant) -> Option<Member> {
    let GrantScope::Workspace(workspace) = &grant.resource else { return None };
    Some((workspace.clone(), grant.subject.subject()?.clone()))
}

fn removed_grants(changes: &[Change]) -> BTreeSet<GrantId> {
    changes
        .iter()
        .filter_map(|change| if let Change::RemoveGrant(grant) = change { Some(grant.id.clone()) } else { None })
        .collect()
}

fn is_ended(changes: &[Change], id: &InvitationId) -> bool {
    changes.iter().any(|change| matches!(change, Change::RemoveInvitation(ended) if ended.id == *id))
}
