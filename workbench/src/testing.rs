//! Runs a bundle's tests, and measures which policies they exercise.

use std::{collections::BTreeMap, sync::Arc};

use serde::Serialize;
use tiergate_policies::{
    Action, Arguments, Bundle, Decision, Engine, Explanation, Problem, Problems, Reason, Target, TestResults, TierScope,
};

use crate::{
    cases,
    cases::{Context, Expect, Given, Matrix, Test, TestFile},
    world::TestWorld,
};

const MODES: [Action; 5] = [Action::Read, Action::Comment, Action::Suggest, Action::Write, Action::Admin];

/// The results of a bundle's tests, and its coverage.
#[derive(Default, Serialize)]
pub struct Report {
    pub tests: Vec<Outcome>,
    /// For each policy, how many calls it determined that came out as expected.
    pub coverage: BTreeMap<String, u64>,
}

/// The result of one test.
#[derive(Serialize)]
pub struct Outcome {
    pub file: String,
    pub line: usize,
    pub name: String,
    pub calls: u64,
    /// One for each call that did not come out as expected.
    pub failures: Vec<String>,
}

impl Report {
    pub fn failed(&self) -> usize {
        self.tests.iter().filter(|test| !test.failures.is_empty()).count()
    }

    pub fn uncovered(&self) -> Vec<&str> {
        self.coverage.iter().filter(|(_, calls)| **calls == 0).map(|(id, _)| id.as_str()).collect()
    }

    pub fn coverage_percent(&self) -> f64 {
        100.0 * (self.coverage.len() - self.uncovered().len()) as f64 / self.coverage.len().max(1) as f64
    }
}

/// An error means that a test is malformed, not that one failed.
pub fn run(bundle: &Bundle) -> Result<Report, Problems> {
    let engine = Arc::new(Engine::load(0, bundle)?);
    let coverage = engine.policy_ids().map(|id| (id.to_owned(), 0)).collect();
    let mut report = Report { tests: Vec::new(), coverage };
    let mut problems = Vec::new();
    let files = cases::read(bundle)?;
    let defaults = default_context(&files)?;
    for file in &files {
        for test in &file.suite.tests {
            let line = test.referenced.line() as usize;
            let column = test.referenced.column() as usize;
            let outcome =
                Outcome { file: file.path.to_owned(), line, name: String::new(), calls: 0, failures: Vec::new() };
            let mut runner = Runner { engine: &engine, test: &test.value, outcome, coverage: &mut report.coverage };
            match runner.run(&file.suite.given, &defaults) {
                Ok(()) => report.tests.push(runner.outcome),
                Err(fault) => problems.push(Problem::at(file.path, file.text, line, column, fault)),
            }
        }
    }
    if problems.is_empty() { Ok(report) } else { Err(Problems(problems)) }
}

/// The totals that are stored with a policy version. A malformed test counts as one that fails.
pub fn results(bundle: &Bundle) -> TestResults {
    let count = |number: usize| u32::try_from(number).unwrap_or(u32::MAX);
    match run(bundle) {
        Ok(report) => TestResults {
            passed: count(report.tests.len() - report.failed()),
            failed: count(report.failed()),
            coverage: report.coverage_percent() as u32,
        },
        Err(Problems(malformed)) => TestResults { passed: 0, failed: count(malformed.len()), coverage: 0 },
    }
}

/// The `defaults` of all files together.
fn default_context(files: &[TestFile<'_>]) -> Result<Context, Problems> {
    let mut context = Context::default();
    let mut given_in = BTreeMap::new();
    for file in files {
        let Some(defaults) = &file.suite.defaults else { continue };
        for field in defaults.value.context.fields() {
            if let Some(first) = given_in.insert(field, file.path) {
                let line = defaults.referenced.line() as usize;
                let message = format!("{first} has a default for `{field}` too; keep one of them");
                return Err(Problem::at(file.path, file.text, line, 1, message).into());
            }
        }
        context = context.or(&defaults.value.context);
    }
    Ok(context)
}

struct Runner<'a> {
    engine: &'a Arc<Engine>,
    test: &'a Test,
    outcome: Outcome,
    coverage: &'a mut BTreeMap<String, u64>,
}

