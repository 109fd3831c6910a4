//! Who can do what now, and why: everyone on one document, or one user on every document.

use std::{collections::BTreeSet, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{
    AccessRequest, Channel, DocId, Explanation, GrantPath, Mode, Origin, Subject, Target, TierTag,
};
use tokio::task::block_in_place;

use super::view::{AccessView, Candidate};
use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply, may_read_whole_log},
    identity::users,
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Matrix {
    tiers: Vec<TierTag>,
    items: Vec<AccessRow>,
    /// True unless the caller may read the whole log. The list then has only those whom the document names.
    partial: bool,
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

fn current_view(call: &Call<'_>) -> AccessView {
    let origin = Origin { channel: Channel::WebSocket, ..call.host.origin() };
    AccessView { index: Arc::clone(call.store.index()), at: call.now, origin }
}

/// `None` if `who` may not read the tier.
fn tier_access(call: &Call<'_>, view: &AccessView, who: &Candidate, doc: &DocId, tag: &TierTag) -> Option<TierAccess> {
    let decide = |mode: &Mode| {
        let request = AccessRequest::new((*mode).into(), Target::Tier(doc.clone(), tag.clone()));
        view.allows(call, who, &request).map(|decision| (*mode, decision))
    };
    let stronger = Mode::ALL.iter().skip(1).filter_map(decide);
    let (modes, decisions): (_, Vec<_>) = [decide(&Mode::Read)?].into_iter().chain(stronger).unzip();
    let strongest = decisions.last()?;
    let engine = Arc::clone(view.index.read().engine());
    Some(TierAccess {
        tier: tag.clone(),
        modes,
        policies: strongest.policies().to_vec(),
        paths: Explanation::paths(strongest, &engine),
    })
}

fn row(subject: &Subject, doc: &DocId, tiers: Vec<TierAccess>) -> Option<AccessRow> {
    (!tiers.is_empty()).then(|| AccessRow { subject: subject.clone(), document: doc.clone(), tiers })
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Subject>::of(call.request)?;
    let mut doc = call.document()?;
    let partial = !may_read_whole_log(call);
    doc.tiers.retain(|tag| !partial || call.host.can_see(&Target::Tier(doc.id.clone(), tag.clone())));
    let whole = current_view(call);
    let (items, next_cursor) = block_in_place(|| {
        let view_of = |tag| if partial { whole.narrowed_to(call, &doc.id, tag) } else { whole.clone() };
        let views: Vec<_> = doc.tiers.iter().map(|tag| (tag, view_of(tag))).collect();
        let candidates: BTreeSet<_> = views.iter().flat_map(|(_, view)| view.candidates(&doc.id)).collect();
        let rest = candidates.iter().filter(|(subject, _)| Some(subject) > page.after.as_ref());
        let rows = rest.filter_map(|who| {
            let tiers = views.iter().filter_map(|(tag, view)| tier_access(call, view, who, &doc.id, tag));
            row(&who.0, &doc.id, tiers.collect())
        });
        page.take(rows, |row| row.subject.clone())
    });
    Ok(Reply::ok(Matrix { tiers: doc.tiers, items, partial, next_cursor }))
}

pub async fn of_user(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let who = (users::named(call)?.id, None);
    let view = current_view(call);
    let docs: Vec<_> =
        page.rest(view.index.read().documents()).map(|doc| (doc.id.clone(), doc.tiers.clone())).collect();
    let rows = docs.iter().filter_map(|(id, tags)| {
        let tiers = tags.iter().filter_map(|tag| tier_access(call, &view, &who, id, tag));
        row(&who.0, id, tiers.collect())
    });
    let (items, next_cursor) = block_in_place(|| page.take(rows, |row| row.document.clone()));
    Ok(Reply::ok(Items { items, next_cursor }))
}
