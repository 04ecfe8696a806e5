"""covnum and the reference each find the planted answer, and so agree with each other."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import covnum as cn
from covproofs import evaluate, reference
from tests.properties.strategies import every_kind, fewer_examples, planted


@every_kind
@given(data=st.data())
def test_the_planted_optimum_is_recovered(terminal, sensor, data):
    case = data.draw(planted(terminal, sensor))
    case.assert_agree(cn.solve(case.problem), case)


@every_kind
@fewer_examples
@given(data=st.data())
def test_covnum_agrees_with_the_reference(terminal, sensor, data):
    case = data.draw(planted(terminal, sensor))
    exact, solution = reference(case.problem, digits=16), cn.solve(case.problem)
    case.assert_agree(exact, case)
    case.assert_agree(solution, exact)
    if sensor:
        gains = exact.filter_gains.astype(float)
        np.testing.assert_allclose(solution.filter_gains, gains, rtol=0, atol=case.tolerance)


@every_kind
@fewer_examples
@given(data=st.data())
def test_the_certificate_tells_what_the_policy_really_does(terminal, sensor, data):
    case = data.draw(planted(terminal, sensor))
    solution = cn.solve(case.problem)
    certificate = solution.certificate
    real = evaluate(case.problem, solution.gains, solution.feedforward, solution.means, digits=16)
    allowed = case.tolerance * (case.sizes["mean_cost"] + case.sizes["covariance_cost"])
    assert abs(solution.cost - float(real.cost)) <= allowed
    assert abs(certificate.lower_bound - case.mean_cost - case.covariance_cost) <= allowed
    assert max(float(real.miss), certificate.miss) <= case.tolerance * case.sizes["means"]
    assert certificate.optimal
    assert certificate.margin > 0


@every_kind
@fewer_examples
@given(data=st.data(), factor=st.sampled_from([1, -1, 0, 1e-4, 1e4]))
def test_a_warm_start_however_poor_changes_nothing(terminal, sensor, data, factor):
    case = data.draw(planted(terminal, sensor))
    guess = replace(cn.solve(case.problem), multiplier=factor * case.multiplier)
    case.assert_agree(cn.solve(case.problem, warm_start=guess), case)
