// A policy version is activated only if it has tests, and they all pass.
// A return to a version that was active before is always allowed.
// To ask for coverage too, add `&& resource.tests.coverage == 100` to the first `unless`.
@id("tested-policies-only")
@advice("This version has no tests, or some of them fail. Run `tiergate policy test`, and push a version that passes.")
forbid (
  principal,
  action == Action::"policy:activate",
  resource
)
unless
{
  resource has tests && resource.tests.passed > 0 && resource.tests.failed == 0
}
unless { resource.wasActive };
