"""Names for the process that owns a worker, by which a later run tells what is left over."""

import hashlib
import os
import socket
from pathlib import Path


def own_name() -> str:
    return f"{_scope()}-{os.getpid()}-{_start_time(os.getpid())}"


def is_dead(owner: str) -> bool:
    """True only when that is certain. An owner on another machine may well be alive."""
    scope, _, rest = owner.partition("-")
    pid, _, started = rest.partition("-")
    if scope != _scope() or not (pid.isdecimal() and len(pid) < 10):
        return False
    try:
        os.kill(int(pid), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass
    return _start_time(int(pid)) not in ("", started)  # The id may have been given out again.


def _scope() -> str:
    """Where process ids mean what they mean here: this boot, and this namespace."""
    try:
        place = Path("/proc/sys/kernel/random/boot_id").read_text()
        place += str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        place = socket.gethostname()
    return hashlib.sha256(place.encode()).hexdigest()[:12]


def _start_time(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19].decode()
    except (OSError, IndexError):
        return ""
