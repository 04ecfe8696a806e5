"""The judge never calls a wasteful policy optimal.

Each wrong proposal here is wrong in one way only, and gives the best reasons it can. So one term
of the gap stands between it and a false certificate.
"""

from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
import covproofs
from tests.judge.proposals import BEST, ONE_STEP, aimed_at, both_ways, judged, lqr, with_path

TWO_STEPS = cn.System(A=1, B=1, steps=2)
# Moving the mean from 1 to 0 costs 0.5, in two equal moves at the price 0.5.
TRIP = cn.Problem(TWO_STEPS, cn.Gaussian(1, 1), cn.Gaussian(0, 1))
I2 = np.eye(2)
EVERYTHING = cn.Problem(
    cn.System([[1, 0.5], [-0.2, 1.1]], [[0.1, 1], [1, 0]], [0.3, 0.1], drift=[0.1, -0.2], steps=4),
    cn.Gaussian([1, -2], [[2, 0.5], [0.5, 1]]),
    cn.Gaussian(0, I2),
    Q=[[2, 1], [1, 2]],
    R=[[1, 0.2], [0.2, 3]],
    cross=[[0.3, -0.5], [0.1, 0.4]],
    QF=[[1, -0.5], [-0.5, 2]],
    D=[[1, 2], [0, 1]],
)


def assert_caught(problem, proposal, least, careful=False):
    """Check that a feasible policy which costs more than the `least` is not passed."""
    solution = judged(problem, proposal, careful)
    assert solution.certificate.miss < 1e-7
    assert solution.cost > least * (1 + 1e-5), "the test's policy is not wasteful"
    assert solution.certificate.lower_bound <= least * (1 + 1e-12)
    assert not solution.certificate.optimal


@both_ways
def test_the_optimal_root_is_certified(careful):
    found = judged(ONE_STEP, BEST, careful).certificate
    assert found.optimal
    assert max(found.miss, found.gap) < 1e-14
    assert (found.margin, found.lower_bound) == pytest.approx((4, 6.25))


@both_ways
@pytest.mark.parametrize("sensor", [None, cn.Sensor([1, 1], 0.5)])
def test_an_optimum_with_every_weight_is_certified_at_its_true_cost(careful, sensor):
    proposal = lqr(EVERYTHING, [[1, 0.3], [0.3, -0.1]], [0.5, -1])
    problem = aimed_at(replace(EVERYTHING, sensor=sensor), proposal)
    found = judged(problem, proposal, careful)
    truth = covproofs.evaluate(problem, found.gains, found.feedforward, found.means, digits=16)
    assert found.cost == pytest.approx(float(truth.cost), rel=1e-13)
    assert max(float(truth.miss), found.certificate.miss, found.certificate.gap) < 1e-12


@both_ways
def test_without_a_target_only_lqr_is_certified(careful):
    problem = replace(EVERYTHING, target=None, D=None)
    found = judged(problem, best := lqr(problem), careful)
    assert found.certificate.gap < 1e-14
    assert_caught(problem, lqr(problem, gains=1.1 * best.gains), found.cost, careful)


def test_the_margin_is_the_least_over_all_blocks_of_steps(monkeypatch):
    monkeypatch.setattr("covnum._linalg.blocks.BLOCK", 1)
    assert judged(TRIP, lqr(TRIP, 1)).certificate.margin == pytest.approx(1.5)


