"""The cost of a closed loop, in its two parts."""

from covnum import Fuel
from covproofs._intervals.arithmetic import Interval
from covproofs._intervals.data import Data
from covproofs._intervals.matrices import apply, bures, inner, length, widest
from covproofs._intervals.tails import chi_quantile
from covproofs._verification.moments import Run, exactly


def costs(data: Data, fuel: Fuel | None, run: Run) -> tuple[Interval, Interval]:
    """Return the cost of the means and that of the covariances."""
    _, _, Q, R, cross = data.system
    states, final, inputs = run.states[:-1], run.states[-1], run.inputs
    x, u = states.means, inputs.means
    mean = inner(x, apply(Q, x) + 2 * apply(cross, u)) + inner(u, apply(R, u))
    mean += final.means @ data.QF @ final.means
    spread = inner(Q, states.covariances) + inner(R, inputs.covariances)
    spread += 2 * inner(cross, run.couplings) + inner(data.QF, final.covariances)
    if data.weight is not None:
        z = final.through(data.D)
        mean += data.weight * inner(z.means - data.meanF, z.means - data.meanF)
        spread += data.weight * bures(z.covariances, data.target_factor)
    if fuel is not None:
        weight, quantile = exactly("fuel", fuel.weight), chi_quantile(u.shape[-1], fuel.risk)
        mean += weight * length(u).sum()
        spread += weight * quantile * sum(map(widest, inputs.covariances))
    return mean, spread
