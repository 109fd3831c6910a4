given:
  workspaces:
    workspace:product:
      owner: user:founder
      roles:
        editors: [role:interns]
        interns: [user:intern]
    workspace:other:
      owner: user:outsider
      roles:
        editors: [user:outsider]
  documents:
    doc:plan: { owner: user:owner, workspace: workspace:product }
  grants:
    - { subject: role:editors, resource: workspace:product, action: write }
    - { subject: user:reader, resource: workspace:product, action: read, tier: "*" }
    - { subject: user:commenter, resource: workspace:product, action: comment }
    - { subject: user:suggester, resource: workspace:product, action: suggest }
    - { subject: user:admin, resource: workspace:product, action: admin }

tests:
  - name: workspace grants reach its documents, through nested roles too
    matrix:
      document: doc:plan
      allow:
        user:intern: { public: [read, comment, suggest, write] }
        user:reader: { "*": [read] }
        user:commenter: { public: [read, comment] }
        user:suggester: { public: [read, comment, suggest] }
        user:admin: { "*": [read, comment, suggest, write, admin] }
        user:founder: { "*": [read, comment, suggest, write, admin] }
        user:outsider: {}

  - name: a workspace's admin shares its documents
    subject: user:admin
    action: grant:create
    resource: doc:plan
    expect: allow
    by: workspace-admin-cascade

  - name: a workspace's writer does not
    subject: user:intern
    action: grant:create
    resource: doc:plan
    expect: deny
