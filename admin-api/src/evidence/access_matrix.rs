//! Who can do what now, and why: everyone on one document, or one user on every document.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{AccessChecker, Action, DocId, GrantPath, Mode, Subject, Target, TierTag, TimeScope};
use tokio::task::block_in_place;

use super::{
    conditions,
    conditions::Conditions,
    view::{AccessView, Candidate, PossibleAction},
};
use crate::{
    documents,
    documents::view::DocumentView,
    error::ApiError,
    handler::{Call, Items, Page, Reply, may_read_whole_log},
    identity::users,
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Matrix {
    /// Null unless the caller may read the whole log. They need not be able to read the document.
    document: Option<DocumentView>,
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
    /// In the list of one user's documents, if the caller may read the document's first tier.
    #[serde(skip_serializing_if = "Option::is_none")]
    title: Option<String>,
    /// Those that the subject may read, by a mode or by a tool.
    tiers: Vec<TierAccess>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Reached")]
struct TierAccess {
    tier: TierTag,
    modes: Vec<Mode>,
    /// The reading tools that give more than `modes` do.
    tools: Vec<Action>,
    /// Those that allow the strongest of the modes, or else the tools.
    policies: Vec<String>,
    paths: Vec<GrantPath>,
    #[serde(flatten)]
    conditions: Conditions,
}

fn checker(call: &Call<'_>, view: &AccessView) -> AccessChecker {
    AccessChecker::new(view.engine(), conditions::circumstances(call, TimeScope::FromNowOn))
}

/// `None` if `who` cannot read the tier in any way.
fn tier_access(
    call: &Call<'_>,
    view: &AccessView,
    checker: &mut AccessChecker,
    who: &Candidate,
    doc: &DocId,
    tag: &TierTag,
) -> Option<TierAccess> {
    let mut read_set = call.store.index().read_set(call.now);
    let caller = view.caller_on(call, who, &Target::Tier(doc.clone(), tag.clone()), call.now, &mut read_set)?;
    let mut ways = caller.ways_to_read(call, checker, &mut read_set);
    let paths = ways.first()?.access.paths.clone();
    let stronger = Mode::ALL.iter().skip(1);
    ways.extend(stronger.filter_map(|mode| caller.check(checker, (*mode).into(), &mut read_set)));

    let (tools, modes): (Vec<_>, Vec<_>) = ways.iter().partition(|way| matches!(way.action, Action::Tool(_)));
    let deciding = modes.last().map_or(tools.as_slice(), std::slice::from_ref);
    let policies: BTreeSet<_> = deciding.iter().flat_map(|way| way.access.policies.clone()).collect();
    Some(TierAccess {
        tier: tag.clone(),
        modes: modes.iter().filter_map(|way| way.action.as_str().parse().ok()).collect(),
        tools: tools.iter().map(|way| way.action).collect(),
        policies: Vec::from_iter(policies),
        paths,
        conditions: ways.iter().flat_map(PossibleAction::conditions).collect(),
    })
}

fn row(subject: &Subject, doc: &DocId, tiers: Vec<TierAccess>) -> Option<AccessRow> {
    (!tiers.is_empty()).then(|| AccessRow { subject: subject.clone(), document: doc.clone(), title: None, tiers })
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Subject>::of(call.request)?;
    let mut doc = call.document()?;
    let partial = !may_read_whole_log(call);
    doc.tiers.retain(|tag| !partial || call.host.can_see(&Target::Tier(doc.id.clone(), tag.clone())));
    let index = call.store.index();
    let mut checker = checker(call, &AccessView::whole(index));
    let (items, next_cursor) = block_in_place(|| {
        let view_of =
            |tag| if partial { AccessView::narrowed(index, call, &doc.id, tag) } else { AccessView::whole(index) };
        let views: Vec<_> = doc.tiers.iter().map(|tag| (tag, view_of(tag))).collect();
        let candidates: BTreeSet<_> = views.iter().flat_map(|(_, view)| view.candidates(&doc.id)).collect();
        let rest = candidates.iter().filter(|who| Some(&who.subject) > page.after.as_ref());
        let rows = rest.filter_map(|who| {
            let tiers = views.iter().filter_map(|(tag, view)| tier_access(call, view, &mut checker, who, &doc.id, tag));
            row(&who.subject, &doc.id, tiers.collect())
        });
        page.take(rows, |row| row.subject.clone())
    });
    let tiers = doc.tiers.clone();
    let mut document = None;
    if !partial {
        let (seen, records) = documents::as_seen(call, doc);
        call.also.extend(records);
        document = Some(DocumentView::of(call, seen).await?.naming(tiers.clone()));
    }
    Ok(Reply::ok(Matrix { document, tiers, items, partial, next_cursor }))
}

pub async fn of_user(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let who = Candidate::new(users::named(call)?.id);
    let view = AccessView::whole(call.store.index());
    let mut checker = checker(call, &view);
    let docs: Vec<_> =
        view.read(|access| page.rest(access.documents()).map(|doc| (doc.id.clone(), doc.tiers.clone())).collect());
    let rows = docs.iter().filter_map(|(id, tags)| {
        let tiers = tags.iter().filter_map(|tag| tier_access(call, &view, &mut checker, &who, id, tag));
        row(&who.subject, id, tiers.collect())
    });
    let (mut items, next_cursor) = block_in_place(|| page.take(rows, |row| row.document.clone()));
    for item in &mut items {
        item.title = title_if_readable(call, &item.document);
    }
    Ok(Reply::ok(Items { items, next_cursor }))
}

fn title_if_readable(call: &mut Call<'_>, id: &DocId) -> Option<String> {
    let title = call.store.index().read().documents().get(id)?.title.clone()?;
    let first_tier = call.store.index().read().metadata_tier(id.clone());
    let record = call.may(Action::Read, first_tier)?;
    call.also.push(record);
    call.host.shows_title(call.credential(), id);
    Some(title.text)
}
