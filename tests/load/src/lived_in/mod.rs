//! The same typing in a document with 3,000 past peer IDs, and in one with 10.
//!
//! Each has a gateway of its own. They run side by side for one long round, so the machine's noise hits both alike.

mod calls;
mod document;
mod typists;

use std::{fs, thread, time::Duration};

use anyhow::{Context, Result, ensure};
use loro::{LoroDoc, ToJson};
use serde_json::Value;
use tempfile::TempDir;
use tokio::time::{Instant, sleep_until};

use self::{
    document::{History, SESSIONS, Typing},
    typists::{Record, Typist},
};
use crate::{
    Options,
    table::{Figures, compare, quantile},
    tiergate::{Tiergate, doc_id},
    typing::{P99, WORST},
};

const YOUNG_PEERS: usize = 10;
/// Together they outgrow either document's snapshot, so each is compacted.
const KEYSTROKES_EACH: usize = 2400;
/// By default the typing takes two minutes, and so has the default interval of checkpoints twice.
const SECONDS_FACTOR: u32 = 12;
/// The second document has the history and the start of the typing.
const TYPED_IN: u32 = 0;
const CALLED: u32 = 1;
const STORED_KEYSTROKES_EACH: usize = 500;

/// One gateway with its documents.
struct Age {
    server: Tiergate,
    history: History,
    checkpoints: TempDir,
    calls: Figures,
}

pub fn run(options: &Options) -> Result<()> {
    let seconds = options.seconds * SECONDS_FACTOR;
    let typing = document::typing(KEYSTROKES_EACH)?;
    let old = Age::prepare(options, SESSIONS, &typing, seconds)?;
    let young = Age::prepare(options, YOUNG_PEERS, &typing, seconds)?;

    let period = Duration::from_secs(seconds.into()) / KEYSTROKES_EACH as u32;
    let start = Instant::now() + Duration::from_secs(2);
    let [old, young] = thread::scope(|scope| {
        // Half a period apart, so that the gateways do not wait for each other's cores or syncs.
        let runs = [(&old, start), (&young, start + period / 2)];
        let typing = &typing;
        runs.map(|(age, start)| scope.spawn(move || age.measure(typing, start, period)))
            .map(|run| run.join().ok().context("a client panicked")?)
    });
    let (old, young) = (old?, young?);
    compare(
        &format!(
            "Lived-in: 2 typists at {}/s and cursors at 10/s, for {seconds} s",
            KEYSTROKES_EACH / seconds as usize
        ),
        1,
        &[("3,000 past peer IDs", &|| Ok(old.clone())), ("10 past peer IDs", &|| Ok(young.clone()))],
    )
}

impl Age {
    fn prepare(options: &Options, peers: usize, typing: &Typing, seconds: u32) -> Result<Self> {
        let checkpoints = TempDir::new_in(&options.scratch)?;
        let folder = Value::from(checkpoints.path().to_string_lossy());
        let audit = format!("\n[audit]\ncheckpoint_every = \"{}s\"\ncheckpoint_to = {folder}\n", seconds / 2);
        let options = Options { settings: options.settings.clone() + &audit, ..options.clone() };
        let server = Tiergate::start_with(&options, &[("TIERGATE_ROOM_IDLE_SECONDS", "0")])?;
        let history = document::history(peers)?;
        ensure!(history.doc.oplog_vv().len() == peers, "the history has another number of peers than {peers}");

        let [first, second] = &typing.typists;
        let both = first.iter().zip(second).take(STORED_KEYSTROKES_EACH);
        let stored: Vec<_> = both.flat_map(|(first, second)| [first.update.clone(), second.update.clone()]).collect();
        let token = calls::store(&server, CALLED, history.updates.iter().chain(&stored))?;
        let called = history.doc.fork();
        called.detach();
        stored.iter().try_for_each(|update| called.import(update).map(drop))?;
        let calls = calls::measure(&server, CALLED, &token, &called.oplog_vv().encode())?;

        calls::store(&server, TYPED_IN, history.updates.iter())?;
        Ok(Self { server, history, checkpoints, calls })
    }

    fn measure(&self, typing: &Typing, start: Instant, period: Duration) -> Result<Figures> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (before, records) = runtime.block_on(async {
            let version = self.history.doc.oplog_vv().encode();
            let first = Typist::join(&self.server, TYPED_IN, &version).await?;
            let second = Typist::join(&self.server, TYPED_IN, &version).await?;
            sleep_until(start - Duration::from_millis(200)).await;
            let before = (self.compactions()?, self.checkpoints()?, self.server.process.cpu()?);
            let [own, others] = &typing.typists;
            let records = tokio::try_join!(first.run(own, start, period), second.run(others, start, period))?;
            anyhow::Ok((before, records))
        })?;
        let (compactions_before, checkpoints_before, cpu_before) = before;
        let cpu = self.server.process.cpu()? - cpu_before;
        let compactions = self.compactions()? - compactions_before;
        let checkpoints = self.checkpoints()? - checkpoints_before;
        ensure!(
            compactions > 0 && checkpoints > 0,
            "there were {compactions} compactions and {checkpoints} checkpoints"
        );
        let peak_mib = self.server.process.peak_mib()?;

        let (first, second) = &records;
        self.check(&typing.before, first, second)?;
        let relayed = [(first, second), (second, first)].map(|(from, to)| from.sent.iter().zip(&to.arrived));
        let mut latencies_ms: Vec<_> =
            relayed.into_iter().flatten().map(|(sent, arrived)| (*arrived - *sent).as_secs_f64() * 1e3).collect();
        let mut figures = vec![
            ("Server CPU per keystroke, with the cursors, µs", cpu.as_secs_f64() * 1e6 / latencies_ms.len() as f64),
            ("Writer to reader, median, ms", quantile(&mut latencies_ms, 0.5)),
            (P99, quantile(&mut latencies_ms, 0.99)),
            (WORST, latencies_ms.last().copied().unwrap_or(f64::NAN)),
            ("Cursors relayed", (first.cursors + second.cursors) as f64),
            ("Compactions while typing", compactions as f64),
            ("Checkpoints while typing", checkpoints as f64),
            ("Peak resident memory, MiB", peak_mib),
        ];
        figures.extend(&self.calls);
        Ok(figures)
    }

    /// Fails unless the gateway's content is what the relayed updates make.
    fn check(&self, before: &LoroDoc, first: &Record, second: &Record) -> Result<()> {
        ensure!(first.cursors > 0 && second.cursors > 0, "a typist got no cursor");
        let expected = before.fork();
        let status = expected.import_batch(&[first.updates.as_slice(), &second.updates].concat())?;
        ensure!(status.pending.is_none(), "a relayed keystroke builds on one that was not relayed");
        let path = format!("/documents/{}/tiers/public/content", doc_id(TYPED_IN));
        let (token, _) = self.server.holder(TYPED_IN, "read")?;
        let content = self.server.process.call("GET", &format!("/api/v1{path}"), &token, &Value::Null)?;
        ensure!(content == expected.get_deep_value().to_json_value(), "the gateway has other content than was typed");
        Ok(())
    }

    fn compactions(&self) -> Result<usize> {
        let path = format!("/audit?operation=compact&document={}", doc_id(TYPED_IN));
        let rows = self.server.call("GET", &path, &Value::Null)?;
        Ok(rows.get("items").and_then(Value::as_array).context("the audit log has no items")?.len())
    }

    fn checkpoints(&self) -> Result<usize> {
        let files = fs::read_dir(&self.checkpoints)?.flatten();
        Ok(files.filter(|file| file.file_name() != "latest.checkpoint").count())
    }
}
