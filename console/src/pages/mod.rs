//! One file for each page, or each large part of a page.

pub(crate) mod access;
pub(crate) mod access_review;
pub(crate) mod activation;
mod attributes;
mod chart;
pub(crate) mod consent;
pub(crate) mod decision;
pub(crate) mod editor;
pub(crate) mod evidence;
pub(crate) mod feed;
pub(crate) mod forms;
mod grants;
mod intent_diff;
pub(crate) mod intents;
mod invisible;
mod invitations;
pub(crate) mod live;
pub(crate) mod mine;
mod outdated;
pub(crate) mod readers;
pub(crate) mod recipes;
pub(crate) mod review;
pub(crate) mod runs;
pub(crate) mod sign_in;
pub(crate) mod versions;
