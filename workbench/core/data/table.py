"""A result that is simply rows and columns."""

from typing import Any

from workbench.core.record import record


@record("table")
class Table:
    """A table: `rows` of numbers and text under `titles`.

    A title names its unit, as in `time_ms`.
    """

    titles: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, title: str) -> list[Any]:
        """Return the values under `title`, one for each row."""
        return [row[self.titles.index(title)] for row in self.rows]
