"""Pictures for a report, each drawn once."""

from collections.abc import Callable, Hashable
from typing import Any

from workbench.core.feedback import collecting_warnings, warn
from workbench.report.document import Block, drawn, picture
from workbench.report.privacy import Privacy

Drawings = dict[Hashable, tuple[bytes, list[str]]]
"""PNG files with their warnings. The preview keeps one, so that a change of text draws nothing."""
_MOST_KEPT = 120


class Artist:
    def __init__(self, privacy: Privacy, kept: Drawings, context: Hashable) -> None:
        self._privacy, self._kept, self._context = privacy, kept, context

    def picture(
        self, key: Hashable, draw: Callable[[Any], object], height: float = 3, caption: str = ""
    ) -> Block:
        """Return a block with the picture that `draw` makes.

        `key` stands for all that `draw` depends on.
        """
        key = (key, self._privacy.hides, self._privacy.kept, self._context)
        if (known := self._kept.pop(key, None)) is None:
            with collecting_warnings() as warnings:
                known = drawn(draw, height, self._privacy.text), warnings
        self._kept[key] = known
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        for text in known[1]:
            warn(text)
        return picture(known[0], caption)
