//! Runs a candidate over recorded calls, and says who would gain and who would lose what.
//!
//! The baseline is the active version on the same inputs, not the recorded answer: history made
//! under older versions would otherwise show changes that have already happened.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    ops::Range,
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tiergate_policies::{Action, Answer, Decision, Digest, DocId, Engine, Reason, Subject, Timestamp};

use crate::{
    inputs::{SealedInputs, restore},
    row::{HYPOTHETICAL, Row},
};

const MAX_KNOWN_INPUTS: usize = 1_000_000;
const MAX_GROUPS: usize = 100_000;
const MAX_SHOWN_GROUPS: usize = 1000;
const SAMPLES: usize = 3;

/// How a candidate bundle would change the answer to a recorded call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AccessChange {
    Gain,
    Loss,
    /// The record does not hold what is needed to tell.
    Undetermined,
}

/// What a group of changed calls has in common.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cause {
    pub change: AccessChange,
    pub action: String,
    pub subject: String,
    pub delegator: Option<String>,
    pub resource: String,
    pub why: String,
}

/// The recorded calls that would change for one cause.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    #[serde(flatten)]
    pub cause: Cause,
    pub calls: u64,
    pub sample_decision_ids: Vec<String>,
}

/// The totals for one action and one kind of change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Summary {
    pub change: AccessChange,
    pub action: String,
    pub subjects: u64,
    pub resources: u64,
    /// How many documents those are in.
    #[serde(default)]
    pub documents: u64,
    pub calls: u64,
}

/// All counts but `evaluated` are of calls.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ImpactReport {
    pub baseline_version: u64,
    pub calls: u64,
    /// How many times the two versions were run. Equal inputs are run once while time cannot matter.
    pub evaluated: u64,
    pub gains: u64,
    pub losses: u64,
    pub undetermined: u64,
    /// Calls whose inputs an erasure deleted. They can never be assessed again, and are in no group.
    #[serde(default)]
    pub erased: u64,
    /// Lists and searches. What they left out is not recorded, so a gain among that is not counted.
    pub listings: u64,
    pub summary: Vec<Summary>,
    /// The largest first.
    pub groups: Vec<Group>,
    /// Whether there were more groups than are shown. The counts of calls are whole either way.
    pub truncated: bool,
}

/// Takes the log's rows, and decides each under the active policies and under a candidate.
pub struct ImpactAnalyzer {
    baseline: Arc<Engine>,
    candidate: Engine,
    known: HashMap<CallKey, (Range<Timestamp>, Option<Arc<Cause>>)>,
    erased_inputs: HashSet<Digest>,
    groups: BTreeMap<Arc<Cause>, (u64, Vec<String>)>,
    report: ImpactReport,
}

impl ImpactAnalyzer {
    pub fn new(baseline: Arc<Engine>, candidate: Engine) -> Self {
        let report = ImpactReport { baseline_version: baseline.version(), ..ImpactReport::default() };
        Self {
            baseline,
            candidate,
            known: HashMap::new(),
            erased_inputs: HashSet::new(),
            groups: BTreeMap::new(),
            report,
        }
    }

    /// Counts `row`, unless that takes its inputs; then call [`Self::evaluate`] or [`Self::count_erased`].
    pub fn try_count(&mut self, row: &Row) -> bool {
        let verdict = &row.verdict;
        if verdict.operation == HYPOTHETICAL || verdict.subject == Subject::GATEWAY {
            return true;
        }
        let lists = [Action::DocumentList, Action::WorkspaceList, Action::CatalogueList, Action::AuthzenSearch];
        if verdict.decision == "allow" && lists.iter().any(|list| list.as_str() == verdict.action) {
            self.report.listings += row.repeats;
        }
        let by_policy =
            [Reason::PolicyError, Reason::Forbidden, Reason::NoPermit, Reason::NeedsConfirmation].map(Reason::as_str);
        let reached_policies =
            verdict.decision == "allow" || by_policy.contains(&verdict.reason.as_deref().unwrap_or_default());
        let cause = match self.known.get(&call_key(row)) {
            _ if !reached_policies => None,
            _ if self.erased_inputs.contains(&verdict.inputs_hash) => {
                self.count_erased(row);
                return true;
            }
            Some((period, cause)) if period.contains(&row.time) => cause.clone(),
            _ => return false,
        };
        self.count(row.id, row.repeats, cause);
        true
    }

    pub fn evaluate(&mut self, row: &Row, sealed: Option<&SealedInputs>) {
        let (cause, until) = match restore(row, sealed) {
            Ok(evaluation) => {
                let evaluation = evaluation.what_if();
                self.report.evaluated += 1;
                let before = evaluation.at(row.time).decide(&self.baseline);
                let after = evaluation.decide(&self.candidate);
                let is_unchanged = self.baseline.hash() == self.candidate.hash();
                let lacks_facts = !is_unchanged && after.lacks_facts(row.edit.is_some());
                (compare(&before, &after, lacks_facts), before.stable_until().min(after.stable_until()))
            }
            Err(why) => {
                let verdict = (*row.verdict).clone();
                let action = verdict.action;
                let subject = verdict.subject;
                let delegator = verdict.delegator;
                let resource = verdict.resource;
                (
                    Some(Cause { change: AccessChange::Undetermined, action, subject, delegator, resource, why }),
                    Timestamp::NEVER,
                )
            }
        };
        if self.known.len() >= MAX_KNOWN_INPUTS {
            self.known.clear();
        }
        let cause = cause.map(Arc::new);
        self.known.insert(call_key(row), (row.time.whole_second()..until, cause.clone()));
        self.count(row.id, row.repeats, cause);
    }

