"""The head under the helmet: the patient's own, or else the template."""

from functools import partial

from PySide6.QtCore import QObject, Signal

from workbench.core.data import Anatomy, Sensors, Surface, Transform
from workbench.core.forward.field_maps.helmet import ScalpMap
from workbench.core.forward.field_maps.voltages import ScalpVoltages, VoltageMap
from workbench.core.running.memory import record_cache
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import head_in_view
from workbench.gui.desk.workers import Worker
from workbench.gui.views.maps.painting import SensorMap
from workbench.steps.forward.field_maps import template_scalp

_TEMPLATE = "Template head"
_template_scalp = record_cache(2)(template_scalp)


class HeadUnderHelmet(QObject):
    """`surface` is the scalp in the head frame and `scalp` the map on it, once they are ready.

    `note` says whose head it is, or why there is none.
    """

    changed = Signal()

    def __init__(self, parent: QObject, desk: Desk) -> None:
        super().__init__(parent)
        self.surface: Surface | None = None
        self.scalp: ScalpMap | ScalpVoltages | None = None
        self.note = ""
        self._desk, self._worker = desk, Worker(self, "scalp")
        self._whose: object = None
        self._mapped: SensorMap | None = None

    def want(self, sensors: Sensors, mapped: SensorMap | None) -> None:
        """Find the head for `sensors`, and if a map is given, carry it to the scalp."""
        head = head_in_view(self._desk)
        placed = None
        if head and head.head_to_mri and head.anatomy.surfaces.keys() & {"scalp", "face"}:
            placed = head.anatomy, head.head_to_mri
        whose = placed, sensors.digitization, sensors.device_to_head
        if (whose, mapped) == (self._whose, self._mapped):
            return
        if whose != self._whose:
            self.surface, self.note = None, ""
        self._whose, self._mapped, self.scalp = whose, mapped, None
        if sensors.device_to_head is None and not isinstance(mapped, VoltageMap):
            self._worker.forget()
            self.note = "No head position, so no head is shown"
        else:
            self._worker.replace(partial(_found, sensors, placed, mapped), self._show, self._fail)

    def _show(self, found: tuple[Surface, ScalpMap | ScalpVoltages | None, str]) -> None:
        self.surface, self.scalp, self.note = found
        self.changed.emit()

    def _fail(self, cause: str) -> None:
        self.note = f"No scalp. {cause}" if self._mapped else "No head shape to show"
        self.changed.emit()


def _found(
    sensors: Sensors, placed: tuple[Anatomy, Transform] | None, mapped: SensorMap | None
) -> tuple[Surface, ScalpMap | ScalpVoltages | None, str]:
    if placed:
        anatomy, head_to_mri = placed
        surface = anatomy.skin().transformed(head_to_mri.inverse())
        note = _TEMPLATE if anatomy.caveat and "Template" in anatomy.caveat else anatomy.name
    else:
        surface, note = _template_scalp(sensors), _TEMPLATE
    if isinstance(mapped, VoltageMap):
        return surface, ScalpVoltages(mapped, surface), note
    return surface, ScalpMap(mapped, surface) if mapped else None, note
