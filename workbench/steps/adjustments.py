"""Steps that adjust a recording or averages without reading any samples."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated

from workbench.core.data import Averages, Recording, Sensors
from workbench.core.errors import listing
from workbench.core.signal.filters import Filter
from workbench.steps.common import (
    FROM_TO,
    BadChannels,
    Highpass,
    Lowpass,
    Span,
    seconds,
    split_names,
)
from workbench.study.parameter import Param
from workbench.study.step import step

Data = Recording | Averages


def _with_sensors(data: Data, change: Callable[[Sensors], Sensors]) -> Data:
    sensors = change(data.sensors)
    if isinstance(data, Recording):
        return replace(data, sensors=sensors)
    return Averages(tuple(each.with_sensors(sensors) for each in data.conditions))


def _filter_label(recording: Recording) -> str:
    last = recording.filters[-1]
    edges = [("high-pass", last.highpass), ("low-pass", last.lowpass)]
    parts = [f"{name} {edge:g}" for name, edge in edges if edge]
    parts += [f"notch {last.notches[0]:g}"] if last.notches else []
    return f"Filter: {', '.join(parts)} Hz" if parts else "Filter: off"


@step("Filter", menu="Recording", name="filter", adjusts=True, label=_filter_label)
def filter_recording(
    recording: Recording,
    highpass: Highpass = None,
    lowpass: Lowpass = None,
    notch: Annotated[Sequence[float], Param("Frequencies to remove.", "Hz", blank="off")] = (),
) -> Recording:
    """Filter with zero phase. The samples are filtered as they are read."""
    stage = Filter(highpass or None, lowpass or None, tuple(notch))
    stage.taps(recording.sfreq)  # Refuses now what cannot be built later.
    low, high = recording.sensors.band or (0.0, recording.sfreq / 2)
    band = max(low, highpass or low), min(high, lowpass or high)
    sensors = replace(recording.sensors, band=band)
    return replace(recording, sensors=sensors, filters=(*recording.filters, stage))


def _bad_label(data: Data) -> str:
    return f"Bad: {listing(data.sensors.bads, 3) or 'none'}"


@step("Mark bad channels", menu="Recording", adjusts=True, label=_bad_label)
def mark_bad(
    data: Data,
    bad: BadChannels = (),
    good: Annotated[
        Sequence[str],
        Param("Channels whose mark to take away.", label="Good again", suggest="channel"),
    ] = (),
) -> Data:
    """Mark channels of a recording or of averages as bad, or as good again."""
    return _with_sensors(data, lambda old: old.with_bads(split_names(bad), split_names(good)))


def _baseline_label(averages: Averages) -> str:
    begin, end = averages.conditions[0].baseline or (0, 0)
    return f"Baseline {begin * 1e3:.0f} to {end * 1e3:.0f} ms"


@step("Set baseline", menu="Average", name="baseline", adjusts=True, label=_baseline_label)
def set_baseline(
    averages: Averages,
    span: Annotated[
        Span | None, Param("The quiet span.", "ms", parts=FROM_TO, blank="up to 0")
    ] = None,
) -> Averages:
    """Remove from each channel its mean over a span, by default all up to time 0."""
    return Averages(
        tuple(
            each.with_baseline(seconds(span) if span else (each.start, 0.0))
            for each in averages.conditions
        )
    )
