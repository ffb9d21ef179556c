"""The rows of totals that a spreadsheet puts under a table."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

_LAST_LINES = 5
_WORDS = (
    "(?:grand |sub-?)?totals?|sum|average|mean|totale|totaal|summe|gesamt(?:summe|ergebnis)?|somme"
    "|suma|Итого|合计|合計"
)


class Totals:
    """Such a row is among the last lines and starts with a word like "Total".

    Where other rows start with the same word, it is an ordinary category.
    """

    def __init__(self, separator: str, first_lines: Sequence[str]) -> None:
        self._blank = f" \t\r\n{separator}".encode()
        mark = re.escape(separator)
        pattern = rf'[ "{mark}]*({_WORDS})(?: ?\([^()]*\))?[ :"]*{mark}'
        self._label = re.compile(pattern.encode(), re.IGNORECASE)
        self._categories = self._repeated(line.encode() for line in first_lines)

    def split(self, run: bytes) -> tuple[bytes, bytes]:
        """The lines above any that would be totals if the text ended here, and the rest."""
        cut, start = len(run), len(run.rstrip(self._blank))
        for _ in range(_LAST_LINES):
            start = run.rfind(b"\n", 0, max(start - 1, 0)) + 1
            if self._word(run, start) not in (None, *self._categories):
                cut = start
        return run[:cut], run[cut:]

    def among(self, last_lines: Sequence[str]) -> set[int]:
        """The indices of the totals, in the rest that `split` has left at the end of the text."""
        lines = [line.encode() for line in last_lines]
        ordinary = {None, *self._categories, *self._repeated(lines)}
        return {i for i, line in enumerate(lines) if self._word(line) not in ordinary}

    def _word(self, text: bytes, start: int = 0) -> bytes | None:
        match = self._label.match(text, start)
        return match[1] if match else None

    def _repeated(self, lines: Iterable[bytes]) -> set[bytes]:
        counts = Counter(map(self._word, lines))
        return {word for word, count in counts.items() if word and count > 1}
