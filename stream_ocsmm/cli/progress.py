"""A progress bar on stderr, for a terminal and a job that turns out to be long."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE_SECONDS = 0.5
REDRAW_SECONDS = 0.1


class ProgressBar:
    def __init__(self) -> None:
        self._next_draw = time.monotonic() + PATIENCE_SECONDS
        self._bar: Progress | None = None

    def show(self, doing: str, fraction: float | None) -> None:
        if fraction is None or time.monotonic() < self._next_draw or not sys.stderr.isatty():
            return
        self._next_draw = time.monotonic() + REDRAW_SECONDS
        bar = self._bar = self._bar or _new_bar()
        if bar.tasks[0].description != doing:
            bar.reset(bar.task_ids[0], description=doing)
        bar.update(bar.task_ids[0], completed=fraction)
        bar.start()
        bar.refresh()

    def clear(self) -> None:
        """Make way for other output, until the next `show`."""
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()


def _new_bar() -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(
        console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    )
    bar.add_task("", total=1)
    return bar
