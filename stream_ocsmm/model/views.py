"""The views of a group: one part of its sketch each, with a metric and a machine of its own.

One distance over the whole sketch would drown a change in two coordinates in the noise of 400.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from stream_ocsmm.arrays import Floats, Singles
from stream_ocsmm.model.jit import compiled
from stream_ocsmm.model.machine import Machine
from stream_ocsmm.model.metric import Metric
from stream_ocsmm.state import State


@dataclass(frozen=True, slots=True)
class Kind:
    """How a part of the sketch becomes a view."""

    weight: float
    """Its share of the false alarms, relative to the others'."""
    emphasis: float
    """Stretches large coordinates, e -> e (1 + emphasis e^2), so one can stand out among many."""
    max_stretch: float = 8
    events_lost: int = 0
    """The variance of its coordinates goes as 1 / (events - events_lost)."""


VIEWS = {
    "moments": Kind(weight=3, emphasis=0.03, max_stretch=2),
    "marginal": Kind(weight=2, emphasis=0.1),
    "relation": Kind(weight=1, emphasis=0.1, events_lost=3),
    "joint": Kind(weight=1, emphasis=0.05),
}


class Sighting(NamedTuple):
    """A group as one view sees it. Learning the group reuses what scoring it computed."""

    embedding: Singles
    distances: Singles
    score: float


class View:
    def __init__(
        self,
        kind: Kind,
        sketches: Singles,
        sizes: Floats,
        slots: int,
        nu: float,
        state: State | None = None,
    ) -> None:
        """Fit to the window's (groups, coordinates) sketches, or rebuild from them and `state`."""
        self.kind = kind
        fitted = Metric(**state["metric"]) if state else Metric.fit(sketches, self._events(sizes))
        self._metric = fitted
        self._machine = Machine(self._embed(sketches, sizes), slots, nu, state and state["machine"])

    def see(self, sketch: Singles, size: Floats) -> Sighting:
        """`sketch` is (1, coordinates) and `size` is (1,)."""
        embedding = self._embed(sketch, size)[0]
        distances = self._machine.distances(embedding)
        return Sighting(embedding, distances, self._machine.score(distances))

    def learn(self, slot: int, sighting: Sighting) -> None:
        self._machine.put(slot, sighting.embedding, sighting.distances)

    def standardise(self, sketches: Singles, sizes: Floats) -> Singles:
        return self._metric.standardise(np.ascontiguousarray(sketches), self._events(sizes))

    def state(self) -> State:
        return {"metric": asdict(self._metric), "machine": self._machine.state()}

    def _embed(self, sketches: Singles, sizes: Floats) -> Singles:
        standard = self.standardise(sketches, sizes)
        _emphasise(standard.reshape(-1), self.kind.emphasis, float(self.kind.max_stretch))
        return standard

    def _events(self, sizes: Floats) -> Floats:
        lost = self.kind.events_lost
        return np.maximum(sizes - lost, 0.01) if lost else sizes


@compiled
def _emphasise(values: Singles, emphasis: float, max_stretch: float) -> None:
    for k in range(len(values)):
        values[k] *= min(1 + emphasis * (values[k] * values[k]), max_stretch)
