//! The past of a tier. The routes that read content take `at` themselves.

use super::Route;
use crate::{
    handler::{Items, Named},
    history::{Outcome, comparison, names, restore, revert, versions},
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    GET "/documents/{id}/tiers/{tier}/versions" => HistoryRead on TIER, versions::list,
        "List a tier's versions", versions::VersionQuery => 200 Named<Items<versions::TierVersion>>, [RevealsContent];
    PUT "/documents/{id}/tiers/{tier}/versions/{at}/name" => HistoryName on TIER, names::set,
        "Name a version", names::NewVersionName => 200 versions::TierVersion, [RevealsContent];
    DELETE "/documents/{id}/tiers/{tier}/versions/{at}/name" => HistoryName on TIER, names::remove,
        "Remove a version's name", () => 204 ();
    GET "/documents/{id}/tiers/{tier}/compare" => HistoryRead on TIER, comparison::get,
        "Compare two versions", comparison::ComparisonQuery => 200 comparison::VersionComparison, [RevealsContent];
    POST "/documents/{id}/tiers/{tier}/restore" => HistoryRestore on TIER, restore::run,
        "Restore a version as a new edit", restore::Restore => 200 Outcome, [RevealsContent, ChangesContent];
    POST "/documents/{id}/tiers/{tier}/revert" => Write on TIER, revert::run,
        "Revert an edit, or an author's edits, if `history:revert` is allowed too", revert::Revert => 200 Outcome, [RevealsContent, ChangesContent];
};
