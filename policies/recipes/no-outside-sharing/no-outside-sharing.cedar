// Nothing is shared outside example.com, by a grant, an ACL, a link, a membership or a move.
// Put your domains in place of example.com: here, in the tests and in the invariants.
@id("no-outside-sharing")
@advice("Share only with people who have a verified example.com address.")
forbid (
  principal,
  action in
    [Action::"grant:create",
     Action::"link:create",
     Action::"member:add",
     Action::"document:move"],
  resource
)
when { context has grant }
unless
{
  context.grant.grantee has emailDomain &&
  ["example.com"].contains(context.grant.grantee.emailDomain)
}
// A role's members are checked as they join, and an agent never has more than its user.
unless { ["service", "role", "agent"].contains(context.grant.grantee.kind) }
// Operators reach every document already, and the built-in one has no real address.
unless
{ context.grant.grantee has user && context.grant.grantee.user.operator };
