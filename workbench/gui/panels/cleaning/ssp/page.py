"""The projections of a recording, and those of a set that could be added to it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QFrame, QScrollArea

from workbench import api
from workbench.core.cleaning.ssp.cost import BrainLoss, rows_of
from workbench.core.cleaning.ssp.homogeneous import highest_order, is_homogeneous
from workbench.core.data import Projection, Projections, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.operators import AVERAGE_REFERENCE, projection_keys, removed_subspace
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.feedback import tracked
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.cleaning.ssp.gallery import Card, Gallery, Pattern
from workbench.gui.panels.page import Page
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import Choice, action, column, label, row, toolbar
from workbench.gui.views.maps.painting import SensorMap, flat_values
from workbench.study.edit import Edit
from workbench.study.graph import Item


def _keyed(sensors: Sensors) -> dict[str, Projection]:
    return dict(zip(projection_keys(sensors.projections), sensors.projections, strict=True))


def _key_of(projection: Projection, keyed: dict[str, Projection]) -> str | None:
    same = (
        key
        for key, each in keyed.items()
        if each.name == projection.name and np.array_equal(each.vectors, projection.vectors)
    )
    return next(same, None)


class _ProjectionMaps:
    """Maps projections as they are, so with none in force. Used on the page's worker alone."""

    def __init__(self, sensors: Sensors) -> None:
        self.sensors = replace(sensors, projections=(), removed=(), sss=None, sss_rank=None)
        self.cost = BrainLoss(self.sensors)
        self._maps: dict[bytes, SensorMap] = {}

    def suits(self, sensors: Sensors) -> bool:
        return sensors.coils is self.sensors.coils and sensors.bads == self.sensors.bads

    def of(self, projection: Projection) -> Pattern:
        sensors, rows = self.sensors, rows_of(projection, self.sensors)
        kinds = {sensors.kinds[row] for row in rows}
        title = sensors.title(min(kinds)) if len(kinds) == 1 else "Channels"
        pattern = Pattern(f"{title}: {len(rows)}", self.cost.alone(projection))
        is_eeg = kinds == {"eeg"} and projection.fif_kind != AVERAGE_REFERENCE
        if not (pattern.loss or is_eeg):
            return pattern
        try:
            if rows.tobytes() not in self._maps:
                self._maps[rows.tobytes()] = (
                    VoltageMap(sensors) if is_eeg else HelmetMap(sensors, rows)
                )
        except InputError:  # Too few channels, or no helmet: the card says that it has no map.
            return pattern
        first = replace(projection, enabled=True, vectors=projection.vectors[:1])
        basis = removed_subspace([first], sensors.names)
        sample, gradient = basis.sum(axis=1), kinds == {"grad"}
        weights = first.vectors[0]
        sample *= np.sign(sample[np.abs(sample).argmax()] * weights[np.abs(weights).argmax()])
        mapping = self._maps[rows.tobytes()]
        # No currents in the head make a homogeneous field.
        if is_homogeneous(projection) and isinstance(mapping, HelmetMap):
            values = mapping.flat_outer(sample, max(highest_order(len(rows)), 1))
        else:
            values = flat_values(mapping, sample, gradient)
        values /= np.abs(values[mapping.inside]).max() or 1.0
        return replace(pattern, map=mapping, values=values, gradient=gradient)


def _switch(edit: Edit, target: Item, offered: Item | None, cards: list[Card], on: bool) -> None:
    """Switch the cards' projections. The `offered` set is added when one of its own goes on."""
    keyed = _keyed(edit.result(edit.graph.chain(target)[-1]).sensors)
    present = edit.graph.adjustment(target, api.set_projections.name)
    added = [edit.graph[number] for number in present.inputs.get("add", ())] if present else []
    off = {key for key, each in keyed.items() if not each.enabled}

    def keys() -> set[str | None]:
        return {card.key or _key_of(card.projection, keyed) for card in cards}

    if on and offered and None in keys():
        joined = (*keyed.values(), *edit.result(offered).items)
        off |= set(projection_keys(joined)[len(keyed) :])
        keyed = dict(zip(projection_keys(joined), joined, strict=True))
        added.append(offered)
    chosen = {key for key in keys() if key}
    off = off - chosen if on else off | chosen
    edit.adjust(target, api.set_projections, off=sorted(off), add=added or None)


