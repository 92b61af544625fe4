"""The host's share of running a candidate: pass the gate and write a ticket."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from sandbox import gate
from sandbox.limits import Limits


def prepare(
    source: str | gate.Admitted,
    *,
    inputs: int,
    outputs: int,
    limits: Limits,
    prelude: str = "",
    provided: Collection[str] = (),
    unrestricted: bool = False,
    seed: int = 0,
) -> dict[str, Any]:
    """A ticket that a service hands to `launcher.start`. Raises `Rejection`.

    `prelude` is trusted source that defines the helpers named in `provided`. The candidate's
    process can read the whole ticket, so `seed` must not be the seed of the data. A program that
    has passed the gate already does not go through it again.
    """
    if isinstance(source, gate.Admitted):
        entry, source = source.entry, source.source
    elif unrestricted:
        entry = gate.entry_name(source, inputs)
    else:
        admitted = gate.admit(source, inputs=inputs, outputs=outputs, provided=provided)
        source, entry = admitted.source, admitted.entry
    return {
        "source": source,
        "entry": entry,
        "prelude": prelude,
        "restricted": not unrestricted,
        "seed": seed,
        "limits": asdict(limits),
    }
