"""The Kalman filter, which turns a problem with a sensor into one about the estimate."""

from typing import NamedTuple

import numpy as np

from covnum._frozen import EPS, Array
from covnum._problem import Sensor, System
from covnum._roots import square_root
from covnum._solver.linalg import compress, each_step, square


class Filter(NamedTuple):
    """The filter's gains, and how it splits the state into an estimate and an error.

    `sources[k]` is a factor of the covariance of the estimate's jump at step k, and `errors[k]`
    is the covariance of what remains unknown. Nothing is measured at the last step, so there the
    whole error joins the sources: the target is on the true state.
    """

    gains: Array
    sources: Array
    errors: Array


def kalman_filter(system: System, sensor: Sensor, cov0: Array) -> Filter:
    """Run the filter on factors, so that exact and redundant measurements need no inverse."""
    steps, outputs, n = sensor.C.shape
    noise = each_step(square_root, sensor.V)
    gains = np.zeros((steps, n, outputs))
    sources = np.zeros((steps + 1, n, max(n, outputs)))
    errors = np.zeros((steps + 1, n, n))
    unknown = square_root(cov0)
    for k, C in enumerate(sensor.C):
        # The error and the innovation are both linear in one white vector. Its part in the
        # row space of the innovation is learned, and the rest stays unknown.
        size = np.linalg.norm(np.hstack([abs(C) @ abs(unknown), noise[k]]), axis=1)[:, None]
        size[size == 0] = 1
        left, values, right = np.linalg.svd(np.hstack([C @ unknown, noise[k]]) / size)
        seen = np.count_nonzero(values > 4 * (n + outputs) * EPS)
        split = unknown @ right.T[:n]
        sources[k, :, :seen] = split[:, :seen]
        gains[k] = split[:, :seen] / values[:seen] @ (left[:, :seen] / size).T
        errors[k] = square(split[:, seen:])
        unknown = compress(np.hstack([system.A[k] @ split[:, seen:], system.G[k]]))
    sources[-1, :, :n] = unknown
    return Filter(gains, sources, errors)
