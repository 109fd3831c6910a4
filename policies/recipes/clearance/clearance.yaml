given:
  operators: [user:operator]
  attributes:
    user:high: { clearance: 3 }
    user:equal: { clearance: 2 }
    user:low: { clearance: 1 }
    service:cleared: { clearance: 2 }
  documents:
    doc:plan: { owner: user:owner, attributes: { classification: 2 } }
  grants:
    - { subject: public, resource: doc:plan, action: read }
    - { subject: user:high, resource: doc:plan, action: admin }
  links:
    link:review: { createdBy: user:high, document: doc:plan, mode: read }

tests:
  - name: only those who are cleared reach a classified document
    matrix:
      document: doc:plan
      allow:
        user:high: { "*": [read, comment, suggest, write, admin] }
        user:equal: { public: [read] }
        service:cleared: { public: [read] }
        agent:helper for user:equal: { public: [read] }
        agent:helper for user:low: {}
        user:low: {}
        user:owner: {}
        user:operator: {}
        service:other: {}
        link:review: {}
        anonymous: {}

  - name: an admin raises a classification
    subject: user:high
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { classification: 3 } } }
    expect: allow

  - name: an admin does not lower it
    subject: user:high
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { classification: 1 } } }
    expect: deny
    by: clearance-is-lowered-by-operators

  - name: nor does the owner remove it
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { classification: null } } }
    expect: deny
    by: clearance-is-lowered-by-operators

  - name: an operator does
    subject: user:operator
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { classification: null } } }
    expect: allow

  - name: an owner who is not cleared does not share it
    subject: user:owner
    action: access:widen
    resource: doc:plan/public
    with: { effectOf: grant:create, grant: { to: user:high, mode: read } }
    expect: deny
    by: clearance

  - name: an operator shares it
    subject: user:operator
    action: access:widen
    resource: doc:plan/public
    with: { effectOf: grant:create, grant: { to: user:high, mode: read } }
    expect: allow
