//! `tiergate policy prove`

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use serde_json::json;
use tiergate_workbench::prove::{Difference, Proof, Prover};

use super::{files, impact::FailOn, indent};
use crate::{cli::token::lifetime, failure::Failure, output::print};

#[derive(clap::Args)]
pub struct Options {
    dir: PathBuf,
    /// Also say, for each action, whether the bundle is equal to this one, narrower or wider
    #[arg(long, value_name = "OLD")]
    against: Option<PathBuf>,
    /// Fail if the bundle is wider (gain), narrower (loss) or either (any), or if that is undetermined
    #[arg(long, requires = "against", value_name = "CHANGE")]
    fail_on: Option<FailOn>,
    /// The cvc5 program
    #[arg(long, env = "CVC5", default_value = "cvc5", value_name = "PATH")]
    solver: String,
    /// How long the solver may take for one question
    #[arg(long, default_value = "60s", value_parser = lifetime)]
    timeout: Duration,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

impl Options {
    pub async fn run(self) -> Result<bool, Failure> {
        let Some((_, bundle)) = files::read(&self.dir)? else { return Ok(false) };
        let old = self.against.as_deref().map(files::read_valid).transpose()?;
        if bundle.invariants.is_empty() && old.is_none() {
            return Err(Failure::new("there is nothing to prove: add a .invariants file, or give --against"));
        }
        let mut prover = Prover::start(&bundle, &self.solver, self.timeout).await?;
        let proofs = prover.invariants().await?;
        let differences = match &old {
            Some((_, old)) => prover.against(old).await?,
            None => BTreeMap::new(),
        };

        let is_failure = |d: &Difference| {
            self.fail_on.is_some_and(|on| d.unknown.is_some() || on.applies(d.gained.is_some(), d.lost.is_some()))
        };
        let is_ok = proofs.iter().all(|proof| proof.counterexample.is_none()) && !differences.values().any(is_failure);
        if self.json {
            let shown = |d: &Difference| json!({ "relation": d.word(), "gained": d.gained, "lost": d.lost, "undetermined": d.unknown });
            let actions: BTreeMap<_, _> =
                differences.iter().map(|(action, difference)| (action, shown(difference))).collect();
            print(format!("{}\n", json!({ "ok": is_ok, "invariants": proofs, "actions": actions })));
        } else {
            print(as_text(&proofs, &differences));
        }
        Ok(is_ok)
    }
}

fn as_text(proofs: &[Proof], differences: &BTreeMap<String, Difference>) -> String {
    let mut text = String::new();
    for Proof { id, claim, counterexample, exceptions } in proofs {
        let except =
            if exceptions.is_empty() { String::new() } else { format!(", except by {}", exceptions.join(", ")) };
        text += &match counterexample {
            None => format!("proved   {id} ({claim} allowed{except})\n"),
            Some(example) => format!("REFUTED  {id} ({claim} allowed{except})\n{}", indent(example)),
        };
    }
    let (equal, changed): (Vec<_>, Vec<_>) =
        differences.iter().partition(|(_, difference)| difference.word() == "equal");
    for (action, difference) in &changed {
        text += &format!("\n{action}: {}\n", difference.word());
        text.extend(difference.unknown.map(|why| format!("  {why}\n")));
        for (title, example) in [("newly allowed", &difference.gained), ("no longer allowed", &difference.lost)] {
            text.extend(example.as_ref().map(|example| format!("  {title}, for example:\n{}", indent(example))));
        }
    }
    match (equal.len(), changed.len()) {
        (0, _) => text,
        (all, 0) => format!("{text}\nall {all} actions: equal\n"),
        (others, _) => format!("{text}\nthe other {others} actions: equal\n"),
    }
}
