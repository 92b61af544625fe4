"""What the benchmarks of whole runs measure of their processes."""

import contextlib

import psutil

MB = 1e6


def cpu_seconds(processes, *, children=True):
    """With `children`, that includes the children that have ended and were waited for."""
    seconds = 0.0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[: 4 if children else 2])
    return seconds
