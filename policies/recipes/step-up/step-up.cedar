// `confidential` and stricter tiers need a login with MFA in the last hour.
// Change "1h", or "mfa" to what your identity provider puts in `amr`: here, in the tests and in the invariants.
// Services and links never log in, so they are out. To let services in, add `unless { principal is Service }`.
@id("step-up")
@advice("Log in again with a second factor. This tier needs such a login within the last hour.")
@tellHolders
@exceptionTo("an-owner-can-read")
forbid (
  principal,
  action,
  resource is Tier
)
when { resource.atLeast.contains("confidential") }
unless
{
  context.session.amr.contains("mfa") &&
  context.session has loginAt &&
  context.now < context.session.loginAt.offset(duration("1h"))
}
// An operator still shares and deletes these tiers.
unless { context has effectOf && principal is User && principal.operator };
