"""The independent witness for covnum: the paper's claims, checked by machine, and reference
solutions to any number of digits.
"""

from covproofs._catalogue import claims
from covproofs._claim import Claim, Verdict
from covproofs._reference import Evaluation, Reference, evaluate, reference

__all__ = ["Claim", "Evaluation", "Reference", "Verdict", "claims", "evaluate", "reference"]
