"""Results at rest with no questions asked, and the same result with another setting."""

from typing import Any

from workbench import api
from workbench.core.data import Recording
from workbench.core.data.spectra import Band
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.feedback import stage, warn
from workbench.core.signal.events.triggers.ports import stimulus_rows
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.preparing import switched_channels
from workbench.gui.toolkit.widgets import Choice
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.supplying import make_forward

AT_REST = (
    "This recording has no events to cut trials around. At rest, look at the spectra of the "
    "cortex's regions, or at their connectivity. Events can be added or imported in Browse."
)
_OF_CHANNELS = {"connectivity": "connectivity", "region-spectra": "spectrum"}
BANDS: dict[str, Band] = {
    "Delta": (1.0, 4.0),
    "Theta": (4.0, 8.0),
    "Alpha": (8.0, 13.0),
    "Beta": (13.0, 30.0),
    "Gamma": (30.0, 45.0),
}


def offer_bands(choice: Choice, band: Band, highest: float = float("inf")) -> None:
    """List the usual bands up to `highest` (Hz), and `band`, which is chosen."""
    names = {each: f"{name}, " for name, each in BANDS.items() if each[1] <= highest}
    choice.offer(
        (
            (f"{names.get(each, '')}{each[0]:g}–{each[1]:g} Hz", each)
            for each in sorted({*names, band})
        ),
        band,
    )


def lacks_events(desk: Desk) -> bool:
    """Return whether the recording in view is known to have no events."""
    if not (item := desk.item(Recording)):
        return False
    try:
        recording, events = desk.result(item), desk.resolver.context(item).events
        if events:
            return not len(desk.result(events).samples)
        return not (recording.trials or stimulus_rows(recording.sensors))
    except WorkbenchError:  # The view of that result says what is wrong with it.
        return False


def analyse(desk: Desk, step: api.Step[Any], data: Item | None = None, **settings: Any) -> None:
    """Run a step of rest on the regions of `data`, or of the recording in view, and show it.

    A first result, with no `settings`, is of the sensors if they cannot be placed in a head.
    """
    if not (given := data or desk.item(Recording)):
        desk.complain("Open a recording first.")
        return
    channels = settings.pop("channels", None) or switched_channels(desk)

    def make(edit: Edit) -> Item:
        if "source" in edit.result(given).sensors.kinds:  # They are regions already.
            return edit.run(_OF_CHANNELS[step.name], given, **settings)
        try:
            with stage(0, 0.5):  # The study then supplies it, and so keeps it up to date.
                make_forward(edit, given, channels)
        except InputError as error:
            if settings:
                raise
            warn(f"The sensors are shown, since regions need a forward model. {error}")
            between = {"between": "sensors"} if step is api.connectivity else {}
            return edit.run(_OF_CHANNELS[step.name], given, channels=channels, **between)
        with stage(0.5, 1):
            return edit.run(step, given, channels=channels, **settings)

    desk.edit(step.title, make, desk.reveal)


def settings_of(desk: Desk, item: Item, step: api.Step[Any]) -> dict[str, Any]:
    """Return all arguments with which `step` made the item; none if another step did."""
    original = desk.graph.original(item)
    if original.step != step.name:
        return {}
    return step.named((), desk.graph.arguments(original, step))


def turn_to(desk: Desk, item: Item, step: api.Step[Any], **changes: Any) -> None:
    """Show the item's analysis with these `changes`, and make it if it is new."""
    wanted = settings_of(desk, item, step) | changes
    for other in desk.graph:
        if settings_of(desk, other, step) == wanted and not desk.is_stale(other):
            desk.select(other)
            return
    original = desk.graph.original(item)
    desk.edit(step.title, lambda edit: edit.run_like(original, **wanted), desk.select)
