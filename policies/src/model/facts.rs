//! The facts about one call. Nothing here judges.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Attributes, Author, Coverage, DocId, GrantScope, Grantee, Mode, OpenTo, Piece, Right, RunFacts, RunList,
    SessionFacts, Subject, TierScope, TierTag, Timestamp, WorkspaceId,
};

/// All that a policy can read about one request's resource and subjects.
#[derive(Debug, Clone)]
pub struct Facts {
    pub resource: ResourceFacts,
    /// Every subject that a policy can reach from the request: the caller, its delegator, the
    /// owners, and all of their roles.
    pub holders: BTreeMap<Subject, SubjectFacts>,
    pub session: SessionFacts,
    pub inheritances: Vec<Inheritance>,
    pub grant: Option<GrantFacts>,
    pub change: Option<ChangeFacts>,
    /// The caller's run. An agent that has none here has done nothing yet.
    pub run: Option<RunFacts>,
    /// Long lists of the run that no policy reads. They are absent from the entities, so nothing takes them for empty.
    pub unread_run_lists: Vec<RunList>,
    /// Who can read the resource's tier without a grant of their own. It is looked up only for an agent's call.
    pub open_to: Option<OpenTo>,
}

impl Facts {
    /// For a call with no credential and no arguments.
    pub fn new(resource: ResourceFacts, holders: BTreeMap<Subject, SubjectFacts>) -> Self {
        let session = SessionFacts::default();
        Self {
            resource,
            holders,
            session,
            inheritances: Vec::new(),
            grant: None,
            change: None,
            run: None,
            unread_run_lists: Vec::new(),
            open_to: None,
        }
    }
}

/// What is known of a subject, within the resource's workspace and document.
#[derive(Debug, Clone, Default)]
pub struct SubjectFacts {
    pub is_operator: bool,
    pub is_auditor: bool,
    pub is_backend: bool,
    pub is_directory: bool,
    pub tags: BTreeMap<String, BTreeSet<String>>,
    pub attributes: Attributes,
    pub delegator: Option<Subject>,
    /// Direct memberships only.
    pub roles: Vec<Subject>,
    pub grants: Vec<HeldGrant>,
}

/// A grant that applies to a subject.
#[derive(Debug, Clone)]
pub struct HeldGrant {
    pub on: GrantScope,
    pub tier: TierScope,
    pub right: Right,
    /// If it was not made to the holder: `public`, or the documents by way of which it came.
    pub through: Vec<Grantee>,
}

/// `holder` owns or administers a document that the resource is shared with. That gives them a mode here only if
/// the policies give them that mode on the same tier there.
#[derive(Debug, Clone)]
pub struct Inheritance {
    pub holder: Subject,
    /// The weakest mode along the way.
    pub most: Mode,
    /// The documents along the way. The last is the source.
    pub through: Vec<Grantee>,
    /// About the holder and that tier of the source.
    pub source: Facts,
}

/// The access that a call gives.
#[derive(Debug, Clone)]
pub struct GrantFacts {
    /// `None` for a link, and for an invitation. Of those two, only an invitation has an `email_domain`.
    pub grantee: Option<Grantee>,
    pub email_domain: Option<String>,
    pub gives: Gives,
    pub coverage: Coverage,
    pub expires_at: Option<Timestamp>,
    pub reason: Option<String>,
}

/// What a grantee gets.
#[derive(Debug, Clone)]
pub enum Gives {
    Right(Right),
    /// Of this role.
    Membership(Subject),
    Ownership,
}

/// What a call changes, before and after.
#[derive(Debug, Clone)]
pub enum ChangeFacts {
    /// A new document has no `before`.
    Doc {
        before: Option<Box<DocFacts>>,
        after: Box<DocFacts>,
    },
    Subject {
        subject: Subject,
        after: Attributes,
    },
}

/// What a policy version's own tests gave when it was stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestResults {
    pub passed: u32,
    pub failed: u32,
    /// The share of its policies that decided a passing test, in percent, rounded down.
    pub coverage: u32,
}

#[derive(Debug, Clone)]
pub enum ResourceFacts {
    System,
    Policy { version: u64, author: Subject, was_active: bool, tests: Option<TestResults> },
    Subject(Subject),
    Workspace(WorkspaceFacts),
    Doc(DocFacts),
    Tier(DocFacts, TierTag),
    Piece(DocFacts, TierTag, Piece),
}

#[derive(Debug, Clone)]
pub struct WorkspaceFacts {
    pub id: WorkspaceId,
    pub owner: Subject,
}

#[derive(Debug, Clone)]
pub struct DocFacts {
    pub id: DocId,
    /// What callers and caveats call it. It differs from the ID for an app document, and for a reused `eph:` name.
    pub name: DocId,
    pub owner: Subject,
    pub doc_type: String,
    pub labels: BTreeSet<String>,
    pub is_frozen: bool,
    pub is_frozen_by_operator: bool,
    pub workspace: Option<WorkspaceFacts>,
    /// Least restricted first.
    pub tiers: Vec<TierTag>,
    pub attributes: Attributes,
    pub expires_at: Option<Timestamp>,
}

impl ResourceFacts {
    pub fn doc(&self) -> Option<&DocFacts> {
        match self {
            Self::Doc(doc) | Self::Tier(doc, _) | Self::Piece(doc, ..) => Some(doc),
            _ => None,
        }
    }

    pub fn tier(&self) -> Option<&TierTag> {
        if let Self::Tier(_, tag) | Self::Piece(_, tag, _) = self { Some(tag) } else { None }
    }

    pub fn workspace(&self) -> Option<&WorkspaceFacts> {
        match self {
            Self::Workspace(workspace) => Some(workspace),
            _ => self.doc()?.workspace.as_ref(),
        }
    }

    /// The user whom a piece names.
    pub fn user_named(&self) -> Option<Subject> {
        match self {
            Self::Piece(.., Piece::Comment { author, .. }) => author.parse::<Author>().ok()?.delegator(),
            Self::Piece(.., Piece::Suggestion(author)) => author.delegator(),
            Self::Piece(.., Piece::Intent { user, .. }) => Some(user.clone()),
            _ => None,
        }
    }
}
