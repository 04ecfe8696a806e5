import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from covnum import paper
from tests.paper.problems import in_units, planted

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


@pytest.mark.parametrize("end", [1, 4, 9])
def test_transitions_give_the_state_that_stepping_gives(end):
    system, rng = planted()[0].system, np.random.default_rng(1)
    x = start = rng.standard_normal(3)
    u, w = rng.standard_normal((2, end, 2))
    for k in range(end):
        x = system.A[k] @ x + system.B[k] @ u[k] + system.G[k] @ w[k]
    A, B, G = paper.transitions(system, end=end)
    assert_allclose(A[0] @ start + np.hstack(B) @ u.ravel() + np.hstack(G) @ w.ravel(), x)


def test_each_gramian_is_the_square_of_the_remaining_inputs():
    system = planted()[0].system
    B, W = paper.transitions(system)[1], paper.gramians(system)
    for k in range(system.steps):
        assert_allclose(W[k], np.hstack(B[k:]) @ np.hstack(B[k:]).T)
    assert not W[-1].any()


def test_controllability_does_not_depend_on_units():
    assert paper.is_controllable(in_units(planted()[0], np.array([1e-12, 1, 1e12])).system)


def test_a_fast_mode_does_not_hide_a_controllable_slow_one():
    A = TURN @ np.diag([3, 0.5]) @ TURN.T
    assert paper.is_controllable(cn.System(A, TURN @ [1, 1], steps=2000))


@pytest.mark.parametrize("unreached", [0.1, 1, 2])
def test_rounding_does_not_make_a_mode_controllable(unreached):
    A = TURN @ np.diag([0.5, unreached]) @ TURN.T
    assert not paper.is_controllable(cn.System(A, TURN @ [1, 0], steps=80))


def test_an_input_that_acts_only_at_the_start_counts():
    B = np.zeros((11, 1, 1))
    B[0] = 1
    assert paper.is_controllable(cn.System(1, B))


def test_overflow_is_refused():
    with pytest.raises(cn.ProblemError, match="overflow"):
        paper.transitions(cn.System(10, 1, steps=400))
    with pytest.raises(cn.ProblemError, match="Gramians overflow"):
        paper.gramians(cn.System(10, 1, steps=200))


@pytest.mark.parametrize("p", [3, 2])
def test_mean_inputs_are_the_shortest_that_reach_the_target(p):
    problem, _ = planted(p=p)
    A, B, _ = paper.transitions(problem.system)
    needed = problem.target.mean - problem.D @ A[0] @ problem.initial.mean
    shortest = np.linalg.lstsq(problem.D @ np.hstack(B), needed)[0]
    assert_allclose(paper.mean_inputs(problem).ravel(), shortest)


def test_a_partial_target_needs_only_its_own_part_controllable():
    system = cn.System(np.eye(2), [1, 0], steps=4)
    problem = cn.Problem(system, cn.Gaussian(0, np.eye(2)), cn.Gaussian(2, 1), D=[1, 0])
    assert_allclose(paper.mean_inputs(problem), 0.5)
