//! Lets the program move its other tasks off a thread, when even a small update is going to take long.

use std::sync::OnceLock;

/// It must call its argument once.
pub type Runner = fn(&mut dyn FnMut());

static RUNNER: OnceLock<Runner> = OnceLock::new();

/// Sets how such work is run, for the whole process. The first call counts.
pub fn run_with(runner: Runner) {
    RUNNER.get_or_init(|| runner);
}

pub(crate) fn run_if<T>(is_long: bool, work: impl FnOnce() -> T) -> T {
    let Some(runner) = RUNNER.get().filter(|_| is_long) else { return work() };
    let mut waiting = Some(work);
    let mut outcome = None;
    // A runner that keeps its word ends this in the first round.
    loop {
        runner(&mut || outcome = waiting.take().map(|work| work()));
        if let Some(outcome) = outcome {
            return outcome;
        }
    }
}
