//! Policy versions, and their impact.

use super::Route;
use crate::{
    handler::{ImpactStatus, Items, Paging},
    policy::{activation, impacts, versions},
    routes::answers,
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    POST "/policy-checks" => PolicyCreate on SYSTEM, versions::check,
        "Check a bundle and run its tests", versions::DraftBundle => 200 answers::PolicyCheck;
    POST "/policies" => PolicyCreate on SYSTEM, versions::create,
        "Store a policy version", versions::NewVersion => 201 answers::StoredPolicies;
    GET "/policies" => PolicyList on SYSTEM, versions::list,
        "List policy versions", Paging => 200 Items<versions::VersionView>;
    GET "/policies/{version}" => PolicyGet on SYSTEM, versions::get,
        "Get a policy version with its files", () => 200 versions::VersionView;
    GET "/policies/{version}/diff" => PolicyGet on SYSTEM, versions::diff,
        "Compare two policy versions", versions::DiffQuery => 200 answers::PolicyDiff;
    POST "/policies/{version}/activate" => PolicyActivate on POLICY_VERSION with activation::arguments, activation::activate,
        "Activate a policy version", activation::Activation => 200 versions::VersionView;
    POST "/policies/rollback" => PolicyActivate on PREVIOUS_POLICY_VERSION with activation::arguments, activation::activate,
        "Activate the previous version", activation::Activation => 200 versions::VersionView;
    PUT "/policies/{version}/shadow" => PolicyShadow on SYSTEM, activation::start_shadow,
        "Run a version in the shadow", () => 204 ();
    DELETE "/policies/{version}/shadow" => PolicyShadow on SYSTEM, activation::stop_shadow,
        "Stop the shadow", () => 204 ();
    GET "/policies/{version}/disagreements" => PolicyShadow on SYSTEM, activation::disagreements,
        "List calls that the shadow answered otherwise", Paging => 200 Items<answers::Disagreement>;
    POST "/impacts" => PolicyImpact on SYSTEM, impacts::start,
        "Start to assess a bundle against the log", impacts::NewImpact => 202 ImpactStatus;
    GET "/impacts/{id}" => PolicyImpact on SYSTEM, impacts::get,
        "Get an assessment", () => 200 ImpactStatus;
};
