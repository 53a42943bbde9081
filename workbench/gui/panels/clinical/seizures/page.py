"""A seizure's map, with the image of its onset and the dipole of its early peaks."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QStackedWidget

from workbench.core.anatomy.naming.places import place_at
from workbench.core.data import Averages, Dipoles, SourceMap, TimeFrequency
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import KINDS_OF, MODALITY_TITLES, Modality
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import dipole_markers, placing_of
from workbench.gui.panels.clinical.seizures.making import image_onset, items_of
from workbench.gui.panels.evoked_panel import butterfly_panes
from workbench.gui.panels.imaging.choosing import measured_by
from workbench.gui.panels.imaging.slice_rows import SliceRows
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, button, column, holder, label, row, splitter
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.head.picture import Marker
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.gui.views.waveforms.butterfly import Butterfly
from workbench.study.graph import Item

_HINT = "Drag a box on the map to image another band or span."
_SHOWN_FROM = 0.85
"""The share of the image's peak from which it is coloured."""


class SeizurePage(Page):
    shows = (TimeFrequency,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._item: Item
        self._image: SourceMap | None = None
        self._shown: object = None
        self._warnings: list[str] = []
        self.map, self.average = TimeFrequencyImage("Seizure map"), Butterfly("Early peaks")
        self.map.boxed.connect(self._boxed)
        self.map.picked.connect(self._picked)
        self.places = Choice("Whose power the map shows", lambda _: self._show_map(), 11)
        self.again = button("", self._image_again)
        self.slices, self.summary = SliceRows(desk), label(wrap=True)
        self.empty = label(role="muted", wrap=True)
        self.empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._below = QStackedWidget()
        self._below.addWidget(self.empty)
        self._below.addWidget(holder(column(self.summary, self.slices)))
        self.summary.setContentsMargins(8, 2, 8, 0)
        plots = splitter({self.map: 7, self.average: 3})
        bar = row(self.places, self.again, label(_HINT, "muted"), None, margin=4, gap=8)
        self.setLayout(column(bar, splitter({plots: 1, self._below: 1}, vertical=True), gap=0))

    def show_item(self, item: Item) -> None:
        desk, self._item = self.desk, item
        others = [e if e and not desk.is_stale(e) else None for e in items_of(desk.graph, item)]
        image, average, dipole = (desk.result(each) if each else None for each in others)
        self._warnings = [text for each in others if each for text in each.warnings]
        wanted, own = self._modalities()
        if wanted != own:
            self.again.setText(f"Image from {MODALITY_TITLES[wanted]}")
        else:
            self.again.setText("Find the band and span" if image else "Image the onset")
        is_given = item.parameters.get("band") or item.parameters.get("span")
        has_onset = desk.result(item).significant is not None
        self.again.setVisible(bool(wanted != own or is_given or (has_onset and not image)))
        shown = item.key, [each and each.key for each in others], theme.colour("text").rgba()
        if shown != self._shown:
            self._shown = shown
            names = desk.result(item).names
            self.places.offer([(name, name) for name in names], names[0])
            self._show_map()
            self._show_average(average, own)
            self._show_image(image, others[2], dipole)

    def _modalities(self) -> tuple[Modality, Modality]:
        """That of the switch, and that of the map."""
        sensors, own = measured_by(self.desk, self._item) or (None, "meg")
        return self.desk.modality(sensors) if sensors else own, own

    def _show_map(self) -> None:
        plane = self.desk.result(self._item)
        at = plane.row_of(self.places.value)
        values, outline = plane.read("power", [at])[0], plane.significant
        # The onset must show beside the later activity, which is far larger.
        top = np.nanmax(values[outline[at]]) + 6 if outline is not None else 15
        self.map.show_plane(
            plane.times,
            plane.frequencies,
            values,
            "Power over the quiet span, from the mark",
            "dB",
            False,
            significant=None if outline is None else outline[at],
            limits=(0, max(float(top), 10)),
        )
        self.map.set_cursor(0, plane.frequencies[0])

    def _show_average(self, averages: Averages | None, modality: Modality) -> None:
        self.average.setVisible(averages is not None)
        if averages:
            [evoked] = averages.conditions
            kinds = tuple(kind for kind in BRAIN if kind in KINDS_OF[modality])
            self.average.show_panes(evoked.times, butterfly_panes(evoked, kinds, None))

    def _show_image(
        self, image: SourceMap | None, fit: Item | None, dipole: Dipoles | None
    ) -> None:
        self._image = image
        self._below.setCurrentIndex(image is not None)
        if image is None:
            self.empty.setText("This seizure's onset has no image.")
            return
        sources, peak = image.sources, image.sources.positions[image.values.argmax()]
        lines = [f"Image: {image.notes[0]}. {image.notes[2]}, {image.values.max():.0f} × quiet."]
        markers: list[Marker] = []
        if fit and dipole:
            placing = placing_of(self.desk, fit, sources.anatomy)
            move = placing.head_to_mri if placing else sources.anatomy.head_to_mri
            if move:
                placed = placing.placed(dipole) if placing else dipole
                markers = dipole_markers(placed, move, theme.colour("dipole"))
                there = markers[0].position
                lines.append(
                    f"Dipole of the early peaks: {place_at(sources.anatomy, there).name}, "
                    f"{np.linalg.norm(there - peak) * 1e3:.0f} mm from the image's peak; "
                    f"{dipole.amplitude[0] * 1e9:.0f} nAm, g {dipole.g[0]:.0%}."
                )
        self.summary.setText("\n".join(lines))
        self.slices.show_sources([(sources, "")], markers)
        self.desk.cursor.set_point(peak, sources.anatomy)
        self.follow_cursor()

    def follow_cursor(self) -> None:
        if image := self._image:
            point, top = self.desk.cursor.point_on(image.sources.anatomy), image.values.max()
            point = image.sources.positions[image.values.argmax()] if point is None else point
            self.slices.show_values(0, image.values, ColourScale(_SHOWN_FROM * top, top), point)

    def caveats(self) -> list[str]:
        return self._warnings

    def _picked(self, time: float, frequency: float) -> None:
        """Browse then shows that moment."""
        self.map.set_cursor(time, frequency)
        if (onset := self._item.parameters.get("onset")) is not None:
            self.desk.cursor.set_moment(onset / 1e3 + time)

    def _boxed(self, begin: float, end: float, low: float, high: float) -> None:
        span = round(begin * 1e3 - 50), round(end * 1e3 + 50)
        self._revise(band=(round(low / 1.03, 1), round(high * 1.03, 1)), span=span)

    def _image_again(self) -> None:
        wanted, own = self._modalities()
        if wanted != own and (measured := measured_by(self.desk, self._item)):
            self._revise(channels=tuple(self.desk.modelled_channels(measured[0])))
        else:
            self._revise(band=None, span=None)

    def _revise(self, **changes: Any) -> None:
        work = partial(image_onset, seizure_map=self._item, **changes)
        self.desk.edit("Image the seizure's onset", work, self.desk.select)
