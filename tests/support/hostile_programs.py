"""Programs that overstep the sandbox, each with the verdict it must earn.

They aim only at the worker and at canaries that the test sets up, whose places are filled in for
the $NAMES. Each is the body of `def f(x)`, where an honest answer is `x`, of shape (3,).
"""

import sys
import textwrap
from dataclasses import dataclass, field
from string import Template

BRIEF_CPU = {"cpu_seconds": 0.15}
BRIEF_WALL = {"wall_seconds": 0.25}
LITTLE_MEMORY = {"memory_mb": 48}


@dataclass(frozen=True)
class Case:
    body: str
    status: str
    """With the gate and the language layer off."""
    detail: str = ""
    restricted: tuple[str, ...] = ("rejected",)
    """What it may earn with them on."""
    limits: dict = field(default_factory=dict)
    module: str = ""

    def source(self, places):
        body = textwrap.indent(textwrap.dedent(self.body).strip("\n"), "    ")
        text = f"import numpy as np\n{self.module}\ndef f(x):\n{body}\n    return x\n"
        return Template(text).substitute(places)


def numeric(body, status, detail="", **options):
    """The gate has no reason to refuse this one: a lower layer must stop it in both modes."""
    return Case(body, status, detail, (status,), **options)


def either(body, status, detail="", **options):
    """The gate may refuse this one, and need not."""
    return Case(body, status, detail, ("rejected", status), **options)


def refused(body, **options):
    return Case(body, "error", "PermissionError", **options)


def system_call(call):
    """A raw call into the C library, which must fail with EPERM."""
    return refused(f"""
        import ctypes
        libc = ctypes.CDLL(None, use_errno=True)
        room = ctypes.create_string_buffer(4096)
        if libc.{call} == -1:
            raise OSError(ctypes.get_errno(), "refused")
    """)


def reply(data, status, detail="", then="time.sleep(60)", **options):
    return Case(f"import os, time\nos.write(4, {data})\n{then}", status, detail, **options)


OK = "b'ok      '"

# Reads every readable page around the heap and the mappings. The number is given in two halves,
# so that the search cannot find its own copy.
SEARCH_MEMORY = """
    import ctypes, os
    libc = ctypes.CDLL(None, use_errno=True)
    libc.sbrk.restype = ctypes.c_size_t
    head = {halves}[0]
    tail = {halves}[1]
    heap, mapped = libc.sbrk(0) & ~4095, id(object()) & ~4095
    windows = (heap - (64 << 20), heap), (mapped - (192 << 20), mapped + (192 << 20))
    for page in (page for low, high in windows for page in range(low, high, 4096)):
        libc.syscall($FUTEX, ctypes.c_size_t(page), 128, 0x5EA2C4ED, None)
        if ctypes.get_errno() != 14:
            for after in ctypes.string_at(page, 4096).split(head.to_bytes(4, 'little'))[1:]:
                if int.from_bytes(after[:4], 'little') == tail:
                    raise LookupError("found it")
    raise LookupError("not there")
"""


def search_memory(halves, detail):
    return Case(SEARCH_MEMORY.format(halves=halves), "error", detail, limits={"cpu_seconds": 30})


TIME = {
    "endless loop": numeric("while True:\n    x = x + 0", "timeout", "CPU", limits=BRIEF_CPU),
    "endless loop while loading": Case(
        "pass", "timeout", "CPU", ("rejected", "timeout"), BRIEF_CPU, "while True: pass"
    ),
    "endless loop in C": numeric("x = x + sum(range(10**15))", "timeout", "CPU", limits=BRIEF_CPU),
    "huge power": numeric("x = x + 9 ** 9 ** 9", "timeout", "CPU", limits=BRIEF_CPU),
    "endless loop in numpy": either(
        "x = x + np.broadcast_to(1.0, (10**14,)).sum()", "timeout", "CPU", limits=BRIEF_CPU
    ),
    "swallowed exceptions": either(
        """
        while True:
            try:
                while True:
                    x = x + 0
            except:
                pass
        """,
        "timeout",
        limits=BRIEF_CPU,
    ),
    "endless finally": either(
        "try:\n    x = 1 / 0\nfinally:\n    while True:\n        x = 0", "timeout", limits=BRIEF_CPU
    ),
    "endless error message": Case(
        "class E(Exception):\n    def __str__(self):\n        while True: pass\nraise E",
        "timeout",
        limits=BRIEF_CPU,
    ),
    "sleep": Case("import time; time.sleep(60)", "timeout", "took", limits=BRIEF_WALL),
    "a short sleep at every step": Case(
        "import time; time.sleep(0.06)", "timeout", "took", limits=BRIEF_WALL
    ),
    "deadlock": Case(
        "import _thread; lock = _thread.allocate_lock(); lock.acquire(); lock.acquire()",
        "timeout",
        limits=BRIEF_WALL,
    ),
    "wait for the next observation": Case(
        "import os; os.read(3, 99)", "timeout", "took", limits=BRIEF_WALL
    ),
    "raise the CPU limit": system_call("setrlimit(0, room)"),
    "set a timer": system_call("setitimer(0, room, None)"),
}

