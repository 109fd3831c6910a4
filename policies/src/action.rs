//! What a call asks for: an action on a target.

use std::fmt;

use crate::{DocId, GrantScope, Subject, TierTag, WorkspaceId, words::words};

words!(
    /// A Cedar action, and the `action` fact that caveats see.
    Action, "action", {
        Read = "read",
        Comment = "comment",
        Suggest = "suggest",
        Write = "write",
        Admin = "admin",
        DocumentCreate = "document:create",
        DocumentList = "document:list",
        DocumentDelete = "document:delete",
        GrantCreate = "grant:create",
        GrantList = "grant:list",
        GrantGet = "grant:get",
        GrantDelete = "grant:delete",
        WorkspaceCreate = "workspace:create",
        WorkspaceList = "workspace:list",
        WorkspaceGet = "workspace:get",
        WorkspaceDelete = "workspace:delete",
        MemberAdd = "member:add",
        MemberList = "member:list",
        MemberRemove = "member:remove",
        UserCreate = "user:create",
        UserList = "user:list",
        UserGet = "user:get",
        UserDelete = "user:delete",
        TokenIssue = "token:issue",
        TokenIssueForOther = "token:issue-for-other",
        TokenRaiseClass = "token:raise-class",
        TokenList = "token:list",
        TokenListForOther = "token:list-for-other",
        RevocationCreate = "revocation:create",
        RevocationCreateForOther = "revocation:create-for-other",
        RevocationList = "revocation:list",
        PolicyCreate = "policy:create",
        PolicyList = "policy:list",
        PolicyGet = "policy:get",
        PolicyActivate = "policy:activate",
    }
);

impl Action {
    /// Listing documents shows only those that the token may `read`, each under its own decision.
    /// The list call itself names no document, so a token bound to some would always fail it.
    pub fn has_caveats_per_item(self) -> bool {
        self == Self::DocumentList
    }
}

words!(
    /// What a grant gives. Policies, not this order, say which mode implies which.
    Mode, "mode", {
        Read = "read",
        Comment = "comment",
        Suggest = "suggest",
        Write = "write",
        Admin = "admin",
    }
);

/// What a call is aimed at. It need not exist.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Target {
    System,
    Subject(Subject),
    Workspace(WorkspaceId),
    Doc(DocId),
    Tier(DocId, TierTag),
    /// The call named nothing that could exist.
    Unknown,
}

impl From<GrantScope> for Target {
    fn from(scope: GrantScope) -> Self {
        match scope {
            GrantScope::Doc(id) => Self::Doc(id),
            GrantScope::Workspace(id) => Self::Workspace(id),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::System => f.write_str("system"),
            Self::Subject(id) => id.fmt(f),
            Self::Workspace(id) => id.fmt(f),
            Self::Doc(id) => id.fmt(f),
            Self::Tier(doc, tag) => write!(f, "{doc}/{tag}"),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Ask {
    pub action: Action,
    pub target: Target,
}

impl Ask {
    pub fn new(action: Action, target: Target) -> Self {
        Self { action, target }
    }
}
