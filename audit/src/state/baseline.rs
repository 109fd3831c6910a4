//! The state as of one row, from which the later rows go on.
//!
//! The first baseline is the *seal*: the tables as a gateway first found them. Pruning moves the baseline past the rows
//! that it deletes. A row records the hash of each baseline.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;
use tiergate_policies::Timestamp;

use super::{Hash, State};
use crate::canonical::Canonical;

const ROOM_PREFIX: &str = "room ";

/// From where on the stored state follows from the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Coverage {
    /// The row that records the seal. What earlier rows stored was sealed as it was found.
    pub from_row: u64,
    pub since: Timestamp,
}

/// The state as of the row `as_of`.
#[derive(Debug, Clone)]
pub struct Baseline {
    pub as_of: u64,
    pub coverage: Coverage,
    pub state: State,
}

/// A baseline as it is stored: a JSON value for each name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct BaselineEntries(pub BTreeMap<String, String>);

impl BaselineEntries {
    /// The name of the entry that has the baseline's [`Baseline::as_of`].
    pub const AS_OF: &str = "as of";
    /// The name of the entry that has its [`Coverage`].
    const COVERAGE: &str = "coverage";

    pub fn hash(&self) -> Hash {
        let mut out = Canonical::default();
        for (name, value) in &self.0 {
            out.bytes(name);
            out.bytes(value);
        }
        Hash(out.finish())
    }

    /// The error names the entry that is missing or cannot be read.
    pub fn parse(&self) -> Result<Baseline, String> {
        let mut state = State::default();
        for name in self.0.keys().filter(|name| ![Self::AS_OF, Self::COVERAGE].contains(&name.as_str())) {
            match name.strip_prefix(ROOM_PREFIX).and_then(|room| room.split_once(' ')) {
                Some((chain, part)) => *state.room_mut(chain, part) = self.value(name)?,
                None => drop(state.table_rows.insert(name.clone(), self.value(name)?)),
            }
        }
        Ok(Baseline { as_of: self.value(Self::AS_OF)?, coverage: self.value(Self::COVERAGE)?, state })
    }

    fn value<T: DeserializeOwned>(&self, name: &str) -> Result<T, String> {
        let text = self.0.get(name).ok_or_else(|| format!("its entry {name:?} is missing"))?;
        serde_json::from_str(text).map_err(|error| format!("its entry {name:?} cannot be read: {error}"))
    }
}

impl Baseline {
    pub fn entries(&self) -> BaselineEntries {
        let mut entries = BTreeMap::from([
            (BaselineEntries::AS_OF.to_owned(), self.as_of.to_string()),
            (BaselineEntries::COVERAGE.to_owned(), json!(self.coverage).to_string()),
        ]);
        entries.extend(self.state.table_rows.iter().map(|(name, hash)| (name.clone(), json!(hash).to_string())));
        for (chain, rooms) in &self.state.tiers {
            entries.extend(
                rooms.iter().map(|(part, room)| (format!("{ROOM_PREFIX}{chain} {part}"), json!(room).to_string())),
            );
        }
        BaselineEntries(entries)
    }
}
