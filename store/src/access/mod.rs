//! The access tables, in memory. No decision reads the database.

mod arguments;
mod change;
mod directory;
mod documents;
mod ephemeral_names;
mod erasure;
mod excerpt;
mod facts;
mod grant_request;
mod grant_table;
mod index;
mod inherited;
mod intent;
mod invitation;
mod key_rotation;
mod leavers;
mod lifecycle;
mod lookups;
mod memberships;
mod model;
mod names;
mod open_to;
mod pending_access;
mod people;
mod revoked;
mod run;
mod run_ledger;
mod sources;
mod subjects;
mod usage;
mod version_name;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tiergate_policies::{
    Author, Changed, Engine, ErasureId, GrantRequestId, GroupId, IntentId, RunId, Subject, Timestamp, TokenId,
    WorkspaceId,
};

pub(crate) use self::run_ledger::QueuedEdit;
pub use self::{
    change::Change,
    directory::{DirectoryEntry, DirectoryGroup},
    erasure::{Erasure, ErasureState},
    grant_request::{EndedGrantRequest, GrantRequest, GrantRequestOutcome},
    grant_table::{GrantTable, GrantTerms, IndexedGrant},
    index::{AccessIndex, ReadSet, RunRevision},
    intent::{AgentToken, HeldCall, HeldChange, HeldOps, Intent, IntentState},
    invitation::{EndedInvitation, Invitation, InvitationOutcome, Invitations, Inviter, Offer},
    memberships::Roles,
    model::{Document, Grant, IssuedToken, Membership, PolicyVersion, Revocation, SigningKey, Title, Workspace},
    run::{Reading, Run, RunGrowth, RunLimit, ShownTier},
    run_ledger::{RunLedger, RunLock},
    sources::{AccessTokenRecord, Consent, ProviderLogout, Scopes, Source, Sources, Terms},
    subjects::{Identity, Service, User, UserLimits},
    usage::{DocUsage, Usage},
    version_name::{VersionKey, VersionName},
};
use self::{documents::Documents, lookups::Lookups, memberships::Memberships, run::StoredRuns};

/// The users, workspaces, documents, grants and policies, as of one version.
pub struct Access {
    version: u64,
    engine: Arc<Engine>,
    shadow: Option<Arc<Engine>>,
    pub(crate) previous_policy: Option<u64>,
    policies: BTreeMap<u64, PolicyVersion>,
    users: BTreeMap<Subject, User>,
    /// Those that have attributes or a role.
    services: BTreeMap<Subject, Service>,
    workspaces: BTreeMap<WorkspaceId, Workspace>,
    memberships: HashMap<WorkspaceId, Memberships>,
    lookups: Lookups,
    directory_groups: BTreeMap<GroupId, Arc<DirectoryGroup>>,
    sources: Sources,
    keys: BTreeMap<u32, SigningKey>,
    intents: BTreeMap<IntentId, Arc<Intent>>,
    runs: StoredRuns,
    /// On their way from the tables to the [`RunLedger`] of an index.
    pub(crate) loaded_run_changes: HashMap<RunId, Changed>,
    invitations: Invitations,
    grant_requests: BTreeMap<GrantRequestId, Arc<GrantRequest>>,
    version_names: BTreeMap<VersionKey, Arc<VersionName>>,
    erasures: BTreeMap<ErasureId, Arc<Erasure>>,
    /// What erased users are shown as.
    aliases: HashMap<String, Subject>,
    documents: Documents,
    grants: GrantTable,
    revocations: BTreeMap<u64, Revocation>,
    /// For each ID, whose tokens it ends; `None` for anyone's.
    revoked_tokens: HashMap<TokenId, Vec<Option<Subject>>>,
    /// The access version and time of the latest revocation of each subject, or of one user's agent.
    revoked_subjects: HashMap<Author, (u64, Timestamp)>,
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
            services: BTreeMap::new(),
            workspaces: BTreeMap::new(),
            memberships: HashMap::new(),
            lookups: Lookups::default(),
            directory_groups: BTreeMap::new(),
            sources: Sources::default(),
            keys: BTreeMap::new(),
            intents: BTreeMap::new(),
            runs: StoredRuns::default(),
            loaded_run_changes: HashMap::new(),
            invitations: Invitations::default(),
            grant_requests: BTreeMap::new(),
            version_names: BTreeMap::new(),
            erasures: BTreeMap::new(),
            aliases: HashMap::new(),
            documents: Documents::default(),
            grants: GrantTable::default(),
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

    /// Whether a `forbid` of the active or the shadow version can single out this ID.
    pub fn policies_single_out(&self, id: &str) -> bool {
        self.engine.singles_out(id) || self.shadow.as_ref().is_some_and(|shadow| shadow.singles_out(id))
    }

