"""The light and dark themes. Widgets ask for colours when they paint."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from string import Template
from typing import Any

import qtawesome
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QColor, QIcon, QPalette
from PySide6.QtWidgets import QApplication

from workbench.places import resource

NAMES = ("light", "dark")
_Role = QPalette.ColorRole
_PALETTE = {
    "window": [_Role.Window, _Role.AlternateBase],
    "base": [_Role.Base, _Role.Button, _Role.ToolTipBase],
    "text": [
        _Role.WindowText,
        _Role.Text,
        _Role.ButtonText,
        _Role.ToolTipText,
        _Role.HighlightedText,
    ],
    "muted": [_Role.PlaceholderText],
    "selection": [_Role.Highlight],
    "accent": [_Role.Link, _Role.Accent],
    "border": [_Role.Mid, _Role.Dark],
    "raised": [_Role.Light, _Role.Midlight],
}
# Icons keep these very objects, so recolouring them recolours the icons.
_ICON_COLOURS: dict[str, QColor] = {}
_LENT = ContextVar("theme", default="")


@cache
def _colours(name: str) -> dict[str, Any]:
    return json.loads(resource("themes", f"{name}.json").read_text(encoding="utf-8"))


def _listed(name: str) -> list[int]:
    """All of a theme's colours as 0xRRGGBB, in one order for every theme."""
    colours = _colours(name)
    roles = {role: each for role, each in colours.items() if isinstance(each, str)}
    named = [each for _, each in sorted((roles | colours["kinds"]).items())]
    return [int(each[1:], 16) for each in (*named, *colours["series"])]


class Theme(QObject):
    changed = Signal()
    _applied = "light"

    @property
    def name(self) -> str:
        """Which theme gives the colours: "light" or "dark"."""
        return _LENT.get() or self._applied

    @contextmanager
    def lent(self, name: str) -> Iterator[None]:
        """Give this thread another theme's colours for a while. No widget is told."""
        token = _LENT.set(name)
        try:
            yield
        finally:
            _LENT.reset(token)

    def inks_in(self, name: str) -> dict[int, int]:
        """Return what each of this theme's colours is in another, both as 0xRRGGBB."""
        theirs = _listed(name)
        pairs = zip(_listed(self.name), theirs, strict=True)
        return {ours: other for ours, other in pairs if ours not in theirs}

    def colour(self, role: str, alpha: float = 1.0) -> QColor:
        """The colour of a role such as "accent", or of a channel type."""
        colours = _colours(self.name)
        colour = QColor(colours.get(role) or colours["kinds"][role])
        colour.setAlphaF(alpha)
        return colour

    def series(self, number: int, alpha: float = 1.0) -> QColor:
        """The colour of the n-th condition or other series; safe for colour-blind readers."""
        series = _colours(self.name)["series"]
        colour = QColor(series[number % len(series)])
        colour.setAlphaF(alpha)
        return colour

    def apply(self, name: str) -> None:
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        name = name if name in NAMES else NAMES[0]
        if name == self.name and application.styleSheet():
            return
        self._applied = name
        for colour, shared in _ICON_COLOURS.items():
            shared.setRgba(self.colour(colour).rgba())
        palette = QPalette(self.colour("window"))
        for colour, roles in _PALETTE.items():
            for role in roles:
                palette.setColor(role, self.colour(colour))
        for role in (*_PALETTE["text"], _Role.PlaceholderText):
            palette.setColor(QPalette.ColorGroup.Disabled, role, self.colour("faint"))
        # From one sheet to another, Qt restyles each widget once for each of its ancestors.
        application.setStyleSheet("")
        application.setPalette(palette)
        style = Template(resource("themes", "style.qss").read_text(encoding="utf-8"))
        application.setStyleSheet(style.substitute(_colours(self.name)))
        self.changed.emit()


theme = Theme()


def _icon_colour(role: str) -> QColor:
    return _ICON_COLOURS.setdefault(role, theme.colour(role))


def icon(name: str, role: str = "muted") -> QIcon:
    """A Material Design icon that follows the theme."""
    return qtawesome.icon(
        f"mdi6.{name}", color=_icon_colour(role), color_disabled=_icon_colour("faint")
    )


def badged(name: str, role: str, badge: str) -> QIcon:
    """The `icon`, with a small one in the colour of warnings at its lower right."""
    layers = [{"color": _icon_colour(role)}] + [
        {"color": _icon_colour(colour), "scale_factor": size, "offset": (0.22, 0.22)}
        for colour, size in (("base", 0.85), ("warning", 0.66))
    ]
    return qtawesome.icon(f"mdi6.{name}", "mdi6.circle", f"mdi6.{badge}", options=layers)
