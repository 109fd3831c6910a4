// An agent may work on content, as far as its token and its delegator may.
@id("agents-act-for-their-user")
permit (
  principal is Agent,
  action in
    [Action::"read",
     Action::"comment",
     Action::"suggest",
     Action::"write",
     Action::"see:agents",
     Action::"document:list",
     Action::"catalogue:list"],
  resource
);

// An agent manages nothing, whatever is granted to its name.
@id("agents-manage-nothing")
forbid (
  principal is Agent,
  action,
  resource
)
unless
{
  (resource is Tier && action != Action::"admin") ||
  resource is Comment ||
  resource is Suggestion ||
  action in [Action::"document:list",
   Action::"catalogue:list",
   Action::"intent:get"]
};

// No agent reaches a confidential tier, or a stricter one.
@id("agents-stay-out-of-confidential")
forbid (
  principal is Agent,
  action,
  resource is Tier
)
when
{ resource.tag == "confidential" || resource.atLeast.contains("confidential") };

// An agent accepts a suggestion only by the tool, which its user confirms.
@id("agents-accept-by-tool")
forbid (
  principal is Agent,
  action == Action::"suggestion:accept",
  resource
)
unless { context has tool };
