//! Follows the readers of one tier through a period. A subject is decided again only when something that their last
//! decision read has changed, or when that decision could turn with the time.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{
    AccessChecker, Action, DocId, GrantId, KnownCircumstances, Subject, Target, TierTag, Timestamp,
};
use tiergate_store::{AccessIndex, Change, PastAccess, ReadSet};

use super::{
    reasons::Reasons,
    view::{AccessView, Candidate},
};
use crate::{
    error::ApiError,
    handler::{Call, Page},
};

/// How often one call decides a subject again, over all subjects.
const MAX_REPEATED_DECISIONS: usize = 200_000;

/// Who could take `action` on one tier, from `from` up to but not including `to`.
pub(super) struct Question {
    pub doc: DocId,
    pub tag: TierTag,
    pub action: Action,
    pub from: Timestamp,
    pub to: Timestamp,
    /// Whether the answer may have only those whom the document names.
    pub partial: bool,
    pub page: Page<Subject>,
}

/// A time for which a subject had access, for the same reasons throughout.
#[derive(Serialize, JsonSchema)]
pub(super) struct Interval {
    from: Timestamp,
    /// The first instant without it, or else the end of the period.
    to: Timestamp,
    #[serde(flatten)]
    pub reasons: Reasons,
}

/// The readers of one page and the first of the next, each with their intervals.
pub(super) type Intervals = BTreeMap<Candidate, Vec<Interval>>;

/// `None` if the tier was not there at any time of the period.
pub(super) fn follow(
    call: &Call<'_>,
    question: &Question,
    known: KnownCircumstances,
    mut past: PastAccess,
) -> Result<Option<Intervals>, ApiError> {
    let commits = past.take_later_changes();
    let index = Arc::new(AccessIndex::new(past.access));
    let view = AccessView::whole(&index);
    let mut candidates = view.candidates(&question.doc);
    candidates.extend(commits.iter().flat_map(|(_, changes)| changes).flat_map(candidates_in));
    candidates.retain(|who| Some(&who.subject) > question.page.after.as_ref());

    let mut timeline = Timeline {
        call,
        question,
        checker: AccessChecker::new(view.engine(), known),
        granted_in: past.granted_in,
        index,
        view: None,
        intervals: Intervals::new(),
        watchers: HashMap::new(),
        due: BTreeSet::new(),
        due_at: BTreeMap::new(),
        repeats: 0,
    };
    let mut was_there = timeline.has_tier(question.from);
    candidates.iter().for_each(|who| timeline.decide(who, question.from));
    for (time, changes) in commits {
        timeline.pass_time(time)?;
        timeline.commit(time, changes)?;
        was_there = was_there || timeline.has_tier(time);
    }
    timeline.pass_time(Timestamp::from_millis(question.to.millis() - 1))?;
    Ok(was_there.then_some(timeline.intervals))
}

/// Those whom `change` may bring in.
fn candidates_in(change: &Change) -> Vec<Candidate> {
    match change {
        Change::AddUser(user) => vec![Candidate::new(user.id.clone())],
        Change::PutService(service) => Candidate::services_among([&service.id]).collect(),
        Change::AddMember(membership) => Candidate::services_among([&membership.subject]).collect(),
        Change::AddGrant(grant) => Candidate::services_among(grant.subject.subject()).collect(),
        Change::Activate(engine) => Candidate::services_among(engine.mentioned_subjects()).collect(),
        Change::PutSource(source) => Vec::from_iter(Candidate::of_link(source)),
        _ => Vec::new(),
    }
}

struct Timeline<'a> {
    call: &'a Call<'a>,
    question: &'a Question,
    checker: AccessChecker,
    granted_in: HashMap<GrantId, u64>,
    /// Access as of the time that has been reached.
    index: Arc<AccessIndex>,
    /// What the caller may learn of it. A commit drops this, and the next decision makes it again.
    view: Option<AccessView>,
    /// An interval that has not ended yet lasts to the end of the period.
    intervals: Intervals,
    /// For each stamp of the index, those whose decision read it.
    watchers: HashMap<u16, BTreeSet<Candidate>>,
    /// When each decision can turn with no commit, by time and by subject.
    due: BTreeSet<(Timestamp, Candidate)>,
    due_at: BTreeMap<Candidate, Timestamp>,
    repeats: usize,
}

