//! Who is in which role, and until when. Roles can be members of roles, up to a limit.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use tiergate_policies::{GrantScope, Subject, SubjectKind, Timestamp, WorkspaceId};

use super::{Access, Grant, IndexedGrant, Membership, ReadSet};

/// For each member, the roles that it is directly in.
pub type Roles = BTreeMap<Subject, BTreeSet<Subject>>;

/// The memberships of one workspace.
#[derive(Default)]
pub(super) struct Memberships {
    roles: Roles,
    /// Those that have an end or a reason, by member and role.
    with_terms: BTreeMap<(Subject, Subject), Membership>,
}

impl Access {
    /// Expired memberships too, until they are swept away.
    pub fn roles(&self, workspace: &WorkspaceId) -> &Roles {
        static NONE: Roles = Roles::new();
        self.memberships.get(workspace).map_or(&NONE, |memberships| &memberships.roles)
    }

    /// Expired ones too, until they are swept away.
    pub fn memberships<'a>(&'a self, workspace: &'a WorkspaceId) -> impl Iterator<Item = Membership> + 'a {
        let pairs =
            self.roles(workspace).iter().flat_map(|(member, roles)| roles.iter().map(move |role| (member, role)));
        pairs.filter_map(|(member, role)| self.membership(workspace, role, member))
    }

    /// The direct membership of `member` in `role`, even if it has expired.
    pub fn membership(&self, workspace: &WorkspaceId, role: &Subject, member: &Subject) -> Option<Membership> {
        self.roles(workspace).get(member)?.get(role)?;
        let with_terms = self.terms(workspace, role, member).cloned();
        Some(with_terms.unwrap_or_else(|| Membership::new(workspace.clone(), role.clone(), member.clone())))
    }

    pub fn expired_memberships(&self, now: Timestamp) -> impl Iterator<Item = &Membership> {
        let with_terms = self.memberships.values().flat_map(|memberships| memberships.with_terms.values());
        with_terms.filter(move |membership| !membership.is_current(now))
    }

    fn terms(&self, workspace: &WorkspaceId, role: &Subject, member: &Subject) -> Option<&Membership> {
        self.memberships.get(workspace)?.with_terms.get(&(member.clone(), role.clone()))
    }

    /// The roles that `member` is directly in. `read_set` ends when the first of those memberships does.
    pub(super) fn current_roles(
        &self,
        workspace: &WorkspaceId,
        member: &Subject,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Vec<&Subject> {
        let mut current = Vec::new();
        for role in self.roles(workspace).get(member).into_iter().flatten() {
            let end = self.terms(workspace, role, member).and_then(|membership| membership.expires_at);
            if end.is_none_or(|end| now < end) {
                read_set.ends_at(end);
                current.push(role);
            }
        }
        current
    }

    /// `member`, and every role of `workspace` that it is in, directly or not.
    pub(super) fn with_its_roles<'a>(
        &'a self,
        workspace: &WorkspaceId,
        member: &'a Subject,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> BTreeSet<&'a Subject> {
        let mut found = BTreeSet::from([member]);
        let mut open = vec![member];
        while let Some(member) = open.pop() {
            let roles = self.current_roles(workspace, member, now, read_set);
            open.extend(roles.into_iter().filter(|role| found.insert(role)));
        }
        found
    }

    /// Everyone who is in `role`, directly or not.
    pub fn members_of(&self, workspace: &WorkspaceId, role: &Subject, now: Timestamp) -> Vec<&Subject> {
        let mut read_set = ReadSet::new(self.version, now);
        let others = self.roles(workspace).keys().filter(|member| *member != role);
        others.filter(|member| self.with_its_roles(workspace, member, now, &mut read_set).contains(role)).collect()
    }

    /// All that `role`, or a role that it is in, holds on the workspace and on its documents.
    pub fn grants_of_role(&self, workspace: &WorkspaceId, role: &Subject, now: Timestamp) -> Vec<Arc<Grant>> {
        let roles = self.with_its_roles(workspace, role, now, &mut ReadSet::new(self.version, now));
        let is_within = |resource: &GrantScope| match resource {
            GrantScope::Workspace(id) => id == workspace,
            GrantScope::Doc(id) => {
                self.documents().get(id).is_some_and(|doc| doc.workspace.as_ref() == Some(workspace))
            }
        };
        let to_roles = self.grants.all().filter(|grant| grant.subject.subject().is_some_and(|id| roles.contains(id)));
        to_roles
            .filter(|grant| grant.is_current(now) && is_within(&grant.resource))
            .map(IndexedGrant::to_grant)
            .collect()
    }

    pub(super) fn put_member(&mut self, membership: Membership) {
        let memberships = self.memberships.entry(membership.workspace.clone()).or_default();
        memberships.roles.entry(membership.subject.clone()).or_default().insert(membership.role.clone());
        let key = (membership.subject.clone(), membership.role.clone());
        if membership.expires_at.is_some() || membership.reason.is_some() {
            memberships.with_terms.insert(key, membership);
        } else {
            memberships.with_terms.remove(&key);
        }
    }

    pub(super) fn remove_member(&mut self, Membership { workspace, role, subject, .. }: &Membership) {
        let Some(memberships) = self.memberships.get_mut(workspace) else { return };
        memberships.with_terms.remove(&(subject.clone(), role.clone()));
        let Some(roles) = memberships.roles.get_mut(subject) else { return };
        roles.remove(role);
        if roles.is_empty() {
            memberships.roles.remove(subject);
        }
    }
}

impl Membership {
    /// Cedar follows a chain of roles by recursion.
    pub const MAX_NESTING: usize = 16;

    /// Whether `roles`, with this membership added, has no cycle and no chain that is too long.
    pub fn nests_within_limit(&self, roles: &Roles) -> bool {
        // Climbs from every nested role at once. A chain that is too long never runs out, and nor does a cycle.
        let nested = roles.keys().filter(|member| member.kind() == SubjectKind::Role);
        let mut level: BTreeSet<&Subject> = nested.chain([&self.subject]).collect();
        for _ in 0..Self::MAX_NESTING {
            let above = level.iter().flat_map(|member| roles.get(*member)).flatten();
            level = above.chain(level.contains(&self.subject).then_some(&self.role)).collect();
        }
        level.is_empty()
    }
}
