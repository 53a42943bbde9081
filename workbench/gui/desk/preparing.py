"""The forward model of the data in view: the study's own, or else a new one."""

from collections.abc import Callable

from workbench.core.data import Averages, Recording
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.supplying import make_forward


def forward_maker(desk: Desk) -> Callable[[Edit], Item]:
    """Return a function that gives, in an edit, the forward model of the measurement in view.

    Without an MRI it uses the template.
    """
    data = desk.item(Averages) or desk.item(Recording)

    def make(edit: Edit) -> Item:
        if not data:
            raise InputError("Open a recording or averages first.")
        return make_forward(edit, data)

    return make
