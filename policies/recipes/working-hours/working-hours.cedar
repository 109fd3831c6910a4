// Content is edited only from Monday to Friday, 9:00 to 17:00, in the gateway's --time-zone.
// Change the days off and the hours here, in the tests and in the invariants.
@id("working-hours")
@advice("Documents can be changed from Monday to Friday, between 9:00 and 17:00.")
@tellHolders
forbid (
  principal,
  action in
    [Action::"comment",
     Action::"suggest",
     Action::"write",
     Action::"tier:remove",
     Action::"tier:roll-back"],
  resource
)
when
{
  ["saturday", "sunday"].contains(context.weekday) ||
  context.timeOfDay < duration("9h") ||
  context.timeOfDay >= duration("17h")
};
