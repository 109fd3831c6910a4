// Only an operator, or a workspace's owner or admin, makes someone an admin there.
// Outside a workspace, the document's owner and admins do. This holds even if a permit of your own lets others share.
// There is nothing to edit.
@id("only-admins-grant-admin")
@advice("Ask an admin of the workspace to give `admin`. Outside a workspace, ask an admin of the document.")
forbid (
  principal,
  action in
    [Action::"grant:create", Action::"member:add", Action::"document:move"],
  resource
)
// A role can hold `admin`, and a move gives it to the owner of the new workspace.
when { context has grant && context.grant.rights.contains("admin") }
unless { principal is User && principal.operator }
unless
{
  if
    resource has workspace
  then
    principal == resource.workspace.owner ||
    principal in resource.workspace.admins
  else
    principal == resource.owner ||
    principal in resource.admins
};
