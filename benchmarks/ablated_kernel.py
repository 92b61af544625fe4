"""The kernel's service without one of its parts. It runs in the sandbox, for ablations.py.

`ablated_kernel:splices` is the service without splices. The compiled code is the usual one.
"""

from functools import partial

from evolver.confined.kernel import service
from evolver.confined.kernel.evolve.splicing import Moves
from evolver.confined.kernel.vm import machine


def __getattr__(part):
    if part == "translation":
        machine.host_targets = list
    elif part in Moves._fields:
        service.Policy = partial(service.Policy, moves=Moves(**{part: False}))
    else:
        raise AttributeError(part)
    return service.Kernel
