# Every test of the bundle that names no address calls from the office.
defaults:
  context: { ip: 192.0.2.1 }

given:
  operators: [user:operator]
  documents:
    doc:plan: { owner: user:owner }

tests:
  - { subject: user:owner, action: read, resource: doc:plan/public, expect: allow }
  - { subject: user:owner, action: read, resource: doc:plan/public, context: { ip: "2001:db8::1" }, expect: allow }
  - { subject: user:owner, action: read, resource: doc:plan/public, context: { ip: 203.0.113.1 }, expect: deny, by: office-network }

  - name: the gateway's own machine is outside, for an operator too
    subject: user:operator
    action: read
    resource: doc:plan/public
    context: { ip: 127.0.0.1 }
    expect: deny
    by: office-network

  - name: an operator changes the policies from anywhere
    subject: user:operator
    action: policy:create
    resource: system
    context: { ip: 203.0.113.1 }
    expect: allow
