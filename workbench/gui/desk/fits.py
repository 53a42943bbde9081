"""The fits that belong to the data in view, and which of their dipoles hold at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from workbench.core.data import DipoleModel, Dipoles, Recording
from workbench.core.data.geometry import unit
from workbench.core.dipoles.review import dipoles_of
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import action
from workbench.study.graph import Item

_NEAR_IN_TIME = 0.01


class ListedFit(NamedTuple):
    """`model` is set if the `dipoles` are those of a multi-dipole model. `row` is in hand."""

    dipoles: Dipoles
    model: DipoleModel | None
    in_hand: bool
    row: int = 0

    def row_at(self, time: float, sfreq: float) -> int | None:
        """The dipole that was fitted within 10 ms of `time`: an arrow belongs to its field."""
        nearest = int(np.abs(self.dipoles.time - time).argmin())
        row = min(self.row, len(self.dipoles) - 1) if self.dipoles.are_alternatives else nearest
        return row if abs(self.dipoles.time[row] - time) <= max(_NEAR_IN_TIME, 1 / sfreq) else None

    def at(self, time: float, sfreq: float) -> list[Dipoles]:
        """Its dipoles at that time, one by one; a model's point the way that they flow then."""
        if not (model := self.model):
            row = self.row_at(time, sfreq)
            return [] if row is None else [self.dipoles.pick([row])]
        strengths = model.waveforms[:, np.abs(model.times - time).argmin()]
        dipoles = (
            [self.dipoles.pick([int(row)]) for row in np.flatnonzero(model.enabled)]
            if self.in_hand
            else []
        )
        return [
            replace(each, moment=unit(each.moment) * strength)
            for each, strength in zip(dipoles, strengths[model.enabled], strict=False)
        ]


def fits_to(desk: Desk, data: Item) -> list[ListedFit]:
    """The fresh fits to an item, the one in hand last."""
    graph, original, in_hand = desk.graph, desk.graph.original(data), desk.fit_in_hand()
    items = (
        graph.chain(each)[-1] for each in graph.holding(Dipoles, DipoleModel) if not each.adjusts
    )
    fits = []
    for item in items:
        runs = [graph.original(e) for e in desk.resolver.inputs_of(graph.original(item), Recording)]
        is_a_run = original in runs and runs[1:]
        if (is_a_run or desk.data_of(item) == original) and not desk.is_stale(item):
            result = desk.result(item)
            dipoles, model = dipoles_of(result), result if isinstance(result, DipoleModel) else None
            if dipoles.run is not None:  # The times of the other runs' spikes mean nothing here.
                dipoles = dipoles.pick(dipoles.run == (runs.index(original) if is_a_run else 0))
            elif desk.data_of(item) != original:
                continue
            fits.append(ListedFit(dipoles, model, item == in_hand, desk.row_of(item)))
    return sorted((fit for fit in fits if len(fit.dipoles)), key=lambda fit: fit.in_hand)


def arrows_at(
    fits: list[ListedFit], live: Dipoles | None, time: float, sfreq: float
) -> list[tuple[Dipoles, bool]]:
    """Single dipoles to draw, each with whether it stands out. The live one outshines the rest."""
    arrows = [
        (fit.dipoles.pick([row]), False)
        for fit in fits
        if fit.dipoles.are_alternatives and (own := fit.row_at(time, sfreq)) is not None
        for row in range(len(fit.dipoles))
        if row != own
    ]
    arrows += [(dipole, fit.in_hand and not live) for fit in fits for dipole in fit.at(time, sfreq)]
    return [*arrows, (live, True)] if live else arrows


def live_action(owner: QWidget, desk: Desk) -> QAction:
    made = action(
        owner,
        "Live dipole",
        lambda: desk.live.switch(not desk.live.is_on),
        "L",
        "motion-play-outline",
        desk.live.is_on,
    )
    desk.live.switched.connect(made.setChecked)
    return made
