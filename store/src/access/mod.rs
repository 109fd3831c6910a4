//! The access tables, in memory. No decision reads the database.

mod change;
mod facts;
mod index;
mod model;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    sync::Arc,
};

pub use change::Change;
pub use index::{Basis, Index};
pub use model::{Document, Grant, IssuedToken, Membership, PolicyVersion, Revocation, User, Workspace};
use tiergate_policies::{
    DocId, Engine, GrantId, GrantScope, Subject, Target, TierTag, Timestamp, TokenId, WorkspaceId,
};

/// For each member, the roles that it is directly in.
pub type Roles = BTreeMap<Subject, BTreeSet<Subject>>;

pub struct Access {
    version: u64,
    engine: Arc<Engine>,
    shadow: Option<Arc<Engine>>,
    pub(crate) previous_policy: Option<u64>,
    policies: BTreeMap<u64, PolicyVersion>,
    users: BTreeMap<Subject, User>,
    workspaces: BTreeMap<WorkspaceId, Workspace>,
    roles: HashMap<WorkspaceId, Roles>,
    documents: BTreeMap<DocId, Document>,
    retired_documents: HashSet<DocId>,
    grants: HashMap<GrantId, Arc<Grant>>,
    grants_on: HashMap<GrantScope, HashMap<Subject, Vec<Arc<Grant>>>>,
    revocations: BTreeMap<u64, Revocation>,
    /// For each ID, whose tokens it ends; `None` for anyone's.
    revoked_tokens: HashMap<TokenId, Vec<Option<Subject>>>,
    /// The access version and time of each subject's latest revocation.
    revoked_subjects: HashMap<Subject, (u64, Timestamp)>,
}

impl Access {
    pub fn at_version(version: u64) -> Self {
        Self {
            version,
            engine: Arc::new(Engine::empty()),
            shadow: None,
            previous_policy: None,
            policies: BTreeMap::new(),
            users: BTreeMap::new(),
            workspaces: BTreeMap::new(),
            roles: HashMap::new(),
            documents: BTreeMap::new(),
            retired_documents: HashSet::new(),
            grants: HashMap::new(),
            grants_on: HashMap::new(),
            revocations: BTreeMap::new(),
            revoked_tokens: HashMap::new(),
            revoked_subjects: HashMap::new(),
        }
    }

    /// How many commits have changed access.
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub fn shadow(&self) -> Option<&Arc<Engine>> {
        self.shadow.as_ref()
    }

    /// The version that was active before this one.
    pub fn previous_policy(&self) -> Option<u64> {
        self.previous_policy
    }

    pub fn policies(&self) -> &BTreeMap<u64, PolicyVersion> {
        &self.policies
    }

    pub fn next_policy_version(&self) -> u64 {
        self.policies.keys().next_back().map_or(1, |latest| latest + 1)
    }

    pub fn users(&self) -> &BTreeMap<Subject, User> {
        &self.users
    }

    pub fn workspaces(&self) -> &BTreeMap<WorkspaceId, Workspace> {
        &self.workspaces
    }

    pub fn roles(&self, workspace: &WorkspaceId) -> &Roles {
        static NONE: Roles = Roles::new();
        self.roles.get(workspace).unwrap_or(&NONE)
    }

    pub fn memberships<'a>(&'a self, workspace: &'a WorkspaceId) -> impl Iterator<Item = Membership> + 'a {
        self.roles(workspace).iter().flat_map(move |(subject, roles)| {
            let membership = |role: &Subject| Membership {
                workspace: workspace.clone(),
                role: role.clone(),
                subject: subject.clone(),
            };
            roles.iter().map(membership)
        })
    }

    /// Expired ones too.
    pub fn documents(&self) -> &BTreeMap<DocId, Document> {
        &self.documents
    }

    /// An expired document is as good as deleted.
    pub fn document(&self, id: &DocId, now: Timestamp) -> Option<&Document> {
        self.documents.get(id).filter(|doc| !doc.is_expired(now))
    }

    /// Reading a document's metadata counts as reading its least restricted tier.
    pub fn metadata_tier(&self, id: DocId) -> Target {
        let first = self.documents.get(&id).and_then(|doc| doc.tiers.first()).cloned();
        Target::Tier(id, first.unwrap_or_else(TierTag::public))
    }

