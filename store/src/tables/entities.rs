//! One entity for each table of the migrations.

macro_rules! entity {
    ($module:ident, $table:literal, { $($fields:tt)+ }) => {
        pub(crate) mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
            #[sea_orm(table_name = $table)]
            pub struct Model { $($fields)+ }

            #[derive(Debug, Clone, Copy, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

entity!(gateway_state, "gateway_state", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub access_version: i64,
    pub active_policy: i64,
    pub previous_policy: Option<i64>,
    pub shadow_policy: Option<i64>,
    pub last_commit: i64,
});

entity!(users, "users", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub email: String,
    pub name: String,
    pub is_operator: bool,
    pub is_auditor: bool,
    pub created_at: i64,
    pub identity: Option<String>,
    pub tags: String,
    pub limits: String,
    pub claims_version: i64,
    pub attributes: Option<String>,
    pub external_id: Option<String>,
    pub suspended_by: Option<String>,
    pub directory: Option<String>,
});

entity!(directory_groups, "directory_groups", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(services, "services", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub attributes: String,
    pub roles: Option<String>,
});

entity!(workspaces, "workspaces", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub name: String,
    pub owner: String,
    pub region: Option<String>,
    pub created_at: i64,
    pub external_id: Option<String>,
});

entity!(role_members, "role_members", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub workspace: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub role: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub member: String,
    pub expires_at: Option<i64>,
    pub reason: Option<String>,
});

entity!(documents, "documents", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub owner: String,
    pub doc_type: String,
    pub workspace: Option<String>,
    pub tiers: String,
    pub removed_tiers: String,
    pub tier_order: Option<String>,
    pub labels: String,
    pub frozen: bool,
    #[serde(default)]
    pub frozen_by_operator: bool,
    pub alias: Option<String>,
    pub opaque_references: bool,
    pub reference_key: Option<Vec<u8>>,
    pub attributes: Option<String>,
    pub created_at: i64,
    pub expires_at: Option<i64>,
    pub title: Option<String>,
    pub title_author: Option<String>,
    pub renamed_at: Option<i64>,
});

entity!(retired_documents, "retired_documents", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub alias: Option<String>,
    pub access_version: Option<i64>,
});

entity!(grants, "grants", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub subject: String,
    pub resource: String,
    pub tier: String,
    pub action: String,
    pub expires_at: Option<i64>,
    pub reason: Option<String>,
    pub granted_by: String,
    pub created_at: i64,
});

entity!(tokens, "tokens", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub subject: String,
    pub rate_class: String,
    pub issued_by: String,
    pub issued_at: i64,
    pub expires_at: i64,
});

entity!(sources, "sources", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub subject: String,
    pub secret_hash: Vec<u8>,
    pub refresh_hash: Option<Vec<u8>>,
    pub terms: String,
    pub access_version: i64,
    pub created_at: i64,
    pub expires_at: Option<i64>,
    pub revoked_at: Option<i64>,
    pub last_used_at: Option<i64>,
    pub login: Option<String>,
    pub ancestors: Option<String>,
});

entity!(signing_keys, "signing_keys", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub created_at: i64,
    pub retires_at: Option<i64>,
});

entity!(revocations, "revocations", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub token_id: Option<String>,
    pub subject: Option<String>,
    pub delegator: Option<String>,
    pub revoked_by: String,
    pub created_at: i64,
});

entity!(agents, "agents", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub delegator: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub agent: String,
    pub first_seen_at: i64,
    pub last_seen_at: i64,
});

entity!(intents, "intents", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(runs, "runs", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(run_changes, "run_changes", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub run: String,
    pub json: String,
});

entity!(run_rows, "run_rows", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub run: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub call_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_id: i64,
    pub tool: Option<String>,
    pub inserted: Option<i64>,
    pub deleted: Option<i64>,
});

entity!(invitations, "invitations", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(version_names, "version_names", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(access_requests, "access_requests", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(policy_versions, "policy_versions", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub version: i64,
    pub hash: Vec<u8>,
    pub author: String,
    pub message: Option<String>,
    pub base_version: Option<i64>,
    pub was_active: bool,
    pub created_at: i64,
    pub files: String,
    pub tests: Option<String>,
});

entity!(chains, "chains", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub name: String,
    pub seq: i64,
    pub hash: Vec<u8>,
    pub edit_seq: i64,
    pub edited_at: Option<i64>,
});

entity!(audit_inputs, "audit_inputs", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub hash: Vec<u8>,
    pub fingerprint: Vec<u8>,
    pub salt: Vec<u8>,
    pub json: String,
    pub archived_to: i64,
});

entity!(audit_verdicts, "audit_verdicts", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub subject: String,
    pub delegator: Option<String>,
    pub token_id: Option<String>,
    pub operation: String,
    pub action: String,
    pub resource: String,
    pub decision: String,
    pub reason: Option<String>,
    pub policies: String,
    pub policy_version: i64,
    pub policy_hash: Vec<u8>,
    pub inputs_hash: Vec<u8>,
});

entity!(audit_rows, "audit_rows", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub format: i64,
    pub chain_id: i64,
    pub seq: i64,
    pub time: i64,
    pub repeats: i64,
    pub verdict_id: i64,
    pub op_kinds: Option<String>,
    pub op_count: Option<i64>,
    pub bytes: Option<i64>,
    pub sha256: Option<Vec<u8>>,
    pub detail: Option<String>,
    pub hash: Vec<u8>,
    pub op_ids: Option<Vec<u8>>,
});

entity!(disagreements, "disagreements", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub version: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_id: i64,
    pub reason: Option<String>,
    pub policies: String,
});

entity!(updates, "updates", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub chain_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub seq: i64,
    pub part: String,
    pub data: Vec<u8>,
});

entity!(snapshots, "snapshots", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub chain_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub part: String,
    pub seq: i64,
    pub data: Vec<u8>,
});

entity!(peers, "peers", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub chain_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub part: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub peer: i64,
    pub author: String,
});

entity!(tree_heads, "tree_heads", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub claim: String,
    pub tree: String,
    pub note: String,
    pub public_key: String,
});

entity!(chain_starts, "chain_starts", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub chain: String,
    pub seq: i64,
    pub hash: Vec<u8>,
});

entity!(archive_runs, "archive_runs", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub last_id: i64,
    pub first_id: i64,
    pub earliest: i64,
    pub latest: i64,
    pub files: String,
});

entity!(access_history, "access_history", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_id: i64,
    pub time: i64,
    pub detail: String,
    pub attributes: Option<String>,
});

entity!(erasures, "erasures", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub json: String,
});

entity!(erased_inputs, "erased_inputs", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub hash: Vec<u8>,
    pub subject: String,
});

entity!(feed, "feed", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub time: i64,
    pub sealed: Vec<u8>,
});

entity!(secrets, "secrets", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub name: String,
    pub sealed: Vec<u8>,
});

entity!(webhook_cursors, "webhook_cursors", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub name: String,
    pub row_id: i64,
});

entity!(state_baseline, "state_baseline", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub name: String,
    pub value: String,
});

entity!(state_salts, "state_salts", {
    #[sea_orm(primary_key, auto_increment = false)]
    pub name: String,
    pub salt: Vec<u8>,
});
