given:
  operators: [user:author, user:reviewer]
  policies:
    1: { author: user:author, wasActive: true }
    2: { author: user:author, tests: { passed: 1, failed: 0, coverage: 100 } }
    3: { author: service:ci }

tests:
  - name: an author cannot activate their own version
    subject: user:author
    action: policy:activate
    resource: policy:2
    expect: deny
    by: four-eyes

  - name: nor can a service
    subject: service:ci
    action: policy:activate
    resource: policy:3
    expect: deny
    by: four-eyes

  - name: someone else can
    subject: user:reviewer
    action: policy:activate
    resource: policy:2
    expect: allow

  - name: an author can roll back to their own
    subject: user:author
    action: policy:activate
    resource: policy:1
    expect: allow
