// Access to `confidential`, or a stricter tier, is given only with a reason and for 24 hours at most.
// A link or an ACL entry has no reason, so it cannot give that access.
// `*` and `admin` count, since they cover tiers that are added later. On a workspace, so does every tier but the two
// that are listed below: add your own tiers there if they are less strict than `confidential`.
// For another limit, change "24h" here and in the invariants, and the dates in the tests.
@id("break-glass")
@advice("This reaches a confidential tier. Create a grant with a reason, and an expiry within 24 hours.")
forbid (
  principal,
  action in [Action::"grant:create", Action::"link:create"],
  resource
)
when
{
  context has grant &&
  (context.grant.atLeast.contains("confidential") ||
   context.grant.tiers.contains("*") ||
   (resource is Workspace &&
    !["public", "internal"].containsAll(context.grant.tiers)))
}
unless
{
  context.grant has reason &&
  context.grant has lifetime &&
  context.grant.lifetime <= duration("24h")
};

// A membership has neither a reason nor an expiry, so nobody joins a role that holds `admin`.
@id("break-glass-not-by-a-role")
@advice("This role holds `admin`. Create a grant with a reason and an expiry instead.")
forbid (
  principal,
  action == Action::"member:add",
  resource
)
when
{
  context has grant &&
  context.grant has memberOf &&
  context.grant.memberOf in resource.admins
};

// A move gives every tier to the new workspace's owner, for good.
@id("break-glass-not-by-a-move")
@advice("Ask an operator to move this document into a workspace that is not its owner's.")
forbid (
  principal,
  action == Action::"document:move",
  resource is Doc
)
when { context has grant && context.grant.atLeast.contains("confidential") }
unless
{
  context.grant.grantee has user && context.grant.grantee.user == resource.owner
}
unless { principal is User && principal.operator };
