"""Turning the pages slowly, by itself."""

import time
from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from workbench.gui.panels.browse.pager import Pager
from workbench.gui.toolkit.widgets import action

_SECONDS_TO_SCROLL_A_PAGE = 5.0


class Scroller(QTimer):
    """While `play` is checked, it calls `turn` with parts of a page, until `is_at_end`."""

    def __init__(
        self,
        owner: QWidget,
        pager: Pager,
        turn: Callable[[float], None],
        is_at_end: Callable[[], bool],
    ) -> None:
        super().__init__(owner, interval=40)
        self._owner, self._pager, self._turn, self._is_at_end = owner, pager, turn, is_at_end
        self._scrolled_at = 0.0
        self.play = action(owner, "Scroll by itself", self._toggle, "Space", "play-outline", False)
        self.timeout.connect(self._scroll_on)

    def _toggle(self) -> None:
        self._scrolled_at = time.monotonic()
        self.start() if self.play.isChecked() else self.stop()

    def _scroll_on(self) -> None:
        if self._is_at_end() or not self._owner.isVisible():
            self.play.trigger()
        elif not self._pager.is_waiting:
            before, self._scrolled_at = self._scrolled_at, time.monotonic()
            self._turn(min((self._scrolled_at - before) / _SECONDS_TO_SCROLL_A_PAGE, 0.25))
