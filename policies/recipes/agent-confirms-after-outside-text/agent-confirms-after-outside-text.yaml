given:
  workspaces:
    workspace:product: { owner: user:ann }
    workspace:sales: { owner: user:ann }
  documents:
    doc:plan: { owner: user:ann, workspace: workspace:product }
    doc:notes: { owner: user:ann, workspace: workspace:product }
    doc:leads: { owner: user:ann, workspace: workspace:sales }
    doc:loose: { owner: user:ann }

tests:
  - name: within one workspace, nobody is asked
    subject: agent:a for user:ann
    run: { read: [doc:plan/public] }
    action: write
    resource: doc:notes/public
    expect: allow

  - name: after outside text, the user confirms an edit
    subject: agent:a for user:ann
    run: { read: [doc:plan/public], outsideText: true }
    action: tool:text.insert
    resource: doc:plan/public
    expect: confirm
    by: agent-confirms-after-outside-text

  - name: and a comment
    subject: agent:a for user:ann
    run: { read: [doc:plan/public], outsideText: true }
    action: comment
    resource: doc:plan/public
    expect: confirm
    by: agent-confirms-after-outside-text

  - name: the agent still reads, and is still present
    run: { read: [doc:plan/public], outsideText: true }
    matrix:
      document: doc:plan
      actions: [read, tool:tier.search, presence:show]
      allow:
        agent:a for user:ann:
          public: [read, tool:tier.search, presence:show]
          internal: [read, tool:tier.search, presence:show]

  - name: the user confirms what may carry text to another workspace
    subject: agent:a for user:ann
    run: { read: [doc:plan/public, doc:leads/public] }
    action: suggest
    resource: doc:leads/public
    expect: confirm
    by: agent-confirms-across-workspaces

  - name: or out of all of them
    subject: agent:a for user:ann
    run: { read: [doc:plan/public] }
    action: write
    resource: doc:loose/public
    expect: confirm
    by: agent-confirms-across-workspaces
