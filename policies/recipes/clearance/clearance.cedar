// A document with a `classification` is only for users and services whose `clearance` is at least as high.
// Set both numbers as attributes. There is nothing to edit. Owners and operators are bound too.
@id("clearance")
@advice("This document needs a higher clearance than you have.")
@exceptionTo("an-owner-can-read")
forbid (
  principal,
  action,
  resource is Tier
)
when { resource.doc has classification }
unless
{
  principal has clearance && principal.clearance >= resource.doc.classification
}
// An agent's call is also decided as its user.
unless { principal is Agent }
// An operator still shares and deletes it.
unless { context has effectOf && principal is User && principal.operator }
// Anyone may still fill a workspace's roles, since this rule binds the new member too.
unless { context has effectOf && context.effectOf == "member:add" };

// Only an operator lowers or removes a classification.
@id("clearance-is-lowered-by-operators")
@advice("Ask an operator to lower or remove the classification.")
forbid (
  principal,
  action == Action::"document:update",
  resource
)
when { context has change && resource has classification }
unless
{
  context.change.after has classification &&
  context.change.after.classification >= resource.classification
}
unless { principal is User && principal.operator };
