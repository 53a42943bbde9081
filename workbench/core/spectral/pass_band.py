"""Keeps an analysis out of the stop bands of filters.

What a filter leaves there is leakage from the pass band, and changes with it. Relative to a
baseline, or as a phase, it looks like any rhythm.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Averages, Evoked, Recording, Sensors
from workbench.core.errors import InputError
from workbench.core.feedback import note
from workbench.core.filters.fir import Filter

Span = tuple[float, float]

# A wavelet of 7 cycles hears this share above and below its frequency.
_SKIRT = 0.15
# An analysis narrower than this (Hz) at a notch would see little but the notch.
_NOTCH_WIDTH = 4.0
_ROUNDING = 1e-6


def passing(recording: Recording, band: Span, resolution: float = np.inf) -> Recording:
    """The recording without those of its filters that cut into `band` (Hz).

    A high-pass is lowered instead, so that drift stays out. A notch keeps the mains out, and goes
    only if the analysis has a `resolution` (Hz) so fine that it asks for that very line.
    """
    low, high = band[0] * (1 - _SKIRT), band[1] * (1 + _SKIRT)
    stages = []
    for stage in recording.filters:
        highpass, lowpass, notches = stage.highpass, stage.lowpass, stage.notches
        if highpass and highpass > max(low, 0.1):
            highpass = max(low / 2, 0.1)
        if lowpass and lowpass < high:
            lowpass = None
        if resolution < _NOTCH_WIDTH:
            notches = tuple(each for each in notches if not band[0] - 1 < each < band[1] + 1)
        stages.append(replace(stage, highpass=highpass, lowpass=lowpass, notches=notches))
    if list(map(_edges, stages)) == list(map(_edges, recording.filters)):
        return recording
    bottom, top = _stored_band(recording)
    for stage in stages:
        bottom, top = max(bottom, stage.highpass or bottom), min(top, stage.lowpass or top)
    sensors = replace(recording.sensors, band=(bottom, top))
    return replace(recording, sensors=sensors, filters=tuple(stages))


def _edges(stage: Filter) -> tuple[object, ...]:
    return stage.highpass, stage.lowpass, stage.notches


def _stored_band(recording: Recording) -> Span:
    """The pass band of the samples before the recording's own filters."""
    if known := recording.filters[0].band_before:
        return known
    low, high = recording.sensors.band or (0.0, recording.sfreq / 2)
    return (
        0.0 if any(each.highpass == low for each in recording.filters) else low,
        recording.sfreq / 2 if any(each.lowpass == high for each in recording.filters) else high,
    )


def passed(sensors: Sensors, frequencies: Array) -> Array:
    """Whether each of the `frequencies` (Hz) lies in the pass band. Some must."""
    low, high = _stated(sensors)
    inside = (frequencies >= low * (1 - _ROUNDING)) & (frequencies <= high * (1 + _ROUNDING))
    if not inside.any():
        raise _outside(sensors, (frequencies.min(), frequencies.max()))
    if not inside.all():
        _tell(sensors, (frequencies[inside].min(), frequencies[inside].max()))
    return inside


def passed_part(sensors: Sensors, band: Span, sfreq: float) -> Span:
    """The part of `band` (Hz) that lies in the pass band."""
    low, high = _stated(sensors)
    # Every recording ends somewhere near 0 Hz and at the Nyquist frequency; neither is a filter.
    low, high = low if low > 1 else -np.inf, high if high < 0.499 * sfreq else np.inf
    part = max(band[0], low), min(band[1], high)
    if np.allclose(part, band, _ROUNDING) or band[0] > band[1]:
        return band
    if part[0] >= part[1]:
        raise _outside(sensors, band)
    _tell(sensors, part)
    return part


def _stated(sensors: Sensors) -> Span:
    """The pass band, unless the file gives none that makes sense."""
    band = sensors.band
    return band if band and 0 <= band[0] < band[1] else (0.0, np.inf)


def _stored(sensors: Sensors) -> str:
    return "The data were stored with a pass band of {:g} to {:g} Hz".format(*sensors.band or ())


def _tell(sensors: Sensors, kept: Span) -> None:
    note(f"{_stored(sensors)}, so only {kept[0]:g} to {kept[1]:g} Hz were analysed.")


def _outside(sensors: Sensors, band: Span) -> InputError:
    return InputError(
        f"{_stored(sensors)}, and hold nothing of {band[0]:g} to {band[1]:g} Hz. Use the recording "
        "from before that filter."
    )


def unfiltered_in(
    data: Recording | Averages, band: Span, resolution: float = np.inf
) -> Recording | Averages:
    """Return the recording, or the averages' trials, before the filters that cut into `band` (Hz).

    `resolution` is as in `passing`. The averages' own samples stay as they are.
    """
    if isinstance(data, Recording):
        return passing(data, band, resolution)

    def widened(evoked: Evoked) -> Evoked:
        if not evoked.epochs:
            return evoked
        recording = passing(evoked.epochs.recording, band, resolution)
        sensors = replace(evoked.sensors, band=recording.sensors.band)
        return replace(evoked, sensors=sensors, epochs=replace(evoked.epochs, recording=recording))

    return Averages(tuple(map(widened, data.conditions)))


def unfiltered_for(
    data: Recording | Averages, frequencies: Sequence[float], cycles: float
) -> Recording | Averages:
    """Return the data before the filters that wavelets between the first two `frequencies` meet."""
    low, high = frequencies[:2]
    return unfiltered_in(data, (low, high), 2 * high / cycles)
