//! Fetches pages of rows, from a gateway or from a data folder.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_admin_api::{ExtraFields, LogPosition, RowQuery, list_rows};
use tiergate_audit::Filter;
use tiergate_store::{Access, AuditLogView, Direction, StoreError};

use crate::{
    cli::{
        audit::audit_log,
        remote::{CallError, Remote},
    },
    failure::Failure,
};

pub enum Source {
    /// With the path of the route.
    Gateway(Remote, &'static str),
    Folder(PathBuf),
}

/// Where a page begins.
pub enum Place {
    /// After a cursor, or at one end of the log.
    After(Option<String>, Direction),
    /// After what a follower has read. The page's `next_cursor` is the next position.
    Following(LogPosition),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    pub items: Vec<Value>,
    pub next_cursor: Option<String>,
}

/// One query, to be read page by page.
pub struct Search {
    source: Source,
    query: RowQuery,
    fields: ExtraFields,
    /// A query that does not follow reads all its pages from one view of the folder.
    snapshot: Option<Snapshot>,
}

/// A folder's log at one instant, and the query's filter as of then.
struct Snapshot {
    log: AuditLogView,
    erased: Access,
    filter: Filter,
}

impl Search {
    pub fn new(source: Source, query: RowQuery, fields: ExtraFields) -> Self {
        Self { source, query, fields, snapshot: None }
    }

    pub async fn page(&mut self, place: Place, limit: usize) -> Result<Page, CallError> {
        match &self.source {
            Source::Gateway(remote, path) => remote.get(&format!("{path}?{}", self.parameters(place, limit)?)),
            Source::Folder(folder) => {
                let mut snapshot = match self.snapshot.take() {
                    Some(snapshot) => snapshot,
                    None => Snapshot::open(folder, &self.query).await?,
                };
                let page = snapshot.page(&place, self.fields, limit).await.map_err(unreadable)?;
                self.snapshot = matches!(place, Place::After(..)).then_some(snapshot);
                Ok(page)
            }
        }
    }

    fn parameters(&self, place: Place, limit: usize) -> Result<String, CallError> {
        let mut others = vec![("limit", limit.to_string())];
        if self.fields != ExtraFields::default() {
            others.push(("include", self.fields.to_string()));
        }
        match place {
            Place::After(cursor, direction) => {
                others.push(("order", if direction == Direction::Asc { "asc" } else { "desc" }.into()));
                others.extend(cursor.map(|cursor| ("cursor", cursor)));
            }
            Place::Following(position) => others.push(("follow", position.to_string())),
        }
        let parts = [serde_urlencoded::to_string(&self.query), serde_urlencoded::to_string(others)];
        Ok(parts.into_iter().collect::<Result<Vec<_>, _>>().map_err(invalid)?.join("&"))
    }
}

impl Snapshot {
    async fn open(folder: &Path, query: &RowQuery) -> Result<Self, CallError> {
        query.check().map_err(invalid)?;
        let log = audit_log(folder).await.map_err(CallError::Temporary)?;
        let erased = log.erasures().await.map_err(unreadable)?;
        let mut filter = query.resolve(&log).await.map_err(unreadable)?;
        RowQuery::check_resolved(&filter).map_err(invalid)?;
        if let Some(cause) = query.unknown_place(&log).await.map_err(unreadable)? {
            return Err(invalid(cause));
        }
        filter.subject = filter.subject.map(|given| erased.behind_alias(&given).cloned().unwrap_or(given));
        Ok(Self { log, erased, filter })
    }

    async fn page(&mut self, place: &Place, fields: ExtraFields, limit: usize) -> Result<Page, StoreError> {
        let (cursor, direction) = match place {
            Place::After(cursor, direction) => (cursor.as_ref().and_then(|id| id.parse().ok()), *direction),
            Place::Following(position) => (Some(position.cursor(&mut self.log).await?), Direction::Asc),
        };
        let found = self.log.find_stored(&self.filter, direction, cursor, limit).await?;
        let next_cursor = match place {
            Place::After(..) => found.next.map(|id| id.to_string()),
            Place::Following(_) => Some(LogPosition::after(&mut self.log, found.next).await?.to_string()),
        };
        let mut items: Vec<_> = list_rows(&self.log, found.rows, fields).await?.iter().map(|row| json!(row)).collect();
        items.iter_mut().for_each(|item| self.erased.show_aliases(item));
        Ok(Page { items, next_cursor })
    }
}

fn invalid(cause: impl std::fmt::Display) -> CallError {
    CallError::Permanent(Failure::new(cause))
}

fn unreadable(error: StoreError) -> CallError {
    CallError::Temporary(Failure::new(format!("cannot read the log: {error}")))
}