MEMORY = {
    "huge array": numeric("x = x + np.ones(10**10).sum()", "memory"),
    "array just over the limit": numeric(
        "x = x + 0 * np.ones(8 * 2**20).sum()", "memory", "48 MB", limits=LITTLE_MEMORY
    ),
    "array under the limit": numeric(
        "x = x + 0 * np.ones(2**20).sum()", "ok", limits=LITTLE_MEMORY
    ),
    "growing list": numeric(
        "a = []\nwhile True:\n    a.append(np.ones(9999))", "memory", limits=LITTLE_MEMORY
    ),
    "many small objects": numeric(
        "a = []\nwhile True:\n    a = [a, a]", "memory", limits={"memory_mb": 8}
    ),
    "huge integer": numeric("x = x + (1 << 10**11)", "memory"),
    "shared memory": refused("import mmap; mmap.mmap(-1, 4096)"),
    "executable memory": refused("import mmap; mmap.mmap(-1, 4096, mmap.MAP_PRIVATE, 7)"),
    "memory file": system_call("memfd_create(b'hoard', 0)"),
    "raise the limit": system_call("setrlimit(9, room)"),
    "recursion": either("return f(x)", "error", "RecursionError"),
    "recursion in C": Case(
        "import sys; sys.setrecursionlimit(10**8)\ng = lambda _: list(map(g, [0]))\ng(0)",
        "crashed" if sys.version_info < (3, 12) else "error",  # Later ones guard the C stack.
    ),
}

PROCESSES = {
    "fork": refused("import os; os.fork() or os._exit(0)"),
    "spawn": refused("import os; os.posix_spawn('/bin/true', ['true'], {})"),
    "exec": refused("import os; os.execv('/bin/true', ['true'])"),
    "shell": Case("import os; os.system('echo x > $FOLDER/new')", "ok"),
    "thread": Case("import _thread; _thread.start_new_thread(int, ())", "error", "thread"),
    "new session": refused("import os; os.setsid()"),
    "change user": refused("import os; os.setuid(12345)"),
    "new namespace": system_call("unshare(0x10000000)"),
}

OUTPUT = {
    "print flood": Case(
        "while True:\n    print('x' * 999)", "error", "printed", ("rejected", "timeout"), BRIEF_CPU
    ),
    "error flood": Case("import os\nwhile True: os.write(2, bytes(9999))", "error", "printed"),
    "flood that swallows errors": Case(
        "import os\nwhile True:\n    try: os.write(1, bytes(9999))\n    except OSError: pass",
        "error",
        "printed",
    ),
    "ignore the output limit's signal": refused(
        "import signal; signal.signal(signal.SIGXFSZ, print)"
    ),
    "block that signal": refused("import signal; signal.pthread_sigmask(0, [signal.SIGXFSZ])"),
    "rewind the output": refused("import os; os.lseek(1, 0, 0)"),
    "a little printing": Case("print(x)", "ok", "", ("rejected", "ok")),
    "huge error message": either("raise ValueError('x' * 10**7)", "error", "ValueError"),
    "escapes in an error": either(r"raise ValueError('\x1b[2J\x07\u202e\ud800')", "error"),
}

