//! The tables whose rows are bound to the log one by one, and the hash of such a row.

use std::{collections::BTreeMap, sync::LazyLock};

use sea_orm::{EntityTrait, IdenStatic, Iterable, ModelTrait, Value};
use tiergate_audit::{Canonical, state::Hash};

use super::cells::{Cell, Table};
use crate::{
    access::Change,
    error::StoreError,
    tables::{
        access_history, access_requests, archive_runs, chain_starts, directory_groups, documents, erased_inputs,
        erasures, gateway_state, grants, intents, invitations, policy_versions, retired_documents, revocations,
        role_members, run_changes, runs, services, signing_keys, sources, state_salts, tokens, users, version_names,
        workspaces,
    },
};

const SALT_BYTES: usize = 16;

/// A table whose rows are bound to the log.
pub(crate) struct BoundTable {
    pub table: Table,
    /// A row with a value in one of these columns is hashed with a salt. The hash stays in the log for good, and must
    /// confirm no guess at what an erasure has deleted.
    personal: &'static [&'static str],
}

/// Rooms are bound as a whole. `docs/reference/stored-state.md` lists the other tables, and why they need no binding.
pub(super) static BOUND_TABLES: LazyLock<Vec<BoundTable>> = LazyLock::new(|| {
    vec![
        bound::<gateway_state::Entity>(&[]).without("last_commit"),
        bound::<users::Entity>(&["email"]),
        bound::<services::Entity>(&["attributes"]),
        bound::<directory_groups::Entity>(&["json"]),
        bound::<workspaces::Entity>(&["name"]),
        bound::<role_members::Entity>(&["reason"]),
        bound::<documents::Entity>(&["labels"]),
        bound::<retired_documents::Entity>(&[]),
        bound::<grants::Entity>(&["reason"]),
        bound::<tokens::Entity>(&[]),
        bound::<sources::Entity>(&["terms"]).without("last_used_at"),
        bound::<signing_keys::Entity>(&[]),
        bound::<revocations::Entity>(&[]),
        bound::<intents::Entity>(&["json"]),
        bound::<runs::Entity>(&["json"]),
        bound::<run_changes::Entity>(&[]),
        bound::<invitations::Entity>(&["json"]),
        bound::<access_requests::Entity>(&["json"]),
        bound::<version_names::Entity>(&["json"]),
        bound::<erasures::Entity>(&["json"]),
        bound::<policy_versions::Entity>(&["message"]),
        bound::<access_history::Entity>(&["attributes"]),
        bound::<erased_inputs::Entity>(&[]),
        bound::<archive_runs::Entity>(&[]),
        bound::<chain_starts::Entity>(&[]),
    ]
});

fn bound<E: EntityTrait>(personal: &'static [&'static str]) -> BoundTable {
    BoundTable { table: Table::of::<E>(), personal }
}

impl BoundTable {
    /// For a column that changes without an audit row, and that nothing is decided from.
    fn without(mut self, column: &str) -> Self {
        self.table.columns.retain(|(name, _)| *name != column);
        self
    }

    pub(super) fn named(name: &str) -> Result<&'static Self, StoreError> {
        let found = BOUND_TABLES.iter().find(|bound| bound.table.name == name);
        found.ok_or_else(|| StoreError::unreadable(format!("the table {name} is not bound to the log")))
    }

    /// `TABLE/KEY`, by which the log knows the row.
    pub fn name_of(&self, row: &[Cell]) -> String {
        name(self.table.name, row.iter().take(self.table.key_length))
    }

    pub fn needs_salt(&self, row: &[Cell]) -> bool {
        self.values(row).any(|(column, _)| self.personal.contains(&column))
    }

    /// A new salt, if the row needs one.
    pub fn new_salt(&self, row: &[Cell]) -> Result<Option<state_salts::Model>, StoreError> {
        if !self.needs_salt(row) {
            return Ok(None);
        }
        let mut salt = vec![0; SALT_BYTES];
        aws_lc_rs::rand::fill(&mut salt).map_err(|error| StoreError::Random(error.to_string()))?;
        Ok(Some(state_salts::Model { name: self.name_of(row), salt }))
    }

    /// It leaves out nulls, so a later release can add a column that may be null.
    pub fn hash(&self, row: &[Cell], salt: Option<&Vec<u8>>) -> Hash {
        let mut out = Canonical::default();
        out.optional(salt);
        for (column, cell) in self.values(row).collect::<BTreeMap<_, _>>() {
            out.bytes(column);
            match cell {
                Cell::Number(number) => out.optional(Some(number.to_be_bytes())),
                Cell::Flag(flag) => out.optional(Some([u8::from(*flag)])),
                Cell::Text(text) => out.optional(Some(text)),
                Cell::Bytes(bytes) => out.optional(Some(bytes)),
                Cell::Null | Cell::Unreadable => out.optional(None::<&[u8]>),
            }
        }
        Hash(out.finish())
    }

    /// The columns that are not null.
    fn values<'a>(&'a self, row: &'a [Cell]) -> impl Iterator<Item = (&'static str, &'a Cell)> {
        self.table.columns.iter().map(|(column, _)| *column).zip(row).filter(|(_, cell)| **cell != Cell::Null)
    }
}

fn name<'a>(table: &str, key: impl Iterator<Item = &'a Cell>) -> String {
    key.fold(table.to_owned(), |name, part| format!("{name}/{}", part.to_text()))
}

/// Names one row of a bound table, which need not exist.
pub(crate) struct RowKey {
    pub(super) table: &'static str,
    pub(super) key: Vec<Cell>,
}

