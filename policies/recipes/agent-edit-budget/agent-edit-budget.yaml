given:
  documents:
    doc:plan: { owner: user:ann }

tests:
  - name: a run may use all of its budget
    subject: agent:a for user:ann
    run: { changed: { inserted: 49000, deleted: 19000 } }
    action: write
    resource: doc:plan/public
    with: { edit: { inserted: 1000, deleted: 1000 } }
    expect: allow

  - name: but insert no character more
    subject: agent:a for user:ann
    run: { changed: { inserted: 49000 } }
    action: tool:text.insert
    resource: doc:plan/public
    with: { edit: { inserted: 1001 } }
    expect: deny
    by: agent-edit-budget

  - name: not in a comment either
    subject: agent:a for user:ann
    run: { changed: { inserted: 50000 } }
    action: tool:comment.add
    resource: doc:plan/public
    with: { edit: { inserted: 1 } }
    expect: deny
    by: agent-edit-budget

  - name: and delete no character more
    subject: agent:a for user:ann
    run: { changed: { deleted: 19000 } }
    action: write
    resource: doc:plan/public
    with: { edit: { deleted: 1001 } }
    expect: deny
    by: agent-deletion-budget

  - name: a run that is past one limit can still do the other
    subject: agent:a for user:ann
    run: { changed: { inserted: 60000 } }
    action: write
    resource: doc:plan/public
    with: { edit: { deleted: 100 } }
    expect: allow

  - name: people have no budget
    subject: user:ann
    action: write
    resource: doc:plan/public
    with: { edit: { inserted: 100000, deleted: 100000 } }
    expect: allow
