//! Who could read a tier at some time or in some period, and why. Each subject is decided under the access and the
//! policies of that time.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{
    AccessRequest, Action, DocId, KnownCircumstances, Subject, Target, TierTag, TimeScope, Timestamp,
};
use tokio::task::block_in_place;

use super::{
    conditions,
    reasons::Reasons,
    timeline,
    timeline::{Interval, Question},
};
use crate::{
    error::ApiError,
    handler::{Call, Page, Paging, Reply, may_read_whole_log},
};

#[derive(Deserialize, JsonSchema)]
pub struct ReadersQuery {
    /// One instant. Now, if neither this nor a period is given.
    at: Option<Timestamp>,
    /// The start of a period. With only `to`, it starts with the log.
    from: Option<Timestamp>,
    /// The first instant after a period. With only `from`, it lasts until now.
    to: Option<Timestamp>,
    /// `read`, if not given. That includes the tools that read.
    action: Option<Action>,
    /// The caller's address, for policies that read it. Any address, if not given.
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
    /// The instant that was asked about, or the start of the period.
    at: Timestamp,
    #[serde(flatten)]
    period: Option<Period>,
    /// The one that was active at `at`.
    policy_version: u64,
    items: Vec<Reader>,
    /// True unless the caller may read the whole log. The list then has only those whom the document names.
    partial: bool,
    next_cursor: Option<String>,
}

#[derive(Clone, Copy, Serialize, JsonSchema)]
struct Period {
    from: Timestamp,
    to: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct Reader {
    subject: Subject,
    /// For a link, who made it.
    delegator: Option<Subject>,
    /// For a period, those of all its intervals.
    #[serde(flatten)]
    reasons: Reasons,
    /// Only for a period.
    #[serde(skip_serializing_if = "Option::is_none")]
    intervals: Option<Vec<Interval>>,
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

fn just_after(instant: Timestamp) -> Timestamp {
    Timestamp::from_millis(instant.millis() + 1)
}

impl ReadersQuery {
    /// `None` for a question about one instant. A period ends with `now` at the latest.
    fn period(&self, now: Timestamp) -> Result<Option<Period>, ApiError> {
        for (name, time) in [("at", self.at), ("from", self.from)] {
            if let Some(time) = time.filter(|time| *time > now) {
                return Err(ApiError::invalid(format!("`{name}` is {time}, which is yet to come")));
            }
        }
        if self.from.is_none() && self.to.is_none() {
            return Ok(None);
        } else if self.at.is_some() {
            return Err(ApiError::invalid("give either `at`, or a period with `from` and `to`"));
        }
        let from = self.from.unwrap_or(Timestamp::from_millis(0));
        let to = self.to.unwrap_or(Timestamp::NEVER);
        if to <= from {
            return Err(ApiError::invalid(format!("`to` is {to}, which is not after `from`")));
        }
        Ok(Some(Period { from, to: to.min(just_after(now)) }))
    }
}

async fn answer(
    call: &Call<'_>,
    doc: DocId,
    tag: TierTag,
    query: ReadersQuery,
    partial: bool,
) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let period = query.period(call.now)?;
    let at = period.map_or(query.at.unwrap_or(call.now), |period| period.from);
    let to = period.map_or(just_after(at), |period| period.to);
    let action = query.action.unwrap_or(Action::Read);
    AccessRequest::described(action, Target::Tier(doc.clone(), tag.clone())).map_err(ApiError::invalid)?;

    let last = Timestamp::from_millis(to.millis() - 1);
    let past = call.store.past_period(call.permit, at, last, Some(&doc)).await?;
    let policy_version = past.access.engine().version();
    let time = if period.is_some() { TimeScope::Period } else { TimeScope::Instant };
    let known = KnownCircumstances { ip: query.ip, ..conditions::circumstances(call, time) };
    let question = Question { doc, tag, action, from: at, to, partial, page };
    let found = block_in_place(|| timeline::follow(call, &question, known, past))?.ok_or_else(absent)?;

    let readers = found.into_iter().map(|(who, intervals)| Reader {
        subject: who.subject,
        delegator: who.delegator,
        reasons: Reasons::union(intervals.iter().map(|interval| &interval.reasons)),
        intervals: period.map(|_| intervals),
    });
    let (items, next_cursor) = question.page.take(readers, |reader| reader.subject.clone());
    let asked = match period {
        Some(Period { from, to }) => json!({ "document": question.doc, "from": from, "to": to }),
        None => json!({ "document": question.doc, "at": at }),
    };
    let readers = Readers { at, period, policy_version, items, partial, next_cursor };
    Ok(Reply { note: Some(json!({ "readReaders": asked })), ..Reply::ok(readers) })
}
