"""A group as one fixed-length vector, whatever its size.

| Part     | Coordinates                                                          |
|----------|----------------------------------------------------------------------|
| plain    | each feature's mean and deviation before squashing, for explanations |
| moments  | the same after squashing                                             |
| marginal | per feature: shares in overlapping intervals, skew, share missing;   |
|          | per categorical feature: its buckets' shares                         |
| relation | Fisher's z of the correlation of each pair of features               |
| joint    | random Fourier features, each on a few features at once              |
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from stream_ocsmm.arrays import Floats, Ints, Singles
from stream_ocsmm.model import statistics
from stream_ocsmm.model.categories import Buckets
from stream_ocsmm.model.fourier import fourier_means, gaussian_fourier_means
from stream_ocsmm.model.scale import Scale
from stream_ocsmm.model.uncertain import Mixture
from stream_ocsmm.state import State
from stream_ocsmm.table import Gaussians, Schema, Table

PARTS = ("plain", "moments", "marginal", "relation", "joint")
WANDERING = 2
"""A feature wanders if its group means vary this many times more than sampling explains."""

_LOWER = np.array([0.005, 0.02, 0.05, 0.1, 0.175, 0.275, 0.39])
_LEVELS = np.concatenate([_LOWER, [0.5], 1 - _LOWER[::-1]])  # Bin edges, as quantiles.
_MAX_PAIRS = 2016  # Every pair of 64 features.
_FEATURES_PER_FREQUENCY = 3
_FREQUENCIES = (2, 8)  # Radians per deviation. The other parts already cover what is smoother.


_BINS = np.arange(len(_LEVELS) + 1)
_INTERVALS = np.column_stack(
    [
        (start <= _BINS) & (start + width > _BINS)
        for width in (1, 2, 4, 8)
        for start in range(0, len(_BINS) - width + 1, width // 2 or 1)
    ]
).astype(np.float32)
"""(bins, intervals): which bins make up each of the overlapping intervals."""
PER_FEATURE = _INTERVALS.shape[1] + 2
"""A numeric feature's marginal coordinates. The last is the share missing."""


class FeatureMap:
    """Sketches groups. Sketches made by different maps are never compared."""

    def __init__(
        self,
        schema: Schema,
        scale: Scale,
        wandering: Floats,
        edges: Singles,
        frequencies: Singles,
        buckets: list[Buckets],
    ) -> None:
        self.schema, self.scale, self.wandering = schema, scale, wandering
        self.edges, self.frequencies, self.buckets = edges, frequencies, buckets
        features = len(schema.numeric)
        self.pairs = _pairs(features)
        marginal = features * PER_FEATURE + sum(map(len, buckets))
        widths = (2 * features, 2 * features, marginal, len(self.pairs), 2 * len(frequencies))
        bounds = pairwise(accumulate(widths, initial=0))
        self.parts = {name: slice(*bound) for name, bound in zip(PARTS, bounds, strict=True)}
        self.width = sum(widths)

    @classmethod
    def fit(cls, groups: Sequence[Table], n_frequencies: int, seed: int) -> FeatureMap:
        pooled = Table.concat(groups)
        # Sorted, so that the order of the columns changes nothing.
        schema = Schema(*(tuple(sorted(names)) for names in asdict(pooled.schema).values()))
        pooled = pooled.aligned(schema)
        scale = Scale.fit(pooled.numbers)
        ends = np.cumsum([len(group) for group in groups])[:-1]
        squashed = [part.copy() for part in np.split(scale(pooled.numbers), ends, axis=1)]
        moments = np.array([statistics.moments(part) for part in squashed])
        sizes = np.array([(~np.isnan(part)).sum(axis=1) for part in squashed])
        wandering = wanders(moments[:, 0], moments[:, 1], sizes).astype(float)
        shifts = np.nan_to_num(moments[:, 0] * wandering)
        events = np.hstack([p - s[:, None] for p, s in zip(squashed, shifts, strict=True)])
        edges = np.array([_edges(values) for values in events], np.float32)
        spreads = statistics.moments(events.astype(np.float32))[1]
        return cls(
            schema,
            scale,
            wandering,
            edges.reshape(-1, len(_LEVELS)),
            _frequencies(np.fmax(spreads, 0.5), n_frequencies, seed),
            [Buckets.fit(column) for column in pooled.categories.T],
        )

    def sketch(self, group: Table) -> Singles:
        """NaN marks a coordinate on which the group has no information."""
        columns = _places(self.schema.numeric, group.schema.numeric)
        standard = self.scale.standardise(group.numbers, columns)
        if group.errors is None:
            plain, moments, third, bins, correlations, joint = self._of_points(standard)
        else:
            mixture = self._mixture(group, standard, columns)
            plain, moments, third, bins, correlations, joint = self._of_gaussians(mixture)
        # Damped and scaled so that one event moves it about as much as it moves a share.
        skews = third / (4 * (moments[1] ** 2 + 0.5) ** 1.5)
        marginal = np.concatenate([bins[:, :-1] @ _INTERVALS, skews[:, None], bins[:, -1:]], axis=1)
        parts = [plain.ravel(), moments.ravel(), marginal.ravel()]
        if self.buckets:
            texts = group.aligned(Schema((), self.schema.categorical)).categories.T
            parts += [b.shares(column) for b, column in zip(self.buckets, texts, strict=True)]
        parts += [np.arctanh(0.98 * correlations), joint]
        return np.concatenate(parts, dtype=np.float32)

    def _of_points(self, standard: Singles) -> tuple[np.ndarray, ...]:
        events = self.scale.squash(standard)
        moments = statistics.moments(events)
        third = statistics.third_moments(events, moments[0])
        shifts = self._shifts(moments[0])
        bins = statistics.bin_shares(events, self.edges, shifts)
        statistics.fill_and_shift(events, moments[0], shifts)
        correlations = statistics.correlations(events, moments[0] - shifts, self.pairs)
        joint = fourier_means(events, self.frequencies)
        return statistics.moments(standard), moments, third, bins, correlations, joint

    def _of_gaussians(self, standard: Mixture) -> tuple[np.ndarray, ...]:
        squashed = standard.squashed(self.scale)
        moments = squashed.moments()
        shifts = self._shifts(moments[0]).astype(float)
        bins = standard.bin_shares(self.edges + shifts[:, None])
        events = squashed.filled(shifts)
        joint = gaussian_fourier_means(
            events.means, events.deviations, events.correlations, self.frequencies
        )
        correlations = events.pair_correlations(self.pairs)
        return standard.moments(), moments, squashed.third_moments(), bins, correlations, joint

    def _shifts(self, means: np.ndarray) -> Singles:
        """A wandering feature is centred on the group's own mean, or its wandering would be all
        that the finer parts see."""
        return np.where(self.wandering, means, 0).astype(np.float32)

    def _mixture(self, group: Table, standard: Singles, columns: Ints) -> Mixture:
        errors = group.aligned(Schema(self.schema.numeric)).errors
        assert errors is not None
        deviations = np.minimum(errors / self.scale.unit, statistics.LIMIT)
        correlations = None
        if isinstance(group, Gaussians):
            correlations = group.correlations[:, columns][:, :, columns]
        return Mixture(standard.T.astype(float), deviations, correlations)

    def lacks(self, group: Table) -> bool:
        """Whether the group has a value for a feature that this map does not know."""
        new = _unknown(self.schema, group.schema)
        return new is not None and group.aligned(new).occupied() != Schema()

    def resembles(self, other: FeatureMap) -> bool:
        """Whether a map fitted to later groups is so like this one that this one still serves."""
        return (
            self.schema == other.schema
            and self.scale.resembles(other.scale)
            and not (other.wandering > self.wandering).any()
        )

    def state(self) -> State:
        return {
            **asdict(self.schema),
            "scale": asdict(self.scale),
            "wandering": self.wandering,
            "edges": self.edges,
            "frequencies": self.frequencies,
            "labels": [buckets.labels for buckets in self.buckets],
        }

    @classmethod
    def from_state(cls, state: State) -> FeatureMap:
        return cls(
            Schema(tuple(state["numeric"]), tuple(state["categorical"])),
            Scale(**state["scale"]),
            state["wandering"],
            state["edges"],
            state["frequencies"],
            [Buckets(labels) for labels in state["labels"]],
        )


