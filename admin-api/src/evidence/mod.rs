//! What reviewers ask: the audit log, blame and proofs, who can or could read, and who uses their rights.

pub(crate) mod access_matrix;
pub(crate) mod audit;
pub(crate) mod blame;
pub(crate) mod conditions;
mod document_rows;
pub(crate) mod proof;
pub(crate) mod readers;
mod reasons;
pub(crate) mod review;
mod timeline;
mod view;
