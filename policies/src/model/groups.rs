//! The names of `Grantees` entities.
//!
//! A grant becomes a parent of its holder, and the resource names the parents that exist for it. What being `in` one
//! of them allows is policy text.

use std::fmt::Display;

use super::{Grantee, WorkspaceId};

/// How a grant reaches its holder.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Way {
    Direct,
    Public,
    Inherited,
}

impl Way {
    pub const ALL: [Self; 3] = [Self::Direct, Self::Public, Self::Inherited];

    fn of(through: &[Grantee]) -> Self {
        match through.last() {
            None => Self::Direct,
            Some(Grantee::Public) => Self::Public,
            Some(_) => Self::Inherited,
        }
    }

    /// The attribute of a tier that names the groups of this way.
    pub fn attribute(self) -> &'static str {
        match self {
            Self::Direct => "directGrants",
            Self::Public => "publicGrants",
            Self::Inherited => "inheritedGrants",
        }
    }

    fn suffix(self) -> &'static str {
        match self {
            Self::Direct => " (direct)",
            Self::Public => " (public)",
            Self::Inherited => " (inherited)",
        }
    }

    /// Those in `group` who hold it in this way.
    pub fn part_of(self, group: &str) -> String {
        format!("{group}{}", self.suffix())
    }

    pub fn is_a_part(group: &str) -> bool {
        Self::ALL.iter().any(|way| group.ends_with(way.suffix()))
    }
}

pub(crate) fn granted(right: impl Display, on: &str) -> String {
    format!("{right} on {on}")
}

/// The groups that a grant on one tier puts its holder in.
pub(crate) fn of_tier_grant(right: impl Display, tier: &str, through: &[Grantee]) -> Vec<String> {
    let group = granted(right, tier);
    let mut groups = vec![Way::of(through).part_of(&group)];
    if !through.is_empty() {
        // No resource names this one. It is there for explanations.
        let way: Vec<_> = through.iter().map(Grantee::as_str).collect();
        groups.push(format!("{group}, through {}", way.join(" and ")));
    }
    groups.push(group);
    groups
}

pub(crate) fn writers(workspace: &WorkspaceId) -> String {
    format!("write on some tier of {workspace}")
}

pub(crate) fn members(workspace: &WorkspaceId) -> String {
    format!("members of {workspace}")
}
