"""Browse's table of the spikes in its run, with the keys that review them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, VERDICTS
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.display_filter import displayed_edges, filtered
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import action, button, column, label, row, toolbar, tooltip
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.traces.spike_marks import ROLES
from workbench.study.graph import Item

_HINT = "S marks a spike, Y accepts, X rejects, J goes to the next. Only accepted ones count."


class SpikeList(QWidget):
    """`shown` is the part of the visit's list that is in the run in view.

    The keys work while `owner` shows; `wanted` asks it to bring this list to the front.
    """

    time_picked = Signal(float)
    wanted = Signal()
    changed = Signal()

    def __init__(self, desk: Desk, owner: QWidget) -> None:
        super().__init__()
        self._desk, self._owner, self._review = desk, owner, SpikeReview.of(desk)
        self.shown: Spikes | None = None
        self._rows: Array = np.zeros(0, int)
        self._filled: object = None
        self._selected: int | None = None
        self._is_behind = self._review.row is not None
        score = Heading("Score", ".1f", "The detector's; empty for a spike that was marked by hand")
        self.table = Table("Spikes", [Heading("Time (s)", ".3f"), score, Heading("Verdict")])
        self.table.row_picked.connect(lambda k: self.time_picked.emit(self.table.rows[k][0]))
        self.count = label(_HINT, "muted", wrap=True)
        self._build_commands(owner)
        self._build_buttons()
        bar, buttons = toolbar(*self.commands.values()), row(*self.buttons.values(), gap=2)
        self.setLayout(column(bar, self.table, self.count, buttons, gap=2))
        self._review.changed.connect(self._follow_review)
        self._review.returned.connect(self._follow_undo)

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
        self.buttons, review = {}, self._review
        find = partial(review.search, api.find_spikes)
        offers: list[tuple[str, Callable[[], object], str]] = [
            ("Find", find, "Propose candidates in all runs. Your marks and decisions are kept."),
            ("More like this", review.search_for_similar, "Add spikes like the one at the cursor."),
            ("Fit", partial(self._run, api.fit_spikes), "Fit a dipole to each accepted spike."),
            ("Cluster", partial(self._run, api.cluster_spikes), "Group the accepted spikes."),
        ]
        for text, slot, tip in offers:
            made = self.buttons[text] = button(text, slot)
            made.setToolTip(tooltip(f"{tip} The settings are in the Clinic menu."))
            made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            made.setStyleSheet("padding: 4px 6px; min-width: 0;")

    @property
    def item(self) -> Item | None:
        """The visit's list, if it covers the run in view."""
        return self._review.item if self._review.moment else None

    def refresh(self) -> None:
        desk, item, whole, moment = self._desk, self.item, self._review.spikes, self._review.moment
        selected, self._selected = self._selected, desk.focus.selected
        if (
            item
            and selected != self._selected
            and desk.graph.get(self._selected) in desk.graph.chain(item)
        ):
            self.wanted.emit()
        if (state := (whole, moment and moment.run, theme.name)) == self._filled:
            return
        self._filled, self.shown, self._rows = state, None, np.zeros(0, int)
        if whole is not None and moment:
            self.shown, self._rows = (
                whole.of_run(moment.run),
                np.flatnonzero(whole.run == moment.run),
            )
        spikes = self.shown
        verdicts = spikes.verdicts.tolist() if spikes else []
        places = zip(spikes.onsets.tolist(), spikes.scores.tolist(), strict=True) if spikes else ()
        self.table.fill(
            [(*place, VERDICTS[verdict]) for place, verdict in zip(places, verdicts, strict=True)],
            swatches={k: theme.colour(ROLES[verdict]).name() for k, verdict in enumerate(verdicts)},
        )
        of_runs = f" in {len(whole.runs)} runs" if whole is not None and whole.later_runs else ""
        nothing = "No spikes in this list. " * (spikes is not None) + _HINT
        self.count.setText(self._review.tally() + of_runs if whole and moment else nothing)
        for name in ("Fit", "Cluster"):
            self.buttons[name].setEnabled(bool(whole and (whole.verdicts == ACCEPTED).any()))
        self.commands["export"].setEnabled(bool(whole))
        self.changed.emit()

    def _follow_review(self) -> None:
        if self._owner.isVisible():
            self.refresh()
            self.follow_cursor()
        self._is_behind = not self._owner.isVisible()

    def catch_up(self) -> None:
        """Go to the place that has been read in the Spikes workspace meanwhile."""
        if self._is_behind:
            self._is_behind = False
            self.time_picked.emit(self._desk.cursor.moment)

    def _follow_undo(self) -> None:
        if self._owner.isVisible():
            self._desk.changed.emit()  # The spike may be in another run.
            self.time_picked.emit(self._desk.cursor.moment)

    def follow_cursor(self) -> None:
        if len(places := np.flatnonzero(self._rows == self._review.row)):
            self.table.choose(int(places[0]))
        else:
            self.table.selectionModel().clear()

    def _show(self, time: float) -> None:
        """Go to a spike, with its map and its live dipole."""
        self.time_picked.emit(time)
        self._desk.live.switch(True)
        self.wanted.emit()

    def _mark(self, snap: bool = True) -> None:
        if recording := self._desk.current(Recording):
            shown = filtered(recording, displayed_edges(self._desk, recording))
            self._review.mark(shown if snap else None)
            self._show(self._desk.cursor.moment)

    def _decide(self, verdict: int) -> None:
        """Of the rows that are selected, or else of the spike at the cursor."""
        chosen, in_hand = self._rows[self.table.chosen()].tolist(), self._review.row
        self._review.judge(chosen if chosen[1:] else [] if in_hand is None else [in_hand], verdict)

    def _jump(self, direction: int) -> None:
        """Rejected spikes are passed over."""
        if spikes := self.shown:
            onsets = spikes.onsets[spikes.verdicts != REJECTED]
            ahead = onsets[direction * (onsets - self._desk.cursor.moment) > 0.5 / spikes.sfreq]
            if len(ahead):
                self._show(float(ahead[0 if direction > 0 else -1]))

    def _to_best(self) -> None:
        spikes, moment = self._review.spikes, self._review.moment
        if spikes and moment and (best := self._review.best_candidate(moment.run)) is not None:
            self._show(spikes.moment(best).time)

    def _run(self, step: api.Step[Any]) -> None:
        """As its form says, where the head model and the phase are chosen."""
        if self.item:
            self._desk.select(self.item)
            self._desk.run_wanted.emit(step)

    def _export(self) -> None:
        if self.item:
            export_item(self, self._desk, self.item)
