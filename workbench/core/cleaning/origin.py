"""Telling whether events, spikes or noise come from the measurement that they are used with."""

import re
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.core.cleaning.sss.source import SssSource
from workbench.core.data import Averages, Covariance, Events, Recording, Sensors, Spikes
from workbench.core.data.kinds import MEG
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


def _contradict(first: str, second: str) -> bool:
    (state, bits), (other_state, other_bits) = (e.partition("-")[::2] for e in (first, second))
    if not bits or (state, len(bits)) != (other_state, len(other_bits)):
        return False
    differing = (int(bits, 16) ^ int(other_bits, 16)).bit_count()
    return 1 - differing / (4 * len(bits)) < _LEAST_AGREEMENT


def _head_of(sensors: Sensors) -> str:
    """CTF measures its landmarks anew in each run, so they cannot tell one visit from another."""
    points = sensors.digitization
    if points is None or sensors.system == "CTF" or not len(scalp := points.of("scalp")):
        return ""
    return f"{zlib.crc32(np.asarray(scalp, np.float32).tobytes()):08x}"


def with_origin(result: Any, measurement: object) -> Any:
    """Return events or spikes with the mark of the recording that they were found in."""
    is_new = isinstance(result, Events | Spikes) and not result.origin
    if is_new and isinstance(measurement, Recording) and result.n_samples == measurement.n_samples:
        return replace(result, origin=mark_of(measurement))
    return result


def of_this_head(noise: Covariance, sensors: Sensors) -> Covariance:
    """Return noise that was measured in trials, marked with the visit's digitised points."""
    return replace(noise, origin=_head_of(sensors))


def check_origin(result: object, measurement: Recording | Averages) -> None:
    """Refuse events and spikes of another recording, and the trials' noise of another visit."""
    if isinstance(result, Covariance):
        if result.origin and _head_of(measurement.sensors) not in ("", result.origin):
            raise InputError(
                "The covariance is that of another visit's trials: the digitised points differ. "
                "Leave it out, so that the noise is measured in these data."
            )
    elif isinstance(result, Events | Spikes) and isinstance(measurement, Recording):
        apart = abs(result.n_samples / result.sfreq - measurement.duration)
        is_other = apart > 2 / min(result.sfreq, measurement.sfreq)
        if is_other or (result.origin and _contradict(result.origin, mark_of(measurement))):
            what = "events" if isinstance(result, Events) else "spikes"
            raise InputError(
                f"These {what} belong to another recording. Choose this recording's own."
            )
