"""The controls of the display filter, which say how it differs from the recording's own."""

from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QObject
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QWidget

from workbench.core.data import Recording
from workbench.core.errors import InputError, WorkbenchError
from workbench.gui.desk import display_filter
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.filter_edges import MAINS_NOTCHES, Edges, frequencies_in, hertz
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, action, entry, label, menu_button, tooltip
from workbench.study.graph import Item
from workbench.study.steps.step import known_step

_USUAL = {
    "highpass": (0.1, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 80),
    "lowpass": (15, 20, 30, 40, 50, 70, 100, 150, 200, 330, 500, 1000),
}
_TITLES = {"highpass": "High-pass", "lowpass": "Low-pass", "notch": "Notch"}
_OTHER = "other"


class FilterControls(QObject):
    """`shown` is the recording through the display filter, whose frequencies are `edges`."""

    def __init__(self, owner: QWidget, desk: Desk) -> None:
        super().__init__(owner)
        self._owner, self._desk, self._graph = owner, desk, desk.graph
        self._recording: Recording | None = None
        self.shown: Recording
        self.edges = Edges()
        self.highpass = Choice("The display's high-pass", partial(self._set, "highpass"), 5)
        self.lowpass = Choice("The display's low-pass", partial(self._set, "lowpass"), 5)
        self.notch = Choice(
            "Hide the mains frequency and its harmonics", partial(self._set, "notch"), 5
        )
        self.apply = action(
            owner, "Apply to recording", self._apply, picture="filter-check-outline"
        )
        self.apply.setToolTip(
            tooltip(
                "Make this the recording's own filter, which averages and fits take. "
                "Those made so far go stale. A montage stays in the display."
            )
        )
        self.more = menu_button("The recording's own filter", "filter-cog-outline", self._fill)
        self.status = label(wrap=True)
        self.status.setContentsMargins(8, 0, 4, 0)
        desk.changed.connect(self._remark_on_results)

    @property
    def parts(self) -> list[QWidget | QAction | str]:
        return [
            *("High-pass", self.highpass, "Low-pass", self.lowpass, "Notch", self.notch),
            *(self.apply, self.more),
        ]

    @property
    def is_display_only(self) -> bool:
        return self.shown is not self._recording

    @property
    def _is_writable(self) -> bool:
        return bool(self._desk.study and not self._desk.study.read_only)

    def refresh(self, recording: Recording) -> None:
        edges = display_filter.displayed_edges(self._desk, recording)
        if recording is not self._recording or edges != self.edges:  # Loaded pages stay valid.
            self._recording, self.edges = recording, edges
            self.shown = display_filter.filtered(recording, edges)
        self._offer(recording.sfreq)
        self.apply.setEnabled(self.is_display_only and self._is_writable)
        self.status.setText(self._state(recording) + self._left_off(recording.sfreq))
        ink = theme.colour("warning" if self.is_display_only else "muted")
        self.status.setStyleSheet(f"color: {ink.name()};")

    def _offer(self, sfreq: float) -> None:
        for name, choice in [("highpass", self.highpass), ("lowpass", self.lowpass)]:
            present = getattr(self.edges, name)
            edges = {*(edge for edge in _USUAL[name] if edge < sfreq / 2), present or 0} - {0}
            options = [(hertz([edge]), edge) for edge in sorted(edges)]
            choice.offer([("Off", None), *options, ("Other…", _OTHER)], present)
        mains = {Edges(notch=each).within(sfreq).notch: each for each in MAINS_NOTCHES}
        notches = [(hertz(each[:1]), each) for held, each in mains.items() if held]
        notch = self.edges.notch
        if notch and notch not in mains:
            notches.append(("/".join(f"{each:g}" for each in notch) + " only", notch))
        self.notch.offer(
            [("Off", ()), *notches, ("Other…", _OTHER)], notch and mains.get(notch, notch)
        )

    def _state(self, recording: Recording) -> str:
        own = Edges.of(recording).words()
        if self.is_display_only:
            taken = f"with its own filter: {own}" if own else "unfiltered"
            return f"This filter is for display only. Averages and fits take the recording {taken}."
        if own:
            return f"This filter is applied to the recording, so averages and fits take it: {own}."
        return (
            "No filter is applied to the recording. One that you choose here is for display only."
        )

    def _left_off(self, sfreq: float) -> str:
        wanted = display_filter.chosen(self._desk) or self.edges
        lost = [
            title.lower()
            for title, asked, got in zip(_TITLES.values(), wanted, self.edges, strict=True)
            if asked and not got
        ]
        return f" No {' or '.join(lost)} here: the run ends at {sfreq / 2:.4g} Hz." if lost else ""

    def _set(self, name: str, value: Any) -> None:
        assert self._recording
        sfreq = self._recording.sfreq
        self._offer(sfreq)  # The lists move when the change has been made.
        try:
            if value == _OTHER:
                if not (text := self._ask(name)):
                    return
                value = _typed(name, text)
                Edges(**{name: value}).check(sfreq)
            edges = (display_filter.chosen(self._desk) or self.edges)._replace(**{name: value})
            if edges.highpass and edges.lowpass and edges.highpass >= edges.lowpass:
                edges = edges.within(sfreq)  # An edge that this run leaves off gives way.
            edges.within(sfreq).check(sfreq)
        except InputError as error:
            self._desk.complain(str(error))
        else:
            display_filter.choose(self._desk, edges)

    def _ask(self, name: str) -> str | None:
        prompt = "Frequencies in Hz, as 50; 100:" if name == "notch" else "The frequency in Hz:"
        return dialogs.ask_text(self._owner, f"{_TITLES[name]} for the display", prompt)

    def _apply(self, edges: Edges | None = None) -> None:
        if item := self._desk.item(Recording):
            display_filter.apply(self._desk, item, edges or self.edges)

    def _fill(self, menu: QMenu) -> None:
        assert self._recording
        follow = partial(display_filter.choose, self._desk, None)
        entry(menu, "Show each recording with its own filter", follow).setEnabled(
            display_filter.chosen(self._desk) is not None
        )
        entry(menu, "Take the filter off the recording", partial(self._apply, Edges())).setEnabled(
            any(Edges.of(self._recording)) and self._is_writable
        )

    def _remark_on_results(self) -> None:
        """A step may be run from any workspace, where these controls are out of sight."""
        before, self._graph = self._graph, self._desk.graph
        if before is self._graph or not display_filter.chosen(self._desk):
            return
        new = [e for e in self._graph if not (old := before.get(e.number)) or old.key != e.key]
        with suppress(WorkbenchError):  # The views say what is cleared or damaged.
            for text in dict.fromkeys(filter(None, map(self._remark, new))):
                self._desk.message.emit("warning", text)

    def _remark(self, item: Item) -> str:
        step = known_step(item.step)
        if not (step and item.sources) or self._desk.is_stale(item):
            return ""
        return display_filter.unseen_by(self._desk, step, self._graph[item.sources[0]])


def _typed(name: str, text: str) -> float | tuple[float, ...] | None:
    numbers = frequencies_in(text)
    if name == "notch":
        return numbers
    if len(numbers) > 1:
        raise InputError(f"A {_TITLES[name].lower()} has one frequency, and {text!r} is several.")
    return numbers[0] if numbers else None
