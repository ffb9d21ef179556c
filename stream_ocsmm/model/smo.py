"""The one-class dual (equation 3), solved by sequential minimal optimisation.

    minimise  alpha' K alpha / 2   subject to   0 <= alpha_i <= 1 / (nu l),  sum(alpha) = 1

The gradient K alpha is also each training group's value <w, mu_i>.
"""

import numpy as np

from stream_ocsmm.arrays import Floats, Singles
from stream_ocsmm.model.jit import compiled_without_nan

_MAX_STEPS = 10_000_000
_FLAT = 1e-12  # The curvature between two identical groups, where the true one is 0.


def solve(gram: Floats, nu: float, tolerance: float = 1e-10) -> tuple[Floats, float]:
    """Return alpha and rho for an (l, l) Gram matrix.

    `tolerance` bounds the violation of the KKT conditions, relative to the largest entry.
    """
    gram = np.ascontiguousarray(gram, np.float64)
    cap = 1 / (nu * len(gram))
    alpha = feasible_start(len(gram), nu)
    gradient = gram @ alpha
    optimise(gram, gram.diagonal().copy(), alpha, gradient, cap, tolerance * gram.max())
    return alpha, offset(alpha, gradient, cap)


def feasible_start(size: int, nu: float) -> Floats:
    """As many groups at the upper bound as fit, as in libsvm."""
    cap = 1 / (nu * size)
    return np.clip(1 - cap * np.arange(size), 0, cap)


def offset(alpha: Floats, gradient: Floats, cap: float) -> float:
    """rho: the value on the margin, or the middle of its range if no group lies there."""
    above_zero, below_cap = alpha > cap * 1e-12, alpha < cap * (1 - 1e-12)
    if (free := above_zero & below_cap).any():
        return float(gradient[free].mean())
    lowest = gradient[above_zero].max()
    return float((lowest + gradient[below_cap].min()) / 2 if below_cap.any() else lowest)


@compiled_without_nan
def optimise(
    gram: Floats | Singles,
    diagonal: Floats,
    alpha: Floats,
    gradient: Floats,
    cap: float,
    tolerance: float,
) -> int:
    """Improve a feasible `alpha` and its `gradient` in place, and return the number of steps.

    Each step moves weight to the group with the lowest gradient that has room for it, from the
    one that promises the largest decrease (second-order selection: Fan, Chen and Lin, 2005).
    `gram` may be larger than `alpha`; only its leading block is read.
    """
    size = len(alpha)
    merits = np.empty(size)
    for step in range(_MAX_STEPS):
        for k in range(size):
            value = -gradient[k]
            merits[k] = value if alpha[k] < cap else -np.inf
        i = _argmax(merits)
        if alpha[i] >= cap:
            return step

        row, lowest, own = gram[i], gradient[i], diagonal[i]
        for k in range(size):
            gap = gradient[k] - lowest
            curvature = own + diagonal[k] - 2 * row[k]
            decrease = gap * gap / (curvature if curvature > _FLAT else _FLAT)
            merits[k] = decrease if (alpha[k] > 0) & (gap > tolerance) else 0.0
        j = _argmax(merits)
        if merits[j] == 0:
            return step

        room, other = cap - alpha[i], gram[j]
        amount = merits[j] / (gradient[j] - lowest)
        amount = room if room < amount else amount
        amount = alpha[j] if alpha[j] < amount else amount
        alpha[i] = cap if amount == room else alpha[i] + amount
        alpha[j] -= amount
        for k in range(size):
            gradient[k] += amount * (np.float64(row[k]) - other[k])
    return _MAX_STEPS


@compiled_without_nan
def _argmax(values: Floats) -> int:
    """In two passes, because a loop that also tracks the index does not vectorise."""
    best = values[0]
    for k in range(len(values)):
        best = values[k] if values[k] > best else best
    k = 0
    while values[k] < best:
        k += 1
    return k
