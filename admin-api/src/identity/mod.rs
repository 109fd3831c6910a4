//! Users and workspaces, and the credentials by which callers are known.

pub(crate) mod api_tokens;
pub(crate) mod attributes;
pub(crate) mod consents;
pub(crate) mod console_sessions;
pub(crate) mod erasures;
pub(crate) mod keys;
pub(crate) mod lineage;
pub(crate) mod owners;
pub(crate) mod revocations;
pub(crate) mod services;
pub(crate) mod sessions;
pub(crate) mod suspension;
pub(crate) mod tokens;
pub(crate) mod user_changes;
pub(crate) mod user_limits;
pub(crate) mod users;
pub(crate) mod workspace_changes;
pub(crate) mod workspaces;
