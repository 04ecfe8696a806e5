"""The command ``covproofs reference FILE``."""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import fields
from decimal import Decimal

import numpy as np

from covnum import ConvergenceError, InfeasibleError, ProblemError
from covproofs._reference.interface import Reference, reference

_STATUS = {ProblemError: 2, InfeasibleError: 3, ConvergenceError: 4}
_QUIET_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a problem file, as for 'covnum solve'")
    parser.add_argument(
        "--digits", type=int, default=50, metavar="N", help="significant digits (default: 50)"
    )
    parser.add_argument(
        "--json",
        action="store_true",
        help="print the cost, multiplier, policy and moments as JSON, in decimal strings",
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="read the decimals of a JSON or TOML file as written (default: as binary floats)",
    )
    parser.add_argument(
        "--rounding",
        type=float,
        default=0.0,
        metavar="SIZE",
        help="the relative error that the data may carry, such as 1e-12 (default: 0)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Solve the file, print the answer, and return the exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            answer = reference(
                arguments.file,
                digits=arguments.digits,
                exact=arguments.exact,
                rounding=arguments.rounding,
                progress=_occasional_lines(),
            )
    except (ProblemError, InfeasibleError, ConvergenceError, OSError) as error:
        _complain(error)
        return _STATUS.get(type(error), 2)
    print(_as_json(answer) if arguments.json else _as_text(answer))
    return 0


def _complain(message: object) -> None:
    print(f"covproofs: {message}", file=sys.stderr)


def _occasional_lines() -> Callable[[str], None]:
    """Return a printer to stderr that stays silent on a short run."""
    last = time.monotonic()

    def say(line: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _QUIET_SECONDS:
            last = time.monotonic()
            print(line, file=sys.stderr, flush=True)

    return say


def _as_json(answer: Reference) -> str:
    def plain(value: Decimal | np.ndarray) -> object:
        return str(value) if isinstance(value, Decimal) else value.tolist()

    content = {field.name: getattr(answer, field.name) for field in fields(answer)}
    return json.dumps(content, default=plain)


def _as_text(answer: Reference) -> str:
    rows = {
        "cost": answer.cost,
        "  of the mean": answer.mean_cost,
        "  of the covariance": answer.covariance_cost,
    }
    if (multiplier := answer.multiplier) is not None:
        upper = zip(*np.triu_indices(len(multiplier)), strict=True)
        rows |= {f"multiplier[{i}, {j}]": multiplier[i, j] for i, j in upper}
    lines = [f"{name:20}{value: }" for name, value in rows.items()]
    confirmed = f"{answer.digits} digits, confirmed by solving again at a higher precision."
    return "\n".join([*lines, "", confirmed, *answer.notes])
