"""Draw the README's picture: ``python docs/_tools/readme_figure.py``."""

from pathlib import Path

import draw
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.patches import Circle

import covnum as cn

PICTURE = Path(__file__).parents[1] / "_static" / "readme.png"


def drive(panel: Axes, solution: cn.Solution, runs: cn.Simulation) -> None:
    """Draw the vehicle's runs from above, between its obstacles."""
    for limit in solution.problem.chance:
        if isinstance(limit, cn.StateObstacle):
            centre, radius = tuple(limit.centre), float(limit.radius)
            panel.add_patch(Circle(centre, radius, fc="0.88", ec="0.3", lw=0.8, label="obstacle"))
    draw.journey(panel, solution, runs, every=2)
    panel.set(xlim=(-2, 51.5), ylim=(-4.5, 5.5), aspect="equal")
    panel.grid(visible=False)


if __name__ == "__main__":
    solution = cn.solve(cn.examples.vehicle())
    panel = draw.panels("east (m)", "north (m)", width=8.4, height=2.5)
    drive(panel, solution, solution.simulate(25, seed=0, keep=25))
    draw.legend()
    plt.savefig(PICTURE, dpi=160, bbox_inches="tight", metadata={"Software": None})
    print(f"wrote {PICTURE}")
