"""From a problem to its certified solution."""

from covnum._solver.entry import solve

__all__ = ["solve"]
