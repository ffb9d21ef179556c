"""Where a pipeline's events come from."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Origin:
    """A file, or one partition of a topic."""

    file: str | None = None
    topic: str | None = None
    partition: int | None = None

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]" if self.file is None else self.file
