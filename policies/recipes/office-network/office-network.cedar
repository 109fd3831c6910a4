// Content is reached only from the listed networks.
// Put your networks in place of these two examples: here, in the tests and in the invariants.
// Behind a proxy, start the gateway with --trusted-proxies, or every call has the proxy's address.
@id("office-network")
@advice("Connect from the office network or its VPN.")
@tellHolders
@exceptionTo("an-owner-can-read")
forbid (
  principal,
  action,
  resource is Tier
)
unless
{
  context.ip.isInRange(ip("192.0.2.0/24")) ||
  context.ip.isInRange(ip("2001:db8::/32"))
}
// An operator still shares and deletes from anywhere.
unless { context has effectOf && principal is User && principal.operator };
