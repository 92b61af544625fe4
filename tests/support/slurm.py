"""A one-node Slurm cluster of a test's own, in a network that has nothing but loopback."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.leftovers import eventually

PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
# The resolver that Slurm uses gives no address unless the host has one beside 127.0.0.1.
NETWORK = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost"
CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
"""


class Slurm:
    def __init__(self, folder, held):
        self._folder, self._held, self._inside = folder, held, []
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        (folder / "key").touch(mode=0o600)
        (folder / "key").write_bytes(os.urandom(64))
        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = " ".join(f"--{option}={folder}/{name}" for option, name in files.items())
        script = f"{NETWORK} && exec munged --foreground --force {options}"
        first = self._daemon("unshare", "--net", "--uts", "sh", "-c", script)
        eventually((folder / "munge").exists, "munged listens")
        self._inside = ["nsenter", "--net", "--uts", f"--target={first.pid}"]
        self._daemon("slurmctld", "-D")
        self._daemon("slurmd", "-D")
        held.callback(self._cancel_jobs)
        eventually(lambda: self.ask("sinfo", "-h", "-o%t") == "idle", "the node is up")

    def start(self, *command, **options):
        """A process on the cluster's one host."""
        variables = os.environ | {"SLURM_CONF": str(self._folder / "slurm.conf")}
        return subprocess.Popen([*self._inside, *map(str, command)], env=variables, **options)

    def ask(self, *command):
        with self.start(*command, stdout=subprocess.PIPE, text=True) as process:
            return process.stdout.read().strip()

    def jobs(self):
        return self.ask("squeue", "-h", "-o%i").split()

    def _cancel_jobs(self):
        self.ask("scancel", "--partition=all")
        eventually(lambda: not self.jobs(), "the jobs have ended")

    def _daemon(self, *command):
        with (self._folder / "log").open("ab") as log:
            process = self.start(*command, stdout=log, stderr=log)
        self._held.enter_context(process)
        self._held.callback(process.terminate)
        return process


@contextlib.contextmanager
def private_slurm():
    if os.geteuid() != 0 or not all(map(shutil.which, PROGRAMS)):
        pytest.skip(f"a private Slurm needs root and {', '.join(PROGRAMS)}")
    with tempfile.TemporaryDirectory(prefix="slurm-") as name, contextlib.ExitStack() as held:
        yield Slurm(Path(name), held)
