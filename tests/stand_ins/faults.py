"""Ways for a stand-in to fail. Give them to its `fail_next` or `fail_always`."""

import gzip
import json
from base64 import b64decode
from dataclasses import replace

from tests.stand_ins.server import Reply, json_reply


def status(code, headers=None):
    """An error page that, like a careless proxy's, quotes the request's credentials."""
    return lambda call, reply: Reply(f"Failed: {credentials(call)}".encode(), code, headers or {})


def credentials(call):
    scheme, _, encoded = call.headers.get("Authorization", "").partition(" ")
    sent = [encoded, b64decode(encoded).decode() if scheme == "Basic" else ""]
    sent += [call.headers.get(name, "") for name in ("token", "X-App-Token")]
    return " ".join(filter(None, sent))


def redirect(url):
    return lambda call, reply: Reply(status=302, headers={"Location": url})


def hang(call, reply):
    return replace(reply, delivery="never")


def drip(call, reply):
    return replace(reply, delivery="drip")


def dropped(call, reply):
    """The connection is lost halfway."""
    return replace(reply, delivery="half")


def dropped_unmarked(call, reply):
    """The same, from a server that gives no length, so that HTTP itself sees nothing wrong."""
    return replace(reply, delivery="half", framing="closing")


def cut_off(call, reply):
    """Half of the content, delivered as a whole reply."""
    return replace(reply, body=reply.body[: len(reply.body) // 2])


def empty(call, reply):
    return replace(reply, body=b"")


def web_page(call, reply):
    return Reply(b"<!DOCTYPE html><html><body>Down for maintenance</body></html>", 200, {"Content-Type": "text/html"})


def gzipped(call, reply):
    """No fault in itself: a compressed reply, whose only end mark is gzip's own."""
    return Reply(gzip.compress(reply.body), 200, reply.headers | {"Content-Encoding": "gzip"}, "closing")


def gzipped_cut_off(call, reply):
    return cut_off(call, gzipped(call, reply))


def truncated(call, reply):
    """Delphi V4's `result: 2`, with the first row only, however small the request."""
    rows = json.loads(reply.body).get("epidata", [])
    return json_reply({"result": 2, "message": "too many results, data truncated", "epidata": rows[:1]})


def no_rows(call, reply):
    """Delphi V4's `result: -2`."""
    return json_reply({"result": -2, "message": "no results", "epidata": []})
