"""The forward model of the data in view: the study's own, or else a new one."""

from collections.abc import Callable, Sequence

from workbench.core.data import Averages, Recording, Sensors
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.supplying import make_forward


def forward_maker(desk: Desk, channels: Sequence[str] = ()) -> Callable[[Edit], Item]:
    """Return a function that gives, in an edit, the forward model of the measurement in view.

    It has the kinds of sensor in the selection `channels`. Without an MRI it uses the template.
    """
    data = desk.item(Averages) or desk.item(Recording)

    def make(edit: Edit) -> Item:
        if not data:
            raise InputError("Open a recording or averages first.")
        return make_forward(edit, data, channels)

    return make


def sensors_in_view(desk: Desk) -> Sensors | None:
    """Return the sensors of the averages or the recording in view, if there are any."""
    data = desk.current(Averages) or desk.current(Recording)
    return data.sensors if data else None


def switched_channels(desk: Desk) -> tuple[str, ...]:
    """Return the `channels` that image the measurement in view by MEG, EEG or both, as switched."""
    sensors = sensors_in_view(desk)
    return tuple(desk.modelled_channels(sensors)) if sensors else ()
