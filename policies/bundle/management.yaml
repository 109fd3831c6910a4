given:
  operators: [user:operator]
  users: [user:stranger]
  workspaces:
    workspace:product:
      owner: user:founder
      roles:
        guests: [user:guest]
  documents:
    doc:plan: { owner: user:owner }
  grants:
    - { subject: user:writer, resource: workspace:product, action: write }

tests:
  - name: an operator has every mode
    matrix:
      document: doc:plan
      allow:
        user:operator: { "*": [read, comment, suggest, write, admin] }

  - { subject: user:operator, action: policy:create, resource: system, expect: allow }
  - { subject: user:stranger, action: policy:create, resource: system, expect: deny }

  - { subject: user:stranger, action: token:issue, resource: system, expect: allow }
  - { subject: user:stranger, action: token:issue-for-other, resource: user:owner, expect: deny }
  - { subject: anonymous, action: document:list, resource: system, expect: deny }

  - { subject: user:stranger, action: workspace:create, resource: system, expect: allow }
  - { subject: service:importer, action: workspace:create, resource: system, expect: deny }

  - { subject: user:stranger, action: user:get, resource: user:stranger, expect: allow }
  - { subject: user:stranger, action: user:get, resource: user:owner, expect: deny }

  - { subject: user:owner, action: document:delete, resource: doc:plan, expect: allow }
  - { subject: user:stranger, action: document:delete, resource: doc:plan, expect: deny }

  - { subject: user:founder, action: member:add, resource: workspace:product, expect: allow }
  - { subject: user:writer, action: member:add, resource: workspace:product, expect: deny }
  - { subject: user:writer, action: document:create, resource: workspace:product, expect: allow }
  - { subject: user:guest, action: document:create, resource: workspace:product, expect: deny }
  - { subject: user:guest, action: workspace:get, resource: workspace:product, expect: allow }
  - { subject: user:stranger, action: workspace:get, resource: workspace:product, expect: deny }

  - { subject: service:importer, action: authzen:evaluate, resource: system, expect: allow }
  - { subject: user:stranger, action: authzen:evaluate, resource: system, expect: deny }

  - { subject: user:stranger, action: session:create, resource: system, expect: allow }
  - { subject: service:importer, action: session:create, resource: system, expect: deny }
  - { subject: user:stranger, action: key:rotate, resource: system, expect: deny }
  - { subject: user:stranger, action: user:set-limits, resource: user:stranger, expect: deny }

  - { subject: anonymous, action: document:create-ephemeral, resource: system, expect: allow }
  - { subject: anonymous, action: document:create, resource: system, expect: deny }
  - { subject: service:importer, action: document:create-ephemeral, resource: system, expect: deny }

  - { subject: user:operator, action: user:set-attributes, resource: user:stranger, expect: allow }
  - { subject: user:operator, action: user:set-attributes, resource: user:operator, expect: deny }
  - { subject: user:stranger, action: user:set-attributes, resource: user:stranger, expect: deny }
  - { subject: user:operator, action: service:set-attributes, resource: service:importer, expect: allow }
  - { subject: service:importer, action: service:set-attributes, resource: service:importer, expect: deny }
  - { subject: user:owner, action: document:update, resource: doc:plan, expect: allow }
  - { subject: user:stranger, action: document:update, resource: doc:plan, expect: deny }
  - { subject: user:owner, action: document:rename, resource: doc:plan, expect: allow }
  - { subject: user:stranger, action: document:rename, resource: doc:plan, expect: deny }

  - { subject: user:operator, action: user:suspend, resource: user:stranger, expect: allow }
  - { subject: user:operator, action: user:suspend, resource: user:operator, expect: deny }
  - { subject: user:guest, action: member:leave, resource: workspace:product, expect: allow }
  - { subject: user:stranger, action: member:leave, resource: workspace:product, expect: deny }

---
given:
  operators: [user:operator]
  workspaces:
    workspace:product: { owner: user:founder, roles: { staff: [user:member] } }
  documents:
    doc:plan: { owner: user:owner }
    doc:kept: { owner: user:member, workspace: workspace:product }
    doc:left: { owner: user:leaver, workspace: workspace:product }
  grants:
    - { subject: user:admin, resource: doc:plan, action: admin }
    - { subject: user:admin, resource: doc:kept, action: admin }
    - { subject: user:manager, resource: workspace:product, action: admin }

tests:
  - { subject: user:member, action: document:delete, resource: doc:kept, expect: allow }
  - { subject: user:leaver, action: document:delete, resource: doc:left, expect: deny }
  - { subject: user:leaver, action: grant:create, resource: doc:left, expect: deny }
  - { subject: user:leaver, action: document:transfer, resource: doc:left, expect: deny }

  - { subject: user:owner, action: document:transfer, resource: doc:plan, expect: allow }
  - { subject: user:admin, action: document:transfer, resource: doc:plan, expect: deny }
  - { subject: user:member, action: document:transfer, resource: doc:kept, expect: allow }
  - { subject: user:admin, action: document:transfer, resource: doc:kept, expect: deny }
  - { subject: user:manager, action: document:transfer, resource: doc:left, expect: allow }
  - { subject: user:founder, action: workspace:transfer, resource: workspace:product, expect: allow }
  - { subject: user:operator, action: workspace:transfer, resource: workspace:product, expect: allow }
  - { subject: user:manager, action: workspace:transfer, resource: workspace:product, expect: deny }

---
given:
  operators: [user:operator]
  auditors: [user:auditor]
  backends: [service:app]
  directories: [service:sync]
  workspaces:
    workspace:product: { owner: user:founder }
    workspace:security: { owner: user:operator }
  documents:
    doc:plan: { owner: user:founder, workspace: workspace:product }
    doc:findings: { owner: user:auditor }

tests:
  - { subject: service:app, action: user:create, resource: system, expect: allow }
  - { subject: service:importer, action: user:create, resource: system, expect: deny }
  - { subject: service:app, action: token:issue-for-other, resource: user:founder, expect: allow }
  - { subject: service:app, action: document:create, resource: workspace:product, expect: allow }
  - { subject: service:app, action: grant:create, resource: doc:plan, expect: allow }
  - { subject: service:app, action: access-request:list, resource: doc:plan, expect: allow }
  - { subject: service:app, action: erasure:request, resource: user:founder, expect: allow }
  - { subject: service:app, action: read, resource: doc:plan/public, expect: deny }

  - { subject: service:app, action: token:issue-for-other, resource: user:operator, expect: deny }
  - { subject: service:app, action: token:issue-for-other, resource: user:auditor, expect: deny }
  - { subject: service:app, action: token:issue-for-other, resource: service:sync, expect: deny }
  - { subject: service:app, action: user:set-auditor, resource: user:founder, expect: deny }
  - { subject: service:app, action: service:set-roles, resource: service:app, expect: deny }
  - { subject: service:app, action: member:add, resource: workspace:security, expect: deny }
  - { subject: service:app, action: grant:create, resource: doc:findings, expect: deny }
  - { subject: service:app, action: policy:create, resource: system, expect: deny }
  - { subject: service:app, action: key:rotate, resource: system, expect: deny }

  - { subject: service:sync, action: scim:write, resource: system, expect: allow }
  - { subject: service:app, action: scim:read, resource: system, expect: deny }
  - { subject: service:sync, action: member:add, resource: workspace:product, expect: deny }
