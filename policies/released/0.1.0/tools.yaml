given:
  operators: [user:operator]
  documents:
    doc:plan: { owner: user:owner }
  grants:
    - { subject: user:reader, resource: doc:plan, action: read }
    - { subject: user:commenter, resource: doc:plan, action: comment }
    - { subject: user:suggester, resource: doc:plan, action: suggest }
    - { subject: user:writer, resource: doc:plan, action: write }
    - { subject: user:formatter, resource: doc:plan, action: tool:format.toggle }

tests:
  - name: a mode gives the tools that fit it, and a grant one tool
    matrix:
      document: doc:plan
      actions: [tool:tier.read, tool:comment.add, tool:suggestion.propose, tool:format.toggle, tool:block.delete]
      allow:
        agent:a for user:reader: { public: [tool:tier.read] }
        agent:a for user:commenter: { public: [tool:tier.read, tool:comment.add] }
        agent:a for user:suggester: { public: [tool:tier.read, tool:comment.add, tool:suggestion.propose] }
        agent:a for user:writer:
          public: [tool:tier.read, tool:comment.add, tool:suggestion.propose, tool:format.toggle, tool:block.delete]
        agent:a for user:formatter: { public: [tool:format.toggle] }

  - { subject: agent:a for user:owner, action: tool:tier.read, resource: doc:plan/confidential, expect: deny }

  - { subject: user:writer, action: intent:confirm, resource: doc:plan/public/intents/intent:1, author: user:writer, expect: allow }
  - { subject: agent:a for user:writer, action: intent:confirm, resource: doc:plan/public/intents/intent:1, author: user:writer, expect: deny }
  - { subject: user:operator, action: intent:confirm, resource: doc:plan/public/intents/intent:1, author: user:writer, expect: deny }
  - { subject: agent:a for user:writer, action: intent:get, resource: doc:plan/public/intents/intent:1, author: user:writer, expect: allow }
  - { subject: user:owner, action: intent:get, resource: doc:plan/public/intents/intent:1, author: user:writer, expect: deny }
