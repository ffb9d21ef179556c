"""The per-event loops behind a sketch, other than the Fourier features.

Events are (features, events) float32 arrays here, so that every inner loop vectorises.
"""

import numpy as np

from stream_ocsmm.arrays import Floats, Ints, Singles
from stream_ocsmm.model.jit import compiled

LIMIT = 1e12  # In robust deviations. Sums of squares must stay within float32.
_BLOCK = 1024  # float32 sums are accurate over this many events.


@compiled
def standardise(numbers: Floats, columns: Ints, centre: Floats, scale: Floats) -> Singles:
    """(x - centre) / scale for the given columns of `numbers`. Column -1 is all missing.

    Centring in float64 keeps the digits of values such as epoch seconds.
    """
    standard = np.empty((len(columns), len(numbers)), np.float32)
    for f, column in enumerate(columns):
        for i in range(len(numbers)):
            t = (numbers[i, column] - centre[f]) / scale[f] if column >= 0 else np.nan
            standard[f, i] = LIMIT if t > LIMIT else -LIMIT if t < -LIMIT else t
    return standard


@compiled
def squash(standard: Singles, constant: Floats) -> Singles:
    """2 asinh(t / 2): linear in the bulk and logarithmic in the tails. NaN stays NaN.

    A feature that was `constant` has no scale, so only its sign is kept.
    """
    one, half = np.float32(1), np.float32(0.5)
    squashed = np.empty(standard.shape, np.float32)
    for f in range(len(standard)):
        source, target, signs_only = standard[f], squashed[f], constant[f] > 0
        for i in range(len(source)):
            t = source[i]
            a = abs(t) * half
            # The library's log does not vectorise: split off the exponent, and sum a series.
            bits = np.int32(np.float32(a + np.sqrt(one + a * a)).view(np.int32))
            exponent = np.int32((bits - 0x3F3504F3) >> 23)
            m = np.int32(bits - (exponent << 23)).view(np.float32)
            s = (m - one) / (m + one)
            u = s * s
            series = one + u * (np.float32(1 / 3) + u * (np.float32(1 / 5) + u * np.float32(1 / 7)))
            z = np.float32(2 * np.log(2)) * np.float32(exponent) + np.float32(4) * s * series
            z = one if signs_only else z
            target[i] = z if t > 0 else -z if t < 0 else t
    return squashed


def unsquash(squashed: Floats) -> Floats:
    return 2 * np.sinh(squashed / 2)


@compiled
def moments(events: Singles) -> Singles:
    """Each feature's mean, then each one's standard deviation. NaN where too few are present."""
    result = np.empty((2, len(events)), np.float32)
    for f in range(len(events)):
        values, count, total, squares = events[f], 0.0, 0.0, 0.0
        for i in range(len(values)):
            present = values[i] == values[i]
            count += 1.0 if present else 0.0
            total += np.float64(values[i]) if present else 0.0
        mean = total / count
        for i in range(len(values)):
            gap = values[i] - mean if values[i] == values[i] else 0.0
            squares += gap * gap
        result[0, f] = mean
        result[1, f] = np.sqrt(squares / (count - 1)) if count > 1 else np.nan
    return result


@compiled
def third_moments(events: Singles, means: Singles) -> Singles:
    """Each feature's third central moment. Gaps count up to 3, so no one event dominates."""
    result, most = np.empty(len(events), np.float32), np.float32(3)
    for f in range(len(events)):
        values, mean, count, total = events[f], means[f], np.float32(0), np.float32(0)
        for i in range(len(values)):
            gap = values[i] - mean
            gap = most if gap > most else -most if gap < -most else gap
            count += np.float32(1) if gap == gap else np.float32(0)
            total += gap * gap * gap if gap == gap else np.float32(0)
        result[f] = total / count
    return result


@compiled
def bin_shares(events: Singles, edges: Singles, shifts: Singles) -> Singles:
    """(features, bins + 1): each bin's share of the values present, then the share missing."""
    features, size = events.shape
    shares = np.empty((features, edges.shape[1] + 2), np.float32)
    for f in range(features):
        values, previous = events[f], 0
        present = _count_below(values, np.float32(np.inf))
        for k in range(edges.shape[1]):
            below = _count_below(values, edges[f, k] + shifts[f])
            shares[f, k] = (below - previous) / present
            previous = below
        shares[f, -2] = (present - previous) / present
        shares[f, -1] = 1 - present / size
    return shares


@compiled
def _count_below(values: Singles, edge: np.float32) -> int:
    count = 0
    for start in range(0, len(values), _BLOCK):
        block, partial = values[start : start + _BLOCK], np.float32(0)
        for i in range(len(block)):
            partial += np.float32(1) if block[i] < edge else np.float32(0)
        count += int(partial)
    return count


@compiled
def fill_and_shift(events: Singles, means: Singles, shifts: Singles) -> None:
    """In place: put the feature's mean where a value is missing, and subtract its shift."""
    for f in range(len(events)):
        values, mean, shift = events[f], means[f], shifts[f]
        filler = mean - shift if mean == mean else np.float32(0)
        for i in range(len(values)):
            values[i] = values[i] - shift if values[i] == values[i] else filler


@compiled
def correlations(events: Singles, means: Singles, pairs: Ints) -> Singles:
    """The correlation of each (pairs, 2) pair of features. `events` has no NaN."""
    features, size = events.shape
    unit = np.empty((features, size), np.float32)
    for f in range(features):
        # The constant keeps rounding errors in a constant feature from looking like a signal.
        values, target, mean, squares = events[f], unit[f], means[f], 1e-9 * size
        for i in range(size):
            target[i] = values[i] - mean
            squares += np.float64(target[i] * target[i])
        norm = np.float32(1 / np.sqrt(squares))
        for i in range(size):
            target[i] *= norm
    result = np.empty(len(pairs), np.float32)
    for k in range(len(pairs)):
        first, second, total = unit[pairs[k, 0]], unit[pairs[k, 1]], np.float32(0)
        for i in range(size):
            total += first[i] * second[i]
        result[k] = total
    return result
