//! A row as one line of JSON, in an archive or a bundle.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use tiergate_policies::{Digest, Timestamp};

use crate::row::{EditSummary, RecordedDecision, Row, StoredRow};

/// The `hex` crate's own serde support allocates, and takes a third of the time to read a row.
pub(crate) mod as_hex {
    use super::*;

    pub fn serialize<S: Serializer>(hash: &Digest, to: S) -> Result<S::Ok, S::Error> {
        let mut text = [0; 64];
        hex::encode_to_slice(hash, &mut text).map_err(serde::ser::Error::custom)?;
        to.serialize_str(str::from_utf8(&text).map_err(serde::ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Digest, D::Error> {
        // A table, since the digits of a hash defeat branch prediction.
        static DIGITS: std::sync::LazyLock<Vec<u16>> = std::sync::LazyLock::new(|| {
            (0..=u8::MAX).map(|byte| char::from(byte).to_digit(16).map_or(0x100, |digit| digit as u16)).collect()
        });
        let text = <&str>::deserialize(from)?;
        let digits = &**DIGITS;
        let mut hash = Digest::default();
        let mut seen = 0;
        for (byte, pair) in hash.iter_mut().zip(text.as_bytes().as_chunks::<2>().0) {
            let [high, low] = pair.map(|digit| digits.get(usize::from(digit)).copied().unwrap_or(0x100));
            (*byte, seen) = ((high << 4 | low) as u8, seen | high | low);
        }
        if text.len() == 64 && seen < 0x100 { Ok(hash) } else { Err(D::Error::custom("a hash is 64 hex digits")) }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Line<'a> {
    format: u64,
    id: u64,
    chain: Cow<'a, str>,
    seq: u64,
    time: i64,
    repeats: u64,
    subject: Cow<'a, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delegator: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_id: Option<Cow<'a, str>>,
    operation: Cow<'a, str>,
    action: Cow<'a, str>,
    resource: Cow<'a, str>,
    decision: Cow<'a, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Cow<'a, str>>,
    policies: Cow<'a, str>,
    policy_version: u64,
    #[serde(with = "as_hex")]
    policy_hash: Digest,
    #[serde(with = "as_hex")]
    inputs_hash: Digest,
    #[serde(skip_serializing_if = "Option::is_none")]
    edit: Option<Edit<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<Cow<'a, str>>,
    #[serde(with = "as_hex")]
    hash: Digest,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Edit<'a> {
    op_kinds: Cow<'a, str>,
    op_count: u64,
    bytes: u64,
    #[serde(with = "as_hex")]
    sha256: Digest,
    #[serde(with = "hex")]
    op_ids: Vec<u8>,
}

impl Serialize for StoredRow {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let row = &self.row;
        let verdict = &*self.row.verdict;
        let line = Line {
            format: row.format,
            id: row.id,
            chain: (*row.chain).into(),
            seq: row.seq,
            time: row.time.millis(),
            repeats: row.repeats,
            subject: (&verdict.subject).into(),
            delegator: verdict.delegator.as_ref().map(Cow::from),
            token_id: verdict.token_id.as_ref().map(Cow::from),
            operation: (&verdict.operation).into(),
            action: (&verdict.action).into(),
            resource: (&verdict.resource).into(),
            decision: (&verdict.decision).into(),
            reason: verdict.reason.as_ref().map(Cow::from),
            policies: (&verdict.policies).into(),
            policy_version: verdict.policy_version,
            policy_hash: verdict.policy_hash,
            inputs_hash: verdict.inputs_hash,
            edit: row.edit.as_ref().map(|edit| Edit {
                op_kinds: (&edit.op_kinds).into(),
                op_count: edit.op_count,
                bytes: edit.bytes,
                sha256: edit.sha256,
                op_ids: edit.op_ids.clone(),
            }),
            detail: row.detail.as_ref().map(Cow::from),
            hash: self.hash,
        };
        line.serialize(to)
    }
}

impl<'de> Deserialize<'de> for StoredRow {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let line = Line::deserialize(from)?;
        let verdict = RecordedDecision {
            subject: line.subject.into(),
            delegator: line.delegator.map(String::from),
            token_id: line.token_id.map(String::from),
            operation: line.operation.into(),
            action: line.action.into(),
            resource: line.resource.into(),
            decision: line.decision.into(),
            reason: line.reason.map(String::from),
            policies: line.policies.into(),
            policy_version: line.policy_version,
            policy_hash: line.policy_hash,
            inputs_hash: line.inputs_hash,
        };
        let row = Row {
            format: line.format,
            id: line.id,
            chain: line.chain.into(),
            seq: line.seq,
            time: Timestamp::from_millis(line.time),
            repeats: line.repeats,
            verdict: Arc::new(verdict),
            edit: line.edit.map(|Edit { op_kinds, op_count, bytes, sha256, op_ids }| EditSummary {
                op_kinds: op_kinds.into(),
                op_count,
                bytes,
                sha256,
                op_ids,
            }),
            detail: line.detail.map(String::from),
        };
        Ok(Self { row, hash: line.hash })
    }
}
