//! What a query needs beside the rows: whose an e-mail address is, what a workspace held, and where calls came from.

use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
};

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    sea_query::{Expr, ExprTrait, Func},
};
use serde::Deserialize;
use serde_json::Value;
use tiergate_audit::{Filter, Item, StoredRow};
use tiergate_policies::{Digest, DocId, Origin, Subject, TierTag, Timestamp, WorkspaceId};

use crate::{
    audit_log::{AuditLogView, rows},
    error::StoreError,
    tables::{access_history, documents, from_json, retired_documents, users},
};

const INPUTS_PER_STATEMENT: usize = 500;

/// The part of a decision's inputs that says where the call came from.
#[derive(Deserialize)]
struct InputsOrigin {
    origin: Origin,
}

impl AuditLogView {
    /// Addresses need not be unique. The case of ASCII letters is ignored.
    pub async fn users_with_email(&self, email: &str) -> Result<Vec<Subject>, StoreError> {
        let same = Expr::expr(Func::lower(Expr::col(users::Column::Email))).eq(Func::lower(Expr::val(email)));
        let ids = users::Entity::find().select_only().column(users::Column::Id).filter(same);
        let ids: Vec<String> = ids.order_by_asc(users::Column::Id).into_tuple().all(&self.db).await?;
        ids.iter().map(|id| id.parse().map_err(StoreError::unreadable)).collect()
    }

    /// Every tier that the document has or had. The list is empty for a deleted document, and `None` if there never was
    /// one.
    pub async fn tiers_ever_of(&self, id: &DocId) -> Result<Option<Vec<TierTag>>, StoreError> {
        if let Some(doc) = documents::Entity::find_by_id(id.as_str()).one(&self.db).await? {
            let [tiers, removed]: [Result<Vec<_>, _>; 2] = [from_json(&doc.tiers), from_json(&doc.removed_tiers)];
            return Ok(Some([tiers?, removed?].concat()));
        }
        Ok(retired_documents::Entity::find_by_id(id.as_str()).one(&self.db).await?.map(|_| Vec::new()))
    }

    /// Narrows `filter` to a workspace. The history of access says when each document was in it.
    pub async fn within_workspace(&self, mut filter: Filter, id: &WorkspaceId) -> Result<Filter, StoreError> {
        use access_history::Column::{Detail, RowId, Time};
        let creations = Condition::any().add(Detail.contains("addDocument")).add(Detail.contains("addWorkspace"));
        let relevant = Condition::any()
            .add(Condition::all().add(Detail.contains(id.as_str())).add(creations))
            .add(Detail.contains("updateDocument"));
        let found = access_history::Entity::find().select_only().columns([RowId, Time, Detail]).filter(relevant);
        let history = filter.workspace.insert(id.clone().into());
        for (row_id, time, detail) in found.order_by_asc(RowId).into_tuple::<(i64, i64, String)>().all(&self.db).await?
        {
            for change in from_json::<Vec<Value>>(&detail)? {
                history.apply(row_id.cast_unsigned(), Timestamp::from_millis(time), &change);
            }
        }
        Ok(filter)
    }

    /// By row ID, the address that each call came from.
    ///
    /// A row has none if its inputs were erased, if it is the gateway's own work, or if nobody made the call.
    pub async fn caller_addresses(&self, rows: &[StoredRow]) -> Result<HashMap<u64, IpAddr>, StoreError> {
        let calls = rows.iter().map(|stored| &stored.row);
        let calls = calls.filter(|row| !row.verdict.is_hypothetical() && row.verdict.subject != Subject::GATEWAY);
        let hashes: BTreeSet<_> = calls.clone().map(|row| row.verdict.inputs_hash).collect();
        let mut by_inputs = HashMap::new();
        for some in Vec::from_iter(hashes).chunks(INPUTS_PER_STATEMENT) {
            let found = rows::inputs(&self.db, some).await?;
            by_inputs.extend(found.iter().filter_map(|(hash, item)| Some((*hash, address_in(item, hash)?))));
        }
        Ok(calls.filter_map(|row| Some((row.id, *by_inputs.get(&row.verdict.inputs_hash)?))).collect())
    }
}

/// Inputs that do not have their hash were changed, and prove nothing.
fn address_in(item: &Item, hash: &Digest) -> Option<IpAddr> {
    let Item::Inputs(sealed) = item else { return None };
    let InputsOrigin { origin } = serde_json::from_str(&sealed.json).ok()?;
    (sealed.hash() == *hash && !origin.ip.is_unspecified()).then_some(origin.ip)
}
