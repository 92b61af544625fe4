"""Everything that a user can set about a run."""

from evolver.settings.model import Settings

__all__ = ["Settings"]
