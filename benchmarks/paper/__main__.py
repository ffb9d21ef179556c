"""Repeat the paper's experiments, and rewrite the tables and figures of docs/paper.md."""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper import figures, noisy, tables
from benchmarks.paper.methods import FAMILIES, UNTUNED
from benchmarks.paper.results import Key, Results
from benchmarks.paper.studies import HIGGS_FILE, SDSS_FILE, Study, studies

HERE = Path(__file__).parent
DOCS = HERE.parent.parent / "docs"


def measure_ranking(study: Study, family: str, results: Results) -> None:
    values: dict[Key, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for trial in study.trials():
        for method, scores in FAMILIES[family](trial.groups):
            for name, metric in study.metrics.items():
                for setting, score in scores.items():
                    values[study.name, name, method][setting].append(metric(trial.kinds, score))
    for key, by_setting in values.items():
        results.record(key, UNTUNED, "", by_setting.pop(UNTUNED))
        if by_setting:
            results.record(key, "best", *max(by_setting.items(), key=_mean))


def measure_density(curve: noisy.Curve, results: Results) -> None:
    errors: dict[Key, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    truth = curve.truth()
    for seed in range(noisy.REPETITIONS):
        for method, densities in noisy.estimates(curve, seed):
            for setting, density in densities.items():
                errors[curve.name, "error", method][setting].append(curve.error(density, truth))
    for key, by_setting in errors.items():
        results.record(key, UNTUNED, "", by_setting.pop(UNTUNED))
        at_median = [item for item in by_setting.items() if "median" in item[0]]
        results.record(key, "best nu", *min(at_median, key=_mean))
        results.record(key, "best", *min(by_setting.items(), key=_mean))


def _mean(item: tuple[str, list[float]]) -> float:
    return float(np.mean(item[1]))


def main() -> None:
    parts = [*FAMILIES, "densities"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--only", nargs="*", choices=parts, default=parts, help="keep the other stored results"
    )
    options = parser.parse_args()
    for file in (SDSS_FILE, HIGGS_FILE):
        if not (options.data / file).is_file():
            parser.error(f"{options.data / file} is missing; docs/paper.md names its source")

    results = Results(HERE / "results.csv")
    for part in options.only:
        print(f"measuring {part}", file=sys.stderr)
        if part == "densities":
            for curve in noisy.CURVES:
                measure_density(curve, results)
        else:
            for study in studies(options.data):
                measure_ranking(study, part, results)
        results.save()
    print(tables.rewrite(DOCS / "paper.md", results))
    figures.draw(DOCS / "images", results)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
