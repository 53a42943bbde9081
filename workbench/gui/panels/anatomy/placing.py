"""The short way from an MRI to a measurement placed on it."""

from functools import partial
from pathlib import Path

from workbench import api
from workbench.core.anatomy.appearance import needs_segmenting
from workbench.core.data import Anatomy
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import Head, head_in_view, measurement_in_view
from workbench.gui.shell.opening import open_path
from workbench.study.graph import Item


def placing_title(head: Head) -> str:
    return "Segment and coregister" if needs_segmenting(head.anatomy) else "Coregister"


def place_on(desk: Desk, anatomy: Item) -> None:
    """Coregister the measurement in view with the usual settings, segmenting first if need be.

    These are two changes, so that a refused coregistration does not cost the segmentation.
    """
    if not (measurement := measurement_in_view(desk)):
        return
    measurement = desk.graph.original(measurement)

    def coregister(subject: Item) -> None:
        desk.select(subject)
        if (head := head_in_view(desk)) and head.fit_item:
            desk.use(head.fit_item)
            return
        desk.command(
            api.coregister.title,
            lambda study: study.run(api.coregister, measurement, subject),
            desk.select,
        )

    done = [
        each
        for each in desk.graph.descendants(anatomy)
        if each.step == api.segment.name and not desk.is_stale(each)
    ]
    if not needs_segmenting(desk.result(anatomy)):
        coregister(anatomy)
    elif done:
        coregister(done[-1])
    else:
        desk.command(api.segment.title, lambda study: study.run(api.segment, anatomy), coregister)


def open_and_place(desk: Desk, path: Path) -> None:
    def opened(item: Item) -> None:
        place_on(desk, item) if item.holds(Anatomy) else desk.reveal(item)

    open_path(desk, path, opened)


def use_template(desk: Desk) -> None:
    if item := measurement_in_view(desk):
        desk.command(
            api.template_anatomy.title,
            lambda study: study.run(api.template_anatomy, desk.graph.original(item)),
            partial(place_on, desk),
        )
