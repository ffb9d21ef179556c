"""The pipeline over a file: the loop behind `scan`, `demo` and `run`."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Event
from typing import TypeAlias

from stream_ocsmm.arrays import Ints
from stream_ocsmm.errors import StateError
from stream_ocsmm.grouping.events import Batch, Refusal
from stream_ocsmm.service.bookmark import Bookmark
from stream_ocsmm.service.config.files import FileSource
from stream_ocsmm.service.config.root import Config
from stream_ocsmm.service.event_file import open_events
from stream_ocsmm.service.origin import Origin
from stream_ocsmm.service.pipeline import Observer, Output, Pipeline
from stream_ocsmm.service.read_ahead import find_last_rows, with_ends
from stream_ocsmm.service.state_directory import open_state

Batches: TypeAlias = Iterable[tuple[Batch, list[Refusal]]]
Progress: TypeAlias = Callable[[str, float | None], None]
"""Is told what is being done, and how much of the file that has covered."""

SAVE_EVERY_SECONDS = 1.0
SAVING_SHARE = 0.1
"""The most of its time that a run spends on saving, unless there are alerts."""


def judge(pipeline: Pipeline, batches: Batches) -> Iterator[Output]:
    """One output for each batch, and one more for the groups that the end leaves partial."""
    for batch, refusals in batches:
        yield _process(pipeline, batch, refusals)
    yield pipeline.finish()


@contextmanager
def open_run(
    config: Config, observer: Observer | None = None, solved: Callable[[float], None] | None = None
) -> Iterator["FileRun"]:
    """Open the configuration's file, at the place where its state directory left off."""
    assert isinstance(config.source, FileSource)
    try:
        with ExitStack() as stack:
            yield FileRun(config, config.source, stack, observer, solved)
    except StateError as error:
        raise StateError(f"{error}. To start afresh, remove {config.source.state_dir}") from error


class FileRun:
    """A file and its pipeline. Made by `open_run`."""

    def __init__(
        self,
        config: Config,
        source: FileSource,
        stack: ExitStack,
        observer: Observer | None,
        solved: Callable[[float], None] | None,
    ) -> None:
        self._path = source.path
        self._store = source.state_dir and stack.enter_context(open_state(source.state_dir))
        units = self._store.load() if self._store else {}
        self._bookmark = self._store and Bookmark(source.path, config, units.get("bookmark"))
        self.resumed_after = self._bookmark.row if self._bookmark else 0
        config = self._bookmark.config if self._bookmark else config
        self.events = stack.enter_context(open_events(config, self.resumed_after))
        origin = Origin(file=self.events.name)
        self.pipeline = Pipeline.restore(self.events.config, origin, units, observer, solved)
        self._next_save = time.monotonic() + SAVE_EVERY_SECONDS

    def outputs(self, progress: Progress, stop: Event | None = None) -> Iterator[Output]:
        """Judge the file. An output counts as delivered once the caller asks for the next."""
        last_rows = self._last_rows(progress)
        heard_at = time.monotonic()
        for batch, refusals in self.events:
            if last_rows is not None:
                batch = with_ends(batch, last_rows)
            if len(batch) or refusals or self.events.config.grouping.idle is None:
                output, heard_at = _process(self.pipeline, batch, refusals), time.monotonic()
            else:
                output = self.pipeline.idle(time.monotonic() - heard_at)
            self.events.set_aside(output.refusals)
            yield output
            progress("Scanning", self.events.fraction)
            stopping = stop is not None and stop.is_set()
            if stopping or output.notices or time.monotonic() >= self._next_save:
                self._save()
            if stopping:
                return
        yield self._conclude()
        self._save()

    def _conclude(self) -> Output:
        if self._bookmark is None:
            return self.pipeline.finish()
        # The file may grow, so its partial groups stay open for the next run.
        is_news = self._bookmark.paused_at != self.events.row
        self._bookmark.paused_at = self.events.row
        return self.pipeline.pause() if is_news else Output()

    def _save(self) -> None:
        if self._store and self._bookmark:
            start = time.monotonic()
            self._bookmark.row, self._bookmark.config = self.events.row, self.events.config
            self._store.save(self.pipeline.changes() | {"bookmark": self._bookmark.state()})
            took = time.monotonic() - start
            self._next_save = start + max(SAVE_EVERY_SECONDS, took / SAVING_SHARE)

    def _last_rows(self, progress: Progress) -> Ints | None:
        can_reread = str(self._path) != "-" and self._path.is_file()
        if self.events.config.grouping.by is None or not can_reread:
            return None
        return find_last_rows(self._read_ahead(progress), may_grow=self._store is not None)

    def _read_ahead(self, progress: Progress) -> Iterator[Batch]:
        with open_events(self.events.config, self.resumed_after) as events:
            for batch, _ in events:
                yield batch
                progress("Finding groups", events.fraction)


def _process(pipeline: Pipeline, batch: Batch, refusals: list[Refusal]) -> Output:
    output = pipeline.process(batch)
    output.refusals = sorted(refusals + output.refusals, key=lambda refusal: refusal.position)
    return output
