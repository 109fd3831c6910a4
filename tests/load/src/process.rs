//! A server under test: its process, its scratch folder, and what Linux says that it has used.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread::{self, sleep},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tempfile::TempDir;
use ureq::Agent;

/// `/proc` counts in hundredths of a second, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

pub struct Process {
    child: Child,
    pub address: SocketAddr,
    pub folder: TempDir,
    agent: Agent,
}

impl Process {
    /// `command` is given a new folder and a free loopback address.
    pub fn start(scratch: &Path, command: impl FnOnce(&Path, SocketAddr) -> Command) -> Result<Self> {
        let (folder, address) = (TempDir::new_in(scratch)?, free_address()?);
        let mut command = command(folder.path(), address);
        let own: Vec<_> =
            command.get_envs().filter_map(|(name, value)| Some((name.to_owned(), value?.to_owned()))).collect();
        let child = command.env_clear().envs(own).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let agent = Agent::config_builder()
            .proxy(None)
            .max_idle_connections(32)
            .max_idle_connections_per_host(32)
            .build()
            .into();
        let process = Self { child: child.with_context(|| format!("cannot run {command:?}"))?, address, folder, agent };
        for _ in 0..500 {
            if TcpStream::connect(address).is_ok() {
                return Ok(process);
            }
            sleep(Duration::from_millis(20));
        }
        bail!("{command:?} did not start to listen")
    }

    pub fn call(&self, method: &str, path: &str, token: &str, body: &Value) -> Result<Value> {
        let request = ureq::http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request =
            request.header("authorization", format!("Bearer {token}")).header("content-type", "application/json");
        let answer = self.agent.run(request.body(if body.is_null() { String::new() } else { body.to_string() })?);
        let text = answer.with_context(|| format!("{method} {path}"))?.into_body().read_to_string()?;
        Ok(if text.is_empty() { Value::Null } else { serde_json::from_str(&text)? })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The microseconds of CPU that the server spends on each of the `count` things that `work` does.
    pub fn cost(&self, count: usize, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        let before = self.cpu()?;
        work()?;
        Ok((self.cpu()? - before).as_secs_f64() * 1e6 / count as f64)
    }

    /// User and system time, of all its threads.
    pub fn cpu(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(TICK * times.map(str::parse::<u32>).sum::<Result<u32, _>>()?)
    }

    /// The bytes of files that it has made Linux write to disk, in whole pages.
    pub fn written_bytes(&self) -> Result<f64> {
        number_in(format!("/proc/{}/io", self.child.id()), "write_bytes:")
    }

    /// How often each of its threads has gone to sleep.
    pub fn context_switches(&self) -> Result<Vec<(PathBuf, f64)>> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id()))?.flatten();
        let count = |thread: PathBuf| {
            let switches = number_in(thread.join("status"), "voluntary_ctxt_switches:").ok()?;
            Some((thread, switches))
        };
        Ok(threads.filter_map(|thread| count(thread.path())).collect())
    }

    pub fn peak_mib(&self) -> Result<f64> {
        peak_mib(&self.child)
    }

    pub fn resident_mib(&self) -> Result<f64> {
        status_mib(&self.child, "VmRSS:")
    }
}

pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?)
}

pub fn peak_mib(child: &Child) -> Result<f64> {
    status_mib(child, "VmHWM:")
}

fn status_mib(child: &Child, name: &str) -> Result<f64> {
    Ok(number_in(format!("/proc/{}/status", child.id()), name)? / 1024.0)
}

/// The number on the line that starts with `name`.
fn number_in(file: impl AsRef<Path>, name: &str) -> Result<f64> {
    let text = fs::read_to_string(file)?;
    let line = text.lines().find_map(|line| line.strip_prefix(name)).context("no such figure in /proc")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}

/// Does `work` for each number below `count`, on 16 threads.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let (work, share) = (&work, count.div_ceil(16));
    thread::scope(|scope| {
        let run = |from| scope.spawn(move || (from..count.min(from + share)).map(work).collect::<Result<Vec<_>>>());
        let threads: Vec<_> = (0..count).step_by(share).map(run).collect();
        let done = threads.into_iter().map(|thread| thread.join().ok().context("a client panicked")?);
        Ok(done.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    })
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
