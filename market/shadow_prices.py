"""The prices of some linear limits on bids that are ramps, by an interior-point method.

Each ramp gives up the share x of its drop at which `start + width x` is its node's price, as far as
0 <= x <= 1. Each limit's price y is `low` if it has room, and `high` if it is missed. Mehrotra's
predictor and corrector solve those conditions, with one small matrix of limits by limits.
"""

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.compiled import compiled_unchecked
from feederlab.core.errors import SolverError

_GAP, _RESIDUAL, _GOOD_ENOUGH = 1e-13, 1e-8, 1e5
_BOLD_ITERATIONS, _MAX_ITERATIONS = 30, 200
# The two rows of the gaps, and of their multipliers.
_LOWER, _UPPER = 0, 1


def shadow_prices(
    ramps: tuple[Floats, Floats, Floats], effect: Floats, over: Floats, low: Floats, high: Floats
) -> Floats:
    """Return each limit's price, (slots, limits).

    Args:
        ramps: The drop, start and width of each, (slots, ramps).
        effect: Of each ramp on each limit, (limits, ramps).
        over: By how much each limit is exceeded if no ramp gives anything up, (slots, limits).
        low: The least price of each limit, and `high` the most.
    """
    slots, limits = over.shape
    by_ramp = np.array(effect.T, float, order="C").reshape(effect.shape[1], limits)
    count = len(by_ramp)
    table = np.empty((slots, 3, count))
    table[:, 0], table[:, 1], table[:, 2] = ramps
    bounds = np.empty((slots, 3, limits))
    bounds[:, 0], bounds[:, 1], bounds[:, 2] = over, low, high
    prices = np.empty(over.shape)
    for slot in range(slots):
        if not _solve(table[slot], by_ramp, bounds[slot], prices[slot]) < _GOOD_ENOUGH:
            raise SolverError("the nodal prices did not settle")
    return prices


@compiled_unchecked
def _solve(ramps: Floats, effect: Floats, bounds: Floats, prices: Floats) -> float:
    """Write one slot's prices, and return the error that is left, in tolerances.

    `ramps` has the drop, start and width; `bounds` has over, low and high; `effect` is by ramp.
    The unknowns are each x, and then each y.
    """
    count, limits = effect.shape
    unknowns = count + limits
    # How far each unknown is from its two bounds, the multipliers of those, and the steps of both.
    state = np.empty((5, 2, unknowns))
    gaps, duals, d_gaps, d_duals, aim = state[0], state[1], state[2], state[3], state[4]
    vectors = np.empty((3, unknowns))
    size, unmet, soft = vectors[0], vectors[1], vectors[2]
    matrix = np.empty((limits, limits))
    for at in range(unknowns):
        if at < count:
            # A ramp counts in the duality gap by its size.
            size[at] = max(ramps[0, at], 1e-4)
            span, rise, dual = 1.0, 0.5, 1 / min(size[at], 1.0)
        else:
            size[at] = 1.0
            span = bounds[2, at - count] - bounds[1, at - count]
            rise, dual = min(span / 2, 0.1), 1 + abs(bounds[0, at - count])
        gaps[_LOWER, at], gaps[_UPPER, at] = rise, span - rise
        duals[_LOWER, at] = duals[_UPPER, at] = dual
    error = np.inf
    for attempt in range(_MAX_ITERATIONS):
        for limit in range(limits):
            prices[limit] = bounds[1, limit] + gaps[_LOWER, count + limit]
        _find_unmet(ramps, effect, bounds[0], gaps[_LOWER], prices, unmet)
        gap = residual = 0.0
        for at in range(unknowns):
            residual = max(residual, abs(unmet[at] + duals[_LOWER, at] - duals[_UPPER, at]))
            for side in range(2):
                gap += size[at] * gaps[side, at] * duals[side, at] / (2 * unknowns)
                aim[side, at] = 0.0
        error = max(gap / _GAP, residual / _RESIDUAL)
        if not error >= 1:
            break
        _factorise(ramps, effect, gaps, duals, soft, matrix)
        step = _newton_step(ramps[0], effect, soft, matrix, unmet, state)
        left = 0.0
        for side in range(2):
            for at in range(unknowns):
                after = gaps[side, at] + step * d_gaps[side, at]
                left += size[at] * after * (duals[side, at] + step * d_duals[side, at])
        share = max((left / (2 * unknowns * gap)) ** 3, 1e-3)
        for side in range(2):
            for at in range(unknowns):
                aim[side, at] = share * gap / size[at] - step * d_gaps[side, at] * d_duals[side, at]
                # Mehrotra's rule can go in circles, which plain steps along the path do not.
                if attempt >= _BOLD_ITERATIONS:
                    aim[side, at] = 0.3 * gap / size[at]
        step = _newton_step(ramps[0], effect, soft, matrix, unmet, state)
        for side in range(2):
            for at in range(unknowns):
                gaps[side, at] += step * d_gaps[side, at]
                duals[side, at] += step * d_duals[side, at]
    return error


