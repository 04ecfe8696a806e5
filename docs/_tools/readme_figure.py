"""Draw the README's picture: ``python docs/_tools/readme_figure.py``."""

from pathlib import Path

import draw
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import covnum as cn

PICTURE = Path(__file__).parents[1] / "_static" / "readme.png"


def approach(panel: Axes, solution: cn.Solution, runs: cn.Simulation) -> None:
    """Draw the rendezvous in the orbit's plane, inside its corridor."""
    ahead = np.array([-222, 0])
    for limit in solution.problem.chance:
        if isinstance(limit, cn.StateChance):
            wall = (limit.b - limit.a[0] * ahead) / limit.a[1]
            panel.fill_between(ahead, wall, np.sign(limit.a[1]) * 60, color="0.94", zorder=0)
            panel.plot(ahead, wall, label="corridor", **draw.LIMIT)
    draw.journey(panel, solution, runs, every=3)
    panel.plot(0, 0, "ks", markersize=5, label="station")
    panel.set(xlim=(ahead[0], 4), ylim=(-42, 16), aspect="equal")
    panel.grid(visible=False)


if __name__ == "__main__":
    solution = cn.solve(cn.examples.rendezvous())
    panel = draw.panels("ahead of the station (m)", "above (m)", width=8.4, height=2.85)
    approach(panel, solution, solution.simulate(25, seed=0, keep=25))
    draw.legend(columns=5)
    plt.savefig(PICTURE, dpi=160, metadata={"Software": None})
    print(f"wrote {PICTURE}")
