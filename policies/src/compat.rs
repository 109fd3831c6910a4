//! The public names of earlier releases. Each is an alias of today's name.

#[deprecated(note = "use `AccessRequest`")]
pub type Ask = crate::AccessRequest;

#[deprecated(note = "use `Evaluation`")]
pub type Inquiry = crate::Evaluation;
