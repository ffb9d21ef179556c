"""The multinomial genre model (Xiong et al., 2011), fitted by exact EM.

A group draws a genre, the genre gives the shares of Gaussian topics, and each event draws a topic.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, rel_entr, softmax
from sklearn.cluster import KMeans

from stream_ocsmm.arrays import Floats

_MAX_STEPS, _TOLERANCE, _FLOOR = 60, 1e-3, 1e-10


def genre_model(groups: Sequence[Floats], topics: int, genres: int) -> tuple[Floats, float]:
    """Each group's anomaly score, and the fit's BIC.

    The score adds a point part, the events' mean negative log-likelihood, to a group part, the
    divergence of the topics' shares from the nearest genre. Each is first scaled to [0, 1].
    """
    events = np.concatenate(groups)
    events = (events - events.mean(axis=0)) / events.std(axis=0)
    sizes = np.array([len(group) for group in groups])
    starts = np.cumsum(sizes) - sizes

    topic_of = _clusters(events, topics)  # (topics, events)
    counts = np.add.reduceat(topic_of, starts, axis=1)  # (topics, groups)
    genre_of = _clusters((counts / sizes).T, genres)  # (genres, groups)
    previous = -np.inf
    for _ in range(_MAX_STEPS):
        shares = genre_of @ counts.T + _FLOOR  # (genres, topics)
        shares /= shares.sum(axis=1, keepdims=True)
        log_density = np.array([_log_normal(events, weights) for weights in topic_of])
        peak = log_density.max(axis=0)
        density = np.exp(log_density - peak)
        mixed = shares @ density  # (genres, events)
        joint = np.add.reduceat(np.log(mixed) + peak, starts, axis=1)
        joint += np.log(genre_of.mean(axis=1, keepdims=True) + _FLOOR)

        likelihood, genre_of = logsumexp(joint, axis=0), softmax(joint, axis=0)
        topic_of = density * (shares.T @ (np.repeat(genre_of, sizes, axis=1) / mixed))
        counts = np.add.reduceat(topic_of, starts, axis=1)
        if likelihood.sum() - previous < _TOLERANCE * len(events):
            break
        previous = likelihood.sum()

    misfit = rel_entr((counts / sizes).T[:, None], shares).sum(axis=2).min(axis=1)
    d = events.shape[1]
    parameters = topics * d * (d + 3) / 2 + genres * topics - 1
    bic = parameters * np.log(len(events)) - 2 * likelihood.sum()
    return _unit(-likelihood / sizes) + _unit(misfit), float(bic)


def _clusters(points: Floats, count: int) -> Floats:
    return np.eye(count)[:, KMeans(count, n_init=1, random_state=0).fit_predict(points)]


def _log_normal(events: Floats, weights: Floats) -> Floats:
    """The log-density at each event, up to a constant, of the Gaussian fitted under `weights`."""
    weights = weights / (weights.sum() + _FLOOR)
    gaps = np.ascontiguousarray(events.T) - (weights @ events)[:, None]
    root = np.linalg.cholesky((gaps * weights) @ gaps.T + 1e-6 * np.eye(len(gaps)))
    return -((np.linalg.inv(root) @ gaps) ** 2).sum(axis=0) / 2 - np.log(root.diagonal()).sum()


def _unit(scores: Floats) -> Floats:
    return (scores - scores.min()) / np.ptp(scores)
