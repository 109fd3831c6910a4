//! Turns stored rows into listed ones, with the fields that are given only on request.

use std::{collections::HashMap, fmt, str::FromStr};

use tiergate_audit::{ListedRow, StoredRow};
use tiergate_store::{AuditLogView, StoreError};

/// The fields that a query asks for beyond the usual ones. It is written as words with commas between: `hashes,ip`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ExtraFields {
    /// The row's hashes, and its place in its chain.
    pub hashes: bool,
    /// The address that the call came from.
    pub ip: bool,
}

impl ExtraFields {
    /// The columns that they add to CSV.
    pub(super) fn columns(self) -> Vec<&'static str> {
        let hashes = self.hashes.then_some(["hash", "chain", "seq", "inputsHash", "policyHash"]);
        hashes.into_iter().flatten().chain(self.ip.then_some("ip")).collect()
    }
}

impl FromStr for ExtraFields {
    type Err = String;

    fn from_str(words: &str) -> Result<Self, String> {
        let mut fields = Self::default();
        for word in words.split(',').map(str::trim).filter(|word| !word.is_empty()) {
            match word {
                "hashes" => fields.hashes = true,
                "ip" => fields.ip = true,
                _ => {
                    return Err(format!(
                        "`include` takes `hashes` and `ip`, and not \"{:.40}\"",
                        word.escape_debug().to_string()
                    ));
                }
            }
        }
        Ok(fields)
    }
}

impl fmt::Display for ExtraFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [self.hashes.then_some("hashes"), self.ip.then_some("ip")];
        f.write_str(&words.into_iter().flatten().collect::<Vec<_>>().join(","))
    }
}

/// The rows in full, for a reader of the whole log.
pub async fn list_rows(
    log: &AuditLogView,
    rows: Vec<StoredRow>,
    extra: ExtraFields,
) -> Result<Vec<ListedRow>, StoreError> {
    let addresses = if extra.ip { log.caller_addresses(&rows).await? } else { HashMap::new() };
    let list = |stored: StoredRow| {
        let ip = addresses.get(&stored.row.id).copied();
        let listed = if extra.hashes { ListedRow::with_hashes(stored) } else { stored.row.into() };
        ListedRow { ip, ..listed }
    };
    Ok(rows.into_iter().map(list).collect())
}
