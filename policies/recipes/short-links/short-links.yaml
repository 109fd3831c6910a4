given:
  operators: [user:operator]
  documents:
    doc:plan: { owner: user:owner }

tests:
  # This says `notBy` and not `expect: allow`, because another recipe may forbid every link.
  - name: 7 days are fine
    subject: user:owner
    action: link:create
    resource: doc:plan
    with: { grant: { mode: read, expiresAt: 2030-01-08T12:00:00Z } }
    context: { now: 2030-01-01T12:00:00Z }
    notBy: short-links

  - name: a second over 7 days is too long
    subject: user:owner
    action: link:create
    resource: doc:plan
    with: { grant: { mode: read, expiresAt: 2030-01-08T12:00:01Z } }
    context: { now: 2030-01-01T12:00:00Z }
    expect: deny
    by: short-links

  - name: no expiry is too long, even for an operator
    subject: user:operator
    action: link:create
    resource: doc:plan
    with: { grant: { mode: read } }
    expect: deny
    by: short-links

  - name: a grant needs no expiry
    subject: user:owner
    action: grant:create
    resource: doc:plan
    with: { grant: { to: service:search, mode: read } }
    expect: allow
