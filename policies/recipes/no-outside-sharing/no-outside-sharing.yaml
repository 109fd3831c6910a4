given:
  operators: [user:operator]
  users: [user:unverified]
  emails:
    user:owner: owner@example.com
    user:colleague: colleague@example.com
    user:outsider: outsider@example.org
    user:look-alike: someone@example.com.example.org
  workspaces:
    workspace:ours: { owner: user:owner, roles: { editors: [user:colleague] } }
    workspace:theirs: { owner: user:outsider }
  documents:
    doc:plan: { owner: user:owner }
    doc:team: { owner: user:owner }

tests:
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: user:colleague, mode: write } }, expect: allow }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: user:operator, mode: write } }, expect: allow }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: service:search, mode: read } }, expect: allow }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: agent:helper, mode: read } }, expect: allow }
  - { subject: user:owner, action: grant:create, resource: workspace:ours, with: { grant: { to: role:editors, mode: write } }, expect: allow }
  - { subject: user:owner, action: member:add, resource: workspace:ours, with: { grant: { to: user:colleague, role: role:editors } }, expect: allow }

  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: user:outsider, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: user:look-alike, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: user:unverified, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: public, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: anonymous, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: grant:create, resource: doc:plan, with: { grant: { to: doc:team, mode: read } }, expect: deny, by: no-outside-sharing }
  - { subject: user:owner, action: link:create, resource: doc:plan, with: { grant: { mode: read } }, expect: deny, by: no-outside-sharing }

  - name: an outsider joins no role
    subject: user:owner
    action: member:add
    resource: workspace:ours
    with: { grant: { to: user:outsider, role: role:editors } }
    expect: deny
    by: no-outside-sharing

  - name: a document does not move into an outsider's workspace
    subject: user:owner
    action: document:move
    resource: doc:plan
    with: { change: { workspace: workspace:theirs } }
    expect: deny
    by: no-outside-sharing

  - name: it moves into one of ours
    subject: user:owner
    action: document:move
    resource: doc:plan
    with: { change: { workspace: workspace:ours } }
    expect: allow

  - name: creating one's own document is not sharing
    subject: user:outsider
    action: document:create
    resource: system
    with: { change: { type: note } }
    expect: allow
