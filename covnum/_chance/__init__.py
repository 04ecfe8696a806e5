"""Chance constraints, for the problems whose fast solution breaks them.

`search` repeats one convex program (`program`), posed in the units of the last policy (`units`),
and measures each answer itself (`policy`, `limits`). `refutation` proves infeasibility from
`floors`. Only `program` imports CVXPY.
"""

from covnum._chance.entry import constrain

__all__ = ["constrain"]
