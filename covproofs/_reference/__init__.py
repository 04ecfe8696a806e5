"""A reference solver that gives as many digits as are asked for.

It takes covnum's problem description and none of its numerics. A problem goes through
``reading`` (exact numbers), ``model`` (rounded to a working precision), ``feasibility``,
``dual`` and ``path`` (the multiplier), ``policy`` (gains and moments) and ``digits``, which
repeats all that at rising precision until the answers agree.
"""

from covproofs._reference.interface import Evaluation, Reference, evaluate, reference

__all__ = ["Evaluation", "Reference", "evaluate", "reference"]