class TestCovariance:
    def test_the_other_root_of_the_equation(self):
        other = lqr(ONE_STEP, -5, 2)
        assert judged(ONE_STEP, other).certificate.margin == pytest.approx(-4)
        assert_caught(ONE_STEP, other, 6.25)

    @both_ways
    def test_a_wrong_gain_with_its_own_cost_to_go(self, careful):
        assert_caught(ONE_STEP, lqr(ONE_STEP, 3, 2, gains=[2.5]), 6.25, careful)

    @both_ways
    def test_gains_that_are_optimal_for_another_running_cost(self, careful):
        proposal = lqr(replace(TRIP, Q=1, initial=cn.Gaussian(0, 1)), 1)
        problem = aimed_at(replace(TRIP, initial=cn.Gaussian(0, 1)), proposal)
        # Shrinking the spread from 1 to 0.2 in two equal moves costs 2 × 0.4².
        assert_caught(problem, proposal, 0.32, careful)

    @both_ways
    def test_gains_that_are_optimal_for_another_terminal_weight(self, careful):
        # No feedback is needed, and a multiplier of zero hides the room under the bound.
        problem = replace(ONE_STEP, target=cn.AtMost(0, 5))
        assert_caught(problem, BEST._replace(multiplier=np.zeros((1, 1))), 4, careful)

    def test_a_bound_with_room_to_spare(self):
        assert judged(replace(ONE_STEP, target=cn.AtMost(0, 1.25)), BEST).certificate.optimal
        assert_caught(replace(ONE_STEP, target=cn.AtMost(0, 2)), BEST, 5)

    def test_a_bound_that_is_met_by_widening(self):
        assert_caught(replace(ONE_STEP, target=cn.AtMost(0, 17)), lqr(ONE_STEP, -0.5, 2), 4)

    def test_a_wasserstein_target_that_is_met_exactly(self):
        problem = replace(ONE_STEP, initial=cn.Gaussian(0, 1), target=cn.Wasserstein(0, 1.25, 10))
        assert_caught(problem, lqr(problem, 3), cn.solve(problem).cost)

    def test_a_wasserstein_target_that_is_missed_is_paid_for(self):
        # Doing nothing leaves the deviation 1 where 3 is wanted, and the mean 1 where 0 is.
        found = judged(problem := replace(TRIP, target=cn.Wasserstein(0, 9, 5)), lqr(problem))
        assert (found.mean_cost, found.covariance_cost) == pytest.approx((5, 20))

    def test_a_multiplier_above_the_wasserstein_weight(self):
        # The cost is K² + (1 − K)², and least at K = 0.5.
        problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 1), cn.Wasserstein(0, 0, 1))
        assert judged(problem, lqr(problem, 1)).certificate.optimal
        assert_caught(problem, lqr(problem, 3), 0.5)
        # This one leaves no variance at which its error could show.
        assert_caught(problem, lqr(problem, 1e9), 0.5)

    def test_a_huge_multiplier_does_not_make_the_cost_negligible(self):
        # The second state is not moved, so any multiplier on it satisfies the recursion.
        system = cn.System(np.diag([2, 1]), [1, 0], [1, 0], steps=1)
        problem = cn.Problem(system, cn.Gaussian(0, I2), cn.Gaussian(0, np.diag([1.25, 1])))
        assert_caught(problem, lqr(problem, np.diag([3, 1e14]), gains=[[2.5, 0]]), 2.25)

    def test_the_tolerance_decides_what_is_optimal(self):
        problem = replace(ONE_STEP, target=cn.AtMost(0, 1.25 + 1e-4))
        assert judged(problem, BEST).certificate.gap == pytest.approx(3e-4 / 6.25)
        assert judged(problem, BEST, tol=4.81e-5).certificate.optimal
        assert not judged(problem, BEST, tol=4.79e-5).certificate.optimal


