// What a subject holds on a workspace, it holds on each document in that workspace.
@id("workspace-cascade")
permit (
  principal,
  action,
  resource is Tier
)
when { resource.doc has workspace && resource has workspaceGrants }
when
{
  principal == resource.doc.workspace.owner ||
  principal in resource.doc.workspace.admins ||
  (principal in resource.workspaceGrants.write &&
   action in [Action::"read",
    Action::"comment",
    Action::"suggest",
    Action::"write"]) ||
  (principal in resource.workspaceGrants.suggest &&
   action in [Action::"read", Action::"comment", Action::"suggest"]) ||
  (principal in resource.workspaceGrants.comment &&
   action in [Action::"read", Action::"comment"]) ||
  (principal in resource.workspaceGrants.read && action == Action::"read")
};

// The owner and admins of a workspace manage each document in it.
@id("workspace-admin-cascade")
permit (
  principal,
  action,
  resource is Doc
)
when
{
  resource has workspace &&
  (principal == resource.workspace.owner ||
   principal in resource.workspace.admins)
};
