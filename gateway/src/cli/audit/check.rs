//! `tiergate audit verify` and `replay`

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::ExitCode,
};

use tiergate_audit::{PublicKey, Replayer, SignatureKind, Sink, Verifier, read_bundle};

use super::{audit_log, data_dir, proof, read_note, report};
use crate::{
    cli::{follow, progress_bar},
    failure::{Context, Failure},
};

#[derive(clap::Args)]
pub struct Source {
    /// The gateway's data folder [default: $TIERGATE_DATA_DIR, or tiergate-data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// A bundle from `audit export`, in place of a data folder
    #[arg(long, value_name = "FILE", conflicts_with = "data_dir")]
    bundle: Option<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Verify {
    #[command(flatten)]
    source: Source,
    /// A checkpoint that you have kept, which the log must agree with; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE", requires = "key")]
    checkpoints: Vec<PathBuf>,
    /// The log's public key as you know it, or a file that holds it
    #[arg(long, value_name = "KEY")]
    key: Option<String>,
    /// A content proof from `audit prove`, in place of a data folder
    #[arg(long, value_name = "FILE", requires = "key", conflicts_with_all = ["data_dir", "bundle", "checkpoints"])]
    proof: Option<PathBuf>,
}

fn public_key(given: &str) -> Result<PublicKey, Failure> {
    let text = if Path::new(given).is_file() { read_note(given.as_ref())? } else { given.to_owned() };
    text.parse().context(|| "--key is not usable")
}

fn read(file: &Path, sink: &mut impl Sink) -> Result<(), Failure> {
    let unreadable = || format!("cannot read the bundle {}", file.display());
    let opened = File::open(file).context(unreadable)?;
    let bar = progress_bar("{binary_bytes} of {binary_total_bytes}");
    bar.set_length(opened.metadata().context(unreadable)?.len());
    read_bundle(bar.wrap_read(opened), sink).context(unreadable)
}

pub async fn verify(Verify { source, checkpoints, key, proof }: Verify) -> Result<ExitCode, Failure> {
    let key = key.as_deref().map(public_key).transpose()?;
    if let Some((file, key)) = proof.zip(key.as_ref()) {
        return proof::verify(&file, key, source.json);
    }
    let mut kept = Vec::new();
    for (file, key) in checkpoints.iter().zip(key.iter().cycle()) {
        kept.push(
            key.open(&read_note(file)?, SignatureKind::Checkpoint)
                .context(|| format!("cannot use the checkpoint {}", file.display()))?,
        );
    }
    let verifier = Verifier::new(key, kept);
    let Some(bundle) = source.bundle else {
        return verify_folder(&data_dir(source.data_dir), verifier, source.json).await;
    };
    let mut verifier = verifier.for_bundle();
    read(&bundle, &mut verifier)?;
    Ok(report::verified(&verifier.finish(), source.json))
}

pub async fn verify_folder(folder: &Path, verifier: Verifier, as_json: bool) -> Result<ExitCode, Failure> {
    let report = audit_log(folder).await?.verify(verifier, &follow()).await;
    Ok(report::verified(&report.context(|| format!("cannot read {}", folder.display()))?, as_json))
}

pub async fn replay(source: Source) -> Result<ExitCode, Failure> {
    let report = match source.bundle {
        Some(bundle) => {
            let mut replayer = Replayer::default();
            read(&bundle, &mut replayer).map(|()| replayer.finish())?
        }
        None => {
            let folder = data_dir(source.data_dir);
            audit_log(&folder).await?.replay(&follow()).await.context(|| format!("cannot read {}", folder.display()))?
        }
    };
    Ok(report::replayed(&report, source.json))
}
