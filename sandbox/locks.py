"""File locks, which some file systems and some platforms do not have."""

import errno


def lock(descriptor: int, *, shared: bool = False, wait: bool = False) -> bool:
    """Lock a file until it is closed. False if another holds it; `OSError` where none can."""
    try:
        import fcntl
    except ImportError:
        raise OSError(errno.ENOSYS, "This platform has no flock") from None
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(descriptor, kind if wait else kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB, and some NFS servers, answer with EACCES.
        return False
    return True
