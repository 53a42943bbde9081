"""What each kind of result gives to a test between people: values by place, frequency and time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from workbench.core.data import (
    Array,
    Averages,
    Connectivity,
    Regions,
    RegionSpectra,
    Sensors,
    TimeFrequency,
    Waveforms,
)
from workbench.core.data.kinds import KINDS, MEG
from workbench.core.data.layout import placed
from workbench.core.data.modalities import signal_kinds
from workbench.core.data.selection import select, split_terms
from workbench.core.data.spectra import Spectra, band_bins
from workbench.core.data.time_frequency import MEASURES, POWERS
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import collecting_warnings, tracked
from workbench.core.forward.field_maps.remapping import rebuilding
from workbench.core.signal.averaging.grand_average import aligned
from workbench.core.spectral.cluster_tests import power_groups

SignalResult = Averages | Waveforms | TimeFrequency | Spectra | RegionSpectra | Connectivity
_TFR_INTERVAL = 0.02
# The logarithm of a mean of so many powers is low by 0.1 dB at most.
_ENOUGH_POWERS = 20


@dataclass(frozen=True)
class TestedPart:
    """The part of each result to test. None and () stand for the usual one."""

    condition: str | None = None
    versus: str | None = None
    measure: str | None = None
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Reading:
    """One result's `quantity` in `unit` for the signals `names`, which are `rows` of any `sensors`.

    `read` gives (names, f, times), or (names, names) if it `is_matrix`. The values rest on an
    `amount` of data, counted in `noun`, and shift with that to the power `bias`. The times need
    be no closer than `interval` (s). `band` (Hz) holds the frequencies that are tested by default.
    """

    quantity: str
    unit: str
    names: tuple[str, ...]
    read: Callable[[], Array]
    condition: str = ""
    times: Array | None = None
    frequencies: Array | None = None
    is_matrix: bool = False
    sensors: Sensors | None = None
    rows: Array | None = None
    regions: Regions | None = None
    edges: Array | None = None
    amount: float = 0.0
    noun: str = "trials"
    bias: float = 0.0
    interval: float = 0.0
    band: tuple[float, float] | None = None


def decibels(power: Array) -> Array:
    """Return power in dB, in which it is nearly normal among people. No power gives NaN."""
    return 10 * np.log10(np.where(power > 0, power, np.nan), dtype=float)


def _of_one_type(sensors: Sensors, rows: Array, channels: Sequence[str]) -> Array:
    """The places in `rows` of the good chosen channels of the first type among them."""
    wanted = select(sensors, channels) if channels else sensors.of_kind(*signal_kinds(sensors))
    usable = sensors.good[rows] & np.isin(rows, wanted)
    if not (channels or usable.any()):
        usable = sensors.good[rows]
    if not usable.any():
        raise InputError("It has no good channel among those chosen.")
    kinds = np.array(sensors.kinds)[rows]
    return np.flatnonzero(usable & (kinds == next(e for e in KINDS if e in kinds[usable])))


def _named(names: Sequence[str], channels: Sequence[str]) -> Array:
    """The places of the signals that are named, also by patterns; by default all."""
    found = []
    for term in split_terms(channels) or ["*"]:
        pattern = term.casefold()
        own = [
            k
            for k, name in enumerate(map(str.casefold, names))
            if name == pattern or fnmatchcase(name, pattern)
        ]
        if not own:
            raise unknown("signal", term, names)
        found += own
    return np.unique(found)


def _power_places(sensors: Sensors, rows: Array, channels: Sequence[str]) -> list[Array]:
    at = _of_one_type(sensors, rows, channels)
    return [at[group] for group in power_groups(sensors, rows[at])]


def _joined(names: Sequence[str], groups: Sequence[Array]) -> tuple[str, ...]:
    return tuple(" + ".join(names[place] for place in group) for group in groups)


def _usual(measure: str | None, known: Sequence[str]) -> str:
    if measure is not None and measure not in known:
        raise unknown("measure", measure, known)
    return measure or known[0]


def response_of(averages: Averages, choices: TestedPart) -> Averages:
    """Return the chosen condition alone, less any other, without what a test does not need."""
    evoked = averages.condition(choices.condition)
    if choices.versus is not None:
        if (other := averages.condition(choices.versus)) is evoked:
            raise InputError("condition and versus must be two different conditions.")
        if other.data.shape != evoked.data.shape or not np.allclose(other.times, evoked.times):
            raise InputError(f"{evoked.name} and {other.name} have different windows.")
        name, trials = f"{evoked.name} − {other.name}", 1 / (1 / evoked.trials + 1 / other.trials)
        evoked = replace(evoked, name=name, data=evoked.data - other.data, trials=trials)
    bare = replace(evoked, standard_error=None, plus_minus=None, epochs=None, noise=None)
    return Averages((bare,))


def on_one_helmet(
    responses: Sequence[Averages], choices: TestedPart, align: bool
) -> list[Averages]:
    """Return them at one head position, with bad MEG channels rebuilt so that all have all."""
    first = responses[0].sensors
    tested = _of_one_type(first, np.arange(len(first)), choices.channels)[0]
    if first.kinds[tested] not in MEG:
        return list(responses)
    found = []
    for each in tracked(aligned(responses) if align else list(responses)):
        if each.sensors.device_to_head and not each.sensors.good[placed(each.sensors)].all():
            with collecting_warnings():
                each = rebuilding(each.sensors).applied(each)  # type: ignore[assignment]
        found.append(each)
    return found


def _of_averages(response: Averages, choices: TestedPart) -> Reading:
    _usual(choices.measure, ["amplitude"])
    evoked, sensors = response.condition(), response.sensors
    rows = _of_one_type(sensors, np.arange(len(sensors)), choices.channels)
    kind = KINDS[sensors.kinds[rows[0]]]
    return Reading(
        "Waveforms",
        kind.unit,
        sensors.names_of(rows),
        lambda: evoked.data[rows, None] * kind.per_si,
        evoked.name,
        evoked.times,
        sensors=sensors,
        rows=rows,
        amount=evoked.trials,
    )


def _of_waveforms(result: Waveforms, choices: TestedPart) -> Reading:
    _usual(choices.measure, ["amplitude"])
    at = _named(result.names, choices.channels)
    names = tuple(result.names[place] for place in at)
    # Without a unit they are in units of the noise, and magnitudes have the noise as their floor.
    bias = 0.5 if not result.unit else -0.5 * bool(result.values.min() >= 0)
    return Reading(
        "Waveforms",
        result.unit,
        names,
        lambda: result.values[at, None],
        result.title,
        result.times,
        amount=result.trials,
        bias=bias if result.trials else 0,
    )


def _of_tfr(result: TimeFrequency, choices: TestedPart) -> Reading:
    measure, sensors = _usual(choices.measure, result.measures), result.sensors
    if sensors:
        groups = _power_places(sensors, result.sensor_rows, choices.channels)
    else:
        groups = list(_named(result.names, choices.channels)[:, None])
    starts, leaders = np.cumsum([0, *map(len, groups[:-1])]), [group[0] for group in groups]
    is_power = measure in POWERS and result.unit is None
    if result.is_relative(measure) and result.baseline_mode != "z":
        result = result.with_baseline(result.baseline, "db")
    is_absolute = is_power and not result.is_relative(measure)

    def read() -> Array:
        values = np.add.reduceat(result.raw(measure, np.concatenate(groups)), starts)
        if is_absolute:
            return decibels(values.astype(float) * result.factor_of(measure, leaders[0]))
        sizes = np.array([1 if is_power else len(group) for group in groups], values.dtype)
        return result.baselined(measure, values / sizes[:, None, None])

    is_noise_floor = measure in ("plf", "evoked") or result.baseline_mode == "z"
    return Reading(
        MEASURES.get(measure, measure) + " against baseline" * result.is_relative(measure),
        "dB" if is_absolute else result.unit_of(measure, leaders[0]),
        _joined(result.names, groups),
        read,
        result.title,
        result.times,
        result.frequencies,
        sensors=sensors,
        rows=result.sensor_rows[leaders] if sensors else None,
        edges=result.edges,
        amount=result.trials,
        bias=-0.5 * (is_noise_floor or 0 < result.trials < _ENOUGH_POWERS),
        interval=_TFR_INTERVAL,
    )


def _of_spectra(result: Spectra | RegionSpectra, choices: TestedPart) -> Reading:
    """Relative power is usual, since the size of a head and its place in the helmet scale all."""
    is_relative = _usual(choices.measure, ["relative", "absolute"]) == "relative"
    power, hertz = result.amplitudes() ** 2, result.frequencies
    sensors, rows, regions = None, None, None
    if isinstance(result, Spectra):
        groups = _power_places(result.sensors, result.rows, choices.channels)
        sensors, rows = result.sensors, result.rows[[group[0] for group in groups]]
        whole = 1.0, min(45.0, float(hertz[-1]))
    else:
        groups = list(_named(result.names, choices.channels)[:, None])
        whole, regions = result.whole, result.regions
    power = np.array([power[group].sum(axis=0) for group in groups])
    if is_relative:
        total = power[:, band_bins(hertz, whole)].mean(axis=1, keepdims=True)
        power = power / np.where(total > 0, total, np.nan)
    return Reading(
        "Relative power" if is_relative else "Power",
        "dB",
        _joined(result.names, groups),
        lambda: decibels(power)[..., None],
        frequencies=hertz,
        sensors=sensors,
        rows=rows,
        regions=regions,
        amount=result.segments,
        noun="segments",
        bias=-0.5 * (0 < result.segments < _ENOUGH_POWERS),
        band=whole,
    )


def _of_matrix(result: Connectivity, choices: TestedPart) -> Reading:
    """Of unrelated signals, only the envelopes' correlation is 0 however short the data."""
    _usual(choices.measure, [result.measure])
    if sensors := result.sensors:
        rows = np.array([sensors.index(name) for name in result.names])
        at = _of_one_type(sensors, rows, choices.channels)
    else:
        at = _named(result.names, choices.channels)
    if len(at) < 2:
        raise InputError(f"A matrix needs two signals, not just {listing(choices.channels)}.")
    return Reading(
        replace(result, condition="").title,
        "",
        tuple(result.names[place] for place in at),
        lambda: result.values[np.ix_(at, at)],
        result.condition,
        is_matrix=True,
        sensors=sensors,
        rows=rows[at] if sensors else None,
        regions=result.regions,
        amount=result.segments * result.seconds,
        noun="seconds",
        bias=-0.5 * (result.measure != "envelope"),
    )


def reading_of(result: SignalResult, choices: TestedPart) -> Reading:
    """Return what is tested of one result. Averages must be a `response_of` already."""
    match result:
        case Averages():
            return _of_averages(result, choices)
        case Waveforms():
            return _of_waveforms(result, choices)
        case TimeFrequency():
            return _of_tfr(result, choices)
        case Connectivity():
            return _of_matrix(result, choices)
    return _of_spectra(result, choices)
