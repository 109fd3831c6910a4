//! Decides every row again, from its inputs and the policy version that it names.

use std::{collections::HashMap, sync::Arc};

use tiergate_policies::{Digest, Engine, Inquiry, Subject};

use crate::{Finding, Findings, Row, SealedInputs, Verdict, restore};

pub struct ReplayReport {
    pub replayed: u64,
    /// How many of those record what the gateway did on its data folder, which no policy decides.
    pub local: u64,
    pub mismatches: Findings,
}

/// Inputs are large and shared by many rows; at most this many stay parsed.
const MAX_OPEN_INPUTS: usize = 4096;

struct Opened {
    inquiry: Inquiry,
    /// The last answer, by policy version and second: a decision sees nothing finer.
    last: Option<((u64, u64), Arc<Verdict>)>,
}

pub struct Replayer {
    engines: HashMap<u64, Result<Engine, String>>,
    inputs: HashMap<Digest, Result<Opened, String>>,
    report: ReplayReport,
}

impl Default for Replayer {
    fn default() -> Self {
        let report = ReplayReport { replayed: 0, local: 0, mismatches: Findings::default() };
        Self { engines: [(0, Ok(Engine::empty()))].into(), inputs: HashMap::new(), report }
    }
}

impl Replayer {
    pub fn has_engine(&self, version: u64) -> bool {
        self.engines.contains_key(&version)
    }

    pub fn add_engine(&mut self, version: u64, engine: Result<Engine, String>) {
        self.engines.insert(version, engine);
    }

    pub fn has_inputs(&self, hash: &Digest) -> bool {
        self.inputs.contains_key(hash)
    }

    /// Supplies the inputs that `row` names, or says that they are gone.
    pub fn add_inputs(&mut self, row: &Row, sealed: Option<&SealedInputs>) {
        if self.inputs.len() >= MAX_OPEN_INPUTS {
            self.inputs.clear();
        }
        self.inputs.insert(row.verdict.inputs_hash, restore(row, sealed).map(|inquiry| Opened { inquiry, last: None }));
    }

    pub fn row(&mut self, row: &Row) {
        self.report.replayed += 1;
        let problem = match self.decide(row) {
            Ok(again) => {
                self.report.local += u64::from(again.subject == Subject::GATEWAY);
                difference(&row.verdict, &again)
            }
            Err(cause) => Some(format!("it cannot be replayed: {cause}")),
        };
        if let Some(problem) = problem {
            self.report.mismatches.push(Finding::at(row, problem));
        }
    }

    pub fn unreadable(&mut self, id: u64, cause: &str) {
        self.report.replayed += 1;
        self.report.mismatches.push(Finding::by_id(id, format!("it cannot be read: {cause}")));
    }

    pub fn finish(self) -> ReplayReport {
        self.report
    }

    fn decide(&mut self, row: &Row) -> Result<Arc<Verdict>, String> {
        let (version, inputs_hash) = (row.verdict.policy_version, row.verdict.inputs_hash);
        let engine = self.engines.get(&version).ok_or("its policies were not supplied")?.as_ref()?;
        let opened = self.inputs.get_mut(&inputs_hash).ok_or("its inputs were not supplied")?;
        let opened = opened.as_mut().map_err(|cause| cause.clone())?;
        let key = (version, row.time.seconds());
        if let Some((_, verdict)) = opened.last.as_ref().filter(|(last, _)| *last == key) {
            return Ok(Arc::clone(verdict));
        }
        let verdict = Arc::new(Verdict::new(&opened.inquiry.at(row.time).decide(engine), "", None, inputs_hash));
        opened.last = Some((key, Arc::clone(&verdict)));
        Ok(verdict)
    }
}

fn difference(recorded: &Verdict, again: &Verdict) -> Option<String> {
    fn call(verdict: &Verdict) -> (&str, Option<&str>, &str, &str) {
        (&verdict.subject, verdict.delegator.as_deref(), &verdict.action, &verdict.resource)
    }
    fn answer(verdict: &Verdict) -> (&str, Option<&str>, &str) {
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
