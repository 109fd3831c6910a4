//! An editing trace, in the format of github.com/josephg/editing-traces.

use std::{fs::File, io::BufReader, path::Path};

use anyhow::{Context, Result, ensure};
use flate2::read::GzDecoder;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Keystroke {
    /// Position, characters deleted, text inserted.
    pub patches: Vec<(usize, usize, String)>,
}

/// The first `count` transactions.
pub fn read(file: &Path, count: usize) -> Result<Vec<Keystroke>> {
    #[derive(Deserialize)]
    struct Trace {
        txns: Vec<Keystroke>,
    }
    let gzipped = File::open(file).with_context(|| format!("cannot read the trace {}", file.display()))?;
    let Trace { mut txns } = serde_json::from_reader(BufReader::new(GzDecoder::new(gzipped)))?;
    ensure!(txns.len() >= count, "the trace has {} transactions, and the run needs {count}", txns.len());
    txns.truncate(count);
    Ok(txns)
}

pub fn final_text(keystrokes: &[Keystroke]) -> String {
    let mut text = Vec::new();
    for (position, deleted, inserted) in keystrokes.iter().flat_map(|keystroke| &keystroke.patches) {
        text.splice(*position..position + deleted, inserted.chars());
    }
    text.into_iter().collect()
}
