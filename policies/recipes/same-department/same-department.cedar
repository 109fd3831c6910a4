// A document with a `department` is only for the users and services of that department.
// Set both names as attributes. There is nothing to edit. Owners and operators are bound too.
@id("same-department")
@advice("This document belongs to another department.")
@exceptionTo("an-owner-can-read")
forbid (
  principal,
  action,
  resource is Tier
)
when { resource.doc has department }
unless
{ principal has department && principal.department == resource.doc.department }
// An agent's call is also decided as its user.
unless { principal is Agent }
// An operator still shares and deletes it.
unless { context has effectOf && principal is User && principal.operator }
// Anyone may still fill a workspace's roles, since this rule binds the new member too.
unless { context has effectOf && context.effectOf == "member:add" };

// Once a document has a department, only an operator changes or removes it.
@id("same-department-is-changed-by-operators")
@advice("Ask an operator to change the document's department.")
forbid (
  principal,
  action == Action::"document:update",
  resource
)
when
{
  resource has department &&
  context has change &&
  context.change.attributesChanged.contains("department")
}
unless { principal is User && principal.operator };
