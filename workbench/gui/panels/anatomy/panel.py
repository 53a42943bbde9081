"""The head in slices and in 3D, with its surfaces, its coregistration and its sources."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QMenu, QTabWidget

from workbench import api
from workbench.core.data import Anatomy, Coregistration, SourceMap, SourceSpace, Structure, Surface
from workbench.core.forward.heads.model import HeadModel
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import (
    Head,
    distance_colours,
    head_in_view,
    region_in_hand,
    shown_dipole_markers,
)
from workbench.gui.panels.anatomy.coregistration import LANDMARK_TITLES, CoregistrationPage
from workbench.gui.panels.anatomy.cortex_line import CortexLine
from workbench.gui.panels.anatomy.placing import place_on, placing_title
from workbench.gui.panels.anatomy.position import PositionPage
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.panels.anatomy.surgery import SurgeryPage, structures_on
from workbench.gui.panels.workspace import Panel
from workbench.gui.toolkit.preferences import is_radiological, preferences
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    button,
    column,
    entry,
    menu_button,
    toolbar,
    tooltip,
)
from workbench.gui.views.colours import ColourBar
from workbench.gui.views.head.picture import OUTLINES, HeadPicture, Marker
from workbench.gui.views.head.scene import LAYERS
from workbench.gui.views.scene import VIEWS
from workbench.study.graph import Item
from workbench.study.patient.resolver import CORTEX_STEP

_STRAY = (150, 150, 150, 255)
_LANDMARK, _ORIGIN = QColor("#ff7ad1"), QColor("#4dc3ff")


class AnatomyPanel(Panel):
    title, picture, step = "Anatomy", "brain", "head-model"
    shows, maker = (
        (Anatomy, Coregistration, HeadModel, SourceSpace, SourceMap, Structure),
        "template",
    )
    opens_files = True
    missing = (
        "Open a T1 (NIfTI, MGZ, DICOM) or a FreeSurfer subject. Without one, the template head "
        "can be scaled to the digitised points."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.head: Head
        self.views, self.colour_bar = SliceSet(desk), ColourBar()
        self.position, self.coregistration = (
            PositionPage(desk, self.views),
            CoregistrationPage(desk, self.views),
        )
        self.surgery = SurgeryPage(desk, self.views)
        self._selected: int | None = None
        self.pages = QTabWidget(self, documentMode=True)
        self.pages.addTab(self.position, "Position")
        self.pages.addTab(self.coregistration, "Coregister")
        self.pages.addTab(self.surgery, "Surgery")
        self.pages.hide()
        self.pages.currentChanged.connect(self._page_turned)
        self.inspector = self.pages
        self.convention = Choice(
            "Which side of a slice is the patient's left", self._set_convention, 10
        )
        self.convention.offer([("Neurological", False), ("Radiological", True)])
        self.outlines = action(
            self, "Outlines of the surfaces", self._toggle_outlines, "O", "vector-curve", True
        )
        self.cortex_outlines = action(
            self, "White and pial outlines", self._toggle_cortex, (), "brain", True
        )
        self.segment = action(self, "Segment", self._segment)
        self.make_cortex = action(self, "Make cortex", self._make_cortex)
        self.cortex_line = CortexLine(desk)
        self.layers = menu_button("3D layers", "layers-outline", self._fill_layers)
        self.layers.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.sides = {
            name: action(self, name, partial(self.views.scene.look_from, eye))
            for name, eye in VIEWS.items()
        }
        tools = self.outlines, self.cortex_outlines, self.segment, self.make_cortex
        bar = toolbar(self.convention, *tools, "|", self.layers, *self.sides.values())
        self.place_button = button("", self._place, primary=True)
        self.place_button.setToolTip(tooltip("Place the measurement in view on this head"))
        bar.addSeparator()
        self._placing = bar.addWidget(self.place_button)
        desk.worker.started.connect(self._offer_placing)
        desk.worker.finished.connect(self._offer_placing)
        self.setLayout(column(bar, self.views, self.cortex_line, self.colour_bar, gap=0))

    @classmethod
    def displays(cls, desk: Desk, item: Item) -> bool:
        """Maps of activity belong to Sources; those of the forward model stay here."""
        if item.holds(SourceMap) and item.step != api.sensitivity.name:
            return False
        return super().displays(desk, item)

    def _page_turned(self, _page: int) -> None:
        self.desk.changed.emit()

    def _layers(self) -> set[str]:
        return set(self.desk.view.layers)

    def _fill_layers(self, menu: QMenu) -> None:
        for layer in LAYERS:
            entry(
                menu,
                layer,
                partial(self._remember, "layers", sorted(self._layers() ^ {layer})),
                layer in self._layers(),
            ).setEnabled(layer != "Cortex" or bool(self.head.anatomy.cortex))

    def _remember(self, name: str, value: object) -> None:
        self.desk.remember(name, value)
        self.desk.changed.emit()

    def _toggle_outlines(self) -> None:
        self._remember("outlines", self.outlines.isChecked())

    def _toggle_cortex(self) -> None:
        self._remember("cortex outlines", self.cortex_outlines.isChecked())

    def _make_cortex(self) -> None:
        self.desk.cortex.make_for(self.head.item)

    def _set_convention(self, radiological: bool) -> None:
        preferences().setValue("radiological", radiological)
        self.desk.changed.emit()

    def _place(self) -> None:
        place_on(self.desk, self.head.item)

    def _offer_placing(self) -> None:
        self.place_button.setEnabled(not self.desk.worker.jobs)

    def _segment(self) -> None:
        if self.head.item.step == api.segment.name:
            self.desk.step_wanted.emit(api.segment, self.head.item)
        else:
            item = self.head.item
            self.desk.command(
                api.segment.title, lambda study: study.run(api.segment, item), self.desk.select
            )

    def _turn_to_selection(self) -> None:
        """A newly chosen coregistration, lesion or vessels bring up their page."""
        desk, selected = self.desk, self.desk.graph.get(self.desk.focus.selected)
        is_new, self._selected = self._selected != desk.focus.selected, desk.focus.selected
        if is_new and selected and selected.holds(Structure, Coregistration):
            with QSignalBlocker(self.pages):
                self.pages.setCurrentWidget(
                    self.surgery if selected.holds(Structure) else self.coregistration
                )

    def refresh(self) -> None:
        self._turn_to_selection()
        head = head_in_view(self.desk)
        assert head
        self.head = head
        self.convention.choose(is_radiological())
        self.outlines.setChecked(self.desk.view.outlines)
        self.segment.setText("Correct…" if head.item.step == api.segment.name else "Segment")
        self.segment.setEnabled(
            head.anatomy.t1 is not None and head.item.step != api.template_anatomy.name
        )
        self.cortex_outlines.setChecked(self.desk.view.cortex_outlines)
        self.cortex_outlines.setVisible(bool(head.anatomy.cortex))
        self.make_cortex.setVisible(
            bool(head.anatomy.t1 and head.anatomy.surfaces and not head.anatomy.cortex)
            and not self.desk.cortex.is_making(head.item)
        )
        self.place_button.setText(placing_title(head))
        self._placing.setVisible(bool(head.measurement) and not head.head_to_mri)
        structures = structures_on(self.desk, head)
        self.surgery.refresh(head, structures)
        shown = self._picture(head, tuple(structures.values()))
        self.cortex_line.refresh(head, shown)
        layers, selected = self._layers(), self.desk.graph.get(self.desk.focus.selected)
        is_cortex = selected and selected.step == CORTEX_STEP
        if self.pages.currentWidget() is self.coregistration:
            layers |= {"Points"}
        elif is_cortex and shown.anatomy.cortex and self.pages.currentWidget() is self.position:
            layers = (layers - {"Scalp", "Points"}) | {"Cortex"}
        elif shown.overlay or self.pages.currentWidget() is self.surgery:
            layers = (layers - {"Scalp", "Points"}) | {"Brain"}
        elif shown.has_dipoles or shown.structures:
            layers |= {"Brain"}
        self.views.show_head(shown, layers)
        self.colour_bar.setVisible(shown.overlay is not None)
        if shown.overlay:
            self.colour_bar.show_range(
                shown.overlay.title, 0, shown.overlay_top, shown.overlay.unit
            )
        self.position.refresh(head, shown)
        self.coregistration.refresh(head)

    def _picture(self, head: Head, structures: tuple[Structure, ...]) -> HeadPicture:
        overlay = self._overlay()
        anatomy, markers = overlay.sources.anatomy if overlay else head.anatomy, []
        outlines: dict[str, Surface] = {}
        is_surgical = self.pages.currentWidget() is self.surgery
        comparison = self.surgery.comparison() if is_surgical else None
        # The T1's outlines would crowd the vessels, but they tell whether a second image fits.
        self.outlines.setEnabled(not comparison.in_squares if comparison else not is_surgical)
        is_outlined = self.outlines.isChecked() and self.outlines.isEnabled()
        self.cortex_outlines.setEnabled(is_outlined)
        with_cortex = is_outlined and self.cortex_outlines.isChecked() and bool(anatomy.cortex)
        if is_outlined:
            outlines = {
                name: anatomy.surfaces[name] for name in OUTLINES if name in anatomy.surfaces
            }
        for name in ("brain", "envelope") if with_cortex else ():  # They run along the pial one.
            outlines.pop(name, None)
        shown = HeadPicture(
            anatomy, outlines, overlay=overlay, comparison=comparison, outlines_cortex=with_cortex
        )
        if self.pages.currentWidget() is self.coregistration:
            markers += [
                Marker(xyz, _LANDMARK, LANDMARK_TITLES[name])
                for name, xyz in self.coregistration.landmarks(head).items()
            ]
        else:
            markers += self._source_markers(head)
            shown = shown if overlay else replace(shown, structures=structures)
        if (fit := head.fit) and not is_surgical:
            colours = np.where(fit.used[:, None], distance_colours(fit.distances), _STRAY).astype(
                np.uint8
            )
            shown = replace(
                shown, dots=fit.points.transformed(fit.head_to_mri).xyz, dot_colours=colours
            )
            if head.sensors and head.sensors.helmet and head.sensors.device_to_head:
                to_mri = head.sensors.device_to_head.then(fit.head_to_mri)
                shown = replace(shown, helmet=head.sensors.helmet.transformed(to_mri))
        return replace(shown, markers=tuple(markers))

    def _overlay(self) -> SourceMap | None:
        """The selected source map; a bare source space shows its patches' areas, or its nodes."""
        selected = self.desk.graph.get(self.desk.focus.selected)
        if not (selected and selected.holds(SourceMap, SourceSpace)):
            return None
        result = self.desk.result(selected)
        if isinstance(result, SourceMap):
            return result
        if result.areas is None:
            return SourceMap(result, np.ones(len(result)), "Lattice nodes")
        return SourceMap(result, result.areas * 1e6, "Patch area", "mm²")

    def _source_markers(self, head: Head) -> list[Marker]:
        """The dipoles, or the selected head model's origin."""
        desk, selected = self.desk, self.desk.graph.get(self.desk.focus.selected)
        if head.head_to_mri and selected and selected.holds(HeadModel):
            origin = head.head_to_mri.move(desk.result(selected).conductor.origin, "head")
            return [Marker(origin, _ORIGIN, "Origin")]
        return shown_dipole_markers(desk, head)

    def follow_cursor(self) -> None:
        if self.pages.currentWidget() is self.coregistration:
            self.views.describe("")
            self.views.follow_cursor()
        else:
            self.views.show_markers(markers := self._source_markers(self.head))
            self.views.describe(region_in_hand(self.desk, self.head) if markers else "")
            if self.pages.currentWidget() is self.surgery:
                self.surgery.show_distances(markers)
        self.position.follow_cursor()

    def caveats(self) -> list[str]:
        if not self.views.head:
            return []
        texts = [self.views.head.anatomy.caveat]
        made = self.desk.resolver.cortex_for(self.head.anatomy)
        if made and not self.desk.is_stale(made):
            texts += made.warnings
        return list(filter(None, texts))

    def release(self) -> None:
        self.views.scene.release()
