//! `tiergate audit export`

use std::{
    io::{BufWriter, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
};

use flate2::{Compression, write::GzEncoder};
use tempfile::NamedTempFile;
use tiergate_audit::{Checkpoint, Scope, Signer, VerifyReport};
use tiergate_policies::{DocId, Timestamp};
use tiergate_store::{AuditLogView, Export};

use super::{data_dir, instant, journal_with_key, read_note, report};
use crate::{
    cli::follow,
    data_dir::CHECKPOINT_KEY_FILE,
    failure::{Context, Failure},
};

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's data folder [default: $TIERGATE_DATA_DIR, or tiergate-data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Where to write the bundle; it is gzipped if the name ends in .gz
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Only the rows about this document
    #[arg(long = "doc", value_name = "ID")]
    document: Option<DocId>,
    /// Only rows from this date or time on
    #[arg(long, value_name = "TIME", value_parser = instant)]
    from: Option<Timestamp>,
    /// Only rows from before this date or time
    #[arg(long, value_name = "TIME", value_parser = instant)]
    to: Option<Timestamp>,
    /// A checkpoint that the reviewer will hold a partial bundle against; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE")]
    checkpoints: Vec<PathBuf>,
}

pub async fn run(
    Options { data_dir: given, out, document, from, to, checkpoints }: Options,
) -> Result<ExitCode, Failure> {
    let folder = data_dir(given);
    let unwritable = || format!("cannot write {}", out.display());
    let (audit_log, key) = journal_with_key(&folder, true).await?;
    let parent = out.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if out.exists() && parent.canonicalize().ok() == folder.canonicalize().ok() {
        return Err(Failure::new(format!("{} is a file of the data folder; choose another --out", out.display())));
    }
    let size = |file: &PathBuf| {
        Ok(Checkpoint::unverified(&read_note(file)?).context(|| format!("cannot use {}", file.display()))?.size)
    };
    let stops = checkpoints.iter().map(size).collect::<Result<_, Failure>>()?;
    let signer = key.map(|key| key.parse::<Signer>().context(|| CHECKPOINT_KEY_FILE)).transpose()?.map(Arc::new);
    let export = Export { scope: Scope { document, from, to }.checked().map_err(Failure::new)?, stops, signer };

    let mut draft = NamedTempFile::new_in(parent).context(unwritable)?;
    let found = if out.extension().is_some_and(|extension| extension == "gz") {
        let mut zipped = GzEncoder::new(&mut draft, Compression::fast());
        let found = write(audit_log, export, &mut zipped).await?;
        zipped.finish().context(unwritable).map(|_| found)?
    } else {
        write(audit_log, export, &mut draft).await?
    };
    draft.as_file().sync_all().context(unwritable)?;
    draft.persist(&out).context(unwritable)?;
    eprintln!("wrote {}", out.display());
    Ok(report::verified(&found, false))
}

async fn write(audit_log: AuditLogView, export: Export, out: impl Write + Send) -> Result<VerifyReport, Failure> {
    let (mut out, found) = audit_log
        .export(export, BufWriter::with_capacity(256 << 10, out), &follow())
        .await
        .context(|| "cannot export")?;
    out.flush().context(|| "cannot write the bundle").map(|()| found)
}
