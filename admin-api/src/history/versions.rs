//! The versions of a tier: its edits, grouped by the pauses between them.

use std::{collections::BTreeSet, time::Duration};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_audit::Row;
use tiergate_policies::Timestamp;
use tiergate_store::VersionName;

use super::timeline::{Position, Timeline};
use crate::{
    error::ApiError,
    handler::{Call, Items, Named, Page, Paging, Reply},
};

pub(super) const DEFAULT_PAUSE: Duration = Duration::from_secs(300);
/// One page reads no more rows than these. A version with more is listed in several parts.
const MAX_ROWS_READ: usize = 50_000;

const EDIT: &str = "edit";
/// The calls whose edit is a version by itself, by the end of their route.
const KINDS: [(&str, &str); 4] =
    [("/documents", "replace"), ("/content", "replace"), ("/restore", "restore"), ("/revert", "revert")];

#[derive(Deserialize, JsonSchema)]
pub(crate) struct VersionQuery {
    /// How many seconds without an edit end a version. It is 300 if not given. With 0, each edit is a version.
    #[schemars(with = "Option<u32>")]
    pause: Option<String>,
    /// Lists only the versions that have a name.
    #[schemars(with = "Option<bool>")]
    named: Option<String>,
    #[serde(flatten)]
    _paging: Paging,
}

/// A run of edits, and the content as the last of them left it.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct TierVersion {
    /// The decision ID of its last edit.
    #[serde(serialize_with = "as_text")]
    #[schemars(with = "String")]
    pub id: u64,
    #[serde(serialize_with = "as_text")]
    #[schemars(with = "String")]
    pub first_edit: u64,
    pub started_at: Timestamp,
    /// The time of its last edit.
    pub time: Timestamp,
    pub edits: u64,
    #[schemars(extend("enum" = ["edit", "replace", "restore", "revert"]))]
    pub kind: String,
    #[schemars(with = "Vec<String>")]
    pub authors: BTreeSet<String>,
    pub name: Option<String>,
    pub named_by: Option<String>,
}

fn as_text<S: serde::Serializer>(id: &u64, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(id)
}

impl From<&VersionName> for TierVersion {
    fn from(named: &VersionName) -> Self {
        Self {
            id: named.key.edit,
            first_edit: named.first_edit,
            started_at: named.started_at,
            time: named.time,
            edits: named.edits,
            kind: named.kind.clone(),
            authors: named.authors.iter().cloned().collect(),
            name: Some(named.name.clone()),
            named_by: Some(named.named_by.to_string()),
        }
    }
}

fn kind_of(row: &Row) -> &'static str {
    KINDS.iter().find(|(end, _)| row.verdict.operation.ends_with(end)).map_or(EDIT, |(_, kind)| kind)
}

impl TierVersion {
    fn ending_with(timeline: &Timeline, row: &Row) -> Self {
        let named = timeline.names.get(&row.id);
        let mut version = Self {
            id: row.id,
            first_edit: row.id,
            started_at: row.time,
            time: row.time,
            edits: 0,
            kind: kind_of(row).to_owned(),
            authors: BTreeSet::new(),
            name: named.map(|named| named.name.clone()),
            named_by: named.map(|named| named.named_by.to_string()),
        };
        version.start_with(timeline, row);
        version
    }

    /// Whether the edit right before its first one belongs to it.
    fn takes(&self, timeline: &Timeline, row: &Row, pause: Duration) -> bool {
        let is_typing = self.kind == EDIT && kind_of(row) == EDIT;
        is_typing && !pause.is_zero() && self.started_at < row.time.plus(pause) && !timeline.names.contains_key(&row.id)
    }

    fn start_with(&mut self, timeline: &Timeline, row: &Row) {
        self.first_edit = row.id;
        self.started_at = row.time;
        self.edits += 1;
        let authors = timeline.held_ops(row).filter_map(|ops| timeline.author(&ops));
        for author in authors.chain((row.format == 1).then_some(row.verdict.subject.as_str())) {
            if !self.authors.contains(author) {
                self.authors.insert(author.to_owned());
            }
        }
    }
}

/// Up to `limit` versions from `position` back. The cursor is the ID of the last row that they stand for.
pub(super) async fn read_back(
    timeline: &mut Timeline,
    mut position: Position,
    pause: Duration,
    limit: usize,
) -> Result<Items<TierVersion>, ApiError> {
    let mut items = Vec::<TierVersion>::new();
    let mut last_read = None;
    for _ in 0..MAX_ROWS_READ {
        let Some(row) = timeline.previous(&mut position).await? else { return Ok(Items { items, next_cursor: None }) };
        if timeline.is_held_edit(&row) {
            let is_full = items.len() == limit;
            match items.last_mut() {
                Some(version) if version.takes(timeline, &row, pause) => version.start_with(timeline, &row),
                Some(version) if is_full => {
                    last_read = Some(version.first_edit);
                    break;
                }
                _ => items.push(TierVersion::ending_with(timeline, &row)),
            }
        }
        last_read = Some(row.id);
    }
    Ok(Items { items, next_cursor: last_read.map(|id| id.to_string()) })
}

pub(crate) async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let VersionQuery { pause, named, .. } = call.request.query()?;
    let pause = pause.map(|seconds| seconds.parse::<u32>()).transpose();
    let pause = pause.map_err(|_| ApiError::invalid("`pause` must be a whole number of seconds"))?;
    let pause = pause.map_or(DEFAULT_PAUSE, |seconds| Duration::from_secs(seconds.into()));
    let only_named = named.map_or(Ok(false), |flag| flag.parse());
    let only_named = only_named.map_err(|_| ApiError::invalid("`named` must be true or false"))?;
    let page = Page::<u64>::of(call.request)?;

    let mut timeline = Timeline::of(call).await?;
    let answer = if only_named {
        named_page(&timeline, &page)
    } else {
        let position = match page.after {
            Some(id) => Position::before(timeline.row(id).await?),
            None => Position::default(),
        };
        read_back(&mut timeline, position, pause, page.limit).await?
    };
    drop(timeline);
    let people = answer.items.iter().flat_map(|version| version.authors.iter().chain(&version.named_by));
    let names = call.names_of(people.collect::<BTreeSet<_>>());
    Ok(Reply::ok(Named { answer, names }))
}

fn named_page(timeline: &Timeline, page: &Page<u64>) -> Items<TierVersion> {
    let mut rest: Vec<_> =
        timeline.names.values().filter(|name| page.after.is_none_or(|id| name.key.edit < id)).collect();
    rest.sort_by_key(|name| std::cmp::Reverse(name.key.edit));
    let (items, next_cursor) = page.take(rest.into_iter().map(|name| TierVersion::from(&**name)), |version| version.id);
    Items { items, next_cursor }
}
