//! Reverts one edit, or the edits of one author, as a new edit that keeps all other work.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_audit::Row;
use tiergate_policies::{AccessRequest, Action, Author, RevertArguments, Subject, SubjectKind};
use tiergate_sync_core::{IdSpan, history};

use super::{
    outcome::{HistoryEdit, carry_out},
    point::{Point, decision_id},
    timeline::{Position, Timeline, ops_of},
};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

/// Give either `edit`, or `subject` and `since`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Revert {
    /// The decision ID of one edit.
    edit: Option<String>,
    /// An author: a user, a service, a link, or `agent:NAME@user:ID`.
    subject: Option<String>,
    /// The first decision ID or time whose edits are undone.
    since: Option<String>,
    /// The last one. It is `latest` if not given.
    until: Option<String>,
    /// Says what would change, and changes nothing.
    #[serde(default)]
    dry_run: bool,
}

/// The ops to undo, and what policies see of them.
struct Selection {
    ops: Vec<IdSpan>,
    arguments: RevertArguments,
}

pub(crate) async fn run(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: Revert = call.request.json()?;
    call.require(Action::HistoryRead, call.target.clone())?;
    let Selection { ops, arguments } = match &body {
        Revert { edit: Some(edit), subject: None, since: None, until: None, .. } => one_edit(call, edit).await?,
        Revert { edit: None, subject: Some(subject), since: Some(since), until, .. } => {
            let since = Point::read("since", since)?;
            let until = until.as_ref().map_or(Ok(Point::Latest), |until| Point::read("until", until))?;
            edits_of(call, author_named(call, subject)?, since, until).await?
        }
        _ => return Err(ApiError::invalid("give either `edit`, or `subject` and `since` with an optional `until`")),
    };
    // Whose edits these are is known only now, so the gate has decided `write` alone.
    let edits = arguments.edits;
    let request = AccessRequest::new(Action::HistoryRevert, call.target.clone()).with(arguments);
    let record = call.demand(&request)?;
    call.also.push(record);
    let edit = HistoryEdit { request, is_dry_run: body.dry_run, edits };
    carry_out(call, edit, |doc, how| history::revert(doc, &ops, how)).await
}

async fn one_edit(call: &Call<'_>, id: &str) -> Result<Selection, ApiError> {
    let no_edit = || ApiError::invalid("`edit` must be the decision ID of an edit of this tier's content");
    let id = decision_id(id).ok_or_else(no_edit)?;
    let mut timeline = Timeline::of(call).await?;
    let mut row = timeline.row(id).await?;
    if row.edit.is_none() {
        let before = timeline.previous(&mut Position::before(row.clone())).await?;
        row = before.filter(|before| is_edit_of_call(before, &row)).ok_or_else(no_edit)?;
    }
    if row.edit.is_some() && row.format == 1 {
        return Err(ApiError::conflict("that row is of format 1, which does not say which ops it brought"));
    }
    ops_of(&row).next().ok_or_else(no_edit)?;
    let ops: Vec<_> = timeline.held_ops(&row).collect();
    let author = ops.first().and_then(|ops| timeline.author(ops));
    let author = author.ok_or_else(|| ApiError::conflict("that edit has been rolled back"))?.parse()?;
    Ok(Selection { ops, arguments: RevertArguments { author, since: row.time, edits: 1 } })
}

/// A REST call answers with the ID of its last row. Its edit may be stored under a further decision, right before that.
fn is_edit_of_call(edit: &Row, last: &Row) -> bool {
    let is_same_call =
        edit.id + 1 == last.id && edit.time == last.time && edit.verdict.operation == last.verdict.operation;
    is_same_call && edit.edit.is_some() && last.verdict.reason.is_none()
}

/// As the register of peer IDs has the name: an erased user stands there under their own ID, and not their alias.
fn author_named(call: &Call<'_>, name: &str) -> Result<Author, ApiError> {
    let invalid = || ApiError::invalid("`subject` must be an author, such as user:ID, link:ID or agent:NAME@user:ID");
    let author: Author = name.parse().map_err(|_| invalid())?;
    let (agent, subject) = name.split_at(name.rfind('@').map_or(0, |at| at + 1));
    let subject = subject.parse::<Subject>().map_err(|_| invalid())?;
    if matches!(subject.kind(), SubjectKind::Agent | SubjectKind::Role) {
        return Err(invalid());
    }
    let erased = call.store.index().read().behind_alias(&subject).cloned();
    Ok(erased.map_or(Ok(author), |user| format!("{agent}{user}").parse())?)
}

async fn edits_of(call: &Call<'_>, author: Author, since: Point, until: Point) -> Result<Selection, ApiError> {
    let before_first = match (since, until) {
        (Point::Latest, _) => return Err(ApiError::invalid("`since` must be a decision ID or a time")),
        (Point::Decision(first), Point::Decision(last)) if last < first => return Err(backwards()),
        (Point::Time(first), Point::Time(last)) if last < first => return Err(backwards()),
        (Point::Decision(id), _) => Point::Decision(id.saturating_sub(1)),
        (Point::Time(time), _) => Point::Time(time.minus(Duration::from_millis(1))),
    };
    let mut timeline = Timeline::of(call).await?;
    timeline.check(until).await?;
    let before_first = match since {
        Point::Decision(id) => {
            let row = timeline.row(id).await?;
            let before = timeline.previous(&mut Position::before(row.clone())).await?;
            let edit = before.filter(|before| row.edit.is_none() && is_edit_of_call(before, &row));
            edit.map_or(before_first, |edit| Point::Decision(edit.id - 1))
        }
        _ => before_first,
    };

    let mut ops = Vec::new();
    let mut edits = 0;
    let mut earliest = call.now;
    let select = |timeline: &Timeline, row: &Row| {
        let known = ops.len();
        let theirs = timeline.held_ops(row).filter(|span| timeline.author(span) == Some(author.as_str()));
        ops.extend(theirs.filter(|_| !until.is_before(row)));
        if ops.len() > known {
            edits += 1;
            earliest = row.time;
        }
    };
    timeline.edits_after(before_first, select).await?;
    Ok(Selection { ops, arguments: RevertArguments { author, since: earliest, edits } })
}

fn backwards() -> ApiError {
    ApiError::invalid("`until` is before `since`")
}
