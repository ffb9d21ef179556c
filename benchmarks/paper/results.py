"""The measured figures, kept between runs so that one method can be measured again alone."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.paper.methods import UNTUNED

Key = tuple[str, str, str]  # Study, metric, method.


@dataclass(frozen=True)
class Result:
    setting: str
    mean: float
    error: float
    """The standard error of the mean over repetitions."""


class Results:
    """For each key: the untuned result, and the best one among each named choice of settings."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: dict[tuple[str, ...], Result] = {}
        if path.exists():
            with path.open(encoding="utf-8", newline="") as file:
                for *key, setting, mean, error in list(csv.reader(file))[1:]:
                    self.rows[tuple(key)] = Result(setting, float(mean), float(error))

    def record(self, key: Key, choice: str, setting: str, values: Sequence[float]) -> None:
        error = np.std(values, ddof=1) / np.sqrt(len(values))
        self.rows[*key, choice] = Result(setting, round(np.mean(values), 4), round(error, 4))

    def get(self, key: Key, choice: str = UNTUNED) -> Result | None:
        return self.rows.get((*key, choice))

    def save(self) -> None:
        with self.path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["study", "metric", "method", "choice", "setting", "mean", "error"])
            writer.writerows([*k, r.setting, r.mean, r.error] for k, r in sorted(self.rows.items()))
