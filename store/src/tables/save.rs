//! Writes changes to the access tables. The content that goes with a document or a tier is deleted apart.

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbErr, EntityTrait, IntoActiveModel, Iterable, PrimaryKeyToColumn, QueryFilter,
    sea_query::{Expr, OnConflict},
};
use serde_json::json;
use tiergate_policies::{DocId, DocKind};

use super::{
    access_requests, directory_groups, documents, erasures, gateway_state, grants, insert_all, intents, invitations,
    policy_versions, retired_documents, revocations, role_members, run_changes, run_rows, runs, services, signing_keys,
    sources, tokens, users, version_names, workspaces,
};
use crate::access::Change;

pub(crate) async fn save_changes(db: &impl ConnectionTrait, changes: &[Change]) -> Result<(), DbErr> {
    for change in changes {
        save(db, change).await?;
    }
    if Change::any_affects_access(changes) {
        use sea_orm::ExprTrait as _;
        let version = gateway_state::Column::AccessVersion;
        gateway_state::Entity::update_many().col_expr(version, Expr::col(version).add(1)).exec(db).await?;
    }
    Ok(())
}

async fn save(db: &impl ConnectionTrait, change: &Change) -> Result<(), DbErr> {
    match change {
        Change::AddUser(user) => insert::<users::Entity>(db, user.into()).await,
        Change::UpdateUser(user) => put::<users::Entity>(db, user.into(), users::Column::iter()).await,
        Change::PutService(service) if service.is_blank() => {
            services::Entity::delete_by_id(service.id.as_str()).exec(db).await.map(drop)
        }
        Change::PutService(service) => put::<services::Entity>(db, service.into(), services::Column::iter()).await,
        Change::PutDirectoryGroup(group) => {
            let row = directory_groups::Model { id: group.id.to_string(), json: json!(group).to_string() };
            put::<directory_groups::Entity>(db, row, [directory_groups::Column::Json]).await
        }
        Change::RemoveDirectoryGroup(id) => {
            directory_groups::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop)
        }
        Change::RaiseClaims(id) => {
            let version = users::Column::ClaimsVersion;
            let raise = users::Entity::update_many().col_expr(version, sea_orm::ExprTrait::add(Expr::col(version), 1));
            raise.filter(users::Column::Id.eq(id.as_str())).exec(db).await.map(drop)
        }
        Change::PutSource(source) if source.consent().is_some() => {
            use sources::Column::{ExpiresAt, RefreshHash, RevokedAt, SecretHash, Terms};
            put::<sources::Entity>(db, (&**source).into(), [SecretHash, RefreshHash, Terms, ExpiresAt, RevokedAt]).await
        }
        Change::PutSource(source) => {
            put::<sources::Entity>(db, (&**source).into(), [sources::Column::RefreshHash, sources::Column::RevokedAt])
                .await
        }
        Change::RemoveSource(id) => sources::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop),
        Change::PutIntent(intent) => {
            let row = intents::Model { id: intent.id.to_string(), json: json!(intent).to_string() };
            put::<intents::Entity>(db, row, [intents::Column::Json]).await
        }
        Change::RemoveIntent(id) => intents::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop),
        Change::PutRun(run) => {
            let row = runs::Model { id: run.id.to_string(), json: json!(run).to_string() };
            put::<runs::Entity>(db, row, [runs::Column::Json]).await
        }
        Change::RemoveRun(id) => {
            run_changes::Entity::delete_by_id(id.as_str()).exec(db).await?;
            run_rows::Entity::delete_many().filter(run_rows::Column::Run.eq(id.as_str())).exec(db).await?;
            runs::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop)
        }
        Change::AddInvitation(invitation) => {
            let row = invitations::Model { id: invitation.id.to_string(), json: json!(invitation).to_string() };
            insert::<invitations::Entity>(db, row).await
        }
        Change::RemoveInvitation(ended) => {
            invitations::Entity::delete_by_id(ended.id.as_str()).exec(db).await.map(drop)
        }
        Change::PutVersionName(name) => {
            let row = version_names::Model { id: name.key.row_id(), json: json!(name).to_string() };
            put::<version_names::Entity>(db, row, [version_names::Column::Json]).await
        }
        Change::RemoveVersionName(key) => version_names::Entity::delete_by_id(key.row_id()).exec(db).await.map(drop),
        Change::PutGrantRequest(request) => {
            let row = access_requests::Model { id: request.id.to_string(), json: json!(request).to_string() };
            put::<access_requests::Entity>(db, row, [access_requests::Column::Json]).await
        }
        Change::RemoveGrantRequest(ended) => {
            access_requests::Entity::delete_by_id(ended.id.as_str()).exec(db).await.map(drop)
        }
        Change::PutErasure(erasure) => {
            let row = erasures::Model { id: erasure.id.to_string(), json: json!(erasure).to_string() };
            put::<erasures::Entity>(db, row, [erasures::Column::Json]).await
        }
        Change::RemoveErasure(id) => erasures::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop),
        Change::UpdateWorkspace(workspace) => {
            put::<workspaces::Entity>(db, workspace.into(), workspaces::Column::iter()).await
        }
        Change::RemoveTier(..) => Ok(()),
        Change::PutKey(key) => put::<signing_keys::Entity>(db, key.into(), [signing_keys::Column::RetiresAt]).await,
        Change::UpdateDocument(doc) => put::<documents::Entity>(db, doc.into(), documents::Column::iter()).await,
        Change::RemoveUser(id) => users::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop),
        Change::AddWorkspace(workspace) => insert::<workspaces::Entity>(db, workspace.into()).await,
        Change::RemoveWorkspace(id) => workspaces::Entity::delete_by_id(id.as_str()).exec(db).await.map(drop),
        Change::AddMember(membership) => {
            let terms = [role_members::Column::ExpiresAt, role_members::Column::Reason];
            put::<role_members::Entity>(db, membership.into(), terms).await
        }
        Change::RemoveMember(membership) => {
            let role_members::Model { workspace, role, member, .. } = membership.into();
            role_members::Entity::delete_by_id((workspace, role, member)).exec(db).await.map(drop)
        }
        Change::AddDocument(doc) => insert::<documents::Entity>(db, doc.into()).await,
        Change::RemoveDocument(id, _) => retire(db, id).await,
        Change::AddGrant(grant) => insert::<grants::Entity>(db, (&**grant).into()).await,
        Change::RemoveGrant(grant) => grants::Entity::delete_by_id(grant.id.as_str()).exec(db).await.map(drop),
        Change::AddToken(token) => insert::<tokens::Entity>(db, token.into()).await,
        Change::AddRevocation(revocation) => insert::<revocations::Entity>(db, revocation.into()).await,
        Change::AddPolicy(policy, bundle) => {
            let row = policy_versions::Model {
                version: policy.version.cast_signed(),
                hash: policy.hash.to_vec(),
                author: policy.author.to_string(),
                message: policy.message.as_deref().map(super::convert::storable),
                base_version: policy.base_version.map(u64::cast_signed),
                was_active: policy.was_active,
                created_at: policy.created_at.millis(),
                tests: policy.tests.map(|tests| json!(tests).to_string()),
                files: json!(bundle.files()).to_string(),
            };
            insert::<policy_versions::Entity>(db, row).await
        }
        Change::Activate(engine) => {
            use gateway_state::Column::{ActivePolicy, PreviousPolicy};
            let version = engine.version().cast_signed();
            let mark =
                policy_versions::Entity::update_many().col_expr(policy_versions::Column::WasActive, Expr::value(true));
            mark.filter(policy_versions::Column::Version.eq(version)).exec(db).await?;
            let update = gateway_state::Entity::update_many().col_expr(PreviousPolicy, Expr::col(ActivePolicy));
            update.col_expr(ActivePolicy, Expr::value(version)).exec(db).await.map(drop)
        }
        Change::Shadow(engine) => {
            let version = Expr::value(engine.as_ref().map(|engine| engine.version().cast_signed()));
            gateway_state::Entity::update_many()
                .col_expr(gateway_state::Column::ShadowPolicy, version)
                .exec(db)
                .await
                .map(drop)
        }
    }
}

