given:
  documents:
    doc:plan: { owner: user:owner }

tests:
  - { subject: service:tiergate, action: document:expire, resource: doc:plan, expect: allow }
  - { subject: service:tiergate, action: document:redact, resource: doc:plan, expect: allow }
  - { subject: service:tiergate, action: document:delete, resource: doc:plan, expect: deny }
