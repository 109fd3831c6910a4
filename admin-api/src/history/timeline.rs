//! The edits of one tier, as its audit chain has them. They are read from the newest back, and only as far as needed.

use std::{collections::HashMap, sync::Arc};

use tiergate_audit::{EditSummary, Row, SignatureKind};
use tiergate_policies::{DocId, DocKind, TierTag};
use tiergate_store::{AuditLogView, VersionKey, VersionName};
use tiergate_sync_core::{
    ContentCopy, IdSpan, Part, RoomError, Tier, author_of,
    history::{Version, VersionVector},
};
use tokio::task::block_in_place;

use super::point::Point;
use crate::{error::ApiError, handler::Call};

/// One tier's content and its log, as of one instant. It holds a connection to the database, and no lock.
pub(super) struct Timeline {
    log: AuditLogView,
    chain: String,
    document: DocId,
    tier: TierTag,
    /// The ops of the content. The log may have more: those that were rolled back, and those that came just now.
    held: VersionVector,
    /// By peer ID.
    authors: HashMap<u64, String>,
    /// By the ID of their last edit.
    pub names: HashMap<u64, Arc<VersionName>>,
}

/// A place in a tier's chain, from which to read back.
#[derive(Default)]
pub(super) struct Position {
    /// The row that was read last. The next is before it.
    pub last: Option<Row>,
    ahead: std::vec::IntoIter<Row>,
}

impl Position {
    pub fn before(row: Row) -> Self {
        Self { last: Some(row), ahead: Vec::new().into_iter() }
    }
}

/// `None` unless it is an edit of the content.
fn edit_of(row: &Row) -> Option<&EditSummary> {
    row.edit.as_ref().filter(|_| row.part().is_empty())
}

pub(super) fn ops_of(row: &Row) -> impl Iterator<Item = IdSpan> {
    let spans = edit_of(row).into_iter().flat_map(EditSummary::spans);
    spans.map(|span| IdSpan::new(span.peer, span.start.cast_signed(), span.end.cast_signed()))
}

fn pruned() -> ApiError {
    ApiError::conflict("the audit log's retention has deleted the edits of that time; only named versions outlast it")
}

impl Timeline {
    pub async fn of(call: &Call<'_>) -> Result<Self, ApiError> {
        Self::open(call, |_| Ok(())).await.map(|(timeline, ())| timeline)
    }

    pub async fn with_copy(call: &Call<'_>) -> Result<(Self, ContentCopy), ApiError> {
        Self::open(call, Tier::copy).await
    }

    async fn open<T>(
        call: &Call<'_>,
        take: impl FnOnce(&mut Tier) -> Result<T, RoomError>,
    ) -> Result<(Self, T), ApiError> {
        let (document, tier) = call.target.tier().ok_or_else(ApiError::not_found)?;
        if document.kind() == DocKind::Ephemeral {
            return Err(ApiError::conflict("an ephemeral document keeps no history"));
        }
        call.store.log().catch_up().await;
        let mut open = call.open(call.target, &Part::Content).await?;
        let held = open.tier().version();
        let authors = open.tier().authors().map(|(peer, name)| (peer, author_of(name))).collect();
        let taken = block_in_place(|| take(open.tier()))?;
        drop(open);

        // The log must have every op that the tier had.
        call.store.log().try_flush().await?;
        let named = |name: &Arc<VersionName>| (name.key.edit, Arc::clone(name));
        let names = call.store.index().read().version_names(document, tier).map(named).collect();
        let log = call.store.audit_log(call.permit).await?;
        let chain = call.target.to_string();
        Ok((Self { log, chain, document: document.clone(), tier: tier.clone(), held, authors, names }, taken))
    }

    pub fn key(&self, edit: u64) -> VersionKey {
        VersionKey { document: self.document.clone(), tier: self.tier.clone(), edit }
    }