/// Of an ephemeral document, it keeps the name and the access version that these changes begin.
async fn retire(db: &impl ConnectionTrait, id: &DocId) -> Result<(), DbErr> {
    let mut retired = retired_documents::Model { id: id.to_string(), alias: None, access_version: None };
    if id.kind() == DocKind::Ephemeral {
        retired.alias = documents::Entity::find_by_id(id.as_str()).one(db).await?.and_then(|doc| doc.alias);
        retired.access_version = gateway_state::Entity::find().one(db).await?.map(|state| state.access_version + 1);
    }
    documents::Entity::delete_by_id(id.as_str()).exec(db).await?;
    insert::<retired_documents::Entity>(db, retired).await
}

async fn insert<E: EntityTrait>(db: &impl ConnectionTrait, row: E::Model) -> Result<(), DbErr>
where
    E::Model: IntoActiveModel<E::ActiveModel>,
{
    insert_all::<E>(db, vec![row], None).await
}

/// Inserts `row`, or sets these columns of the one that has its key.
pub(crate) async fn put<E: EntityTrait>(
    db: &impl ConnectionTrait,
    row: E::Model,
    columns: impl IntoIterator<Item = E::Column>,
) -> Result<(), DbErr>
where
    E::Model: IntoActiveModel<E::ActiveModel>,
{
    let replace = OnConflict::columns(E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column))
        .update_columns(columns)
        .to_owned();
    insert_all::<E>(db, vec![row], Some(&replace)).await
}