    /// An ID is used once, so that no old token or chain ever speaks of a new document.
    pub fn is_document_id_taken(&self, id: &DocId) -> bool {
        self.documents.contains_key(id) || self.retired_documents.contains(id)
    }

    pub fn grant(&self, id: &GrantId) -> Option<&Arc<Grant>> {
        self.grants.get(id)
    }

    pub fn grants(&self) -> impl Iterator<Item = &Arc<Grant>> {
        self.grants.values()
    }

    pub fn grants_on(&self, resource: &GrantScope) -> impl Iterator<Item = &Arc<Grant>> + use<'_> {
        self.grants_on.get(resource).into_iter().flat_map(HashMap::values).flatten()
    }

    pub fn grants_held(&self, subject: &Subject, resource: &GrantScope) -> &[Arc<Grant>] {
        self.grants_on.get(resource).and_then(|holders| holders.get(subject)).map_or(&[], Vec::as_slice)
    }

    pub fn revocations(&self) -> &BTreeMap<u64, Revocation> {
        &self.revocations
    }

    pub(crate) fn add_policy(&mut self, policy: PolicyVersion) {
        self.policies.insert(policy.version, policy);
    }

    pub(crate) fn apply(&mut self, change: Change) {
        match change {
            Change::AddUser(user) => drop(self.users.insert(user.id.clone(), user)),
            Change::RemoveUser(id) => drop(self.users.remove(&id)),
            Change::AddWorkspace(workspace) => drop(self.workspaces.insert(workspace.id.clone(), workspace)),
            Change::RemoveWorkspace(id) => {
                self.workspaces.remove(&id);
                self.roles.remove(&id);
            }
            Change::AddMember(Membership { workspace, role, subject }) => {
                self.roles.entry(workspace).or_default().entry(subject).or_default().insert(role);
            }
            Change::RemoveMember(membership) => self.remove_member(&membership),
            Change::AddDocument(doc) => drop(self.documents.insert(doc.id.clone(), doc)),
            Change::RemoveDocument(id, _) => {
                self.documents.remove(&id);
                self.retired_documents.insert(id);
            }
            Change::AddGrant(grant) => {
                let holders = self.grants_on.entry(grant.resource.clone()).or_default();
                holders.entry(grant.subject.clone()).or_default().push(Arc::clone(&grant));
                self.grants.insert(grant.id.clone(), grant);
            }
            Change::RemoveGrant(grant) => self.remove_grant(&grant),
            Change::AddToken(_) => {}
            Change::AddRevocation(revocation) => self.revoke(revocation),
            Change::AddPolicy(policy, _) => self.add_policy(policy),
            Change::Activate(engine) => {
                self.policies.entry(engine.version()).and_modify(|policy| policy.was_active = true);
                self.previous_policy = Some(self.engine.version()).filter(|version| *version != 0);
                self.engine = engine;
            }
            Change::Shadow(engine) => self.shadow = engine,
        }
    }

    fn remove_member(&mut self, Membership { workspace, role, subject }: &Membership) {
        let Some(members) = self.roles.get_mut(workspace) else { return };
        let Some(roles) = members.get_mut(subject) else { return };
        roles.remove(role);
        if roles.is_empty() {
            members.remove(subject);
        }
    }

    fn remove_grant(&mut self, grant: &Grant) {
        self.grants.remove(&grant.id);
        let Some(holders) = self.grants_on.get_mut(&grant.resource) else { return };
        let Some(held) = holders.get_mut(&grant.subject) else { return };
        held.retain(|other| other.id != grant.id);
        if held.is_empty() {
            holders.remove(&grant.subject);
        }
        if holders.is_empty() {
            self.grants_on.remove(&grant.resource);
        }
    }

    fn revoke(&mut self, revocation: Revocation) {
        match (revocation.token_id.clone(), revocation.subject.clone()) {
            (Some(token), whose) => self.revoked_tokens.entry(token).or_default().push(whose),
            (None, Some(subject)) => {
                let latest = self.revoked_subjects.entry(subject).or_insert((0, revocation.created_at));
                *latest = (latest.0.max(revocation.id), latest.1.max(revocation.created_at));
            }
            (None, None) => {}
        }
        self.revocations.insert(revocation.id, revocation);
    }
}
