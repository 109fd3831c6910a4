//! A change of access, as one node tells it to the others.

use std::sync::Arc;

use sea_orm::ConnectionTrait;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Bundle, DocId, Engine, ErasureId, GroupId, IntentId, RunId, SourceId, Subject, TierTag, WorkspaceId,
};
use tokio::task::block_in_place;

use super::{
    documents, grants, load_bundle, revocations, role_members, services, signing_keys, sources, users, workspaces,
};
use crate::{
    access::{
        Change, DirectoryGroup, EndedGrantRequest, EndedInvitation, Erasure, GrantRequest, Intent, Invitation,
        PolicyVersion, Run, VersionKey, VersionName,
    },
    error::StoreError,
};

/// Nodes of two releases read each other's, so this only grows.
#[derive(Serialize, Deserialize)]
pub(crate) enum ChangeMessage {
    User(users::Model),
    RemoveUser(Subject),
    RaiseClaims(Subject),
    Workspace(workspaces::Model),
    RemoveWorkspace(WorkspaceId),
    AddMember(role_members::Model),
    RemoveMember(role_members::Model),
    Document(documents::Model),
    RemoveDocument(DocId, Vec<TierTag>),
    RemoveTier(DocId, TierTag),
    AddGrant(grants::Model),
    RemoveGrant(grants::Model),
    Source(sources::Model),
    RemoveSource(SourceId),
    Key(signing_keys::Model),
    Intent(Arc<Intent>),
    RemoveIntent(IntentId),
    Erasure(Arc<Erasure>),
    RemoveErasure(ErasureId),
    Revocation(revocations::Model),
    Policy(PolicyVersion),
    Activate(u64),
    Shadow(Option<u64>),
    Service(services::Model),
    DirectoryGroup(Arc<DirectoryGroup>),
    RemoveDirectoryGroup(GroupId),
    Invitation(Arc<Invitation>),
    RemoveInvitation(EndedInvitation),
    GrantRequest(Arc<GrantRequest>),
    RemoveGrantRequest(EndedGrantRequest),
    VersionName(Arc<VersionName>),
    RemoveVersionName(VersionKey),
    Run(Arc<Run>),
    RemoveRun(RunId),
}

impl ChangeMessage {
    /// `None` for one that no index holds.
    pub fn of(change: &Change) -> Option<Self> {
        Some(match change {
            Change::AddUser(user) | Change::UpdateUser(user) => Self::User(user.into()),
            Change::PutService(service) => Self::Service(service.into()),
            Change::PutDirectoryGroup(group) => Self::DirectoryGroup(Arc::clone(group)),
            Change::RemoveDirectoryGroup(id) => Self::RemoveDirectoryGroup(id.clone()),
            Change::RemoveUser(id) => Self::RemoveUser(id.clone()),
            Change::RaiseClaims(id) => Self::RaiseClaims(id.clone()),
            Change::AddWorkspace(workspace) | Change::UpdateWorkspace(workspace) => Self::Workspace(workspace.into()),
            Change::RemoveWorkspace(id) => Self::RemoveWorkspace(id.clone()),
            Change::AddMember(membership) => Self::AddMember(membership.into()),
            Change::RemoveMember(membership) => Self::RemoveMember(membership.into()),
            Change::AddDocument(doc) | Change::UpdateDocument(doc) => Self::Document(doc.into()),
            Change::RemoveDocument(id, tiers) => Self::RemoveDocument(id.clone(), tiers.clone()),
            Change::RemoveTier(id, tag) => Self::RemoveTier(id.clone(), tag.clone()),
            Change::AddGrant(grant) => Self::AddGrant((&**grant).into()),
            Change::RemoveGrant(grant) => Self::RemoveGrant((&**grant).into()),
            Change::AddToken(_) => return None,
            Change::PutSource(source) => Self::Source((&**source).into()),
            Change::RemoveSource(id) => Self::RemoveSource(id.clone()),
            Change::PutKey(key) => Self::Key(key.into()),
            Change::PutIntent(intent) => Self::Intent(Arc::clone(intent)),
            Change::RemoveIntent(id) => Self::RemoveIntent(id.clone()),
            Change::PutRun(run) => Self::Run(Arc::clone(run)),
            Change::RemoveRun(id) => Self::RemoveRun(id.clone()),
            Change::AddInvitation(invitation) => Self::Invitation(Arc::clone(invitation)),
            Change::RemoveInvitation(ended) => Self::RemoveInvitation(ended.clone()),
            Change::PutVersionName(name) => Self::VersionName(Arc::clone(name)),
            Change::RemoveVersionName(key) => Self::RemoveVersionName(key.clone()),
            Change::PutGrantRequest(request) => Self::GrantRequest(Arc::clone(request)),
            Change::RemoveGrantRequest(ended) => Self::RemoveGrantRequest(ended.clone()),
            Change::PutErasure(erasure) => Self::Erasure(Arc::clone(erasure)),
            Change::RemoveErasure(id) => Self::RemoveErasure(id.clone()),
            Change::AddRevocation(revocation) => Self::Revocation(revocation.into()),
            Change::AddPolicy(policy, _) => Self::Policy(policy.clone()),
            Change::Activate(engine) => Self::Activate(engine.version()),
            Change::Shadow(engine) => Self::Shadow(engine.as_ref().map(|engine| engine.version())),
        })
    }

