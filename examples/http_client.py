"""Ask a running server for an offer, mark an item as sold out, and handle an error.

    python examples/http_client.py http://localhost:8000 ITEM_ID [ITEM_ID ...]

The change needs the server's OFFERSET_ADMIN_KEY in the environment. Without it, it is left out.
"""

import json
import os
import sys
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

url, *history = sys.argv[1:]
admin_key = os.environ.get("OFFERSET_ADMIN_KEY")


def call(method: str, path: str, body: object) -> Any:
    headers = {"Content-Type": "application/json"}
    if key := admin_key or os.environ.get("OFFERSET_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    request = Request(url.rstrip("/") + path, json.dumps(body).encode(), headers, method=method)
    with urlopen(request, timeout=60) as reply:
        return json.load(reply)


def offer() -> list[str]:
    reply = call("POST", "/recommend", {"history": history, "k": 3})
    return [item["id"] for item in reply["items"]]


ids = offer()
print("Offer:", ", ".join(ids))

if admin_key:
    item = f"/items/{quote(ids[0], safe='')}"
    call("PATCH", item, {"available": False})
    print(f"While {ids[0]} is sold out:", ", ".join(offer()))
    call("PATCH", item, {"available": True})

try:
    call("POST", "/recommend", {"history": history, "k": 0})
except HTTPError as error:
    problem = json.load(error)["error"]
    print(f"A bad request gets a {error.code}, on {problem['field']}: {problem['message']}")
