"""Toy particle collisions, in which a resonance comes and goes. None of this is measured data."""

from collections.abc import Iterator

import msgspec
import numpy as np

from stream_ocsmm.arrays import Floats
from stream_ocsmm.grouping.events import Batch
from stream_ocsmm.table import Table

FEATURES = ("mass", "pt", "eta")
GROUPS, GROUP_SIZE = 180, 500
RESONANT = range(120, 132)
"""The groups in which `SHARE` of the events are decays of a particle of `MASS` GeV."""
SHARE, MASS = 0.15, 45.0

_RESOLUTION = 0.02


def simulate(seed: int = 0, mass: float = MASS) -> Floats:
    """Muon pairs as (groups, events, features): a falling spectrum, and the Z peak at 91 GeV.

    The resonance lies where ordinary events are plentiful, so none of its own is unusual.
    """
    rng = np.random.default_rng(seed)
    shape = (GROUPS, GROUP_SIZE)
    masses = np.where(
        rng.random(shape) < 0.12, rng.normal(91.2, 3, shape), 10 + rng.gamma(2, 12, shape)
    )
    masses[(rng.random(shape) < SHARE) & np.isin(np.arange(GROUPS), RESONANT)[:, None]] = mass
    masses *= rng.normal(1, _RESOLUTION, shape)
    pt = masses / 2 * rng.beta(5, 2, shape)
    eta = 2.4 * (2 * rng.beta(2, 2, shape) - 1)
    return np.stack([masses, pt, eta], axis=-1).round(3)


def batches(groups: Floats) -> Iterator[Batch]:
    for i, events in enumerate(groups):
        yield Batch(
            Table.of_numbers(FEATURES, events), np.arange(len(events)) + i * len(events) + 1
        )


def messages(events: Floats) -> list[bytes]:
    """One JSON object for each of (events, features)."""
    rows = (dict(zip(FEATURES, row, strict=True), simulated=True) for row in events.tolist())
    return list(map(msgspec.json.encode, rows))
