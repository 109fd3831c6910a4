//! Gateways on a throwaway PostgreSQL that syncs its commits.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    path::PathBuf,
    process::Command,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use loro_protocol::ProtocolMessage;
use serde_json::Value;

use crate::{
    Options,
    process::Process,
    table::{Figures, compare, quantile},
    tiergate::{Nodes, Tiergate, next_message},
    typing::{self, Server, TYPING},
};

const NOBODY: u32 = 65534;
const EVICTIONS: u64 = 40;

pub fn run(options: &Options) -> Result<()> {
    compare(
        "Gateways on PostgreSQL",
        options.rounds,
        &[
            ("3 with Redis", &|| measure(options, 3, true)),
            ("3 without", &|| measure(options, 3, false)),
            ("1", &|| measure(options, 1, true)),
        ],
    )
}

/// Debian keeps it off the path.
fn postgres_program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions.map(|version| version.path().join("bin").join(name)).find(|path| path.exists()).unwrap_or(name.into())
}

fn start_postgres() -> Result<Process> {
    let server = Process::start(&std::env::temp_dir(), |folder, address| {
        let script = r#""$1" -D . -U bench -A trust --no-sync && exec "$2" -D . -h 127.0.0.1 -p "$3" -k ''"#;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", script, "sh"]).args(["initdb", "postgres"].map(postgres_program));
        command
            .arg(address.port().to_string())
            .current_dir(folder)
            .env("PATH", std::env::var_os("PATH").unwrap_or_default());
        // It refuses to run as root.
        if folder.metadata().is_ok_and(|own| own.uid() == 0) && chown(folder, Some(NOBODY), Some(NOBODY)).is_ok() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    });
    // It listens a moment before it takes queries.
    sleep(Duration::from_millis(500));
    server.context("cannot start PostgreSQL")
}

fn measure(options: &Options, count: usize, has_redis: bool) -> Result<Figures> {
    let (postgres, key) = (start_postgres()?, "5e".repeat(32));
    let redis = Process::start(&options.scratch, |_, address| {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &address.port().to_string()]);
        command
    })?;
    let database = format!("postgres://bench@{}/postgres", postgres.address);
    let bus = if has_redis { format!("redis://{}", redis.address) } else { String::new() };
    let variables =
        [("TIERGATE_DATABASE_URL", &*database), ("TIERGATE_REDIS_URL", &bus), ("TIERGATE_SECRET_KEY", &key)];
    let nodes = Nodes::new((0..count).map(|_| Tiergate::start_with(options, &variables)).collect::<Result<_>>()?);

    let (first, last, room) = (nodes.first()?, nodes.0.last().context("no gateway")?, TYPING.rooms);
    nodes.create_room(room)?;
    let evict = |number: u64| {
        let (token, grant) = first.holder(room, "read")?;
        let mut client = last.client(room, &token)?;
        // At any point between two polls.
        sleep(Duration::from_millis(number * 37 % 100));
        let asked = Instant::now();
        first.call("DELETE", &format!("/grants/{grant}"), &Value::Null)?;
        ensure!(matches!(next_message(&mut client)?, ProtocolMessage::RoomError { .. }), "no eviction");
        Ok(asked.elapsed().as_secs_f64() * 1e3)
    };
    let mut evictions = (0..EVICTIONS).map(evict).collect::<Result<Vec<_>>>()?;
    let mut figures = typing::saturate(&nodes, options, TYPING, 400)?;
    figures.push(("From a revoking call to the eviction, median, ms", quantile(&mut evictions, 0.5)));
    figures.push(("… and the worst of 40", quantile(&mut evictions, 0.999)));
    Ok(figures)
}
