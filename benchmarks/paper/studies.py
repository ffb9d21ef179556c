"""The data and the measures of sections 5.1, 5.3 and 5.4."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from sklearn.metrics import average_precision_score, roc_auc_score

from stream_ocsmm.arrays import Floats, Texts

MASSES = (100, 115, 135, 150)
SDSS_FILE, HIGGS_FILE = Path("sdss/spectrum_s1_pca.csv"), Path("higgs/events.npz")


@dataclass(frozen=True)
class Trial:
    """Groups in random order, and the kind of each: "normal", or how it is anomalous."""

    groups: list[Floats]
    kinds: Texts

    @classmethod
    def shuffled(cls, rng: Generator, **groups: list[Floats]) -> "Trial":
        pairs = [(group, kind) for kind, members in groups.items() for group in members]
        order = rng.permutation(len(pairs))
        return cls([pairs[i][0] for i in order], np.array([pairs[i][1] for i in order], object))


Metric = Callable[[Texts, Floats], float]


@dataclass(frozen=True)
class Study:
    name: str
    draw: Callable[[Generator], Trial]
    repetitions: int
    metrics: dict[str, Metric]

    def trials(self) -> Iterator[Trial]:
        return (self.draw(np.random.default_rng(seed)) for seed in range(self.repetitions))


def studies(data: Path) -> list[Study]:
    found = {kind: partial(in_top_three, kind) for kind in ("rotated", "moved")}
    return [
        Study("rotated", rotated, 20, found),
        Study("mixture", mixture, 20, {"mixed": partial(in_top_three, "mixed")}),
        Study("sdss", partial(sdss, data), 10, {"AP": average_precision, "AUC": auc}),
        *(Study(f"higgs{m}", partial(higgs, data, m), 5, {"AUC": auc}) for m in MASSES),
    ]


def rotated(rng: Generator) -> Trial:
    """Section 5.1, first study. The paper does not say how far the moved group is."""

    def group(mean: Floats, degrees: float = 0) -> Floats:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        events = rng.multivariate_normal([0, 0], [[0.01, 0.008], [0.008, 0.01]], 100)
        return mean + events @ np.array([[cos, sin], [-sin, cos]])

    return Trial.shuffled(
        rng,
        normal=[group(rng.random(2)) for _ in range(19)],
        moved=[group(np.array([1.5, 1.5]))],
        rotated=[group(rng.random(2), 60) for _ in range(2)],
    )


def mixture(rng: Generator) -> Trial:
    """Section 5.1, second study: ordinary events in unusual proportions."""
    centres = np.array([[-1, -1], [1, -1], [0, 1], [1, 1]])
    usual = [[0.22, 0.64, 0.03, 0.11], [0.22, 0.03, 0.64, 0.11]]

    def group(shares: list[float]) -> Floats:
        return rng.normal(rng.choice(centres, rng.poisson(300), p=shares), np.sqrt(0.15))

    return Trial.shuffled(
        rng,
        normal=[group(usual[rng.choice(2, p=[0.48, 0.52])]) for _ in range(47)],
        mixed=[group([0.61, 0.1, 0.06, 0.23]) for _ in range(3)],
    )


def sdss(data: Path, rng: Generator) -> Trial:
    """Section 5.3: real clusters, and 50 groups of random galaxies with the sizes of real ones."""
    table = np.loadtxt(data / SDSS_FILE, delimiter=",", skiprows=1)
    ids, galaxies = table[:, 0], table[:, 1:]
    clusters = [galaxies[ids == i] for i in np.unique(ids)]
    sizes = rng.choice([len(cluster) for cluster in clusters], 50)
    injected = [rng.choice(galaxies, size, replace=False) for size in sizes]
    return Trial.shuffled(rng, normal=clusters, injected=injected)


def higgs(data: Path, mass: int, rng: Generator) -> Trial:
    """Section 5.4: a group is one collision's particles; 20 of 120 hold a Higgs boson."""

    def collisions(name: str, count: int) -> list[Floats]:
        with np.load(data / HIGGS_FILE) as file:
            groups = np.split(file[name].astype(float), np.cumsum(file[f"{name}_sizes"])[:-1])
        return [groups[i] for i in rng.choice(len(groups), count, replace=False)]

    background, signal = collisions("background", 100), collisions(f"higgs{mass}", 20)
    return Trial.shuffled(rng, normal=background, higgs=signal)


def auc(kinds: Texts, scores: Floats) -> float:
    return float(roc_auc_score(kinds != "normal", scores))


def average_precision(kinds: Texts, scores: Floats) -> float:
    return float(average_precision_score(kinds != "normal", scores))


def top_three(scores: Floats) -> np.ndarray:
    return np.argsort(-scores, kind="stable")[:3]


def in_top_three(kind: str, kinds: Texts, scores: Floats) -> float:
    """The share of the groups of one kind that are among the three highest scores."""
    return float((kinds[top_three(scores)] == kind).sum() / (kinds == kind).sum())