class TestStatesThatThePolicyNeverVisits:
    """The policy removes all spread at once. It costs 1, where two equal moves would cost 0.5.

    Its reasons are wrong only at step 1, where its own covariance is zero.
    """

    problem = cn.Problem(TWO_STEPS, cn.Gaussian(0, 1), cn.Gaussian(0, 0))

    def test_a_cost_to_go_that_is_too_high(self):
        proposal = lqr(self.problem, 1e9, gains=[1 - 1e-9, 1])
        proposal.cost_to_go[1] = 1e9
        assert_caught(self.problem, proposal, 0.5)

    def test_a_later_gain_that_is_wasteful(self):
        assert_caught(self.problem, lqr(self.problem, 1e9, gains=[1 - 1e-9, 0]), 0.5)

    def test_a_terminal_weight_that_is_too_high(self):
        problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 1), cn.AtMost(0, 0.25))
        assert_caught(problem, lqr(problem, 1e9)._replace(multiplier=np.zeros((1, 1))), 0.25)

    def test_a_terminal_weight_that_is_a_little_too_high(self):
        # With the true weight 2 the cost is K² + 2 (1 − K)², and least at K = 2/3.
        problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 1), cn.AtMost(0, 9), QF=2)
        proposal = lqr(replace(problem, QF=3))
        assert_caught(problem, proposal, 2 / 3)
        # It saves 1/16 at the policy's own variance, and (1/8)² / (1 − 1/4) by departing from it.
        assert judged(problem, proposal).certificate.lower_bound == pytest.approx(11 / 16 - 1 / 12)


class TestErrorsThatLookLikeRounding:
    """Two states are always equal, and a huge weight on their difference changes no cost.

    It does make the terms of the recursion so large that a real error could pass for rounding.
    """

    def twins(self, steps, weight, target, **options):
        system, apart = cn.System(I2, [1, 1], steps=steps), np.array([[1, -1], [-1, 1]])
        start = cn.Gaussian(0, np.ones((2, 2)))
        return cn.Problem(system, start, target, D=[1, 0], QF=weight * apart, **options)

    def test_gains_that_are_optimal_for_another_running_cost(self):
        problem = self.twins(2, 2.0**36, cn.Gaussian(0, 1))
        proposal = lqr(replace(problem, Q=0.5), 1)
        assert_caught(aimed_at(problem, proposal), proposal, 0.32, careful=True)

    def test_a_curvature_that_float64_cannot_resolve_is_paid_for(self):
        # Every residual is exactly zero, but H = 2 is what is left of terms of 2⁵⁰.
        problem = self.twins(1, 2.0**48, cn.Gaussian(0, 0.25))
        quick = judged(problem, proposal := lqr(problem, 1)).certificate
        assert not quick.optimal
        assert judged(problem, proposal, careful=True).certificate.lower_bound > quick.lower_bound

    def test_a_gap_that_rounding_may_have_caused_is_checked_again(self):
        problem = self.twins(1, 2.0**26, cn.Gaussian(0, 0.25))
        quick, again = (judged(problem, lqr(problem, 1), tol=tol) for tol in (1e-9, 1e-6))
        assert again.certificate.gap < 1e-9 < quick.certificate.gap < 1e-6

    def test_a_curvature_that_rounding_has_made_negative_is_not_held_against_it(self):
        # No feedback is needed. The multiplier is one bit beyond the edge, where H = 0.
        problem = cn.Problem(cn.System(0, 1, 1, steps=1), cn.Gaussian(0, 1), cn.Gaussian(0, 1), Q=1)
        assert judged(problem, lqr(problem, np.nextafter(-1, -2))).certificate.optimal

    @pytest.mark.parametrize("spread", [1e-9, 1.5e-8])
    def test_a_variance_that_float64_loses_under_a_heavy_wasserstein_weight(self, spread):
        # The noise adds 2 to the cost, though it changes the covariance by its last bit at most.
        system, ones = cn.System(I2, [0, 0], [spread, -spread], steps=1), np.ones((2, 2))
        problem = cn.Problem(system, cn.Gaussian(0, ones), cn.Wasserstein(0, ones, spread**-2), Q=1)
        assert judged(problem, lqr(problem), careful=True).cost == pytest.approx(4)
        quick = judged(problem, lqr(problem))
        assert quick.certificate.gap * quick.cost >= abs(4 - quick.cost) > 1

    def test_mean_inputs_that_work_against_each_other(self):
        # Two inputs push the same way, and the second is spent on undoing the first.
        system = cn.System(I2, [[1, 1], [1, 1]], steps=1)
        problem = cn.Problem(system, cn.Gaussian(0, I2), cn.Gaussian(0, I2))
        wasteful = with_path(lqr(problem, 0, [2.0**40, -(2.0**40)]), inputs=[1, -1])
        assert_caught(problem, wasteful, 0)


