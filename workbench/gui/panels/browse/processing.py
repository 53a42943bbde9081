"""The live filter and projection switches. They adjust the recording, so averaging gets the
same."""

from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.core.data import Recording
from workbench.core.data.operators import projection_keys
from workbench.gui.desk import Desk
from workbench.gui.widgets import Choice, entry, menu_button

_HIGHPASS = (0.1, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 80)
_LOWPASS = (15, 20, 30, 40, 50, 70, 100, 150, 200, 330, 500, 1000)
_MAINS = (50, 60)
_HARMONICS = 5
_OTHER = "other"


class ProcessingSwitches:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.highpass = Choice("High-pass filter", partial(self._set_filter, "highpass"), 5)
        self.lowpass = Choice("Low-pass filter", partial(self._set_filter, "lowpass"), 5)
        self.notch = Choice(
            "Remove the mains frequency and its harmonics", partial(self._set_filter, "notch"), 5
        )
        self.projections = menu_button("Projections", "vector-intersection", self._fill_projections)
        self.projections.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)

    @property
    def parts(self) -> list[QWidget | str]:
        return [
            "High-pass",
            self.highpass,
            "Low-pass",
            self.lowpass,
            "Notch",
            self.notch,
            self.projections,
        ]

    def refresh(self, recording: Recording) -> None:
        present, nyquist = (
            self._desk.adjustment(Recording, api.filter_recording),
            recording.sfreq / 2,
        )
        for choice, name, usual in [
            (self.highpass, "highpass", _HIGHPASS),
            (self.lowpass, "lowpass", _LOWPASS),
        ]:
            edges = sorted(
                {*(edge for edge in usual if edge < nyquist), present.get(name) or 0} - {0}
            )
            options = [
                ("off", None),
                *((f"{edge:g} Hz", edge) for edge in edges),
                ("Other…", _OTHER),
            ]
            choice.offer(options, present.get(name) or None)
        notches = [
            tuple(mains * k for k in range(1, _HARMONICS + 1) if mains * k < nyquist - 2)
            for mains in _MAINS
        ]
        titles = {
            each: f"{each[0]:g} Hz" for each in [*notches, tuple(present.get("notch", ()))] if each
        }
        options = [
            ("off", ()),
            *((title, each) for each, title in titles.items()),
            ("Other…", _OTHER),
        ]
        self.notch.offer(options, tuple(present.get("notch", ())))
        projections = recording.sensors.projections
        self.projections.setText(
            f"Projections {sum(each.enabled for each in projections)}/{len(projections)}"
        )

    def _set_filter(self, name: str, value: Any) -> None:
        if value == _OTHER:
            self._desk.step_wanted.emit(api.filter_recording, None)
            self._desk.changed.emit()
        else:
            self._desk.adjust(Recording, api.filter_recording, lambda _: {name: value})

    def _fill_projections(self, menu: QMenu) -> None:
        recording = self._desk.current(Recording)
        assert recording
        projections = recording.sensors.projections
        free = [
            key
            for key, each in zip(projection_keys(projections), projections, strict=True)
            if not each.applied
        ]
        for key, each in zip(projection_keys(projections), projections, strict=True):
            title = f"{key} (already applied in the file)" if each.applied else key
            entry(menu, title, partial(self._toggle, key), each.enabled).setEnabled(
                not each.applied
            )
        menu.addSeparator()
        entry(menu, "All on", partial(self._switch_off, [])).setEnabled(bool(free))
        entry(menu, "All off", partial(self._switch_off, free)).setEnabled(bool(free))
        entry(
            menu,
            "Add from a file…",
            partial(self._desk.step_wanted.emit, api.set_projections, None),
        )

    def _toggle(self, key: str) -> None:
        self._desk.adjust(
            Recording,
            api.set_projections,
            lambda old: {"off": sorted({key} ^ set(old.get("off", ())))},
        )

    def _switch_off(self, keys: list[str]) -> None:
        self._desk.adjust(Recording, api.set_projections, lambda _: {"off": keys})
