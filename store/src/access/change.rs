//! One change to the access tables.

mod fields;

use std::sync::Arc;

use serde_json::{Value, json};
use tiergate_policies::{
    Bundle, DocId, Engine, ErasureId, GroupId, IntentId, RunId, SourceId, Subject, SubjectKind, TierTag, WorkspaceId,
};

use super::{
    DirectoryGroup, Document, EndedGrantRequest, EndedInvitation, Erasure, Grant, GrantRequest, Intent, Invitation,
    IssuedToken, Membership, PolicyVersion, Revocation, Run, Service, SigningKey, Source, Terms, User, VersionKey,
    VersionName, Workspace,
};

/// A removal takes nothing else with it: the grants and memberships that go too are changes of
/// their own, so that the log spells them out.
#[derive(Clone)]
pub enum Change {
    AddUser(User),
    UpdateUser(User),
    RemoveUser(Subject),
    PutService(Service),
    /// Makes the user's session tokens stale.
    RaiseClaims(Subject),
    AddWorkspace(Workspace),
    UpdateWorkspace(Workspace),
    RemoveWorkspace(WorkspaceId),
    /// Adds it, or replaces its end and its reason.
    AddMember(Membership),
    RemoveMember(Membership),
    AddDocument(Document),
    UpdateDocument(Document),
    /// Deletes the content of these tiers, and retires the ID for good. An `eph:` name becomes free.
    RemoveDocument(DocId, Vec<TierTag>),
    /// Deletes its content. The document's new list of tiers is a change of its own.
    RemoveTier(DocId, TierTag),
    AddGrant(Arc<Grant>),
    RemoveGrant(Arc<Grant>),
    AddToken(IssuedToken),
    /// Adds, refreshes or revokes it.
    PutSource(Arc<Source>),
    RemoveSource(SourceId),
    PutKey(SigningKey),
    PutIntent(Arc<Intent>),
    RemoveIntent(IntentId),
    AddInvitation(Arc<Invitation>),
    RemoveInvitation(EndedInvitation),
    /// Adds or declines it.
    PutGrantRequest(Arc<GrantRequest>),
    RemoveGrantRequest(EndedGrantRequest),
    PutErasure(Arc<Erasure>),
    RemoveErasure(ErasureId),
    AddRevocation(Revocation),
    AddPolicy(PolicyVersion, Bundle),
    Activate(Arc<Engine>),
    /// Starts, replaces or ends the version that is evaluated beside the active one.
    Shadow(Option<Arc<Engine>>),
    PutDirectoryGroup(Arc<DirectoryGroup>),
    RemoveDirectoryGroup(GroupId),
    /// Names a version, or renames it.
    PutVersionName(Arc<VersionName>),
    RemoveVersionName(VersionKey),
    /// Starts a run, or adds to what it has been shown.
    PutRun(Arc<Run>),
    RemoveRun(RunId),
}

/// The key on which every decision rests.
pub(super) const POLICIES: &str = "policies";
/// The key of every decision about a policy version.
pub(super) const POLICY_VERSIONS: &str = "policy versions";

/// The key of every decision about a signed token.
pub(super) const SIGNING_KEYS: &str = "signing keys";

/// The key of every decision about a token that `subject` obtained for another. The subject's own ID would not do:
/// each workspace that a backend creates would then have all of its users' sockets decided again.
pub(super) fn end_of(subject: &Subject) -> String {
    format!("end of {subject}")
}

/// The key of every decision that asks which share links a document has. The document's own ID would not do: each new
/// link would then have the sockets of all its readers decided again.
pub(super) fn links_of(doc: &DocId) -> String {
    format!("links of {doc}")
}

/// Whether a name that a caller chose can go into an audit row, as the IDs and tier names that callers choose do.
///
/// It has no space or `@`, so it is no sentence and no address. It has no `:`, so no query takes it for an ID.
fn is_identifier(name: &str) -> bool {
    name.len() <= 100 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-+/".contains(&byte))
}

impl Change {
    /// Whether these changes begin a new access version. Noting an issued token does not.
    pub fn any_affects_access(changes: &[Self]) -> bool {
        changes.iter().any(|change| !matches!(change, Self::AddToken(_)))
    }

