"""An engine at an ssh:// address, reached as the docker command does: through the user's own ssh.

docker-py's two ways give a stream that is no socket, so a read from it can be neither timed out
nor aborted. Here each connection is one end of a socket pair, and ssh has the other.
"""

import contextlib
import http.client
import shlex
import socket
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from docker import APIClient
from docker.constants import MINIMUM_DOCKER_API_VERSION
from docker.errors import DockerException
from requests.adapters import HTTPAdapter
from urllib3 import HTTPConnectionPool
from urllib3.connection import HTTPConnection

# Nobody is there to type a password, and a connection that died silently must end.
OPTIONS = ("BatchMode=yes", "ConnectTimeout=30", "ServerAliveInterval=15")
# A login can take longer than any answer of a local engine.
LOGIN_SECONDS = 30
LINGER_SECONDS = 10


class SshFailed(DockerException):  # type: ignore[misc]
    def __init__(self, explanation: str) -> None:
        super().__init__(explanation)
        self.explanation = explanation


def ssh_client(address: str, timeout: int) -> APIClient:
    adapter = _Adapter(ssh_command(address))

    def speaking(version: str) -> APIClient:
        # Given a version, the client connects to nothing until it is used.
        api = APIClient("unix://ssh", version=version, timeout=timeout + LOGIN_SECONDS)
        api.trust_env = False
        api.mount("http+docker://", adapter)
        return api

    with contextlib.ExitStack() as undo:
        undo.callback(adapter.close)
        version = speaking(MINIMUM_DOCKER_API_VERSION).version(api_version=False)["ApiVersion"]
        undo.pop_all()
    return speaking(version)


def ssh_command(address: str) -> list[str]:
    """For ssh://[USER@]HOST[:PORT][/SOCKET]."""
    try:
        parts = urlsplit(address)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host or parts.password is not None or parts.query or parts.fragment:
        raise SshFailed("the address must have the form ssh://[USER@]HOST[:PORT][/SOCKET]")
    command = ["ssh", "-T", *(f"-o{option}" for option in OPTIONS)]
    command += ["-l", unquote(parts.username)] if parts.username else []
    command += ["-p", str(port)] if port else []
    engine = ["--host", f"unix://{unquote(parts.path)}"] if parts.path.strip("/") else []
    return [*command, "--", host, shlex.join(["docker", *engine, "system", "dial-stdio"])]


class _Connection(HTTPConnection):
    def __init__(self, command: Sequence[str]) -> None:
        super().__init__("localhost")
        self._command = command
        self._ended = threading.Event()
        self._last_words = ""

    def connect(self) -> None:
        stream, sshs_end = socket.socketpair()
        with contextlib.ExitStack() as held, sshs_end:
            held.callback(stream.close)
            log = held.enter_context(tempfile.TemporaryFile())
            try:
                process = subprocess.Popen(
                    self._command,
                    stdin=sshs_end.fileno(),
                    stdout=sshs_end.fileno(),
                    stderr=log,
                    start_new_session=True,  # The terminal's Ctrl-C is for the host alone.
                )
            except OSError as error:
                raise SshFailed(f"ssh cannot be run: {error.strerror}") from None
            held.pop_all()

        def reap() -> None:
            """ssh ends by itself once our end is closed, also by our death."""
            with log:
                process.wait()
                log.seek(0)
                lines = log.read().decode(errors="replace").strip().splitlines()
            self._last_words = lines[-1] if lines and process.returncode else ""
            self._ended.set()

        self._ended.clear()
        threading.Thread(target=reap, name="ssh", daemon=True).start()
        stream.settimeout(self.timeout if isinstance(self.timeout, int | float) else None)
        self.sock = stream

    def getresponse(self) -> Any:
        try:
            return super().getresponse()
        except (ConnectionError, http.client.HTTPException):
            if self._ended.wait(LINGER_SECONDS) and self._last_words:
                raise SshFailed(f"ssh: {self._last_words.removeprefix('ssh: ')}") from None
            raise


class _Pool(HTTPConnectionPool):
    def __init__(self, command: Sequence[str]) -> None:
        super().__init__("localhost")
        self._command = command

    def _new_conn(self) -> _Connection:
        return _Connection(self._command)


class _Adapter(HTTPAdapter):
    def __init__(self, command: Sequence[str]) -> None:
        super().__init__()
        self._pool = _Pool(command)

    def get_connection_with_tls_context(self, *_: Any, **__: Any) -> _Pool:
        return self._pool

    def request_url(self, request: Any, proxies: Any) -> str:
        return str(request.path_url)

    def close(self) -> None:
        self._pool.close()
