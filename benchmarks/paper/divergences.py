"""Nearest-neighbour estimates of divergences (Póczos, Xiong and Schneider, 2011)."""

from collections.abc import Sequence
from math import gamma, pi

import numpy as np
from scipy.spatial import KDTree

from stream_ocsmm.arrays import Floats

K = 5  # Neighbours among events. The smallest galaxy clusters have 10.
ALPHA = 0.99


def divergences(groups: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The squared L2 distance and the Rényi divergence from each group to each other one."""
    events = np.concatenate(groups)
    sizes = np.array([len(group) for group in groups])
    starts, d = np.cumsum(sizes) - sizes, events.shape[1]
    unit_ball = pi ** (d / 2) / gamma(d / 2 + 1)

    def volumes(group: Floats, at: Floats, own: bool) -> Floats:
        """Events times the volume of the ball that holds K of them: about K / density."""
        radii = KDTree(group, leafsize=32).query(at, [K + own])[0][:, 0]
        return (len(group) - own) * unit_ball * radii**d

    p = np.concatenate([volumes(group, group, own=True) for group in groups])
    unbias = gamma(K) ** 2 / (gamma(K - ALPHA + 1) * gamma(K + ALPHA - 1))
    l2, renyi = np.empty((2, len(groups), len(groups)))
    for j, group in enumerate(groups):
        q = volumes(group, events, own=False)
        squares = (K - 1) * (1 / p - 2 / q + (K - 2) / K * p / q**2)
        l2[:, j] = np.add.reduceat(squares, starts) / sizes
        ratios = np.add.reduceat((p / q) ** (1 - ALPHA), starts) / sizes
        renyi[:, j] = np.log(unbias * ratios) / (ALPHA - 1)
    return l2, renyi
