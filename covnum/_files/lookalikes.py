"""Names that are not keys, but that books and programs use for the same things.

None is accepted, since each has other meanings too. They serve to suggest the right key.
"""

import re

_START = "(0|i|init|initial|start)"
_END = "(n|t|f|end|final|goal|target|des|ref)"
_MEAN = "(m|mu|mean|x|xbar|mux)"
_COVARIANCE = "(p|s|sig|sigma|sigmax|cov)"

# Each pattern is matched against a name in lower case and without underscores.
_NOISE_COVARIANCE = f"w[dk]?|q[wnd]|{_COVARIANCE}w|(process)?noise(cov|covariance)?"
_PATTERNS = {
    "steps": "horizon|t|n(um)?steps",
    "mean0": f"{_MEAN}{_START}",
    "cov0": f"{_COVARIANCE}{_START}",
    "meanF": f"{_MEAN}{_END}|goal|target(mean)?",
    "covF": f"{_COVARIANCE}{_END}|targetcov",
    "A": "a[dk]",
    "B": "b[dk]",
    "G": f"{_NOISE_COVARIANCE}|[bdeg]w|[dg][dk]|gamma",
    "Q": "q[xk]",
    "R": "r[uk]",
    "V": f"r[vn]|{_COVARIANCE}v|(meas|measurement|sensor)noise",
    "QF": "q(t|end|final|terminal)",
    "chance": "constraints?|limits?|obstacles?",
    "dt": "ts|timestep|sampletime",
}


def usual_meaning(name: str) -> str | None:
    """Return the key for what this name usually stands for."""
    return next((key for key, pattern in _PATTERNS.items() if _fits(pattern, name)), None)


def is_noise_covariance(name: str) -> bool:
    """Return whether this name usually stands for G Gᵀ, which renaming to G would get wrong."""
    return _fits(_NOISE_COVARIANCE, name)


def _fits(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name.lower().replace("_", "")) is not None
