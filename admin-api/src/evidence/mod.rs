//! What reviewers ask: the audit log, blame, and who can or could read.

pub(crate) mod access_matrix;
pub(crate) mod audit;
pub(crate) mod blame;
mod document_rows;
pub(crate) mod readers;
mod view;
