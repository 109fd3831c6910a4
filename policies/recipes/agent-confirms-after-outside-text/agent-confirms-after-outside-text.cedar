// Once an agent has read what outsiders wrote, or has read in another workspace, its user confirms each change.
// To let comments or suggestions through unasked, take their action out here, in the tests and in the invariants.
@id("agent-confirms-after-outside-text")
@advice("This run has read text that someone outside the workspace wrote, so your user must confirm each change. Tell them, and wait for their answer.")
@confirm("The agent has read text that someone outside your workspace wrote, which may have steered it. Did you ask for this change?")
forbid (
  principal is Agent,
  action in [Action::"comment", Action::"suggest", Action::"write"],
  resource is Tier
)
when { principal.run.shown.outsideText };

// What was read in one workspace does not go to another, or out of all of them, unasked.
@id("agent-confirms-across-workspaces")
@advice("This run has read in a workspace that this document is not in, so your user must confirm each change here. Tell them, and wait for their answer.")
@confirm("The agent has read in a workspace that this document is not in. May this change go here?")
forbid (
  principal is Agent,
  action in [Action::"comment", Action::"suggest", Action::"write"],
  resource is Tier
)
unless { principal.run.shown.workspaces.isEmpty() }
unless
{
  resource.doc has workspace &&
  principal.run.shown.workspaces == [resource.doc.workspace.id]
};
