"""Problems in files."""

import json
import os
from pathlib import Path

from covnum._problem import (
    AtMost,
    Gaussian,
    InputChance,
    Problem,
    Sensor,
    StateChance,
    System,
    Wasserstein,
)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a JSON file."""
    data = json.loads(Path(path).read_text())
    get = data.get
    kind = {"equal": Gaussian, "at_most": AtMost, "wasserstein": Wasserstein}
    weight = [data["weight"]] if "weight" in data else []
    limits = {"state": StateChance, "input": InputChance}
    return Problem(
        System(data["A"], data["B"], get("G"), steps=get("steps"), drift=get("drift")),
        Gaussian(get("mean0", 0), data["cov0"]),
        kind[get("terminal", "equal")](get("meanF", 0), data["covF"], *weight),
        Q=get("Q"),
        R=get("R"),
        D=get("D"),
        sensor=Sensor(data["C"], data["V"]) if "C" in data else None,
        chance=[limits[limit.pop("on")](**limit) for limit in get("chance", [])],
    )
