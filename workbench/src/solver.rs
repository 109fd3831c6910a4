//! The cvc5 process, and the questions that it is asked.

use std::{sync::Arc, time::Duration};

use cedar_policy_symcc::{
    CedarSymCompiler, Env, WellFormedAsserts,
    solver::{Decision, LocalSolver, Solver as _},
    term::Term,
};
use tokio::{io::AsyncWriteExt, process::Command, time::timeout};

use crate::proof_error::{Context, ProofError};

/// A running solver, with a limit on the time for each question.
pub struct Solver {
    compiler: CedarSymCompiler<LocalSolver>,
    patience: Duration,
}

impl Solver {
    /// Many claims never reach the solver, so it is tried once here: a broken one must not pass for a proof.
    pub async fn start(program: &str, patience: Duration) -> Result<Self, ProofError> {
        let no_solver = || {
            format!(
                "cannot run the solver {program:?}; install cvc5 (Debian: apt install cvc5), or name it with --solver"
            )
        };
        let mut solver = LocalSolver::from_command(
            Command::new(program).args(["--lang", "smt", "--incremental"]).kill_on_drop(true),
        )
        .context(no_solver)?;
        for (script, expected) in [("(set-logic ALL)\n", Decision::Sat), ("(assert false)\n", Decision::Unsat)] {
            solver.smtlib_input().write_all(script.as_bytes()).await.context(no_solver)?;
            if within(patience, solver.check_sat()).await?.context(no_solver)? != expected {
                return Err(ProofError::new(no_solver()));
            }
        }
        Ok(Self { compiler: compiled(CedarSymCompiler::new(solver))?, patience })
    }

    /// A request that meets `asserts`, if there is one.
    pub async fn example(&mut self, asserts: &WellFormedAsserts<'_>) -> Result<Option<Env>, ProofError> {
        within(self.patience, self.compiler.check_sat(asserts)).await?.context(|| "the solver gave no answer")
    }

    /// Whether one request can meet both `asserts` and `given`.
    pub async fn is_possible(&mut self, asserts: &WellFormedAsserts<'_>, given: &[Term]) -> Result<bool, ProofError> {
        let both = Arc::new([given, asserts.asserts()].concat());
        let is_impossible = within(self.patience, self.compiler.check_unsat_raw(both, asserts.symenv())).await?;
        Ok(!is_impossible.context(|| "the solver gave no answer")?)
    }
}

pub fn compiled<T>(result: cedar_policy_symcc::err::Result<T>) -> Result<T, ProofError> {
    result.context(|| "the policies cannot be put to the solver")
}

async fn within<T>(patience: Duration, work: impl Future<Output = T>) -> Result<T, ProofError> {
    timeout(patience, work).await.map_err(|_| {
        ProofError::new(format!("the solver timed out after {patience:?}, so nothing is proved; raise --timeout"))
    })
}
