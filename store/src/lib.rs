//! What the gateway keeps: the commit log, the tables behind it, and the access index in memory.
//!
//! This crate knows how to store a decision together with what it allowed, in one order that
//! everything else follows. It makes no decision, and does not look inside a document.

mod access;
mod database;
mod decision_id;
mod error;
mod journal;
mod log;
mod store;
mod tables;

pub use self::{
    access::{
        Access, AgentToken, Basis, Change, DocUsage, Document, Erasure, ErasureState, Grant, Identity, Index, Intent,
        IntentState, IssuedToken, Membership, PolicyVersion, Revocation, Roles, Scopes, SigningKey, Source, Sources,
        Terms, Usage, User, UserLimits, Workspace,
    },
    database::{DATABASE_FILE, Queries},
    decision_id::DecisionId,
    error::StoreError,
    journal::{Chore, Direction, Disagreement, Export, Found, Journal, SignedTree},
    log::{CommitFailed, Effect, Entry, Follower, Lineage, Log, Overtaken, Premise, Record, Turn},
    store::{Bus, Cluster, Happening, JobLock, Past, SeenAgent, Store, copy_database, import},
    tables::{SecretKey, StoredRoom},
};
