"""The two-state equation and Krawczyk's test, on a problem with a planted root."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from covproofs._algebra.checker import ProofError
from covproofs._counterexamples import equation as two_states
from covproofs._counterexamples.enclosure import (
    box,
    decimal,
    enclose,
    holds_one_root,
    interval,
    intervals,
)

exact = np.vectorize(Fraction)
A, B, G = exact([[1, 1], [0, 2]]), exact([[0], [1]]), exact([[1], [3]])
INITIAL, STEPS = exact([[2, 1], [1, 3]]), 3
ROOT = np.array([Fraction(2, 3), Fraction(-1, 7), Fraction(5, 3)])


@pytest.fixture(scope="module")
def planted():
    equation = two_states.Equation.of(A, B, G, INITIAL, INITIAL, STEPS)
    return replace(equation, target=two_states.matrix(equation.covariance(ROOT)))


def test_covariance_and_cost_are_exactly_those_of_the_lqg_controller(planted):
    P, gains = two_states.matrix(ROOT), []
    for _ in range(STEPS):
        gains.insert(0, B.T @ P @ A / (1 + B.T @ P @ B))
        P = A.T @ P @ (A - B @ gains[0])
    covariance, cost = INITIAL, 0
    for K in gains:
        cost += (K @ covariance @ K.T).item()
        covariance = (A - B @ K) @ covariance @ (A - B @ K).T + G @ G.T
    assert (planted.target == covariance).all()
    assert planted.cost(ROOT) == cost


def test_the_jacobian_is_the_derivative(planted):
    steps = exact(np.eye(3)) / 10**20
    differences = (planted.residual(ROOT + steps) - planted.residual(ROOT - steps)).T * 10**20 / 2
    assert abs(differences - planted.jacobian(ROOT)).max() < 1e-30


def test_the_second_order_test_agrees_with_the_eigenvalues(planted):
    reach = np.hstack([A @ A @ B, A @ B, B]).astype(float)
    points = np.random.default_rng(0).normal(scale=0.2, size=(200, 3))
    hessians = np.eye(STEPS) + reach.T @ two_states.matrix(points) @ reach
    definite = np.linalg.eigvalsh(hessians)[:, 0] > 0
    assert 0 < definite.sum() < len(points)
    assert ((np.minimum(*planted.converted(float).second_order(points)) > 0) == definite).all()


def test_the_enclosure_holds_the_planted_root(planted):
    bounds = enclose(planted.converted(interval), ROOT.astype(float), digits=50)
    for entry, true in zip(bounds, ROOT, strict=True):
        assert interval(true) in entry
        assert entry.delta < 3e-50


def test_krawczyks_test_refuses_a_box_that_just_misses_the_root(planted):
    equation, radius = planted.converted(interval), Fraction(1, 10**20)
    Y = np.vectorize(interval)(np.linalg.inv(planted.jacobian(ROOT).astype(float)))
    for shift, inside in (Fraction(99, 100), True), (Fraction(101, 100), False):
        centre = np.vectorize(interval)(ROOT + np.array([0, shift * radius, 0]))
        assert holds_one_root(equation, centre, box(centre, interval(radius)), Y) == inside


def test_an_equation_without_a_root_gets_no_enclosure(planted):
    impossible = replace(planted, target=-planted.target)
    with pytest.raises(ProofError, match="could not confirm a root"):
        enclose(impossible.converted(interval), ROOT.astype(float), digits=20)


def test_only_digits_that_the_whole_interval_shares_are_printed():
    assert decimal(intervals.mpf(["1.23441", "1.23449"]), 10) == "1.234"