class TestMean:
    def test_the_optimal_path_is_certified(self):
        assert judged(TRIP, lqr(TRIP, 0, 0.5)).certificate.lower_bound == pytest.approx(0.5)

    def hurried(self, **reasons):
        """Return the path that arrives in one move, at the cost 1."""
        return with_path(lqr(TRIP), states=[1, 0, 0], inputs=[-1, 0], **reasons)

    def test_inputs_that_do_not_follow_the_costates(self):
        assert_caught(TRIP, self.hurried(costates=[0.5] * 3, multiplier=0.5), 0.5)

    def test_costates_that_jump_where_the_state_is_zero(self):
        assert_caught(TRIP, self.hurried(costates=[1, 1, 0], multiplier=0), 0.5)

    def test_the_slope_in_one_input_is_carried_through_the_feedback(self):
        # Under LQR's feedback the cost is a sum of squares, so the bound is twice the true waste.
        problem = replace(TRIP, target=None, QF=1)
        late = with_path(lqr(problem), states=[1, 1, 0], inputs=[0, -1], costates=[0, 0, 0])
        found = judged(problem, late)
        assert found.mean_cost == pytest.approx(1)
        assert found.certificate.gap * found.cost == pytest.approx(2 * (1 - 1 / 3))

    def test_a_last_costate_that_the_penalty_does_not_explain(self):
        # The cost is u₀² + u₁² + x₂², and least in thirds.
        problem = replace(TRIP, target=cn.Wasserstein(0, 1, 1))
        assert judged(problem, lqr(problem, 0, 1 / 3)).certificate.optimal
        assert_caught(problem, lqr(problem, 0, 0.5), 1 / 3)
        assert_caught(problem, with_path(lqr(problem, 0, 0.5), multiplier=0), 1 / 3)

    def test_a_path_that_buys_more_than_the_target_asks(self):
        found = judged(TRIP, lqr(TRIP, 0, 0.55))
        assert found.certificate.miss == pytest.approx(0.1)
        assert found.certificate.lower_bound <= 0.5

    def test_a_wrong_path_that_also_misses_under_a_negative_multiplier(self):
        path = with_path(lqr(TRIP, -0.2), states=[1, 0.1, 0.1], inputs=[-0.9, 0])
        assert 1 < judged(TRIP, path).certificate.gap < np.inf

    def test_a_plan_that_the_inputs_do_not_follow(self):
        # The plan is optimal, if the weight on x[1] is paid at the plan's zero and not at 1.
        problem = cn.Problem(TWO_STEPS, cn.Gaussian(1, 0), cn.Wasserstein(0, 0, 1e-12), Q=1)
        plan = with_path(lqr(replace(problem, Q=0)), states=[1, 0, 0], costates=[1, 0, 0])
        proposal = lqr(problem)._replace(path=plan.path)
        assert_caught(problem, proposal, 1.5)

    def test_a_plan_that_jumps_away_from_the_final_weight(self):
        problem = replace(TRIP, initial=cn.Gaussian(1, 0), target=None, QF=1)
        idle = with_path(lqr(problem), states=[1, 1, 0], inputs=[0, 0], costates=[0, 0, 0])
        assert_caught(problem, idle, 1 / 3)

    @pytest.mark.parametrize("states", [[2, 1, 0], [1, 1, 0]], ids=["start", "step"])
    def test_a_plan_whose_jump_makes_its_inputs_look_necessary(self, states):
        plan = with_path(lqr(TRIP, 0, 1), states=states)
        found = judged(TRIP, plan)
        assert found.cost == pytest.approx(2)
        assert found.certificate.lower_bound <= 0.5


