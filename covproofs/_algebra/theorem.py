"""Turn cases into a claim whose evidence is a checked certificate."""

from collections.abc import Callable, Sequence
from functools import partial

from covproofs._algebra import checker, instances
from covproofs._algebra.case import SAMPLES, Case
from covproofs._claim import Claim, Verdict

_RANDOM_VECTORS = (
    "A random vector is written as the matrix of its coordinates in an orthonormal basis of the "
    "random variables involved, so that E[xyᵀ] is a matrix product."
)


def theorem(
    *, place: str, statement: str, assumptions: Sequence[str], prose: Sequence[str] = ()
) -> Callable[[Callable[[], Sequence[Case]]], Claim]:
    """Decorate a function that returns the cases. The claim takes the function's name."""

    def decorate(build: Callable[[], Sequence[Case]]) -> Claim:
        cases = build()
        random = any(symbol.columns == SAMPLES for case in cases for symbol in case.recipes)
        return Claim(
            name=build.__name__.replace("_", "-"),
            place=place,
            statement=statement,
            evidence="certificate",
            latex=tuple(case.typeset() for case in cases),
            assumptions=tuple(assumptions),
            prose=(*prose, _RANDOM_VECTORS) if random else tuple(prose),
            _check=partial(prove, cases),
        )

    return decorate


def prove(cases: Sequence[Case]) -> Verdict:
    """Evaluate each case on numbers, then find its certificates and have them checked."""
    conclusions, terms, worst = 0, 0, 0.0
    try:
        if not cases or not all(case.conclusions for case in cases):
            raise checker.ProofError("there is nothing to prove")
        for case in cases:
            for fact in *case.hypotheses, *case.conclusions:
                checker.shape(fact.left - fact.right)
            violation = instances.evaluate(case.recipes, case.hypotheses, list(case.conclusions))
            proof = list(zip(case.conclusions, case.find_certificates(), strict=True))
            checker.check(case.hypotheses, proof)
            conclusions += len(proof)
            terms += sum(len(certificate) for _, certificate in proof)
            worst = max(worst, violation)
    except checker.ProofError as error:
        return Verdict(holds=False, findings=(("failed", str(error)),))
    findings = (
        ("conclusions proved for every size", str(conclusions)),
        ("terms in their certificates", str(terms)),
        (f"largest residual on random matrices at {instances.DIGITS} digits", f"{worst:.0e}"),
    )
    return Verdict(holds=True, findings=findings)