    /// Whether a `forbid` of the active or the shadow version reads an attribute of this name.
    pub fn forbids_read(&self, attribute: &str) -> bool {
        self.engine.forbids_read(attribute) || self.shadow.as_ref().is_some_and(|shadow| shadow.forbids_read(attribute))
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

    /// Those that have attributes or a role.
    pub fn services(&self) -> &BTreeMap<Subject, Service> {
        &self.services
    }

    pub fn workspaces(&self) -> &BTreeMap<WorkspaceId, Workspace> {
        &self.workspaces
    }

    pub fn directory_groups(&self) -> &BTreeMap<GroupId, Arc<DirectoryGroup>> {
        &self.directory_groups
    }

    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    pub fn intents(&self) -> &BTreeMap<IntentId, Arc<Intent>> {
        &self.intents
    }

    pub fn erasures(&self) -> &BTreeMap<ErasureId, Arc<Erasure>> {
        &self.erasures
    }

    pub fn keys(&self) -> &BTreeMap<u32, SigningKey> {
        &self.keys
    }

    /// The version that signs. It is 1 until the first rotation.
    pub fn signing_key_id(&self) -> u32 {
        self.keys.keys().next_back().copied().unwrap_or(1)
    }

    pub fn grant_table(&self) -> &GrantTable {
        &self.grants
    }

    pub fn revocations(&self) -> &BTreeMap<u64, Revocation> {
        &self.revocations
    }

    pub(crate) fn add_policy(&mut self, policy: PolicyVersion) {
        self.policies.insert(policy.version, policy);
    }

    pub(crate) fn apply(&mut self, change: Change) {
        match change {
            Change::AddUser(user) | Change::UpdateUser(user) => self.put_user(user),
            Change::RemoveUser(id) => self.remove_user(&id),
            Change::PutDirectoryGroup(group) => drop(self.directory_groups.insert(group.id.clone(), group)),
            Change::RemoveDirectoryGroup(id) => drop(self.directory_groups.remove(&id)),
            Change::PutService(service) if service.is_blank() => drop(self.services.remove(&service.id)),
            Change::PutService(service) => drop(self.services.insert(service.id.clone(), service)),
            Change::RaiseClaims(id) => drop(self.users.entry(id).and_modify(|user| user.claims_version += 1)),
            Change::PutSource(source) => self.sources.put(source),
            Change::RemoveSource(id) => self.sources.remove(&id),
            Change::PutIntent(intent) => drop(self.intents.insert(intent.id.clone(), intent)),
            Change::RemoveIntent(id) => drop(self.intents.remove(&id)),
            Change::PutRun(run) => self.runs.put(run),
            Change::RemoveRun(id) => self.runs.remove(&id),
            Change::AddInvitation(invitation) => self.invitations.add(invitation),
            Change::RemoveInvitation(ended) => self.invitations.remove(&ended.id),
            Change::PutVersionName(name) => drop(self.version_names.insert(name.key.clone(), name)),
            Change::RemoveVersionName(key) => drop(self.version_names.remove(&key)),
            Change::PutGrantRequest(request) => drop(self.grant_requests.insert(request.id.clone(), request)),
            Change::RemoveGrantRequest(ended) => drop(self.grant_requests.remove(&ended.id)),
            Change::PutKey(key) => drop(self.keys.insert(key.id, key)),
            Change::PutErasure(erasure) => {
                let is_erased = erasure.state != ErasureState::Pending;
                self.aliases.extend(is_erased.then(|| (erasure.user.to_string(), erasure.alias.clone())));
                self.erasures.insert(erasure.id.clone(), erasure);
            }
            Change::RemoveErasure(id) => drop(self.erasures.remove(&id)),
            Change::AddWorkspace(workspace) | Change::UpdateWorkspace(workspace) => self.put_workspace(workspace),
            Change::RemoveWorkspace(id) => {
                self.remove_workspace(&id);
                self.memberships.remove(&id);
            }
            Change::AddMember(membership) => self.put_member(membership),
            Change::RemoveMember(membership) => self.remove_member(&membership),
            Change::AddDocument(doc) | Change::UpdateDocument(doc) => self.documents.put(doc),
            Change::RemoveDocument(id, _) => self.documents.retire(id, Some(self.version + 1)),
            Change::AddGrant(grant) => self.grants.add(&grant),
            Change::RemoveGrant(grant) => self.grants.remove(&grant.id),
            Change::AddToken(_) | Change::RemoveTier(..) => {}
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

    fn revoke(&mut self, revocation: Revocation) {
        match (revocation.token_id.clone(), revocation.subject.clone()) {
            (Some(token), whose) => self.revoked_tokens.entry(token).or_default().push(whose),
            (None, Some(subject)) => {
                let latest = self
                    .revoked_subjects
                    .entry(Author::said_by(subject, revocation.delegator.as_ref()))
                    .or_insert((0, revocation.created_at));
                *latest = (latest.0.max(revocation.id), latest.1.max(revocation.created_at));
            }
            (None, None) => {}
        }
        self.revocations.insert(revocation.id, revocation);
    }
}
