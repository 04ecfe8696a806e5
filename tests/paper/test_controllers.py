"""Theorem 1's form, the LQG form and the solver describe one controller."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covnum as cn
from covnum import paper
from tests.paper.problems import planted


@pytest.fixture(params=[3, 2], ids=["whole target", "partial target"])
def case(request):
    return planted(p=request.param)


def test_the_planted_multiplier_solves_theorem_1s_equation(case):
    problem, multiplier = case
    assert_allclose(paper.final_covariance(problem, multiplier), problem.target.cov)


def test_both_forms_end_in_the_same_covariance_for_any_multiplier(case):
    problem, multiplier = case
    other = 3 * multiplier + 1
    by_lqg = problem.D @ paper.lqg(problem, other).covariances[-1] @ problem.D.T
    assert_allclose(paper.final_covariance(problem, other), by_lqg)


def test_the_lqg_form_is_the_solvers_solution(case):
    problem, multiplier = case
    form, solution = paper.lqg(problem, multiplier), cn.solve(problem)
    assert_allclose(solution.multiplier, multiplier, atol=1e-8)
    for name in ("gains", "feedforward", "means", "covariances", "step_costs"):
        assert_allclose(getattr(form, name), getattr(solution, name), atol=1e-8, err_msg=name)


def test_the_cost_to_go_accounts_for_the_whole_lqg_cost(case):
    problem, multiplier = case
    form, G = paper.lqg(problem, multiplier), problem.system.G
    promised = np.sum(form.cost_to_go[0] * problem.initial.cov)
    promised += np.sum(form.cost_to_go[1:] * (G @ G.mT))
    spent = form.step_costs.sum() - np.sum(form.feedforward**2)
    assert promised == pytest.approx(spent + np.sum(multiplier * problem.target.cov))


def test_all_forms_give_the_same_inputs_on_the_same_noise(case):
    problem, multiplier = case
    system, rng = problem.system, np.random.default_rng(2)
    controller, form = paper.PlanController(problem, multiplier), paper.lqg(problem, multiplier)
    plan = paper.mean_inputs(problem)
    entering = rng.standard_normal(3)
    x = problem.initial.mean + entering
    for k in range(system.steps):
        assert_allclose(controller.plan, plan[k:], atol=1e-12)
        plan[k:] += paper.disturbance_gains(problem, multiplier, step=k) @ entering
        u = controller(x)
        assert_allclose(u, plan[k], atol=1e-12)
        assert_allclose(u, form.control(k, x), atol=1e-12)
        entering = system.G[k] @ rng.standard_normal(2)
        x = system.A[k] @ x + system.B[k] @ u + entering


def test_the_plan_controller_runs_a_batch_as_the_solution_does():
    problem = cn.examples.lti()
    solution = cn.solve(problem)
    controller = paper.PlanController(problem, solution.multiplier)
    planned = solution.simulate(200, 5, keep=200, controller=controller)
    assert_allclose(planned.inputs, solution.simulate(200, 5, keep=200).inputs, atol=1e-7)
    assert controller.plan.shape == (0, 200, 1)


def test_the_second_order_condition_is_the_papers(case):
    problem, _ = case
    B_bar = problem.D @ np.hstack(paper.transitions(problem.system)[1])
    edge = -np.eye(len(B_bar)) / np.linalg.norm(B_bar, 2) ** 2
    assert paper.is_minimum(problem, 0.999 * edge)
    assert not paper.is_minimum(problem, 1.001 * edge)