@compiled_unchecked
def _find_unmet(
    ramps: Floats, effect: Floats, over: Floats, x: Floats, prices: Floats, unmet: Floats
) -> None:
    """Write by how much each ramp's price is below its node's, and then each limit's excess."""
    count, limits = effect.shape
    for limit in range(limits):
        unmet[count + limit] = over[limit]
    for ramp in range(count):
        unmet[ramp] = -ramps[1, ramp] - ramps[2, ramp] * x[ramp]
        for limit in range(limits):
            unmet[ramp] += prices[limit] * effect[ramp, limit]
            unmet[count + limit] -= ramps[0, ramp] * x[ramp] * effect[ramp, limit]


@compiled_unchecked
def _factorise(
    ramps: Floats, effect: Floats, gaps: Floats, duals: Floats, soft: Floats, matrix: Floats
) -> None:
    """Write how `soft` each ramp is, and the limits' matrix as L D Lᵀ, with D on the diagonal."""
    count, limits = effect.shape
    for row in range(limits):
        for column in range(limits):
            matrix[row, column] = 0.0
    for at in range(count + limits):
        stiffness = duals[_LOWER, at] / gaps[_LOWER, at] + duals[_UPPER, at] / gaps[_UPPER, at]
        if at >= count:
            # The small share keeps limits apart that the same ramps relieve alike.
            matrix[at - count, at - count] += stiffness + 1e-13 * matrix[at - count, at - count]
            continue
        soft[at] = 1 / (ramps[2, at] + stiffness)
        for row in range(limits):
            weight = effect[at, row] * ramps[0, at] * soft[at]
            for column in range(row + 1):
                matrix[row, column] += weight * effect[at, column]
    for row in range(limits):
        for column in range(row + 1):
            for k in range(column):
                matrix[row, column] -= matrix[row, k] * matrix[k, k] * matrix[column, k]
            if column < row:
                matrix[row, column] /= matrix[column, column]


@compiled_unchecked
def _newton_step(
    drop: Floats, effect: Floats, soft: Floats, matrix: Floats, unmet: Floats, state: Floats
) -> float:
    """Write the steps of the gaps and their multipliers; return how much of them can be taken."""
    count, limits = effect.shape
    gaps, duals, d_gaps, d_duals, aim = state[0], state[1], state[2], state[3], state[4]
    change = d_gaps[_LOWER]
    dy = change[count:]
    for at in range(count + limits):
        change[at] = unmet[at] + aim[_LOWER, at] / gaps[_LOWER, at]
        change[at] -= aim[_UPPER, at] / gaps[_UPPER, at]
    for ramp in range(count):
        for limit in range(limits):
            dy[limit] -= drop[ramp] * soft[ramp] * change[ramp] * effect[ramp, limit]
    for row in range(limits):
        for column in range(row):
            dy[row] -= matrix[row, column] * dy[column]
    for row in range(limits - 1, -1, -1):
        dy[row] /= matrix[row, row]
        for later in range(row + 1, limits):
            dy[row] -= matrix[later, row] * dy[later]
    for ramp in range(count):
        for limit in range(limits):
            change[ramp] += dy[limit] * effect[ramp, limit]
        change[ramp] *= soft[ramp]
    shrink = 0.995
    for at in range(count + limits):
        d_gaps[_UPPER, at] = -change[at]
        for side in range(2):
            d_dual = (aim[side, at] - duals[side, at] * d_gaps[side, at]) / gaps[side, at]
            d_duals[side, at] = d_dual - duals[side, at]
            shrink = max(shrink, -d_gaps[side, at] / gaps[side, at])
            shrink = max(shrink, -d_duals[side, at] / duals[side, at])
    return 0.995 / shrink
