"""All of evolver that runs in the scheduler. Its imports are light, since they stall it."""

from typing import Any

from distributed import SchedulerPlugin


class Lease(SchedulerPlugin):  # type: ignore[misc]
    """Ends a run's sandboxes when its coordinator leaves the scheduler, even by being killed."""

    idempotent = True

    def __init__(self, client: str) -> None:
        self.name = client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.name:
            scheduler.remove_plugin(self.name)
            removal = {"op": "plugin-remove", "name": self.name}
            scheduler.loop.add_callback(scheduler.broadcast, msg=removal, on_error="ignore")
