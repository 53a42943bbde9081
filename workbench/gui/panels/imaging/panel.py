"""Distributed source estimates on the cortex and in slices, alone or side by side."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QStackedWidget

from workbench.core.data import Array, Regions, SourceEstimate, SourceMap, Waveforms
from workbench.core.data.modalities import Modality
from workbench.core.errors import InputError
from workbench.core.imaging.declared import method_titles
from workbench.core.imaging.estimates.arithmetic import as_estimate
from workbench.core.imaging.estimates.geometry import check_positions
from workbench.core.imaging.regions.making import regions_on
from workbench.core.imaging.regions.waveforms import MODE_TITLES, chosen_mode, waveforms_of
from workbench.core.messages import ranked_caveat
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import markers_on
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.imaging import choosing
from workbench.gui.panels.imaging.display import SourceDisplay
from workbench.gui.panels.imaging.excerpt import EstimateExcerpt
from workbench.gui.panels.imaging.playing import Player
from workbench.gui.panels.imaging.tools import SourceTools
from workbench.gui.panels.modality_switch import ModalitySwitch
from workbench.gui.panels.workspace import Panel
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    ignore,
    label,
    menu_button,
    toolbar,
)
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, FOUR_VIEWS, SMOOTHING, prepare_cortex
from workbench.gui.views.head.picture import Marker
from workbench.study.graph import Item
from workbench.study.patient.resolver import is_one_mri
from workbench.study.patient.supplying import lacks_the_cortex

_EARLIER = "This was made before the patient's own cortex. A new source image will be on that."
_LOOKS: dict[str, tuple[str, list[tuple[str, Any]]]] = {
    "cortex surface": (
        "The surface",
        [("Inflated", "inflated"), ("White", "white"), ("Pial", "pial")],
    ),
    "cortex sides": (
        "The hemispheres",
        [("Both sides", "both"), ("Left only", "left"), ("Right only", "right")],
    ),
    "cortex smoothing": (
        "How far the colours are smoothed; the values stay as they are",
        [("Unsmoothed", 0), *((f"Smooth {steps}", steps) for steps in (2, SMOOTHING, 10, 20))],
    ),
}


class SourcesPanel(Panel):
    title, picture, step, maker = "Sources", "head-flash-outline", "image", "image"
    shows = (SourceEstimate, SourceMap, Regions)
    missing = (
        "Source images need an average or a recording. The button makes what else is missing: "
        "the head, from the template if there is no MRI; the forward model; and the noise."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.display = display = SourceDisplay(desk)
        self.scene, self.player = display.scene, Player(self, desk, display)
        self.inspector = self.tools = SourceTools(desk, display)
        self._loader, self._tracer = Worker(self, "sources"), Worker(self, "regions")
        self._loaded: dict[str, EstimateExcerpt] = {}
        self._loading: object = None
        self._is_faced, self._last_key, self._shown = False, "", set[int]()
        self._keeps_place: set[int] = set()
        self._focus: tuple[int | None, ...] = ()
        display.activated.connect(self._activate)
        display.painted.connect(self._painted)
        self.methods = Choice("The method", lambda name: self._change(method=name), 7)
        self.conditions = Choice("The condition", lambda name: self._change(condition=name), 18)
        self.modality = ModalitySwitch(desk)
        for modality, switch in self.modality.buttons.items():
            switch.clicked.connect(partial(self._change_kinds, modality))
        self.compare = menu_button("Side by side", "view-column-outline", self._fill_comparisons)
        self.compare.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.looks = {
            name: Choice(tip, partial(self._set, name), 8).offer(options)
            for name, (tip, options) in _LOOKS.items()
        }
        self.sides = Choice("Look from", self.scene.look, 9).offer((k, k) for k in CORTEX_VIEWS)
        self.borders = self._switch("Borders of the parcellation", "cortex borders", "vector-curve")
        self.dipoles = self._switch("Dipoles", "cortex dipoles", "arrow-top-right-thick")
        self.brush = action(self, "Paint a region", self._take_brush, "P", "brush", False)
        self.waiting = label("", "muted", wrap=True)
        self.waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.waiting)
        self._pages.addWidget(display)
        bar = toolbar(
            self.methods,
            self.conditions,
            self.modality,
            self.compare,
            "|",
            self.dipoles,
            *self.player.actions,
        )
        [self._modality_slot] = (
            e for e in bar.actions() if bar.widgetForAction(e) is self.modality
        )
        self._cortex_bar = toolbar(self.sides, *self.looks.values(), "|", self.borders, self.brush)
        self.setLayout(column(bar, self._cortex_bar, self._pages, gap=0))

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        return next(iter(desk.focus.related(desk.graph, SourceEstimate, SourceMap)), None)

    @classmethod
    def make(cls, desk: Desk) -> None:
        choosing.image_in_view(desk)

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        return choosing.items_in_view(desk)

    def _switch(self, text: str, name: str, picture: str) -> Any:
        made = action(self, text, lambda: self._set(name, made.isChecked()), (), picture, False)
        return made

    def _set(self, name: str, value: Any) -> None:
        self.desk.remember(name, value)
        self.restore()
        self.desk.changed.emit()

    def restore(self) -> None:
        view, scene = self.desk.view, self.scene
        surface, sides, smoothing = self.looks.values()
        surface.choose(view.cortex_surface)
        sides.choose(view.cortex_sides)
        smoothing.choose(SMOOTHING if view.cortex_smoothing is None else view.cortex_smoothing)
        scene.set_surface(surface.value)
        scene.set_hemispheres(sides.value)
        scene.set_smoothing(smoothing.value)
        self.borders.setChecked(view.cortex_borders)
        self.dipoles.setChecked(view.cortex_dipoles)
        scene.set_borders(self.borders.isChecked())

    def _active_item(self) -> Item:
        item = self.subject(self.desk)
        assert item
        return item

    def _change(self, **changes: str) -> None:
        desk, item = self.desk, self._active_item()
        then = partial(self._show_instead, item, "condition" not in changes)
        choosing.counterpart(desk, item, then, **changes)

    def _show_instead(self, old: Item, keeps_place: bool, item: Item) -> None:
        """The same data by another method or other sensors stay at their time and place."""
        self._keeps_place |= {item.number} if keeps_place else set()
        choosing.show_instead(self.desk, self.in_view(self.desk), old, item)

    def _change_kinds(self, modality: Modality, _checked: bool = True) -> None:
        desk, item = self.desk, self._active_item()
        if (measured := choosing.measured_by(desk, item)) and measured[1] != modality:
            then = partial(self._show_instead, item, True)
            choosing.by_other_kinds(desk, item, then, modality)

    def _fill_comparisons(self, menu: QMenu) -> None:
        choosing.fill_comparisons(self.desk, self._active_item(), menu)

    def _activate(self, excerpt: EstimateExcerpt) -> None:
        if excerpt.item.number != self.desk.focus.selected:
            self.desk.select(excerpt.item)

    def _take_brush(self) -> None:
        self.scene.painting = self.brush.isChecked()

    def _painted(self, excerpt: EstimateExcerpt, rows: Array) -> None:
        if len(rows):
            self.tools.make_region(excerpt, patch=sorted(map(int, rows)))

    def refresh(self) -> None:
        desk, item = self.desk, self._active_item()
        settings, result = choosing.settings_of(desk, item), desk.result(item)
        methods = [(title, name) for name, title in method_titles().items()] if settings else []
        self.methods.offer(methods, settings.get("method"))
        ignore(self.methods, "This was not made by Source image." * (not methods))
        names = choosing.conditions_of(desk, item)
        self.conditions.offer(((k, k) for k in names), getattr(result, "condition", ""))
        self.conditions.mark(desk.colours_of(names))
        self.methods.fit_title()
        ignore(self.conditions, "This image has no other conditions." * (not names))
        # The switch never says EEG over an image of the MEG.
        if measured := choosing.measured_by(desk, item):
            desk.set_modality(measured[1])
        self.modality.show_for(measured and measured[0])
        self._modality_slot.setVisible(bool(measured))
        for each in self.in_view(desk):
            check_positions(desk.result(each).sources)
        if self._is_loaded():
            self._show()

    def _is_loaded(self) -> bool:
        """Whether the values for the cursor are at hand. Those that are not are asked for."""
        desk, items = self.desk, self.in_view(self.desk)
        kept = {each.key: self._loaded[each.key] for each in items if each.key in self._loaded}
        times = {key: self.display.time_of(each) for key, each in kept.items()}
        due = [e for e in items if e.key not in kept or kept[e.key].lacks(times[e.key])]
        self._loaded = kept
        if not due:
            self._loader.forget()
            self._loading = None
        elif self._loading != (keys := [each.key for each in due]):
            self._loading = keys
            self.waiting.setText("Computing the estimate…")
            estimates = [as_estimate(desk.result(each)) for each in due]
            cursor = desk.cursor
            starts = [cursor.moment if each.continuous else cursor.latency for each in estimates]
            self._loader.replace(
                lambda: list(map(_loaded, due, estimates, starts)),
                self._arrived,
                self.waiting.setText,
            )
        if len(kept) < len({each.key for each in items}):
            self._pages.setCurrentWidget(self.waiting)
            self.tools.setEnabled(False)
            self._cortex_bar.setEnabled(False)
            self.player.set_playable(False)
            return False
        return True

    def _arrived(self, excerpts: list[EstimateExcerpt]) -> None:
        self._loaded |= {each.item.key: each for each in excerpts}
        self._loading = None
        self.desk.changed.emit()

    def _show(self) -> None:
        display, active = self.display, self._active_item()
        excerpts = {
            item.number: self._loaded[item.key].of_item(item) for item in self.in_view(self.desk)
        }
        display.region_waveforms = None
        display.show_excerpts(list(excerpts.values()), excerpts[active.number], self._dipoles())
        self._open_on_something()
        self._go_to_new_map()
        self._pages.setCurrentWidget(display)
        self._cortex_bar.setEnabled(bool(display.cortical))
        no_cortex = "These sources are not on a cortex." * (not display.cortical)
        for each in (self.sides, *self.looks.values(), self.borders, self.brush):
            ignore(each, no_cortex)
        if display.cortical and all(each.parcels is not None for each in display.cortical):
            ignore(self.looks["cortex smoothing"], "A map of parcels is never smoothed.")
        self.tools.setEnabled(True)
        self.tools.refresh()
        self.player.set_playable(display.timed is not None)
        self._show_regions()
        if not self._is_faced and display.active.is_cortical:
            self._is_faced = True
            self._face_point()

    def _open_on_something(self) -> None:
        """An image starts at its peak when it is first seen, and whenever it would come up blank.

        One that is added for comparison is shown at the time and the place of the others.
        """
        desk, display, active = self.desk, self.display, self.display.active
        before, self._shown = self._shown, {each.item.number for each in display.excerpts}
        seen, number = desk.view.images_seen, active.item.number
        if not self._shown <= set(seen):
            desk.remember("images seen", sorted({*seen, *self._shown}))
        focus, self._focus = self._focus, desk.focus.latest
        is_back = self._focus != focus and self._focus[0] == number
        is_back = is_back and not before & set(self._focus[2:3])  # From another kind of result.
        if before & self._shown and not is_back:
            return
        now = {e: e.sizes(np.nan_to_num(e.at(display.time_of(e)))) for e in display.excerpts}
        is_blank = all(now[e].max() < display.scales.scale_of(e).low for e in now)
        is_new = len(now) == 1 and number not in (*seen, *self._keeps_place)
        if not (is_new or is_blank):
            return
        # In a recording, the user has chosen the moment.
        sizes = now[active] if active.estimate.continuous else active.strongest
        if sizes.any():
            self._is_faced, sources = False, active.estimate.sources
            if not (active.is_map or active.estimate.continuous):
                desk.cursor.set_latency(active.times[active.peak])
            desk.cursor.set_point(sources.positions[sizes.argmax()], sources.anatomy)

    def _face_point(self) -> None:
        display, sides = self.display, self.looks["cortex sides"]
        pane = display.cortical.index(display.active)
        seat = self.scene.panes[pane].seat(display.row)
        if seat and sides.value == ("right", "left")[seat[0].side]:
            self.desk.remember("cortex sides", "both")
            self.restore()
        if self.sides.value != FOUR_VIEWS:
            self.sides.choose(self.scene.view_of(pane, display.row))
            self.scene.look(self.sides.value)

    def _go_to_new_map(self) -> None:
        """A map in slices would look empty where an earlier view has left the crosshair."""
        active = self.display.active
        if active.item.key != self._last_key and active.is_map and not active.is_cortical:
            sizes, sources = active.strongest, active.estimate.sources
            row = active.nearest(self.display.point)
            if sizes.any() and (
                row is None or sizes[row] < self.display.scales.scale_of(active).low
            ):
                self.desk.cursor.set_point(sources.positions[sizes.argmax()], sources.anatomy)
        self._last_key = active.item.key

    def _dipoles(self) -> list[Marker]:
        """Only on the head that the estimates are in: another MRI has another frame."""
        first, *others = (self.desk.result(e).sources.anatomy for e in self.in_view(self.desk))
        is_shown = self.dipoles.isChecked() and all(is_one_mri(first, each) for each in others)
        return markers_on(self.desk, first) if is_shown else []

    def _show_regions(self) -> None:
        """The selected regions are outlined, and their waveforms replace the point's."""
        display, selected = self.display, self.desk.graph.get(self.desk.focus.selected)
        regions = self.desk.result(selected) if selected and selected.holds(Regions) else None
        self._tracer.forget()
        for pane, excerpt in enumerate(display.cortical):
            self.scene.set_outline(pane, _rows_of(regions, excerpt))
        if regions and (timed := display.timed):
            self._tracer.replace(
                partial(_waveforms, timed, regions), self._traced, self.tools.error.say
            )

    def _traced(self, waveforms: Waveforms) -> None:
        self.display.region_waveforms = waveforms
        self.follow_cursor()

    def follow_cursor(self) -> None:
        if self.subject(self.desk) and self._is_loaded() and self.display.excerpts:
            self.display.follow_cursor()
            self.tools.follow_cursor()

    def caveats(self) -> list[str]:
        anatomies = (self.desk.result(each).sources.anatomy for each in self.in_view(self.desk))
        caveats = [ranked_caveat(each.caveat) for each in anatomies if each.caveat]
        is_earlier = any(lacks_the_cortex(self.desk.resolver, e) for e in self.in_view(self.desk))
        return [_EARLIER] * is_earlier + caveats

    def release(self) -> None:
        self.player.stop()
        self.scene.release()


def _loaded(item: Item, estimate: SourceEstimate, time: float) -> EstimateExcerpt:
    prepare_cortex(estimate.sources)
    return EstimateExcerpt.around(item, estimate, time)


def _rows_of(regions: Regions | None, excerpt: EstimateExcerpt) -> Array | None:
    try:
        items = regions_on(regions, excerpt.estimate.sources).items if regions else ()
    except InputError:  # They are another subject's.
        return None
    return np.concatenate([each.rows[each.weights >= 0.5] for each in items]) if items else None


def _waveforms(excerpt: EstimateExcerpt, regions: Regions) -> Waveforms:
    estimate, start = excerpt.estimate, excerpt.first
    items, mode = regions_on(regions, estimate.sources).items, chosen_mode(estimate, "auto")
    return Waveforms(
        f"{estimate.method}: {MODE_TITLES[mode]}",
        tuple(each.name for each in items),
        waveforms_of(estimate, items, mode, start, start + len(excerpt.times)) * estimate.factor,
        estimate.sfreq,
        float(excerpt.times[0]),
        estimate.shown_unit,
    )
