//! What a run becomes when it is shown more.

use std::{collections::BTreeSet, sync::Arc};

use serde_json::{Value, json};
use tiergate_policies::{Author, DocId, OpenTo, RunId, Shown, Subject, TierTag, Timestamp, capability::Capability};

use super::{Run, ShownTier, stored_runs::size_as_json};
use crate::access::{Access, Change, ReadSet};

/// What an agent is about to be shown of one document.
#[derive(Debug, Clone)]
pub enum Reading {
    /// It counts as the first tier. A document with no title shows nothing.
    Title(DocId),
    /// Some of a tier's rooms, with all who have written in those.
    Tier { document: DocId, tier: TierTag, authors: BTreeSet<Author> },
}

/// What must be stored before a run may be shown something.
pub struct RunGrowth {
    run: Run,
    /// The records that are new, or stricter than before.
    grown: Vec<ShownTier>,
    /// Ended runs of the same user that make room for it.
    displaced: Vec<RunId>,
}

/// A run would pass one of the limits in [`Run`]. Forgetting what it was shown would fail open, so it is shown no more.
#[derive(Debug, Clone, Copy)]
pub struct RunLimit;

impl RunGrowth {
    /// For the audit row.
    ///
    /// It can name the documents of several tenants. So it has each only as `DOCUMENT/TIER`, by which no query for a
    /// document or a workspace finds a row.
    pub fn note(&self) -> Option<Value> {
        let names = |title_only: bool| {
            let records = self.grown.iter().filter(|shown| shown.title_only == title_only);
            records.map(|shown| format!("{}/{}", shown.document, shown.tier)).collect::<Vec<_>>()
        };
        let outside_text = self.grown.iter().any(|shown| shown.outside_text);
        let shown =
            json!({ "run": self.run.id, "tiers": names(false), "titles": names(true), "outsideText": outside_text });
        (!self.grown.is_empty()).then(|| json!({ "shown": shown }))
    }

    pub fn into_changes(self) -> Vec<Change> {
        let removals = self.displaced.into_iter().map(Change::RemoveRun);
        std::iter::once(Change::PutRun(Arc::new(self.run))).chain(removals).collect()
    }
}

impl Access {
    /// `None` if the stored run of `agent` covers `readings` already. That holds for as long as `read_set` does.
    pub fn growth_of_run(
        &self,
        agent: &Capability,
        readings: &[Reading],
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Result<Option<RunGrowth>, RunLimit> {
        let Some(id) = agent.run() else { return Ok(None) };
        let stored = self.run(&id);
        let begun = if stored.is_none() { Run::begun_by(agent, self, now) } else { None };
        // The token has a run, so there is always one of the two.
        let before = stored.map(Arc::as_ref).or(begun.as_ref()).ok_or(RunLimit)?;

        let records =
            readings.iter().filter_map(|reading| self.shown_tier(&before.user, Some(before), reading, now, read_set));
        let news: Vec<_> = records.filter(|record| !before.covers(record)).collect();
        if news.is_empty() && stored.is_some() {
            return Ok(None);
        }
        let mut run = before.clone();
        let grown = news.into_iter().map(|record| run.add(record)).collect();
        let bytes = size_as_json(&run);
        if run.shown.len() > Run::MAX_TIERS
            || bytes > Run::MAX_BYTES
            || size_as_json(&run.summary()) > Run::MAX_SUMMARY_BYTES
        {
            return Err(RunLimit);
        }
        let displaced = self.runs_to_displace(&run, bytes, now)?;
        Ok(Some(RunGrowth { run, grown, displaced }))
    }

    /// What a new run of `user` would have been shown after `readings`.
    pub fn shown_after(&self, user: &Subject, readings: &[Reading], now: Timestamp) -> Shown {
        let mut read_set = ReadSet::new(self.version, now);
        let records = readings.iter().filter_map(|reading| self.shown_tier(user, None, reading, now, &mut read_set));
        let mut summary = Shown::default();
        records.for_each(|record| record.add_to(&mut summary));
        summary
    }

    /// The oldest ended runs of its user that must go if `run` is to have this size.
    fn runs_to_displace(&self, run: &Run, bytes: usize, now: Timestamp) -> Result<Vec<RunId>, RunLimit> {
        let mut total = self.runs.bytes_of_user(&run.user) - self.runs.bytes_of_run(&run.id) + bytes;
        let mut ended = self.runs_of(&run.user).filter(|other| other.expires_at <= now && other.id != run.id);
        let mut displaced = Vec::new();
        while total > Run::MAX_BYTES_PER_USER {
            let oldest = ended.next().ok_or(RunLimit)?;
            total -= self.runs.bytes_of_run(&oldest.id);
            displaced.push(oldest.id.clone());
        }
        Ok(displaced)
    }

    /// The facts of `reading` as they are now. `None` if it shows nothing.
    fn shown_tier(
        &self,
        user: &Subject,
        run: Option<&Run>,
        reading: &Reading,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Option<ShownTier> {
        let (Reading::Title(id) | Reading::Tier { document: id, .. }) = reading;
        read_set.rests_on(id.as_str());
        let doc = self.documents().get(id)?;
        let (tier, open_to, outside_text) = match reading {
            Reading::Title(_) => {
                let writers = [doc.owner.clone(), doc.title.as_ref()?.author.clone()];
                let outside_text = self.has_outsider(user, doc, writers, now, read_set);
                (doc.tiers.first()?, OpenTo::everyone(), outside_text)
            }
            Reading::Tier { tier, authors, .. } => {
                let writers = authors.iter().map(super::outsiders::responsible_for);
                let was_outside = run.and_then(|run| run.find(id, tier)).is_some_and(|shown| shown.outside_text);
                let outside_text = was_outside || self.has_outsider(user, doc, writers, now, read_set);
                (tier, self.open_to(id, tier, now, read_set), outside_text)
            }
        };
        let less_restricted: Vec<_> = doc.order().iter().take_while(|other| *other != tier).collect();
        Some(ShownTier {
            document: id.clone(),
            tier: tier.clone(),
            rank: less_restricted.len() as u32,
            at_least: less_restricted.into_iter().chain([tier]).cloned().collect(),
            workspaces: doc.workspace.iter().cloned().collect(),
            labels: doc.labels.clone(),
            open_to,
            outside_text,
            title_only: matches!(reading, Reading::Title(_)),
            first_shown_at: now,
        })
    }
}

impl Run {
    fn place_of(&self, document: &DocId, tier: &TierTag) -> Result<usize, usize> {
        self.shown.binary_search_by(|shown| (&shown.document, &shown.tier).cmp(&(document, tier)))
    }

    fn find(&self, document: &DocId, tier: &TierTag) -> Option<&ShownTier> {
        self.shown.get(self.place_of(document, tier).ok()?)
    }

    fn covers(&self, record: &ShownTier) -> bool {
        self.find(&record.document, &record.tier).is_some_and(|own| own.merged_with(record) == *own)
    }

    /// Returns the tier's record as it is afterwards.
    fn add(&mut self, record: ShownTier) -> ShownTier {
        let merged = match self.place_of(&record.document, &record.tier) {
            Ok(place) => self.shown.remove(place).merged_with(&record),
            Err(_) => record,
        };
        let (Ok(place) | Err(place)) = self.place_of(&merged.document, &merged.tier);
        self.shown.insert(place, merged.clone());
        merged
    }
}
