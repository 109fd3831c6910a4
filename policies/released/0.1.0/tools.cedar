// A mode gives the tools that fit within it.
@id("modes-imply-tools")
permit (
  principal,
  action,
  resource is Tier
)
when { context has tool && context.modes.contains(context.tool.mode) };

// A tool, or the sight of agents, can be granted by itself, on a document or its workspace.
@id("grant-by-name")
permit (
  principal,
  action,
  resource is Tier
)
when
{
  context has grants &&
  (principal in context.grants ||
   (context has workspaceGrants && principal in context.workspaceGrants))
};

// A user and their agents can look at what waits for that user.
@id("intents-are-seen-by-their-user")
permit (
  principal,
  action == Action::"intent:get",
  resource
)
when
{
  principal == resource.user ||
  (principal is Agent && principal.delegator == resource.user)
};

// Only that user confirms or declines it.
@id("intents-wait-for-their-user")
permit (
  principal is User,
  action in [Action::"intent:confirm", Action::"intent:decline"],
  resource
)
when { principal == resource.user };
