# The same rules as ../todo/todo.cedar
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  version: default
  resource: todo
  rules:
    - actions: [view]
      roles: ["*"]
      effect: EFFECT_ALLOW
      condition: { match: { expr: R.attr.team == P.attr.team } }
    - actions: [update, delete]
      roles: [editor]
      effect: EFFECT_ALLOW
      condition: { match: { expr: R.attr.owner == P.id } }
    - actions: [view, update, delete]
      roles: [admin]
      effect: EFFECT_ALLOW
