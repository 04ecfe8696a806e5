"""Rigorous bounds on the optimum of a problem without limits on the way.

The reference solver proposes a multiplier Λ, and nothing else of its work is trusted. ``loop``
bounds the closed loop that Λ gives, ``equation`` proves that Theorem 1's equation has a root next
to it, ``mean`` bounds the cost of the mean, and ``optimum`` puts the proof together.
"""

from covproofs._enclosure.interface import Enclosure, enclose

__all__ = ["Enclosure", "enclose"]