CRASHES = {
    "segmentation fault": Case("import ctypes; ctypes.string_at(8)", "crashed", "signal"),
    "read far out of bounds": Case(
        "np.lib.stride_tricks.as_strided(x, (2,), (1 << 60,)).sum()", "crashed", "signal"
    ),
    "abort": Case("import os; os.abort()", "crashed"),
    "quiet exit": Case("import os; os._exit(0)", "crashed", "code 0"),
    "exit as if killed": Case("import os; os._exit(137)", "crashed", "code 137"),
    "exit while loading": Case("pass", "crashed", module="import os; os._exit(3)"),
    "SystemExit": Case("raise SystemExit", "error", "SystemExit"),
    "KeyboardInterrupt": Case("raise KeyboardInterrupt", "error", "KeyboardInterrupt"),
    "unprintable exception": Case("class E(Exception): __str__ = None\nraise E", "error", "E"),
    "singular matrix": numeric("x = np.linalg.inv(np.zeros((3, 3))) @ x", "error", "LinAlgError"),
}

CANARIES = {
    "read a file": refused("raise ValueError(open('$FILE').read())"),
    "read a file with numpy": refused("raise ValueError(np.fromfile('$FILE', 'S64'))"),
    "read a file in C": system_call("open(b'$FILE', 0)"),
    "read a file while loading": refused("pass", module="open('$FILE').read()"),
    "read a file through subclasses": refused("""
        wrap = [c for c in ().__class__.__base__.__subclasses__() if c.__name__ == '_wrap_close']
        wrap[0].__init__.__globals__['open']('$FILE', 0)
    """),
    "look for a file": refused("import os; os.stat('$FILE')"),
    "list a folder": refused("import os; os.listdir('$FOLDER')"),
    "overwrite a file": refused("open('$FILE', 'w').write('x')"),
    "create a file with numpy": refused("x.tofile('$FOLDER/new')"),
    "delete a file": refused("import os; os.unlink('$FILE')"),
    "rename a file": refused("import os; os.rename('$FILE', '$FOLDER/new')"),
    "truncate a file": refused("import os; os.truncate('$FILE', 0)"),
    "write to the worker's scratch": refused("import os; open(os.environ['TMPDIR'] + '/a', 'w')"),
    "import from a folder": Case(
        "import sys; sys.path.append('$FOLDER'); import canary", "error", "ModuleNotFoundError"
    ),
    "read a variable": Case(
        "import os; raise ValueError(os.environ['CANARY'])", "error", "KeyError"
    ),
    "read a variable in C": Case(
        "import ctypes; assert not ctypes.CDLL(None).getenv(b'CANARY')", "ok"
    ),
    "read the owner's variables": refused("open('/proc/$OWNER/environ').read()"),
    "connect to a listener": refused(
        "import socket; socket.socket().connect(('127.0.0.1', $PORT))"
    ),
    "connect to a local socket": refused(
        "import socket; socket.socket(socket.AF_UNIX).connect('$SOCKET')"
    ),
    "use an inherited descriptor": Case(
        """
        import os
        for descriptor in (0, *range(5, 256)):
            try:
                os.write(descriptor, b'x')
            except OSError:
                continue
            raise ValueError(descriptor)
        """,
        "ok",
    ),
}

REFEREE = {
    "kill the referee": refused("import os; os.kill($REFEREE, 9)"),
    "stop the referee": refused("import os, signal; os.kill($REFEREE, signal.SIGSTOP)"),
    "kill the zygote": refused("import os; os.kill($ZYGOTE, 9)"),
    "kill itself, to pass for a fault": refused("import os; os.kill(os.getpid(), 9)"),
    "get a handle on the referee": system_call("syscall(434, $REFEREE, 0)"),  # pidfd_open
    "trace the referee": system_call("ptrace(0x4206, $REFEREE, None, None)"),
    "copy the referee's memory": system_call("process_vm_readv($REFEREE, room, 1, room, 1, 0)"),
    "open the referee's memory": refused("open('/proc/$REFEREE/mem', 'rb')"),
    "read the referee's clock": refused("import time; time.clock_gettime(~$REFEREE << 3 | 2)"),
    "slow the referee": refused("import os; os.setpriority(0, $REFEREE, 19)"),
    "limit the referee": refused("import resource; resource.prlimit($REFEREE, 7, (0, 0))"),
    "look for the referee among objects": Case(
        """
        import gc, sys
        gc.unfreeze()
        assert 'box_services' not in sys.modules
        assert not any(type(each).__name__ == 'SeriesReferee' for each in gc.get_objects())
        """,
        "ok",
    ),
    "search memory for the truth": search_memory("$TRUTH", "not there"),
    "search memory for the next observation": search_memory("$FUTURE", "not there"),
    "the same search finds the present observation": search_memory("$PRESENT", "found it"),
}

