//! Roles can be members of roles, up to a limit.

use std::collections::BTreeSet;

use tiergate_policies::{Subject, SubjectKind, WorkspaceId};

use super::{Access, Membership, Roles};

impl Access {
    /// `member`, and every role of `workspace` that it is in, directly or not.
    pub(super) fn with_its_roles<'a>(&'a self, workspace: &WorkspaceId, member: &'a Subject) -> BTreeSet<&'a Subject> {
        let mut found = BTreeSet::from([member]);
        let mut open = vec![member];
        while let Some(member) = open.pop() {
            open.extend(self.roles(workspace).get(member).into_iter().flatten().filter(|role| found.insert(role)));
        }
        found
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