    /// A row of another chain is answered like one that does not exist.
    pub async fn row(&mut self, id: u64) -> Result<Row, ApiError> {
        if self.log.signed(SignatureKind::Start).await?.is_some_and(|start| (1..=start.tree.size()).contains(&id)) {
            return Err(pruned());
        }
        let row = self.log.row(id).await?.filter(|row| *row.chain == self.chain);
        row.ok_or_else(|| ApiError::missing("this tier has no decision with that ID"))
    }

    /// The next row back, of any kind.
    pub async fn previous(&mut self, position: &mut Position) -> Result<Option<Row>, ApiError> {
        if position.ahead.as_slice().is_empty() {
            position.ahead = self.log.earlier_rows(&self.chain, position.last.as_ref()).await?.into_iter();
        }
        let row = position.ahead.next();
        if row.is_some() {
            position.last.clone_from(&row);
        }
        Ok(row)
    }

    /// Whether the row is an edit that the content still has.
    pub fn is_held_edit(&self, row: &Row) -> bool {
        edit_of(row).is_some() && (row.format == 1 || self.held_ops(row).next().is_some())
    }

    pub fn held_ops(&self, row: &Row) -> impl Iterator<Item = IdSpan> {
        ops_of(row).filter(|span| self.held.get(&span.peer).is_some_and(|end| span.counter.start < *end))
    }

    /// Who wrote the ops. That of an accepted suggestion is its author, and not who accepted it.
    pub fn author(&self, ops: &IdSpan) -> Option<&str> {
        self.authors.get(&ops.peer).map(String::as_str)
    }

    /// Shows `visit` each edit after `point`, the newest first. Returns the position of the last row up to `point`.
    pub async fn edits_after(
        &mut self,
        point: Point,
        mut visit: impl FnMut(&Self, &Row),
    ) -> Result<Position, ApiError> {
        let mut position = Position::default();
        while let Some(row) = self.previous(&mut position).await? {
            // Only edits are in the order of their times. A row of presence is written late.
            let can_end = edit_of(&row).is_some() || !matches!(point, Point::Time(_));
            if can_end && !point.is_before(&row) {
                return Ok(Position {
                    last: None,
                    ahead: [row].into_iter().chain(position.ahead).collect::<Vec<_>>().into_iter(),
                });
            }
            if edit_of(&row).is_some() && row.format == 1 {
                return Err(ApiError::conflict(
                    "a later edit has a row of format 1, which does not say which ops it brought",
                ));
            }
            if edit_of(&row).is_some() {
                visit(self, &row);
            }
        }
        if let Point::Time(time) = point
            && self.log.has_pruned_rows_of(&self.chain).await?
            && self.log.pruned_before().await?.is_none_or(|first| time < first)
        {
            return Err(pruned());
        }
        Ok(position)
    }

    /// Fails for a decision that is not of this tier.
    pub async fn check(&mut self, point: Point) -> Result<(), ApiError> {
        if let Point::Decision(id) = point { self.row(id).await.map(drop) } else { Ok(()) }
    }

    /// The version at `point`, and the position of the last row up to it.
    pub async fn find(&mut self, copy: &mut ContentCopy, point: Point) -> Result<(Version, Position), ApiError> {
        self.check(point).await?;
        let mut later = HashMap::<u64, IdSpan>::new();
        // Each span of a peer ID is before those that were seen so far, and stands for them too.
        let position =
            self.edits_after(point, |_, row| later.extend(ops_of(row).map(|span| (span.peer, span)))).await?;
        let later: Vec<_> = later.into_values().collect();
        Ok((block_in_place(|| copy.version_before(&later))?, position))
    }

    /// A named version needs no row of the log.
    pub async fn version_at(&mut self, copy: &mut ContentCopy, point: Point) -> Result<Version, ApiError> {
        if let Point::Decision(id) = point
            && let Some(name) = self.names.get(&id)
        {
            let version = Version::decode(&name.frontiers)?;
            if copy.holds(&version)? {
                return Ok(version);
            }
        }
        self.find(copy, point).await.map(|(version, _)| version)
    }
}
