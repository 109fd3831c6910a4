given:
  operators: [user:operator]
  auditors: [user:auditor]
  users: [user:stranger]
  workspaces:
    workspace:product: { owner: user:founder }
  documents:
    doc:plan: { owner: user:owner }
    doc:roadmap: { owner: user:owner, workspace: workspace:product }
    doc:evidence: { owner: user:owner, frozen: true }
    doc:seized: { owner: user:owner, frozenByOperator: true }
  grants:
    - { subject: user:manager, resource: workspace:product, action: admin }

tests:
  - { subject: user:stranger, action: audit:read-own, resource: system, expect: allow }
  - { subject: anonymous, action: audit:checkpoint, resource: system, expect: deny }
  - { subject: user:stranger, action: audit:read, resource: system, expect: deny }
  - { subject: user:auditor, action: audit:read, resource: system, expect: allow }
  - { subject: user:owner, action: audit:read, resource: doc:plan, expect: allow }

  - { subject: user:auditor, action: audit:readers, resource: workspace:product, expect: allow }
  - { subject: user:manager, action: audit:readers, resource: workspace:product, expect: allow }
  - { subject: user:stranger, action: audit:readers, resource: workspace:product, expect: deny }
  - { subject: user:auditor, action: workspace:get, resource: workspace:product, expect: allow }
  - { subject: user:auditor, action: member:list, resource: workspace:product, expect: allow }
  - { subject: user:auditor, action: grant:list, resource: doc:plan, expect: allow }
  - { subject: user:auditor, action: link:list, resource: doc:plan, expect: allow }
  - { subject: user:auditor, action: grant:delete, resource: doc:plan, expect: deny }
  - { subject: user:auditor, action: member:add, resource: workspace:product, expect: deny }

  - name: an auditor sees no content
    matrix:
      document: doc:plan
      allow:
        user:auditor: {}

  - { subject: user:stranger, action: erasure:request, resource: user:stranger, expect: allow }
  - { subject: user:stranger, action: erasure:request, resource: user:owner, expect: deny }
  - { subject: user:founder, action: erasure:confirm, resource: workspace:product, expect: allow }
  - { subject: user:manager, action: erasure:confirm, resource: workspace:product, expect: deny }
  - { subject: user:manager, action: erasure:confirm, resource: doc:roadmap, expect: deny }
  - { subject: user:operator, action: erasure:confirm, resource: system, expect: allow }

  - name: a frozen document is only read
    matrix:
      document: doc:evidence
      allow:
        user:owner: { "*": [read, admin] }
        user:operator: { "*": [read, admin] }

  - { subject: user:owner, action: suggestion:read, resource: doc:evidence/public/suggestions/user:manager, expect: allow }
  - { subject: user:stranger, action: suggestion:read, resource: doc:evidence/public/suggestions/user:manager, expect: deny }
  - { subject: user:owner, action: document:delete, resource: doc:evidence, expect: deny }
  - { subject: user:owner, action: tier:roll-back, resource: doc:evidence, expect: allow }

  - { subject: user:owner, action: document:freeze, resource: doc:seized, with: { change: { frozen: false } }, expect: deny }

  - { subject: user:owner, action: content:destroy, resource: doc:seized/public, with: { effectOf: tier:roll-back }, expect: deny }

  - { subject: service:tiergate, action: document:expire, resource: doc:evidence, expect: allow }
  - { subject: service:tiergate, action: document:redact, resource: doc:evidence, expect: allow }
  - { subject: service:tiergate, action: document:delete, resource: doc:evidence, expect: deny }
