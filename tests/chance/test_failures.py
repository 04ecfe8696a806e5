"""What is raised when the constraints cannot be met, or cannot be enforced."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import covnum as cn
from covnum._chance import refutation, search
from covnum._chance.floors import joint_floor, least_needs
from covnum._chance.limits import limits_of
from covnum._chance.policy import Task, measured
from covnum._model.model import model_of
from tests.chance import history
from tests.chance.problems import box, cart, planted, quantile

SMALL = 0.01 * np.eye(2)


def trip(*chance, kind=cn.Gaussian, cov0=SMALL, end=3, **options):
    initial, target = cn.Gaussian([0, 0], cov0), kind([end, 0], SMALL)
    return cn.Problem(cart(), initial, target, chance=chance, **options)


def refused(problem):
    with pytest.raises(cn.InfeasibleError) as caught:
        cn.solve(problem)
    assert caught.value.reason == "chance"
    return str(caught.value)


def test_a_start_that_breaks_a_constraint_is_refused_with_the_bound_that_would_do():
    message = refused(trip(*box(9, 0.01), cn.StateChance([-1, 0], 0.1, 0.01)))
    assert "chance[2] at step 0" in message
    assert "initial distribution" in message
    assert f"at least {0.1 * quantile(0.01):.6g}" in message


def test_an_exact_target_that_breaks_a_constraint_is_refused_but_a_bound_is_not():
    wall = cn.StateChance([1, 0], 3.1, 0.01)
    assert "at step 10 cannot hold: the target" in refused(trip(wall))
    assert cn.solve(trip(wall, kind=cn.AtMost)).certificate.risk_ratio <= 1


def test_thrust_too_weak_for_the_distance_is_refused():
    # Full thrust for half of the 3 s, and full braking after, covers 9/4 of the limit.
    assert "keeps to chance[0] in steps 0 to" in refused(trip(*box(0.999 * 4 / 3, 0.5)))
    assert cn.solve(trip(*box(1.001 * 4 / 3, 0.5))).certificate.risk_ratio <= 1


def test_a_slit_narrower_than_the_last_noise_is_refused():
    def slit(width):
        return trip(*(cn.StateChance([side, 0], width, 0.01, at=5) for side in (1, -1)), end=0)

    least = 0.02 * quantile(0.01)
    assert "chance[0] at step 5 and chance[1] at step 5" in refused(slit(0.999 * least))
    assert cn.solve(slit(1.001 * least)).certificate.risk_ratio <= 1


def test_what_a_sensor_cannot_see_counts_as_unavoidable():
    slit = [cn.StateChance([side, 0], 0.08, 0.01, at=5) for side in (1, -1)]
    assert cn.solve(trip(*slit, end=0)).certificate.risk_ratio <= 1
    refused(trip(*slit, end=0, sensor=cn.Sensor([[1, 0]], 1e-3)))


def test_thrust_too_weak_for_the_spread_is_refused_just_where_it_becomes_impossible():
    def limited(most):
        return trip(*box(most, 0.01), kind=cn.AtMost, cov0=30 * SMALL, end=1)

    least = 0.1 + history.least_widening(limited(0.1))
    assert "no linear policy" in refused(limited(0.99 * least))
    assert cn.solve(limited(1.03 * least)).certificate.risk_ratio <= 1


@settings(max_examples=max(settings().max_examples // 4, 5))
@given(st.integers(0, 2**32 - 1), st.sampled_from(["plain", "partial", "sensor"]))
def test_a_feasible_policy_is_above_every_floor(seed, twist):
    problem = planted(seed, "at_most", twist, steps=6)[0]
    free, rng = cn.solve(replace(problem, chance=())), np.random.default_rng(seed)
    task = Task(problem, model_of(problem), limits_of(problem), 1e-6)
    policy = measured(task, free.gains, free.feedforward, free.means)
    needs, root = policy.standing.need, rng.standard_normal((len(problem.D),) * 2)
    weights = rng.exponential(size=len(needs))
    joint = joint_floor(task, policy, weights, root @ root.T, task.model.J)
    assert (least_needs(task) <= needs * (1 + 1e-9)).all()
    assert joint.total <= joint.weights @ needs


def test_weights_that_prove_nothing_are_not_believed(monkeypatch):
    real = refutation.linprog

    def lying(*arguments, b_ub, **options):
        answer = real(*arguments, b_ub=b_ub, **options)
        answer.ineqlin.marginals = np.minimum(b_ub, 0)
        return answer

    monkeypatch.setattr(refutation, "linprog", lying)
    assert cn.solve(trip(*box(1.8, 0.01))).certificate.risk_ratio <= 1


def test_a_solver_that_reports_success_is_not_believed(monkeypatch):
    real = search.propose

    def idle(*arguments):
        proposal = real(*arguments)
        return proposal._replace(gains=0 * proposal.gains, push=0 * proposal.push)

    monkeypatch.setattr(search, "propose", idle)
    monkeypatch.setattr(search, "propose_push", lambda task, policy, *_: 0 * policy.feedforward)
    with pytest.raises(cn.ConvergenceError, match=r"no proof that there is none.*chance\[\d\] at"):
        cn.solve(trip(*box(1.8, 0.01)))


def test_a_solver_that_fails_gives_not_found(monkeypatch):
    monkeypatch.setattr(search, "propose", lambda *arguments: None)
    with pytest.raises(cn.ConvergenceError, match="no proof that there is none"):
        cn.solve(trip(*box(1.8, 0.01)))


def test_a_program_too_large_to_build_is_refused():
    same = np.eye(60)
    system, state = cn.System(same, same, steps=5), cn.Gaussian(np.zeros(60), same)
    with pytest.raises(cn.ProblemError, match="past the limit"):
        cn.solve(cn.Problem(system, state, state, chance=[cn.StateChance(same[0], 1, 0.01, at=2)]))


@pytest.mark.parametrize("missing", ["cvxpy", "clarabel"])
def test_without_the_extra_the_error_gives_the_install_command(monkeypatch, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(cn.ProblemError, match=r'pip install "cvxpy>=1\.9" clarabel'):
        cn.solve(trip(*box(1.8, 0.01)))


def test_slack_and_impossible_constraints_need_no_cvxpy():
    script = """
import sys, covnum as cn
def solve(b):
    limit = cn.InputChance(1, b, 0.1)
    system = cn.System(1, 1, steps=2)
    cn.solve(cn.Problem(system, cn.Gaussian(0, 1), cn.AtMost(2, 1), chance=[limit]))
solve(5)
try:
    solve(0.5)
except cn.InfeasibleError:
    print("cvxpy" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "False", result.stderr
