import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import covnum as cn
from tests.solution.problems import SENSOR, STEPS, as_plant, cart, posed

RUNS = 40_000
PROBLEMS = {
    "plain": cart(),
    "sensor": cart(sensor=SENSOR),
    "singular start": cart(initial=cn.Gaussian([2, 0], [[1, 1], [1, 1]])),
    "partial bound": cart(target=cn.AtMost(0, 0.01), D=[1, 0]),
    "soft target": cart(target=cn.Wasserstein(0, 0.01 * np.eye(2), 30)),
}


@pytest.fixture(scope="module")
def solution():
    return cn.solve(cart())


def assert_within_sampling_error(sample_means, sample_covariances, means, covariances):
    variances = np.einsum("kii->ki", covariances)
    assert (np.abs(sample_means - means) <= 5 * np.sqrt(variances / RUNS)).all()
    errors = np.sqrt((variances[:, None] * variances[..., None] + covariances**2) / RUNS)
    assert (np.abs(sample_covariances - covariances) <= 5 * errors).all()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_statistics_are_the_predicted_ones(name):
    solution = cn.solve(PROBLEMS[name])
    runs = solution.simulate(RUNS, 0)
    assert_within_sampling_error(runs.means, runs.covariances, solution.means, solution.covariances)
    assert_within_sampling_error(
        runs.input_means, runs.input_covariances, solution.feedforward, solution.input_covariances
    )
    assert abs(runs.cost - solution.step_costs.sum()) < 5 * runs.cost_error < 0.03 * runs.cost


def test_the_statistics_are_those_of_the_paths(solution):
    runs, problem = solution.simulate(7, 0, keep=100), solution.problem
    assert_allclose(runs.covariances, [np.cov(x.T) for x in runs.states])
    assert_allclose(runs.final_states, runs.states[-1])
    costs = runs.states[:-1] ** 2 @ np.diag(problem.Q[0]) + 2 * runs.inputs[..., 0] ** 2
    assert_allclose(runs.run_costs, costs.sum(axis=0))
    assert_allclose(runs.step_costs, costs.mean(axis=1))
    assert runs.cost_error == pytest.approx(np.std(costs.sum(axis=0), ddof=1) / np.sqrt(7))


def test_violations_are_counted_at_the_listed_steps_only(solution):
    a = np.array([1, -2])
    state = norm(solution.means[-1] @ a, np.sqrt(a @ solution.covariances[-1] @ a))
    push = norm(solution.feedforward[3, 0], np.sqrt(solution.input_covariances[3, 0, 0]))
    chance = [
        cn.StateChance(a, state.isf(0.2), 0.3, at=STEPS),
        cn.InputChance(1, push.isf(0.05), 0.3, at=3),
    ]
    runs = replace(solution, problem=cart(chance=chance)).simulate(RUNS, 0)
    wanted = np.zeros((STEPS + 1, 2))
    wanted[STEPS, 0], wanted[3, 1] = 0.2, 0.05
    assert_allclose(runs.violations, wanted, rtol=0.1)
    assert f"{runs.violations.max():.3%}" in str(runs)


def test_every_kind_of_limit_is_counted_with_the_data_of_each_step(solution):
    radii, centres = np.linspace(5, 1.3, STEPS + 1), solution.means + 0.4
    chance = [
        cn.StateBall(radii, 0.1, centre=[0.5, 0]),
        cn.StateCone([-1, 0], 2.5, 0.1, M=[0, 2], centre=-0.5),
        cn.StateObstacle(centres, 0.15),
        cn.InputBall(2.5, 0.1),
    ]
    runs = posed(solution, chance=chance, joint_risk=0.1).simulate(500, 0, keep=500)
    x, u = runs.states, np.pad(runs.inputs[..., 0], ((0, 1), (0, 0)))
    broken = np.array(
        [
            np.hypot(x[..., 0] - 0.5, x[..., 1]) > radii[:, None],
            abs(2 * x[..., 1] + 0.5) - x[..., 0] > 2.5,
            np.linalg.norm(x - centres[:, None], axis=-1) < 0.15,
            abs(u) > 2.5,
        ]
    )
    assert broken.any(axis=(1, 2)).all()
    assert_allclose(runs.violations, broken.mean(axis=2).T)
    assert runs.violations.max() < runs.any_violation == broken.any(axis=(0, 1)).mean() < 1


