given:
  operators: [user:operator]
  users: [user:reader]
  attributes:
    service:global: { regions: [eu, us] }
    service:american: { regions: [us] }
  documents:
    doc:plan: { owner: user:owner, attributes: { region: eu } }
    doc:draft: { owner: user:owner }
  grants:
    - { subject: public, resource: doc:plan, action: read }
    - { subject: service:other, resource: doc:draft, action: read }

tests:
  - name: a service needs the document's region, and a user does not
    matrix:
      document: doc:plan
      allow:
        service:global: { public: [read] }
        service:american: {}
        service:other: {}
        user:reader: { public: [read] }

  - name: a document with no region is open to any service
    subject: service:other
    action: read
    resource: doc:draft/public
    expect: allow

  - name: an owner gives a document its first region
    subject: user:owner
    action: document:update
    resource: doc:draft
    with: { change: { attributes: { region: us } } }
    expect: allow

  - name: an owner does not change it
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { region: us } } }
    expect: deny
    by: service-regions-are-changed-by-operators

  - name: or remove it
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { region: null } } }
    expect: deny
    by: service-regions-are-changed-by-operators

  - name: an operator does
    subject: user:operator
    action: document:update
    resource: doc:plan
    with: { change: { attributes: { region: us } } }
    expect: allow
