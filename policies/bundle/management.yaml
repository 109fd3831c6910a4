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
