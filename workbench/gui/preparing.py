"""The forward model that imaging needs: the study's own, or else a new one."""

from collections.abc import Callable

import numpy as np

from workbench import api
from workbench.core.data import Averages, Forward, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.forward.head_model import HeadModel
from workbench.gui.desk import Desk
from workbench.gui.heads import head_in_view, made_for_measurement, measurement_in_view
from workbench.study.edit import Edit
from workbench.study.graph import Item


def forward_in_view(desk: Desk) -> Item | None:
    """The forward model that was made for the measurement in view, or else one from a file."""
    from_files = [
        item
        for item in desk.focus.latest_first(desk.graph)
        if item.holds(Forward) and item.step == api.read.name
    ]
    return next(iter(made_for_measurement(desk, Forward) + from_files), None)


def _lie_alike(desk: Desk, first: Item, second: Item) -> bool:
    one, other = (desk.result(each).sensors.device_to_head for each in (first, second))
    return one is None or other is None or np.allclose(one.matrix, other.matrix, atol=1e-4)


def _moved(desk: Desk) -> Item | None:
    """What is imaged, if tracking or SSS has put its head elsewhere than its recording's."""
    imaged, measurement = desk.item(Averages) or desk.item(Recording), measurement_in_view(desk)
    if imaged and measurement and not _lie_alike(desk, imaged, desk.graph.original(measurement)):
        return imaged
    return None


def forward_maker(desk: Desk) -> Callable[[Edit], Item]:
    """Gives the forward model of the measurement in view. Without an MRI it uses the template."""
    graph, measurement, head = desk.graph, measurement_in_view(desk), head_in_view(desk)
    present, moved = forward_in_view(desk), _moved(desk)
    if present and moved and not _lie_alike(desk, present, moved):
        present = None
    model = next(iter(made_for_measurement(desk, HeadModel)), None)
    # A template that was scaled to another head is not this patient's.
    usable = head if head and (head.head_to_mri or not head.anatomy.head_to_mri) else None

    def make(edit: Edit) -> Item:
        if present:
            return edit.recompute(present)
        if not measurement:
            raise InputError("Open a recording or averages first.")
        data = graph.original(measurement)
        with stage(0, 0.4):
            anatomy = usable.item if usable else edit.run(api.template_anatomy, data)
            fit = (usable and usable.fit_item) or edit.run(api.coregister, data, anatomy)
        with stage(0.4, 1):
            return edit.run(api.forward, moved or data, trans=fit, head=model)

    return make
