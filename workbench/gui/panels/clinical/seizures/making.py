"""The results that belong to one seizure, made and revised together."""

from typing import Any, NamedTuple

from workbench import api
from workbench.core.clinical.sources.seizure_spans import ONSET_LABEL, is_onset
from workbench.core.data import Annotation, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.signal.events.annotations import spelt
from workbench.gui.desk.desk import Desk
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item

_SAME_ONSET = 1.0


class OnsetItems(NamedTuple):
    """What was made with the same arguments as a seizure's map."""

    image: Item | None
    average: Item | None
    dipole: Item | None


def items_of(graph: Graph, seizure_map: Item) -> OnsetItems:
    """Return the newest of each."""
    wanted = seizure_map.inputs, seizure_map.parameters
    image, average = (
        next(
            (
                e
                for e in reversed(list(graph))
                if e.step == step.name and (e.inputs, e.parameters) == wanted
            ),
            None,
        )
        for step in (api.seizure_image, api.seizure_average)
    )
    fits = (
        [e for e in graph.descendants(average) if e.step == api.fit_dipole.name] if average else []
    )
    return OnsetItems(image, average, fits[-1] if fits else None)


def image_onset(edit: Edit, seizure_map: Item, **changes: Any) -> Item:
    """Make or revise a map's image, average and dipole, with `changes` for all. Return the map."""
    image, average, dipole = items_of(edit.graph, seizure_map)
    with stage(0, 0.5):
        seizure_map = (
            edit.revise(seizure_map, **changes) if changes else edit.recompute(seizure_map)
        )
    given = edit.graph.arguments(seizure_map, api.seizure_map)
    given = {name: value for name, value in given.items() if name not in seizure_map.supplied}
    with stage(0.5, 0.6):
        _made(edit, api.seizure_image, image, given, changes)
    try:
        with stage(0.6, 0.8):
            average = _made(edit, api.seizure_average, average, given, changes)
    except InputError as error:  # The image stands without it.
        warn(str(error))
        return seizure_map
    models = {name: given[name] for name in ("sphere", "head", "bem", "trans") if given.get(name)}
    fitted = {"channels": given.get("channels", ()), **models}
    with stage(0.8, 1):
        _made(edit, api.fit_dipole, dipole, {"data": average, "time": 0, **fitted}, fitted)
    return seizure_map


def _made(
    edit: Edit,
    step: api.Step[Any],
    old: Item | None,
    given: dict[str, Any],
    changes: dict[str, Any],
) -> Item:
    if old is None:
        return edit.run(step, **given)
    return edit.revise(old, **changes) if changes else edit.recompute(old)


def mark_onset(desk: Desk) -> None:
    """Mark a seizure at the cursor, unless one is marked beside it, and show all of its onset."""
    if not (item := desk.item(Recording)):
        return
    if "source" in desk.result(item).sensors.kinds:  # It was read in a source montage.
        item = desk.graph.chain(desk.resolver.data_of(item) or item)[-1]
    recording, moment, run = desk.result(item), round(desk.cursor.moment, 4), item
    channels = tuple(desk.modelled_channels(recording.sensors))
    marks = (each.onset for each in recording.annotations if is_onset(each))
    marked = next((each for each in marks if abs(each - moment) <= _SAME_ONSET), None)
    onset = round(1e3 * (moment if marked is None else marked), 3)

    def annotate(edit: Edit) -> None:
        present = edit.graph.adjustment(run, api.annotate.name)
        earlier = present.settings(api.annotate).get("add", ()) if present else ()
        edit.adjust(run, api.annotate, add=[*earlier, spelt(Annotation(moment, 0.0, ONSET_LABEL))])

    def analyse(edit: Edit) -> Item:
        last = edit.graph.chain(run)[-1]
        maps = (e for e in edit.graph.dependants(last) if e.step == api.seizure_map.name)
        made = next((each for each in maps if each.parameters.get("onset") == onset), None)
        with stage(0, 0.7):
            made = (
                edit.recompute(made)
                if made
                else edit.run(api.seizure_map, last, onset=onset, channels=channels)
            )
        if edit.resolver.result(made).significant is None:  # The map says why.
            return made
        with stage(0.7, 1):
            return image_onset(edit, made)

    if marked is None:
        desk.edit("Mark a seizure", annotate)
    desk.edit("Image the seizure's onset", analyse, desk.reveal)
