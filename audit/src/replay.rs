//! Decides every row again, from its inputs and the policy version that it names.

use std::{collections::HashMap, ops::Range, sync::Arc};

use serde::Serialize;
use tiergate_policies::{Bundle, Digest, Engine, Evaluation, Subject, Timestamp};

use crate::{
    finding::{Finding, Findings},
    inputs::{SealedInputs, restore},
    item::{Item, Sink},
    row::{RecordedDecision, Row},
};

#[derive(Debug, Default, Serialize)]
pub struct ReplayReport {
    /// Not counting the redacted.
    pub replayed: u64,
    /// How many of those record what the gateway did on its data folder, which no policy decides.
    pub local: u64,
    /// Rows that cannot be decided again, because their inputs were erased.
    pub redacted: u64,
    #[serde(skip)]
    pub mismatches: Findings,
}

enum Inputs {
    Erased,
    Sealed(SealedInputs),
    Open(Box<Opened>),
}

struct Opened {
    evaluation: Evaluation,
    /// The last answer, with its policy version and the times at which no caveat or policy can answer otherwise.
    last: Option<(u64, Range<Timestamp>, Arc<RecordedDecision>)>,
}

/// Takes the log's items, and decides each row again.
pub struct Replayer {
    engines: HashMap<u64, Result<Engine, String>>,
    inputs: HashMap<Digest, Inputs>,
    has_ended: bool,
    report: ReplayReport,
}

impl Default for Replayer {
    fn default() -> Self {
        Self {
            engines: [(0, Ok(Engine::empty()))].into(),
            inputs: HashMap::new(),
            has_ended: false,
            report: ReplayReport::default(),
        }
    }
}

impl Sink for Replayer {
    fn take(&mut self, item: &Item) {
        match item {
            Item::Policy { version, files } => {
                let engine = Engine::load(*version, &Bundle::from_stored(files.clone()));
                self.engines.insert(
                    *version,
                    engine.map_err(|problems| format!("policy version {version} is invalid: {problems}")),
                );
            }
            Item::Inputs(sealed) => drop(self.inputs.insert(sealed.hash(), Inputs::Sealed(sealed.clone()))),
            Item::Erased { hash, .. } => drop(self.inputs.insert(*hash, Inputs::Erased)),
            Item::Forget {} => self.inputs.clear(),
            Item::Row(stored) => self.row(&stored.row),
            Item::Unreadable { id, cause } => {
                self.report.replayed += 1;
                self.report.mismatches.push(Finding::by_id(*id, format!("it cannot be read: {cause}")));
            }
            Item::End {} => self.has_ended = true,
            _ => {}
        }
    }
}

impl Replayer {
    pub fn finish(mut self) -> ReplayReport {
        if !self.has_ended {
            self.report.mismatches.push(Finding::general("the bundle has no end line; it was cut short"));
        }
        self.report
    }

    fn row(&mut self, row: &Row) {
        let problem = match self.decide(row) {
            Ok(None) => return self.report.redacted += 1,
            Ok(Some(again)) => {
                self.report.local += u64::from(again.subject == Subject::GATEWAY);
                difference(&row.verdict, &again)
            }
            Err(cause) => Some(format!("it cannot be replayed: {cause}")),
        };
        self.report.replayed += 1;
        if let Some(problem) = problem {
            self.report.mismatches.push(Finding::at(row, problem));
        }
    }

    fn decide(&mut self, row: &Row) -> Result<Option<Arc<RecordedDecision>>, String> {
        let version = row.verdict.policy_version;
        let inputs_hash = row.verdict.inputs_hash;
        let engine =
            self.engines.get(&version).ok_or_else(|| format!("policy version {version} is missing"))?.as_ref()?;
        let inputs = self.inputs.get_mut(&inputs_hash).ok_or("its inputs are missing, or its inputs were changed")?;
        if let Inputs::Sealed(sealed) = inputs {
            *inputs = Inputs::Open(Box::new(Opened { evaluation: restore(row, Some(sealed))?, last: None }));
        }
        let Inputs::Open(opened) = inputs else { return Ok(None) };
        if let Some((_, _, verdict)) =
            opened.last.as_ref().filter(|(last, times, _)| *last == version && times.contains(&row.time))
        {
            return Ok(Some(Arc::clone(verdict)));
        }
        let decision = opened.evaluation.at(row.time).decide(engine);
        let verdict = Arc::new(RecordedDecision::new(&decision, "", None, inputs_hash));
        opened.last = Some((version, row.time.whole_second()..decision.stable_until(), Arc::clone(&verdict)));
        Ok(Some(verdict))
    }
}

/// How a replayed decision departs from the recorded one, if it does.
pub fn difference(recorded: &RecordedDecision, again: &RecordedDecision) -> Option<String> {
    fn call(verdict: &RecordedDecision) -> (&str, Option<&str>, &str, &str) {
        (&verdict.subject, verdict.delegator.as_deref(), &verdict.action, &verdict.resource)
    }
    fn answer(verdict: &RecordedDecision) -> (&str, Option<&str>, &str) {
        // The reason of an allowed call comes from its handler, not from the gate.
        let reason = verdict.reason.as_deref().filter(|_| verdict.decision != "allow");
        (&verdict.decision, reason, &verdict.policies)
    }
    let describe = |verdict| match answer(verdict) {
        (decision, Some(reason), policies) => format!("{decision} ({reason}) by {policies}"),
        (decision, None, policies) => format!("{decision} by {policies}"),
    };
    if call(recorded) != call(again) {
        Some(format!("its inputs are those of another call: {} to {} {}", again.subject, again.action, again.resource))
    } else if answer(recorded) != answer(again) {
        Some(format!("recorded {}, but replay gives {}", describe(recorded), describe(again)))
    } else if recorded.policy_hash != again.policy_hash {
        Some(format!("policy version {} is not the text that decided", recorded.policy_version))
    } else {
        None
    }
}
