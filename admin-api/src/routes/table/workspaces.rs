//! Workspaces, and their roles.

use tiergate_store::{Membership, Workspace};

use super::Route;
use crate::{
    handler::{Items, Named, Paging},
    identity::{workspace_changes, workspaces},
    sharing::{leaving, members},
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    POST "/workspaces" => WorkspaceCreate on SYSTEM with workspaces::arguments, workspaces::create,
        "Create a workspace", workspaces::NewWorkspace => 201 Workspace, or_status(200);
    GET "/workspaces" => WorkspaceList on SYSTEM, workspaces::list,
        "List workspaces", workspaces::WorkspaceQuery => 200 Items<Workspace>;
    GET "/workspaces/{id}" => WorkspaceGet on WORKSPACE, workspaces::get,
        "Get a workspace", () => 200 Workspace;
    PATCH "/workspaces/{id}" => WorkspaceRename on WORKSPACE with workspace_changes::arguments, workspace_changes::update,
        "Set a workspace's name, owner or external ID", workspace_changes::WorkspaceUpdate => 200 Workspace, [WidensAccess];
    DELETE "/workspaces/{id}" => WorkspaceDelete on WORKSPACE, workspaces::delete,
        "Delete a workspace", () => 204 ();
    PUT "/workspaces/{id}/region" => WorkspaceSetRegion on WORKSPACE, workspaces::set_region,
        "Set the region that a workspace's documents belong in", workspaces::NewRegion => 200 Workspace;
    GET "/workspaces/{id}/roles" => MemberList on WORKSPACE, members::list_roles,
        "List roles", Paging => 200 Items<members::Role>;
    GET "/workspaces/{id}/roles/{role}/members" => MemberList on WORKSPACE, members::list,
        "List a role's direct members", Paging => 200 Named<Items<Membership>>;
    PUT "/workspaces/{id}/roles/{role}/members/{subject}" => MemberAdd on WORKSPACE with members::arguments, members::add,
        "Add a member to a role", Option<members::MembershipTerms> => 204 (), [WidensAccess];
    DELETE "/workspaces/{id}/roles/{role}/members/{subject}" => MemberRemove on WORKSPACE, members::remove,
        "Remove a member from a role", () => 204 ();
    DELETE "/workspaces/{id}/members/{subject}" => MemberRemove on WORKSPACE, leaving::remove,
        "Take away all of a member's roles and grants in a workspace", () => 204 ();
    POST "/workspaces/{id}/leave" => MemberLeave on WORKSPACE, leaving::leave,
        "Give up all of the caller's roles and grants in a workspace", () => 204 ();
};
