"""HTTP to one server: the very bytes that were audited go out, and little enough comes back."""

import contextlib
import ipaddress
import os
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3

MAX_RESPONSE_BYTES = 16 << 20
_CONNECT_SECONDS = 10
# Nothing is sent while a model writes, and NAT forgets a silent connection: Azure's after 240 s.
_KEEPALIVE = {
    "TCP_KEEPIDLE": 60,
    "TCP_KEEPALIVE": 60,  # macOS's name for the same
    "TCP_KEEPINTVL": 30,
    "TCP_KEEPCNT": 8,
}

_this_thread = threading.local()


class TooLarge(Exception):
    """The response has more than `MAX_RESPONSE_BYTES`."""


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]
    body: bytes


class _Deadline:
    """Breaks a connection off when its time is up, which also tells the server to stop.

    Some servers work on one request at a time and queue the rest. So the time starts again
    whenever another request is answered, up to `restarts` times.
    """

    def __init__(self, seconds: float, restarts: int) -> None:
        self.passed = False
        self._seconds = seconds
        self._restarts = restarts
        self._due = time.monotonic() + seconds
        self._done = threading.Event()

    def restart(self) -> None:
        if self._restarts:
            self._restarts -= 1
            self._due = time.monotonic() + self._seconds

    def watch(self, copy: socket.socket) -> None:
        """Closes `copy` when it is done."""
        threading.Thread(target=self._enforce, args=(copy,), name="deadline", daemon=True).start()

    def cancel(self) -> None:
        self._done.set()

    def _enforce(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            while not self._done.wait(max(self._due - time.monotonic(), 0)):
                if time.monotonic() >= self._due:
                    self.passed = True
                    connection.shutdown(socket.SHUT_RDWR)
                    return


class _Watched(urllib3.connection.HTTPConnection):
    def getresponse(self) -> Any:
        # The descriptor is the TCP connection itself, beneath any TLS or proxy's tunnel.
        copy = socket.socket(fileno=os.dup(self.sock.fileno()))
        _keep_alive(copy)
        _this_thread.deadline.watch(copy)
        return super().getresponse()


def _keep_alive(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):  # A system that lacks an option can still get its reply.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class _WatchingAdapter(requests.adapters.HTTPAdapter):
    """A socket's own timeout cannot be moved once a read has begun, so `_Deadline` needs it."""

    def get_connection_with_tls_context(self, *args: Any, **kwargs: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **kwargs)
        if not issubclass(plain := pool.ConnectionCls, _Watched):
            bases = (_Watched,) if issubclass(_Watched, plain) else (_Watched, plain)
            pool.ConnectionCls = type(plain.__name__, bases, {})
        return pool


class Transport:
    """Each thread calls `connect` once, and then `post`. At most `concurrency` threads do."""

    def __init__(self, url: str, key: str, timeout: float, concurrency: int) -> None:
        self._url = url
        self._key = key
        self._timeout = timeout
        self._concurrency = concurrency
        self._local = threading.local()
        self._deadlines: set[_Deadline] = set()

    def connect(self) -> None:
        session = self._local.session = requests.Session()
        session.mount(f"{urlsplit(self._url).scheme}://", _WatchingAdapter())
        session.trust_env = not _is_loopback(self._url)  # A proxy's loopback is not ours.
        names = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")
        session.verify = next(filter(None, map(os.environ.get, names)), True)

    def post(self, request: bytes) -> Response:
        """Raises TimeoutError, TooLarge, or whatever requests and urllib3 raise."""
        with (
            self._deadline(),
            self._local.session.post(
                self._url,
                data=request,
                headers={"Content-Type": "application/json"},
                auth=self._authorise,
                timeout=(min(self._timeout, _CONNECT_SECONDS), None),
                allow_redirects=False,
                stream=True,
            ) as response,
        ):
            body = bytearray()
            for chunk in response.raw.stream(1 << 16, decode_content=True):
                body += chunk
                if len(body) > MAX_RESPONSE_BYTES:
                    raise TooLarge
        if response.status_code == 200:
            for deadline in self._deadlines.copy():
                deadline.restart()
        return Response(response.status_code, response.headers, bytes(body))

    @contextlib.contextmanager
    def _deadline(self) -> Iterator[None]:
        deadline = _this_thread.deadline = _Deadline(self._timeout, self._concurrency - 1)
        self._deadlines.add(deadline)
        try:
            yield
        finally:
            deadline.cancel()
            self._deadlines.discard(deadline)
            if deadline.passed:  # Whatever else went wrong followed from that.
                raise TimeoutError

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._key:
            request.headers["Authorization"] = f"Bearer {self._key}"
        return request


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
