// An agent may work on content, as far as its token and its delegator may.
@id("agents-act-for-their-user")
permit (
  principal is Agent,
  action in
    [Action::"read",
     Action::"comment",
     Action::"suggest",
     Action::"write",
     Action::"document:list"],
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
  action in [Action::"read",
   Action::"comment",
   Action::"suggest",
   Action::"write",
   Action::"document:list"]
};

// No agent reaches a confidential tier.
@id("agents-stay-out-of-confidential")
forbid (
  principal is Agent,
  action,
  resource is Tier
)
when { resource.tag == "confidential" };
