//! SCIM's users, groups and discovery.

use super::Route;
use crate::{
    json::Object,
    scim::{
        discovery, groups,
        protocol::{
            described::{ScimGroup, ScimPatch, ScimSearch, ScimUser},
            query::{ScimAttributes, ScimList, ScimQuery},
        },
        reconcile, search, users,
    },
};

pub static ROUTES: &[Route] = routes! {
    Api::Scim;
    GET "/scim/v2/ServiceProviderConfig" => ScimRead on SYSTEM, discovery::config,
        "Say which parts of SCIM are supported", () => 200 Object;
    GET "/scim/v2/ResourceTypes" => ScimRead on SYSTEM, discovery::list_resource_types,
        "List SCIM's resource types", () => 200 ScimList;
    GET "/scim/v2/ResourceTypes/{id}" => ScimRead on SYSTEM, discovery::get_resource_type,
        "Get a resource type", () => 200 Object;
    GET "/scim/v2/Schemas" => ScimRead on SYSTEM, discovery::list_schemas,
        "List SCIM's schemas", () => 200 ScimList;
    GET "/scim/v2/Schemas/{id}" => ScimRead on SYSTEM, discovery::get_schema,
        "Get a schema", () => 200 Object;

    POST "/scim/v2/Users" => ScimWrite on SYSTEM, users::create,
        "Provision a user", ScimUser => 201 ScimUser, with_query::<ScimAttributes>();
    GET "/scim/v2/Users" => ScimRead on SYSTEM, search::list_users,
        "List provisioned users", ScimQuery => 200 ScimList;
    POST "/scim/v2/Users/.search" => ScimRead on SYSTEM, search::users,
        "Search provisioned users", ScimSearch => 200 ScimList;
    GET "/scim/v2/Users/{id}" => ScimRead on SYSTEM, users::get,
        "Get a provisioned user", ScimAttributes => 200 ScimUser;
    PUT "/scim/v2/Users/{id}" => ScimWrite on SYSTEM, users::replace,
        "Replace a provisioned user's attributes", ScimUser => 200 ScimUser, [WidensAccess],
        with_query::<ScimAttributes>();
    PATCH "/scim/v2/Users/{id}" => ScimWrite on SYSTEM, users::patch,
        "Change or deactivate a provisioned user", ScimPatch => 200 ScimUser, [WidensAccess],
        with_query::<ScimAttributes>();
    DELETE "/scim/v2/Users/{id}" => ScimWrite on SYSTEM, users::delete,
        "Deprovision a user", () => 204 ();

    POST "/scim/v2/Groups" => ScimWrite on SYSTEM, groups::create,
        "Provision a group", ScimGroup => 201 ScimGroup, [WidensAccess], with_query::<ScimAttributes>();
    GET "/scim/v2/Groups" => ScimRead on SYSTEM, search::list_groups,
        "List groups", ScimQuery => 200 ScimList;
    POST "/scim/v2/Groups/.search" => ScimRead on SYSTEM, search::groups,
        "Search groups", ScimSearch => 200 ScimList;
    GET "/scim/v2/Groups/{id}" => ScimRead on SYSTEM, groups::get,
        "Get a group", ScimAttributes => 200 ScimGroup;
    PUT "/scim/v2/Groups/{id}" => ScimWrite on SYSTEM, groups::replace,
        "Replace a group's name and members", ScimGroup => 200 ScimGroup, [WidensAccess],
        with_query::<ScimAttributes>();
    PATCH "/scim/v2/Groups/{id}" => ScimWrite on SYSTEM, groups::patch,
        "Change a group's name or members", ScimPatch => 200 ScimGroup, [WidensAccess],
        with_query::<ScimAttributes>(), or_empty(204);
    DELETE "/scim/v2/Groups/{id}" => ScimWrite on SYSTEM, groups::delete,
        "Delete a group", () => 204 (), [WidensAccess];

    POST "/scim/v2/.search" => ScimRead on SYSTEM, search::both,
        "Search provisioned users and groups", ScimSearch => 200 ScimList;
    POST "/scim/v2/.reconcile" => ScimWrite on SYSTEM, reconcile::run,
        "Give and take the roles that groups stand for", reconcile::ReconcileOptions => 200 reconcile::Reconciled,
        [WidensAccess];
};
