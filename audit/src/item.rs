//! The log as a stream. A database and a bundle give the same items, so the same checks read both.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use tiergate_policies::{Digest, DocId, Timestamp};

use crate::{inputs::SealedInputs, line::as_hex, row::StoredRow, tree::Subtree};

/// A stream says [`Item::Forget`] once it has given this many inputs.
pub const MAX_INPUTS_AT_ONCE: usize = 4096;

/// Its JSON form is a line of a bundle, as `docs/reference/audit-format.md` specifies.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub enum Item {
    Bundle(Header),
    /// Rows that are left out.
    Skip(Subtree),
    /// The signed note that all rows so far were pruned.
    Start(String),
    /// The last row of a chain that was left out.
    Head {
        chain: Arc<str>,
        seq: u64,
        #[serde(with = "as_hex")]
        hash: Digest,
    },
    Policy {
        version: u64,
        files: BTreeMap<String, String>,
    },
    Inputs(SealedInputs),
    Erased {
        #[serde(with = "as_hex")]
        hash: Digest,
        user: String,
    },
    /// No later row names the inputs so far, unless they are given again.
    Forget {},
    Row(StoredRow),
    /// A row that the database or the archive could not give, and why.
    Unreadable {
        id: u64,
        cause: String,
    },
    /// A signed note about exactly the rows so far.
    Checkpoint(String),
    End {},
}

/// The first item of an audit bundle.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Header {
    pub format: u64,
    pub exported_at: Timestamp,
    /// What the log itself says that its key is. It proves nothing.
    pub key: Option<String>,
    pub scope: Scope,
}

/// Which rows a bundle is meant to have.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Scope {
    pub document: Option<DocId>,
    pub from: Option<Timestamp>,
    /// Rows of this instant are left out.
    pub to: Option<Timestamp>,
}

impl Scope {
    pub fn is_whole(&self) -> bool {
        *self == Self::default()
    }

    pub fn checked(self) -> Result<Self, &'static str> {
        let is_backwards = self.from.zip(self.to).is_some_and(|(from, to)| from >= to);
        if is_backwards { Err("`from` must come before `to`") } else { Ok(self) }
    }
}

/// A consumer of the log's items, such as verify, replay or export.
pub trait Sink {
    /// Whether `row` needs its policies and inputs to come first.
    fn needs_support(&self, _row: &StoredRow) -> bool {
        true
    }

    fn take(&mut self, item: &Item);
}
