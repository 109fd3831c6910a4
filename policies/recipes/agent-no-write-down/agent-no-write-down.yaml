given:
  documents:
    doc:plan: { owner: user:ann }
    doc:notes: { owner: user:ann }
    doc:board: { owner: user:ann, tiers: [team, board] }
    doc:reversed: { owner: user:ann, tiers: [internal, public] }
    doc:site: { owner: user:ann }
    doc:draft: { owner: user:ann }
  grants:
    - { subject: public, resource: doc:site, action: read, tier: "*" }
  links:
    link:review: { createdBy: user:ann, document: doc:draft, mode: read, tiers: [public, internal] }

tests:
  - name: after internal, an agent still reads public, and changes nothing there by any action
    run: { read: [doc:plan/internal] }
    matrix:
      document: doc:notes
      actions: &all
        - read
        - tool:tier.read
        - tool:tier.search
        - tool:comment.list
        - presence:see
        - presence:show
        - comment
        - suggest
        - write
        - tool:comment.add
        - tool:suggestion.propose
        - tool:suggestion.accept
        - tool:text.insert
        - tool:text.rewrite
        - tool:format.toggle
        - tool:link.set
        - tool:block.insert
        - tool:block.replace
        - tool:block.reorder
        - tool:block.delete
        - tool:block.move
        - history:name
        - history:restore
        - history:revert
      allow:
        agent:a for user:ann:
          public: [read, tool:tier.read, tool:tier.search, tool:comment.list, presence:see]
          internal: *all

  - name: nor does it edit a comment that it wrote before
    subject: agent:a for user:ann
    run: { read: [doc:plan/internal] }
    action: comment:edit
    resource: doc:notes/public/comments/1@1
    author: agent:a@user:ann
    expect: deny
    by: agent-no-write-down

  - name: or its suggestion
    subject: agent:a for user:ann
    run: { read: [doc:plan/internal] }
    action: suggestion:edit
    resource: doc:notes/public/suggestions/agent:a@user:ann
    expect: deny
    by: agent-no-write-down

  - name: the same holds in the document that it read
    subject: agent:a for user:ann
    run: { read: [doc:plan/public, doc:plan/internal] }
    action: write
    resource: doc:plan/public
    expect: deny
    by: agent-no-write-down

  - name: a run that has read nothing writes anywhere
    subject: agent:a for user:ann
    action: write
    resource: doc:site/public
    expect: allow

  - name: tiers that cannot be compared are refused
    subject: agent:a for user:ann
    run: { read: [doc:plan/internal] }
    action: write
    resource: doc:board/board
    expect: deny
    by: agent-no-write-down

  - name: but a first tier named public hinders nothing
    subject: agent:a for user:ann
    run: { read: [doc:plan/public] }
    action: write
    resource: doc:board/team
    expect: allow

  - name: a first tier of another name does
    subject: agent:a for user:ann
    run: { read: [doc:board/team] }
    action: write
    resource: doc:plan/internal
    expect: deny
    by: agent-no-write-down

  - name: it writes back into the tier that it read
    subject: agent:a for user:ann
    run: { read: [doc:board/team, doc:board/board] }
    action: write
    resource: doc:board/board
    expect: allow

  - name: internal does not go into public, even where public comes last
    subject: agent:a for user:ann
    run: { read: [doc:plan/internal, doc:reversed/public] }
    action: write
    resource: doc:reversed/public
    expect: deny
    by: agent-no-write-down

  - name: what is closed does not go where public reads
    subject: agent:a for user:ann
    run: { read: [doc:plan/internal] }
    action: write
    resource: doc:site/internal
    expect: deny
    by: agent-no-write-to-wider-audience

  - name: nor where a link reads
    subject: agent:a for user:ann
    run: { read: [doc:plan/public, doc:draft/public] }
    action: comment
    resource: doc:draft/public
    expect: deny
    by: agent-no-write-to-wider-audience

  - name: what a link reads does not go where public reads
    subject: agent:a for user:ann
    run: { read: [doc:draft/public] }
    action: presence:show
    resource: doc:site/public
    expect: deny
    by: agent-no-write-to-wider-audience

  - name: a typo in a linked tier can be fixed, with the help of what public reads
    subject: agent:a for user:ann
    run: { read: [doc:draft/public, doc:site/public] }
    action: write
    resource: doc:draft/public
    expect: allow

  - name: and so can one in a tier that public reads
    subject: agent:a for user:ann
    run: { read: [doc:site/public] }
    action: write
    resource: doc:site/public
    expect: allow
