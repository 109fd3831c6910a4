//! Who could read a tier at some time, and why: each subject is decided under the access and the policies of that time.

use std::{net::IpAddr, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{
    AccessRequest, Action, Channel, DocId, Explanation, GrantId, GrantScope, Grantee, Origin, Right, Subject, Target,
    TierScope, TierTag, Timestamp,
};
use tiergate_store::{AccessIndex, PastAccess};
use tokio::task::block_in_place;

use super::view::{AccessView, Candidate};
use crate::{
    error::ApiError,
    handler::{Call, Page, Paging, Reply, may_read_whole_log},
};

#[derive(Deserialize, JsonSchema)]
pub struct ReadersQuery {
    /// Now, if not given.
    at: Option<Timestamp>,
    /// `read`, if not given.
    action: Option<Action>,
    /// For policies that read the caller's address; 127.0.0.1, if not given.
    ip: Option<IpAddr>,
    #[serde(flatten)]
    _paging: Paging,
}

#[derive(Deserialize, JsonSchema)]
pub struct TierReadersQuery {
    document: DocId,
    tier: TierTag,
    #[serde(flatten)]
    when: ReadersQuery,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Readers {
    at: Timestamp,
    policy_version: u64,
    items: Vec<Reader>,
    /// True unless the caller may read the whole log. The list then has only those whom the document names.
    partial: bool,
    next_cursor: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct Reader {
    subject: Subject,
    /// For a link, who made it.
    delegator: Option<Subject>,
    policies: Vec<String>,
    /// What the subject held, and through which roles.
    paths: Vec<tiergate_policies::GrantPath>,
    grants: Vec<GrantSummary>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Granted")]
struct GrantSummary {
    id: GrantId,
    subject: Grantee,
    resource: GrantScope,
    tier: TierScope,
    action: Right,
    /// The row that made it.
    decision_id: Option<String>,
}

/// This one also answers for a document that has been deleted since.
pub async fn of_any(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let TierReadersQuery { document, tier, when } = call.request.query()?;
    answer(call, document, tier, when, false).await
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = call.document()?;
    let tier: TierTag = call.request.param("tier")?;
    let partial = !may_read_whole_log(call);
    if partial && !call.host.can_see(&Target::Tier(doc.id.clone(), tier.clone())) {
        return Err(absent());
    }
    answer(call, doc.id, tier, call.request.query()?, partial).await
}

fn absent() -> ApiError {
    ApiError::missing("the document had no such tier at that time, or you may not see it")
}

async fn answer(
    call: &Call<'_>,
    doc: DocId,
    tag: TierTag,
    when: ReadersQuery,
    partial: bool,
) -> Result<Reply, ApiError> {
    let page = Page::<Subject>::of(call.request)?;
    let at = when.at.unwrap_or(call.now);
    if at > call.now {
        return Err(ApiError::invalid(format!("`at` is {at}, which is yet to come")));
    }
    let access_request =
        AccessRequest::described(when.action.unwrap_or(Action::Read), Target::Tier(doc.clone(), tag.clone()))
            .map_err(ApiError::invalid)?;
    let PastAccess { access, granted_in, .. } = call.store.past(call.permit, at).await?;
    let origin = Origin { ip: when.ip.unwrap_or([127, 0, 0, 1].into()), channel: Channel::WebSocket };
    let whole = AccessView { index: Arc::new(AccessIndex::new(access)), at, origin };
    let view = if partial { block_in_place(|| whole.narrowed_to(call, &doc, &tag)) } else { whole };
    let mut read_set = view.index.read_set(at);
    let resource = view.index.read().resource(&access_request.target, at, &mut read_set).ok_or_else(absent)?;
    let engine = Arc::clone(view.index.read().engine());
    let scopes: Vec<_> = std::iter::once(GrantScope::Doc(doc.clone()))
        .chain(resource.workspace().map(|w| GrantScope::Workspace(w.id.clone())))
        .collect();
    let decide = |who: Candidate| {
        let decision = view.allows(call, &who, &access_request)?;
        let (subject, delegator) = who;
        let paths = Explanation::paths(&decision, &engine);
        let holds = |holder: &Grantee| {
            holder.subject().is_none_or(|id| {
                *id == subject || paths.iter().any(|path| path.roles.iter().any(|role| role == id.as_str()))
            })
        };
        let is_on_a_path = |holder: &Grantee| {
            holder.subject().is_some()
                || paths.iter().any(|path| path.holds.contains(&format!("through {}", holder.as_str())))
        };
        let access = view.index.read();
        let held = scopes.iter().flat_map(|scope| access.grants_on(scope)).filter(|grant| {
            grant.is_current(at)
                && (grant.action == Right::ADMIN || grant.tier.covers(&tag))
                && holds(&grant.subject)
                && is_on_a_path(&grant.subject)
        });
        let grants = held.map(|grant| GrantSummary {
            id: grant.id.clone(),
            subject: grant.subject.clone(),
            resource: grant.resource.clone(),
            tier: grant.tier.clone(),
            action: grant.action,
            decision_id: granted_in.get(&grant.id).map(ToString::to_string),
        });
        let grants = grants.collect();
        Some(Reader { subject, delegator, policies: decision.policies().to_vec(), paths, grants })
    };
    let rest = view.candidates(&doc).into_iter().filter(|(subject, _)| Some(subject) > page.after.as_ref());
    let (items, next_cursor) = block_in_place(|| page.take(rest.filter_map(decide), |reader| reader.subject.clone()));
    let note = Some(json!({ "readReaders": { "document": doc, "at": at } }));
    Ok(Reply { note, ..Reply::ok(Readers { at, policy_version: engine.version(), items, partial, next_cursor }) })
}
