//! The archive: old rows as gzipped lines of JSON, in a folder for each chain and hour.
//!
//! Rows leave the database in runs of consecutive IDs, so reading one run at a time gives the log's order.

use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder, File},
    io::{self, BufRead, BufReader, BufWriter, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use flate2::{Compression, read::MultiGzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};
use tiergate_audit::StoredRow;
use tiergate_policies::Timestamp;

use super::rows::Read;
use crate::{
    error::StoreError,
    tables::{archive_runs, from_json},
};

pub(crate) const FOLDER: &str = "archive";
const HOUR_MILLIS: i64 = 3_600_000;

/// One file of the archive: the rows of one chain in one hour.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Partition {
    pub chain: Arc<str>,
    hour: Timestamp,
    /// It names the file, so a run that is tried again after a crash writes over what it left.
    first_id: u64,
    /// Among several nodes this names it too, so that two runs from one row write over each other only with the same rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_id: Option<u64>,
}

impl Partition {
    /// Relative to the data folder.
    pub fn path(&self) -> PathBuf {
        let place = match self.chain.split_once('/') {
            Some((doc, tier)) => format!("doc={doc}/tier={}", tier.replace('/', "_")),
            None => "system".to_owned(),
        };
        let time = self.hour.to_string();
        let parts = ["year", "month", "day", "hour"].into_iter().zip(time.split(['-', 'T', ':']));
        let hour: PathBuf = parts.map(|(name, value)| format!("{name}={value}")).collect();
        let end = self.last_id.map(|id| format!("-{id}")).unwrap_or_default();
        Path::new(FOLDER).join(place).join(hour).join(format!("{:012}{end}.ndjson.gz", self.first_id))
    }

    fn read(&self, data_dir: &Path, rows: &mut Vec<Read>) -> io::Result<()> {
        let mut lines =
            BufReader::with_capacity(64 << 10, MultiGzDecoder::new(File::open(data_dir.join(self.path()))?));
        let mut line = String::new();
        while lines.read_line(&mut line)? > 0 {
            let stored: StoredRow = serde_json::from_str(&line)?;
            if stored.row.chain != self.chain {
                return Err(io::Error::other("it has a row of another chain"));
            }
            rows.push((stored.row.id, Ok(stored)));
            line.clear();
        }
        Ok(())
    }

    fn write(&self, data_dir: &Path, rows: &[&StoredRow]) -> io::Result<()> {
        let path = data_dir.join(self.path());
        DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(data_dir))?;
        let file = tempfile::NamedTempFile::new_in(data_dir)?;
        let mut out = BufWriter::new(GzEncoder::new(file, Compression::default()));
        for row in rows {
            serde_json::to_writer(&mut out, row)?;
            out.write_all(b"\n")?;
        }
        let file = out.into_inner()?.finish()?;
        file.as_file().sync_all()?;
        file.persist(&path)?;
        let mut folders = path.ancestors().skip(1).take_while(|folder| folder.starts_with(data_dir));
        folders.try_for_each(|folder| File::open(folder)?.sync_all())
    }

    /// With the folders that this leaves empty.
    pub fn delete(&self, data_dir: &Path) -> io::Result<()> {
        let path = self.path();
        fs::remove_file(data_dir.join(&path))
            .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
        let mut folders = path.ancestors().skip(1).filter(|folder| folder.starts_with(FOLDER));
        folders.try_for_each(|folder| fs::remove_dir(data_dir.join(folder))).ok();
        Ok(())
    }
}

impl archive_runs::Model {
    pub(crate) fn partitions(&self) -> Result<Vec<Partition>, StoreError> {
        from_json(&self.files)
    }

    /// In the order of their IDs. A file that cannot be read counts as its first row.
    pub(crate) fn read(&self, data_dir: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Read>, StoreError> {
        let mut rows = Vec::new();
        for partition in self.partitions()?.iter().filter(|partition| is_wanted(&partition.chain)) {
            let before = rows.len();
            if let Err(error) = partition.read(data_dir, &mut rows) {
                rows.truncate(before);
                rows.push((partition.first_id, Err(format!("{}: {error}", partition.path().display()))));
            }
        }
        rows.sort_by_cached_key(|(id, _)| *id);
        Ok(rows)
    }

    /// Returns once the files would outlast a crash.
    pub(crate) fn write(data_dir: &Path, rows: &[StoredRow], is_shared: bool) -> Result<Self, StoreError> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for stored in rows {
            groups
                .entry((&stored.row.chain, stored.row.time.millis().div_euclid(HOUR_MILLIS)))
                .or_default()
                .push(stored);
        }
        let mut partitions = Vec::new();
        for ((chain, hour), rows) in groups {
            let chain = Arc::clone(chain);
            let hour = Timestamp::from_millis(hour * HOUR_MILLIS);
            let last_id = rows.last().filter(|_| is_shared).map(|stored| stored.row.id);
            let partition =
                Partition { chain, hour, last_id, first_id: rows.first().map_or(0, |stored| stored.row.id) };
            partition.write(data_dir, &rows).map_err(|error| StoreError::file(&partition.path(), error))?;
            partitions.push(partition);
        }
        let id = |stored: &StoredRow| stored.row.id.cast_signed();
        let times = || rows.iter().map(|stored| stored.row.time.millis());
        Ok(Self {
            first_id: rows.first().map_or(0, id),
            last_id: rows.last().map_or(0, id),
            earliest: times().min().unwrap_or(0),
            latest: times().max().unwrap_or(0),
            files: serde_json::json!(partitions).to_string(),
        })
    }
}
