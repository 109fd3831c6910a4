// A service reaches a document with a `region` only if that is one of the service's `regions`.
// Set both as attributes. There is nothing to edit.
@id("service-regions")
@advice("This service is not approved for the document's region.")
forbid (
  principal is Service,
  action,
  resource is Tier
)
when { resource.doc has region }
unless
{ principal has regions && principal.regions.contains(resource.doc.region) };

// Once a document has a region, only an operator changes or removes it.
@id("service-regions-are-changed-by-operators")
@advice("Ask an operator to change the document's region.")
forbid (
  principal,
  action == Action::"document:update",
  resource
)
when
{
  resource has region &&
  context has change &&
  context.change.attributesChanged.contains("region")
}
unless { principal is User && principal.operator };
