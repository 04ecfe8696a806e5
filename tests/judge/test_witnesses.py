"""A witness is believed only if it holds for the user's own matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import covnum as cn
from covnum._judge.witness import Witness, refute, refute_without_dither
from covnum._model.model import model_of

I2 = np.eye(2)
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
# The input reaches the position one step after the velocity. From step 19 on, the position gets
# the variance 0.0225.
CART = cn.System([[1, 0.5], [0, 1]], [0, 1], 0.1 * I2, steps=20)
# No input moves the second state, which ends with the mean 1 and the variance 1.1.
STUCK = cn.System(I2, [1, 0], 0.1 * I2, drift=[0, 0.1], steps=10)


def posed(system, target, mean0=0, cov0=None, **options):
    cov0 = np.eye(system.n_states) if cov0 is None else cov0
    return cn.Problem(system, cn.Gaussian(mean0, cov0), target, **options)


def verdict(problem, direction, step, gains=None):
    """Return the error that the witness proves, or None."""
    try:
        refute(problem, model_of(problem), Witness(np.array(direction, float), step, gains), 1e-6)
    except cn.InfeasibleError as error:
        return error
    return None


@pytest.mark.parametrize(
    ("target", "reason", "possible", "requested"),
    [
        (cn.AtMost([0, 1], I2), "noise", 1.1, 1),
        (cn.Gaussian([0, 1], I2), "noise", 1.1, 1),
        (cn.Gaussian([0, 1], 2 * I2), "spread", 1.1, 2),
        (cn.AtMost([0, 3], 2 * I2), "mean", 1, 3),
        (cn.AtMost([0, -3], 2 * I2), "mean", 1, -3),
    ],
)
def test_a_true_witness_gives_its_verdict(target, reason, possible, requested):
    error = verdict(posed(STUCK, target), [0, -7], 0)
    assert (error.reason, error.step, list(error.direction)) == (reason, 0, [0, 1])
    assert (error.possible, error.requested) == pytest.approx((possible, requested))


@pytest.mark.parametrize(
    "target",
    [
        cn.Gaussian([5, 1], 1.1 * I2),
        cn.Gaussian([5, 1 + 1e-7], (1.1 + 1e-7) * I2),
        cn.AtMost([5, 1], 2 * I2),
        cn.Wasserstein([5, 5], 0.1 * I2, 1),
        None,
    ],
)
def test_an_unmoved_direction_proves_nothing_if_the_target_fits_it(target):
    assert verdict(posed(STUCK, target), [0, 1], 0) is None


def test_what_earlier_inputs_can_change_proves_nothing():
    assert verdict(posed(CART, cn.Gaussian([9, 9], I2)), [1, 0], 19) is None


@pytest.mark.parametrize(
    ("direction", "step"),
    [([1, 0], 18), ([0, 1], 19), ([0, 0], 19), ([np.nan, 1], 19), ([1, 0], -1), ([1, 0], 21)],
)
def test_a_wrong_witness_is_no_verdict(direction, step):
    assert verdict(posed(CART, cn.AtMost(0, np.diag([0.023, 0.011]))), direction, step) is None


@pytest.mark.parametrize("roughness", [1e-17, 1e-7, 0.1])
@pytest.mark.parametrize("turn", [I2, TURN])
def test_a_rough_direction_is_corrected(roughness, turn):
    system = cn.System(turn @ CART.A @ turn.T, turn @ CART.B, turn @ CART.G)
    error = verdict(posed(system, cn.AtMost(0, 0.02 * I2)), turn @ [1, roughness], 19)
    assert abs(error.direction) == pytest.approx(abs(turn[:, 0]), abs=1e-14)
    assert error.possible == pytest.approx(0.0225)


@pytest.mark.parametrize("tiny", [1e-10, 1e-18, 1e-200])
class TestTinyEntries:
    def test_in_B(self, tiny):
        problem = posed(cn.System(I2, [1, tiny], steps=1), cn.AtMost(0, np.diag([0.5, 1])), D=I2)
        narrow = replace(problem, target=cn.AtMost(0, 0.5), D=[0, 1])
        assert verdict(narrow, [1], 0) is None
        # The direction that is really unmoved has a tiny entry too.
        error = verdict(replace(problem, target=cn.AtMost(0, 0.5 * I2)), [-tiny, 1], 0)
        assert error.direction[0] == -tiny

    def test_in_A(self, tiny):
        system = cn.System([[1, 0], [tiny, 1]], [1, 0], steps=2)
        assert verdict(posed(system, cn.AtMost([0, 1], I2)), [0, 1], 0) is None

    def test_in_one_step_of_A(self, tiny):
        system = cn.System([I2, tiny * I2], [[[0], [1]], [[1], [1]]])
        assert verdict(posed(system, cn.AtMost([0, 1], I2)), [1, -1], 0) is None


class TestRounding:
    """Each target is out of reach by no more than one kind of rounding error."""

    def test_of_a_target_on_the_noise_floor(self):
        def below(shortfall):
            return posed(CART, cn.AtMost(0, np.diag([0.0225 * (1 - shortfall), 1])))

        assert verdict(below(8e-14), [1, 0], 19) is None
        assert verdict(below(1e-11), [1, 0], 19).reason == "noise"

    @pytest.mark.parametrize(
        "sensor", [None, cn.Sensor(I2, 0), cn.Sensor([0, 0], 1)], ids=["none", "exact", "blind"]
    )
    def test_of_a_start_that_is_wide_in_another_direction(self, sensor):
        def thin(variance):
            system = cn.System(np.diag([0, 1]) @ TURN.T, [1, 0], steps=1)
            cov0 = TURN @ np.diag([1e14, 1]) @ TURN.T
            return posed(system, cn.AtMost(0, variance * I2), cov0=cov0, sensor=sensor)

        assert verdict(thin(0.9), [0, 1], 0) is None
        assert verdict(thin(0.01), [0, 1], 0).reason == "noise"

    def test_of_terms_that_cancel(self):
        # In float64 0.1 + 0.2 − 0.3 comes out as 5.6e-17, and the three floats add up to half that.
        system = cn.System([np.outer([0.1, 0.2, -0.3], [1, 0, 0]), np.ones((3, 3))], np.zeros(3))
        problem = posed(system, cn.AtMost(1e16 * 2.0**-55, 1), mean0=[1e16, 0, 0], D=[1, 0, 0])
        assert verdict(problem, [1], 0) is None

    def test_of_a_target_that_only_restates_the_last_noise(self):
        def restated(variance):
            system = cn.System(I2, I2, TURN * [1e6, 1], steps=1)
            target = cn.Gaussian(0, TURN @ np.diag([1e12, variance]) @ TURN.T)
            return posed(system, target, cov0=0 * I2)

        near, far = restated(1.0003), restated(1.1)
        assert refute_without_dither(near, model_of(near), 1e-6) is None
        with pytest.raises(cn.InfeasibleError, match="rank 1"):
            refute_without_dither(far, model_of(far), 1e-6)

    def test_of_a_large_mean(self):
        far = posed(replace(STUCK, drift=0 * STUCK.drift), cn.AtMost([0, 1e12 + 0.01], 2 * I2))
        assert verdict(replace(far, initial=cn.Gaussian([0, 1e12], I2)), [0, 1], 0) is None
        assert verdict(replace(far, initial=cn.Gaussian([0, 1e12 - 9], I2)), [0, 1], 0)

    @pytest.mark.parametrize("strength", [1, 0], ids=["moved", "unmoved"])
    def test_of_a_large_target_mean_in_another_direction(self, strength):
        system = cn.System(I2, strength * TURN[:, 0], steps=3)
        target = cn.AtMost(TURN @ [1e13, 0.01], 2 * I2)
        assert verdict(posed(system, target), TURN[:, 1], 0) is None

    def test_that_an_unstable_mode_amplifies(self):
        A, B = TURN @ np.diag([2, 1]) @ TURN.T, TURN[:, :1]
        gains = np.tile(2 * B.T, (80, 1, 1))

        def problem(variance, steps):
            return posed(cn.System(A, B, steps=steps), cn.AtMost(0, variance * I2))

        assert verdict(problem(1, 20), TURN[:, 1] + 1e-15 * TURN[:, 0], 0) is None
        assert verdict(problem(1, 80), TURN[:, 1], 0) is None
        assert verdict(problem(0.999, 80), TURN[:, 1], 0, gains).reason == "noise"


def test_absurd_gains_cannot_hide_an_input_in_their_rounding_error():
    # Only the first input moves the difference of the two states.
    system = cn.System(I2, [[[1], [0]], [[1], [1]]])
    gains = np.array([[[0, 0]], [[1e20, 0]]])
    assert verdict(posed(system, cn.AtMost(1, 1), cov0=0 * I2, D=[1, -1]), [1], 0, gains) is None


@pytest.mark.parametrize("A", [1e100, 1e200])
def test_a_check_that_overflows_is_no_verdict(A):
    system = cn.System(np.diag([A, 1]), [0, 1], steps=3)
    assert verdict(posed(system, cn.AtMost(0, I2)), [1, 0], 0) is None


def test_a_direction_that_is_only_very_weakly_moved_is_not_called_unmoved():
    """A heat rod is controllable from one end, though its fast modes only just."""
    n = 14
    A = expm(0.02 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)))
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n))).Q
    system = cn.System(turn @ A @ turn.T, turn[:, 0], steps=40)
    effects = np.hstack(cn.paper.transitions(system)[1])
    weakest = np.linalg.svd(effects).U[:, -1]
    assert verdict(posed(system, cn.AtMost(weakest, 2 * np.eye(n))), weakest, 0) is None


def test_a_weakly_moved_direction_does_not_leak_into_the_verdict():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3))).Q
    system = cn.System(np.eye(3), turn @ [[1, 1], [0, 1e-8], [0, 0]], steps=1)
    # This direction is unmoved to within rounding, but leans toward the weak one.
    leaning = turn @ [0, 1e-7, 1]
    assert verdict(posed(system, cn.AtMost(turn @ [0, 1e3, 0], np.eye(3))), leaning, 0) is None
    start = {"mean0": turn @ [0, 1e3, 0]}
    assert verdict(posed(system, cn.AtMost(0, np.eye(3)), **start), leaning, 0) is None
    cov = turn @ [[1, 0, 0], [0, 1e6, -500], [0, -500, 1]] @ turn.T
    assert verdict(posed(system, cn.AtMost(0, cov)), leaning, 0) is None


@pytest.mark.parametrize(
    ("target", "cov0", "refused"),
    [
        (cn.Gaussian(0, I2), np.diag([1, 0]), True),
        (cn.Gaussian(0, I2), I2, False),
        (cn.AtMost(0, I2), 0 * I2, False),
        (cn.Wasserstein(0, I2, 1), 0 * I2, False),
        # The last step's noise already gives the second state its variance.
        (cn.Gaussian(0, np.diag([1, 0.01 + 1e-9])), np.diag([1, 0]), False),
    ],
)
def test_feedback_cannot_raise_the_rank_of_the_randomness(target, cov0, refused):
    problem = posed(cn.System(I2, I2, 0.1 * I2, steps=1), target, cov0=cov0)
    if not refused:
        assert refute_without_dither(problem, model_of(problem), 1e-6) is None
        return
    with pytest.raises(cn.InfeasibleError, match=r"rank 2.*rank 1.*dither=True"):
        refute_without_dither(problem, model_of(problem), 1e-6)
