given:
  operators: [user:operator]
  documents:
    doc:plan: { owner: user:owner, labels: [legal-hold] }
    doc:draft: { owner: user:owner }
    eph:call: { owner: user:owner, tiers: [public] }

tests:
  - { subject: user:operator, action: document:delete, resource: doc:plan, expect: deny, by: legal-hold }
  - { subject: user:operator, action: tier:remove, resource: doc:plan, expect: deny, by: legal-hold }
  - { subject: user:operator, action: tier:roll-back, resource: doc:plan, expect: deny, by: legal-hold }
  - { subject: service:tiergate, action: document:expire, resource: doc:plan, expect: deny, by: legal-hold }
  - { subject: service:tiergate, action: document:redact, resource: doc:plan, expect: deny, by: legal-hold }
  - { subject: user:owner, action: write, resource: doc:plan/public, expect: allow }
  - { subject: user:owner, action: document:delete, resource: doc:draft, expect: allow }

  - name: an author does not delete their comment
    subject: user:owner
    action: comment:delete
    resource: doc:plan/public/comments/1
    author: user:owner
    expect: deny
    by: legal-hold-keeps-comments-and-suggestions

  - name: or withdraw their suggestion
    subject: user:owner
    action: suggestion:reject
    resource: doc:plan/public/suggestions/user:owner
    expect: deny
    by: legal-hold-keeps-comments-and-suggestions

  - name: no expiry is set
    subject: user:owner
    action: document:set-expiration
    resource: doc:plan
    with: { change: { expiresAt: 2031-01-01T00:00:00Z } }
    expect: deny
    by: legal-hold-takes-no-expiry

  - name: an expiry is removed
    subject: user:owner
    action: document:set-expiration
    resource: doc:plan
    with: { change: { expiresAt: null } }
    expect: allow

  - name: an owner holds a document
    subject: user:owner
    action: document:update
    resource: doc:draft
    with: { change: { labels: [legal-hold] } }
    expect: allow

  - name: an owner does not lift the hold
    subject: user:owner
    action: document:update
    resource: doc:plan
    with: { change: { labels: [] } }
    expect: deny
    by: legal-hold-is-lifted-by-operators

  - name: an operator does
    subject: user:operator
    action: document:update
    resource: doc:plan
    with: { change: { labels: [] } }
    expect: allow

  - name: an ephemeral document is not held
    subject: user:owner
    action: document:update
    resource: eph:call
    with: { change: { labels: [legal-hold] } }
    expect: deny
    by: legal-hold-needs-a-stored-document

  - name: or created held
    subject: user:owner
    action: document:create-ephemeral
    resource: system
    with: { change: { labels: [legal-hold] } }
    expect: deny
    by: legal-hold-needs-a-stored-document
