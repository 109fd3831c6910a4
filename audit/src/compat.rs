//! The public names of earlier releases. Each is an alias of today's name.

#[deprecated(note = "use `RecordedDecision`")]
pub type Verdict = crate::RecordedDecision;
