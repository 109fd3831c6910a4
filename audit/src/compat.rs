//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

#[deprecated(note = "use `RecordedDecision`")]
pub type Verdict = crate::RecordedDecision;

#[deprecated(note = "use `AccessChange`")]
pub use crate::AccessChange as Shift;

#[deprecated(note = "use `ImpactAnalyzer`")]
pub type Assessor = crate::ImpactAnalyzer;

#[deprecated(note = "use `ListFormat`")]
pub use crate::ListFormat as Layout;

#[deprecated(note = "use `ListedRow`")]
pub type Listed = crate::ListedRow;

#[deprecated(note = "use `SignatureKind`")]
pub use crate::SignatureKind as Claim;
