# Every test of the bundle that names no session has just logged in with MFA.
defaults:
  context: { session: { amr: [mfa] } }

# A test's time is 2030-01-01T12:00:00Z.
given:
  documents:
    doc:plan: { owner: user:owner, tiers: [public, internal, confidential, board] }

tests:
  - name: a password reaches only the less strict tiers
    context: { session: { amr: [pwd] } }
    matrix:
      document: doc:plan
      actions: [read, write]
      allow:
        user:owner: { public: [read, write], internal: [read, write] }

  - name: MFA counts until the hour ends
    subject: user:owner
    action: read
    resource: doc:plan/confidential
    context: { session: { amr: [pwd, mfa], loginAt: 2030-01-01T11:00:01Z } }
    expect: allow

  - name: and no longer
    subject: user:owner
    action: read
    resource: doc:plan/confidential
    context: { session: { amr: [pwd, mfa], loginAt: 2030-01-01T11:00:00Z } }
    expect: deny
    by: step-up

  - name: a token with no login is out
    subject: user:owner
    action: read
    resource: doc:plan/confidential
    context: { session: { kind: biscuit } }
    expect: deny
    by: step-up
