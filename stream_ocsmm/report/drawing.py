"""SVG geometry. Every chart is drawn in a square from 0 to 100, which the page stretches."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stream_ocsmm.arrays import Floats
from stream_ocsmm.report.axis import Axis
from stream_ocsmm.report.timeline import Span, Timeline


@dataclass(frozen=True, slots=True)
class ScoreChart:
    """A timeline's scores against the count of its groups."""

    timeline: Timeline
    y: Axis

    @classmethod
    def of(cls, timeline: Timeline) -> "ScoreChart":
        scored = [span for span in timeline.spans if span.threshold is not None]
        thresholds = [span.threshold or 0.0 for span in scored] or [1.0]
        usual = float(np.median(thresholds))
        low = min([usual, *(span.low for span in scored)])
        high = max([usual, *(span.high for span in scored)])
        # Early thresholds can be far above everything else; those may leave the chart.
        high = max(high, usual + (usual - low) / 4)
        return cls(timeline, Axis.spanning(low, high, abs(usual) / 2))

    def x(self, position: float) -> float:
        return round(100 * position / self.timeline.groups, 2)

    def centre(self, span: Span) -> float:
        return self.x((span.first + span.last + 1) / 2)

    def height(self, score: float) -> float:
        return round(100 - float(self.y.place(score)), 2)

    def scores(self) -> str:
        """A line where a span is one group, else the outline of the band between the extremes."""
        path = ""
        for run in self._runs():
            xs = [self.centre(span) for span in run]
            points = list(zip(xs, 100 - self.y.place([span.high for span in run]), strict=True))
            if self.timeline.width > 1:
                lows = 100 - self.y.place([span.low for span in run])
                points += [*zip(xs[::-1], lows[::-1], strict=True), points[0]]
            path += _line(points)
        return path

    def thresholds(self) -> str:
        path = ""
        for run in self._runs():
            ys = 100 - self.y.place([span.threshold or 0.0 for span in run])
            path += _line(zip(map(self.centre, run), ys, strict=True))
        return path

    def warm_ups(self) -> list[tuple[int, int]]:
        runs = groupby(self.timeline.spans, lambda span: span.warming_up)
        return [(run[0].first, run[-1].last) for run in (list(r) for warm, r in runs if warm)]

    def marks(self) -> list[Span]:
        """A few spans to label along the bottom."""
        spans = self.timeline.spans
        return spans[:: -(-len(spans) // 6)]

    def _runs(self) -> list[list[Span]]:
        runs = groupby(self.timeline.spans, lambda span: span.threshold is not None)
        return [list(run) for scored, run in runs if scored]


def steps(shares: Floats, top: float) -> str:
    """A histogram's outline."""
    width = 100 / len(shares)
    return "M0 100" + "".join(f"V{100 - 100 * s / top:.1f}h{width:.3f}" for s in shares) + "V100"


def dots(places: Sequence[Floats]) -> str:
    """Lines of no length, which round caps turn into dots."""
    return "".join(f"M{x:.1f} {100 - y:.1f}h0" for x, y in places)


def _line(points: Iterable[tuple[float, float]]) -> str:
    return "M" + " ".join(f"{x:g} {y:.1f}" for x, y in points) + "h0"
