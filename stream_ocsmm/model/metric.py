"""From a sketch's coordinates to an embedding in which distance means surprise.

Each coordinate is measured in its own standard deviation between the window's groups, at the size n
of the group at hand:

    e = (x - centre) / sqrt(between + within / n + 1 / n^2)

The last term is what one event can do alone, so a single event never makes a group anomalous by
falling where no other has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stream_ocsmm.arrays import Floats, Singles
from stream_ocsmm.model.jit import compiled

_SHARES = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 1])  # Of the variance, that is sampling noise.
_WINSOR = 0.95
_LARGEST = 1e6  # Keeps squared distances within float32.


@dataclass(frozen=True, slots=True)
class Metric:
    centre: Floats
    between: Floats
    within: Floats
    smallest: float
    largest: float
    """The group sizes that the fit covers. Outside them the variance errs on the large side."""

    @classmethod
    def fit(cls, sketches: Singles, sizes: Floats) -> Metric:
        """Fit to (groups, coordinates) sketches, in which NaN means no information."""
        known = ~np.isnan(sketches)
        counts = known.sum(axis=0)
        values = np.where(known, sketches, np.float32(0))
        weights = np.minimum(sizes / np.median(sizes), 1).astype(np.float32)
        centre = weights @ values / np.maximum(weights @ known, 1e-9)
        residuals = (values - centre) * known

        typical = 1 / np.mean(1 / sizes)
        share = _noise_share(residuals, typical / sizes)
        spread = np.sqrt(1 - share + share * (typical / sizes).astype(np.float32)[:, None])

        # A few anomalies in the window must not set the scale, so the largest residuals are
        # clipped. A coordinate that is quiet but for rare spikes keeps a part of their variance.
        shift = _winsorised(residuals / spread).sum(axis=0) / np.maximum(counts, 1)
        residuals = (residuals - shift) * known / spread
        squares = np.maximum(
            _sum_of_squares(_winsorised(residuals)) * 1.1, _sum_of_squares(residuals) / 4
        )
        variance = squares / np.maximum(counts, 1)
        return cls(
            centre=np.where(counts >= 3, centre + shift, np.nan).astype(float),
            between=(variance * (1 - share)).astype(float),
            within=(variance * share).astype(float) * typical,
            smallest=float(sizes.min()),
            largest=float(sizes.max()),
        )

    def standardise(self, sketches: Singles, sizes: Floats) -> Singles:
        """The (groups, coordinates) values e, with 0 where there is no information."""
        return _standardise(
            sketches, sizes, self.centre, self.between, self.within, self.smallest, self.largest
        )


def _noise_share(residuals: Singles, inflation: Floats) -> Singles:
    """Per coordinate, the most likely share of the variance that shrinks as 1 / n."""
    if inflation.max() < 1.5 * inflation.min():
        return np.zeros(residuals.shape[1], np.float32)
    variances = 1 - _SHARES[:, None] + _SHARES[:, None] * inflation
    scales = (1 / variances).astype(np.float32) @ residuals**2 + 1e-20
    likelihood = -(len(residuals) * np.log(scales) + np.log(variances).sum(axis=1)[:, None]) / 2
    moving = (residuals != 0).mean(axis=0) > 0.5
    # One coordinate says little, so it leaves the consensus only on good evidence.
    likelihood[likelihood[:, moving].sum(axis=1).argmax()] += 4
    shares: Singles = _SHARES.astype(np.float32)[likelihood.argmax(axis=0)]
    return shares


def _winsorised(residuals: Singles) -> Singles:
    magnitudes = np.abs(residuals).T.copy()
    magnitudes.sort()
    limit = magnitudes[:, int(_WINSOR * len(residuals))]
    clipped: Singles = np.minimum(np.maximum(residuals, -limit), limit)
    return clipped


def _sum_of_squares(residuals: Singles) -> Singles:
    sums: Singles = np.einsum("ij,ij->j", residuals, residuals)
    return sums


@compiled
def _standardise(
    sketches: Singles,
    sizes: Floats,
    centre: Floats,
    between: Floats,
    within: Floats,
    smallest: float,
    largest: float,
) -> Singles:
    standard = np.empty(sketches.shape, np.float32)
    for i in range(len(sketches)):
        n = sizes[i]
        covered = min(max(n, smallest), largest)
        extra = max(smallest / n, 1.0)
        for k in range(len(centre)):
            variance = (between[k] + within[k] / covered) * extra + 1 / (n * n)
            e = (sketches[i, k] - centre[k]) / np.sqrt(variance)
            standard[i, k] = min(max(e, -_LARGEST), _LARGEST) if e == e else 0.0
    return standard