    /// The ID that is among those of every decision which this change could alter.
    pub(super) fn key(&self) -> Option<&str> {
        let is_role = |subject: &Subject| subject.kind() == SubjectKind::Role;
        Some(match self {
            Self::AddUser(user) | Self::UpdateUser(user) => user.id.as_str(),
            Self::RemoveUser(id) | Self::RaiseClaims(id) => id.as_str(),
            Self::PutService(service) => service.id.as_str(),
            Self::PutDirectoryGroup(group) => group.id.as_str(),
            Self::RemoveDirectoryGroup(id) => id.as_str(),
            Self::PutSource(source) => source.id.as_str(),
            Self::RemoveSource(id) => id.as_str(),
            Self::PutKey(_) => SIGNING_KEYS,
            Self::PutIntent(intent) => intent.id.as_str(),
            Self::RemoveIntent(id) => id.as_str(),
            Self::PutRun(run) => run.id.as_str(),
            Self::RemoveRun(id) => id.as_str(),
            Self::AddInvitation(invitation) => invitation.id.as_str(),
            Self::RemoveInvitation(ended) => ended.id.as_str(),
            Self::PutGrantRequest(request) => request.id.as_str(),
            Self::RemoveGrantRequest(ended) => ended.id.as_str(),
            Self::PutErasure(erasure) => erasure.id.as_str(),
            Self::RemoveErasure(id) => id.as_str(),
            Self::AddWorkspace(Workspace { id, .. })
            | Self::UpdateWorkspace(Workspace { id, .. })
            | Self::RemoveWorkspace(id) => id.as_str(),
            Self::AddDocument(doc) | Self::UpdateDocument(doc) => doc.id.as_str(),
            Self::RemoveDocument(id, _) | Self::RemoveTier(id, _) => id.as_str(),
            Self::AddMember(m) | Self::RemoveMember(m) if is_role(&m.subject) => m.workspace.as_str(),
            Self::AddMember(m) | Self::RemoveMember(m) => m.subject.as_str(),
            Self::AddGrant(grant) | Self::RemoveGrant(grant) if grant.subject.subject().is_none_or(is_role) => {
                grant.resource.as_str()
            }
            Self::AddGrant(grant) | Self::RemoveGrant(grant) => grant.subject.as_str(),
            Self::AddRevocation(Revocation { token_id: Some(id), .. }) => id.as_str(),
            Self::AddRevocation(Revocation { subject, .. }) => subject.as_ref()?.as_str(),
            Self::Activate(_) | Self::Shadow(_) => POLICIES,
            Self::AddPolicy(..) => POLICY_VERSIONS,
            Self::AddToken(_) | Self::PutVersionName(_) | Self::RemoveVersionName(_) => return None,
        })
    }

    /// The document whose share links this change adds to or alters.
    pub(super) fn linked_document(&self) -> Option<&DocId> {
        let Self::PutSource(source) = self else { return None };
        if let Terms::Link { document, .. } = &source.terms { Some(document) } else { None }
    }

    /// The subject whose tokens this change may end or weaken, with those that it has obtained for others.
    pub(super) fn ended_subject(&self) -> Option<&Subject> {
        match self {
            Self::RemoveUser(id) => Some(id),
            Self::UpdateUser(user) if user.is_suspended() => Some(&user.id),
            Self::PutService(service) if service.backend => Some(&service.id),
            Self::AddRevocation(Revocation { token_id: None, subject, .. }) => subject.as_ref(),
            _ => None,
        }
    }

