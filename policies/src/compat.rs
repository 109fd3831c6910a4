//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

#[deprecated(note = "use `AccessRequest`")]
pub type Ask = crate::AccessRequest;

#[deprecated(note = "use `Evaluation`")]
pub type Inquiry = crate::Evaluation;

#[deprecated(note = "use `AuthzenQuestion`")]
pub type Question = crate::AuthzenQuestion;

#[deprecated(note = "use `AuthzenEntity`")]
pub type Party = crate::AuthzenEntity;

#[deprecated(note = "use `SubjectFacts`")]
pub type Holder = crate::SubjectFacts;

#[deprecated(note = "use `AssumedSubject`")]
pub type Assumption = crate::AssumedSubject;

#[deprecated(note = "use `session::WorkspaceRole`")]
pub use crate::session::WorkspaceRole as Standing;

#[deprecated(note = "use `ValidatedBundle`")]
pub type Checked = crate::ValidatedBundle;

#[deprecated(note = "use `GrantPath`")]
pub type Path = crate::GrantPath;
