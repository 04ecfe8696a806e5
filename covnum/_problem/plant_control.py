"""Read a python-control nonlinear system, without importing python-control."""

from collections.abc import Callable
from typing import Any

from covnum._errors import ProblemError
from covnum._frozen import Array


def control_sizes(model: Any) -> tuple[int, int]:
    """Return the numbers of states and inputs."""
    if not all(hasattr(model, name) for name in ("dynamics", "nstates", "ninputs", "dt")):
        raise ProblemError(
            "model must be a python-control system with states, such as control.nlsys makes, "
            f"but has type {type(model).__name__}"
        )
    if not (model.nstates and model.ninputs):
        raise ProblemError("model must declare its states and inputs: give both to control.nlsys")
    return model.nstates, model.ninputs


def control_update(model: Any) -> Callable[[float, Array, Array], Any]:
    """Return the model's update function of (t, x, u), with its default parameters."""
    if type(model).__name__ != "NonlinearIOSystem":
        return model.dynamics  # an interconnection, which hands parameters down to its parts
    # `dynamics` flattens its arguments. The user's own function can often take a batch.
    update, parameters = model.updfcn, dict(model.params)
    return lambda time, x, u: update(time, x, u, parameters)
