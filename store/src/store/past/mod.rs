//! Access as it was at an earlier time, and what it was used for.
//!
//! The rows that changed access are copied to a table of their own, so that a question about one
//! date need not read the whole archive. `verify` holds the copies against the rows.

mod decoder;
mod link_ends;
mod uses;

use std::{collections::HashMap, sync::Arc};

use tiergate_policies::{DocId, Engine, GrantId, Permit, Timestamp};

use self::decoder::{DecodedRow, Decoder};
use super::Store;
use crate::{
    access::{Access, Change, Source, Terms},
    error::StoreError,
    tables::{history, load_bundle},
};

/// The access tables as they were at an earlier time.
pub struct PastAccess {
    pub access: Access,
    /// The row that made each grant.
    pub granted_in: HashMap<GrantId, u64>,
    later: Vec<(Timestamp, Vec<Change>)>,
}

impl PastAccess {
    /// The changes of each later commit within the period that was asked for. Their times never go back.
    pub fn take_later_changes(&mut self) -> Vec<(Timestamp, Vec<Change>)> {
        std::mem::take(&mut self.later)
    }
}

impl Store {
    pub async fn past(&self, permit: &Permit, at: Timestamp) -> Result<PastAccess, StoreError> {
        self.past_period(permit, at, at, None).await
    }

    /// Access at `first`, and its changes up to and including `last`. Given a document, it has no other's links.
    pub async fn past_period(
        &self,
        permit: &Permit,
        first: Timestamp,
        last: Timestamp,
        links_of: Option<&DocId>,
    ) -> Result<PastAccess, StoreError> {
        let mut decoder = Decoder::new(&self.index, links_of);
        let mut access = Access::at_version(0);
        let mut policy_version = 0;
        let mut later: Vec<DecodedRow> = Vec::new();
        let mut after = 0;
        while let rows @ [.., last_row] = history::page(self.access_reader(), after).await?.as_slice() {
            after = last_row.row_id;
            if rows.iter().all(|row| row.time > last.millis()) {
                break;
            }
            for row in rows {
                let row = decoder.decode(row)?;
                let is_before_the_period = row.time <= first;
                // Clocks differ and can be set back, but the log's order is the order of events.
                let ahead = later.iter_mut().rev().take_while(|earlier| earlier.time > row.time);
                ahead.for_each(|earlier| earlier.time = row.time);
                later.push(row);
                if is_before_the_period {
                    for row in later.drain(..) {
                        policy_version = row.activates.unwrap_or(policy_version);
                        row.changes.into_iter().for_each(|change| access.apply(change));
                    }
                }
            }
        }
        later.retain(|row| row.time <= last);

        let mut engines = HashMap::new();
        access.apply(Change::Activate(self.engine(policy_version, &mut engines).await?));
        let mut commits = Vec::new();
        for DecodedRow { time, mut changes, activates } in later {
            if let Some(version) = activates {
                changes.push(Change::Activate(self.engine(version, &mut engines).await?));
            }
            commits.push((time, changes));
        }

        let mut past = PastAccess { access, granted_in: std::mem::take(&mut decoder.granted_in), later: commits };
        let ends = self.early_ends_of(permit, &past.links(first), &decoder, last).await?;
        past.end_links(&ends);
        Ok(past)
    }

    async fn engine(&self, version: u64, loaded: &mut HashMap<u64, Arc<Engine>>) -> Result<Arc<Engine>, StoreError> {
        if let Some(engine) = loaded.get(&version) {
            return Ok(Arc::clone(engine));
        }
        let active = Arc::clone(self.index.read().engine());
        let engine = if version == active.version() {
            active
        } else if version == 0 {
            Arc::new(Engine::empty())
        } else {
            let bundle = load_bundle(self.access_reader(), version).await?;
            let bundle = bundle.ok_or_else(|| StoreError::unreadable(format!("policy version {version} is gone")))?;
            Arc::new(tokio::task::block_in_place(|| Engine::load(version, &bundle)).map_err(StoreError::unreadable)?)
        };
        loaded.insert(version, Arc::clone(&engine));
        Ok(engine)
    }
}

impl PastAccess {
    /// The links that were neither revoked nor expired at some time from `first` on.
    fn links(&self, first: Timestamp) -> Vec<Arc<Source>> {
        let added = self.later.iter().flat_map(|(_, changes)| changes).filter_map(|change| match change {
            Change::PutSource(source) => Some(source),
            _ => None,
        });
        let all = self.access.sources().all().chain(added);
        all.filter(|source| matches!(source.terms, Terms::Link { .. }) && source.is_live(first)).cloned().collect()
    }

    /// Lets each of these links expire at its time, if it has not by then.
    fn end_links(&mut self, ends: &link_ends::LinkEnds) {
        let ended = |link: &Source| {
            let end = *ends.get(&link.id)?;
            let expires_at = Some(link.expires_at.map_or(end, |own| own.min(end)));
            Some(Arc::new(Source { expires_at, ..link.clone() }))
        };
        let at_the_start: Vec<_> = self.access.sources().all().filter_map(|link| ended(link)).collect();
        at_the_start.into_iter().for_each(|link| self.access.apply(Change::PutSource(link)));
        for change in self.later.iter_mut().flat_map(|(_, changes)| changes) {
            if let Change::PutSource(link) = change
                && let Some(ended) = ended(link)
            {
                *link = ended;
            }
        }
    }
}
