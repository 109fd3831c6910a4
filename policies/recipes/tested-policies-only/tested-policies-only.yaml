given:
  operators: [user:operator]
  policies:
    1: { author: user:author, tests: { passed: 9, failed: 0, coverage: 100 } }
    2: { author: user:author, tests: { passed: 8, failed: 1, coverage: 100 } }
    3: { author: user:author, tests: { passed: 0, failed: 0, coverage: 0 } }
    4: { author: user:author }
    5: { author: user:author, tests: { passed: 8, failed: 1, coverage: 100 }, wasActive: true }

tests:
  - name: a version whose tests pass is activated
    subject: user:operator
    action: policy:activate
    resource: policy:1
    expect: allow

  - name: one with a failing test is not
    subject: user:operator
    action: policy:activate
    resource: policy:2
    expect: deny
    by: tested-policies-only

  - name: nor is one with no tests
    subject: user:operator
    action: policy:activate
    resource: policy:3
    expect: deny
    by: tested-policies-only

  - name: nor is one with no recorded results
    subject: user:operator
    action: policy:activate
    resource: policy:4
    expect: deny
    by: tested-policies-only

  - name: a return to an earlier version is allowed
    subject: user:operator
    action: policy:activate
    resource: policy:5
    expect: allow
