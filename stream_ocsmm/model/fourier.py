"""Random Fourier features of a group (Rahimi and Recht, 2007).

For frequencies w ~ N(0, I / sigma^2), E[cos(w.(x - y))] is the Gaussian kernel (6). So the means of
cos(w.x) and sin(w.x) over a group are coordinates of its mean embedding, and their inner product
between two groups, divided by the number of frequencies, approaches the empirical kernel (5).
"""

import numpy as np

from stream_ocsmm.arrays import Floats, Singles
from stream_ocsmm.model.jit import compiled

_BLOCK = 1024  # Events per pass: the phases stay in the L1 cache, and float32 sums stay accurate.

# Least-squares fits of cos(2 pi t) and sin(2 pi t) / t in t^2 for |t| <= 1/2; errors under 5e-5.
_C0, _C1, _C2, _C3, _C4 = np.array([0.999959, -19.730939, 64.671366, -82.390244, 45.619765], "f4")
_S0, _S1, _S2, _S3, _S4 = np.array([6.283054, -41.331119, 81.365437, -74.470602, 32.768152], "f4")


@compiled
def fourier_means(columns: Singles, frequencies: Singles) -> Singles:
    """The means of cos(w.x), then of sin(w.x), as one (2 frequencies,) array.

    `columns` is (features, events), centred and without NaN; `frequencies` is (frequencies,
    features). A zero weight costs nothing, so sparse frequencies are as fast on wide data.
    """
    count, events = len(frequencies), columns.shape[1]
    sums = np.zeros(2 * count)
    turns = np.zeros(min(events, _BLOCK), np.float32)
    for start in range(0, events, _BLOCK):
        size = min(_BLOCK, events - start)
        for k in range(count):
            for feature in range(len(columns)):
                weight = frequencies[k, feature] * np.float32(0.5 / np.pi)
                if weight:
                    values = columns[feature, start : start + size]
                    for i in range(size):
                        turns[i] += weight * values[i]
            cosines = sines = np.float32(0)
            for i in range(size):
                t = turns[i] - np.rint(turns[i])
                u = t * t
                cosines += _C0 + u * (_C1 + u * (_C2 + u * (_C3 + u * _C4)))
                sines += t * (_S0 + u * (_S1 + u * (_S2 + u * (_S3 + u * _S4))))
                turns[i] = 0
            sums[k] += cosines
            sums[count + k] += sines
    means = np.empty(2 * count, np.float32)
    for k in range(2 * count):
        means[k] = sums[k] / events
    return means


def gaussian_fourier_means(
    means: Floats, deviations: Floats, correlations: Floats | None, frequencies: Singles
) -> Floats:
    """`fourier_means` of an equal mixture of Gaussians, in closed form.

        E[exp(i w.x)] = exp(i w.m - w' S w / 2)

    `means` and `deviations` are (events, features), `correlations` (events, features, features).
    """
    if correlations is None:
        variances = deviations**2 @ frequencies.T**2
    else:
        scaled = deviations[:, None, :] * frequencies
        variances = (scaled @ correlations * scaled).sum(axis=2)
    waves = np.exp(1j * (means @ frequencies.T) - variances / 2).mean(axis=0)
    return np.concatenate([waves.real, waves.imag])
