"""Many small least-squares problems at once, by Levenberg and Marquardt's method with Moré's trust region.

SciPy solves one at a time, and on a wave's few counts it spends most of that in calls to Python. No problem's answer
depends on the others.
"""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np

from epitide.panel import Flags, Floats, Ints

MAX_EVALUATIONS = 60
_SMALLEST_STEP: Final = 1e-8
_DAMPING_ROUNDS: Final = 6


class Local(NamedTuple):
    """At each problem's point: the sum of the squared residuals r, Jᵀr and JᵀJ, where J is their Jacobian."""

    cost: Floats
    slope: Floats
    information: Floats


class Minimum(NamedTuple):
    points: Floats
    local: Local
    converged: Flags


def minimise(
    evaluate: Callable[[Ints, Floats], Local], start: Floats, tolerance: float, first_radius: float
) -> Minimum:
    """`start` is [problem, parameter], and `evaluate` is given the numbers of some problems and their points.

    A search ends when a step changes its cost, and promises to, by less than the share `tolerance`. The first step is
    at most `first_radius` times the size of the start.
    """
    points, active = start.copy(), np.arange(len(start))
    best = evaluate(active, points)
    scales, converged = _column_norms(best.information), np.zeros(len(start), dtype=bool)
    radii = first_radius * np.linalg.norm(scales * points, axis=1)
    for evaluations in range(1, MAX_EVALUATIONS):
        if not len(active):
            break
        cost, slope, information = (values[active] for values in best)
        scale = scales[active] = np.maximum(scales[active], _column_norms(information))
        step, promised = _step_within(radii[active], slope / scale, information / (scale[:, None] * scale[..., None]))
        length, tried = np.linalg.norm(step, axis=1), points[active] + step / scale
        with np.errstate(all="ignore"):  # A step too far may overflow, and is then not taken.
            found = evaluate(active, tried)
            gained = np.where(np.isfinite(found.information).all(axis=(1, 2)), cost - found.cost, -np.inf)
            agreement = np.nan_to_num(gained / promised)
        radius = np.minimum(radii[active], length if evaluations == 1 else 10 * length)
        shrunk = np.where(gained >= 0, 0.5, 0.25) * radius
        radii[active] = np.where(agreement <= 0.25, shrunk, np.where(agreement >= 0.75, 2 * length, radius))
        is_taken = agreement >= 1e-4
        points[active[is_taken]] = tried[is_taken]
        for kept, new in zip(best, found, strict=True):
            kept[active[is_taken]] = new[is_taken]
        is_flat = (np.maximum(np.abs(gained), promised) <= tolerance * cost) & (agreement <= 2)
        is_still = radii[active] <= _SMALLEST_STEP * np.linalg.norm(scale * points[active], axis=1)
        converged[active] = is_flat | is_still
        active = active[~converged[active]]
    return Minimum(points, best, converged)


def _column_norms(information: Floats) -> Floats:
    return np.sqrt(np.diagonal(information, axis1=1, axis2=2))


def _step_within(radii: Floats, slope: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The step that lowers the quadratic model most, and by how much. Newton's method finds the damping."""
    curvatures, axes = np.linalg.eigh(information)
    curvatures, downhill = curvatures.clip(min=1e-12), -(axes * slope[..., None]).sum(axis=1)
    damping = np.zeros((len(radii), 1))
    for _ in range(_DAMPING_ROUNDS):
        squares = (downhill / (curvatures + damping)) ** 2 + 1e-300
        total = squares.sum(axis=1)
        excess = (np.sqrt(total) / radii - 1).clip(min=0)
        damping[:, 0] += excess * total / (squares / (curvatures + damping)).sum(axis=1)
    along = downhill / (curvatures + damping)
    return (axes * along[:, None]).sum(axis=2), (along * (2 * downhill - curvatures * along)).sum(axis=1)
