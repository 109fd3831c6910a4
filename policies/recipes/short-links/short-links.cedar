// A share link expires within 7 days.
// For another limit, change "7d" here and in the invariants, and the dates in the tests.
@id("short-links")
@advice("Give the link an expiry that is at most 7 days away.")
forbid (
  principal,
  action == Action::"link:create",
  resource
)
when { context has grant }
unless
{ context.grant has lifetime && context.grant.lifetime <= duration("7d") };
