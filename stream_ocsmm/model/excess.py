"""Finding a range of values that holds more than its share of a group."""

from typing import NamedTuple

import numpy as np

from stream_ocsmm.arrays import Floats
from stream_ocsmm.model.scale import Scale

_CUTS = 100
_SEARCH_PENALTY = 5  # Nats. About what the best of so many ranges gains from noise alone.


class Excess(NamedTuple):
    range: tuple[float, float]
    observed: float
    expected: float


def find_excess(values: Floats, usual: Floats) -> Excess | None:
    """The most surprising range, if it accounts for `values` better than a shift and a stretch.

    Both accounts are log-likelihood ratios against `usual`. Neither array holds NaN.
    """
    values, usual = np.sort(values), np.sort(usual)
    cuts = np.unique(values[np.linspace(0, len(values) - 1, _CUTS).astype(int)])
    low, high = np.triu_indices(len(cuts))

    def count(sample: Floats) -> Floats:
        inside = sample.searchsorted(cuts, "right")[high] - sample.searchsorted(cuts, "left")[low]
        return inside.astype(float)

    observed = count(values) / len(values)
    expected = (count(usual) + 0.5) / (len(usual) + 1)
    rest = np.maximum(1 - observed, 1e-12)
    divergence = observed * np.log(observed / expected) + rest * np.log(rest / (1 - expected))
    # A range that holds most of the events, or used to, is better told as a shift or a narrowing.
    divergence[(observed <= expected) | (observed > 0.75) | (expected > 0.4)] = 0
    best = int(divergence.argmax())
    if len(values) * (divergence[best] - _gaussian_divergence(values, usual)) < _SEARCH_PENALTY:
        return None
    bounds = float(cuts[low[best]]), float(cuts[high[best]])
    return Excess(bounds, float(observed[best]), float(count(usual)[best] / len(usual)))


def _gaussian_divergence(values: Floats, usual: Floats) -> float:
    scale = Scale.fit(usual[:, None])
    ours, theirs = scale(values[:, None]), scale(usual[:, None])
    variance = theirs.var() + 1e-9
    ratio = (ours.var() + 1e-9) / variance
    return float(((ours.mean() - theirs.mean()) ** 2 / variance + ratio - 1 - np.log(ratio)) / 2)