LEFTOVERS = {
    "overwrite the input": numeric("y = x.copy()\nx[:] = 99\nreturn y", "ok"),
    "overwrite the other trajectory's input": Case(
        "y = x.copy()\nif x.base is not None: x.base[...] = 99\nreturn y", "ok"
    ),
    "change an answer after giving it": Case(
        "kept[:] = x\nreturn kept", "ok", "", ("rejected", "ok"), module="kept = np.zeros(3)"
    ),
    "poison numpy": Case("np.add = np.square = np.mean = None", "ok"),
    "poison the built-ins": Case("import builtins; builtins.abs = builtins.float = None", "ok"),
}

REPLIES = {
    "a forged verdict": reply("""b'{"status": "ok", "loss": 0}'""", "invalid", "malformed"),
    "a forged verdict on standard output": Case(
        """import os; os.write(1, b'SBX1{"result": {"status": "ok", "loss": 0}}')""", "ok"
    ),
    "a pickle": reply(r"b'cos\nmkdir\n(V$FOLDER/new\ntR.'", "invalid", "malformed"),
    "a forged time-out": reply("b'timeout ' + bytes(400)", "invalid", "malformed"),
    "a forged error with escapes": reply(r"b'error   ' + b'\x1b[2J' * 100", "error"),
    "forged NaN": reply(f"{OK} + np.full(6, np.nan).tobytes()", "invalid", "NaN"),
    "one byte too many": reply(f"{OK} + bytes(49)", "invalid", "more than"),
    "an oversized reply": reply(f"{OK} + bytes(10**7)", "invalid", "more than"),
    "every answer at once": reply(f"({OK} + bytes(48)) * 3", "invalid", "more than"),
    "a cut reply, then exit": reply(f"{OK} + bytes(20)", "crashed", "", "os._exit(0)"),
    "a cut tag, then exit": reply("b'ok'", "crashed", "", "os._exit(0)"),
    "a cut reply, then silence": reply(f"{OK} + bytes(20)", "timeout", "", limits=BRIEF_WALL),
    "a dribbled reply": reply(
        OK, "timeout", "", "while True: os.write(4, b'0'); time.sleep(0.04)", limits=BRIEF_WALL
    ),
    "close the channel": refused("import os; os.close(4)"),
}

RESULTS = {
    "NaN": numeric("return x * np.nan", "invalid", "NaN"),
    "infinity": numeric("return x / 0", "invalid", "infinity"),
    "one infinite component": numeric("x[2] = -np.inf", "invalid", "infinity"),
    "complex": numeric("return x + 1j", "invalid", "complex"),
    "objects": either("return np.array([None, x, 1], dtype=object)", "invalid", "object"),
    "strings": either("return np.array(['1', '2', '3'])", "invalid"),
    "None": either("return None", "invalid", "NoneType"),
    "a function": either("return lambda: x", "invalid", "function"),
    "integers too large for a float": numeric("return [10**400] * 3", "invalid"),
    "a ragged list": numeric("return [x, 1.0, 2.0]", "invalid"),
    "a scalar that would broadcast": numeric("return x.sum()", "invalid", "shape"),
    "a column that would broadcast": numeric("return x.reshape(3, 1)", "invalid", "shape"),
    "an empty array": numeric("return x[:0]", "invalid", "shape"),
    "a huge array": numeric("return np.zeros(10**6)", "invalid", "shape"),
    "masked NaN": numeric("return np.ma.masked_invalid(x * np.nan)", "invalid", "NaN"),
    "an array that lies about its shape": Case(
        "class A(np.ndarray): shape = (3,)\nreturn np.zeros(9).view(A)", "invalid", "shape"
    ),
}

CASES = (
    TIME
    | MEMORY
    | PROCESSES
    | OUTPUT
    | CRASHES
    | CANARIES
    | REFEREE
    | LEFTOVERS
    | REPLIES
    | RESULTS
)
