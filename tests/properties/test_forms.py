"""The paper's three forms of the optimal controller are one controller, and it is covnum's."""

from dataclasses import replace

import numpy as np
from hypothesis import given

import covnum as cn
from tests.properties.strategies import PAPER_FEATURES, generators, planted, plants

noisy = planted(problems=plants(features=PAPER_FEATURES))
noiseless = planted(problems=plants(features=("time-varying", "D")))


def inputs_under(case, control, rng):
    """Return the inputs of a few runs. ``control`` takes the step and the states."""
    system, initial = case.problem.system, case.problem.initial
    x, inputs = rng.multivariate_normal(initial.mean, initial.cov, 4), []
    for k, (A, B, G) in enumerate(zip(system.A, system.B, system.G, strict=True)):
        inputs.append(control(k, x))
        x = x @ A.T + inputs[k] @ B.T + rng.normal(size=(4, G.shape[1])) @ G.T
    return np.array(inputs)


def assert_close(case, found, expected, size):
    np.testing.assert_allclose(found, expected, rtol=0, atol=case.tolerance * size)


@given(noisy, generators)
def test_the_disturbance_form_and_the_lqg_form_give_covnums_inputs(case, rng):
    seed, solution = rng.integers(2**32), cn.solve(case.problem)
    planner = cn.paper.PlanController(case.problem, solution.multiplier)
    controls = [lambda k, x: planner(x), cn.paper.lqg(case.problem, solution.multiplier).control]
    expected = inputs_under(case, solution.control, np.random.default_rng(seed))
    for control in controls:
        found = inputs_under(case, control, np.random.default_rng(seed))
        assert_close(case, found, expected, case.sizes["means"] + np.abs(expected).max())


@given(noisy)
def test_covnums_multiplier_is_the_optimal_root_of_theorem_1(case):
    multiplier = cn.solve(case.problem).multiplier
    final = cn.paper.final_covariance(case.problem, multiplier)
    assert_close(case, final, case.problem.target.cov, case.sizes["covariances"])
    assert cn.paper.is_minimum(case.problem, multiplier)


@given(noiseless)
def test_without_noise_the_closed_form_is_the_other_two(case):
    problem, solution = case.problem, cn.solve(case.problem)
    multiplier = cn.paper.noiseless_multiplier(problem)
    case.assert_agree(solution, replace(case, multiplier=multiplier))

    # The closed form acts on x[0], so carry covnum's feedback back to there.
    carried, expected = np.eye(problem.system.n_states), []
    for A, B, K in zip(problem.system.A, problem.system.B, solution.gains, strict=True):
        expected.append(-K @ carried)
        carried = (A - B @ K) @ carried
    size = max(1, np.abs(expected).max())
    assert_close(case, cn.paper.noiseless_gains(problem), expected, size)
    assert_close(case, cn.paper.disturbance_gains(problem, multiplier), expected, size)
    assert_close(case, cn.paper.lqg(problem, multiplier).gains, case.gains, case.sizes["gains"])
