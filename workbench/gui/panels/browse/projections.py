"""The switches of the projections. They change the recording, since fits must allow for them."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu

from workbench import api
from workbench.core.data import Recording
from workbench.core.data.operators import projection_keys
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import entry, menu_button


class ProjectionSwitches:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.button = menu_button("Projections", "vector-intersection", self._fill_projections)
        self.button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)

    def refresh(self, recording: Recording) -> None:
        projections = recording.sensors.projections
        self.button.setText(
            f"Projections {sum(each.enabled for each in projections)}/{len(projections)}"
        )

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
