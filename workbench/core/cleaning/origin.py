"""Telling whether events, spikes or noise come from the measurement that they are used with."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from workbench.core.cleaning.sss.source import SssSource
from workbench.core.data import Averages, Covariance, Events, Recording, Sensors, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.data.spikes import SpikeRun
from workbench.core.errors import InputError

MARK = re.compile("[0-9a-f]{8}-[0-9a-f]+")
_SPOTS, _MOST_BITS, _FEWEST_BITS = (0.25, 0.5, 0.75), 256, 128
_LEAST_AGREEMENT = 0.7
"""Unrelated recordings agree in half of their bits, and a cleaned copy in nearly all."""


def mark_of(recording: Recording) -> str:
    """Return STATE-BITS, which tells a recording from others of its length and names nobody.

    The bits say which stored MEG samples rise at three moments. The state stands for the channels
    and for what was done to the file, since a filter or SSS changes the bits. Adjustments change
    neither. With too few MEG channels the mark is empty.
    """
    sensors, source = recording.sensors, recording.source
    rows, has_sss = sensors.of_kind(*MEG, with_bads=True), sensors.sss_rank is not None
    if len(rows) * len(_SPOTS) < _FEWEST_BITS or recording.n_samples < 8:
        return ""
    while inner := getattr(source, "source", None):
        has_sss, source = has_sss and not isinstance(source, SssSource), inner
    band = recording.filters[0].band_before if recording.filters else sensors.band
    band = band or (0.0, recording.sfreq / 2)
    state = f"{len(rows)} {has_sss} {band[0]:.2f} {band[1]:.0f} {recording.n_samples}"
    starts = [int(spot * getattr(source, "n_samples", recording.n_samples)) for spot in _SPOTS]
    rises = np.concatenate([np.diff(source.read(at, at + 2, rows))[:, 0] > 0 for at in starts])
    kept = rises[np.linspace(0, len(rises) - 1, min(len(rises), _MOST_BITS)).astype(int)]
    return f"{zlib.crc32(state.encode()):08x}-{np.packbits(kept).tobytes().hex()}"


def _agreement(first: str, second: str) -> float:
    """The share of their bits in which two marks agree; just enough if they cannot be compared."""
    (state, bits), (other_state, other_bits) = (e.partition("-")[::2] for e in (first, second))
    if not bits or (state, len(bits)) != (other_state, len(other_bits)):
        return _LEAST_AGREEMENT
    return 1 - (int(bits, 16) ^ int(other_bits, 16)).bit_count() / (4 * len(bits))


def run_of(recording: Recording) -> SpikeRun:
    """Return what a list of spikes keeps of a recording."""
    return SpikeRun(recording.sfreq, recording.n_samples, mark_of(recording))


def _likeness(first: SpikeRun, second: SpikeRun) -> float:
    """From 0, if these are different recordings, to 1."""
    if not (first.n_samples and second.n_samples):
        return _LEAST_AGREEMENT
    is_as_long = abs(first.duration - second.duration) <= 2 / min(first.sfreq, second.sfreq)
    agreement = _agreement(first.origin, second.origin)
    return agreement if is_as_long and agreement >= _LEAST_AGREEMENT else 0.0


def with_runs_of(spikes: Spikes, runs: Sequence[SpikeRun]) -> Spikes:
    """Return the list with its runs in the order of `runs`, or refuse it if it is of others.

    Runs that their marks do not tell apart keep their order.
    """
    if len(runs) != len(spikes.runs):
        raise InputError(
            f"The list of spikes covers {len(spikes.runs)} run{'s' * bool(spikes.later_runs)}, "
            f"not {len(runs)}. Give the recordings that it was made of, or make one list of all "
            "runs with join-spikes."
        )
    alike = np.array([[_likeness(own, each) for each in runs] for own in spikes.runs])
    own, places = scipy.optimize.linear_sum_assignment(alike + 1e-6 * np.eye(len(runs)), True)
    if len(foreign := places[alike[own, places] == 0]):
        which = f" than run {foreign[0] + 1}" * bool(spikes.later_runs)
        raise InputError(
            f"These spikes belong to another recording{which}. Choose this recording's own."
        )
    ordered = [spikes.runs[each] for each in np.argsort(places)]
    ordered = [ours if ours.n_samples else run for ours, run in zip(ordered, runs, strict=True)]
    return spikes.with_runs(ordered, run=places[spikes.run]).in_order()


def spikes_in(spikes: Spikes, recording: Recording) -> Spikes:
    """Return the part of a list that lies in one recording, as a list of that run alone."""
    if not spikes.later_runs:
        return with_runs_of(spikes, [run_of(recording)])
    mark = run_of(recording)
    alike = np.array([_likeness(each, mark) for each in spikes.runs])
    if alike.max() > 0 and (alike == alike.max()).sum() > 1:
        raise InputError(
            "Nothing tells which run of the list of spikes this recording is. Give a list of this "
            "run alone."
        )
    return with_runs_of(spikes.of_run(int(alike.argmax())), [mark])


def _head_of(sensors: Sensors) -> str:
    """CTF measures its landmarks anew in each run, so they cannot tell one visit from another."""
    points = sensors.digitization
    if points is None or sensors.system == "CTF" or not len(scalp := points.of("scalp")):
        return ""
    return f"{zlib.crc32(np.asarray(scalp, np.float32).tobytes()):08x}"


def with_origin(result: Any, measurement: object) -> Any:
    """Return events or spikes with the marks of the recordings that they were found in."""
    given = measurement if isinstance(measurement, tuple) else (measurement,)
    if not all(isinstance(each, Recording) for each in given):
        return result
    lengths = [each.n_samples for each in given]
    if isinstance(result, Spikes) and [each.n_samples for each in result.runs] == lengths:
        pairs = zip(result.runs, given, strict=True)
        return result.with_runs([replace(r, origin=r.origin or mark_of(each)) for r, each in pairs])
    if isinstance(result, Events) and not result.origin and [result.n_samples] == lengths:
        return replace(result, origin=mark_of(given[0]))
    return result


def of_this_head(noise: Covariance, sensors: Sensors) -> Covariance:
    """Return noise that was measured in trials, marked with the visit's digitised points."""
    return replace(noise, origin=_head_of(sensors))


def suited(value: Any, measurement: object) -> Any:
    """Return a step's argument as it suits its `measurement`, or its tuple of recordings.

    A list of spikes gets their runs. Events and spikes of another recording are refused, and so is
    the trials' noise of another visit.
    """
    if isinstance(measurement, tuple) and measurement and isinstance(measurement[0], Recording):
        if isinstance(value, Spikes):
            return with_runs_of(value, [run_of(each) for each in measurement])
        measurement = measurement[0]
    if isinstance(value, Covariance) and isinstance(measurement, Recording | Averages):
        if value.origin and _head_of(measurement.sensors) not in ("", value.origin):
            raise InputError(
                "The covariance is that of another visit's trials: the digitised points differ. "
                "Leave it out, so that the noise is measured in these data."
            )
    elif isinstance(value, Spikes) and isinstance(measurement, Recording):
        return spikes_in(value, measurement)
    elif isinstance(value, Events) and isinstance(measurement, Recording):
        mark = mark_of(measurement) if value.origin else ""
        own = SpikeRun(measurement.sfreq, measurement.n_samples, mark)
        if not _likeness(SpikeRun(value.sfreq, value.n_samples, value.origin), own):
            raise InputError(
                "These events belong to another recording. Choose this recording's own."
            )
    return value
