"""The forward model that imaging needs: the study's own, or else a new one."""

from collections.abc import Callable

from workbench import api
from workbench.core.data import Forward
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


def forward_maker(desk: Desk) -> Callable[[Edit], Item]:
    """Gives the forward model of the measurement in view. Without an MRI it uses the template."""
    graph, measurement, head = desk.graph, measurement_in_view(desk), head_in_view(desk)
    present = forward_in_view(desk)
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
            return edit.run(api.forward, data, trans=fit, head=model)

    return make
