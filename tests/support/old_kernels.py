"""Has the fork servers of program tasks meet a kernel that offers less than this one."""

from sandbox.backends import base

# Landlock's answers, with the rights and scopes that the kernel knows.
_LANDLOCK = """
import struct
from sandbox.worker import landlock
call = landlock._call
def older(number, *arguments):
    if number == landlock.CREATE_RULESET:
        rights, _, scopes = struct.unpack("=QQQ", arguments[0])
        if rights >> {rights} or scopes & ~{scopes}:
            raise OSError(22, "Landlock: Invalid argument")
    return call(number, *arguments)
landlock._call = older
"""
FIRST_LANDLOCK = _LANDLOCK.format(rights=13, scopes=0)
NO_SIGNAL_SCOPE = _LANDLOCK.format(rights=16, scopes=1)  # as on some of RHEL 9's kernels
NO_RULESETS = _LANDLOCK.format(rights=0, scopes=0)
IDLE_LANDLOCK = "from sandbox.worker import landlock; landlock.Ruleset.enter = lambda self: None"
# On 9p, a rule lasts only while its file is held open. Here numpy lies on one.
_FORGETFUL = """
import os, struct
from sandbox.worker import landlock
call, enter, waiting = landlock._call, landlock.Ruleset.enter, []
name = lambda descriptor: os.path.realpath(f"/proc/self/fd/{descriptor}")
is_remote = lambda descriptor: name(descriptor).endswith("/numpy")
def put_off(*arguments):
    if arguments[0] == landlock.ADD_RULE:
        if is_remote(target := struct.unpack("=Qi", arguments[3])[1]):
            return waiting.append((target, arguments))
    return call(*arguments)
def enter_with_those_held(rules):
    for target, arguments in waiting:
        if is_remote(target):
            call(*arguments)
    enter(rules)
landlock._call, landlock.Ruleset.enter = put_off, enter_with_those_held
"""
PACKAGES_ON_9P = _FORGETFUL + "landlock._is_on_9p = is_remote"
PACKAGES_BEYOND_LANDLOCK = _FORGETFUL

_IN_FORK_SERVERS = """
import subprocess
start = subprocess.Popen
def patched(command, **options):
    code = command[-1].replace("server.main", {patch!r} + "server.main")
    return start([*command[:-1], code], **options)
subprocess.Popen = patched
"""


def imitate(monkeypatch, kernel):
    prelude = _IN_FORK_SERVERS.format(patch=f"exec({kernel!r}, {{}}); ")
    monkeypatch.setattr(base, "ENTRY", f"exec({prelude!r}, {{}}); {base.ENTRY}")
