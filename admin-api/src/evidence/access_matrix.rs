//! Who can do what now, and why: everyone on one document, or one user on every document.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{
    AccessRequest, AssumedSubject, Channel, DocId, Engine, Explanation, GrantPath, Mode, Subject, Target, TierTag,
};
use tokio::task::block_in_place;

use super::readers::candidates;
use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller, Items, Page, Reply, may_read_whole_log},
    identity::users,
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Matrix {
    tiers: Vec<TierTag>,
    items: Vec<AccessRow>,
    next_cursor: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Reach")]
pub struct AccessRow {
    subject: Subject,
    document: DocId,
    /// Those that the subject may read.
    tiers: Vec<TierAccess>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Reached")]
struct TierAccess {
    tier: TierTag,
    modes: Vec<Mode>,
    /// Those that allow the strongest of the modes.
    policies: Vec<String>,
    paths: Vec<GrantPath>,
}

fn reach(
    call: &Call<'_>,
    engine: &Engine,
    who: (Subject, Option<Subject>),
    doc: &DocId,
    tiers: &[TierTag],
) -> Option<AccessRow> {
    let (subject, delegator) = who;
    let on_tier = |tag: &TierTag| {
        let decide = |mode: &Mode| {
            let assumed =
                AssumedSubject { subject: subject.clone(), delegator: delegator.clone(), asked_by: call.caller() };
            let access_request = AccessRequest::new((*mode).into(), Target::Tier(doc.clone(), tag.clone()));
            let decision = call
                .host
                .suppose(HypotheticalCaller::Assumed(assumed), &access_request, None, Some(Channel::WebSocket))
                .decision;
            decision.is_allow().then_some((*mode, decision))
        };
        let (modes, decisions): (_, Vec<_>) =
            [decide(&Mode::Read)?].into_iter().chain(Mode::ALL.iter().skip(1).filter_map(decide)).unzip();
        let strongest = decisions.last()?;
        Some(TierAccess {
            tier: tag.clone(),
            modes,
            policies: strongest.policies().to_vec(),
            paths: Explanation::paths(strongest, engine),
        })
    };
    let tiers: Vec<_> = tiers.iter().filter_map(on_tier).collect();
    (!tiers.is_empty()).then(|| AccessRow { subject, document: doc.clone(), tiers })
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Subject>::of(call.request)?;
    let mut doc = call.document()?;
    let is_overseer = may_read_whole_log(call);
    doc.tiers.retain(|tag| is_overseer || call.host.can_see(&Target::Tier(doc.id.clone(), tag.clone())));
    let (all, engine) = {
        let access = call.store.index().read();
        (candidates(&access, &doc.id, call.now), Arc::clone(access.engine()))
    };
    let rest = all.into_iter().filter(|(subject, _)| Some(subject) > page.after.as_ref());
    let (items, next_cursor) = block_in_place(|| {
        page.take(rest.filter_map(|who| reach(call, &engine, who, &doc.id, &doc.tiers)), |item| item.subject.clone())
    });
    Ok(Reply::ok(Matrix { tiers: doc.tiers, items, next_cursor }))
}

pub async fn of_user(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let user = users::named(call)?.id;
    let (docs, engine): (Vec<_>, _) = {
        let access = call.store.index().read();
        (
            page.rest(access.documents()).map(|doc| (doc.id.clone(), doc.tiers.clone())).collect(),
            Arc::clone(access.engine()),
        )
    };
    let reached = docs.iter().filter_map(|(id, tiers)| reach(call, &engine, (user.clone(), None), id, tiers));
    let (items, next_cursor) = block_in_place(|| page.take(reached, |item| item.document.clone()));
    Ok(Reply::ok(Items { items, next_cursor }))
}
