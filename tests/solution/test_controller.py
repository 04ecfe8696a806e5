from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from tests.solution.problems import SENSOR, STEPS, cart


@pytest.fixture(scope="module")
def solution():
    return cn.solve(cart())


def test_without_a_sensor_the_controller_is_the_policy(solution):
    controller = solution.controller()
    for k, x in enumerate(np.random.default_rng(0).standard_normal((STEPS, 2))):
        assert controller.step == k
        assert_allclose(controller(x), solution.control(k, x))
    with pytest.raises(cn.ProblemError, match="make a new one"):
        controller(x)


def test_the_estimate_is_the_conditional_mean_given_all_measurements():
    problem = cart(sensor=SENSOR)
    system, controller = problem.system, cn.solve(problem).controller()
    # The joint distribution of the measurements so far and the state, which comes last.
    mean, cov = problem.initial.mean, problem.initial.cov
    readings = np.random.default_rng(0).standard_normal(STEPS)
    for k in range(STEPS):
        grow = np.insert(np.eye(k + 2), k, np.pad(SENSOR.C[k, 0], (k, 0)), axis=0)
        mean, cov = grow @ mean, grow @ cov @ grow.T
        cov[k, k] += SENSOR.V.item()
        surprise = np.linalg.solve(cov[:-2, :-2], readings[: k + 1] - mean[:-2])
        u = controller(readings[k])
        assert_allclose(controller.estimate, mean[-2:] + cov[-2:, :-2] @ surprise, atol=1e-9)
        move = np.eye(k + 3)
        move[-2:, -2:] = system.A[k]
        mean, cov = move @ mean, move @ cov @ move.T
        mean[-2:] += system.B[k] @ u + system.drift[k]
        cov[-2:, -2:] += system.G[k] @ system.G[k].T


def test_a_refused_measurement_leaves_the_controller_as_it_was():
    solution = cn.solve(cart(sensor=SENSOR))
    disturbed, clean = solution.controller(), solution.controller()
    disturbed([1]), clean([1])
    for wrong, cause in (([1, 2], r"shape \(1,\)"), ([[1], [2]], "keep"), ([np.inf], "finite")):
        with pytest.raises(cn.ProblemError, match=cause):
            disturbed(wrong)
    assert_allclose(disturbed([2]), clean([2]))


def test_measurements_are_never_taken_for_states(solution):
    blind = replace(solution, problem=cart(sensor=cn.Sensor(np.eye(2), 0.01)))
    with pytest.raises(cn.ProblemError, match="no filter_gains"):
        blind.controller()


@pytest.fixture(scope="module")
def blinking():
    """Two readings. Step 0 has neither, and step 2 has only the first."""
    C = np.tile(np.eye(2), (STEPS, 1, 1))
    C[0], C[2, 1] = 0, 0
    return cn.solve(cart(sensor=cn.Sensor(C, 0.01)))


@pytest.mark.parametrize("nothing", [None, np.nan, [np.nan, np.nan], [None, None]])
def test_no_reading_is_needed_where_none_was_planned(blinking, nothing):
    sparing, fed = blinking.controller(), blinking.controller()
    assert_allclose(sparing(nothing), fed([7, 7]), strict=True)
    assert_allclose(sparing([1, 2]), fed([1, 2]))
    assert_allclose(sparing([3, None]), fed([3, 7]))


def test_a_batch_may_begin_after_a_step_with_no_reading(blinking):
    controller = blinking.controller()
    controller(None)
    assert controller(np.ones((5, 2))).shape == controller(np.ones((5, 2))).shape == (5, 1)


def test_a_lost_reading_leaves_that_run_on_its_prediction_and_warns_once(blinking):
    system, controller = blinking.problem.system, blinking.controller()
    u = controller(None)
    prediction = system.A[0] @ controller.estimate + system.B[0] @ u + system.drift[0]
    with pytest.warns(UserWarning, match="step 1 is missing.*no longer hold") as caught:
        controller([[np.nan, np.nan], [1, 2]])
    assert caught[0].filename == __file__
    assert_allclose(controller.estimate[0], prediction)
    assert not np.allclose(controller.estimate[1], prediction)
    assert np.isfinite(controller(None)).all()


@pytest.mark.parametrize(("state", "cause"), [(None, "Sensor"), ([0, np.nan], "finite")])
def test_without_a_sensor_the_state_may_not_be_missing(solution, state, cause):
    with pytest.raises(cn.ProblemError, match=cause):
        solution.controller()(state)


def test_the_controller_adds_the_dither_and_control_does_not(solution):
    dithered = replace(solution, dither=np.full((STEPS, 1, 1), 4.0))
    states = np.ones((20_000, 2))
    added = dithered.controller(0)(states) - solution.control(0, states)
    assert (added.mean(), added.var()) == pytest.approx((0, 4), abs=0.15)
    assert_allclose(dithered.control(0, states), solution.control(0, states))
    first, again, other = (dithered.controller(seed)([1, 1]) for seed in (1, 1, 2))
    assert first == again != other


def test_the_filter_knows_the_dither_that_was_applied():
    plain = cn.solve(cart(sensor=SENSOR))

    def estimation_errors(solution):
        controller, estimates = solution.controller(1), []

        def recorded(y):
            u = controller(y)
            estimates.append(controller.estimate)
            return u

        return solution.simulate(3, 0, controller=recorded).states[:-1] - estimates

    dithered = replace(plain, dither=np.ones((STEPS, 1, 1)))
    assert_allclose(estimation_errors(dithered), estimation_errors(plain), atol=1e-12)
