given:
  documents:
    doc:plan: { owner: user:owner }
  grants:
    - { subject: user:reader, resource: doc:plan, action: read }
    - { subject: agent:favoured, resource: doc:plan, action: admin }

tests:
  - name: an agent has its user's modes at most, and never confidential
    matrix:
      document: doc:plan
      allow:
        agent:helper for user:owner:
          public: [read, comment, suggest, write]
          internal: [read, comment, suggest, write]
        agent:helper for user:reader: { public: [read] }
        agent:favoured for user:reader: { public: [read] }

  - name: an agent shares nothing, even if both its name and its user may
    subject: agent:favoured for user:owner
    action: grant:create
    resource: doc:plan
    expect: deny
    by: agents-manage-nothing

  - name: an agent stays out of a tier that is stricter than confidential
    given:
      documents:
        doc:minutes: { owner: user:chair, tiers: [public, confidential, board] }
    subject: agent:scribe for user:chair
    action: read
    resource: doc:minutes/board
    expect: deny
    by: agents-stay-out-of-confidential
