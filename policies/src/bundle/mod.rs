//! Policy bundles: reading their files, validating them, and saying what is wrong with them.

mod application;
mod compile;
mod entity_files;
mod files;
mod format;
mod problem;
pub mod text;
mod unprovable;

pub(crate) use self::{
    application::find_uids,
    compile::{Parsed, SourceLocation},
};
pub use self::{
    application::{Applications, AuthzenEntity, AuthzenQuestion},
    compile::{PolicySource, ValidatedBundle, check_bundle, policy_name},
    files::{Bundle, BundleError, FileKind},
    format::{Unformatted, unformatted},
    problem::{Problem, Problems},
};
