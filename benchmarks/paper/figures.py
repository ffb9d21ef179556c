"""The figures of docs/paper.md. Those that show one repetition show the first."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper import methods, noisy, studies, tables
from benchmarks.paper.results import Results
from stream_ocsmm.arrays import Floats

COLOURS = {"normal": "#a8b0bb", "moved": "#2563eb", "rotated": "#d9480f", "mixed": "#d9480f"}


def draw(directory: Path, results: Results) -> None:
    figures = {"synthetic": _synthetic(), "densities": _densities(results), "real": _real(results)}
    for name, figure in figures.items():
        figure.savefig(directory / f"paper-{name}.png", dpi=90)


def _synthetic() -> Figure:
    figure = Figure((11, 6.2), layout="constrained")
    axes = figure.subplots(2, 3, height_ratios=(3, 2))
    for row, study, show in zip(
        axes, (studies.rotated, studies.mixture), (_clouds, _bars), strict=True
    ):
        trial = study(np.random.default_rng(0))
        families = (methods.means, methods.exact, methods.neighbours)
        scores = dict(scored for family in families for scored in family(trial.groups))
        for ax, method in zip(row, ("OCSVM on means", "OCSMM, linear", "KNN-Rényi"), strict=True):
            show(ax, trial, scores[method][methods.UNTUNED])
            ax.set_title(method)
            ax.spines[["top", "right"]].set_visible(False)
    return figure


def _clouds(ax: Axes, trial: studies.Trial, scores: Floats) -> None:
    for group, kind in zip(trial.groups, trial.kinds, strict=True):
        ax.scatter(*group.T, s=4, color=COLOURS[kind], lw=0, zorder=1 + (kind != "normal"))
    centres = np.array([trial.groups[i].mean(axis=0) for i in studies.top_three(scores)])
    ax.scatter(*centres.T, s=1500, facecolors="none", edgecolors="black", zorder=3)
    ax.set(aspect="equal", xlim=(-0.4, 1.9), ylim=(-0.4, 1.9))


def _bars(ax: Axes, trial: studies.Trial, scores: Floats) -> None:
    order = np.argsort(-scores)
    heights = 0.02 + (scores[order] - scores.min()) / np.ptp(scores)
    ax.bar(range(1, len(order) + 1), heights, color=[COLOURS[kind] for kind in trial.kinds[order]])
    ax.set(xlabel="groups by rank", ylabel="score", yticks=[])


def _densities(results: Results) -> Figure:
    figure = Figure((12, 4.6), layout="constrained")
    curves = [curve for curve in noisy.CURVES if curve.reading == "deviations"]
    for row, curve in zip(figure.subplots(2, 6), curves, strict=True):
        panels, estimates = {"True density": curve.truth()}, dict(noisy.estimates(curve, 0))
        for choice in (methods.UNTUNED, "best"):
            for method, densities in estimates.items():
                if result := results.get((curve.name, "error", method), choice):
                    panels[f"{method}, {choice}"] = densities[result.setting or choice]
        limits = (-curve.reach, curve.reach)
        row[0].scatter(*curve.draw(0)[0].T, s=4, color="#333", lw=0)
        row[0].set_title("Corrupted points")
        for ax, (title, density) in zip(row[1:], panels.items(), strict=False):
            image = density.reshape(noisy.CELLS, -1)
            ax.imshow(image, "Blues", origin="lower", extent=limits * 2, vmin=0)
            ax.set_title(title)
        for ax in row:
            ax.set(xticks=[], yticks=[], xlim=limits, ylim=limits, aspect="equal")
    return figure


def _real(results: Results) -> Figure:
    figure = Figure((12, 3.6), layout="constrained")
    columns = [("SDSS", "sdss", "AUC"), *((f"Higgs, {h}", s, m) for h, s, m in tables.HIGGS)]
    axes = figure.subplots(1, len(columns), sharey=True)
    for ax, (title, study, metric) in zip(axes, columns, strict=True):
        for y, method in enumerate(tables.METHODS):
            if best := results.get((study, metric, method), "best"):
                ax.plot(best.mean, y, "D", mfc="none", color="#d9480f", label="best with labels")
            if plain := results.get((study, metric, method)):
                style = {"fmt": "o", "color": "#2563eb", "ms": 5}
                ax.errorbar(plain.mean, y, xerr=plain.error, label="untuned", **style)
        ax.axvline(0.5, color="#a8b0bb", zorder=0, label="chance")
        ax.set(title=title, xlabel="AUC", xlim=(0, 1), xticks=[0.2, 0.5, 0.8])
    for ax, auc in zip(axes[1:], tables.PUBLISHED_HIGGS, strict=True):
        ax.axvline(auc, color="black", ls=":", zorder=0, label="the paper's OCSMM")
    axes[0].set_yticks(range(len(tables.METHODS)), tables.METHODS)
    axes[0].invert_yaxis()
    handles, labels = axes[-1].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    return figure
