given:
  operators: [user:operator]
  attributes:
    user:lawyer: { department: legal }
    user:owner: { department: sales }
    service:contracts: { department: legal }
  documents:
    doc:plan: { owner: user:owner, attributes: { department: legal } }
    doc:draft: { owner: user:owner }
  grants:
    - { subject: public, resource: doc:plan, action: read }
  links:
    link:review: { createdBy: user:lawyer, document: doc:plan, mode: read }

tests:
  - name: only its department reaches a document
    matrix:
      document: doc:plan
      allow:
        user:lawyer: { public: [read] }
        service:contracts: { public: [read] }
        agent:helper for user:lawyer: { public: [read] }
        agent:helper for user:owner: {}
        user:owner: {}
        user:operator: {}
        service:other: {}
        link:review: {}
        anonymous: {}

  - name: an owner gives a document its first department
    subject: user:owner
    action: document:update
    resource: doc:draft
    with: { change: { attributes: { department: sales } } }
    expect: allow

  - name: an owner does not change it
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { department: sales } } }
    expect: deny
    by: same-department-is-changed-by-operators

  - name: or remove it
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { department: null } } }
    expect: deny
    by: same-department-is-changed-by-operators

  - name: an operator does
    subject: user:operator
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { department: sales } } }
    expect: allow