class ProjectionsPage(Page):
    shows = (Projections,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._worker = Worker(self, "projections")
        self._patterns: _ProjectionMaps | None = None
        self._item: Item | None = None
        self._target: Item | None = None
        self._shown: object = None
        self.recordings = Choice("The recording that the switches act on", self._retarget, 16)
        self.all_on = action(self, "All on", partial(self._switch_all, True))
        self.all_off = action(self, "All off", partial(self._switch_all, False))
        make = partial(desk.step_wanted.emit, api.make_projections, None)
        self.make = action(self, "Make more…", make)
        self.from_file = action(self, "Open a file…", self._open)
        self.total = label(role="muted", wrap=True)
        self.gallery = Gallery()
        self.gallery.switched.connect(lambda card, on: self._switch([card], on))
        self.scroller = QScrollArea(widgetResizable=True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setWidget(self.gallery)
        tools = [self.all_on, self.all_off, None, self.make, self.from_file]
        bar = toolbar("Recording", self.recordings, *tools)
        self.setLayout(column(bar, self.scroller, row(self.total, margin=6), gap=0))

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        """The set in hand, or else a recording that has projections."""
        if not (recording := desk.item(Recording)):
            return None
        try:
            has_some = bool(desk.result(recording).sensors.projections)
        except WorkbenchError:  # The traces say what is wrong with it.
            return None
        return super().subject(desk) or (recording if has_some else None)

    @property
    def _offered(self) -> Item | None:
        return self._item if self._item and self._item.holds(Projections) else None

    def show_item(self, item: Item) -> None:
        graph = self.desk.graph
        is_new = not self._item or graph.get(self._item.number) not in graph.chain(item)
        self._item = item
        in_view = self.desk.item(Recording)
        assert in_view
        choices = [each for each in graph.holding(Recording) if not each.adjusts]
        target = graph.get(self.recordings.value)
        if is_new or target not in choices:
            target = graph.original(in_view)
            if item.parameters.get("source") == "empty-room":  # Meant for another recording.
                others = (graph.original(each) for each in self.desk.focus.latest_first(graph))
                target = next((e for e in others if e in choices and e != target), target)
        assert target
        self.recordings.offer([(each.label, each.number) for each in choices], target.number)
        self._retarget(target.number)

    def caveats(self) -> list[str]:
        return list(offered.warnings) if (offered := self._offered) else []

    def _retarget(self, number: int) -> None:
        graph, offered = self.desk.graph, self._offered
        self._target = target = graph.chain(graph[number])[-1]
        if (state := (target.key, offered and offered.key)) != self._shown:
            self._shown = state
            self._worker.replace(partial(self._load, target, offered), self._show, self._fail)

    def _load(self, target: Item, offered: Item | None) -> tuple[list[Card], str]:
        sensors = self.desk.result(target).sensors
        if not (self._patterns and self._patterns.suits(sensors)):
            self._patterns = _ProjectionMaps(sensors)
        patterns, keyed = self._patterns, _keyed(sensors)
        own = self.desk.result(offered).items if offered else ()
        listed = [(_key_of(each, keyed), each) for each in own]
        listed += [(key, each) for key, each in keyed.items() if key not in dict(listed)]
        cards = [
            Card(keyed[key] if key else each, key, patterns.of(each))
            for key, each in tracked(listed)
        ]
        losses = [
            f"{100 * loss.mean:.1f} % on the {sensors.title(kind).lower()}"
            for kind in MEG
            if (loss := patterns.cost.together(sensors.projections, kind))
        ]
        if not losses:
            return cards, "No projection acts on the MEG."
        return cards, f"Mean loss of brain signal power to those that are on: {', '.join(losses)}."

    def _show(self, loaded: tuple[list[Card], str]) -> None:
        self.gallery.show_cards(loaded[0])
        self.total.setText(loaded[1])

    def _fail(self, text: str) -> None:
        self._show(([], ""))
        self.gallery.say(text)

    def _switch_all(self, on: bool) -> None:
        self._switch([card for card in self.gallery.cards if not card.projection.applied], on)

    def _switch(self, cards: list[Card], on: bool) -> None:
        def failed(text: str) -> None:
            self.gallery.show_states()
            self.desk.complain(text)

        if cards and (target := self._target):
            change = partial(_switch, target=target, offered=self._offered, cards=cards, on=on)
            self.desk.edit(api.set_projections.title, change, failed=failed)

    def _open(self) -> None:
        def read(path: Path, edit: Edit) -> Item:
            item = edit.run("read", path)
            if not item.holds(Projections):
                raise InputError(f"{path} is no file of projections. Choose a -proj.fif file.")
            return item

        if path := dialogs.ask_file(self, "Projections"):
            self.desk.edit("Open projections", partial(read, path), self.desk.select)
