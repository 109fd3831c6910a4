//! AuthZEN's evaluations and searches.

use super::Route;
use crate::{
    authzen,
    authzen::schemas::{
        AuthzenAction, AuthzenDecision, AuthzenDecisions, AuthzenEntity, BatchRequest, Results, SearchRequest,
    },
};

pub static ROUTES: &[Route] = routes! {
    Api::Authzen;
    POST "/access/v1/evaluation" => AuthzenEvaluate on SYSTEM, authzen::evaluation,
        "Decide one question", authzen::AuthzenBody => 200 AuthzenDecision;
    POST "/access/v1/evaluations" => AuthzenEvaluate on SYSTEM, authzen::evaluations,
        "Decide several questions", BatchRequest => 200 AuthzenDecisions;
    POST "/access/v1/search/subject" => AuthzenSearch on SYSTEM, authzen::search::subjects,
        "Search for subjects", SearchRequest => 200 Results<AuthzenEntity>;
    POST "/access/v1/search/resource" => AuthzenSearch on SYSTEM, authzen::search::resources,
        "Search for resources", SearchRequest => 200 Results<AuthzenEntity>;
    POST "/access/v1/search/action" => AuthzenSearch on SYSTEM, authzen::search::actions,
        "Search for actions", SearchRequest => 200 Results<AuthzenAction>;
    POST "/{namespace}/access/v1/evaluation" => AuthzenEvaluate on SYSTEM, authzen::evaluation,
        "Decide one question", authzen::AuthzenBody => 200 AuthzenDecision;
    POST "/{namespace}/access/v1/evaluations" => AuthzenEvaluate on SYSTEM, authzen::evaluations,
        "Decide several questions", BatchRequest => 200 AuthzenDecisions;
    POST "/{namespace}/access/v1/search/subject" => AuthzenSearch on SYSTEM, authzen::search::subjects,
        "Search for subjects", SearchRequest => 200 Results<AuthzenEntity>;
    POST "/{namespace}/access/v1/search/resource" => AuthzenSearch on SYSTEM, authzen::search::resources,
        "Search for resources", SearchRequest => 200 Results<AuthzenEntity>;
    POST "/{namespace}/access/v1/search/action" => AuthzenSearch on SYSTEM, authzen::search::actions,
        "Search for actions", SearchRequest => 200 Results<AuthzenAction>;
};
