"""A statement with the means to check it, and the outcome of checking."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

Evidence = Literal["certificate", "exact instance", "interval enclosure", "numerical sample"]


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The outcome of `Claim.check`.

    Attributes
    ----------
    holds : bool
        Whether all of the claim's evidence was confirmed.
    findings : tuple of (str, str)
        What was computed, as pairs of a label and a value in plain text. If the claim does not
        hold, they include the reason.

    Examples
    --------
    >>> import covproofs
    >>> verdict = covproofs.claims()["riccati-roots"].check()
    >>> verdict.holds
    True
    >>> verdict.findings[0]
    ('Λ = 1', 'final variance 1/4, cost 1/4, 1 + B̄ᵀΛB̄ = 2')
    """

    holds: bool
    findings: tuple[tuple[str, str], ...]


@dataclass(frozen=True, kw_only=True)
class Claim:
    r"""A statement about the paper or the solver that the machine can check.

    Claims come from `claims`. Every text but ``latex`` is plain text.

    Attributes
    ----------
    name : str
        A short name, such as ``"push-through"``.
    topic : str
        The heading under which related claims belong.
    place : str
        Where the paper (arXiv 1707.04729) makes or needs the statement.
    statement : str
        The statement in words.
    evidence : str
        ``"certificate"``: an exact proof for matrices of every size, also evaluated on random
        rectangular matrices at 50 digits. ``"exact instance"``: an example in rational arithmetic.
        ``"interval enclosure"``: an example in interval arithmetic, with rigorous bounds.
        ``"numerical sample"``: floating-point results at finitely many points, which is no proof.
    latex : tuple of str
        For a certificate, one displayed formula per case, typeset from the expressions that are
        checked. :math:`\mathbb{S}^n` holds the symmetric n × n matrices, and :math:`L_2^n` the
        random n-vectors of finite variance. Empty for other evidence.
    assumptions : tuple of str
        What the statement takes for granted.
    prose : tuple of str
        The steps that are argued in words and not by machine.

    Examples
    --------
    >>> import covproofs
    >>> claim = covproofs.claims()["mean-steering"]
    >>> claim.place, claim.evidence, claim.check().holds
    ('Proposition 1', 'certificate', True)
    """

    name: str
    topic: str = field(default="", repr=False)
    place: str
    statement: str = field(repr=False)
    evidence: Evidence
    latex: tuple[str, ...] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    prose: tuple[str, ...] = field(default=(), repr=False)
    _check: Callable[[], Verdict] = field(repr=False, compare=False)

    def check(self) -> Verdict:
        """Compute the evidence. A claim that fails gives a verdict and does not raise.

        Examples
        --------
        >>> import covproofs
        >>> covproofs.claims()["push-through"].check().holds
        True
        """
        return self._check()
