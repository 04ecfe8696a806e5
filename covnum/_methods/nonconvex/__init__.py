"""Obstacles and a shared risk, by repeating the convex solve.

Each round fixes what is not convex: a tangent plane in place of each obstacle at each step
(`obstacles`), and a share of the risk for each step of each limit (`allocation`, with `response`).
`rounds` improves both until the cost settles, and `search` chooses the side on which to pass each
obstacle. `starts` takes the first planes and shares from a guess or an earlier solution.
"""

from covnum._methods.nonconvex.search import optimum

__all__ = ["optimum"]
