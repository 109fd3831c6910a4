given:
  operators: [user:operator]
  documents:
    doc:plan: { owner: user:owner }
  grants:
    - { subject: user:reader, resource: doc:plan, action: read }
    - { subject: user:commenter, resource: doc:plan, action: comment }
    - { subject: user:suggester, resource: doc:plan, action: suggest }
    - { subject: user:writer, resource: doc:plan, action: write }
    - { subject: public, resource: doc:plan, action: read }
  links:
    link:review: { createdBy: user:owner, document: doc:plan, mode: comment }

tests:
  - { subject: user:commenter, action: comment:create, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow }
  - { subject: user:commenter, action: comment:edit, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow }
  - { subject: user:commenter, action: comment:delete, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow }
  - { subject: user:commenter, action: comment:resolve, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow }
  - { subject: link:review, action: comment:create, resource: doc:plan/public/comments/1, author: link:review, expect: allow }
  - { subject: user:reader, action: comment:create, resource: doc:plan/public/comments/1, author: user:reader, expect: deny }
  - { subject: user:operator, action: comment:create, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: user:owner, action: comment:edit, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: user:owner, action: comment:delete, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow, by: admins-delete-comments }
  - { subject: user:operator, action: comment:delete, resource: doc:plan/public/comments/1, author: link:review, expect: allow }
  - { subject: user:writer, action: comment:delete, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: agent:a for user:owner, action: comment:delete, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: user:suggester, action: comment:resolve, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: user:writer, action: comment:resolve, resource: doc:plan/public/comments/1, author: user:commenter, expect: allow }
  - name: a writer's token for commenting resolves only its own
    subject: user:writer
    caveats: { actions: [read, comment] }
    action: comment:resolve
    resource: doc:plan/public/comments/1
    author: user:commenter
    expect: deny

  - { subject: agent:a for user:commenter, action: comment:create, resource: doc:plan/public/comments/1, author: agent:a@user:commenter, expect: allow }
  - { subject: agent:a for user:commenter, action: comment:create, resource: doc:plan/public/comments/1, author: user:commenter, expect: deny }
  - { subject: agent:a for user:writer, action: comment:edit, resource: doc:plan/public/comments/1, author: agent:a@user:commenter, expect: deny }
  - { subject: user:commenter, action: comment:delete, resource: doc:plan/public/comments/1, author: agent:a@user:commenter, expect: allow }
  - { subject: user:commenter, action: comment:create, resource: doc:plan/public/comments/1, author: agent:a@user:commenter, expect: deny }

  - { subject: user:suggester, action: suggestion:edit, resource: doc:plan/public/suggestions/user:suggester, expect: allow }
  - { subject: user:commenter, action: suggestion:edit, resource: doc:plan/public/suggestions/user:commenter, expect: deny }
  - { subject: user:owner, action: suggestion:edit, resource: doc:plan/public/suggestions/user:suggester, expect: deny }
  - { subject: user:suggester, action: suggestion:accept, resource: doc:plan/public/suggestions/user:suggester, expect: deny }
  - { subject: user:reader, action: suggestion:read, resource: doc:plan/public/suggestions/user:suggester, expect: deny }
  - { subject: user:writer, action: suggestion:read, resource: doc:plan/public/suggestions/user:suggester, expect: allow }
  - { subject: user:writer, action: suggestion:accept, resource: doc:plan/public/suggestions/user:suggester, expect: allow }
  - { subject: user:writer, action: suggestion:reject, resource: doc:plan/public/suggestions/user:suggester, expect: allow }
  - { subject: agent:a for user:writer, action: suggestion:accept, resource: doc:plan/public/suggestions/user:suggester, expect: deny }

  - name: who uses the history
    matrix:
      document: doc:plan
      actions: [history:read, history:name, history:restore, history:revert]
      allow:
        user:owner: { "*": [history:read, history:name, history:restore, history:revert] }
        user:operator: { "*": [history:read, history:name, history:restore, history:revert] }
        user:writer: { public: [history:read, history:name, history:restore, history:revert] }
        user:suggester: {}
        link:review: {}
        anonymous: {}
  - { subject: user:writer, action: history:read, resource: doc:plan/public, expect: allow, by: writers-use-history }
  - { subject: user:writer, caveats: { actions: [read] }, action: history:read, resource: doc:plan/public, expect: deny }
  - { subject: user:owner, caveats: { actions: [read] }, action: history:restore, resource: doc:plan/public, expect: deny }

  - name: an anonymous caller sees no agents, even with a grant
    given:
      grants:
        - { subject: anonymous, resource: doc:plan, action: see:agents }
    subject: anonymous
    action: see:agents
    resource: doc:plan/public
    expect: deny
    by: visitors-see-nobody

  - name: a reader sees their own agents
    subject: user:reader
    action: see:agents
    resource: doc:plan/public
    with: { agentsOf: user:reader }
    expect: allow
    by: users-see-their-own-agents
  - { subject: user:reader, action: see:agents, resource: doc:plan/public, with: { agentsOf: user:writer }, expect: deny }
  - { subject: user:reader, action: see:agents, resource: doc:plan/internal, with: { agentsOf: user:reader }, expect: deny }

  - name: who sees whom
    given:
      grants:
        - { subject: user:commenter, resource: doc:plan, action: see:agents }
    matrix:
      document: doc:plan
      actions: [presence:show, presence:see, see:agents]
      allow:
        user:owner: { "*": [presence:show, presence:see, see:agents] }
        user:commenter: { public: [presence:show, presence:see, see:agents] }
        user:writer: { public: [presence:show, presence:see] }
        link:review: { public: [presence:show] }
        anonymous: { public: [presence:show] }

  - { subject: user:reader, action: names:see, resource: doc:plan/public, expect: allow, by: collaborators-see-names }
  - { subject: user:owner, action: names:see, resource: doc:plan/confidential, expect: allow }
  - { subject: user:reader, action: names:see, resource: doc:plan/internal, expect: deny }
  - { subject: link:review, action: names:see, resource: doc:plan/public, expect: deny }
  - { subject: anonymous, action: names:see, resource: doc:plan/public, expect: deny }
  - { subject: agent:a for user:owner, action: names:see, resource: doc:plan/public, expect: deny }
  - { subject: user:owner, action: names:list, resource: doc:plan, expect: allow }
  - { subject: user:writer, action: names:list, resource: doc:plan, expect: deny }
  - name: a user who reads only by way of public sees no names
    given:
      users: [user:stranger]
    subject: user:stranger
    action: names:see
    resource: doc:plan/public
    expect: deny
  - name: a member sees the names in a workspace's lists
    given:
      workspaces:
        workspace:team: { owner: user:owner }
      grants:
        - { subject: user:reader, resource: workspace:team, action: read }
    subject: user:reader
    action: names:list
    resource: workspace:team
    expect: allow
    by: lists-of-access-have-names

  - { subject: user:owner, caveats: { excludedTiers: [confidential] }, action: write, resource: doc:plan/internal, expect: allow }
  - { subject: user:owner, caveats: { excludedTiers: [confidential] }, action: read, resource: doc:plan/confidential, expect: deny }
  - { subject: user:owner, caveats: { excludedTiers: [confidential] }, action: document:delete, resource: doc:plan, expect: deny }
