@id("todo-team-reads")
permit (
  principal,
  action == Todo::Action::"view",
  resource
)
when { resource.team == principal.team };

@id("todo-editor-changes-own")
permit (
  principal,
  action in [Todo::Action::"update", Todo::Action::"delete"],
  resource
)
when { principal.role == "editor" && resource.owner == principal };

@id("todo-admin")
permit (
  principal is Todo::user,
  action,
  resource is Todo::todo
)
when { principal.role == "admin" };
