"""Turn cases into a claim whose evidence is a checked proof for every size."""

from collections.abc import Callable, Sequence
from functools import partial

from covproofs._algebra import checker, instances
from covproofs._algebra.case import Case
from covproofs._algebra.expectation import is_random
from covproofs._algebra.search import find_proofs
from covproofs._claim import Claim, Verdict

RANDOM_VECTORS = (
    "A random vector is written as the matrix of its coordinates in an orthonormal basis of the "
    "random variables involved, so that E[xyᵀ] is a matrix product."
)


def theorem(
    *,
    title: str,
    place: str,
    equations: Sequence[int] = (),
    statement: str,
    assumptions: Sequence[str],
    prose: Sequence[str] = (),
) -> Callable[[Callable[[], Sequence[Case]]], Claim]:
    """Decorate a function that returns the cases. The claim takes the function's name."""

    def decorate(build: Callable[[], Sequence[Case]]) -> Claim:
        cases = build()
        random = any(is_random(symbol) for case in cases for symbol in case.recipes)
        return Claim(
            name=build.__name__.replace("_", "-"),
            title=title,
            place=place,
            equations=tuple(equations),
            statement=statement,
            evidence="certificate",
            latex=tuple(case.typeset() for case in cases),
            assumptions=tuple(assumptions),
            prose=(*prose, RANDOM_VECTORS) if random else tuple(prose),
            _cases=tuple(cases),
            _check=partial(prove, cases),
        )

    return decorate


def prove(cases: Sequence[Case]) -> Verdict:
    """Evaluate each case on numbers, then find its proofs and have them checked."""
    conclusions, terms, worst = 0, 0, 0.0
    try:
        if not cases or not all(case.conclusions for case in cases):
            raise checker.ProofError("there is nothing to prove")
        for case in cases:
            for fact in *case.hypotheses, *case.conclusions:
                checker.shape(fact.left - fact.right)
            violation = instances.evaluate(case.recipes, case.hypotheses, list(case.conclusions))
            found = find_proofs(case)
            # The case says what has to be proved, whatever the search returns.
            proofs = [(fact, found.get(fact, ())) for fact in case.conclusions]
            checker.check(case.hypotheses, proofs)
            conclusions += len(proofs)
            terms += sum(len(proof) for _, proof in proofs)
            worst = max(worst, violation)
    except checker.ProofError as error:
        return Verdict(holds=False, findings=(("failed", str(error)),))
    findings = (
        ("conclusions proved for every size", str(conclusions)),
        ("terms in their proofs", str(terms)),
        (f"largest residual on random matrices at {instances.DIGITS} digits", f"{worst:.0e}"),
    )
    return Verdict(holds=True, findings=findings)