def test_an_input_that_sits_on_its_limit_does_not_break_it_by_rounding(solution):
    limited = posed(solution, chance=[cn.InputChance(1, 0.3, 0.1), cn.InputBall(0.3, 0.1)])
    for push, share in ((0.1 + 0.2, 0), (0.3 + 1e-9, 1)):
        runs = limited.simulate(2, controller=lambda x, push=push: np.full((2, 1), push))
        assert runs.any_violation == share


def test_a_run_pays_the_final_weight_and_the_fuel_that_it_burns(solution):
    plain = solution.simulate(5, 0)
    runs = posed(solution, target=None, QF=3, fuel=cn.Fuel(7)).simulate(5, 0)
    assert_allclose(runs.run_fuel, abs(runs.inputs).sum(axis=(0, 2)))
    extra = 3 * (runs.final_states**2).sum(axis=1) + 7 * runs.run_fuel
    assert_allclose(runs.run_costs, plain.run_costs + extra)


@pytest.mark.parametrize("sensor", [None, cn.Sensor([1, 0], 0.02)], ids=["state", "sensor"])
def test_the_planned_cross_term_is_the_sampled_one(sensor):
    plain = cn.solve(cart(sensor=sensor))
    crossed = posed(plain, cross=[[0.3], [0.3]])
    sampled = crossed.simulate(RUNS, 0).step_costs - plain.simulate(RUNS, 0).step_costs
    assert_allclose(crossed.step_costs - plain.step_costs, sampled, atol=0.02)


def test_a_plant_runs_on_its_own_equations_and_its_own_noise(solution):
    def f(x, u):
        return np.sin(x) + u

    runs = as_plant(solution, f, lambda x, u: u[..., None] * [[0], [1]]).simulate(400, 0, keep=400)
    white = (runs.states[1:] - f(runs.states[:-1], runs.inputs)) / runs.inputs
    assert_allclose(white[..., 0], 0, atol=1e-9)
    assert white[..., 1].std() == pytest.approx(1, abs=0.05)


def test_dither_is_simulated_and_leaves_the_other_noise_as_it_was(solution):
    plain = solution.simulate(4000, 0, keep=4000)
    dither = np.zeros((STEPS, 1, 1))
    dither[-1] = 9
    dithered = replace(solution, dither=dither)
    runs = dithered.simulate(4000, 0, keep=4000)
    assert runs == dithered.simulate(4000, 0, keep=4000)
    assert_allclose(runs.states[:-1], plain.states[:-1])
    assert (runs.inputs - plain.inputs)[-1].std() == pytest.approx(3, rel=0.05)


def test_a_seed_fixes_the_runs(solution):
    runs = pickle.loads(pickle.dumps(solution.simulate(20, 1)))
    assert runs == solution.simulate(20, 1) != solution.simulate(20, 2)
    assert solution.simulate(20) != solution.simulate(20)


def test_a_singular_start_stays_on_its_line_in_any_units():
    line = np.array([3e5, 7e-5])
    system = cn.System(np.eye(2), np.eye(2), steps=1)
    problem = cn.Problem(
        system, cn.Gaussian(0, np.outer(line, line)), cn.AtMost(0, 1e12 * np.eye(2))
    )
    first = cn.solve(problem).simulate(10, 0).states[0] / line
    assert_allclose(first[:, 0], first[:, 1], rtol=1e-12)
    assert first.std() > 0.3


def test_one_run_has_a_path_but_no_covariance(solution):
    runs = solution.simulate(1, 0)
    assert runs.states.shape == (STEPS + 1, 1, 2)
    assert np.isnan(runs.covariances).all()
    assert np.isnan(runs.cost_error)


def test_memory_does_not_grow_with_runs_times_steps():
    problem = cn.Problem(cn.System(1, 1, 0.1, steps=400), cn.Gaussian(0, 1), cn.Gaussian(1, 1))
    solution = cn.solve(problem)
    tracemalloc.start()
    solution.simulate(5000, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 400 / 10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 2.5}, "runs must be an integer"),
        ({"runs": 5, "seed": -1}, "seed"),
        ({"runs": 5, "keep": -1}, "keep"),
        ({"runs": 5, "controller": lambda x: x[:, 0]}, r"shape \(5, 1\)"),
        ({"runs": 5, "controller": lambda x: x[:, :1] * np.nan}, "step 0 must be finite"),
    ],
)
def test_bad_arguments_are_refused_by_name(solution, arguments, cause):
    with pytest.raises(cn.ProblemError, match=cause):
        solution.simulate(**arguments)


def test_a_controller_that_cannot_be_called_is_refused():
    solution = cn.solve(cn.examples.lti())
    with pytest.raises(cn.ProblemError, match="controller must be a function"):
        solution.simulate(5, controller=solution)