    /// Counts a row whose inputs an erasure deleted.
    pub fn count_erased(&mut self, row: &Row) {
        if self.erased_inputs.len() >= MAX_KNOWN_INPUTS {
            self.erased_inputs.clear();
        }
        self.erased_inputs.insert(row.verdict.inputs_hash);
        self.report.calls += row.repeats;
        self.report.erased += row.repeats;
    }

    pub fn unreadable(&mut self, id: u64) {
        let unknown = || "unknown".to_owned();
        let why = "the row cannot be read; run `tiergate audit verify`".to_owned();
        let cause = Cause {
            change: AccessChange::Undetermined,
            action: unknown(),
            subject: unknown(),
            delegator: None,
            resource: unknown(),
            why,
        };
        self.count(id, 1, Some(Arc::new(cause)));
    }

    fn count(&mut self, id: u64, calls: u64, cause: Option<Arc<Cause>>) {
        self.report.calls += calls;
        let Some(cause) = cause else { return };
        *match cause.change {
            AccessChange::Gain => &mut self.report.gains,
            AccessChange::Loss => &mut self.report.losses,
            AccessChange::Undetermined => &mut self.report.undetermined,
        } += calls;
        if self.groups.len() < MAX_GROUPS || self.groups.contains_key(&cause) {
            let (total, samples) = self.groups.entry(cause).or_default();
            *total += calls;
            samples.extend((samples.len() < SAMPLES).then(|| id.to_string()));
        }
    }

    pub fn finish(self) -> ImpactReport {
        let mut totals = BTreeMap::<_, (BTreeSet<_>, BTreeSet<&String>, u64)>::new();
        for (cause, (calls, _)) in &self.groups {
            let (subjects, resources, total) = totals.entry((cause.change, &cause.action)).or_default();
            subjects.insert((&cause.subject, &cause.delegator));
            resources.insert(&cause.resource);
            *total += calls;
        }
        let summary = totals.into_iter().map(|((change, action), (subjects, resources, calls))| Summary {
            change,
            action: action.clone(),
            subjects: subjects.len() as u64,
            resources: resources.len() as u64,
            documents: resources
                .iter()
                .filter_map(|name| name.split('/').next()?.parse::<DocId>().ok())
                .collect::<BTreeSet<_>>()
                .len() as u64,
            calls,
        });
        let summary = summary.collect();
        let truncated = self.groups.len() > MAX_SHOWN_GROUPS;
        let group = |(cause, (calls, sample_decision_ids))| Group {
            cause: Arc::unwrap_or_clone(cause),
            calls,
            sample_decision_ids,
        };
        let mut groups: Vec<_> = self.groups.into_iter().map(group).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.calls));
        groups.truncate(MAX_SHOWN_GROUPS);
        ImpactReport { summary, groups, truncated, ..self.report }
    }
}

/// A row's inputs, and whether it has an edit.
type CallKey = (Digest, bool);

fn call_key(row: &Row) -> CallKey {
    (row.verdict.inputs_hash, row.edit.is_some())
}

fn compare(before: &Decision, after: &Decision, lacks_facts: bool) -> Option<Cause> {
    let policies = after.policies().join(", ");
    let fails = |d: &Decision| d.denial().is_some_and(|d| d.reason == Reason::PolicyError);
    let (change, why) = match (before.answer(), after.answer()) {
        _ if fails(after) && !fails(before) => (
            AccessChange::Undetermined,
            format!(
                "{policies} reads something that the record does not hold, or overflows; a live call would be denied"
            ),
        ),
        _ if lacks_facts => (
            AccessChange::Undetermined,
            "a policy reads what the call did, which was not recorded; a shadow version sees it".to_owned(),
        ),
        (old, new) if old == new => return None,
        (_, Answer::Allow) => (AccessChange::Gain, format!("permitted by {policies}")),
        (Answer::Deny, Answer::Confirm) => (AccessChange::Gain, format!("allowed once confirmed, by {policies}")),
        (_, Answer::Confirm) => (AccessChange::Loss, format!("held for confirmation by {policies}")),
        (_, Answer::Deny) if policies.is_empty() => (AccessChange::Loss, "no policy permits it".to_owned()),
        (_, Answer::Deny) => (AccessChange::Loss, format!("forbidden by {policies}")),
    };
    let (subject, resource) = after.parties();
    let delegator = after.credential().delegator().map(ToString::to_string);
    Some(Cause { change, action: after.action().to_owned(), subject, delegator, resource, why })
}
