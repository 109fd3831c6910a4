//! `tiergate policy`

mod add;
mod files;
mod impact;
mod invariant_warning;
mod prove;
mod recover;
mod test;
mod upgrade;
mod versions;

use std::{path::PathBuf, process::ExitCode};

pub use self::files::read_valid;
use super::{block_on, remote::Remote, status};
use crate::failure::Failure;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write the default bundle into a folder, to edit
    Init {
        dir: PathBuf,
        /// Add the policy that someone other than its author must activate a version
        #[arg(long)]
        four_eyes: bool,
    },
    /// Copy ready-made rules, with their tests, into a bundle
    Add(add::Options),
    /// Merge this release's default bundle into one that was made from an earlier release's
    Upgrade(upgrade::Options),
    /// Validate a bundle strictly, and warn of files that are not formatted
    Check {
        dir: PathBuf,
        /// Fail on warnings too
        #[arg(long)]
        deny_warnings: bool,
    },
    /// Format a bundle's policies and invariants
    Fmt {
        dir: PathBuf,
        /// Change nothing, and fail if something would change
        #[arg(long)]
        check: bool,
    },
    /// Run a bundle's tests
    Test(test::Options),
    /// Prove a bundle's invariants, or compare it with another, over every possible request
    Prove(prove::Options),
    /// List who would gain and lose what, over a gateway's recorded history
    Impact(impact::Options),
    /// Write a gateway's active bundle into a new folder, to edit and push
    Pull {
        dir: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
    /// Test a bundle, then store and activate it on a gateway
    Push(versions::Push),
    /// Activate a stored version
    Activate {
        version: u64,
        #[command(flatten)]
        remote: Remote,
        /// Why it is activated, for the audit log
        #[arg(long)]
        reason: Option<String>,
    },
    /// Return to the version that was active before this one
    Rollback {
        #[command(flatten)]
        remote: Remote,
        /// Why it is rolled back, for the audit log
        #[arg(long)]
        reason: Option<String>,
    },
    /// Activate a bundle on a stopped gateway's data folder, whatever its policies say
    Recover(recover::Options),
}

impl Command {
    pub fn run(self) -> Result<ExitCode, Failure> {
        let is_clean = match self {
            Self::Init { dir, four_eyes } => files::init(&dir, four_eyes),
            Self::Add(options) => options.run(),
            Self::Upgrade(options) => options.run(),
            Self::Check { dir, deny_warnings } => files::check(&dir, deny_warnings),
            Self::Fmt { dir, check } => files::format(&dir, check),
            Self::Test(options) => options.run(),
            Self::Prove(options) => block_on(options.run()),
            Self::Impact(options) => options.run(),
            Self::Pull { dir, remote } => versions::pull(&dir, &remote),
            Self::Push(push) => push.run(),
            Self::Activate { version, remote, reason } => {
                versions::activate(&remote, &format!("/policies/{version}/activate"), reason.as_deref())
            }
            Self::Rollback { remote, reason } => versions::activate(&remote, "/policies/rollback", reason.as_deref()),
            Self::Recover(options) => block_on(options.run()),
        };
        is_clean.map(status)
    }
}

fn indent(text: &str) -> String {
    // Policy IDs, test names and recorded IDs are other people's text.
    text.lines().map(|line| format!("    {}\n", line.replace(char::is_control, "\u{fffd}"))).collect()
}
