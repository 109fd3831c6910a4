// Whoever may comment does so under their own name, and looks after their own comments.
@id("comments-are-their-authors")
permit (
  principal,
  action,
  resource is Comment
)
when { resource.author == context.caller };

// Whoever may write resolves any comment.
@id("writers-resolve-comments")
permit (
  principal,
  action == Action::"comment:resolve",
  resource
)
when { context.modes.contains("write") };

// Whoever administers a tier deletes any comment or reply in it.
@id("admins-delete-comments")
permit (
  principal,
  action == Action::"comment:delete",
  resource
)
when { context.modes.contains("admin") };

// A user clears up after their agents.
@id("users-answer-for-their-agents")
permit (
  principal is User,
  action in
    [Action::"comment:delete",
     Action::"comment:resolve",
     Action::"suggestion:read",
     Action::"suggestion:reject"],
  resource
)
when { resource has delegator && principal == resource.delegator };

// Whoever may suggest has one fork, to edit, read and withdraw.
@id("forks-are-their-authors")
permit (
  principal,
  action in
    [Action::"suggestion:read",
     Action::"suggestion:edit",
     Action::"suggestion:reject"],
  resource
)
when { resource.author == context.caller };

// Whoever may write reads, accepts and rejects any suggestion.
@id("writers-review-suggestions")
permit (
  principal,
  action in
    [Action::"suggestion:read",
     Action::"suggestion:accept",
     Action::"suggestion:reject"],
  resource
)
when
{
  context.modes.contains("write") ||
  (context has tool && context.tool.name == "suggestion.accept")
};

// Whoever may write reads the tier's past, names and restores its versions, and reverts its edits.
@id("writers-use-history")
permit (
  principal,
  action in
    [Action::"history:read",
     Action::"history:name",
     Action::"history:restore",
     Action::"history:revert"],
  resource
)
when { context.modes.contains("write") };

// Whoever may read a tier can be seen in it. All but links and anonymous callers can see who else is there.
@id("readers-are-present")
permit (
  principal,
  action in [Action::"presence:see", Action::"presence:show"],
  resource
)
when { context.modes.contains("read") }
unless
{
  action == Action::"presence:see" &&
  (principal is Link || principal is Anonymous)
};

// A user sees the presence of the agents that act for them.
@id("users-see-their-own-agents")
permit (
  principal is User,
  action == Action::"see:agents",
  resource
)
when { context.modes.contains("read") }
when { context has agentsOf && context.agentsOf == context.caller };

// Those with whom a tier or its workspace is shared see the names in it. Reading by way of `public` is not enough.
@id("collaborators-see-names")
permit (
  principal,
  action == Action::"names:see",
  resource
)
when { principal is User || principal is Service }
when
{
  principal in [resource.directGrants.read,
   resource.directGrants.comment,
   resource.directGrants.suggest,
   resource.directGrants.write,
   resource.inheritedGrants.read,
   resource.inheritedGrants.comment,
   resource.inheritedGrants.suggest,
   resource.inheritedGrants.write] ||
  (resource.doc has workspace && principal in resource.doc.workspace.members)
};

// A workspace's members, auditors and backends see the names in whichever lists of members and grants they may read.
@id("lists-of-access-have-names")
permit (
  principal,
  action == Action::"names:list",
  resource
)
when
{
  (principal is User && principal.auditor) ||
  (principal is Service && principal.backend) ||
  (resource is Workspace && principal in resource.members) ||
  (resource is Doc &&
   resource has workspace &&
   principal in resource.workspace.members)
};

// Link and anonymous viewers see no agents and learn no names, even if a policy lets them see people.
@id("visitors-see-nobody")
forbid (
  principal,
  action in [Action::"see:agents", Action::"names:see", Action::"names:list"],
  resource
)
when { principal is Link || principal is Anonymous };
