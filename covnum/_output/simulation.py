"""Monte Carlo runs of a controller, reduced to statistics step by step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import nan, sqrt

import numpy as np
from numpy.typing import ArrayLike

from covnum._arguments import whole_number
from covnum._errors import ProblemError
from covnum._frozen import Array, Frozen
from covnum._linalg.roots import square_root
from covnum._problem import Problem, StateChance
from covnum._problem.shapes import counted
from covnum._problem.values import as_array
from covnum._solution.summary import table


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Frozen):
    """The sample statistics and the kept paths that :meth:`Solution.simulate` returns.

    Covariances are the unbiased ones, so a single run gives NaN. Costs are running costs,
    Σ (xᵀQx + uᵀRu): a Wasserstein penalty belongs to no one run and is left out.

    Attributes
    ----------
    means : (steps + 1, n) array
    covariances : (steps + 1, n, n) array
    input_means : (steps, m) array
    input_covariances : (steps, m, m) array
    step_costs : (steps,) array
        The mean cost of each step.
    run_costs : (runs,) array
        The whole cost of each run.
    violations : (steps + 1, len(problem.chance)) array
        The fraction of runs that break each chance constraint at each step. It is zero where
        the constraint does not apply.
    final_states : (runs, n) array
    states : (steps + 1, kept, n) array
        The first few runs, whole.
    inputs : (steps, kept, m) array
        Their inputs.

    Examples
    --------
    >>> import covnum as cn
    >>> runs = cn.solve(cn.examples.lti()).simulate(20_000, seed=0, keep=3)
    >>> runs.means[-1].round(1), runs.states.shape
    (array([ 1., -1.]), (102, 3, 2))
    """

    means: Array
    covariances: Array
    input_means: Array
    input_covariances: Array
    step_costs: Array
    run_costs: Array
    violations: Array
    final_states: Array
    states: Array
    inputs: Array

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.run_costs)

    @property
    def cost(self) -> float:
        """The mean of ``run_costs``."""
        return float(self.run_costs.mean())

    @property
    def cost_error(self) -> float:
        """The standard error of ``cost``."""
        return float(self.run_costs.std(ddof=1)) / sqrt(self.runs) if self.runs > 1 else nan

    def __repr__(self) -> str:
        rows = {"running cost": f"{self.cost:.6g}  (standard error {self.cost_error:.2g})"}
        if self.violations.size:
            worst = self.violations.max()
            rows["violations"] = f"at most {worst:.3%} of runs, for any one constraint and step"
        rows["kept"] = counted(self.states.shape[1], "path")
        return table(
            f"Simulation: {counted(self.runs, 'run')} of {counted(len(self.inputs), 'step')}", rows
        )


def simulate(
    problem: Problem,
    controller: Callable[[Array], ArrayLike],
    runs: int,
    seed: int | None,
    keep: int,
) -> Simulation:
    if not callable(controller):
        raise ProblemError(
            "controller must be a function of the measurements, such as solution.controller(), "
            f"but has type {type(controller).__name__}"
        )
    runs = whole_number("runs", runs, 1)
    keep = min(whole_number("keep", keep, 0), runs)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    steps, n, m = problem.system.B.shape
    states, inputs = _Record(steps + 1, n, keep), _Record(steps, m, keep)
    step_costs, run_costs = np.empty(steps), np.zeros(runs)
    violations = np.zeros((steps + 1, len(problem.chance)))
    applies = [frozenset(limit.at) for limit in problem.chance]

    for k, (x, u) in enumerate(_closed_loop(problem, controller, runs, rng)):
        states.add(k, x)
        for i, limit in enumerate(problem.chance):
            if k in applies[i]:
                samples = x if isinstance(limit, StateChance) else u
                violations[k, i] = np.mean(samples @ limit.a > limit.b)
        if k < steps:
            inputs.add(k, u)
            costs = np.einsum("ri,ri->r", x @ problem.Q[k], x)
            costs += np.einsum("ri,ri->r", u @ problem.R[k], u)
            step_costs[k] = costs.mean()
            run_costs += costs

    return Simulation(
        means=states.means,
        covariances=states.covariances,
        input_means=inputs.means,
        input_covariances=inputs.covariances,
        step_costs=step_costs,
        run_costs=run_costs,
        violations=violations,
        final_states=x,
        states=states.paths,
        inputs=inputs.paths,
    )


def _closed_loop(
    problem: Problem, controller: Callable[[Array], ArrayLike], runs: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield the states and inputs of all runs at each step, ending in a state with no input."""
    system, sensor = problem.system, problem.sensor

    def noise(root: Array) -> Array:
        return rng.standard_normal((runs, root.shape[1])) @ root.T

    x = problem.initial.mean + noise(square_root(problem.initial.cov))
    for k in range(system.steps):
        # A copy, so that a controller that writes to its argument cannot move the plant.
        y = x.copy() if sensor is None else x @ sensor.C[k].T + noise(square_root(sensor.V[k]))
        u = as_array(f"the controller's input at step {k}", controller(y))
        if u.shape != (runs, system.n_inputs):
            raise ProblemError(
                f"the controller must return shape {(runs, system.n_inputs)}, one input for "
                f"each run, not {u.shape}"
            )
        yield x, u
        x = x @ system.A[k].T + u @ system.B[k].T + system.drift[k] + noise(system.G[k])
    yield x, np.empty((runs, 0))


class _Record:
    """The sample moments of the states or of the inputs, and the first few paths."""

    def __init__(self, length: int, size: int, keep: int) -> None:
        self.means = np.empty((length, size))
        self.covariances = np.full((length, size, size), nan)
        self.paths = np.empty((length, keep, size))

    def add(self, k: int, samples: Array) -> None:
        self.means[k] = samples.mean(axis=0)
        if len(samples) > 1:
            deviations = samples - self.means[k]
            self.covariances[k] = deviations.T @ deviations / (len(samples) - 1)
        self.paths[k] = samples[: self.paths.shape[1]]
