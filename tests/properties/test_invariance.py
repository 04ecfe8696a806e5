"""Writing a problem in other coordinates or units changes nothing."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import covnum as cn
from tests.properties.plain import power, symmetric
from tests.properties.strategies import (
    TERMINALS,
    every_kind,
    generators,
    matrix,
    planted,
    rotation,
)


def chart(rng, size, decades):
    """Return a change of coordinates followed by one of units, and its inverse."""
    mix, units = matrix(rng, size, size, 0.7, 1.4), 10 ** rng.uniform(-decades, decades, size)
    return units[:, None] * mix, np.linalg.inv(mix) / units


def rewritten(problem, rng, decades):
    """Return the problem in x' = X x, u' = U u, z' = Z z and y' = Y y, and the way back."""
    system, target, sensor = problem.system, problem.target, problem.sensor
    (X, from_X), (_, from_U) = (chart(rng, size, decades) for size in system.B.shape[1:])
    Z, _ = chart(rng, len(problem.D), decades)
    unit, price = 10 ** rng.uniform(-decades, decades, 2)
    if isinstance(target, cn.Wasserstein):  # whose distance allows only a turn and one unit
        Z = unit * rotation(rng, len(Z))
        target = replace(target, weight=price * target.weight / unit**2)
    if sensor is not None:
        Y, _ = chart(rng, sensor.C.shape[1], decades)
        sensor = cn.Sensor(Y @ sensor.C @ from_X, symmetric(Y @ sensor.V @ Y.T))
    # Moved as factors, a singular cov0 and Q stay semidefinite where X all but cancels a row.
    start = X @ power(problem.initial.cov, 0.5)
    weight = from_X.T @ np.array([power(Q, 0.5) for Q in problem.Q])
    other = cn.Problem(
        cn.System(
            X @ system.A @ from_X, X @ system.B @ from_U, X @ system.G, drift=system.drift @ X.T
        ),
        cn.Gaussian(X @ problem.initial.mean, symmetric(start @ start.T)),
        replace(target, mean=Z @ target.mean, cov=symmetric(Z @ target.cov @ Z.T)),
        Q=price * symmetric(weight @ weight.mT),
        R=price * symmetric(from_U.T @ problem.R @ from_U),
        D=Z @ problem.D @ from_X,
        sensor=sensor,
    )

    def back(solution):
        return SimpleNamespace(
            multiplier=Z.T @ solution.multiplier @ Z / price,
            gains=from_U @ solution.gains @ X,
            feedforward=solution.feedforward @ from_U.T,
            means=solution.means @ from_X.T,
            covariances=from_X @ solution.covariances @ from_X.T,
            mean_cost=solution.mean_cost / price,
            covariance_cost=solution.covariance_cost / price,
        )

    return other, back


@every_kind
@given(data=st.data(), rng=generators, decades=st.sampled_from([0, 3, 9]))
def test_coordinates_and_units_change_nothing(terminal, sensor, data, rng, decades):
    case = data.draw(planted(terminal, sensor))
    other, back = rewritten(case.problem, rng, decades)
    case.assert_agree(back(cn.solve(other)), case)


@given(st.sampled_from(TERMINALS).flatmap(planted), generators)
def test_an_exact_sensor_on_the_whole_state_is_no_sensor(case, rng):
    n = case.problem.system.n_states
    case.assert_agree(cn.solve(replace(case.problem, sensor=cn.Sensor(matrix(rng, n, n), 0))), case)
