// A contractor reaches no `confidential` or stricter tier, and shares nothing.
// Set the attribute `contractor` to true. Within one workspace, the role `contractors` does the same.
// If your role or your tier has another name, change it here, in the tests and in the invariants.
@id("contractors")
@advice("Contractors cannot open confidential tiers.")
@exceptionTo("an-owner-can-read")
forbid (
  principal,
  action,
  resource is Tier
)
when
{
  (principal has contractor && principal.contractor) ||
  principal in Role::"role:contractors"
}
when { resource.atLeast.contains("confidential") };

// Nor do they move a document or take anyone out of a role, since either could free them of theirs.
@id("contractors-share-nothing")
@advice("Contractors cannot share, move documents or change roles. Ask an employee to do it.")
forbid (
  principal,
  action in
    [Action::"grant:create",
     Action::"link:create",
     Action::"member:add",
     Action::"member:remove",
     Action::"document:move"],
  resource
)
when
{
  (principal has contractor && principal.contractor) ||
  principal in Role::"role:contractors"
}
// They may still take entries out of an ACL.
unless { action == Action::"grant:create" && !(context has grant) };
