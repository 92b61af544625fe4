"""A scripted OpenAI-compatible server on loopback. Its replies are fixed text, not a model's.

with ChatServer(in_turn(failure(503), "def f(i1): return i1")) as server:
    ...  # --model scripted --base-url {server.url}
"""

import collections
import contextlib
import json
import socket
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass(frozen=True)
class Request:
    number: int
    path: str
    headers: dict
    body: bytes
    time: float

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def prompt(self):
        return self.json["messages"][-1]["content"]


@dataclass(frozen=True)
class Response:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    # Seconds before the first byte, and between the body's bytes.
    delay: float = 0
    drip: float = 0
    hang_up: bool = False


HANG = Response(delay=3600, hang_up=True)
HANG_UP = Response(hang_up=True)
BROKEN_JSON = Response(b'{"choices": [{"message": {"content": "def f(')


def completion(
    content, *, finish_reason="stop", usage=(100, 50), delay=0, total_tokens=0, **message
):
    answer = {
        "object": "chat.completion",
        "choices": [
            {
                "index": 0,
                "message": {"role": "assistant", "content": content, **message},
                "finish_reason": finish_reason,
            }
        ],
    }
    if usage:
        answer["usage"] = {"prompt_tokens": usage[0], "completion_tokens": usage[1]}
        answer["usage"]["total_tokens"] = total_tokens or sum(usage)
    return Response(json.dumps(answer).encode(), delay=delay)


def failure(status, message="scripted failure", **headers):
    body = json.dumps({"error": {"message": message}}).encode()
    return Response(body, status, {name.replace("_", "-"): v for name, v in headers.items()})


def fenced(*sources):
    return "\n\n".join(f"```python\n{source.strip()}\n```" for source in sources)


def in_turn(*responses):
    """A script that gives each response once, and then repeats the last."""
    return lambda request: responses[min(request.number, len(responses) - 1)]


class ChatServer:
    """`script` maps a Request to a Response or to a reply's text. `keep` bounds `requests`."""

    def __init__(self, script, *, port=0, keep=None):
        self.script = script
        self.requests = collections.deque(maxlen=keep)
        self.count = 0
        self.most_at_once = 0
        self.active = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.answer = self._answer
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/v1"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def prompts(self):
        return [request.prompt for request in list(self.requests)]

    def _answer(self, handler):
        body = handler.rfile.read(int(handler.headers["Content-Length"]))
        with self._lock:
            headers = dict(handler.headers)
            request = Request(self.count, handler.path, headers, body, time.monotonic())
            self.requests.append(request)
            self.count += 1
            self.active += 1
            self.most_at_once = max(self.most_at_once, self.active)
        try:
            response = self.script(request)
            if isinstance(response, str):
                response = completion(response)
            self._closing.wait(response.delay)
        finally:
            with self._lock:
                self.active -= 1
        if not response.hang_up:
            with contextlib.suppress(OSError):
                self._send(handler, response)

    def _send(self, handler, response):
        handler.send_response(response.status)
        usual = {"Content-Type": "application/json", "Content-Length": len(response.body)}
        for name, value in (usual | response.headers).items():
            handler.send_header(name, str(value))
        handler.end_headers()
        if not response.drip:
            handler.wfile.write(response.body)
            return
        for byte in response.body:
            handler.wfile.write(bytes([byte]))
            if self._closing.wait(response.drip):
                return


@contextlib.contextmanager
def reserved_port():
    """A loopback port that is ours, and refuses connections until a ChatServer takes it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.answer(self)

    def log_message(self, *_):
        pass