def wanders(means: np.ndarray, deviations: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Per feature, from (groups, features) moments: the F test of an analysis of variance."""
    usable = ~np.isnan(deviations)
    weights = np.where(usable, sizes, 0)
    means, deviations = np.where(usable, means, 0), np.where(usable, deviations, 0)
    centre = (weights * means).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
    between = (weights * (means - centre) ** 2).sum(axis=0)
    result: np.ndarray = between > WANDERING * (deviations**2).sum(axis=0) + 1e-6
    return result


def _edges(values: Floats) -> Floats:
    values = np.sort(values[~np.isnan(values)]) if not np.isnan(values).all() else np.zeros(1)
    quantiles = values[(_LEVELS * len(values)).astype(int)]
    # Tied values, as in a counter, fall on the side of the median, clear of rounding errors.
    return np.sort(quantiles + np.where(_LEVELS < 0.5, -1e-4, 1e-4))


def _frequencies(spreads: Singles, count: int, seed: int) -> Singles:
    """Random directions among a few features each, from coarse to fine.

    A direction through all of 50 features would blur a cluster that is tight in three of them.
    """
    rng = np.random.default_rng(seed)
    shape = (count if len(spreads) else 0, len(spreads))
    chosen = rng.random(shape).argsort(axis=1) < _FEATURES_PER_FREQUENCY
    directions = rng.normal(size=shape) * chosen
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lengths = np.geomspace(*_FREQUENCIES, len(directions))[:, None]
    frequencies: Singles = (directions * lengths / spreads).astype(np.float32)
    return frequencies


def _pairs(features: int) -> Ints:
    """Every pair, or as many as the budget allows of those whose names sort close together."""
    reach = features if features <= 64 else max(_MAX_PAIRS // features, 1)
    pairs = [(i, j) for i in range(features) for j in range(i + 1, min(i + 1 + reach, features))]
    return np.array(pairs, np.int64).reshape(-1, 2)


@lru_cache(256)
def _places(wanted: tuple[str, ...], names: tuple[str, ...]) -> Ints:
    place = {name: i for i, name in enumerate(names)}
    return np.array([place.get(name, -1) for name in wanted], np.int64)


@lru_cache(256)
def _unknown(known: Schema, given: Schema) -> Schema | None:
    numeric = tuple(set(given.numeric) - set(known.numeric))
    categorical = tuple(set(given.categorical) - set(known.categorical))
    return Schema(numeric, categorical) if numeric or categorical else None