    /// For the audit row, which can never be erased: IDs, flags and times, and no name or free text.
    pub(crate) fn describe(&self) -> Value {
        let grant = |g: &Grant| {
            json!({
                "id": g.id, "subject": g.subject, "resource": g.resource, "tier": g.tier, "action": g.action,
                "expiresAt": g.expires_at,
            })
        };
        let doc_type = |doc: &Document| is_identifier(&doc.doc_type).then(|| doc.doc_type.clone());
        let member = |membership: &Membership| Membership { reason: None, ..membership.clone() };
        match self {
            Self::AddUser(user) => {
                json!({ "addUser": { "id": user.id, "operator": user.operator, "suspended": user.is_suspended() } })
            }
            Self::UpdateUser(user) => json!({ "updateUser": {
                "id": user.id, "operator": user.operator, "auditor": user.auditor, "limits": user.limits,
                "suspended": user.is_suspended(),
            } }),
            Self::PutService(Service { id, backend, directory, .. }) => {
                json!({ "putService": { "id": id, "backend": backend, "directory": directory } })
            }
            Self::PutDirectoryGroup(group) => json!({ "putDirectoryGroup": { "id": group.id } }),
            Self::RemoveDirectoryGroup(id) => json!({ "removeDirectoryGroup": { "id": id } }),
            Self::RaiseClaims(id) => json!({ "raiseClaims": { "id": id } }),
            Self::PutSource(source) => {
                let terms = match &source.terms {
                    Terms::ApiToken { scopes, rate_class, .. } => json!({ "scopes": scopes, "rateClass": rate_class }),
                    Terms::Consent(consent) => consent.describe(),
                    nameless => json!(nameless),
                };
                json!({ "putSource": {
                    "id": source.id, "subject": source.subject, "terms": terms, "expiresAt": source.expires_at,
                    "revokedAt": source.revoked_at,
                } })
            }
            Self::RemoveSource(id) => json!({ "removeSource": { "id": id } }),
            Self::PutIntent(intent) => json!({ "putIntent": intent.describe() }),
            Self::RemoveIntent(id) => json!({ "removeIntent": { "id": id } }),
            Self::PutRun(run) => json!({ "putRun": {
                "id": run.id, "user": run.user, "agent": run.agent, "expiresAt": run.expires_at,
            } }),
            Self::RemoveRun(id) => json!({ "removeRun": { "id": id } }),
            Self::AddInvitation(invitation) => json!({ "addInvitation": invitation.describe() }),
            Self::RemoveInvitation(ended) => json!({ "removeInvitation": ended }),
            Self::PutGrantRequest(request) if request.declined => json!({ "declineAccessRequest": request.describe() }),
            Self::PutGrantRequest(request) => json!({ "addAccessRequest": request.describe() }),
            Self::RemoveGrantRequest(ended) => json!({ "removeAccessRequest": ended }),
            Self::PutVersionName(name) => json!({ "putVersionName": name.key }),
            Self::RemoveVersionName(key) => json!({ "removeVersionName": key }),
            Self::PutKey(key) => json!({ "putKey": key }),
            Self::UpdateDocument(doc) => json!({ "updateDocument": {
                "id": doc.id, "workspace": doc.workspace, "tiers": doc.tiers, "expiresAt": doc.expires_at,
                "frozen": doc.frozen, "frozenByOperator": doc.frozen_by_operator, "type": doc_type(doc),
                "opaqueReferences": doc.opaque_references, "owner": doc.owner,
            } }),
            Self::RemoveUser(id) => json!({ "removeUser": { "id": id } }),
            Self::AddWorkspace(w) => json!({ "addWorkspace": { "id": w.id, "owner": w.owner, "region": w.region } }),
            Self::UpdateWorkspace(w) => {
                json!({ "updateWorkspace": { "id": w.id, "owner": w.owner, "region": w.region } })
            }
            Self::RemoveTier(id, tag) => json!({ "removeTier": { "id": id, "tier": tag } }),
            Self::PutErasure(erasure) => json!({ "putErasure": {
                "id": erasure.id, "user": erasure.user, "state": erasure.state, "confirmed": erasure.confirmed,
            } }),
            Self::RemoveErasure(id) => json!({ "removeErasure": { "id": id } }),
            Self::RemoveWorkspace(id) => json!({ "removeWorkspace": { "id": id } }),
            Self::AddMember(membership) => json!({ "addMember": member(membership) }),
            Self::RemoveMember(membership) => json!({ "removeMember": member(membership) }),
            Self::AddDocument(doc) => {
                let mut added = json!({
                    "id": doc.id, "owner": doc.owner, "workspace": doc.workspace, "tiers": doc.tiers,
                    "expiresAt": doc.expires_at, "type": doc_type(doc), "opaqueReferences": doc.opaque_references,
                });
                // A query of the log for the name then finds the ID of each use.
                if let Some((fields, name)) = added.as_object_mut().zip(doc.reused_name()) {
                    fields.insert("name".into(), json!(name));
                }
                json!({ "addDocument": added })
            }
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
