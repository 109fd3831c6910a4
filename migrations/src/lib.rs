//! The database schema, as migrations that run on SQLite and PostgreSQL alike.
//!
//! This crate knows tables and nothing of what their rows mean. A released migration never
//! changes; a new one is added after it.

mod m0001_initial;
mod m0002_people;
mod m0003_agents;
mod m0004_evidence;
mod m0005_cluster;
mod m0006_attributes;
mod m0007_ancestors;
mod m0008_membership_terms;
mod m0009_operator_freeze;
mod m0010_stored_state;
mod m0011_identities;
mod m0012_invitations;
mod m0013_document_details;
mod m0014_version_names;
mod m0015_runs;
mod m0016_run_changes;
mod m0017_journal;
mod statements;

use sea_orm_migration::MigrationTrait;
pub use sea_orm_migration::MigratorTrait;

pub struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            Box::new(m0001_initial::Migration),
            Box::new(m0002_people::Migration),
            Box::new(m0003_agents::Migration),
            Box::new(m0004_evidence::Migration),
            Box::new(m0005_cluster::Migration),
            Box::new(m0006_attributes::Migration),
            Box::new(m0007_ancestors::Migration),
            Box::new(m0008_membership_terms::Migration),
            Box::new(m0009_operator_freeze::Migration),
            Box::new(m0010_stored_state::Migration),
            Box::new(m0011_identities::Migration),
            Box::new(m0012_invitations::Migration),
            Box::new(m0013_document_details::Migration),
            Box::new(m0014_version_names::Migration),
            Box::new(m0015_runs::Migration),
            Box::new(m0016_run_changes::Migration),
            Box::new(m0017_journal::Migration),
        ]
    }
}
