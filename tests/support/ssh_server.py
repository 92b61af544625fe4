"""An OpenSSH server of a test's own, and an `ssh` command that logs in to it and nowhere else."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.leftovers import eventually

SERVER = """\
ListenAddress 127.0.0.1:{port}
HostKey {folder}/key
AuthorizedKeysFile {folder}/key.pub
PidFile none
StrictModes no
PasswordAuthentication no
KbdInteractiveAuthentication no
SetEnv HOME={folder} DOCKER_HOST={engine}
"""
CLIENT = """\
HostName 127.0.0.1
IdentityFile {folder}/key
IdentitiesOnly yes
IdentityAgent none
HostKeyAlias test
UserKnownHostsFile {folder}/known
KexAlgorithms curve25519-sha256
"""


@contextlib.contextmanager
def ssh_server(engine):
    """Gives the variables with which a client finds `engine` behind ssh."""
    sshd = shutil.which("sshd")
    if os.geteuid() != 0 or not (sshd and all(map(shutil.which, ("ssh", "docker")))):
        pytest.skip("a private ssh server needs root, sshd, ssh and docker")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="ssh-") as name:
        folder = Path(name)
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / "key"], check=True)
        (folder / "known").write_text("test " + (folder / "key.pub").read_text())
        (folder / "server").write_text(SERVER.format(folder=folder, port=port, engine=engine))
        (folder / "client").write_text(CLIENT.format(folder=folder))
        (folder / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {name}/client "$@"')
        (folder / "ssh").chmod(0o755)
        Path("/run/sshd").mkdir(exist_ok=True)  # It stays empty, but sshd insists on it.
        log = folder / "log"
        with (
            log.open("w") as file,
            subprocess.Popen([sshd, "-Def", folder / "server"], stderr=file) as server,
        ):
            try:
                eventually(lambda: "listening" in log.read_text(), "sshd listens")
                yield {
                    "DOCKER_HOST": f"ssh://{getpass.getuser()}@127.0.0.1:{port}",
                    "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
                }
            finally:
                server.terminate()