impl RowKey {
    pub fn new(table: impl EntityTrait, key: impl Into<Value>) -> Self {
        Self { table: table.table_name(), key: vec![key.into().into()] }
    }

    fn and(mut self, next: &str) -> Self {
        self.key.push(Cell::Text(next.to_owned()));
        self
    }

    pub(super) fn name(&self) -> String {
        name(self.table, self.key.iter())
    }
}

/// Every row that `save_changes` writes for `changes`.
pub(crate) fn rows_written_by(changes: &[Change]) -> Vec<RowKey> {
    let mut rows: Vec<_> = changes.iter().flat_map(rows_of).collect();
    if Change::any_affects_access(changes) {
        rows.push(RowKey::new(gateway_state::Entity, 1_i64));
    }
    rows
}

fn rows_of(change: &Change) -> Vec<RowKey> {
    let row = match change {
        Change::AddUser(user) | Change::UpdateUser(user) => RowKey::new(users::Entity, user.id.as_str()),
        Change::RemoveUser(id) | Change::RaiseClaims(id) => RowKey::new(users::Entity, id.as_str()),
        Change::PutService(service) => RowKey::new(services::Entity, service.id.as_str()),
        Change::PutDirectoryGroup(group) => RowKey::new(directory_groups::Entity, group.id.as_str()),
        Change::RemoveDirectoryGroup(id) => RowKey::new(directory_groups::Entity, id.as_str()),
        Change::AddWorkspace(workspace) | Change::UpdateWorkspace(workspace) => {
            RowKey::new(workspaces::Entity, workspace.id.as_str())
        }
        Change::RemoveWorkspace(id) => RowKey::new(workspaces::Entity, id.as_str()),
        Change::AddMember(member) | Change::RemoveMember(member) => {
            let in_workspace = RowKey::new(role_members::Entity, member.workspace.as_str());
            in_workspace.and(member.role.as_str()).and(member.subject.as_str())
        }
        Change::AddDocument(doc) | Change::UpdateDocument(doc) => RowKey::new(documents::Entity, doc.id.as_str()),
        Change::RemoveDocument(id, _) => {
            return vec![
                RowKey::new(documents::Entity, id.as_str()),
                RowKey::new(retired_documents::Entity, id.as_str()),
            ];
        }
        Change::AddGrant(grant) | Change::RemoveGrant(grant) => RowKey::new(grants::Entity, grant.id.as_str()),
        Change::AddToken(token) => RowKey::new(tokens::Entity, token.token_id.as_str()),
        Change::PutSource(source) => RowKey::new(sources::Entity, source.id.as_str()),
        Change::RemoveSource(id) => RowKey::new(sources::Entity, id.as_str()),
        Change::PutKey(key) => RowKey::new(signing_keys::Entity, i64::from(key.id)),
        Change::PutIntent(intent) => RowKey::new(intents::Entity, intent.id.as_str()),
        Change::RemoveIntent(id) => RowKey::new(intents::Entity, id.as_str()),
        Change::PutRun(run) => RowKey::new(runs::Entity, run.id.as_str()),
        Change::RemoveRun(id) => {
            return vec![RowKey::new(runs::Entity, id.as_str()), RowKey::new(run_changes::Entity, id.as_str())];
        }
        Change::AddInvitation(invitation) => RowKey::new(invitations::Entity, invitation.id.as_str()),
        Change::RemoveInvitation(ended) => RowKey::new(invitations::Entity, ended.id.as_str()),
        Change::PutGrantRequest(request) => RowKey::new(access_requests::Entity, request.id.as_str()),
        Change::RemoveGrantRequest(ended) => RowKey::new(access_requests::Entity, ended.id.as_str()),
        Change::PutVersionName(name) => RowKey::new(version_names::Entity, name.key.row_id()),
        Change::RemoveVersionName(key) => RowKey::new(version_names::Entity, key.row_id()),
        Change::PutErasure(erasure) => RowKey::new(erasures::Entity, erasure.id.as_str()),
        Change::RemoveErasure(id) => RowKey::new(erasures::Entity, id.as_str()),
        Change::AddRevocation(revocation) => RowKey::new(revocations::Entity, revocation.id.cast_signed()),
        Change::AddPolicy(policy, _) => RowKey::new(policy_versions::Entity, policy.version.cast_signed()),
        Change::Activate(engine) => RowKey::new(policy_versions::Entity, engine.version().cast_signed()),
        Change::Shadow(_) | Change::RemoveTier(..) => return Vec::new(),
    };
    vec![row]
}

/// A row of the history of access that is about to be inserted, as the log will know it.
pub(crate) struct HashedRow {
    pub name: String,
    pub hash: Hash,
    pub salt: Option<state_salts::Model>,
}

/// It has the ID of the audit row that notes it, so it is hashed before it is written.
pub(crate) fn history_row(model: &access_history::Model) -> Result<HashedRow, StoreError> {
    let bound = BoundTable::named("access_history")?;
    let cell = |name: &str| {
        let column = access_history::Column::iter().find(|column| column.as_str() == name);
        column.map_or(Cell::Unreadable, |column| model.get(column).into())
    };
    let row: Vec<_> = bound.table.columns.iter().map(|(name, _)| cell(name)).collect();
    let salt = bound.new_salt(&row)?;
    Ok(HashedRow { name: bound.name_of(&row), hash: bound.hash(&row, salt.as_ref().map(|row| &row.salt)), salt })
}
