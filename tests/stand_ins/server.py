"""What every stand-in shares: a loopback server, a record of its requests, and a script of faults."""

import json
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

LONGEST_ADDRESS = 2000
DRIP_SECONDS = 0.02


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    params: dict[str, str]
    headers: Message
    body: str = ""


@dataclass(frozen=True)
class Reply:
    """framing : how the end is marked: by "length", by "chunks", or just by "closing" the connection.
    delivery : "whole"; "half", then the connection drops; "never"; or as a "drip" of single bytes.
    """

    body: bytes = b""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    framing: str = "length"
    delivery: str = "whole"


def json_reply(content, status=200, headers=None):
    return Reply(json.dumps(content).encode(), status, {"Content-Type": "application/json", **(headers or {})})


class StandIn:
    """Serves at `url` inside a `with` block. A subclass gives `answer(call) -> Reply`.

    A fault is a function from the call and its proper reply to the reply that is sent instead.
    """

    def __init__(self):
        self.calls = []
        self.stopping = threading.Event()
        self.recover()

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self._server.shutdown()
        self._server.server_close()

    def use_tls(self, context):
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = self.url.replace("http:", "https:")

    def fail_next(self, *faults):
        """One fault for each of the next requests. None lets a request through."""
        self._next += faults

    def fail_always(self, fault, **params):
        """Every request, or those with these parameters, until `recover`."""
        self._lasting.append((fault, params))

    def recover(self):
        self._next, self._lasting = [], []

    def reply_to(self, call):
        self.calls.append(call)
        lasting = (fault for fault, params in self._lasting if params.items() <= call.params.items())
        fault = self._next.pop(0) if self._next else next(lasting, None)
        reply = self.answer(call)
        return fault(call, reply) if fault else reply


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        if len(self.path) > LONGEST_ADDRESS:
            self._send(Reply(status=414))
        else:
            self._answer(urlsplit(self.path).query)

    def do_POST(self):
        self._answer(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def log_message(self, *_):
        """Silent, since tests search the output for keys."""

    def _answer(self, query):
        call = Call(self.command, urlsplit(self.path).path, dict(parse_qsl(query)), self.headers, query)
        self._send(self.server.stand_in.reply_to(call))

    def _send(self, reply):
        self.close_connection = True
        if reply.delivery == "never":
            self.server.stand_in.stopping.wait()
            return
        framing = {"length": {"Content-Length": len(reply.body)}, "chunks": {"Transfer-Encoding": "chunked"}}
        with suppress(ConnectionError):  # The client may have given up.
            self.send_response_only(reply.status)
            for name, value in {"Connection": "close", **framing.get(reply.framing, {}), **reply.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self._send_body(reply)

    def _send_body(self, reply):
        body = reply.body
        if reply.delivery == "half":  # At the end of a line, where a CSV file looks whole.
            body = body[: body.rfind(b"\n", 0, len(body) // 2) + 1 or len(body) // 2]
        if reply.framing == "chunks":
            chunk = b"%x\r\n%s\r\n" % (len(body), body) if body else b""
            body = chunk + b"0\r\n\r\n" * (reply.delivery != "half")
        if reply.delivery != "drip":
            self.wfile.write(body)
            return
        for byte in body:
            self.wfile.write(bytes([byte]))
            if self.server.stand_in.stopping.wait(DRIP_SECONDS):
                return
