"""The judge measures truly how far a policy ends from its target, whatever rounding does."""

from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
import covproofs
from tests.hard_problems import hard_problem
from tests.judge.proposals import BEST, ONE_STEP, both_ways, judged, lqr

I2 = np.eye(2)


@both_ways
class TestMiss:
    @pytest.mark.parametrize(
        ("target", "miss"),
        [
            (cn.Gaussian(0, 1), 0.25),
            (cn.Gaussian(0, 2.5), 0.5),
            (cn.AtMost(0, 1), 0.25),
            (cn.AtMost(0, 2.5), 0),
            (cn.AtMost(3, 4), 1.5),
        ],
    )
    def test_it_is_in_units_of_the_target(self, target, miss, careful):
        found = judged(replace(ONE_STEP, target=target), BEST, careful)
        assert found.certificate.miss == pytest.approx(miss)

    def test_spread_left_where_the_target_has_none_counts_as_a_deviation(self, careful):
        problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 1), cn.Gaussian(0, 0))
        found = judged(problem, lqr(problem, gains=[1 - 1e-4]), careful)
        assert found.certificate.miss == pytest.approx(1e-4)

    def test_it_is_that_of_the_path_really_taken(self, careful):
        # With the gain 1.5, a start that is off by 1 ends off by 0.5, and saves on the input.
        found = judged(replace(ONE_STEP, initial=cn.Gaussian(0, 1)), BEST, careful)
        assert found.certificate.miss == pytest.approx(0.5 / 1.25**0.5)
        assert found.mean_cost == pytest.approx(0.25)


def test_the_miss_is_true_where_the_loop_amplifies_rounding():
    """The loop restores spread that has all but died out, and float64 alone misjudges it."""
    posed = hard_problem("no noise", 21)
    centred = {name: replace(getattr(posed, name), mean=0) for name in ("initial", "target")}
    problem = replace(posed, **centred)
    gains = covproofs.reference(problem, digits=17).gains
    found = judged(problem, lqr(problem, gains=gains), careful=True)
    truth = covproofs.evaluate(problem, found.gains, found.feedforward, found.means, digits=12)
    assert found.certificate.miss == pytest.approx(float(truth.miss), rel=1e-3, abs=1e-9)
    assert judged(problem, lqr(problem, gains=gains), tol=1e-12).certificate.miss > 10 * truth.miss


@pytest.mark.parametrize("seed", [19, 21, 30])
def test_a_mean_that_such_a_loop_leads_astray_is_charged_no_more_than_it_costs(seed):
    assert cn.solve(hard_problem("no noise", seed)).certificate.optimal


def test_the_careful_check_sees_a_loop_that_float64_rounds_away():
    # In float64 the loop 0.1 − 0.1 × (1 − 2⁻⁴⁰) is wrong in its fifth digit.
    problem = cn.Problem(
        cn.System(0.1, 0.1, steps=1), cn.Gaussian(0, 4.0**40), cn.Gaussian(0, 0.01)
    )
    proposal = lqr(problem, gains=[1 - 2.0**-40])
    assert judged(problem, proposal).certificate.miss > 1e-5
    assert judged(problem, proposal, careful=True).certificate.miss < 1e-8


def test_a_pass_that_rounding_may_have_caused_is_checked_again():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    system = cn.System([turn * [factor, 1] @ turn.T for factor in (1e-7, 1e7)], [0, 0])
    problem = cn.Problem(system, cn.Gaussian(0, I2), cn.Gaussian(0, I2))
    # The state ends as it began, but float64 loses the variance of 1e-14 on the way.
    illusion = judged(problem, lqr(problem)).covariances[-1]
    assert abs(illusion - I2).max() > 1e-5
    problem = replace(problem, target=cn.Gaussian(0, illusion * (1 + 1e-7)))
    assert judged(problem, lqr(problem)).certificate.miss > 1e-5
