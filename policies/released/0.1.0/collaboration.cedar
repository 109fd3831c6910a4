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

// Whoever may read a tier can be seen in it, and can see who else is there.
@id("readers-are-present")
permit (
  principal,
  action in [Action::"presence:see", Action::"presence:show"],
  resource
)
when { context.modes.contains("read") };

// Link and anonymous viewers see nobody.
@id("visitors-see-nobody")
forbid (
  principal,
  action in [Action::"presence:see", Action::"see:agents"],
  resource
)
when { principal is Link || principal is Anonymous };
