"""The smallest change in one of eight normal features that alerts, by group size."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from stream_ocsmm import OCSMM, Verdict
from stream_ocsmm.arrays import Floats

SIZES = (20, 100, 500, 2000)
FEATURES, LEARNED, TRIALS, POWER = 8, 1000, 200, 0.9

Change = Callable[[Floats, float], Floats]
"""Gives the first feature's new values, from a group and an amount between 0 and its limit."""


def bump(group: Floats, share: float) -> Floats:
    moved = np.arange(len(group)) < share * len(group)
    return np.where(moved, 0.5 + 0.05 * group[:, 0], group[:, 0])


CHANGES: dict[str, tuple[Change, float]] = {
    "Shift, in deviations": (lambda group, by: group[:, 0] + by, 4),
    "Widening, as a share": (lambda group, by: group[:, 0] * (1 + by), 4),
    "Share in a narrow bump": (bump, 1),
    "New correlation": (lambda group, r: np.sqrt(1 - r * r) * group[:, 0] + r * group[:, 1], 1),
}


def measure(data: Path) -> pd.DataFrame:
    return pd.DataFrame({f"{size:,} events": smallest_changes(size) for size in SIZES})


def smallest_changes(size: int) -> dict[str, float]:
    rng, detector = np.random.default_rng(size), OCSMM(freeze_after=LEARNED)
    for _ in range(LEARNED):
        detector.learn_one(rng.normal(size=(size, FEATURES)))
    groups = rng.normal(size=(TRIALS, size, FEATURES))

    def alerts(change: Change, amount: float) -> list[Verdict]:
        changed = (np.column_stack([change(group, amount), group[:, 1:]]) for group in groups)
        return [verdict for verdict in map(detector.update, changed) if verdict.is_anomaly]

    results, named = {}, []
    for name, (change, high) in CHANGES.items():
        low = 0.0
        for _ in range(9):
            middle = (low + high) / 2
            found = len(alerts(change, middle)) >= POWER * TRIALS
            low, high = (low, middle) if found else (middle, high)
        results[name] = float(high)
        firsts = (verdict.explanation.features[0] for verdict in alerts(change, high))
        named += ["0" in (first.name, first.other) for first in firsts]
    return results | {"Alerts that name the feature first": np.mean(named)}
