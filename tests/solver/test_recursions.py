"""The batched recursions against the plain loops that they replace."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from covnum._linalg import blocks, recursions
from covnum._linalg.extended import extended
from covnum._methods.dual.arithmetic import FAST
from tests.hard_problems import benchmark_problem


@pytest.fixture(params=[20, blocks.BLOCK], ids=["many blocks", "one block"])
def any_block_size(request, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", request.param)


def loop(step, start, count):
    values = [start]
    for k in range(count):
        values.append(step(k, values[-1]))
    return np.array(values)


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(("steps", "n"), [(1, 1), (2, 3), (37, 1), (37, 2), (64, 3), (9, 13)])
def test_each_recursion_equals_its_loop(steps, n):
    rng = np.random.default_rng(0)
    F, L, B = rng.standard_normal((3, steps, n, n)) / np.sqrt(n)
    terms, start, D = rng.standard_normal((steps, n)), np.ones(n), rng.standard_normal((2, n))
    N, eye = L @ L.mT, np.eye(n)

    def riccati(k, P):
        K = np.linalg.solve(eye + B[k].T @ P @ B[k], B[k].T @ P @ F[k])
        return N[k] + F[k].T @ P @ (F[k] - B[k] @ K)

    covariances = loop(lambda k, S: F[k] @ S @ F[k].T + N[k], eye, steps)
    factors = recursions.covariance_factors(extended(F), np.concatenate([[eye], L])).high
    carried = loop(lambda k, X: X @ F[~k], D, steps)
    pairs = [
        (recursions.forward(F, start, terms), loop(lambda k, x: F[k] @ x + terms[k], start, steps)),
        (
            recursions.backward(F, start, terms)[::-1],
            loop(lambda k, s: s @ F[~k] + terms[~k], start, steps),
        ),
        (recursions.transitions(F, D)[::-1], carried),
        (recursions.precise_transitions(extended(F), D).high[::-1], carried),
        (recursions.scan(recursions.CovarianceSteps(F, N), eye), covariances),
        (factors @ factors.mT, covariances),
        (recursions.scan(recursions.RiccatiSteps(F, B @ B.mT, N), eye), loop(riccati, eye, steps)),
    ]
    for batched, plain in pairs:
        assert_allclose(batched, plain, rtol=0, atol=1e-11 * abs(plain).max())


def test_units_that_are_powers_of_two_change_no_digit_of_the_riccati_recursion():
    F, L, B = np.random.default_rng(0).standard_normal((3, 20, 3, 3)) / 2
    W, Q, unit = B @ B.mT, L @ L.mT, np.ldexp(1.0, [-30, 0, 30])
    units = np.outer(unit, unit)
    P = recursions.scan(recursions.RiccatiSteps(F, W, Q), np.eye(3))
    scaled = recursions.RiccatiSteps(unit[:, None] * F / unit, W * units, Q / units)
    assert np.array_equal(recursions.scan(scaled, np.eye(3) / units) * units, P)


TARGETS = [{}, {"target": cn.AtMost}, {"target": cn.Wasserstein, "weight": 10}]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("module", "name", "value"), [(blocks, "BLOCK", 250), (FAST, "largest_factorised", 0)]
)
def test_blocks_and_conjugate_gradients_change_no_answer(monkeypatch, target, module, name, value):
    problem, usual, changed = benchmark_problem(6, 40, **target), [], []
    expected = cn.solve(problem, progress=usual.append)
    monkeypatch.setattr(module, name, value)
    solution = cn.solve(problem, progress=changed.append)
    assert_allclose(solution.gains, expected.gains, atol=1e-9)
    assert_allclose(solution.covariances, expected.covariances, atol=1e-9)
    # A broken fast path would be hidden by the careful one, at the price of more steps.
    assert len(changed) <= len(usual) + 3
