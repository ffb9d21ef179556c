"""What normal looks like: a window of groups, the views fitted to it, and their calibration."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from stream_ocsmm.arrays import Floats, Ints, Singles
from stream_ocsmm.model import blend
from stream_ocsmm.model.blend import BlendTest
from stream_ocsmm.model.calibration import Calibration
from stream_ocsmm.model.views import VIEWS, Sighting, View
from stream_ocsmm.model.window import Window, size_of
from stream_ocsmm.settings import Settings
from stream_ocsmm.state import State
from stream_ocsmm.table import Table

_FOLDS = 5


class Assessment(NamedTuple):
    """A group as the reference sees it."""

    sketch: Singles
    size: float
    sightings: dict[str, Sighting]
    evidence: Floats


class Panel:
    """The views and the blend test, fitted to the same sketches."""

    def __init__(
        self,
        parts: dict[str, slice],
        sketches: Singles,
        sizes: Floats,
        slots: int,
        nu: float,
        state: State | None = None,
    ) -> None:
        self._parts = parts
        self.views = {
            name: View(kind, sketches[:, parts[name]], sizes, slots, nu, state and state[name])
            for name, kind in VIEWS.items()
            if parts[name].stop > parts[name].start
        }
        moments = sketches[:, parts["moments"]]
        self._blend = BlendTest(**state["blend"]) if state else BlendTest.fit(moments, sizes)

    @property
    def weights(self) -> Floats:
        return np.array([*(view.kind.weight for view in self.views.values()), blend.WEIGHT], float)

    def assess(self, sketch: Singles, size: float) -> Assessment:
        row, sizes = sketch[None], np.array([size], float)
        seen = {name: v.see(row[:, self._parts[name]], sizes) for name, v in self.views.items()}
        # Scores have power-law tails on heavy-tailed data; their logs have exponential ones.
        evidence = [math.log(0.1 + sighting.score) for sighting in seen.values()]
        evidence.append(self._blend.surprise(row[:, self._parts["moments"]], sizes))
        return Assessment(sketch, size, seen, np.array(evidence))

    def state(self) -> State:
        return {"blend": asdict(self._blend), **{n: view.state() for n, view in self.views.items()}}


class Reference:
    """Between refits the metric stands still, and each new group is one slide of every dual."""

    def __init__(self, window: Window, settings: Settings, state: State | None = None) -> None:
        self.window, self._settings = window, settings
        self.map = window.require_map()
        self._refit_at: int = state["refit_at"] if state else self._next_refit()
        self.panel = self._fit(state and state["panel"])
        rate = settings.false_alarm_rate
        self.calibration = Calibration(self.panel.weights, rate, state and state["calibration"])
        if state is None:
            self._calibrate()

    def assess(self, group: Table) -> Assessment:
        return self.panel.assess(self.map.sketch(group), size_of(group))

    def learn(self, group: Table, assessment: Assessment) -> None:
        slot = self.window.next_slot
        self.calibration.add(assessment.evidence, assessment.size)
        self.window.add(group, assessment.sketch)
        if self.window.count < self._refit_at:
            for name, view in self.panel.views.items():
                view.learn(slot, assessment.sightings[name])
        else:
            self._refit_at = self._next_refit()
            del self.panel  # Or two sets of Gram matrices would be alive at once.
            self.panel = self._fit()

    def state(self) -> State:
        return {
            "refit_at": self._refit_at,
            "panel": self.panel.state(),
            "calibration": self.calibration.state(),
        }

    def _next_refit(self) -> int:
        """Often while the window is small, then each time that half of it is new."""
        count, full = self.window.count, self._settings.window_size
        return count + full // 2 if count >= full else min(count + count // 3, full)

    def _fit(self, state: State | None = None) -> Panel:
        window, slots = self.window, min(self._refit_at, self._settings.window_size)
        return Panel(self.map.parts, window.sketches, window.sizes, slots, self._settings.nu, state)

    def _calibrate(self) -> None:
        """Score the window's own groups, each by views that never saw it.

        A fold is a stretch of time. Were its neighbours left in, a group of an autocorrelated
        stream would look more familiar than the next one will.
        """
        sketches, sizes = self.window.sketches, self.window.sizes
        by_age: Ints = np.roll(np.arange(len(sizes)), -self.window.next_slot)
        for fold in np.array_split(by_age, _FOLDS):
            rest = np.setdiff1d(by_age, fold)
            panel = Panel(self.map.parts, sketches[rest], sizes[rest], len(rest), self._settings.nu)
            for i in fold:
                self.calibration.add(panel.assess(sketches[i], sizes[i]).evidence, sizes[i])
        self.calibration.publish()
