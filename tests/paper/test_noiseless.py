from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from covnum import paper
from tests.paper.problems import in_units, planted

pytestmark = pytest.mark.parametrize("p", [3, 2, 1])


def reached(problem, L):
    A, B, _ = paper.transitions(problem.system)
    loop = problem.D @ (A[0] + np.hstack(B) @ np.vstack(L))
    return loop @ problem.initial.cov @ loop.T


def test_the_closed_form_meets_the_target_at_the_solvers_cost(p):
    problem, _ = planted(p=p, noise=0)
    L = paper.noiseless_gains(problem)
    assert_allclose(reached(problem, L), problem.target.cov, atol=1e-12)
    cost = np.trace(np.vstack(L) @ problem.initial.cov @ np.vstack(L).T)
    assert cost == pytest.approx(cn.solve(problem).covariance_cost, rel=1e-9)


def test_the_multiplier_is_the_planted_one_and_gives_the_same_gains(p):
    problem, multiplier = planted(p=p, noise=0)
    assert_allclose(paper.noiseless_multiplier(problem), multiplier, atol=1e-9)
    gains = paper.disturbance_gains(problem, multiplier)
    assert_allclose(gains, paper.noiseless_gains(problem), atol=1e-10)


def test_the_riccati_equation_holds_at_the_multiplier_and_not_beside_it(p):
    problem, multiplier = planted(p=p, noise=0)
    assert_allclose(paper.riccati_residual(problem, multiplier), 0, atol=1e-10)
    assert np.abs(paper.riccati_residual(problem, 1.1 * multiplier)).max() > 1e-4


def test_the_mirrored_root_meets_the_target_but_is_no_minimum(p):
    problem, multiplier = planted(p=p, noise=0)
    Theta = np.linalg.inv(problem.D @ paper.gramians(problem.system)[0] @ problem.D.T)
    mirrored = -multiplier - 2 * Theta
    assert_allclose(paper.riccati_residual(problem, mirrored), 0, atol=1e-10)
    assert_allclose(paper.final_covariance(problem, mirrored), problem.target.cov, atol=1e-10)
    assert paper.is_minimum(problem, multiplier)
    assert not paper.is_minimum(problem, mirrored)
    with pytest.raises(cn.ProblemError, match="no minimum"):
        paper.lqg(problem, mirrored)


def test_a_singular_target_has_gains_but_no_multiplier(p):
    problem, _ = planted(p=p, noise=0)
    problem = replace(problem, target=cn.Gaussian(0, np.diag(np.arange(p))))
    assert_allclose(
        reached(problem, paper.noiseless_gains(problem)), problem.target.cov, atol=1e-12
    )
    with pytest.raises(cn.ProblemError, match="covF is singular"):
        paper.noiseless_multiplier(problem)


def test_units_do_not_change_the_closed_form(p):
    problem, scale = planted(noise=0, seed=p)[0], np.array([1e-7, 1, 1e7])
    scaled = paper.noiseless_gains(in_units(problem, scale))
    assert_allclose(scaled * scale, paper.noiseless_gains(problem), atol=1e-9)
