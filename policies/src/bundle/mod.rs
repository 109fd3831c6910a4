//! Policy bundles: reading their files, validating them, and saying what is wrong with them.

mod absent_entities;
mod application;
mod compile;
mod declarations;
mod declared_actions;
mod embedded;
mod entity_files;
mod files;
mod fitting;
mod format;
mod impossible_ids;
mod impossible_words;
mod json_values;
mod location;
mod merge;
mod problem;
mod question_format;
mod recipe;
mod redeclared_types;
mod schema_file;
mod shadowing;
pub mod text;
mod undeclared_attributes;
mod unprovable;
mod upgrade;
mod warnings;

pub use self::{
    application::{Applications, AuthzenEntity, AuthzenQuestion},
    compile::{ValidatedBundle, asks_for_confirmation, check_bundle, policy_name},
    files::{Bundle, BundleError, FileKind},
    format::{Unformatted, unformatted},
    location::PolicySource,
    problem::{Problem, Problems},
    recipe::{FileNameTaken, Recipe},
    upgrade::{Outdated, Release, Upgrade, find_conflicts},
};
pub(crate) use self::{
    application::{FittedEntity, find_uids},
    compile::Parsed,
    impossible_words::path,
    location::SourceLocation,
};
