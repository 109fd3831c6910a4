// Operators run the gateway: every management call is theirs.
@id("operators-manage")
permit (
  principal is User,
  action,
  resource
)
when { principal.operator }
unless
{
  resource is Tier ||
  resource is Comment ||
  resource is Suggestion ||
  resource is Intent
};

// Operators have every mode on every tier.
@id("operators-reach-content")
permit (
  principal is User,
  action,
  resource is Tier
)
when { principal.operator };

// Users and services list what they can reach, look after their own tokens, and ask why.
@id("subjects-help-themselves")
permit (
  principal,
  action in
    [Action::"document:list",
     Action::"workspace:list",
     Action::"token:issue",
     Action::"token:list",
     Action::"api-token:create",
     Action::"identity:get",
     Action::"catalogue:list",
     Action::"intent:list",
     Action::"agent:list",
     Action::"agent:revoke",
     Action::"revocation:create",
     Action::"decision:explain"],
  resource is System
)
when { principal is User || principal is Service };

// Any user may start a workspace, or a document outside one.
@id("users-create")
permit (
  principal is User,
  action in [Action::"workspace:create", Action::"document:create"],
  resource is System
);

// Whoever the identity provider vouches for may log in, stay logged in, and log out.
@id("users-log-in")
permit (
  principal is User,
  action in
    [Action::"session:create",
     Action::"session:refresh",
     Action::"session:end"],
  resource is System
);

// Users start ephemeral documents, and so do anonymous callers where the settings let them.
@id("anyone-creates-ephemeral-documents")
permit (
  principal,
  action == Action::"document:create-ephemeral",
  resource is System
)
when { principal is User || principal is Anonymous };

// A user may look up their own record.
@id("users-see-themselves")
permit (
  principal is User,
  action == Action::"user:get",
  resource is User
)
when { principal == resource };

// Nobody sets their own attributes, not even an operator.
@id("nobody-sets-their-own-attributes")
@advice("Ask an operator other than yourself to set your attributes.")
forbid (
  principal,
  action in [Action::"user:set-attributes", Action::"service:set-attributes"],
  resource
)
when { principal == resource };

// The owner and admins of a document share and delete it.
@id("document-admins-manage")
permit (
  principal,
  action,
  resource is Doc
)
when { principal == resource.owner || principal in resource.admins };

// The owner and admins of a workspace manage its roles, grants and documents.
@id("workspace-admins-manage")
permit (
  principal,
  action,
  resource is Workspace
)
when { principal == resource.owner || principal in resource.admins };

// Whoever may write in a workspace may add documents to it.
@id("workspace-writers-create")
permit (
  principal,
  action == Action::"document:create",
  resource is Workspace
)
when { principal in resource.writers };

// The members of a workspace can see that it exists.
@id("workspace-members-see-it")
permit (
  principal,
  action == Action::"workspace:get",
  resource is Workspace
)
when { principal in resource.members };

// An application's services may ask the policies about anyone.
@id("services-ask")
permit (
  principal is Service,
  action in [Action::"authzen:evaluate", Action::"authzen:search"],
  resource is System
);

// A share link works on content. It manages nothing, and calls no tool.
@id("links-manage-nothing")
forbid (
  principal is Link,
  action,
  resource
)
unless
{
  resource is Comment ||
  resource is Suggestion ||
  action in [Action::"read",
   Action::"comment",
   Action::"suggest",
   Action::"write",
   Action::"presence:show"]
};