class TestHugeMultiplier:
    """A weak input is used where none is needed. It costs 1, and moves the mean by only 1e-7.

    With no spread for it to act on, any multiplier satisfies the recursion. A huge one makes every
    change of the input look dear.
    """

    def wasteful(self, target, end):
        system = cn.System(1, 1e-7, steps=1)
        problem = cn.Problem(system, cn.Gaussian(0, 0), target, Q=0)
        return problem, with_path(lqr(problem, 1e22), inputs=[1], states=[0, end])

    @pytest.mark.parametrize("end", [1e-7, 0], ids=["true plan", "false plan"])
    @pytest.mark.parametrize("target", [cn.Gaussian(0, 0), cn.Wasserstein(0, 0, 1)])
    def test_it_does_not_hide_a_wasteful_mean(self, target, end):
        found = judged(*self.wasteful(target, end))
        assert (found.cost, found.certificate.lower_bound) == pytest.approx((1, 0))
        assert not found.certificate.optimal


class TestDither:
    """From a known start only noise can give x[1] the variance 4. The multiplier is −1."""

    problem = cn.Problem(cn.System(1, 1, steps=1), cn.Gaussian(0, 0), cn.Gaussian(0, 4), R=3)

    def noisy(self, problem, weight, variance, gain=0.0):
        return lqr(problem, weight, gains=[gain])._replace(dither=np.full((1, 1, 1), variance))

    @both_ways
    def test_the_noise_reaches_the_state_and_is_paid_for(self, careful):
        problem = replace(self.problem, system=cn.System(0, 1, steps=1))
        found = judged(problem, self.noisy(problem, -3 + 1e-12, 4.0), careful)
        assert found.cost == pytest.approx(12)
        assert found.input_covariances == pytest.approx(4) == found.dither
        assert max(found.certificate.miss, found.certificate.gap) < 1e-11

    def test_noise_where_feedback_would_do(self):
        # The gain −1 doubles the spread at the cost 3, where noise costs 9.
        problem = replace(self.problem, initial=cn.Gaussian(0, 1))
        assert_caught(problem, self.noisy(problem, 0, 3.0), 3)

    def test_noise_and_feedback_are_both_paid_for(self):
        problem = replace(self.problem, initial=cn.Gaussian(0, 4))
        found = judged(problem, self.noisy(problem, 0, 3.0, gain=0.5))
        assert (found.cost, found.certificate.miss) == pytest.approx((3 * (1 + 3), 0))

    def test_noise_in_the_dearer_of_two_inputs(self):
        problem = replace(self.problem, system=cn.System(1, [[1, 1]], steps=1), R=np.diag([3, 5]))
        proposal = lqr(problem, -1.5)._replace(dither=np.diag([0.0, 4])[None])
        assert_caught(problem, proposal, 4 / (1 / 3 + 1 / 5))

    def test_a_multiplier_beyond_the_edge_cannot_make_noise_look_free(self):
        # Noise at step 0 is halved before it arrives, so it costs four times what it should.
        problem = cn.Problem(cn.System(0.5, 1, steps=2), cn.Gaussian(0, 0), cn.Gaussian(0, 4), R=3)
        early = lqr(problem, -12, gains=[0, 0])._replace(dither=np.reshape([16.0, 0], (2, 1, 1)))
        assert_caught(problem, early, 12)

    @both_ways
    def test_a_filter_knows_the_noise_that_its_controller_adds(self, careful):
        problem = replace(EVERYTHING, sensor=cn.Sensor([1, 1], 0.5))
        dither = np.tile([[2, 1], [1, 0.5]], (4, 1, 1))
        found = judged(problem, lqr(problem, 1)._replace(dither=dither), careful)
        policy = found.gains, found.feedforward, found.means
        truth = covproofs.evaluate(problem, *policy, dither=dither, digits=16)
        assert found.cost == pytest.approx(float(truth.cost), rel=1e-13)
        assert found.covariances == pytest.approx(truth.covariances.astype(float), rel=1e-12)

    def test_a_negative_variance_is_no_noise(self):
        problem = replace(self.problem, initial=cn.Gaussian(0, 5))
        found = judged(problem, self.noisy(problem, 0, -1.0))
        assert (found.cost, found.certificate.miss) == pytest.approx((0, 0.25))
