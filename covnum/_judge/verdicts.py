"""The wording of each verdict of infeasibility: what was proved, and what the user can change."""

from covnum._errors import InfeasibleError
from covnum._frozen import Array


def too_narrow(
    direction: Array, step: int, possible: float, requested: float, has_sensor: bool
) -> InfeasibleError:
    """Return the error for a target with less variance than the noise leaves."""
    unseen, remedy = "", ""
    if has_sensor:
        unseen, remedy = ", nor what the sensor has not revealed by then", "improve the sensor, "
    message = (
        f"the target is too narrow along {_show(direction)}: no input can undo what enters the "
        f"state from step {step} on{unseen}, so the smallest variance possible is "
        f"{_beside(possible, requested)}. "
        f"Widen the target there, {remedy}or use a Wasserstein target"
    )
    return InfeasibleError(message, "noise", direction, step, possible, requested)


def too_wide(direction: Array, possible: float, requested: float) -> InfeasibleError:
    """Return the error for an exact target that widens a direction which no input moves."""
    message = (
        f"the target is too wide along {_show(direction)}: no input moves the final state that "
        f"way, so its variance is always {_beside(possible, requested)}. "
        "Ask for AtMost, or leave that direction out with D"
    )
    return InfeasibleError(message, "spread", direction, 0, possible, requested)


def mean_out_of_reach(direction: Array, possible: float, requested: float) -> InfeasibleError:
    """Return the error for a target that shifts a direction which no input moves."""
    message = (
        "the target's mean is out of reach: no input moves the final state along "
        f"{_show(direction)}, where its mean is {_beside(possible, requested)}. "
        "Change the target's mean there, or leave that direction out with D"
    )
    return InfeasibleError(message, "mean", direction, 0, possible, requested)


def too_little_randomness(needed: int, available: int) -> InfeasibleError:
    """Return the error for an exact target of a higher rank than feedback can produce."""
    message = (
        "only a policy that adds noise of its own can meet the target: beyond the last step's "
        f"noise its covariance has rank {needed}, but all the randomness that feedback can use "
        f"has rank {available}. Allow such a policy with dither=True (--dither), ask for AtMost, "
        "or give cov0 or G more spread"
    )
    return InfeasibleError(message, "randomness")


def _show(direction: Array) -> str:
    return "[" + ", ".join(f"{entry + 0.0:.4g}" for entry in direction) + "]"


def _beside(possible: float, requested: float) -> str:
    """Set the two numbers side by side, with enough digits to tell them apart."""
    digits = next((d for d in range(6, 17) if f"{possible:.{d}g}" != f"{requested:.{d}g}"), 17)
    return f"{possible + 0.0:.{digits}g}, and the target asks for {requested + 0.0:.{digits}g}"
