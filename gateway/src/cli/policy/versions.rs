//! `tiergate policy pull`, `push`, `activate` and `rollback`

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_policies::Bundle;
use tiergate_workbench::testing;

use super::{files, invariant_warning, test};
use crate::{
    cli::remote::{Refused, Remote},
    failure::{Context, Failure},
    output::print,
};

/// In a pulled folder: which version of which gateway it was made from.
const BASE_FILE: &str = ".tiergate-base";

#[derive(Serialize, Deserialize)]
struct PulledVersion {
    url: String,
    version: u64,
    /// The last version stored from this folder. Once someone activates it, it is the base.
    pushed: Option<u64>,
}

impl PulledVersion {
    fn read(dir: &Path) -> Result<Option<Self>, Failure> {
        let file = dir.join(BASE_FILE);
        let what = || format!("cannot read {}", file.display());
        match fs::read(&file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => serde_json::from_slice(&read.context(what)?).context(what),
        }
    }

    fn write(&self, dir: &Path) -> Result<(), Failure> {
        fs::write(dir.join(BASE_FILE), format!("{}\n", json!(self)))
            .context(|| format!("cannot write in {}", dir.display()))
    }
}

#[derive(Deserialize)]
struct Version {
    version: u64,
    active: bool,
    #[serde(default)]
    files: BTreeMap<String, String>,
}

pub fn pull(dir: &Path, remote: &Remote) -> Result<bool, Failure> {
    if fs::read_dir(dir).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Failure::new(format!(
            "{} is not empty; pull into a new folder, and bring your changes over",
            dir.display()
        )));
    }
    let Version { version, files, .. } = remote.require("GET", "/policies/active", &Value::Null)?;
    files::write(dir, &Bundle::new(files).map_err(Failure::new)?)?;
    PulledVersion { url: remote.url()?, version, pushed: None }.write(dir)?;
    print(format!("wrote version {version} to {}\n", dir.display()));
    Ok(true)
}

#[derive(clap::Args)]
pub struct Push {
    dir: PathBuf,
    #[command(flatten)]
    remote: Remote,
    /// Why this change is made
    #[arg(long, short)]
    message: Option<String>,
    /// Refuse unless this version is still the active one [default: the one that was pulled]
    #[arg(long, value_name = "VERSION")]
    base: Option<u64>,
    /// Only store it, for someone else to activate
    #[arg(long)]
    no_activate: bool,
    /// Store it, and evaluate it beside live traffic instead of activating it
    #[arg(long, conflicts_with = "no_activate")]
    shadow: bool,
    /// Why it is activated, for the audit log
    #[arg(long, conflicts_with_all = ["no_activate", "shadow"])]
    reason: Option<String>,
    #[command(flatten)]
    proofs: invariant_warning::Options,
}

impl Push {
    pub fn run(self) -> Result<bool, Failure> {
        let Some((bundle, validated)) = files::read(&self.dir)? else { return Ok(false) };
        let Some(report) = files::shown(testing::run(&bundle)) else { return Ok(false) };
        let fault = test::fault(&report, 0.0);
        print(test::as_text(&report, fault.as_deref()));
        if fault.is_some() || report.failed() > 0 {
            return Ok(refused(Refused("nothing was pushed".into())));
        }
        self.proofs.warn_of_refuted(&validated);

        let remote = &self.remote;
        let url = self.remote.url()?;
        let pulled = PulledVersion::read(&self.dir)?;
        let base = match (self.base, &pulled) {
            (None, Some(pulled)) if pulled.url != url => {
                return Err(Failure::new(format!(
                    "{} was pulled from {}; to push it here, give --base",
                    self.dir.display(),
                    pulled.url
                )));
            }
            (None, Some(PulledVersion { pushed: Some(own), .. })) if is_active(remote, *own)? => Some(*own),
            (given, pulled) => given.or(pulled.as_ref().map(|pulled| pulled.version)),
        };
        let body = json!({ "files": bundle.files(), "message": self.message, "baseVersion": base });
        let Version { version, .. } = match remote.call("POST", "/policies", &body)? {
            Ok(stored) => stored,
            Err(refusal) => return Ok(refused(refusal)),
        };
        print(format!("stored version {version}\n"));
        let note = |version, pushed| {
            pulled.as_ref().map_or(Ok(()), |_| PulledVersion { url: url.clone(), version, pushed }.write(&self.dir))
        };
        base.map_or(Ok(()), |base| note(base, Some(version)))?;

        if self.shadow {
            let started = remote.call::<Value>("PUT", &format!("/policies/{version}/shadow"), &Value::Null)?;
            return Ok(started
                .map(|_| print(format!("version {version} runs in the shadow\n")))
                .map_or_else(refused, |()| true));
        }
        let path = format!("/policies/{version}/activate");
        let is_active = !self.no_activate && activate(remote, &path, self.reason.as_deref())?;
        if is_active {
            note(version, None)?;
        }
        Ok(is_active || self.no_activate)
    }
}

fn is_active(remote: &Remote, version: u64) -> Result<bool, Failure> {
    Ok(remote.call::<Version>("GET", &format!("/policies/{version}"), &Value::Null)?.is_ok_and(|found| found.active))
}

pub fn activate(remote: &Remote, path: &str, reason: Option<&str>) -> Result<bool, Failure> {
    // A gateway of 0.1.0 refuses a body that has the field.
    let body = reason.map_or(Value::Null, |reason| json!({ "reason": reason }));
    let activated = remote.call::<Version>("POST", path, &body)?;
    Ok(activated.map(|active| print(format!("version {} is active\n", active.version))).map_or_else(refused, |()| true))
}

fn refused(Refused(message): Refused) -> bool {
    eprintln!("refused: {message}");
    false
}
