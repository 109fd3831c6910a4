// Nobody activates a version that they wrote, unless it is a return to one that was active before.
@id("four-eyes")
@advice("Ask someone else to review and activate your version.")
forbid (
  principal,
  action == Action::"policy:activate",
  resource is PolicyVersion
)
when
{
  (resource has author && resource.author == principal) ||
  (resource has serviceAuthor && resource.serviceAuthor == principal)
}
unless { resource.wasActive };
