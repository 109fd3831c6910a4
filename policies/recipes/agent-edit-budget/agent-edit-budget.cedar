// In one run, an agent inserts at most 50,000 characters and deletes at most 20,000.
// For other limits, change the two numbers here, in the advice, in the tests and in the invariants.
// Content, comments and suggestions count together, by frames, tools and REST calls alike.
@id("agent-edit-budget")
@advice("This edit would take the run past 50,000 inserted characters. Insert less, or stop and ask your user to review your changes and to start a new run.")
forbid (
  principal is Agent,
  action in [Action::"comment", Action::"suggest", Action::"write"],
  resource is Tier
)
when { context.edit.inserted > 0 }
when { principal.run.changed.inserted + context.edit.inserted > 50000 };

// Deleting has a limit of its own, so a run that has used up one can still do the other.
@id("agent-deletion-budget")
@advice("This edit would take the run past 20,000 deleted characters. Delete less, or stop and ask your user to review your changes and to start a new run.")
forbid (
  principal is Agent,
  action in [Action::"comment", Action::"suggest", Action::"write"],
  resource is Tier
)
when { context.edit.deleted > 0 }
when { principal.run.changed.deleted + context.edit.deleted > 20000 };
