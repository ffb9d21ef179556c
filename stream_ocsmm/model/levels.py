"""The moments that wander, measured in their sampling noise.

The metric measures a seasonal feature in the size of its whole swing, so to it a group far off the
season's path is close to every point on it. In units of noise the path is long and thin, and a
machine can follow its bends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stream_ocsmm.arrays import Floats, Singles, known_mean

MAX_FEATURES = 16
"""Among more wandering features than this, a window is too sparse to trace a path."""
_WANDERING = 3  # Times the variance that sampling explains.
_RESOLUTION = 0.02  # The finest unit, as a share of the moment's deviation between groups.


@dataclass(frozen=True, slots=True)
class Levels:
    centre: Singles
    gains: Singles
    """1 / unit, and 0 for a moment that does not wander."""
    size: float
    """The group size whose noise is the unit."""

    @classmethod
    def fit(cls, moments: Singles, sizes: Floats) -> Levels:
        """`moments` is (groups, 2 x features): the means, then the deviations."""
        centre = known_mean(moments)
        variances = known_mean((moments - centre) ** 2)
        noise = np.tile(known_mean(np.hsplit(moments, 2)[1] ** 2 / sizes[:, None]), 2) + 1e-9
        gains = (variances > _WANDERING * noise) / np.sqrt(noise + _RESOLUTION**2 * variances)
        return cls(centre.astype(np.float32), gains.astype(np.float32), 1 / np.mean(1 / sizes))

    def embed(self, moments: Singles) -> Singles:
        embeddings: Singles = (moments - self.centre) * self.gains
        embeddings[np.isnan(embeddings)] = 0
        return embeddings

    def allowance(self, size: float) -> float:
        """The log of how much further a small group strays, in squared distance, by noise alone."""
        return math.log(max(self.size / size, 1))
