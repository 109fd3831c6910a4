// Nothing of a document labelled `legal-hold` is deleted, expired, discarded or erased, until an operator lifts the hold.
// Editing goes on, because the history keeps the text.
// To use another label, change it here, in the tests and in the invariants.
@id("legal-hold")
@advice("This document is under a legal hold, so nothing of it can be deleted or erased.")
forbid (
  principal,
  action in
    [Action::"document:delete",
     Action::"document:expire",
     Action::"document:redact",
     Action::"tier:remove",
     Action::"tier:roll-back"],
  resource
)
when { resource.labels.contains("legal-hold") };

// Its comments and its waiting suggestions stay too.
@id("legal-hold-keeps-comments-and-suggestions")
@advice("This document is under a legal hold, so its comments and suggestions have to stay.")
forbid (
  principal,
  action in [Action::"comment:delete", Action::"suggestion:reject"],
  resource
)
when { resource.tier.doc.labels.contains("legal-hold") };

// Its expiry can be removed, but not set. An earlier expiry takes effect when the hold is lifted.
@id("legal-hold-takes-no-expiry")
@advice("This document is under a legal hold, so it cannot be given an expiry.")
forbid (
  principal,
  action == Action::"document:set-expiration",
  resource
)
when { resource.labels.contains("legal-hold") }
unless { context has change && !(context.change.after has expiresAt) };

// Whoever manages a document can hold it, but only an operator lifts the hold.
@id("legal-hold-is-lifted-by-operators")
@advice("Ask an operator to lift the legal hold.")
forbid (
  principal,
  action == Action::"document:update",
  resource
)
when
{ context has change && context.change.labelsRemoved.contains("legal-hold") }
unless { principal is User && principal.operator };

// An ephemeral document is not stored, so a hold on it would promise too much.
@id("legal-hold-needs-a-stored-document")
@advice("An `eph:` document is not stored, so it cannot be held. Copy its content into a `doc:` document.")
forbid (
  principal,
  action in [Action::"document:create-ephemeral", Action::"document:update"],
  resource
)
when
{
  context has change &&
  context.change.after.kind == "eph" &&
  context.change.labelsAdded.contains("legal-hold")
};
