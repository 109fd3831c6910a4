"""Calls the gateway through the client that openapi-python-client has made, and prints what it saw."""

import importlib
import json
import os
import pkgutil
from io import BytesIO

from tiergate_client import AuthenticatedClient, models
from tiergate_client.api import default
from tiergate_client.api.default import (
    get_documents,
    get_documents_id_tiers_tier_content as get_content,
    post_access_v1_evaluations,
    post_access_v1_search_resource,
    post_documents,
    post_grants,
    put_documents_id_tiers_tier_content as put_content,
)
from tiergate_client.types import UNSET, File

owner = AuthenticatedClient(base_url=os.environ["URL"], token=os.environ["OWNER"])
operator = AuthenticatedClient(base_url=os.environ["URL"], token=os.environ["OPERATOR"])
reader = {"type": "user", "id": os.environ["READER"]}
seen = {}

modules = [importlib.import_module(f"{default.__name__}.{each.name}") for each in pkgutil.iter_modules(default.__path__)]
seen["operations"] = len(modules)

ids = []
for _ in range(3):
    body = models.PostDocumentsBody.from_dict({"type": "tiptap/gfm", "content": {"public": {"markdown": "# First"}}})
    ids.append(post_documents.sync(client=owner, body=body).id)
    grant = models.PostGrantsBody(subject=reader["id"], resource=ids[-1], action="read")
    assert post_grants.sync(client=owner, body=grant).subject == reader["id"]

seen["pages"] = []
cursor = UNSET
while cursor is not None:
    page = get_documents.sync(client=owner, limit=2, cursor=cursor)
    seen["pages"].append(len(page.owned))
    cursor = page.next_cursor


def get(**conditions):
    markdown = models.GetDocumentsIdTiersTierContentFormat.MARKDOWN
    return get_content.sync_detailed(ids[0], "public", client=owner, format_=markdown, **conditions)


def put(text, tag):
    markdown = models.PutDocumentsIdTiersTierContentFormat.MARKDOWN
    body = File(BytesIO(text.encode()))
    return put_content.sync_detailed(ids[0], "public", client=owner, body=body, format_=markdown, if_match=tag)


first = get()
seen["first"] = first.parsed
written = put("# Plan\n\nIt is **ready**.\n", first.headers["etag"]).parsed
seen["markdown"] = get().parsed
stale = put("Too late", first.headers["etag"])
seen["stale"] = [stale.status_code, stale.parsed.reason.value]
seen["unchanged"] = get(if_none_match=written.etag).status_code

batch = models.PostAccessV1EvaluationsBody.from_dict({
    "subject": reader,
    "resource": {"type": "doc", "id": ids[0]},
    "evaluations": [{"action": {"name": name}} for name in ["read", "write", "read"]],
    "options": {"evaluations_semantic": "deny_on_first_deny"},
})
assert not batch.additional_properties
seen["decisions"] = [each.decision for each in post_access_v1_evaluations.sync(client=operator, body=batch).evaluations]

seen["found"] = []
search = models.PostAccessV1SearchResourceBody.from_dict({
    "subject": reader, "action": {"name": "read"}, "resource": {"type": "doc"}, "page": {"limit": 2},
})
while search.page.token != "":
    found = post_access_v1_search_resource.sync(client=operator, body=search)
    seen["found"].append(len([each for each in found.results if each.id in ids]))
    search.page.token = found.page.next_token

print(json.dumps(seen))
