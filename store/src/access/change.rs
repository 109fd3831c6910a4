//! One change to the access tables.

use std::sync::Arc;

use serde_json::{Value, json};
use tiergate_policies::{Bundle, DocId, Engine, Subject, SubjectKind, TierTag, WorkspaceId};

use super::{Document, Grant, IssuedToken, Membership, PolicyVersion, Revocation, User, Workspace};

/// A removal takes nothing else with it: the grants and memberships that go too are changes of
/// their own, so that the log spells them out.
#[derive(Clone)]
pub enum Change {
    AddUser(User),
    RemoveUser(Subject),
    AddWorkspace(Workspace),
    RemoveWorkspace(WorkspaceId),
    AddMember(Membership),
    RemoveMember(Membership),
    AddDocument(Document),
    /// Deletes the content of these tiers, and retires the ID for good.
    RemoveDocument(DocId, Vec<TierTag>),
    AddGrant(Arc<Grant>),
    RemoveGrant(Arc<Grant>),
    AddToken(IssuedToken),
    AddRevocation(Revocation),
    AddPolicy(PolicyVersion, Bundle),
    Activate(Arc<Engine>),
    /// Starts, replaces or ends the version that is evaluated beside the active one.
    Shadow(Option<Arc<Engine>>),
}

/// The key on which every decision rests.
pub(super) const POLICIES: &str = "policies";
/// The key of every decision about a policy version.
pub(super) const POLICY_VERSIONS: &str = "policy versions";

impl Change {
    /// Whether these changes begin a new access version. Noting an issued token does not.
    pub fn any_affects_access(changes: &[Self]) -> bool {
        changes.iter().any(|change| !matches!(change, Self::AddToken(_)))
    }

    /// The ID that is among those of every decision which this change could alter.
    pub(super) fn key(&self) -> Option<&str> {
        let is_role = |subject: &Subject| subject.kind() == SubjectKind::Role;
        Some(match self {
            Self::AddUser(User { id, .. }) | Self::RemoveUser(id) => id.as_str(),
            Self::AddWorkspace(Workspace { id, .. }) | Self::RemoveWorkspace(id) => id.as_str(),
            Self::AddDocument(Document { id, .. }) | Self::RemoveDocument(id, _) => id.as_str(),
            Self::AddMember(m) | Self::RemoveMember(m) if is_role(&m.subject) => m.workspace.as_str(),
            Self::AddMember(m) | Self::RemoveMember(m) => m.subject.as_str(),
            Self::AddGrant(grant) | Self::RemoveGrant(grant) if is_role(&grant.subject) => grant.resource.as_str(),
            Self::AddGrant(grant) | Self::RemoveGrant(grant) => grant.subject.as_str(),
            Self::AddRevocation(Revocation { token_id: Some(id), .. }) => id.as_str(),
            Self::AddRevocation(Revocation { subject, .. }) => subject.as_ref()?.as_str(),
            Self::Activate(_) | Self::Shadow(_) => POLICIES,
            Self::AddPolicy(..) => POLICY_VERSIONS,
            Self::AddToken(_) => return None,
        })
    }

    /// For the audit row, which can never be erased: IDs and times, and no name or free text.
    pub(crate) fn describe(&self) -> Value {
        let grant = |g: &Grant| {
            json!({
                "id": g.id, "subject": g.subject, "resource": g.resource, "tier": g.tier, "action": g.action,
                "expiresAt": g.expires_at,
            })
        };
        match self {
            Self::AddUser(user) => json!({ "addUser": { "id": user.id, "operator": user.operator } }),
            Self::RemoveUser(id) => json!({ "removeUser": { "id": id } }),
            Self::AddWorkspace(w) => json!({ "addWorkspace": { "id": w.id, "owner": w.owner } }),
            Self::RemoveWorkspace(id) => json!({ "removeWorkspace": { "id": id } }),
            Self::AddMember(membership) => json!({ "addMember": membership }),
            Self::RemoveMember(membership) => json!({ "removeMember": membership }),
            Self::AddDocument(doc) => json!({ "addDocument": {
                "id": doc.id, "owner": doc.owner, "workspace": doc.workspace, "tiers": doc.tiers,
                "expiresAt": doc.expires_at,
            } }),
            Self::RemoveDocument(id, _) => json!({ "removeDocument": { "id": id } }),
            Self::AddGrant(added) => json!({ "addGrant": grant(added) }),
            Self::RemoveGrant(removed) => json!({ "removeGrant": grant(removed) }),
            Self::AddToken(token) => json!({ "addToken": token }),
            Self::AddRevocation(revocation) => json!({ "addRevocation": revocation }),
            Self::AddPolicy(PolicyVersion { version, hash, author, .. }, _) => {
                json!({ "addPolicy": { "version": version, "hash": hex::encode(hash), "author": author } })
            }
            Self::Shadow(engine) => json!({ "shadow": { "version": engine.as_ref().map(|engine| engine.version()) } }),
            Self::Activate(engine) => {
                json!({ "activate": { "version": engine.version(), "hash": hex::encode(engine.hash()) } })
            }
        }
    }
}
