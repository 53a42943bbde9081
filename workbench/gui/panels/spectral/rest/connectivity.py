"""Connectivity: the matrix, beside a seed's row on the cortex or the helmet."""

from typing import Any

import numpy as np
from PySide6.QtWidgets import QStackedWidget

from workbench import api
from workbench.core.data import Array, Connectivity
from workbench.core.data.connectivity import CONNECTIVITY_TITLES
from workbench.core.imaging.regions.order import grouped
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.resting import analyse, offer_bands, settings_of, turn_to
from workbench.gui.panels.page import Page
from workbench.gui.panels.spectral.rest.cortex import RegionCortex
from workbench.gui.toolkit.widgets import (
    Choice,
    button,
    column,
    holder,
    ignore,
    label,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.cortex.colour_scale import ColourScale, spelt
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.matrix import Matrix
from workbench.study.graph import Item

_UNITS = {"envelope": "r", "wpli": "wPLI", "imaginary": "Im coherence", "plv": "PLV"}
_HEADROOM = 1.25


class ConnectivityPage(Page):
    """`seed` is a row of the result. It stays with its name when another result is shown."""

    shows = (Connectivity,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._item: Item
        self.result: Connectivity
        self.seed, self._key = 0, ""
        self.matrix, self.helmet = Matrix("Connectivity"), ChannelMap("Connectivity on the helmet")
        self.cortex = RegionCortex(desk, "Connectivity on the cortex", is_seeded=True)
        self.measures = Choice("The measure", lambda new: self._turn_to(measure=new), 16)
        self.bands = Choice("The band", lambda new: self._turn_to(band=new), 11)
        self.between = Choice("Between regions of the cortex, or sensors", self._turn_between, 6)
        self.between.offer([("Regions", "regions"), ("Sensors", "sensors")])
        self.seeds = Choice("The seed. A click on either picture moves it too", self.move_seed, 14)
        self.keep = button("Keep the map", self._keep)
        self.keep.setToolTip(tooltip("Add it to the study, for the Sources workspace and export"))
        self.verdict = label(wrap=True)
        self.verdict.setMinimumWidth(1)
        self.verdict.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.matrix.picked.connect(self.move_seed)
        self._places = QStackedWidget()
        for view in (self.cortex, self.helmet):
            view.picked.connect(self.move_seed)
            self._places.addWidget(view)
        bar = toolbar(
            self.measures, self.bands, self.between, "|", self.seeds, self.cortex.sides, self.keep
        )
        views = splitter({self.matrix: 5, self._places: 4})
        self.setLayout(column(bar, views, holder(column(self.verdict, margin=4)), gap=0))

    def show_item(self, item: Item) -> None:
        self._item = item
        if item.key != self._key:
            before = self.result.names[self.seed] if self._key else None
            self.result, self._key = self.desk.result(item), item.key
            self._take(before)
        self._offer()

    def _offer(self) -> None:
        """The lists say what is in view, also while another result is being made."""
        result, can_turn = self.result, bool(settings_of(self.desk, self._item, api.connectivity))
        titles = CONNECTIVITY_TITLES | {result.measure: result.measure_title}
        self.measures.offer(((title, name) for name, title in titles.items()), result.measure)
        offer_bands(self.bands, result.band)
        self.between.choose(result.kind)
        for each in (self.measures, self.bands, self.between):
            each.setEnabled(can_turn)

    @property
    def _pairs(self) -> Array:
        """A signal has no value with itself."""
        return np.where(np.eye(len(self.result.names), dtype=bool), np.nan, self.result.values)

    def _take(self, seed: str | None) -> None:
        result, pairs = self.result, self._pairs
        names, top = result.names, float(np.nan_to_num(np.abs(pairs)).max()) or 1.0
        # Noise must not fill the scale, nor its small negative values claim half of the colours.
        level = float(np.nan_to_num(result.level))
        top, is_signed = max(top, _HEADROOM * level), bool((pairs < -(level or top / 2)).any())
        unit, limits = _UNITS.get(result.measure, ""), (-top * is_signed + 0.0, top)
        self.matrix.show_matrix(pairs, names, result.title, unit, limits, sensors=result.sensors)
        self.cortex.threshold.set_scale(ColourScale(level, top, is_signed), unit)
        self.seeds.offer((names[row], row) for row in grouped(names, result.sensors)[0])
        self._places.setCurrentWidget(self.helmet if self._is_on_helmet else self.cortex)
        self.keep.setEnabled(result.regions is not None)
        strongest = int(np.nan_to_num(pairs).max(axis=1).argmax())
        self.move_seed(names.index(seed) if seed in names else strongest)

    @property
    def _is_on_helmet(self) -> bool:
        return self.result.regions is None and self.result.sensors is not None

    def move_seed(self, seed: int, partner: int | None = None) -> None:
        """Show a row, and tell of its value with `partner`, or else of its strongest."""
        result, values, self.seed = self.result, self._pairs[seed], seed
        title, unit = f"With {result.names[seed]}", self.matrix.unit
        self.matrix.choose(seed)
        self.seeds.choose(seed)
        if self._is_on_helmet and (sensors := result.sensors):
            rows = np.array([sensors.index(name) for name in result.names])
            signed = self.matrix.scale.high if self.matrix.scale.signed else None
            marked = values > result.level
            self.helmet.show_values(
                sensors, rows, result.names, values, title, unit, signed, marked,
                top=self.matrix.scale.high,
            )  # fmt: skip
            self.helmet.choose(seed)
            ignore(self.cortex.sides, "No cortex is shown.")
        else:
            self.cortex.show_regions(result.regions, values, title, unit, seed)
        self.verdict.setText(self._verdict(values, None if partner == seed else partner))

    def _verdict(self, values: Array, partner: int | None) -> str:
        result = self.result
        other = int(np.nan_to_num(values, nan=-np.inf).argmax()) if partner is None else partner
        text = (
            f"{result.names[self.seed]} with {result.names[other]}: {spelt(values[other])}"
            f"{', its strongest' * (partner is None)}."
        )
        if np.isfinite(result.level):
            text += (
                f" Unrelated signals all stay under {spelt(result.level)} in 19 of 20 recordings "
                "of this length."
            )
        return text

    def caveats(self) -> list[str]:
        regions = self.result.regions
        return list(filter(None, [regions.sources.anatomy.caveat if regions else ""]))

    def _turn_to(self, **changes: Any) -> None:
        self._offer()
        turn_to(self.desk, self._item, api.connectivity, **changes)

    def _turn_between(self, kind: str) -> None:
        if kind == self.result.kind:
            return
        given = settings_of(self.desk, self._item, api.connectivity)
        if kind == "sensors":
            self._turn_to(between=kind, forward=None, regions=())
        else:
            self._offer()
            own = {*self._item.supplied, "forward", "regions", "between"}
            analyse(self.desk, api.connectivity, **{k: given[k] for k in given.keys() - own})

    def _keep(self) -> None:
        desk, item, seed = self.desk, self._item, self.result.names[self.seed]
        desk.edit(api.seed_map.title, lambda edit: edit.run(api.seed_map, item, seed), desk.reveal)

    def release(self) -> None:
        self.cortex.release()
