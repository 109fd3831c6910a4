//! The warning that `tiergate policy push` gives of a refuted invariant. It never stops the push.

use std::time::Duration;

use tiergate_policies::ValidatedBundle;
use tiergate_workbench::prove::{Proof, Prover};
use tokio::time::timeout;

use super::indent;
use crate::{
    cli::{block_on, count, token::lifetime},
    failure::Failure,
    output::print,
};

#[derive(clap::Args)]
pub struct Options {
    /// The cvc5 program, which checks the invariants
    #[arg(long, env = "CVC5", default_value = "cvc5", value_name = "PATH")]
    solver: String,
    /// How long the check of the invariants may take before the push goes on without it
    #[arg(long, default_value = "60s", value_parser = lifetime, value_name = "TIME")]
    proof_timeout: Duration,
}

impl Options {
    pub fn warn_of_refuted(&self, bundle: &ValidatedBundle) {
        if bundle.invariants.is_empty() {
            return;
        }
        match block_on(self.prove_in_time(bundle)) {
            Ok(proved) => {
                let all = count(bundle.invariants.num_of_policies() as u64, "invariant", "invariants");
                print(format!("proved {proved} of {all}\n"));
            }
            Err(failure) => {
                let cause = failure.to_string();
                let first_line = cause.lines().next().unwrap_or_default();
                eprintln!("warning: the invariants were not checked: {}", first_line.trim_end_matches(':'));
            }
        }
    }

    /// Returns how many are proved. It warns of each refutation at once, since the time may run out.
    async fn prove_in_time(&self, bundle: &ValidatedBundle) -> Result<usize, Failure> {
        let mut proved = 0;
        let report = |proof: Proof| match &proof.counterexample {
            Some(example) => eprint!("warning: the invariant {:?} is REFUTED\n{}", proof.id, indent(example)),
            None => proved += 1,
        };
        let prove =
            async { Prover::start(bundle, &self.solver, self.proof_timeout).await?.each_invariant(report).await };
        let too_slow = |_| {
            let seconds = self.proof_timeout.as_secs();
            Failure::new(format!("that takes more than {seconds} s; run `tiergate policy prove`"))
        };
        timeout(self.proof_timeout, prove).await.map_err(too_slow)??;
        Ok(proved)
    }
}
