"""Labelled streams. A task's docstring is its line in the results."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.detection import recordings
from benchmarks.detection.recordings import cut
from benchmarks.paper import studies
from stream_ocsmm.arrays import Floats, Mask


class Trial(NamedTuple):
    """`reference` is learned, and then each of `groups` is scored."""

    reference: Sequence[Floats]
    groups: Sequence[Floats]
    anomalous: Mask


Draw = Callable[[Generator, bool], Floats]


def simulated(draw: Draw, learned: int = 250, seeds: int = 5) -> Iterator[Trial]:
    anomalous = np.arange(200) >= 150
    for rng in map(np.random.default_rng, range(seeds)):
        reference = [draw(rng, False) for _ in range(learned)]
        yield Trial(reference, [draw(rng, odd) for odd in anomalous], anomalous)


def heavy_tails(rng: Generator, odd: bool) -> Floats:
    """Cauchy features; one's scale grows by a third"""
    return rng.standard_cauchy((200, 4)) * [1 + odd / 3, 1, 1, 1]


def sparse_counters(rng: Generator, odd: bool) -> Floats:
    """Six counters, mostly 0; a rare one fires four times as often"""
    return rng.poisson([0.01 + 0.03 * odd, 0.01, 0.05, 0.05, 0.3, 2], (200, 6)).astype(float)


def wide(rng: Generator, odd: bool) -> Floats:
    """50 features; one moves by 0.3 deviations"""
    return rng.normal(size=(200, 50)) + 0.3 * odd * (np.arange(50) == 0)


def seasons(rng: Generator, odd: bool) -> Floats:
    """Four features follow one cycle; one falls out of step"""
    phase = rng.uniform(0, 2 * np.pi) + np.array([0.4 * odd, 0, 0, 0])
    return rng.normal(2 * np.sin(phase), 1, (100, 4))


def curved(rng: Generator, odd: bool) -> Floats:
    """Load, latency and a counter follow a curved path; latency rises by a fifth"""
    load = 2 + np.sin(rng.uniform(0, 2 * np.pi))
    latency = rng.lognormal(load**2 / 4, 0.4, 200) * (1 + odd / 5)
    return np.column_stack([rng.normal(load, 0.5, 200), latency, rng.poisson(3 * load, 200)])


def decoupled(rng: Generator, odd: bool) -> Floats:
    """Ten features; one correlation falls from 0.5 to 0.25"""
    events, correlation = rng.normal(size=(200, 10)), 0.25 if odd else 0.5
    events[:, 1] = correlation * events[:, 0] + np.sqrt(1 - correlation**2) * events[:, 1]
    return events


def cluster(rng: Generator, odd: bool) -> Floats:
    """5% of the events gather at one ordinary point"""
    events = rng.normal(size=(400, 3))
    events[: 20 * odd] = rng.normal([0.7, -0.5, 0.2], 0.1, (20 * odd, 3))
    return events


def young(rng: Generator, odd: bool) -> Floats:
    """Only 35 groups learned; every spread shrinks by 15%"""
    return rng.gamma(3, 1 - 0.15 * odd, (100, 3)) + 0.45 * odd


def dimuons(data: Path) -> Iterator[Trial]:
    """CMS dimuons; 2% of a group are Z candidates"""
    events = recordings.dimuons(data)
    candidates = events[np.abs(events[:, 0] - 90) < 10]

    def draw(rng: Generator, odd: bool) -> Floats:
        return np.vstack([rng.choice(events, 300 - 6 * odd), rng.choice(candidates, 6 * odd)])

    return simulated(draw)


def galaxies(data: Path) -> Iterator[Trial]:
    """SDSS clusters against random galaxies"""
    for rng in map(np.random.default_rng, range(5)):
        groups, kinds = vars(studies.sdss(data, rng)).values()
        learned = np.flatnonzero(kinds == "normal")[:350]
        rest = np.setdiff1d(np.arange(len(groups)), learned)
        yield Trial(
            [groups[i] for i in learned], [groups[i] for i in rest], kinds[rest] != "normal"
        )


def servers(data: Path) -> Iterator[Trial]:
    """SMD servers, in groups of 30 minutes"""
    for server in recordings.servers(data):
        anomalous = cut(server.anomalous, 30).any(axis=1)
        yield Trial(cut(server.train, 30)[-500:], cut(server.test, 30), anomalous)


def pump(data: Path) -> Iterator[Trial]:
    """SKAB pump faults, in groups of 10 seconds"""
    for path in sorted((data / "skab").glob("valve*/*.csv")):
        groups, anomalous = (cut(rows, 10) for rows in recordings.pump(path))
        yield Trial(groups[:40], groups[40:], anomalous[40:].any(axis=1))


def tasks(data: Path) -> Iterator[tuple[str, Iterator[Trial]]]:
    for draw in (heavy_tails, sparse_counters, wide, seasons, curved, decoupled, cluster):
        yield draw.__doc__, simulated(draw)
    yield young.__doc__, simulated(young, learned=35)
    for recorded in (dimuons, galaxies, servers, pump):
        yield recorded.__doc__, recorded(data)
