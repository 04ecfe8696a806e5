"""Time the first release, which is taken from this repository's history."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.timing import LIMIT

COMMIT = "fb287b2"
# Importing CVXPY is not timed. A quick solve is repeated, and the median counts.
SCRIPT = """
import json, pathlib, statistics, time
import covnum, cvxpy
assert pathlib.Path(covnum.__file__).resolve().is_relative_to(pathlib.Path.cwd())
problem, times = covnum.load("problem.json"), []
while sum(times) < 1.5:
    start = time.perf_counter()
    cost = covnum.solve(problem).cost
    times.append(time.perf_counter() - start)
print(json.dumps({"seconds": statistics.median(times), "cost": cost}))
"""


def released(problem, limit=LIMIT):
    """Return the time that the first release takes on a problem, and the cost that it finds."""
    with TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "--output", archive, COMMIT, "covnum"]
        subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        problem.save(Path(folder, "problem.json"))
        try:
            printed = subprocess.check_output(
                [sys.executable, "-c", SCRIPT],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": folder},
                timeout=limit,
            )
        except subprocess.TimeoutExpired:
            return {"stopped after": limit}
    return json.loads(printed)