impl Timeline<'_> {
    fn tier(&self) -> Target {
        Target::Tier(self.question.doc.clone(), self.question.tag.clone())
    }

    fn has_tier(&self, at: Timestamp) -> bool {
        let mut read_set = self.index.read_set(at);
        self.index.read().resource(&self.tier(), at, &mut read_set).is_some()
    }

    /// Decides all that is due up to and including `until`.
    fn pass_time(&mut self, until: Timestamp) -> Result<(), ApiError> {
        while let Some((at, who)) = self.due.first().filter(|(at, _)| *at <= until).cloned() {
            self.decide_again(&who, at)?;
        }
        Ok(())
    }

    fn commit(&mut self, at: Timestamp, changes: Vec<Change>) -> Result<(), ApiError> {
        self.index.apply(changes);
        self.view = None;
        self.checker.activate(self.index.read().engine());
        let stamps = self.index.take_changed_stamps();
        let affected: BTreeSet<_> = stamps.iter().filter_map(|stamp| self.watchers.remove(stamp)).flatten().collect();
        affected.iter().try_for_each(|who| self.decide_again(who, at))
    }

    fn decide_again(&mut self, who: &Candidate, at: Timestamp) -> Result<(), ApiError> {
        self.repeats += 1;
        if self.repeats > MAX_REPEATED_DECISIONS {
            return Err(ApiError::invalid(format!(
                "access changed too often in this period for one call; ask up to {at}, and then from there on"
            )));
        }
        if let Some(due) = self.due_at.remove(who) {
            self.due.remove(&(due, who.clone()));
        }
        self.decide(who, at);
        Ok(())
    }

    fn decide(&mut self, who: &Candidate, at: Timestamp) {
        let is_beyond_the_page = self.intervals.len() > self.question.page.limit
            && self.intervals.last_key_value().is_some_and(|(last, _)| who > last);
        if is_beyond_the_page {
            return;
        }
        let mut read_set = self.index.read_set(at);
        let reasons = self.reasons(who, at, &mut read_set);
        self.note(who, at, reasons);

        if self.question.to.millis() > self.question.from.millis() + 1 {
            for stamp in read_set.stamps() {
                self.watchers.entry(stamp).or_default().insert(who.clone());
            }
        }
        let due = read_set.window().end.max(Timestamp::from_millis(at.millis() + 1));
        if due < self.question.to {
            self.due.insert((due, who.clone()));
            self.due_at.insert(who.clone(), due);
        }
    }

    fn reasons(&mut self, who: &Candidate, at: Timestamp, read_set: &mut ReadSet) -> Option<Reasons> {
        let Question { doc, tag, action, partial, .. } = self.question;
        let tier = self.tier();
        let view = self.view.get_or_insert_with(|| match partial {
            true => AccessView::narrowed(&self.index, self.call, doc, tag),
            false => AccessView::whole(&self.index),
        });
        let caller = view.caller_on(self.call, who, &tier, at, read_set)?;
        let ways = match action {
            Action::Read => caller.ways_to_read(self.call, &mut self.checker, read_set),
            other => Vec::from_iter(caller.check(&mut self.checker, *other, read_set)),
        };
        let mut reasons = Reasons::of(&ways)?;
        view.read(|access| reasons.add_grants(access, &who.subject, (doc, tag), at, &self.granted_in));
        Some(reasons)
    }

    /// From `at` on, `who` has access for these reasons, or has none.
    fn note(&mut self, who: &Candidate, at: Timestamp, reasons: Option<Reasons>) {
        if let Some(last) = self.intervals.get_mut(who).and_then(|intervals| intervals.last_mut()) {
            last.to = last.to.min(at);
        }
        let Some(reasons) = reasons else { return };
        let intervals = self.intervals.entry(who.clone()).or_default();
        // Two commits within a millisecond leave an interval of no length, which the new one covers.
        intervals.pop_if(|last| last.from == at);
        match intervals.last_mut().filter(|last| last.to == at && last.reasons == reasons) {
            Some(unchanged) => unchanged.to = self.question.to,
            None => intervals.push(Interval { from: at, to: self.question.to, reasons }),
        }
        if self.intervals.len() > self.question.page.limit + 1 {
            self.intervals.pop_last();
        }
    }
}
