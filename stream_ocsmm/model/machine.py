"""One support measure machine on a window of embeddings.

The kernel between embeddings is K(P, Q) = exp(-|mu_P - mu_Q|^2 / width), and a group's score is
-log sum_i alpha_i K(P, P_i). That orders groups as the paper's decision function does, but keeps
growing far from the window.
"""

import math

import numpy as np

from stream_ocsmm.arrays import Floats, Singles
from stream_ocsmm.model.dual import SlidingDual
from stream_ocsmm.model.jit import compiled
from stream_ocsmm.state import State

NEIGHBOURS = 10


class Machine:
    """Fitted to (groups, coordinates) `embeddings`, with room to grow to `slots` groups."""

    def __init__(
        self, embeddings: Singles, slots: int, nu: float, state: State | None = None
    ) -> None:
        self._size = len(embeddings)
        # A group is a column, so that the distances to all of them vectorise at any dimension.
        self._columns = np.zeros((embeddings.shape[1], slots), np.float32)
        self._columns[:, : self._size] = embeddings.T
        gram = np.zeros((slots, slots), np.float32)
        _fill_distances(self._columns, embeddings, gram)
        self._width = state["width"] if state else _local_width(gram[: self._size, : self._size])
        for row in gram[: self._size, : self._size]:
            row[:] = self._kernels(row)
        self._dual = SlidingDual(gram, self._size, nu, state and state["dual"])

    def distances(self, embedding: Singles) -> Singles:
        """The squared distance to each group in the window."""
        distances = np.zeros(self._size, np.float32)
        _add_distances(self._columns, embedding, distances)
        return distances

    def score(self, distances: Singles) -> float:
        kernel_sum = np.dot(self._dual.alpha, self._kernels(distances))
        if kernel_sum > 1e-20:
            return max(-math.log(kernel_sum), 0.0)
        return _far_score(self._dual.alpha, distances / self._width)

    def put(self, slot: int, embedding: Singles, distances: Singles) -> None:
        """Learn a group in a used slot or the first free one."""
        self._columns[:, slot] = embedding
        self._dual.put(slot, self._kernels(distances))
        self._size = max(self._size, slot + 1)

    def state(self) -> State:
        return {"width": self._width, "dual": self._dual.state()}

    def _kernels(self, distances: Singles) -> Singles:
        # The bound keeps subnormal numbers, which are slow, out of the Gram matrix.
        kernels: Singles = np.exp(np.maximum(distances * (-1 / self._width), -60))
        return kernels


def _local_width(distances: Singles) -> float:
    """The typical squared distance to a near neighbour, so gaps between regimes stay empty."""
    rank = min(NEIGHBOURS, max(len(distances) // 3, 1))
    sample = distances[:: max(len(distances) // 100, 1)]
    return float(np.median(np.partition(sample, rank, axis=1)[:, rank])) + 1


def _far_score(alpha: Floats, exponents: Singles) -> float:
    """The score as a log-sum-exp, for where every kernel underflows."""
    support = alpha > 0
    nearest = exponents[support].min()
    return float(nearest - np.log(alpha[support] @ np.exp(nearest - exponents[support])))


@compiled
def _add_distances(columns: Singles, embedding: Singles, distances: Singles) -> None:
    for k in range(len(embedding)):
        column, value = columns[k], embedding[k]
        for i in range(len(distances)):
            gap = column[i] - value
            distances[i] += gap * gap


@compiled
def _fill_distances(columns: Singles, embeddings: Singles, gram: Singles) -> None:
    """The same sums in the same order as one group at a time, so a restored model is identical."""
    for i in range(len(embeddings)):
        _add_distances(columns, embeddings[i], gram[i, :i])
        for j in range(i):
            gram[j, i] = gram[i, j]