impl Runner<'_> {
    fn run(&mut self, shared: &Given, defaults: &Context) -> Result<(), String> {
        let test = self.test;
        let world = TestWorld::new(self.engine, [shared, &test.given], &test.context.or(defaults))?;
        if test.with.is_some() && test.action.is_none() {
            return Err("only a test with an `action` has `with`".into());
        }
        let mut callers = test.subject.iter().chain(test.matrix.iter().flat_map(|matrix| matrix.allow.keys()));
        if test.run.is_some() && !callers.any(|who| who.agent.is_some()) {
            return Err("only a test of an agent, such as `agent:NAME for user:NAME`, has a `run`".into());
        }
        if let Some(stray) =
            test.not_by.iter().flat_map(|ids| ids.as_slice()).find(|id| self.engine.source(id).is_none())
        {
            return Err(format!("`notBy` names {stray}, and the bundle has no such policy"));
        }
        let call = (&test.subject, test.action, &test.resource);
        let description = match (call, &test.matrix, &test.authzen, test.expect) {
            ((Some(who), Some(action), Some(target)), None, None, expect)
                if expect.is_some() || test.not_by.is_some() =>
            {
                if test.reason != Some(Reason::NotFound) {
                    world.check_given(target)?;
                }
                let caller = world.caller(who, test.caveats.as_ref())?;
                let request = world.request(action, test.with_author(target)?)?;
                let arguments = test.with.clone().unwrap_or_default();
                world.check_arguments(&request, &arguments)?;
                let request = request.with(world.in_run(test.run.as_ref(), arguments)?);
                self.check(format!("{who} to {action} {target}"), &world.decide(&caller, request), expect)
            }
            ((None, None, None), None, Some(question), Some(expect)) if test.caveats.is_none() => {
                self.engine.applications().map_or(Ok(()), |all| all.check(question))?;
                let who = question.name_of(&question.subject);
                let what = question.name_of(&question.resource);
                self.check(
                    format!("{who} to {} {what}", question.action),
                    &world.answer(question.clone()),
                    Some(expect),
                )
            }
            ((None, None, None), Some(matrix), None, None) if test.by.is_none() && test.reason.is_none() => {
                self.run_matrix(&world, matrix)?;
                format!("the matrix of {}", matrix.document)
            }
            _ => {
                return Err("a test has `subject`, `action`, `resource` and `expect`; or `authzen` and `expect`; or a `matrix`, with no `expect`, `by` or `reason`".into());
            }
        };
        self.outcome.name = test.name.clone().unwrap_or(description);
        Ok(())
    }

    fn run_matrix(&mut self, world: &TestWorld, Matrix { document, actions, allow }: &Matrix) -> Result<(), String> {
        world.check_given(&Target::Doc(document.clone()))?;
        let tiers =
            world.authorizer.index.read().documents().get(document).map(|doc| doc.tiers.clone()).unwrap_or_default();
        let actions = actions.as_deref().unwrap_or(&MODES);
        if allow.is_empty() || actions.is_empty() || tiers.is_empty() {
            return Err("this matrix has no cell".into());
        }
        let in_run = world.in_run(self.test.run.as_ref(), Arguments::default())?;
        for (who, allowed) in allow {
            for (scope, listed) in allowed {
                if let TierScope::One(tag) = scope {
                    world.check_given(&Target::Tier(document.clone(), tag.clone()))?;
                }
                if let Some(stray) = listed.iter().find(|action| !actions.contains(action)) {
                    return Err(format!("{stray} is not among this matrix's `actions`"));
                }
            }
            let caller = world.caller(who, self.test.caveats.as_ref())?;
            for (tag, action) in tiers.iter().flat_map(|tag| actions.iter().map(move |action| (tag, *action))) {
                let is_listed = allowed.iter().any(|(scope, listed)| scope.covers(tag) && listed.contains(&action));
                let request = world.request(action, Target::Tier(document.clone(), tag.clone()))?.with(in_run.clone());
                let call = format!("{who} to {action} {}", request.target);
                self.check(
                    call,
                    &world.decide(&caller, request),
                    Some(if is_listed { Expect::Allow } else { Expect::Deny }),
                );
            }
        }
        Ok(())
    }

    /// Returns what was expected, in words.
    fn check(&mut self, call: String, decision: &Decision, expect: Option<Expect>) -> String {
        let not_by = self.test.not_by.as_ref().map_or(&[][..], |ids| ids.as_slice());
        let by = self.test.by.as_ref().map_or(&[][..], |ids| ids.as_slice());
        let reason = decision.denial().map(|d| d.reason);
        // A denial by a policy that crashed is rarely what a test of a denial means.
        let has_reason =
            self.test.reason.map_or(reason != Some(Reason::PolicyError), |expected| reason == Some(expected));
        let has_answer = |expect| match expect {
            Expect::Allow => decision.is_allow(),
            Expect::Confirm => decision.asks_for_confirmation(),
            // A test of a denial must not pass for a call that the user can let through, unless it says so.
            Expect::Deny => !decision.is_allow_or_asks() || self.test.reason == Some(Reason::NeedsConfirmation),
        };
        let is_met = expect.is_none_or(has_answer)
            && has_reason
            && !not_by.iter().any(|id| decision.policies().contains(id))
            && by.iter().all(|id| decision.policies().contains(id));

        let verb = match expect {
            Some(Expect::Allow) => "allow",
            Some(Expect::Deny) => "deny",
            Some(Expect::Confirm) => "ask the user before allowing",
            None => "decide",
        };
        let mut expected = format!("{verb} {call}");
        expected.extend(self.test.reason.map(|reason| format!(" ({reason})")));
        expected.extend((!by.is_empty()).then(|| format!(" by {}", by.join(" and "))));
        expected.extend((!not_by.is_empty()).then(|| format!(", not by {}", not_by.join(" or "))));
        self.outcome.calls += 1;
        if is_met {
            // A test that expects no answer vouches for no policy.
            decision
                .policies()
                .iter()
                .filter(|_| expect.is_some())
                .for_each(|id| *self.coverage.entry(id.clone()).or_default() += 1);
        } else {
            self.outcome
                .failures
                .push(format!("expected to {expected}, but got\n{}", Explanation::new(decision, self.engine)));
        }
        expected
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shipped_policies_pass_and_deleting_any_one_fails_a_test() {
        // Without `by`, so that a test fails for a changed answer and not for a missing name.
        let mut files = Bundle::standard().with_four_eyes().files().clone();
        let whole = run(&Bundle::new(files.clone()).unwrap()).unwrap();
        assert_eq!((whole.failed(), whole.uncovered()), (0, vec![]));
        for text in files.values_mut() {
            *text = text.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("by:")).collect();
        }

        let engine = Engine::load(0, &Bundle::new(files.clone()).unwrap()).unwrap();
        for id in whole.coverage.keys() {
            let (source, mut files) = (engine.source(id).unwrap(), files.clone());
            files.insert(source.file.clone(), files[&source.file].replace(&source.text, ""));
            let report = run(&Bundle::new(files).unwrap()).unwrap();
            assert!(report.coverage.len() == whole.coverage.len() - 1 && report.failed() > 0, "{id}");
        }
    }
}
