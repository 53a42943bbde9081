"""The names that a form offers, from the data in hand."""

from workbench.core.data import Averages, Events, Recording, Sensors
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import modalities
from workbench.core.data.operators import projection_keys
from workbench.core.signal.events.columns import spelt
from workbench.core.signal.events.names import events_of_annotations
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import head_in_view
from workbench.study.steps.parameter import Suggestion

_MOST_OFFERED = 6


def selections(sensors: Sensors) -> dict[str, str]:
    """Titles of the ready-made channel selections, and their terms."""
    kinds = {sensors.title(kind): kind for kind in sensors.counts() if kind in BRAIN}
    return {region: region for region in sensors.regions} | kinds


def _conditions(subject: object, listed: Events | None) -> dict[str, str]:
    """The events by their codes, and the annotations by their labels."""
    found: dict[str, str] = {}
    if listed:
        counts = listed.histogram()
        found = {f"{listed.title_of(k)} ({n} events)": _term(listed, k) for k, n in counts.items()}
    if isinstance(subject, Recording):
        marked = events_of_annotations(subject)
        for code, count in marked.histogram().items():
            name = marked.name_of(code)
            if not (listed and (name.isdecimal() or name in listed.names.values())):
                found[f"{name} ({count} annotations)"] = name
        metadata = subject.trials and subject.trials.metadata
        for title in metadata.titles if metadata else ():
            assert metadata
            values = sorted({spelt(cell) for cell in metadata[title] if cell is not None})
            terms = (f"{title} == {value}" for value in values if len(values) <= _MOST_OFFERED)
            found |= {term: term for term in terms if "," not in term}
    return found


def _term(events: Events, code: int) -> str:
    """A code that was made up may differ in the next recording, where the name does not."""
    is_made_up = str(code) in events.given_values or events.name_of(code).rpartition(":")[1]
    return events.title_of(code) if is_made_up else str(code)


def suggestions(
    desk: Desk, what: Suggestion | None, subject: object, listed: Events | None
) -> dict[str, str]:
    """Titles to offer for a parameter of a step that works on `subject`, and their texts.

    `listed` are the events that it would take.
    """
    if what == "event":
        return _conditions(subject, listed)
    if what == "point":
        head = head_in_view(desk)
        point = desk.cursor.point_on(head.anatomy) if head else desk.cursor.point
        return (
            {}
            if point is None
            else {"At the crosshair": " ".join(f"{mm:.1f}" for mm in point * 1e3)}
        )
    if what == "condition" and isinstance(subject, Averages):
        return {name: name for name in subject.names}
    if not isinstance(subject, Recording | Averages):
        return {}
    sensors = subject.sensors
    if what == "projection":
        return {key: key for key in projection_keys(sensors.projections)}
    if what == "reference":
        electrodes = sensors.names_of(sensors.of_kind("eeg"))
        return {"Average": "average", "Linked ears": "ears"} | {name: name for name in electrodes}
    if what == "column":
        metadata = isinstance(subject, Recording) and subject.trials and subject.trials.metadata
        return {title: title for title in metadata.titles} if metadata else {}
    if what == "category":
        stored = subject.categories if isinstance(subject, Recording) else ()
        return {"All of them": "all"} | {each.name: each.name for each in stored} if stored else {}
    if what == "modelled":
        both = {"MEG and EEG": "meg, eeg"} if "both" in modalities(sensors) else {}
        return selections(sensors) | both
    return selections(sensors) if what == "selection" else {name: name for name in sensors.names}
