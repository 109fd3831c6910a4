//! A server under test: its process, its scratch folder, and what Linux says that it has used.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream},
    path::Path,
    process::{Child, Command, Stdio},
    thread::sleep,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tempfile::TempDir;

/// `/proc` counts in hundredths of a second, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

pub struct Process {
    child: Child,
    pub address: SocketAddr,
    pub folder: TempDir,
}

impl Process {
    /// `command` is given a new folder and a free loopback address.
    pub fn start(scratch: &Path, command: impl FnOnce(&Path, SocketAddr) -> Command) -> Result<Self> {
        let (folder, address) = (TempDir::new_in(scratch)?, TcpListener::bind("127.0.0.1:0")?.local_addr()?);
        let mut command = command(folder.path(), address);
        let child = command.env_clear().stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let process = Self { child: child.with_context(|| format!("cannot run {command:?}"))?, address, folder };
        for _ in 0..500 {
            if TcpStream::connect(address).is_ok() {
                return Ok(process);
            }
            sleep(Duration::from_millis(20));
        }
        bail!("{command:?} did not start to listen")
    }

    pub fn post(&self, path: &str, token: &str, body: &Value) -> Result<Value> {
        let request = ureq::post(format!("http://{}{path}", self.address)).config().proxy(None).build();
        let request = request.header("authorization", format!("Bearer {token}")).content_type("application/json");
        let answer =
            request.send(body.to_string()).with_context(|| format!("POST {path}"))?.into_body().read_to_string()?;
        Ok(serde_json::from_str(&answer)?)
    }

    /// User and system time, of all its threads.
    pub fn cpu(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(TICK * times.map(str::parse::<u32>).sum::<Result<u32, _>>()?)
    }

    pub fn peak_mib(&self) -> Result<f64> {
        peak_mib(&self.child)
    }
}

pub fn peak_mib(child: &Child) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM in /proc")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
