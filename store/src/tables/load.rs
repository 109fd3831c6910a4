//! Reads the access tables into an index.

use std::{collections::HashMap, sync::Arc};

use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, Iterable, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::Expr,
};
use tiergate_policies::{Bundle, Changed, Engine, RunId, Timestamp};

use super::{
    access_requests,
    convert::{optional_json, parse},
    digest, directory_groups, documents, erasures, from_json, gateway_state, grants, intents, invitations,
    policy_versions, retired_documents, revocations, role_members, run_changes, runs, services, signing_keys, sources,
    users, version_names, workspaces,
};
use crate::{
    access::{Access, Change, PolicyVersion},
    error::StoreError,
};

const GRANTS_PER_PAGE: u64 = 1000;

pub(crate) async fn load_access(db: &impl ConnectionTrait) -> Result<Access, StoreError> {
    let state = gateway_state::Entity::find().one(db).await?;
    let state = state.ok_or_else(|| StoreError::unreadable("the table gateway_state is empty"))?;
    let mut access = Access::at_version(state.access_version.cast_unsigned());

    for row in users::Entity::find().all(db).await? {
        access.apply(Change::AddUser(row.try_into()?));
    }
    for row in services::Entity::find().all(db).await? {
        access.apply(Change::PutService(row.try_into()?));
    }
    for row in directory_groups::Entity::find().all(db).await? {
        access.apply(Change::PutDirectoryGroup(from_json(&row.json)?));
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
        let name = row.alias.as_deref().map(parse).transpose()?;
        access.load_retired(parse(&row.id)?, name, row.access_version.map(i64::cast_unsigned));
    }
    load_grants(db, &mut access).await?;
    for row in sources::Entity::find().all(db).await? {
        access.apply(Change::PutSource(Arc::new(row.try_into()?)));
    }
    for row in signing_keys::Entity::find().all(db).await? {
        access.apply(Change::PutKey(row.try_into()?));
    }
    for row in intents::Entity::find().all(db).await? {
        access.apply(Change::PutIntent(from_json(&row.json)?));
    }
    for row in runs::Entity::find().all(db).await? {
        access.apply(Change::PutRun(from_json(&row.json)?));
    }
    access.loaded_run_changes = load_run_changes(db).await?;
    for row in invitations::Entity::find().all(db).await? {
        access.apply(Change::AddInvitation(from_json(&row.json)?));
    }
    for row in version_names::Entity::find().all(db).await? {
        access.apply(Change::PutVersionName(from_json(&row.json)?));
    }
    for row in access_requests::Entity::find().all(db).await? {
        access.apply(Change::PutGrantRequest(from_json(&row.json)?));
    }
    for row in erasures::Entity::find().all(db).await? {
        access.apply(Change::PutErasure(from_json(&row.json)?));
    }
    for row in revocations::Entity::find().all(db).await? {
        access.apply(Change::AddRevocation(row.try_into()?));
    }

    let without_files =
        policy_versions::Column::iter().filter(|column| !matches!(column, policy_versions::Column::Files));
    for row in policy_versions::Entity::find()
        .select_only()
        .columns(without_files)
        .expr_as(Expr::value(""), "files")
        .all(db)
        .await?
    {
        access.add_policy(PolicyVersion {
            version: row.version.cast_unsigned(),
            hash: digest(&row.hash)?,
            author: parse(&row.author)?,
            message: row.message,
            base_version: row.base_version.map(i64::cast_unsigned),
            was_active: row.was_active,
            tests: optional_json(row.tests)?,
            created_at: Timestamp::from_millis(row.created_at),
        });
    }

    if let Some(engine) = load_engine(db, &access, state.active_policy).await? {
        access.apply(Change::Activate(engine));
    }
    access.apply(Change::Shadow(load_engine(db, &access, state.shadow_policy.unwrap_or(0)).await?));
    access.previous_policy = state.previous_policy.filter(|version| *version != 0).map(i64::cast_unsigned);
    Ok(access)
}

/// A page at a time, because a row takes several times the memory of its place in the index.
async fn load_grants(db: &impl ConnectionTrait, access: &mut Access) -> Result<(), StoreError> {
    let mut after = None;
    loop {
        let rest = grants::Entity::find().apply_if(after, |all, last: String| all.filter(grants::Column::Id.gt(last)));
        let page = rest.order_by_asc(grants::Column::Id).limit(GRANTS_PER_PAGE).all(db).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = Some(last.id.clone());
        for row in page {
            access.apply(Change::AddGrant(Arc::new(row.try_into()?)));
        }
    }
}

async fn load_engine(
    db: &impl ConnectionTrait,
    access: &Access,
    version: i64,
) -> Result<Option<Arc<Engine>>, StoreError> {
    let version = version.cast_unsigned();
    if version == 0 {
        return Ok(None);
    }
    let recorded = access.policies().get(&version).map(|policy| policy.hash);
    let bundle = load_bundle(db, version).await?.filter(|bundle| Some(bundle.hash()) == recorded);
    let bundle =
        bundle.ok_or_else(|| StoreError::unreadable(format!("policy version {version} is gone or altered")))?;
    Ok(Some(Arc::new(Engine::load(version, &bundle).map_err(StoreError::unreadable)?)))
}

pub(crate) async fn load_bundle(db: &impl ConnectionTrait, version: u64) -> Result<Option<Bundle>, StoreError> {
    let row = policy_versions::Entity::find_by_id(version.cast_signed()).one(db).await?;
    row.map(|row| serde_json::from_str(&row.files).map(Bundle::from_stored).map_err(StoreError::unreadable)).transpose()
}

pub(crate) async fn load_run_changes(db: &impl ConnectionTrait) -> Result<HashMap<RunId, Changed>, StoreError> {
    let rows = run_changes::Entity::find().all(db).await?;
    rows.iter().map(|row| Ok((parse(&row.run)?, from_json(&row.json)?))).collect()
}
