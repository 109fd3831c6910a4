//! A test's `run`, as the facts that policies see in `principal.run`.

use std::collections::BTreeSet;

use tiergate_policies::{RunFacts, Shown, Subject, Target, Timestamp};
use tiergate_store::{Access, Reading};

use crate::cases::GivenRun;

/// The tiers in `run` must exist in `access`.
pub fn facts(run: &GivenRun, access: &Access, now: Timestamp) -> Result<RunFacts, String> {
    let shown = match &run.shown {
        Some(_) if !run.read.is_empty() || run.outside_text => {
            return Err("a `run` has `read` and `outsideText`, or else `shown`".into());
        }
        Some(shown) => shown.clone(),
        None if run.outside_text && run.read.is_empty() => {
            return Err("a `run` with `outsideText` lists the tiers that it has `read`".into());
        }
        None => {
            let readings: Vec<_> = run.read.iter().map(reading).collect::<Result<_, _>>()?;
            // The user matters only for telling outsiders, and a test gives no authors.
            Shown { outside_text: run.outside_text, ..access.shown_after(&Subject::nobody(), &readings, now) }
        }
    };
    Ok(RunFacts { shown, changed: Some(run.changed.clone()) })
}

fn reading(target: &Target) -> Result<Reading, String> {
    let Target::Tier(document, tier) = target else {
        return Err(format!("a run has `read` tiers such as doc:plan/internal, and {target} is none"));
    };
    Ok(Reading::Tier { document: document.clone(), tier: tier.clone(), authors: BTreeSet::new() })
}
