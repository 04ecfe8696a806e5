"""The panels that show distributions: ellipses in a plane, or densities on a line."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from covnum._frozen import Array
from covnum._linalg.roots import square_root
from covnum._output.picture import style
from covnum._output.picture.series import target_row
from covnum._problem import AtMost, Problem, StateChance, Wasserstein
from covnum._solution.solution import Solution

_ELLIPSES = 11
_ANGLES = np.linspace(0, 2 * np.pi, 121)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def draw_journey(axes: Axes, solution: Solution, plane: list[int], names: list[str]) -> None:
    """Draw the ellipses of two states, from the start to the end."""
    problem = solution.problem
    means, covariances = _marginal(solution.means, solution.covariances, plane)
    for k in np.unique(np.linspace(0, problem.system.steps, _ELLIPSES).round().astype(int)):
        outline = _ellipse(means[k], covariances[k])
        axes.fill(*outline, **style.FAINT_SPREAD)
        axes.plot(*outline, **style.OUTLINE)
    axes.plot(*means.T, **style.MEAN)
    axes.plot(*_ellipse(means[0], covariances[0]), **style.START)
    axes.plot(*means[0], marker="o", markersize=4, color=style.GREEN, zorder=4)
    if len(rows := _target_rows(problem, plane)) == 2:
        wanted = _marginal(problem.target.mean, problem.target.cov, rows)
        axes.plot(*_ellipse(*wanted), **style.TARGET_CURVE)
    _draw_walls(axes, problem, plane, means, covariances)
    style.label(axes, names[0], names[1], "Covariance on the way")


def draw_arrival(
    axes: Axes, solution: Solution, final_states: Array, plane: list[int], names: Mapping[int, str]
) -> None:
    """Draw the final distribution of z = D x against the target, with samples of it."""
    problem, D = solution.problem, solution.problem.D
    rows = list(dict.fromkeys([*_target_rows(problem, plane), *range(len(D))]))[:2]
    reached = _marginal(D @ solution.means[-1], D @ solution.covariances[-1] @ D.T, rows)
    wanted = _marginal(problem.target.mean, problem.target.cov, rows)
    named = {target_row(problem, i): name for i, name in names.items()}
    labels = [named.get(row, f"$(Dx)_{{{row}}}$") for row in rows]
    if len(rows) == 1:
        _draw_density(axes, *reached, style.OUTLINE, shaded=True)
        _draw_density(axes, *wanted, style.TARGET_CURVE, shaded=False)
        axes.set_ylim(bottom=0)
        labels.append("probability density")
    else:
        axes.fill(*_ellipse(*reached), **style.SPREAD)
        axes.plot(*_ellipse(*reached), **style.OUTLINE)
        axes.plot(*D[rows] @ final_states.T, **style.DOTS)
        axes.plot(*_ellipse(*wanted), **style.TARGET_CURVE)
    kinds: dict[type, str] = {AtMost: "the bound", Wasserstein: "the soft target"}
    title = f"The end, against {kinds.get(type(problem.target), 'the target')}"
    style.label(axes, labels[0], labels[1], title)


def _draw_density(axes: Axes, mean: Array, cov: Array, look: style.Style, *, shaded: bool) -> None:
    if cov.item() <= 0:
        axes.axvline(mean.item(), **look)
        return
    standard, spread = np.linspace(-4, 4, 161), np.sqrt(cov.item())
    z, density = mean + spread * standard, np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi) / spread
    axes.plot(z, density, **look)
    if shaded:
        axes.fill_between(z, density, where=np.abs(standard) <= style.SIGMAS, **style.SPREAD)


def _draw_walls(
    axes: Axes, problem: Problem, plane: list[int], means: Array, covariances: Array
) -> None:
    """Draw the constraints that involve no other states. The view stays on the ellipses."""
    axes.margins(0.1)
    view = np.array([axes.get_xlim(), axes.get_ylim()])
    axes.set_autoscale_on(False)
    # The two axes may have different units, so work with the panel as a unit square.
    centre, size = view.mean(axis=1), view[:, 1] - view[:, 0]
    means, covariances = (means - centre) / size, covariances / np.outer(size, size)
    for limit in problem.chance:
        if not isinstance(limit, StateChance) or np.delete(limit.a, plane).any():
            continue
        a, at = limit.a[plane], list(limit.at)
        length = np.linalg.norm(a * size)
        normal, distance = a * size / length, (limit.b - a @ centre) / length
        along = np.array([-normal[1], normal[0]])
        first, last, depth = -1.0, 1.0, 1.5
        if 2 * len(at) < len(means):
            # A limit that holds only for a while is a short wall beside that part of the way.
            spread = np.sqrt(np.maximum(covariances[at] @ along @ along, 0))
            places, reach = means[at] @ along, np.maximum(style.SIGMAS * spread, 0.03)
            first, last, depth = (places - reach).min(), (places + reach).max(), 0.04
        corners = np.array([[first, 0], [last, 0], [last, depth], [first, depth]])
        corners = centre + size * (distance * normal + corners @ [along, normal])
        axes.fill(*corners.T, **style.FORBIDDEN)
        axes.plot(*corners[:2].T, **style.LIMIT)


def _target_rows(problem: Problem, states: list[int]) -> list[int]:
    return [row for i in states if (row := target_row(problem, i)) is not None]


def _marginal(mean: Array, cov: Array, entries: list[int]) -> tuple[Array, Array]:
    return mean[..., entries], cov[..., entries, :][..., entries]


def _ellipse(mean: Array, cov: Array) -> Array:
    return mean[:, None] + style.SIGMAS * square_root(cov) @ _CIRCLE
