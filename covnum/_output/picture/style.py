"""How each kind of mark looks, and its name in the legend.

The colours are from Okabe and Ito's palette for colour-blind readers, and marks that share a
panel also differ in line style or shape.
"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

Style = dict[str, Any]

BLUE, SKY, GREEN, ORANGE, VERMILION = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00"
SIGMAS = 3

MEAN: Style = {"label": "mean", "color": BLUE, "linewidth": 1.8, "zorder": 3}
SPREAD: Style = {"label": f"{SIGMAS}σ region", "facecolor": SKY, "alpha": 0.3, "linewidth": 0}
FAINT_SPREAD: Style = {"facecolor": SKY, "alpha": 0.15, "linewidth": 0}
OUTLINE: Style = {"color": BLUE, "linewidth": 0.9}
PATH: Style = {"label": "samples", "color": "0.35", "linewidth": 0.6, "alpha": 0.6}
DOTS: Style = {"color": "0.35", "alpha": 0.5, "marker": ".", "markersize": 3, "linestyle": ""}
START: Style = {"label": "start", "color": GREEN, "linewidth": 2, "linestyle": ":", "zorder": 4}
TARGET: Style = {"label": "target", "color": VERMILION, "linewidth": 2, "zorder": 5}
TARGET_CURVE: Style = TARGET | {"linestyle": (0, (3, 2))}
LIMIT: Style = {"label": "chance limit", "color": "black", "linewidth": 1.4, "linestyle": "-."}
FORBIDDEN: Style = {"facecolor": "0.88", "linewidth": 0, "zorder": 0}
MEAN_COST: Style = {"label": "cost of the mean", "facecolor": BLUE, "linewidth": 0}
COVARIANCE_COST: Style = {"label": "cost of the covariance", "facecolor": ORANGE, "linewidth": 0}
STATE_RISK: Style = {"label": "risk on a state", "color": BLUE, "marker": "o"}
INPUT_RISK: Style = {"label": "risk on an input", "color": ORANGE, "marker": "s"}

LEGEND_ORDER = (
    *(MEAN, SPREAD, PATH, START, TARGET, LIMIT),
    *(MEAN_COST, COVARIANCE_COST, STATE_RISK, INPUT_RISK),
)


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)


def label_against_steps(axes: Axes, steps: int, y: str, title: str = "") -> None:
    label(axes, "step", y, title)
    axes.set_xlim(-0.02 * steps, 1.02 * steps)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True, steps=[1, 2, 5, 10]))
