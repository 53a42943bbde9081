"""Whether a result's numbers can be in the SI units that its type promises."""

import numpy as np

from workbench.core.data.dipoles import Dipoles
from workbench.core.data.estimate import CURRENT, SourceEstimate
from workbench.core.data.evoked import Evoked
from workbench.core.data.kinds import BRAIN, KINDS
from workbench.core.data.recording import ArraySource, Recording
from workbench.core.data.sensors import Sensors
from workbench.core.data.sources import SourceMap
from workbench.core.data.waveforms import Waveforms
from workbench.core.record import Array, parts_of

# Each is far above what a head gives, and far below the same numbers in fT, µV or nAm.
_STRONGEST_CURRENT = 1e-3
_STRONGEST_SIGNAL = {"grad": 1e-3, "mag": 1e-3, "eeg": 0.5}
_EARLIEST = -20.0
_SAMPLES_SEEN = 1000


def unit_fault(value: object) -> str:
    """Return, in words, what within `value` cannot be in SI units; "" if all can be."""
    return next(filter(None, map(_fault, parts_of(value))), "")


def _fault(part: object) -> str:
    if isinstance(part, Evoked):
        return _signals(part.data, part.sensors) or _latency(part.times)
    if isinstance(part, Recording) and isinstance(part.source, ArraySource):
        return _signals(part.source.samples[:, :_SAMPLES_SEEN], part.sensors)
    if isinstance(part, Dipoles) and len(part):
        return _currents(float(np.median(part.amplitude)))
    if isinstance(part, SourceEstimate):
        middle = part.n_samples // 2
        values = part.read(middle, middle + 1) if part.unit == CURRENT else np.zeros(1)
        return _currents(float(np.abs(values).max())) or _latency(part.times)
    if isinstance(part, Waveforms | SourceMap) and part.unit in (CURRENT, "A·m"):
        return _currents(float(np.abs(part.values[np.isfinite(part.values)]).max(initial=0)))
    return ""


def _currents(size: float) -> str:
    return f"currents of {size:.3g} A·m. Give them in A·m, not nAm" * (size > _STRONGEST_CURRENT)


def _signals(data: Array, sensors: Sensors) -> str:
    for kind in BRAIN:
        rows = sensors.of_kind(kind)
        size = float(np.median(data[rows].std(axis=1))) if len(rows) and data.size else 0.0
        if size > _STRONGEST_SIGNAL[kind]:
            return f"{kind} signals of {size:.3g}. Give them in SI units, not {KINDS[kind].unit}"
    return ""


def _latency(times: Array) -> str:
    is_long_before = len(times) > 0 and times[0] <= _EARLIEST and times[-1] < times[0] / 2
    return f"a start of {times[0]:g} s. Give it in seconds, not ms" if is_long_before else ""
