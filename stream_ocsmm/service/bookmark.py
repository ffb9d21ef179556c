"""How far a file has been read, and whether it is still the same file."""

from pathlib import Path

import xxhash

from stream_ocsmm.errors import InputError, StateError
from stream_ocsmm.service.config.detection import Events, Grouping
from stream_ocsmm.service.config.root import Config
from stream_ocsmm.state import State

_BLOCK = 1 << 20


class Bookmark:
    """A file may grow between runs. If any byte that it had has changed, it is another file."""

    def __init__(self, path: Path, config: Config, stored: State | None) -> None:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file, so it cannot be resumed")
        self._path = path
        self._digest, self._size = xxhash.xxh3_128(), 0
        self._asked = _choices(config)
        self.config = config
        """With the first run's inferred choices, since a longer file might suggest others."""
        self.row: int = stored["row"] if stored else 0
        self.paused_at: int | None = stored["paused_at"] if stored else None
        """The row at which the open groups were last judged."""
        if stored:
            self._read_up_to(stored["size"])
            if self._digest.hexdigest() != stored["digest"]:
                raise StateError(
                    f"{path} has been replaced or edited since its first {self.row:,} rows were "
                    "read, and only a file that has grown can be resumed"
                )
            self._recall(stored)

    def state(self) -> State:
        self._read_up_to(self._path.stat().st_size)
        return {
            "row": self.row,
            "paused_at": self.paused_at,
            "size": self._size,
            "digest": self._digest.hexdigest(),
            "asked": self._asked,
            "inferred": _choices(self.config),
        }

    def _recall(self, stored: State) -> None:
        events, grouping = self.config.events, self.config.grouping
        if self._asked["events"] == stored["asked"]["events"]:
            events = Events.model_validate(stored["inferred"]["events"])
        if not (grouping.chosen or Grouping.model_validate(stored["asked"]["grouping"]).chosen):
            grouping = grouping.model_copy(update={"size": stored["inferred"]["grouping"]["size"]})
        self.config = self.config.model_copy(update={"events": events, "grouping": grouping})

    def _read_up_to(self, size: int) -> None:
        try:
            with self._path.open("rb") as file:
                file.seek(self._size)
                while block := file.read(max(min(_BLOCK, size - self._size), 0)):
                    self._digest.update(block)
                    self._size += len(block)
        except OSError as error:
            raise InputError(f"{self._path} cannot be read: {error.strerror}") from error


def _choices(config: Config) -> State:
    return config.model_dump(mode="json", include={"events", "grouping"})
