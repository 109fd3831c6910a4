//! The public names of earlier releases. Each is an alias of today's name.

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
