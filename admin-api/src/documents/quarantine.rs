//! The blocks of a tier that do not fit the schema of its document's type, and their repair.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;
use tiergate_sync_core::{
    Part, RoomError, blocks,
    integrity::{Offender, Repair},
};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, Reply, ServerEdit},
};

#[derive(Serialize, JsonSchema)]
pub struct Quarantine {
    /// The first thousand, in the document's order.
    items: Vec<Quarantined>,
}

#[derive(Serialize, JsonSchema)]
struct Quarantined {
    #[serde(flatten)]
    offender: Offender,
    value: Option<Value>,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Some(schema) = call.rules.schemas.get(&call.document()?.doc_type) else {
        return Ok(Reply::ok(Quarantine { items: Vec::new() }));
    };
    let mut open = call.open(call.target, &Part::Content).await?;
    let items = block_in_place(|| {
        open.tier().read(|doc| {
            let with_value = |offender: Offender| Quarantined { value: blocks::value(doc, &offender.node), offender };
            Ok(schema.offenders(doc, None).into_iter().map(with_value).collect())
        })
    })?;
    Ok(Reply::ok(Quarantine { items }).holding(open))
}

/// Changes nothing unless the node fits afterwards.
pub async fn repair(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (repair, rules): (Repair, _) = (call.request.json()?, call.rules);
    let schema = rules
        .schemas
        .get(&call.document()?.doc_type)
        .ok_or_else(|| ApiError::conflict("this type of document has no schema"))?;
    let mut open = call.open(call.target, &Part::Content).await?;
    // What is wrong with a block tells what it holds.
    let may_read = call.host.can_see(call.target);
    let writing = ServerEdit { tier: call.target.clone(), part: Part::Content, tool: None, under: None };
    call.write(&mut *open, writing, |doc| {
        let offence = || schema.offenders(doc, Some(&repair.node)).pop();
        offence().ok_or(RoomError::NotFound("that node is not in quarantine"))?;
        repair.apply(doc)?;
        offence().map_or(Ok(()), |left| {
            let problems = if may_read { format!(": {}", left.problems.join("; ")) } else { String::new() };
            Err(RoomError::Misfit(format!("it would still not fit{problems}")))
        })
    })?;
    Ok(Reply::done(Vec::new()).holding(open))
}
