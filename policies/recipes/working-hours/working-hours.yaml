# Every test of the bundle that names no time is at noon on Tuesday, 2030-01-01. If that is outside your hours, add
# `defaults: { context: { now: … } }` to this file.
given:
  documents:
    doc:plan: { owner: user:owner }

tests:
  - { subject: user:owner, action: write, resource: doc:plan/public, context: { now: 2030-01-07T08:59:59Z }, expect: deny, by: working-hours }
  - { subject: user:owner, action: write, resource: doc:plan/public, context: { now: 2030-01-07T09:00:00Z }, expect: allow }
  - { subject: user:owner, action: write, resource: doc:plan/public, context: { now: 2030-01-04T16:59:59Z }, expect: allow }
  - { subject: user:owner, action: write, resource: doc:plan/public, context: { now: 2030-01-04T17:00:00Z }, expect: deny, by: working-hours }
  - { subject: user:owner, action: tier:roll-back, resource: doc:plan, context: { now: 2030-01-04T17:00:00Z }, expect: deny, by: working-hours }

  - name: on Saturday a document is only read
    context: { now: 2030-01-05T12:00:00Z }
    matrix:
      document: doc:plan
      actions: [read, comment, suggest, write]
      allow:
        user:owner: { "*": [read] }

  - name: the hours are those of the gateway's time zone
    subject: user:owner
    action: write
    resource: doc:plan/public
    context: { now: 2030-01-01T12:00:00Z, timeZone: "+05:30" }
    expect: deny
    by: working-hours
