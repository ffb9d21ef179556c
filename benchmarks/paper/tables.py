"""The tables of docs/paper.md, which stand there between pairs of HTML comments."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper.noisy import CURVES
from benchmarks.paper.results import Key, Results
from benchmarks.paper.studies import MASSES

METHODS = (
    *("Streaming defaults", "OCSMM, rbf", "OCSMM, linear", "OCSMM, linear, normalised"),
    *("OCSVM on means", "KNN-L2", "KNN-Rényi", "Genre model"),
)
PUBLISHED_HIGGS = (0.7085, 0.7305, 0.7950, 0.7200)

Column = tuple[str, str, str]  # Heading, study, metric.
SYNTHETIC = [
    ("Moved group", "rotated", "moved"),
    ("Rotated groups", "rotated", "rotated"),
    ("Unusual mixtures", "mixture", "mixed"),
]
SDSS = [("AP", "sdss", "AP"), ("AUC", "sdss", "AUC")]
HIGGS = [(f"{mass} GeV", f"higgs{mass}", "AUC") for mass in MASSES]


def rewrite(page: Path, results: Results) -> str:
    """Replace the tables in `page`, and return them."""
    published = ["*The paper's OCSMM, best*", *(f"*{auc:.4f}*" for auc in PUBLISHED_HIGGS)]
    tables = {
        "synthetic": _ranking(results, SYNTHETIC),
        "densities": _densities(results),
        "sdss": _ranking(results, SDSS),
        "higgs": [*_ranking(results, HIGGS), published],
    }
    text, shown = page.read_text(encoding="utf-8"), []
    for name, (head, *body) in tables.items():
        table = "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))
        start = text.index("\n", text.index(f"<!-- {name} -->"))
        text = f"{text[:start]}\n\n{table}\n{text[text.index('<!-- end -->', start) :]}"
        shown.append(f"{name}\n{table}")
    page.write_text(text, encoding="utf-8")
    return "\n".join(shown)


def _ranking(results: Results, columns: Sequence[Column]) -> list[list[str]]:
    rows = [["Untuned (best with labels)", *(heading for heading, _, _ in columns)]]
    for method in METHODS:
        rows.append([method, *(_cell(results, (s, metric, method)) for _, s, metric in columns)])
    return rows


def _cell(results: Results, key: Key) -> str:
    untuned, best = results.get(key), results.get(key, "best")
    if untuned is None:
        return "not measured"
    return f"{untuned.mean:.2f} ± {untuned.error:.2f}" + (f" ({best.mean:.2f})" if best else "")


def _densities(results: Results) -> list[list[str]]:
    rows = [["Curve, noise read as", "Method", "Untuned", "Best nu", "Best nu and sigma"]]
    for curve in CURVES:
        for method in ("OCSVM", "OCSMM"):
            key = (curve.name, "error", method)
            found = [results.get(key, choice) for choice in ("untuned", "best nu", "best")]
            cells = [f"{result.mean:.3f}" if result else "not measured" for result in found]
            rows.append([curve.name, method, *cells])
    return rows
