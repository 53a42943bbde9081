"""The page of a time-frequency result: tiles, one enlarged, and the maps of a box."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtWidgets import QScrollArea

from workbench import api
from workbench.core.data import Array
from workbench.core.data.time_frequency import MEASURES, TimeFrequency
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.page import Page
from workbench.gui.panels.spectral.time_frequency.baseline import BaselineControls
from workbench.gui.panels.spectral.time_frequency.conditions import ConditionChoice
from workbench.gui.panels.spectral.time_frequency.cortex import BoxCortex
from workbench.gui.panels.spectral.time_frequency.planes import TilePlanes, groups_of
from workbench.gui.toolkit.widgets import Choice, action, column, holder, label, splitter, toolbar
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.time_frequency.image import Box
from workbench.gui.views.time_frequency.margins import ImageWithMargins
from workbench.gui.views.time_frequency.tiles import Thumbnail, Tile, TimeFrequencyTiles
from workbench.study.graph import Item

_TILES_AT_ONCE = 12
_AT_EDGE = "The box is all in the hatched edge zone. Drag one nearer the middle."
_HOW = "Click a tile to enlarge it. Drag a box on the large image to map it."


class TimeFrequencyPage(Page):
    """One job runs at a time: the enlarged tile, then the others a few at a time, then the map."""

    shows = (TimeFrequency,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.item: Item
        self.planes: TilePlanes | None = None
        self.box: Box | None = None
        self._worker = Worker(self, "tiles")
        self._in_image: tuple[TilePlanes, int] | None = None
        self._in_map: object = None
        self._mapped: list[Tile] = []
        self._selection: tuple[str, ...] = ()
        self.tiles, self.image, self.map = (
            TimeFrequencyTiles(),
            ImageWithMargins(),
            ChannelMap("Map of the box"),
        )
        self.cortex, self.baseline = BoxCortex(desk), BaselineControls(desk)
        self.tiles.picked.connect(lambda number: self._enlarge(self.tiles.tiles[number]))
        self.map.picked.connect(lambda place: self._enlarge(self._mapped[place]))
        self.image.picked.connect(self._picked)
        self.image.boxed.connect(lambda *box: self._set("tfr box", list(box)))
        self.measures = Choice("The measure", partial(self._set, "tfr measure"), 16)
        self.groups = Choice("The sensors", partial(self._set, "tfr sensors"), 14)
        self.conditions = ConditionChoice(desk)
        unbox = partial(self._set, "tfr box", None)
        self.unbox = action(self, "Remove the box", unbox, "Shift+Esc", "selection-remove")
        bar = toolbar(self.conditions, self.measures, self.groups, "|", self.baseline, self.unbox)
        self._maps = splitter({self.map: 1, self.cortex: 1})
        images = splitter({self.tiles: 1, self.image: 1})
        self.setLayout(column(bar, splitter({images: 5, self._maps: 4}, vertical=True), gap=0))
        self.heading, self.facts = label(role="heading", wrap=True), label(role="muted", wrap=True)
        self.inspector = inspector = QScrollArea(self, widgetResizable=True)
        parts = self.heading, self.facts, self.cortex.tools, None
        inspector.setWidget(holder(column(*parts, margin=6, gap=8)))
        inspector.hide()

    def _set(self, name: str, value: Any) -> None:
        self.desk.remember(name, value)
        self.show_item(self.item)

    def _enlarge(self, tile: Tile) -> None:
        if self.planes and tile.rows:
            self._set("tfr channel", self.planes.result.names[tile.rows[0]])

    def _picked(self, time: float, frequency: float) -> None:
        self.desk.cursor.set_latency(time)
        self.desk.cursor.set_frequency(frequency)

    def show_item(self, item: Item) -> None:
        self.item, result, view = item, self.desk.result(item), self.desk.view
        titles = ((_title(each), each) for each in result.measures)
        self.measures.offer(titles, view.tfr_measure)
        self.groups.offer(groups_of(result), view.tfr_sensors)
        wanted, planes = (result, self.measures.value, self.groups.value), self.planes
        if planes is None or (planes.result, planes.measure, planes.group) != wanted:
            self.planes = planes = TilePlanes(*wanted)
            self.tiles.lay_out(planes.tiles, planes.sensors)
        self.conditions.show_for(item)
        self.baseline.show_baseline(item, planes.measure)
        self._follow_selection(result)
        self.tiles.enlarge(self._tile_in_view(planes))
        self._show_box(planes)
        self.heading.setText(self.desk.graph.original(item).label)
        trials = f"{result.trials} trial{'s' * (result.trials > 1)}" * bool(result.trials)
        self.facts.setText(
            "\n".join(
                filter(
                    None, (trials, result.method, _HOW * (bool(planes.sensors) and not self.box))
                )
            )
        )
        self._work()

    def _follow_selection(self, result: TimeFrequency) -> None:
        """Channels that were selected elsewhere come into view."""
        if self.desk.cursor.channels != self._selection and result.sensors:
            self._selection, rows = (
                self.desk.cursor.channels,
                self.desk.selected_rows(result.sensors),
            )
            names = result.sensors.names_of(rows) if rows is not None else ()
            if name := next((each for each in names if each in result.names), None):
                self.desk.remember("tfr channel", name)

    def _tile_in_view(self, planes: TilePlanes) -> int:
        """That of the remembered channel, or of its site; else the first."""
        result, name = planes.result, self.desk.view.tfr_channel
        if name not in result.names:
            return planes.good[0]
        row = result.names.index(name)
        own = [number for number in planes.good if row in planes.tiles[number].rows]
        if own or not planes.sensors:
            return (own or planes.good)[0]
        centres = planes.sensors.coils.centres[result.sensor_rows]
        others = centres[[planes.tiles[number].rows[0] for number in planes.good]]
        return planes.good[int(np.linalg.norm(others - centres[row], axis=1).argmin())]

    def _show_box(self, planes: TilePlanes) -> None:
        result, kept = planes.result, self.desk.view.tfr_box
        self.box = None
        if kept:
            times = np.clip(kept[:2], *result.times[[0, -1]]).tolist()
            frequencies = np.clip(kept[2:], *result.frequencies[[0, -1]]).tolist()
            overlaps = times[0] <= kept[1] and times[1] >= kept[0]
            if overlaps and frequencies[0] <= kept[3] and frequencies[1] >= kept[2]:
                self.box = (*times, *frequencies)
        has_trials = self.desk.graph.original(self.item).step == api.tfr.name
        has_trials &= not set(planes.result.kinds) <= {"source", "misc"}  # No sensors are behind.
        on_cortex, on_helmet = bool(self.box and has_trials), bool(self.box and planes.sensors)
        self.image.set_box(self.box)
        self.unbox.setEnabled(bool(self.box))
        self._maps.setVisible(on_cortex or on_helmet)
        self.map.setVisible(on_helmet)
        self.cortex.setVisible(on_cortex)
        self.cortex.tools.setVisible(on_cortex)
        if self.box and on_cortex and planes.cells_in(self.box).any():
            self.cortex.show_box(self.item, planes.measure, self.box)
        else:
            self.cortex.forget(_AT_EDGE)

    def _work(self) -> None:
        """Start the most urgent of what is still to do."""
        planes, number, box = self.planes, self.tiles.enlarged, self.box
        assert planes
        tile = planes.tiles[number]
        missing = [each for each in planes.good if each not in planes.small]
        mapped = planes, box, planes.result.kinds[tile.rows[0]]
        if mapped != self._in_map:
            self._in_map = None
            self.map.say("Mapping the box…")
        if self._in_image != (planes, number):
            if not all(map(planes.result.is_ready, tile.rows)):
                self._in_image = None
                self.image.say(f"Computing {tile.name}…")
            self._worker.replace(partial(planes.read, [tile]), self._show_image, self.image.say)
        elif missing:
            count = (
                len(missing) if all(self._is_ready(planes, k) for k in missing) else _TILES_AT_ONCE
            )
            work = partial(planes.thumbnails, missing[:count])
            self._worker.replace(work, self._show_tiles, self.tiles.say)
        elif self.desk.view.tfr_channel not in planes.result.names:
            self._picked(*planes.peak_of(strongest := planes.strongest()))
            self._enlarge(planes.tiles[strongest])
        elif box and planes.sensors and mapped != self._in_map:
            self._map_box(planes, tile, box, mapped)
        else:
            self._worker.forget()

    @staticmethod
    def _is_ready(planes: TilePlanes, number: int) -> bool:
        return all(map(planes.result.is_ready, planes.tiles[number].rows))

    def _show_image(self, values: list[Array]) -> None:
        planes, number = self.planes, self.tiles.enlarged
        assert planes
        result, tile = planes.result, planes.tiles[number]
        scale = planes.scale_for(values[0][~result.edge_zone])
        self.image.show_plane(
            result.times,
            result.frequencies,
            values[0],
            f"{tile.name}: {_title(planes.measure, lower=True)}",
            planes.unit(tile),
            scale.signed,
            result.edges,
            planes.significant(tile),
            scale,
        )
        self._in_image = planes, number
        self._show_tiles({number: planes.shrunk(values[0])})

    def _show_tiles(self, arrived: dict[int, Array]) -> None:
        planes = self.planes
        assert planes
        planes.small |= arrived
        scales, result = planes.scales(), planes.result
        units = {number: planes.unit(planes.tiles[number]) for number in planes.small}
        pictures = {
            number: Thumbnail(values, planes.strong[number], scales[units[number]], units[number])
            for number, values in planes.small.items()
        }
        ends = result.times[[0, -1]]
        self.tiles.show_thumbnails(ends, planes.shrunk(result.times), result.frequencies, pictures)
        if self.isVisible():
            self._work()

    def _map_box(self, planes: TilePlanes, like: Tile, box: Box, state: object) -> None:
        if not planes.cells_in(box).any():
            self._worker.forget()
            self.map.say(_AT_EDGE)
            return
        tiles, result, sensors = planes.mapped_with(like), planes.result, planes.sensors
        assert sensors
        rows = result.sensor_rows[[tile.rows[0] for tile in tiles]]
        when = f"{box[0] * 1e3:z.0f} to {box[1] * 1e3:z.0f} ms".replace("-", "−")
        caption = f"{_title(planes.measure)}, {box[2]:g} to {box[3]:g} Hz, {when}"

        def show(means: Array) -> None:
            self._in_map, self._mapped, unit = state, tiles, planes.unit(like)
            names, scale = [tile.name for tile in tiles], planes.scale_for(means)
            self.map.show_values(sensors, rows, names, means, caption, unit, scale=scale)

        self._worker.replace(partial(planes.site_means, tiles, box), show, self.map.say)

    def follow_cursor(self) -> None:
        self.image.set_cursor(self.desk.cursor.latency, self.desk.cursor.frequency)
        self.cortex.refresh()

    def release(self) -> None:
        self.cortex.release()


def _title(measure: str, lower: bool = False) -> str:
    title = MEASURES.get(measure, measure)
    return title.lower() if lower and measure in MEASURES else title
