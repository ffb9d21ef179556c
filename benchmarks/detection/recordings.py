"""The public data sets, from a directory laid out as docs/benchmarks.md says."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_ocsmm.arrays import Floats, Mask


class Server(NamedTuple):
    name: str
    train: Floats
    test: Floats
    anomalous: Mask
    causes: list[tuple[range, set[int]]]
    """Each labelled incident's rows of `test`, and the columns at fault."""


def servers(data: Path) -> Iterator[Server]:
    for path in sorted((data / "smd").glob("*.npz")):
        causes = []
        for line in (path.parent / f"interpretation_label/{path.stem}.txt").read_text().split():
            rows, metrics = line.split(":")
            first, last = map(int, rows.split("-"))  # These count from 1, as the metrics do.
            causes.append((range(first - 1, last), {int(m) - 1 for m in metrics.split(",")}))
        with np.load(path) as file:
            yield Server(path.stem, file["train"], file["test"], file["test_label"] > 0, causes)


def pump(path: Path) -> tuple[Floats, Mask]:
    """The sensors, and which rows are anomalous."""
    table = pd.read_csv(path, sep=";").drop(columns=["datetime", "changepoint"], errors="ignore")
    labels = table.pop("anomaly") if "anomaly" in table else np.zeros(len(table))
    return table.to_numpy(), np.asarray(labels) > 0


def dimuons(data: Path) -> Floats:
    """The mass, transverse momentum and pseudorapidity of each pair of muons."""
    table = pd.read_csv(data / "cms/dimuons_100k.csv")
    energy, x, y, z = (table[f"{name}1"] + table[f"{name}2"] for name in ("E", "px", "py", "pz"))
    mass, pt = np.sqrt(np.maximum(energy**2 - x**2 - y**2 - z**2, 0)), np.hypot(x, y)
    return np.column_stack([mass, pt, np.arcsinh(z / pt)])


def cut(rows: np.ndarray, size: int) -> np.ndarray:
    """Consecutive groups of `size` rows, without the remainder."""
    return rows[: len(rows) // size * size].reshape(-1, size, *rows.shape[1:])
