"""Taking the correlations between coordinates out of an embedding.

When features rise and fall together, as with the time of day, a small step off their common path
says more than a large step along it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stream_ocsmm.arrays import Singles

_MARGIN = 1.25


@dataclass(frozen=True, slots=True)
class Whitening:
    directions: Singles
    """(directions, coordinates): principal axes, each with a variance that noise cannot explain."""
    corrections: Singles
    """Each axis times (1 / deviation - 1)."""

    @classmethod
    def fit(cls, embeddings: Singles) -> Whitening:
        """Fit to (groups, coordinates) values that have unit variance."""
        groups, coordinates = embeddings.shape
        ratio = coordinates / groups
        _, singular, axes = np.linalg.svd(embeddings.astype(float), full_matrices=False)
        variances = singular**2 / groups
        # Independent coordinates give variances in the Marchenko-Pastur range. Those are left be.
        low, high = max(1 - ratio**0.5, 0) ** 2 / _MARGIN, (1 + ratio**0.5) ** 2 * _MARGIN
        real = (variances < low) | (variances > high)
        ridge = 0.02 + 3 * ratio
        gains = np.sqrt((1 + ridge) / (variances[real] + ridge))
        corrections = axes[real] * (gains[:, None] - 1)
        return cls(axes[real].astype(np.float32), corrections.astype(np.float32))

    def apply(self, embeddings: Singles) -> None:
        """In place. Row by row, so that a group's embedding does not depend on its company."""
        if len(self.directions):
            for embedding in embeddings:
                embedding += self.directions @ embedding @ self.corrections
