"""Steps that adjust a recording or averages."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from workbench.core.cleaning.ssp.projections import switched
from workbench.core.data import Annotations, Averages, Projections, Recording, Sensors
from workbench.core.data.recording import filtered
from workbench.core.errors import listing
from workbench.core.filters.fir import Filter
from workbench.core.signal.averaging.filtering import filtered_averages, tell_if_short
from workbench.core.signal.events import annotations
from workbench.io.results.annotations import Origin, read_annotations
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Highpass,
    Lowpass,
    Span,
    seconds,
    split_names,
)
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step
from workbench.study.steps.wording import how_many

Data = Recording | Averages


def with_sensors(data: Data, change: Callable[[Sensors], Sensors]) -> Data:
    """Return a recording or averages with the sensors that `change` makes of theirs."""
    sensors = change(data.sensors)
    if isinstance(data, Recording):
        return replace(data, sensors=sensors)
    return Averages(tuple(each.with_sensors(sensors) for each in data.conditions))


def with_filter(recording: Recording, highpass: float | None, lowpass: float | None) -> Recording:
    """Return a recording through the step `filter`, or as it is if neither edge (Hz) is given."""
    result = filter_recording(recording, highpass, lowpass) if highpass or lowpass else recording
    assert isinstance(result, Recording)
    return result


def _filter_label(recording: Data) -> str:
    if isinstance(recording, Averages):
        return "Filter: {:g} to {:g} Hz".format(*recording.sensors.band or ())
    last = recording.filters[-1]
    edges = [("high-pass", last.highpass), ("low-pass", last.lowpass)]
    parts = [f"{name} {edge:g}" for name, edge in edges if edge]
    parts += [f"notch {last.notches[0]:g}"] if last.notches else []
    return f"Filter: {', '.join(parts)} Hz" if parts else "Filter: off"


@step("Filter", menu="Recording", name="filter", adjusts=True, label=_filter_label)
def filter_recording(
    recording: Annotated[Data, Param("A recording, stored trials or averages.", label="Data")],
    highpass: Highpass = None,
    lowpass: Lowpass = None,
    notch: Annotated[Sequence[float], Param("Frequencies to remove.", "Hz", blank="off")] = (),
) -> Data:
    """Filter a recording or averages with zero phase. A recording is filtered as it is read.

    Averages made here are averaged anew from their filtered trials. Returns the data with this
    filter after any that they had.
    """
    edges = Filter(highpass or None, lowpass or None, tuple(notch))
    if isinstance(recording, Averages):
        return filtered_averages(recording, edges)
    if recording.trials:
        tell_if_short(edges, recording.sfreq, recording.trials.length, "trial")
    return filtered(recording, edges)


def _bad_label(data: Data) -> str:
    return f"Bad: {listing(data.sensors.bads, 3)}" if data.sensors.bads else "No bad channels"


@step(
    "Mark bad channels", menu="Recording", adjusts=True, label=_bad_label, place=Place.BAD_CHANNELS
)
def mark_bad(
    data: Data,
    bad: BadChannels = (),
    good: Annotated[
        Sequence[str],
        Param(
            "Channels whose mark to take away.",
            label="Good again",
            suggest="channel",
            personal=True,
            blank="no change",
        ),
    ] = (),
) -> Data:
    """Mark channels of a recording or of averages as bad, or as good again.

    Returns the same data with the new marks.
    """
    return with_sensors(data, lambda old: old.with_bads(split_names(bad), split_names(good)))


def _baseline_label(averages: Averages) -> str:
    begin, end = averages.conditions[0].baseline or (0, 0)
    return f"Baseline {begin * 1e3:z.0f} to {end * 1e3:z.0f} ms"


@step("Set baseline", menu="Average", name="baseline", adjusts=True, label=_baseline_label)
def set_baseline(
    averages: Averages,
    span: Annotated[
        Span | None,
        Param("The quiet span.", "ms", parts=FROM_TO, blank="up to 0", label="Baseline"),
    ] = None,
) -> Averages:
    """Remove from each channel its mean over a span, by default all up to time 0.

    Returns the averages, each with this baseline.
    """
    return Averages(
        tuple(
            each.with_baseline(seconds(span) if span else (each.start, 0.0))
            for each in averages.conditions
        )
    )


def _projection_label(data: Data) -> str:
    projections = data.sensors.projections
    return f"Projections: {sum(each.enabled for each in projections)} of {len(projections)} on"


@step(
    "Projections",
    menu="Clean",
    name="projections",
    adjusts=True,
    label=_projection_label,
    place=Place.PROJECTIONS,
)
def set_projections(
    data: Data,
    off: Annotated[
        Sequence[str],
        Param(
            "Projections to switch off, by name, or 'all'.",
            suggest="projection",
            personal=True,
            shared=lambda name: name == "all",
            label="Switch off",
            blank="no change",
        ),
    ] = (),
    add: Annotated[
        Sequence[Projections] | None,
        Param("More projections: made here, or -proj.fif files.", label="Add projections"),
    ] = None,
) -> Data:
    """Switch projections off, or add more. Those that the samples already lack stay on.

    Returns the same data with the new set of projections.
    """
    return with_sensors(data, lambda old: switched(old, off, add or ()))


@step(
    "Annotate",
    menu="Recording",
    adjusts=True,
    label=lambda new: how_many(len(new.annotations), "annotation", "annotations"),
    place=Place.ANNOTATIONS,
)
def annotate(
    recording: Recording,
    add: Annotated[
        Sequence[str],
        Param(
            "Each as 'ONSET DURATION LABEL' in ms. Labels BAD… reject trials.",
            personal=True,
            blank="nothing to add",
        ),
    ] = (),
    remove: Annotated[
        Sequence[str],
        Param(
            "Annotations to take away, written likewise.", personal=True, blank="nothing to remove"
        ),
    ] = (),
    file: Annotated[
        Path | None,
        Param(
            "Add those of a FIF, .tsv or .csv file.",
            personal=True,
            otherwise="left undone",
            label="From a file",
            blank="no file",
        ),
    ] = None,
    counted_from: Annotated[
        Origin,
        Param(
            "What the onsets of a file without a date count from. mne saves those of an undated "
            "recording from the start of its acquisition.",
            advanced=True,
            formerly=lambda _: "first-sample",
            label="Onsets count from",
            titles={"first-sample": "The first sample", "acquisition": "The start of acquisition"},
        ),
    ] = "auto",
) -> Recording:
    """Annotate spans of a recording, or mark points in it with a duration of 0.

    Returns the recording with the changed annotations.
    """
    listed = read_annotations(file, recording, counted_from) if file else ()
    added = [*listed, *map(annotations.parsed, add)]
    marks = annotations.changed(recording, added, map(annotations.parsed, remove))
    return replace(recording, annotations=marks)


@step("List annotations", menu="", name="annotations")
def list_annotations(recording: Recording) -> Annotations:
    """List a recording's annotations, to write them to a file of their own.

    Returns each one's onset, duration and label.
    """
    return Annotations(recording.annotations)
