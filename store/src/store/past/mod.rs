//! Access as it was at an earlier time.
//!
//! The rows that changed access are copied to a table of their own, so that a question about one
//! date need not read the whole archive. `verify` holds the copies against the rows.

use std::{collections::HashMap, sync::Arc};

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use tiergate_policies::{Engine, GrantId, Permit, Subject, Timestamp};

use super::Store;
use crate::{
    access::{Access, Change, Document, Grant, Membership, Service, Source, User, Workspace},
    error::StoreError,
    tables::{access_history, from_json, history, load_bundle},
};

/// The access tables as they were at an earlier time.
pub struct PastAccess {
    pub access: Access,
    /// The row that made each grant.
    pub granted_in: HashMap<GrantId, u64>,
    policy_version: u64,
}

impl Store {
    pub async fn past(&self, _: &Permit, at: Timestamp) -> Result<PastAccess, StoreError> {
        let mut past = PastAccess { access: Access::at_version(0), granted_in: HashMap::new(), policy_version: 0 };
        let mut after = 0;
        while let rows @ [.., last] = history::page(&self.reader, after).await?.as_slice() {
            after = last.row_id;
            for row in rows.iter().filter(|row| row.time <= at.millis()) {
                let attributes: Value = row.attributes.as_deref().map_or(Ok(Value::Null), from_json)?;
                for (kind, fields) in from_json::<Vec<Map<String, Value>>>(&row.detail)?.iter().flatten() {
                    let id = fields.get("id").and_then(Value::as_str).unwrap_or_default();
                    let attributes = attributes.get(id).cloned().unwrap_or_else(|| self.attributes_now(id));
                    past.apply(kind, fields, &attributes, row)?;
                }
            }
        }
        if let Some(bundle) = load_bundle(&self.reader, past.policy_version).await? {
            let engine = tokio::task::block_in_place(|| Engine::load(past.policy_version, &bundle));
            past.access.apply(Change::Activate(Arc::new(engine.map_err(StoreError::unreadable)?)));
        }
        Ok(past)
    }

    /// For a change from before attributes were kept.
    fn attributes_now(&self, id: &str) -> Value {
        let access = self.index.read();
        let user = id.parse().ok().and_then(|id| access.users().get(&id)).map(|user| json!({ "tags": user.tags }));
        let doc = id.parse().ok().and_then(|id| access.documents().get(&id));
        user.or(doc.map(|doc| json!({ "type": doc.doc_type, "labels": doc.labels }))).unwrap_or_default()
    }
}

fn field<T: DeserializeOwned>(fields: &Value, name: &str) -> Result<T, StoreError> {
    T::deserialize(fields.get(name).unwrap_or(&Value::Null))
        .map_err(|error| StoreError::unreadable(format!("{name}: {error}")))
}

fn or_default<T: DeserializeOwned + Default>(fields: &Value, name: &str) -> Result<T, StoreError> {
    field::<Option<T>>(fields, name).map(Option::unwrap_or_default)
}

impl PastAccess {
    fn apply(
        &mut self,
        kind: &str,
        of: &Value,
        attributes: &Value,
        row: &access_history::Model,
    ) -> Result<(), StoreError> {
        let created_at = Timestamp::from_millis(row.time);
        let membership = || {
            Ok::<_, StoreError>(Membership {
                workspace: field(of, "workspace")?,
                role: field(of, "role")?,
                subject: field(of, "subject")?,
                expires_at: field(of, "expiresAt")?,
                reason: None,
            })
        };
        let grant = || {
            Ok::<_, StoreError>(Arc::new(Grant {
                id: field(of, "id")?,
                subject: field(of, "subject")?,
                resource: field(of, "resource")?,
                tier: field(of, "tier")?,
                action: field(of, "action")?,
                expires_at: field(of, "expiresAt")?,
                reason: None,
                granted_by: Subject::gateway(),
                created_at,
            }))
        };
        let change = match kind {
            "addUser" | "updateUser" => Change::AddUser(User {
                operator: field(of, "operator")?,
                auditor: or_default(of, "auditor")?,
                tags: or_default(attributes, "tags")?,
                attributes: or_default(attributes, "attributes")?,
                ..User::new(field(of, "id")?, String::new(), String::new(), created_at)
            }),
            "putService" => {
                Change::PutService(Service { id: field(of, "id")?, attributes: or_default(attributes, "attributes")? })
            }
            "removeUser" => Change::RemoveUser(field(of, "id")?),
            "addWorkspace" => Change::AddWorkspace(Workspace {
                id: field(of, "id")?,
                name: String::new(),
                owner: field(of, "owner")?,
                region: None,
                created_at,
            }),
            "removeWorkspace" => Change::RemoveWorkspace(field(of, "id")?),
            "addMember" => Change::AddMember(membership()?),
            "removeMember" => Change::RemoveMember(membership()?),
            "addDocument" | "updateDocument" => {
                let id = field(of, "id")?;
                let owner =
                    self.access.documents().get(&id).map_or_else(|| field(of, "owner"), |doc| Ok(doc.owner.clone()))?;
                Change::AddDocument(Document {
                    workspace: field(of, "workspace")?,
                    tiers: field(of, "tiers")?,
                    expires_at: field(of, "expiresAt")?,
                    frozen: or_default(of, "frozen")?,
                    frozen_by_operator: or_default(of, "frozenByOperator")?,
                    labels: or_default(attributes, "labels")?,
                    attributes: or_default(attributes, "attributes")?,
                    ..Document::new(id, owner, or_default(attributes, "type")?, created_at)
                })
            }
            "removeDocument" => Change::RemoveDocument(field(of, "id")?, Vec::new()),
            "addGrant" => {
                self.granted_in.insert(field(of, "id")?, row.row_id.cast_unsigned());
                Change::AddGrant(grant()?)
            }
            "removeGrant" => Change::RemoveGrant(grant()?),
            "putSource" if of.pointer("/terms/kind").is_some_and(|kind| kind == "link") => {
                Change::PutSource(Arc::new(Source {
                    id: field(of, "id")?,
                    subject: field(of, "subject")?,
                    secret_hash: Default::default(),
                    refresh_hash: None,
                    ancestors: Vec::new(),
                    terms: field(of, "terms")?,
                    login: None,
                    access_version: 0,
                    created_at,
                    expires_at: field(of, "expiresAt")?,
                    revoked_at: field(of, "revokedAt")?,
                }))
            }
            "activate" => return field(of, "version").map(|version| self.policy_version = version),
            _ => return Ok(()),
        };
        self.access.apply(change);
        Ok(())
    }
}
