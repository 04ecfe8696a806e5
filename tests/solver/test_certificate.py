"""The certificate notices a policy that is wrong, whatever the search claims about it."""

from dataclasses import replace

import numpy as np
import pytest

import covnum as cn
from covnum._judge.certify import certify
from covnum._methods.dual.centre import Centre
from covnum._methods.dual.mean import Path
from covnum._model.model import model_of

# x[1] = 2 x[0] + u[0] + w[0]. The gains 1.5 and 2.5 both leave the variance 1.25.
SYSTEM, START = cn.System(A=2, B=1, G=1, steps=1), cn.Gaussian(1, 1)
EXACT = cn.Problem(SYSTEM, START, cn.Gaussian(0, 1.25))


def certificate(problem, multiplier, *, gain=None, push=-2.0, costate=2.0, careful=False):
    """Certify the LQG policy of a multiplier, or another gain under the same witness."""
    model = model_of(problem)
    gain = 2 * multiplier / (1 + multiplier) if gain is None else gain
    P = np.array([4 * multiplier / (1 + multiplier), multiplier]).reshape(2, 1, 1)
    unit = model.goal.unwhiten
    centre = Centre(model, np.array([[[gain]]]), model.J, P, multiplier * unit**2, careful)
    path = Path(
        np.array([[1], [2 + push]]),
        np.array([[push]]),
        np.array([[2 * costate], [costate]]),
        costate * unit[0],
    )
    return certify(problem, model, centre.multiplier, path, 1.0, 1e-6, centre).certificate


@pytest.mark.parametrize("careful", [False, True])
def test_the_optimal_root_is_certified(careful):
    found = certificate(EXACT, 3.0, careful=careful)
    assert found.optimal
    assert found.miss < 1e-15
    assert (found.margin, found.lower_bound) == pytest.approx((4, 6.25))


def test_the_other_root_meets_the_target_and_is_not_certified():
    found = certificate(EXACT, -5.0)
    assert found.miss < 1e-15
    assert found.margin == pytest.approx(-4)
    assert not found.optimal


def test_the_gap_of_a_dearer_policy_is_at_least_what_it_wastes():
    found = certificate(EXACT, 3.0, gain=2.5)
    assert found.miss < 1e-15
    assert found.lower_bound <= 6.25
    assert not found.optimal


@pytest.mark.parametrize("careful", [False, True])
def test_the_miss_is_in_units_of_the_target(careful):
    assert certificate(EXACT, 1.0, careful=careful).miss == pytest.approx((2 - 1.25) / 1.25)
    assert certificate(EXACT, 3.0, push=-1, careful=careful).miss == pytest.approx(1.25**-0.5)


def test_a_mean_path_with_the_wrong_costates_is_not_certified():
    assert not certificate(EXACT, 3.0, costate=1.0).optimal


def test_a_bound_is_not_certified_with_room_to_spare_or_a_negative_multiplier():
    assert certificate(replace(EXACT, target=cn.AtMost(0, 1.25)), 3.0).optimal
    spare = certificate(replace(EXACT, target=cn.AtMost(0, 2)), 3.0)
    widened = certificate(replace(EXACT, target=cn.AtMost(0, 17)), -0.5)
    assert max(spare.miss, widened.miss) < 1e-15
    assert not spare.optimal
    assert not widened.optimal


def test_a_wasserstein_target_is_not_certified_at_the_exact_targets_policy():
    assert not certificate(replace(EXACT, target=cn.Wasserstein(0, 1.25, 10)), 3.0).optimal
