"""Starts a sandbox in a process of its own, as this user or as an ordinary one."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import sandbox
from sandbox.backends.host_base import UNUSED_STDLIB
from sandbox.backends.policy import containers_folder
from tests.support.boxes import HANG_SECONDS, INSIDE

ORDINARY_ID = 54321

LIST_IMPORTS = """
import sys, box_owner, pyseccomp, sandbox.backends.docker, sandbox.worker.zygote
for name, module in list(sys.modules.items()):
    if "." not in name and name not in sys.stdlib_module_names and getattr(module, "__file__", 0):
        print(getattr(module, "__path__", [module.__file__])[0])
"""


class Owner:
    def __init__(self, process):
        self.process = process
        self.name = self.read()

    def send(self, **request):
        print(json.dumps(request), file=self.process.stdin, flush=True)

    def read(self):
        line = self.process.stdout.readline()
        assert line, "the sandbox's owner ended"
        return json.loads(line)

    def ask(self, **request):
        self.send(**request)
        return self.read()


@contextlib.contextmanager
def start_owner(backend, variables=(), python=sys.executable, folder=INSIDE, **identity):
    search = {"PYTHONPATH": str(Path(sandbox.__file__).parents[1])}
    with subprocess.Popen(
        [python, folder / "box_owner.py", backend],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | search | dict(variables),
        cwd="/",
        start_new_session=True,
        **identity,
    ) as process:
        try:
            yield Owner(process)
            process.stdin.close()
            process.wait(HANG_SECONDS)
        finally:
            process.kill()


@contextlib.contextmanager
def ordinary_user():
    """Arguments for `start_owner`. Under root: another user, and copies that it can read."""
    if os.geteuid() != 0:
        yield {"variables": {}}
        return
    with tempfile.TemporaryDirectory(prefix="ordinary-") as name:
        home = Path(name)
        python, packages = _copy_python(home), _copy_packages(home / "packages")
        for folder, _, _ in os.walk(home):
            Path(folder).chmod(0o755)
        (home / "tmp").mkdir()
        os.chown(home / "tmp", ORDINARY_ID, ORDINARY_ID)
        address = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock")
        engine = Path(address.removeprefix("unix://"))
        yield {
            "python": python,
            "folder": packages,
            "user": ORDINARY_ID,
            "group": ORDINARY_ID,
            "extra_groups": [engine.stat().st_gid] if engine.is_socket() else [],
            "variables": {
                "HOME": name,
                "TMPDIR": f"{name}/tmp",
                "PYTHONHOME": name,
                "PYTHONPATH": "",
                "LD_LIBRARY_PATH": f"{name}/lib",
            },
        }


def _copy_python(home):
    stdlib = Path(sysconfig.get_path("stdlib"))
    unused = shutil.ignore_patterns(*UNUSED_STDLIB, "config-*", "*.opt-?.pyc", "sitecustomize.py")
    shutil.copytree(stdlib, home / sys.platlibdir / stdlib.name, ignore=unused)
    (home / "lib").mkdir(exist_ok=True)
    for library in Path(sysconfig.get_config_var("LIBDIR")).glob("libpython*.so.*"):
        shutil.copy2(library, home / "lib")
    (home / "bin").mkdir()
    return shutil.copy2(Path(sys.executable).resolve(), home / "bin" / "python3")


def _copy_packages(target):
    listing = subprocess.check_output([sys.executable, "-c", LIST_IMPORTS], cwd=INSIDE, text=True)
    paths = {INSIDE / line for line in listing.splitlines()}
    paths |= {path.with_name(f"{path.name}.libs") for path in paths}
    target.mkdir()
    for path in {*paths, INSIDE / "box_services.py", containers_folder()}:
        if path.is_dir():
            shutil.copytree(path, target / path.name, ignore=shutil.ignore_patterns("tests"))
        elif path.is_file():
            Path(shutil.copy2(path, target)).chmod(0o644)
    return target


def dead_owner():
    """The name of an owner that has just ended."""
    code = "from sandbox.backends.ownership import own_name; print(own_name())"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()
