//! Reads the access tables into an index.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, EntityTrait, QuerySelect};
use tiergate_policies::{Bundle, Engine, Timestamp};

use super::{
    convert::parse, digest, documents, gateway_state, grants, policy_versions, retired_documents, revocations,
    role_members, users, workspaces,
};
use crate::{Access, Change, PolicyVersion, StoreError};

pub(crate) async fn load_access(db: &impl ConnectionTrait) -> Result<Access, StoreError> {
    let state = gateway_state::Entity::find().one(db).await?;
    let state = state.ok_or_else(|| StoreError::unreadable("the table gateway_state is empty"))?;
    let mut access = Access::at_version(state.access_version.cast_unsigned());

    for row in users::Entity::find().all(db).await? {
        access.apply(Change::AddUser(row.try_into()?));
    }
    for row in workspaces::Entity::find().all(db).await? {
        access.apply(Change::AddWorkspace(row.try_into()?));
    }
    for row in role_members::Entity::find().all(db).await? {
        access.apply(Change::AddMember(row.try_into()?));
    }
    for row in documents::Entity::find().all(db).await? {
        access.apply(Change::AddDocument(row.try_into()?));
    }
    for row in retired_documents::Entity::find().all(db).await? {
        access.apply(Change::RemoveDocument(parse(&row.id)?, Vec::new()));
    }
    for row in grants::Entity::find().all(db).await? {
        access.apply(Change::AddGrant(Arc::new(row.try_into()?)));
    }
    for row in revocations::Entity::find().all(db).await? {
        access.apply(Change::AddRevocation(row.try_into()?));
    }

    use policy_versions::Column::{Author, CreatedAt, Hash, Version};
    let versions = policy_versions::Entity::find().select_only().columns([Version, Hash, Author, CreatedAt]);
    for (version, hash, author, created_at) in versions.into_tuple::<(i64, Vec<u8>, String, i64)>().all(db).await? {
        access.add_policy(PolicyVersion {
            version: version.cast_unsigned(),
            hash: digest(&hash)?,
            author: parse(&author)?,
            created_at: Timestamp::from_millis(created_at),
        });
    }

    let active = state.active_policy.cast_unsigned();
    if active != 0 {
        let recorded = access.policies().get(&active).map(|policy| policy.hash);
        let bundle = load_bundle(db, active).await?.filter(|bundle| Some(bundle.hash()) == recorded);
        let bundle =
            bundle.ok_or_else(|| StoreError::unreadable(format!("policy version {active} is gone or altered")))?;
        access.apply(Change::Activate(Arc::new(Engine::load(active, &bundle).map_err(StoreError::unreadable)?)));
    }
    Ok(access)
}

pub(crate) async fn load_bundle(db: &impl ConnectionTrait, version: u64) -> Result<Option<Bundle>, StoreError> {
    let row = policy_versions::Entity::find_by_id(version.cast_signed()).one(db).await?;
    row.map(|row| serde_json::from_str(&row.files).map(Bundle::from_stored).map_err(StoreError::unreadable)).transpose()
}
