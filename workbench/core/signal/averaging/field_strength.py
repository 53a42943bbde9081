"""How strong an evoked field is over time, and where it peaks."""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Evoked, Sensors, Table, time_frequency
from workbench.core.data.kinds import BRAIN, KINDS

_LEAST_PROMINENCE = 0.1


def global_field_power(evoked: Evoked, rows: Array) -> Array:
    """The root mean square (samples,) over channels of one type; for EEG, about their mean."""
    data = evoked.data[rows]
    if evoked.sensors.kinds[rows[0]] == "eeg":
        data = data - data.mean(axis=0)
    return np.sqrt((data**2).mean(axis=0))


def gradiometer_pairs(sensors: Sensors) -> Array:
    """The rows (pairs, 2) of the two planar gradiometers at each site where both are good."""
    good = sensors.of_kind("grad")
    return good[time_frequency.gradiometer_pairs(sensors, good)]


def pair_amplitude(data: Array, pairs: Array) -> Array:
    """The length of the planar gradient (pairs, ...), which is largest right above a source."""
    return np.hypot(data[pairs[:, 0]], data[pairs[:, 1]])


class Peak(NamedTuple):
    """`power` is the global field power at `time` (s), and `row` the strongest channel then."""

    time: float
    power: float
    row: int
    value: float


def find_peaks(evoked: Evoked, rows: Array, span: tuple[float, float], most: int) -> list[Peak]:
    """The `most` prominent peaks of the global field power within `span` (s), in time order."""
    power, times = np.nan_to_num(global_field_power(evoked, rows)), evoked.times
    samples, found = scipy.signal.find_peaks(power, prominence=_LEAST_PROMINENCE * np.ptp(power))
    inside = (times[samples] >= span[0]) & (times[samples] <= span[1])
    best = np.sort(samples[inside][np.argsort(-found["prominences"][inside])[:most]])
    strongest = rows[np.abs(evoked.data[rows][:, best]).argmax(axis=0)]
    return [
        Peak(float(times[at]), float(power[at]), int(row), float(evoked.data[row, at]))
        for at, row in zip(best, strongest, strict=True)
    ]


def field_peak_table(evoked: Evoked, chosen: Array, span: tuple[float, float], most: int) -> Table:
    """Return `find_peaks` of each type of channel among `chosen`, in the units that are shown."""
    found = []
    for kind in BRAIN:
        rows, (_, unit, scale) = np.intersect1d(chosen, evoked.sensors.of_kind(kind)), KINDS[kind]
        for peak in find_peaks(evoked, rows, span, most) if len(rows) else ():
            name = evoked.sensors.names[peak.row]
            found.append(
                (kind, peak.time * 1e3, peak.power * scale, name, peak.value * scale, unit)
            )
    return Table(("type", "time_ms", "field_power", "channel", "amplitude", "unit"), tuple(found))
