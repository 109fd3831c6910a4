//! A tier's content over HTTP: reading it, replacing it, sending it updates, and giving a new document its first.

pub(crate) mod batch;
mod conditions;
pub(crate) mod initial;
pub(crate) mod read;
pub(crate) mod replace;
pub(crate) mod updates;
mod written;

pub(crate) use self::written::Written;
