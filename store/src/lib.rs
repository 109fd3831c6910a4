//! What the gateway keeps: the commit log, the tables behind it, and the access index in memory.
//!
//! This crate knows how to store a decision together with what it allowed, in one order that
//! everything else follows. It makes no decision, and does not look inside a document.

mod access;
mod audit_log;
mod compat;
mod database;
mod decision_id;
mod error;
mod journal;
mod log;
mod state;
mod store;
mod tables;

#[allow(deprecated)]
pub use self::compat::{Basis, Bus, Chore, Found, Happening, Index, Journal, Log, Overtaken, Past, Premise, Queries};
pub use self::{
    access::{
        Access, AccessIndex, AccessTokenRecord, AgentToken, Change, Consent, DirectoryEntry, DirectoryGroup, DocUsage,
        Document, EndedGrantRequest, EndedInvitation, Erasure, ErasureState, Grant, GrantRequest, GrantRequestOutcome,
        GrantTable, GrantTerms, HeldCall, HeldChange, HeldOps, Identity, IndexedGrant, Intent, IntentState, Invitation,
        InvitationOutcome, Invitations, Inviter, IssuedToken, Membership, Offer, PolicyVersion, ProviderLogout,
        ReadSet, Reading, Revocation, Roles, Run, RunGrowth, RunLedger, RunLimit, RunLock, RunRevision, Scopes,
        Service, ShownTier, SigningKey, Source, Sources, Terms, Title, Usage, User, UserLimits, VersionKey,
        VersionName, Workspace,
    },
    audit_log::{
        AuditLogView, Direction, Disagreement, Export, LoggedCall, LoggedEdit, MaintenanceTask, RowPage, SignedTree,
    },
    database::{DATABASE_FILE, QueryCounts},
    decision_id::DecisionId,
    error::StoreError,
    log::{
        CommitFailed, CommitLog, ConflictFlag, Effect, Entry, FULL_COMMIT, Follower, Gathering, Lineage, Precondition,
        Record, Turn, after_callbacks,
    },
    store::{
        CheckedContent, CheckedPlace, Cluster, JobLock, PastAccess, ProofError, RedisBus, SeenAgent, Store,
        WebhookEvent, copy_database, import,
    },
    tables::{SecretKey, StoredRoom},
};
