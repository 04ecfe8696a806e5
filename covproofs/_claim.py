"""A statement with the means to check it, and the outcome of checking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from covproofs._algebra.case import Case

Evidence = Literal["certificate", "exact instance", "interval enclosure", "numerical sample"]


class Wording(NamedTuple):
    """What a reader is told about a kind of evidence."""

    label: str
    meaning: str


# To a reader, a certificate is the evidence that comes with a solution of covnum. So the kind of
# evidence that programs know as "certificate" is shown as "general proof".
EVIDENCE: dict[Evidence, Wording] = {
    "certificate": Wording(
        "general proof", "exact, for matrices of every size; also evaluated on random matrices"
    ),
    "exact instance": Wording("exact instance", "one example, in rational arithmetic"),
    "interval enclosure": Wording("interval enclosure", "one example, with rigorous bounds"),
    "numerical sample": Wording(
        "numerical sample", "floating point at finitely many points; not a proof"
    ),
}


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
    title : str
        A heading in words, such as ``"The matrix-inversion step"``.
    topic : str
        The heading under which related claims belong.
    place : str
        Where the paper (arXiv 1707.04729) makes or needs the statement.
    equations : tuple of int
        The numbers of the paper's equations that the statement is about, if any.
    statement : str
        The statement in words.
    evidence : str
        ``"certificate"``: a general proof, which is exact and holds for matrices of every size.
        It has nothing to do with :class:`covnum.Certificate`.
        ``"exact instance"``: an example in rational arithmetic.
        ``"interval enclosure"``: an example in interval arithmetic, with rigorous bounds.
        ``"numerical sample"``: floating-point results at finitely many points, which is no proof.
    latex : tuple of str
        For a general proof, one displayed formula per case, typeset from the expressions that
        are checked. :math:`\mathbb{S}^n` holds the symmetric n × n matrices, and :math:`L_2^n` the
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
    title: str = field(default="", repr=False)
    topic: str = field(default="", repr=False)
    place: str
    equations: tuple[int, ...] = field(default=(), repr=False)
    statement: str = field(repr=False)
    evidence: Evidence
    latex: tuple[str, ...] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    prose: tuple[str, ...] = field(default=(), repr=False)
    _cases: tuple[Case, ...] = field(default=(), repr=False, compare=False)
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


def citation(claim: Claim) -> str:
    """The claim's place in the paper with its equations, such as "Theorem 1, (37), (38)"."""
    return ", ".join([claim.place, *(f"({number})" for number in claim.equations)])