    /// As much of it as the index takes.
    pub async fn into_change(self, db: &impl ConnectionTrait) -> Result<Change, StoreError> {
        Ok(match self {
            Self::User(row) => Change::UpdateUser(row.try_into()?),
            Self::Service(row) => Change::PutService(row.try_into()?),
            Self::DirectoryGroup(group) => Change::PutDirectoryGroup(group),
            Self::RemoveDirectoryGroup(id) => Change::RemoveDirectoryGroup(id),
            Self::RemoveUser(id) => Change::RemoveUser(id),
            Self::RaiseClaims(id) => Change::RaiseClaims(id),
            Self::Workspace(row) => Change::UpdateWorkspace(row.try_into()?),
            Self::RemoveWorkspace(id) => Change::RemoveWorkspace(id),
            Self::AddMember(row) => Change::AddMember(row.try_into()?),
            Self::RemoveMember(row) => Change::RemoveMember(row.try_into()?),
            Self::Document(row) => Change::UpdateDocument(row.try_into()?),
            Self::RemoveDocument(id, tiers) => Change::RemoveDocument(id, tiers),
            Self::RemoveTier(id, tag) => Change::RemoveTier(id, tag),
            Self::AddGrant(row) => Change::AddGrant(Arc::new(row.try_into()?)),
            Self::RemoveGrant(row) => Change::RemoveGrant(Arc::new(row.try_into()?)),
            Self::Source(row) => Change::PutSource(Arc::new(row.try_into()?)),
            Self::RemoveSource(id) => Change::RemoveSource(id),
            Self::Key(row) => Change::PutKey(row.try_into()?),
            Self::Intent(intent) => Change::PutIntent(intent),
            Self::RemoveIntent(id) => Change::RemoveIntent(id),
            Self::Run(run) => Change::PutRun(run),
            Self::RemoveRun(id) => Change::RemoveRun(id),
            Self::Invitation(invitation) => Change::AddInvitation(invitation),
            Self::RemoveInvitation(ended) => Change::RemoveInvitation(ended),
            Self::VersionName(name) => Change::PutVersionName(name),
            Self::RemoveVersionName(key) => Change::RemoveVersionName(key),
            Self::GrantRequest(request) => Change::PutGrantRequest(request),
            Self::RemoveGrantRequest(ended) => Change::RemoveGrantRequest(ended),
            Self::Erasure(erasure) => Change::PutErasure(erasure),
            Self::RemoveErasure(id) => Change::RemoveErasure(id),
            Self::Revocation(row) => Change::AddRevocation(row.try_into()?),
            Self::Policy(policy) => Change::AddPolicy(policy, Bundle::from_stored(Default::default())),
            Self::Activate(version) => Change::Activate(engine(db, version).await?),
            Self::Shadow(Some(version)) => Change::Shadow(Some(engine(db, version).await?)),
            Self::Shadow(None) => Change::Shadow(None),
        })
    }
}

async fn engine(db: &impl ConnectionTrait, version: u64) -> Result<Arc<Engine>, StoreError> {
    let bundle = load_bundle(db, version).await?;
    let bundle = bundle.ok_or_else(|| StoreError::unreadable(format!("policy version {version} is gone")))?;
    block_in_place(|| Engine::load(version, &bundle)).map(Arc::new).map_err(StoreError::unreadable)
}
