"""A result that is simply rows and columns."""

from collections.abc import Iterator
from typing import Any

from workbench.core.data.shapes import refuse
from workbench.core.errors import unknown
from workbench.core.record import record


@record("table")
class Table:
    """A table: `rows` of numbers and text under `titles`.

    A title names its unit, as in `time_ms`.
    """

    titles: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]

    def __post_init__(self) -> None:
        if wrong := {len(row) for row in self.rows} - {len(self.titles)}:
            refuse(
                self, "rows", f"has a row of {min(wrong)} values under {len(self.titles)} titles."
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.rows)

    def __getitem__(self, title: str) -> list[Any]:
        """Return the values under `title`, one for each row."""
        if title not in self.titles:
            raise unknown("column", title, self.titles)
        return self.column(title)

    def column(self, title: str) -> list[Any]:
        """Return the values under `title`, one for each row."""
        return [row[self.titles.index(title)] for row in self.rows]
