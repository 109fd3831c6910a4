// An agent writes nothing in a tier that is less restricted, or more open, than what its run has read.
// Tiers compare by name, also across documents. If your least restricted tiers are not called "public", change that name.
// Presence is included, because it carries any values. A mode includes its tools and its finer actions.
@id("agent-no-write-down")
@advice("This run has read a tier that is stricter than this one, or that this document lacks. Write in the strictest tier that you have read, or ask your user to start a new run for this change.")
forbid (
  principal is Agent,
  action in
    [Action::"comment",
     Action::"suggest",
     Action::"write",
     Action::"presence:show"],
  resource is Tier
)
// Every tier that was read is this one, or comes before it here. Nothing stricter goes into "public", wherever that is.
unless
{
  resource.atLeast.containsAll(principal.run.shown.tiers) &&
  (resource.tag != "public" ||
   ["public"].containsAll(principal.run.shown.tiers))
}
// Or all that was read is a first tier named "public".
unless { principal.run.shown.atLeast == ["public"] };

// Whoever reads a tier by `public` or by a link must be able to read all that the run has read.
@id("agent-no-write-to-wider-audience")
@advice("A share link or a public grant lets people read this tier who cannot read all that this run has read. Write in a tier that is not shared in that way, or ask your user to start a new run for this change.")
forbid (
  principal is Agent,
  action in
    [Action::"comment",
     Action::"suggest",
     Action::"write",
     Action::"presence:show"],
  resource is Tier
)
unless
{
  resource has openTo &&
  (principal.run.shown.openTo.public ||
   (!resource.openTo.public &&
    principal.run.shown.openTo.links.containsAll(resource.openTo.links)))
};
