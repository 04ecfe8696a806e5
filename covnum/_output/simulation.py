"""Where pickles from the first release look for `Simulation`."""

from covnum._solution.simulation import Simulation

__all__ = ["Simulation"]
