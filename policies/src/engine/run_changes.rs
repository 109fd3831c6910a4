//! `principal.run.changed` among a decision's inputs.
//!
//! It moves with each of the run's edits, so it is put there only for a decision that needs it. Any other decision of the
//! run, such as the one that lets its socket read, outlasts those edits.

use serde_json::{Value, json};

use super::{Decision, Engine, Evaluation, Inputs, loaded_policy::LoadedPolicy, policy_index::Matches};
use crate::model::Changed;

/// The attribute's name.
const CHANGED: &str = "changed";

impl Engine {
    /// Whether any policy may read what a run has changed.
    pub fn reads_run_changes(&self) -> bool {
        self.reads.attribute(CHANGED)
    }
}

/// What the caller's run had changed before a call.
#[derive(Clone)]
pub(super) enum RunChanges {
    /// For the inputs, if a policy turns out to need it.
    Offered(Changed),
    Used(Changed),
}

impl Inputs {
    fn run(&self) -> Option<&Value> {
        self.cedar.as_ref()?.entities.as_array()?.iter().find_map(agents_run)
    }

    pub(super) fn without_run(mut self) -> Self {
        let entities = self.cedar.iter_mut().filter_map(|facts| facts.entities.as_array_mut()).flatten();
        for entity in entities.filter(|entity| agents_run(entity).is_some()) {
            if let Some(Value::Object(attributes)) = entity.get_mut("attrs") {
                attributes.remove("run");
            }
        }
        self
    }

    fn run_changes(&self) -> Option<Changed> {
        serde_json::from_value(self.run()?.get(CHANGED)?.clone()).ok()
    }

    fn set_run_changes(&mut self, changed: &Changed) {
        let entities = self.cedar.iter_mut().filter_map(|facts| facts.entities.as_array_mut()).flatten();
        for entity in entities.filter(|entity| agents_run(entity).is_some()) {
            if let Some(Value::Object(run)) = entity.pointer_mut("/attrs/run") {
                run.insert(CHANGED.to_owned(), json!(changed));
            }
        }
    }
}

fn agents_run(entity: &Value) -> Option<&Value> {
    entity.pointer("/attrs/run").filter(|_| entity.pointer("/uid/type").is_some_and(|kind| kind == "Agent"))
}

/// Whether a policy has got as far as reading the run's changes, and `inputs` lack them.
pub(super) fn are_missed(inputs: &Inputs, matches: &Matches<'_>) -> bool {
    let reads = |policy: &&LoadedPolicy| policy.reads.attribute(CHANGED);
    let tests = |policy: &&LoadedPolicy| policy.reads.tests_for_attribute(CHANGED);
    (matches.errors.iter().any(reads) || matches.in_scope.iter().any(tests))
        && inputs.run().is_some_and(|run| run.get(CHANGED).is_none())
}

impl Evaluation {
    /// Call it after [`Self::note_facts`]. `changed` is from before the call.
    pub fn offer_run_changes(&mut self, changed: Changed) {
        self.run_changes = Some(RunChanges::Offered(changed));
        // These nearly always need it, and would otherwise be evaluated twice.
        if self.inputs.arguments.as_ref().is_some_and(|given| given.edit.is_some()) {
            self.use_run_changes();
        }
    }

    /// Puts what was offered into the inputs, with the call's earlier edits. Returns whether there was anything to put.
    pub(super) fn use_run_changes(&mut self) -> bool {
        let Some(RunChanges::Offered(before_call)) = self.run_changes.clone() else { return false };
        let mut changed = before_call.clone();
        self.inputs.arguments.iter().flat_map(|given| &given.earlier_edits).for_each(|earlier| changed.add(earlier));
        self.inputs.set_run_changes(&changed);
        self.run_changes = Some(RunChanges::Used(before_call));
        true
    }
}

impl Decision {
    /// What the caller's run had changed before the call, if the decision rests on that.
    pub fn run_changes(&self) -> Option<&Changed> {
        if let Some(RunChanges::Used(changed)) = &self.run_changes { Some(changed) } else { None }
    }

    /// Decides the same call again, for a run that had really changed `actual` before it. `None` if that cannot be done.
    pub fn with_run_changes(&self, actual: &Changed, engine: &Engine, shadow: Option<&Engine>) -> Option<Self> {
        let assumed = self.run_changes().filter(|_| engine.version() == self.policy_version())?;
        let mut evaluation = Evaluation::behind(self)?;
        let seen = evaluation.inputs.run_changes()?;
        let mut changed = actual.clone();
        // The call's earlier edits.
        changed.inserted += seen.inserted.saturating_sub(assumed.inserted);
        changed.deleted += seen.deleted.saturating_sub(assumed.deleted);
        evaluation.inputs.set_run_changes(&changed);
        evaluation.run_changes = Some(RunChanges::Used(actual.clone()));
        Some(evaluation.decide_beside(engine, shadow))
    }
}
