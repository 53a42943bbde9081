"""Coregistration, step by step: landmarks, fit, refinement, nudges, and the check."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGridLayout, QWidget

from workbench import api
from workbench.core.data import Array
from workbench.core.data.anatomy import LANDMARKS
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head, distance_colours
from workbench.gui.panels.anatomy.nudges import NudgeBoxes
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.widgets import button, column, label, row, tooltip
from workbench.gui.views.plot import Plot
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.outline import holds
from workbench.study.edit import Edit
from workbench.study.graph import Item

LANDMARK_TITLES = {"lpa": "Left ear", "nasion": "Nasion", "rpa": "Right ear"}
_AT_REST = {"shift": (0, 0, 0), "turn": (0, 0, 0), "trans": None}
_BINS = 9


class CoregistrationPage(QWidget):
    def __init__(self, desk: Desk, views: SliceSet) -> None:
        super().__init__()
        self._nudging = NudgeBoxes(30, self._nudged)
        self.nudges = self._nudging.boxes
        self._desk, self._views = desk, views
        self._head: Head
        self.show_buttons, self.set_buttons = {}, {}
        places = QGridLayout()
        places.setSpacing(3)
        for line, (name, title) in enumerate(LANDMARK_TITLES.items()):
            self.show_buttons[name] = button("Show", partial(self._show_landmark, name))
            self.set_buttons[name] = button("Set here", partial(self._set_landmark, name))
            self.set_buttons[name].setToolTip(
                tooltip("Put it at the crosshair. Click a slice or the scalp first.")
            )
            for place, part in enumerate(
                [label(title), self.show_buttons[name], self.set_buttons[name]]
            ):
                places.addWidget(part, line, place)
        self.fit_button = button("Fit landmarks", partial(self._fit, False))
        self.refine_button = button("Refine to scalp", partial(self._fit, True), primary=True)
        self.histogram, self.verdict, self.error = (
            Plot("Distances"),
            label(wrap=True),
            PageBanner(self, is_error=True),
        )
        self.histogram.setMinimumHeight(100)
        self.load_button = button("Load…", self._load)
        space = self.histogram.sizePolicy()
        space.setRetainSizeWhenHidden(True)
        self.histogram.setSizePolicy(space)
        self.save_button = button("Save…", self._save)
        self.model_button = button(
            "Head model…", partial(desk.step_wanted.emit, api.head_model, None)
        )
        layout = column(
            *(label("1. Check or place the landmarks", "muted"), places),
            *(
                label("2. Fit the digitised points", "muted"),
                row(self.fit_button, self.refine_button),
            ),
            *(label("3. Nudge along or about x, y, z", "muted"), self._nudging),
            *(
                self.verdict,
                self.histogram,
                row(self.load_button, self.save_button, self.model_button),
            ),
            margin=6,
        )
        self.setLayout(layout)

    def landmarks(self, head: Head) -> dict[str, Array]:
        """Those placed by hand but not yet fitted, then the fit's, then the anatomy's own."""
        known = (head.fit and head.fit.landmarks) or head.anatomy.landmarks
        placed = self._desk.view.landmarks.get(head.item.key, {})
        found = dict(zip(LANDMARKS, known.xyz, strict=True)) if known else {}
        return found | {name: np.array(xyz) for name, xyz in placed.items()}

    def refresh(self, head: Head) -> None:
        self._head, fit, known = head, head.fit, self.landmarks(head)
        for name, show in self.show_buttons.items():
            show.setEnabled(name in known)
        for part in (self.fit_button, self.refine_button):
            part.setEnabled(head.measurement is not None and len(known) == len(LANDMARKS))
        self.save_button.setEnabled(fit is not None)
        self._nudging.setEnabled(fit is not None)
        if not self._desk.worker.jobs:  # More nudges may be on their way.
            self._nudging.show_values(head.fit_item.parameters if head.fit_item else {})
        self._show_distances(head)

    def _show_distances(self, head: Head) -> None:
        self.histogram.begin("Distance from the scalp (mm)", "Points")
        self.histogram.setVisible(head.fit is not None)
        if not (fit := head.fit):
            text = "Not coregistered yet."
            if len(self.landmarks(head)) < len(LANDMARKS):
                text += " Set the three landmarks, or press Segment for a first guess of them."
            self.verdict.setText(
                text if head.measurement else "Open a measurement to coregister it."
            )
            return
        distances = np.abs(fit.distances[np.isfinite(fit.distances)]) * 1e3
        counts = np.bincount(distances.clip(0, _BINS - 1).astype(int), minlength=_BINS)
        colours = [
            QColor(*rgba) for rgba in distance_colours((np.arange(_BINS) + 0.5) / 1e3).tolist()
        ]
        self.histogram.add_bars([*map(str, range(_BINS - 1)), f"{_BINS - 1}+"], counts, colours)
        used = np.count_nonzero(fit.used)
        text = f"Median {fit.median_distance * 1e3:.1f} mm over {used} points"
        text += f"; {strays} left out (grey)." if (strays := len(fit.used) - used) else "."
        self.verdict.setText(
            text if used else "There are no head points, or no scalp, to check the fit by."
        )

    def _show_landmark(self, name: str) -> None:
        self._desk.cursor.set_point(self.landmarks(self._head)[name], self._head.anatomy)

    def _set_landmark(self, name: str) -> None:
        key = self._head.item.key
        placed = self._desk.view.landmarks.get(key, {})
        self._desk.remember("landmarks", {key: placed | {name: self._views.point.tolist()}})
        self._desk.changed.emit()

    def _apply(self, title: str, **arguments: Any) -> None:
        head = self._head
        if not head.measurement:
            self.error.say("Open the measurement first.")
            return

        def change(edit: Edit) -> Item:
            assert head.measurement
            if head.fit_item:
                return edit.revise(head.fit_item, **arguments)
            return edit.run(
                api.coregister, edit.graph.original(head.measurement), head.item, **arguments
            )

        self.error.say("")
        self._desk.edit(title, change, self._applied, self.error.say)

    def _applied(self, item: Item) -> None:
        self._desk.remember("landmarks", {})
        self._desk.select(item)

    def _fit(self, refine: bool) -> None:
        places = {
            name: (xyz * 1e3).round(2).tolist() for name, xyz in self.landmarks(self._head).items()
        }
        self._apply(
            "Refine to the scalp" if refine else "Fit landmarks",
            refine=refine,
            **places,
            **_AT_REST,
        )

    def _nudged(self, name: str, values: list[float]) -> None:
        self._apply("Nudge", **{name: values})

    def _load(self) -> None:
        title = "Load a head-to-MRI transform or landmarks"
        if not (path := dialogs.ask_file(self, title, "Transforms and landmarks (*.fif)")):
            return
        anew = _AT_REST | {"refine": False} | dict.fromkeys(LANDMARKS)
        if holds(path, FifKind.LANDMARKS):
            self._apply("Load landmarks", **anew | {"landmarks": path})
        else:
            self._apply("Load a transform", **anew | {"trans": path})

    def _save(self) -> None:
        if self._head.fit_item:
            export_item(self, self._desk, self._head.fit_item)
