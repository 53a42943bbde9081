"""What is asked of a figure, and how a view learns of it while it is drawn for one."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from PySide6.QtGui import QFont
from PySide6.QtWidgets import QWidget

from workbench.gui.toolkit.theme import theme

SEQUENTIAL_MAPS = ("viridis", "magma", "inferno", "plasma", "cividis", "turbo")
DIVERGING_MAPS = ("RdBu_r", "coolwarm", "PuOr_r", "BrBG")


@dataclass(frozen=True)
class Paper:
    """A figure's size in mm, its pixels an inch, and the size of its text in points.

    Without a `height` the view chooses one. `colours` names a map of matplotlib's, and `limits`
    are the ends of the colour bar in its unit. `layout` is one of those that the view offers.
    """

    width: float = 85
    height: float | None = None
    dpi: float = 600
    font_size: float = 7
    colours: str = ""
    limits: tuple[float, float] | None = None
    layout: str = ""


@dataclass(frozen=True)
class Colouring:
    """A view's colour scale, as the dialog offers it.

    Without `low`, only `high` can be set. Without either, the view has several scales. The limits
    must enclose `neutral` and lie above `floor`. If it `is_size`, they stand for both signs.
    """

    low: float | None
    high: float | None
    unit: str = ""
    is_diverging: bool = False
    titles: tuple[str, str] = ("Colours from", "Colours to")
    neutral: float | None = None
    floor: float = -math.inf
    is_size: bool = False

    @staticmethod
    def shared_by(scales: Sequence["Colouring"]) -> "Colouring | None":
        """Return what can be set for all of a view's `scales` at once."""
        if len(set(scales)) > 1:
            return replace(scales[0], low=None, high=None)
        return scales[0] if scales else None

    def fault(self, low: float, high: float) -> str:
        """Return why these limits will not do, or "" if they will."""
        if not (math.isfinite(low) and math.isfinite(high)):
            return "The colours' limits must be numbers."
        if self.low is None:
            return "" if high > 0 else "The colours' limit must be above 0."
        if low >= high:
            return "The colours' first limit must be below the second."
        if self.is_size and low < 0:
            return "The threshold holds for both signs, so give it without a minus."
        if low <= self.floor:
            return f"The colours' limits must be above {self.floor:g} {self.unit}".strip() + "."
        if self.neutral is not None and not low < self.neutral < high:
            return f"The colours' limits must lie on either side of {self.neutral:g}."
        return ""


# Movies are painted on other threads meanwhile, and must not see it.
_IN_HAND = ContextVar[Paper | None]("paper", default=None)


@contextmanager
def printing(paper: Paper | None) -> Iterator[None]:
    """Have views draw for `paper`, in the light theme; with None, for the screen."""
    token = _IN_HAND.set(paper)
    try:
        with theme.lent("light" if paper else ""):
            yield
    finally:
        _IN_HAND.reset(token)


def paper_in_hand() -> Paper | None:
    """Return the figure that is being drawn; None on screen."""
    return _IN_HAND.get()


def lettering(widget: QWidget) -> QFont:
    """Return the font of a plot's text. A figure is scaled, so there it is not fitted to pixels."""
    font = QFont(widget.font())
    font.setPointSizeF(font.pointSizeF() * 0.9)
    if paper_in_hand():
        font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    return font


def chosen_limits() -> tuple[float, float] | None:
    """Return the ends of the colour bar, if the figure that is being drawn has its own."""
    return paper.limits if (paper := paper_in_hand()) else None


def chosen_map(is_diverging: bool) -> str:
    """Return the name of the figure's colour map, if it has one of that kind, or else ""."""
    name = paper.colours if (paper := paper_in_hand()) else ""
    return name if (name in DIVERGING_MAPS) == is_diverging else ""
