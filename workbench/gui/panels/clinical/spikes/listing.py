"""The table of spikes and candidates, with the keys that review them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.display_filter import displayed_edges, filtered
from workbench.gui.panels.clinical.spikes import edits
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import action, button, column, label, row, toolbar, tooltip
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.traces.spike_marks import ROLES
from workbench.study.graph import Item

_WORDS = {CANDIDATE: "candidate", ACCEPTED: "accepted", REJECTED: "rejected"}
_TITLES = {CANDIDATE: "Undecide a spike", ACCEPTED: "Accept a spike", REJECTED: "Reject a spike"}
_HINT = "S marks a spike, Y accepts, X rejects, J goes to the next. Only accepted ones count."


class SpikeList(QWidget):
    """The keys work while `owner` shows; `wanted` asks it to bring this list to the front."""

    time_picked = Signal(float)
    wanted = Signal()

    def __init__(self, desk: Desk, owner: QWidget) -> None:
        super().__init__()
        self._desk = desk
        self.item: Item | None = None
        self.shown: Spikes | None = None
        self._filled: object = None
        self.table = Table(
            "Spikes",
            [
                Heading("Time (s)", ".3f"),
                Heading(
                    "Score", ".1f", "The detector's; empty for a spike that was marked by hand"
                ),
                Heading("Verdict"),
            ],
        )
        self.table.row_picked.connect(lambda k: self.time_picked.emit(self.table.rows[k][0]))
        self.count = label(_HINT, "muted", wrap=True)
        self._build_commands(owner)
        self._build_buttons()
        bar, buttons = toolbar(*self.commands.values()), row(*self.buttons.values(), gap=2)
        self.setLayout(column(bar, self.table, self.count, buttons, gap=2))

    def _build_commands(self, owner: QWidget) -> None:
        decide, jump = self._decide, self._jump
        keyed: dict[str, tuple[str, Callable[[], object], str, str]] = {
            "mark": ("Mark the spike at the cursor", self._mark, "S", "flash-outline"),
            "accept": ("Accept the spike", partial(decide, ACCEPTED), "Y", "check"),
            "reject": ("Reject the spike", partial(decide, REJECTED), "X", "close"),
            "undecide": ("Make it a candidate again", partial(decide, CANDIDATE), "U", "help"),
            "previous": ("Previous spike", partial(jump, -1), "K", "chevron-up"),
            "next": ("Next spike", partial(jump, 1), "J", "chevron-down"),
        }
        self.commands = {name: action(owner, *parts) for name, parts in keyed.items()}
        self.commands["best"] = action(
            owner, "Best candidate that is left", self._to_best, "Shift+J", "star-outline"
        )
        self.commands["export"] = action(self, "Export spikes…", self._export, (), "export")
        action(owner, "Mark a spike at this very sample", partial(self._mark, False), "Shift+S")

    def _build_buttons(self) -> None:
        self.buttons = {}
        offers: list[tuple[str, Callable[[], object], str]] = [
            ("Find", self._find, "Propose candidates. Your marks and decisions are kept."),
            ("More like this", self._find_similar, "Propose spikes like the one at the cursor."),
            ("Fit", partial(self._run, api.fit_spikes), "Fit a dipole to each accepted spike."),
            ("Cluster", partial(self._run, api.cluster_spikes), "Group the accepted spikes."),
        ]
        for text, slot, tip in offers:
            made = self.buttons[text] = button(text, slot)
            made.setToolTip(tooltip(f"{tip} The settings are in the Clinic menu."))
            made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            made.setStyleSheet("padding: 4px 6px; min-width: 0;")

    def refresh(self) -> None:
        desk = self._desk
        self.item = edits.spikes_of(desk.graph, desk.focus, self._recording)
        spikes = self.shown = desk.result(self.item) if self.item else None
        state = self.item and self.item.key, theme.name
        if state == self._filled:
            return
        self._filled = state
        if self.item and desk.graph.get(desk.focus.selected) in desk.graph.chain(self.item):
            self.wanted.emit()
        verdicts = spikes.verdicts.tolist() if spikes else []
        places = zip(spikes.onsets.tolist(), spikes.scores.tolist(), strict=True) if spikes else ()
        self.table.fill(
            [(*place, _WORDS[verdict]) for place, verdict in zip(places, verdicts, strict=True)],
            swatches={k: theme.colour(ROLES[verdict]).name() for k, verdict in enumerate(verdicts)},
        )
        accepted, rejected, left = map(verdicts.count, (ACCEPTED, REJECTED, CANDIDATE))
        self.count.setText(
            f"{accepted} accepted, {rejected} rejected, {left} to review"
            if verdicts
            else f"No spikes in this list. {_HINT}"
            if self.item
            else _HINT
        )
        for name in ("Fit", "Cluster"):
            self.buttons[name].setEnabled(bool(accepted))
        self.commands["export"].setEnabled(bool(verdicts))

    def follow_cursor(self) -> None:
        if (place := edits.row_near(self.shown, self._desk.cursor.moment)) is None:
            self.table.selectionModel().clear()
        else:
            self.table.choose(place)

    @property
    def _recording(self) -> Item:
        item = self._desk.item(Recording)
        assert item
        return item

    def _show(self, time: float) -> None:
        """Go to a spike, with its map and its live dipole."""
        self.time_picked.emit(time)
        self._desk.live.switch(True)
        self.wanted.emit()

    def _edit(self, title: str, change: Any, then: Any = None, **arguments: Any) -> None:
        focus, recording = self._desk.focus, self._recording
        self._desk.edit(title, lambda edit: change(edit, focus, recording, **arguments), then)

    def _mark(self, snap: bool = True) -> None:
        moment = self._desk.cursor.moment

        def show(time: float) -> None:
            if self._desk.cursor.moment == moment:  # Unless the user has gone on meanwhile.
                self._show(time)

        recording = self._desk.result(self._recording)
        shown = filtered(recording, displayed_edges(self._desk, recording)) if snap else None
        self._edit("Mark a spike", edits.mark, show, time=moment, shown=shown)

    def _decide(self, verdict: int) -> None:
        """Of the rows that are selected, or else of the spike at the cursor."""
        chosen = [self.table.rows[place][0] for place in self.table.chosen()]
        times = chosen if len(chosen) > 1 else [self._desk.cursor.moment]
        self._edit(_TITLES[verdict], edits.decide, times=times, verdict=verdict)

    def _jump(self, direction: int) -> None:
        """Rejected spikes are passed over."""
        if spikes := self.shown:
            onsets = spikes.onsets[spikes.verdicts != REJECTED]
            ahead = onsets[direction * (onsets - self._desk.cursor.moment) > 0.5 / spikes.sfreq]
            if len(ahead):
                self._show(float(ahead[0 if direction > 0 else -1]))

    def _to_best(self) -> None:
        if (spikes := self.shown) and (left := spikes.verdicts == CANDIDATE).any():
            scores = np.nan_to_num(spikes.scores[left], nan=np.inf)
            self._show(float(spikes.onsets[left][scores.argmax()]))

    def _search(self, step: api.Step[Any], **arguments: Any) -> None:
        self._edit(step.title, edits.search, self._desk.select, step=step, **arguments)

    def _find(self) -> None:
        self._search(api.find_spikes)

    def _find_similar(self) -> None:
        self._search(api.find_similar_spikes, time=round(self._desk.cursor.moment * 1e3, 3))

    def _run(self, step: api.Step[Any]) -> None:
        """As its form says, where the head model and the phase are chosen."""
        if self.item:
            self._desk.select(self.item)
            self._desk.run_wanted.emit(step)

    def _export(self) -> None:
        if self.item:
            export_item(self, self._desk, self.item)
