"""The clusters of all runs: their counts, their dipoles on the slices, and their correction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QMenu, QStackedWidget, QWidget

from workbench.core.clinical.spikes import tally
from workbench.core.clinical.spikes.regrouping import cluster_reference
from workbench.core.data import Dipoles, Findings
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, VERDICTS, Moment
from workbench.core.dipoles.review import acceptance
from workbench.core.messages import Note
from workbench.gui.desk import reviewing
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.prefetching import Prefetcher
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.panels.clinical.spikes import cluster_edits
from workbench.gui.panels.clinical.spikes.evidence import scale_for
from workbench.gui.panels.clinical.spikes.inspecting import Inspection, clusters_of, maps_for
from workbench.gui.panels.clinical.spikes.slices import SpikeHead, ThreeSlices
from workbench.gui.panels.imaging.choosing import image_in_view
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    action,
    button,
    column,
    entry,
    holder,
    label,
    menu_button,
    row,
    spell_out,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.maps.small_map import SmallMap
from workbench.gui.views.table import Heading, Table
from workbench.study.graph import Item

# The slices are dark in both themes.
_COLOURS = ("#56b4e9", "#f58a3c", "#2fcf9f", "#e296c8", "#a792f0", "#8fd0f5")
_STRAY, _STEPS_OF_THE_SPREAD = "#ffe14d", 4
_NOT_YET = (
    "Clustering groups the accepted spikes of all runs by their fields and places. While none is "
    "accepted, it takes the candidates."
)
_MEMBERS = (
    Heading("Run", ".0f"),
    Heading("Time\ns", ".3f"),
    Heading("Away\nmm", ".0f", "From the median dipole. Empty if too weak to locate alone"),
    Heading("g\n%", ".0f"),
    Heading("Q\nnAm", ".0f"),
    Heading("Verdict"),
)


def _inspected(request: tuple[Findings, int]) -> Inspection:
    found, place = request
    return Inspection.of(found, place, maps_for(found.evokeds[place].sensors))


class SpikeClusters(QWidget):
    """The table has a row for each cluster, and then for the spikes in none by side and lobe.

    `row` is in hand. `changed` says that its average or the spike in hand may be another, and
    `opened` that the user wants to read the spike at a moment.
    """

    changed = Signal()
    opened = Signal(object)

    def __init__(self, desk: Desk, review: SpikeReview) -> None:
        super().__init__()
        self._desk, self._review = desk, review
        self.item: Item | None = None
        self.found: Findings | None = None
        self.row, self.shows_spike = 0, False
        self._groups: list[Dipoles] = []
        self._head: SpikeHead | str = ""
        self._filled = self._listed = self._listed_group = self._drawn = object()
        self._averages = Prefetcher(self, "cluster-maps", _inspected, 4)
        self._averages.arrived.connect(self.changed)
        self.notice, self.sides = PageBanner(self), label(role="muted", wrap=True)
        self.sides.setContentsMargins(6, 1, 6, 1)
        self.table, self._run_count = Table("Clusters", [Heading("Cluster")]), 0
        self._table_box = column(self.table, self.sides, gap=0)
        self.members = Table("Spikes of the cluster", _MEMBERS)
        self.members.row_picked.connect(self._member_picked)
        self.members.doubleClicked.connect(self._open_member)
        self.members.selectionModel().selectionChanged.connect(self.changed)
        self.slices = ThreeSlices(desk)
        self.spread = [SmallMap("From the onset to the peak") for _ in range(_STEPS_OF_THE_SPREAD)]
        lower = splitter({self.members: 5, holder(row(*self.spread, gap=0)): 6})
        parts = {holder(self._table_box): 6, holder(row(*self.slices.views, gap=1)): 8, lower: 6}
        explanation = label(_NOT_YET, "muted", wrap=True)
        explanation.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.cluster_button = button("Cluster the spikes", self.update_clusters, primary=True)
        offer = column(
            None, explanation, row(None, self.cluster_button, None), None, margin=30, gap=14
        )
        self._pages = QStackedWidget()
        self._pages.addWidget(holder(offer))
        self._pages.addWidget(holder(column(self._bar(), splitter(parts, vertical=True), gap=0)))
        self.setLayout(column(self._pages, gap=0))

    def _bar(self) -> QWidget:
        offers: dict[str, tuple[str, Callable[[], object], str, str]] = {
            "merge": ("Merge", self._merge, "call-merge", "Make one of the selected clusters"),
            "split": (
                "Split",
                self._split,
                "call-split",
                "The selected spikes leave as a new cluster. With none, their fields decide",
            ),
            "rename": ("Rename", self._rename, "rename-outline", "Give the cluster another name"),
            "spikes": (
                "Accept spikes",
                self._accept_spikes,
                "check-all",
                "Accept all candidates in the selected clusters",
            ),
            "average": (
                "Average",
                partial(self._average, self._desk.reveal),
                "sigma",
                "Show the cluster's average as an ordinary one, to map, fit and image",
            ),
            "image": (
                "Image",
                partial(self._average, lambda _: image_in_view(self._desk)),
                "head-flash-outline",
                "Image the cluster's average",
            ),
        }
        self.commands = {}
        for name, (text, slot, picture, tip) in offers.items():
            self.commands[name] = action(self, text, slot, (), picture)
            self.commands[name].setToolTip(tooltip(tip))
        self.move_button = menu_button("Move to", "arrow-right-bottom", self._fill_targets)
        self.move_button.setToolTip(tooltip("Move the selected spikes to another cluster"))
        self.verdict_button = menu_button("Finding", "clipboard-check-outline", self._fill_verdicts)
        self.verdict_button.setToolTip(tooltip("Accept the cluster as a finding, for the report"))
        for each in (self.move_button, self.verdict_button):
            each.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        merge, split, rename, spikes, average, image = self.commands.values()
        bar = toolbar(
            *(merge, split, self.move_button, rename, "|", spikes, self.verdict_button),
            *("|", average, image),
        )
        spell_out(bar, *self.commands.values())
        return bar

    def forget(self) -> None:
        """Let go of a study's results."""
        self.item = self.found = None
        self._groups, self._head, self.row = [], "", 0
        self._filled = self._listed = self._listed_group = self._drawn = object()
        self._averages.clear()

    @property
    def is_outdated(self) -> bool:
        """Whether the list or the recordings have changed since the spikes were clustered."""
        desk, item, spikes = self._desk, self.item, self._review.item
        if not (item and spikes):
            return False
        is_behind = self._review.spikes is not desk.result(spikes)
        return desk.is_stale(item) or is_behind or not cluster_edits.is_of(desk.graph, item, spikes)

    @property
    def average(self) -> Inspection | str | None:
        """The average of the cluster in hand, once its maps are ready; or why there is none."""
        if not self.found or self.row >= len(self.found):
            return "These have no average. Click one to see it." if self._groups else ""
        self._averages.want([(self.found, self.row)])
        shown: Inspection | str | None = self._averages.get((self.found, self.row))
        return shown

    @property
    def title(self) -> str:
        """The name of the row in hand."""
        return str(self.table.rows[self.row][0]) if self._groups else "No clusters yet"

    def refresh(self, head: SpikeHead | str) -> None:
        """Show the clusters of the list in view, on the `head` unless that is a message."""
        desk = self._desk
        self.item, self._head = clusters_of(desk, self._review.item), head
        self.found = found = desk.result(self.item) if self.item else None
        self._pages.setCurrentIndex(found is not None)
        self.cluster_button.setEnabled(bool(self._review.spikes))
        self._say_state()
        if found is None:
            self._groups = []
            return
        if found is not self._filled:
            self._filled, self.shows_spike = found, False
            self._groups = [*found.members, *tally.strays_by_place(found).values()]
            self.row = min(self.row, max(len(self._groups) - 1, 0))
            self._fill(found)
        self.table.choose(self.row)
        self._list_members()
        self._draw()
        self._enable()

    def _say_state(self) -> None:
        found, spikes = self.found, self._review.spikes
        left = int((spikes.verdicts == CANDIDATE).sum()) if spikes else 0
        if found is None:
            self.notice.say("")
        elif self._has_lost_its_spikes:
            text = "Every spike is rejected, so these clusters no longer hold."
            self.notice.say(text, "Remove them", self.update_clusters)
        elif self.is_outdated:
            text = "These clusters are out of date: the spikes or the recordings have changed."
            self.notice.say(text, "Update", self.update_clusters)
        elif count := found.summary.get("Unreviewed"):
            self.notice.say(
                f"These clusters are provisional: {count} of their spikes are candidates that "
                "nobody has reviewed."
            )
        else:
            text = f"Only the accepted spikes are clustered. Still to be reviewed: {left}."
            self.notice.say(Note(text) if left else "")

    def _colour(self, place: int) -> str:
        assert self.found is not None
        return _COLOURS[place % len(_COLOURS)] if place < len(self.found) else _STRAY

    def _fill(self, found: Findings) -> None:
        runs = len(found.durations) * (len(found.durations) > 1)
        if runs != self._run_count or self.table.model().columnCount() == 1:
            self._new_table(runs)
        rows = []
        for place, (name, count, rate, scatter, *each) in enumerate(tally.by_run(found).rows):
            verdict = (
                found.dipoles.review(place).verdict or "proposed" if place < len(found) else ""
            )
            by_run = [
                f"{n} ({rate:.1f}/min)" for n, rate in zip(each[::2], each[1::2], strict=True)
            ]
            known = [np.nan if value in ("", None) else value for value in (rate, scatter)]
            rows.append((name, count, *known, *by_run, verdict))
        self.table.fill(rows, swatches={k: self._colour(k) for k in range(len(rows))})
        sides = [
            f"{side}: {count} ({share}%)" for side, count, *_, share in tally.by_side(found).rows
        ]
        if weak := sum(int((~tally.is_located(each)).sum()) for each in found.members):
            sides.append(f"in clusters, but too weak to be drawn: {weak}")
        self.sides.setText("  ·  ".join(each.capitalize() for each in sides))

    def _new_table(self, runs: int) -> None:
        headings = [
            Heading("Cluster"),
            Heading("Spikes", ".0f"),
            Heading("Per min", ".2f"),
            Heading("Scatter (mm)", ".1f", "The single dipoles' RMS distance from their median"),
            *(Heading(f"Run {run + 1}") for run in range(runs)),
            Heading("Finding"),
        ]
        old, self.table, self._run_count = self.table, Table("Clusters", headings), runs
        self.table.row_picked.connect(self._picked)
        self.table.clicked.connect(lambda: self._picked(self.row))
        self.table.selectionModel().selectionChanged.connect(self._enable)
        self._table_box.replaceWidget(old, self.table)
        old.hide()
        old.deleteLater()

    def _moments(self, places: list[int]) -> list[Moment]:
        return [each for place in places for each in cluster_edits.moments_of(self._groups[place])]

    def _rows_in_the_list(self, moments: list[Moment]) -> list[int | None]:
        graph, spikes, item = self._desk.graph, self._review.spikes, self._review.item
        if spikes and item and self.item and cluster_edits.has_its_runs(graph, self.item, item):
            return cluster_edits.rows_in(spikes, moments)
        return [None] * len(moments)

    def _list_members(self) -> None:
        spikes = self._review.spikes
        if (state := (self.found, self.row, spikes)) == self._listed:
            return
        chosen = self.members.chosen() if state[:2] == self._listed_group else []
        self._listed, self._listed_group = state, state[:2]
        if not (self._groups and spikes is not None):
            self.members.fill([])
            return
        own, moments = self._groups[self.row], self._moments([self.row])
        is_located, away = tally.is_located(own), np.full(len(own), np.nan)
        if len(places := own.position[is_located]):
            away[is_located] = np.linalg.norm(places - np.median(places, axis=0), axis=1) * 1e3
        verdicts = [
            "gone" if each is None else VERDICTS[spikes.verdicts[each]]
            for each in self._rows_in_the_list(moments)
        ]
        numbers = np.c_[tally.runs_of(own) + 1, own.time, away, own.g * 100, own.amplitude * 1e9]
        self.members.fill([(*a, b) for a, b in zip(numbers.tolist(), verdicts, strict=True)])
        for each in chosen[:1]:
            self.members.choose(each)

    def _draw(self) -> None:
        found, head, average = self.found, self._head, self.average
        assert found is not None
        chosen = self.members.chosen()[:1] if self.shows_spike else []
        if (state := (found, self.row, id(head), id(average), chosen, theme.name)) == self._drawn:
            return
        self._drawn = state
        self._show_spread(average)
        if isinstance(head, str) or not self._groups:
            self.slices.say(head if isinstance(head, str) else "No spike could be fitted.")
            return
        order = sorted(range(len(self._groups)), key=lambda place: place == self.row)
        markers = [m for k in order for m in head.scatter(self._groups[k], QColor(self._colour(k)))]
        if self.row < len(found):
            markers += head.path(found.paths[self.row] if found.paths else None)
            markers += head.dipole(found.dipoles.pick([self.row]), QColor(self._colour(self.row)))
        if chosen and tally.is_located(self._groups[self.row])[chosen[0]]:
            markers += head.dipole(self._groups[self.row].pick(chosen), QColor("white"))
        self.slices.show(head, markers, markers[-1].position if markers else None)

    def _show_spread(self, average: Inspection | str | None) -> None:
        """The average's maps at some of the steps of its path, each on its own scale."""
        for view in self.spread:
            view.say("A cluster's maps from its onset to its peak show here.")
            view.setVisible(view is self.spread[-1])
        if not (isinstance(average, Inspection) and (path := average.path)):
            return
        if not (mapping := average.maps.get(average.leading)):
            return
        steps = np.unique(np.linspace(0, len(path) - 1, len(self.spread)).round().astype(int))
        for view, step in zip(self.spread[::-1], steps[::-1].tolist(), strict=False):
            sample = average.evoked.data[:, average.evoked.sample_at(path.time[step])]
            early, away = path.time[-1] - path.time[step], path.position[-1] - path.position[step]
            caption = f"−{early * 1e3:z.0f} ms, {np.linalg.norm(away) * 1e3:z.0f} mm off"
            view.show()
            view.set_map(mapping)
            view.show_field(sample, scale_for(mapping, sample), caption if early else "Peak")
            view.show_dipoles([(path.pick([step]), True)])

    def _clusters_chosen(self) -> list[int]:
        return [each for each in self.table.chosen() if self.found and each < len(self.found)]

    def _enable(self) -> None:
        is_cluster = bool(self.found and self.row < len(self.found))
        is_fresh = bool(self._groups) and not self.is_outdated
        self.commands["merge"].setEnabled(is_fresh and len(self._clusters_chosen()) > 1)
        for name in ("split", "rename", "average", "image"):
            self.commands[name].setEnabled(is_fresh and is_cluster)
        self.commands["spikes"].setEnabled(bool(self._groups))
        self.move_button.setEnabled(is_fresh and bool(self.members.chosen()))
        self.verdict_button.setEnabled(is_fresh and is_cluster)

    def _picked(self, place: int) -> None:
        self.row, self.shows_spike = place, False
        self.members.selectionModel().clear()
        self.changed.emit()

    def _member_picked(self, place: int) -> None:
        moments = self._moments([self.row]) if self.row < len(self._groups) else []
        if place >= len(moments):  # The table still has the rows of clusters that are gone.
            return
        [found] = self._rows_in_the_list([moments[place]])
        self.shows_spike = found is not None
        if found is not None and self._review.spikes:
            self._review.go_to(self._review.spikes.moment(found))

    def _open_member(self) -> None:
        if self.shows_spike:
            self.opened.emit(self._review.moment)

    def spikes_chosen(self) -> list[int]:
        """Return the rows in the list of the selected spikes."""
        moments = self._moments([self.row]) if self._groups else []
        rows = self._rows_in_the_list([moments[place] for place in self.members.chosen()])
        return [each for each in rows if each is not None]

    def step(self, direction: int) -> None:
        """Take the next or the previous spike of the table in hand."""
        place = self.members.currentIndex().row() + direction if self.members.chosen() else 0
        if 0 <= place < len(self.members.rows):
            self.members.setCurrentIndex(self.members.model().index(place, 0))

    def _edit(self, title: str, change: Any, then: Any = None, **arguments: Any) -> None:
        self._desk.edit(title, partial(change, clusters=self.item, **arguments), then)

    @property
    def _has_lost_its_spikes(self) -> bool:
        spikes = self._review.spikes
        return bool(self.item and spikes is not None and (spikes.verdicts == REJECTED).all())

    def update_clusters(self) -> None:
        """Cluster the list as it is now."""
        if self._has_lost_its_spikes:
            self._edit("Remove the clusters", cluster_edits.remove)
        elif spikes := self._review.item:
            self._edit(
                "Cluster spikes", cluster_edits.update, spikes=spikes, runs=self._review.runs
            )

    def _correct(self, title: str, *words: str) -> None:
        self._edit(title, cluster_edits.correct, correction=" ".join(words))

    def _named(self, place: int) -> str:
        assert self.found
        return cluster_reference(self.found, place)

    def _spikes_named(self) -> list[str]:
        spikes = self._review.spikes
        return [str(spikes.moment(each)) for each in self.spikes_chosen()] if spikes else []

    def _merge(self) -> None:
        self._correct("Merge clusters", "merge", *map(self._named, self._clusters_chosen()))

    def _split(self) -> None:
        self._correct("Split a cluster", "split", self._named(self.row), *self._spikes_named())

    def _fill_targets(self, menu: QMenu) -> None:
        assert self.found is not None
        move = partial(self._correct, "Move spikes", "move", *self._spikes_named())
        for place in (each for each in range(len(self.found)) if each != self.row):
            entry(menu, self.table.rows[place][0], partial(move, self._named(place)))
        entry(menu, "A new cluster", partial(move, "new"))
        entry(menu, "No cluster", partial(move, "none")).setEnabled(self.row < len(self.found))

    def _review_cluster(self, title: str, *texts: str) -> None:
        assert self.item
        reviewing.review(self._desk, title, [(self.item, each) for each in texts])

    def _fill_verdicts(self, menu: QMenu) -> None:
        assert self.found
        rows = self._clusters_chosen() or [self.row]
        edits = {"Accept": [acceptance(self.found.dipoles, place) for place in rows]}
        for verb in ("Reject", "Undecide"):
            edits[verb] = [f"{verb.lower()} {place + 1}" for place in rows]
        for verb, texts in edits.items():
            title = f"{verb} the {len(rows)} clusters" if rows[1:] else f"{verb} the cluster"
            entry(menu, title, partial(self._review_cluster, title, *texts))

    def _rename(self) -> None:
        if name := dialogs.ask_text(self, "Cluster", "Its name:", self.title):
            self._review_cluster("Rename a cluster", f"name {self.row + 1} {name}")

    def _accept_spikes(self) -> None:
        """What has been rejected since stays so."""
        spikes, rows = (
            self._review.spikes,
            self._rows_in_the_list(self._moments(self.table.chosen())),
        )
        assert spikes is not None
        waiting = {k for k in rows if k is not None and spikes.verdicts[k] == CANDIDATE}
        if waiting:
            self._review.judge(sorted(waiting), ACCEPTED)
        else:
            self._desk.message.emit("info", "These spikes have all been reviewed.")

    def _average(self, then: Callable[[Item], object]) -> None:
        def show(made: tuple[Item, str]) -> None:
            self._desk.focus.condition = made[1]
            self._desk.select(made[0])
            self._desk.cursor.set_latency(0.0)
            then(made[0])

        self._edit("Cluster averages", cluster_edits.average, show, row=self.row)
